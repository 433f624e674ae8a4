"""Each person of a study: an interval for their own effect, a gamma-value and a p-value.

A person's effect is their outcome less their counterfactual, or the reverse. The other arm's
held-out residuals say where that counterfactual may lie ("Effects" and "Who benefits" in the
manual). Someone who was seen in neither arm is not judged.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from mapie.conformity_scores import AbsoluteConformityScore

from mapie_csa.checks.features import take_if_given
from mapie_csa.core.types import Bools, Ends, Floats, Query
from mapie_csa.core.weights import COUNTERFACTUAL, RowWeights
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.observed import ENDLESS_ODDS, ObservedUnits, gamma_values
from mapie_csa.individuals.overlap import Overlap, measure_overlap
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.individuals.targets import read
from mapie_csa.plugin.arms import OutcomeTargets, Scores
from mapie_csa.plugin.conformity import Anchors, Scoring
from mapie_csa.plugin.unbounded import Unbounded


@dataclass(frozen=True)
class _Counterfactuals(OutcomeTargets):
    """Targets whose weights informative dropout may move further, which gamma is widened for."""

    factor: float = 1.0  # the mean of dropout's greatest tilt
    two_sided_factor: float = 1.0  # for CSA and CSSA, whose least weights must hold as well
    gamma_missing: float = 1.0  # for weights that do not hold their tilt already

    def _factor(self, query: Query) -> float:
        return self.two_sided_factor if query.method in ("csa", "cssa") else self.factor

    def _widened(self, query: Query) -> Query:
        gamma = self._factor(query) * query.gamma
        return replace(query, gamma=gamma, gamma_missing=self.gamma_missing)

    def ends(self, query: Query) -> Ends:
        return super().ends(self._widened(query))

    def least_miscoverage(self, query: Query) -> Floats:
        return super().least_miscoverage(self._widened(query))

    def gamma_value(self, query: Query, holds_null: Callable[[Ends], Bools]) -> Floats:
        values = super().gamma_value(self._widened(query), holds_null)
        return np.maximum(values / self._factor(query), 1.0)

    def p_value(self, holds_null: Callable[[Ends], Bools], gamma_missing: float) -> Floats:
        return self.factor * super().p_value(holds_null, self.gamma_missing)


class Persons:
    """The people who were seen in one of two arms, each judged by the other arm's scores."""

    def __init__(
        self,
        study: PredictedStudy,
        positivity: Positivity,
        extrapolates: bool,
        gamma_missing: float,
    ) -> None:
        """With ``extrapolates``, people get no bound if the other arm is absent for them."""
        self._study, self._positivity, self._extrapolates = study, positivity, extrapolates
        self._gamma_missing = gamma_missing
        self.judged = np.flatnonzero(study.seen)
        # By sign: the last null and its p-values, which a curve over gamma asks for many times.
        self._last_asked: dict[int, tuple[float, Floats]] = {}

    def _counterfactuals(self, arm: int) -> _Counterfactuals:
        """An arm's outcome, for the people who were seen in the other."""
        study = self._study
        scored, targets = study.rows[arm], study.rows[1 - arm]
        untilted = study.row_weights(arm, scored)
        weights = self._tilted(untilted)
        whole = weights.under(COUNTERFACTUAL)
        scores = Scores(
            arm=arm,
            scoring=Scoring(AbsoluteConformityScore(), quantiles=None),
            below=-study.residuals[scored],
            above=study.residuals[scored],
            weights=weights,
            # A function of the covariates alone, which a sampling weight need not be.
            balance=1 / (1 + whole / study.weight(scored))[:, None],
            limits=study.kind.limits,
        )
        mean, own = study.means[arm][targets], self._tilted(study.row_weights(arm, targets))
        if self._extrapolates:
            own.odds[self._positivity.absent[arm][targets]] = ENDLESS_ODDS
        anchors = Anchors(low=mean, high=mean, scale=study.scales[arm][targets])
        counterfactuals = partial(_Counterfactuals, scores, anchors, own, COUNTERFACTUAL, "both")
        if study.censoring is not None:  # whose least tilt can be tiny, so no one factor would do
            return counterfactuals(gamma_missing=self._gamma_missing)
        # The weights hold each row's tilt. But the methods scale weights to a mean of 1, which
        # drops the tilts' own mean, so gamma is multiplied by that.
        least, greatest = untilted.tilts(self._gamma_missing)
        factor = float(whole.sum() / np.sum(whole / greatest))
        # A least weight is then its weight over the factor twice, and must reach the least tilt.
        two_sided = max(factor, float(np.max(greatest / least, initial=1)) / factor)
        return counterfactuals(factor=factor, two_sided_factor=two_sided)

    def _tilted(self, weights: RowWeights) -> RowWeights:
        """Under dropout's greatest tilt. Those of censored times keep their tilts apart."""
        if weights.design is None or self._study.censoring is not None:
            return weights
        return RowWeights(weights.odds, weights.design * weights.tilts(self._gamma_missing)[1])

    @cached_property
    def units(self) -> ObservedUnits:
        """The ``judged`` rows."""
        study, t = self._study, self._study.t[self.judged]
        positions = np.flatnonzero(t == TREATED), np.flatnonzero(t == CONTROL)
        y = study.y[self.judged]
        return ObservedUnits(
            tuple(map(self._counterfactuals, study.arms)), y, positions, study.kind
        )

    def _for_all_rows(self, of_judged: Floats) -> Floats:
        values = np.full(len(self._study), np.nan)
        values[self.judged] = of_judged
        return values

    def effect_frame(self, query: Query, side: str, null: float) -> pd.DataFrame:
        study, units = self._study, self.units.facing(side)
        (lower, upper), least_miscoverage = read(units, query, side, study.kind)
        self._warn_of_unbounded(least_miscoverage, query)
        control, treated = np.clip(study.means, *study.kind.range)
        values = gamma_values(units, query, np.full(len(units), null), verbose=0)
        columns = {
            "propensity": study.chances[TREATED],
            "effect": treated - control,
            "lower": self._for_all_rows(lower),
            "upper": self._for_all_rows(upper),
            "gamma_value": self._for_all_rows(values),
        }
        return study.frame_of(columns)

    def _warn_of_unbounded(self, least_miscoverage: Floats, query: Query) -> None:
        """``least_miscoverage`` is NaN for the judged people whose interval is bounded."""
        study, unbounded = self._study, ~np.isnan(least_miscoverage)
        if not unbounded.any():
            return
        rows = self.judged[unbounded]
        t = study.t[rows]
        unmatched = self._positivity.scarce[1 - t, rows]
        found = Unbounded(
            len(unbounded), least_miscoverage[unbounded], t=t, beyond_overlap=unmatched
        )
        found.warn(query, study.kind)

    def overlap(self, query: Query) -> Overlap:
        return measure_overlap(self._study, self._for_all_rows(self.units.least_miscoverage(query)))

    def select(self, question: Question, population: Bools) -> pd.DataFrame:
        study, tested = self._study, population & self._study.seen
        p_values = question.confounded(self._p_values(question.sign, question.null))
        least = question.confounded(self.least_p_values)
        columns = question.columns(p_values, least, None if tested.all() else tested, study.weights)
        return study.frame_of(columns)

    @cached_property
    def least_p_values(self) -> Floats:
        """Shape (n,), with nothing hidden. It is NaN for those who are not judged."""
        return self._for_all_rows(self._grouped_units.least_p_values())

    def _p_values(self, sign: int, null: float) -> Floats:
        """Shape (n,), with nothing hidden."""
        last = self._last_asked.get(sign)
        if last is None or last[0] != null:
            last = null, self._for_all_rows(self._grouped_units.p_values(sign, null))
            self._last_asked[sign] = last
        return last[1]

    @cached_property
    def _grouped_units(self) -> ObservedUnits:
        return self.units.weighed_by_group(take_if_given(self._study.groups, self.judged))

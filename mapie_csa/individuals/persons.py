"""Each person of a study: an interval for their own effect, a gamma-value and a p-value.

A person's effect is their outcome less their counterfactual, or the reverse. The other arm's
held-out residuals say where that counterfactual may lie ("Effects" and "Who benefits" in the
manual). Someone who was seen in neither arm is not judged.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from mapie.conformity_scores import AbsoluteConformityScore

from mapie_csa.core.pvalues import observed_p_values
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Query
from mapie_csa.core.weights import COUNTERFACTUAL, by_group, effective_sample_size
from mapie_csa.exceptions import UnboundedIntervalWarning, warn
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.observed import ObservedUnits, gamma_values
from mapie_csa.individuals.overlap import Overlap
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.individuals.targets import read
from mapie_csa.plugin.arms import OutcomeTargets, Scores
from mapie_csa.plugin.conformity import ROUNDING, Anchors, Scoring
from mapie_csa.plugin.unbounded import Unbounded, range_note

# A weight that outweighs any study, so that its person gets no bound and a p-value of 1.
_ENDLESS_ODDS = 1e30


@dataclass(frozen=True)
class _Counterfactuals(OutcomeTargets):
    """Targets whose weights informative dropout may move further, which gamma is widened for."""

    factor: float = 1.0  # the mean of dropout's greatest tilt
    two_sided_factor: float = 1.0  # for CSA and CSSA, whose least weights must hold as well

    def _factor(self, query: Query) -> float:
        return self.two_sided_factor if query.method in ("csa", "cssa") else self.factor

    def _widened(self, query: Query) -> Query:
        return replace(query, gamma=self._factor(query) * query.gamma)

    def ends(self, query: Query) -> Ends:
        return super().ends(self._widened(query))

    def least_miscoverage(self, query: Query) -> Floats:
        return super().least_miscoverage(self._widened(query))

    def gamma_value(self, query: Query, holds_null: Callable[[Ends], Bools]) -> Floats:
        return np.maximum(super().gamma_value(query, holds_null) / self._factor(query), 1.0)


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

    @cached_property
    def _counterfactuals(self) -> list[_Counterfactuals]:
        """By arm: its outcome, for the people who were seen in the other."""
        study, found = self._study, []
        for arm in (CONTROL, TREATED):
            donors, targets = study.rows[arm], study.rows[1 - arm]
            base, tilt = self._weights(arm, donors)
            scores = Scores(
                arm=arm,
                scoring=Scoring(AbsoluteConformityScore(), quantiles=None),
                below=-study.residuals[donors],
                above=study.residuals[donors],
                odds=base * tilt,
                limits=study.limits,
            )
            mean, odds = study.means[arm][targets], np.multiply(*self._weights(arm, targets))
            if self._extrapolates:
                odds[self._positivity.absent[arm][targets]] = _ENDLESS_ODDS
            anchors = Anchors(low=mean, high=mean, scale=study.scales[arm][targets])
            # The odds hold each row's tilt. But the methods scale odds to a mean of 1, which drops
            # the tilts' own mean, so gamma is multiplied by that.
            factor = float(scores.odds.sum() / base.sum())
            # A least weight is then its odds over the factor twice, and must reach the least tilt.
            spread = np.max(tilt / self._tilt(arm, donors, 1 / self._gamma_missing), initial=1)
            factors = factor, max(factor, float(spread) / factor)
            found.append(_Counterfactuals(scores, anchors, odds, COUNTERFACTUAL, "both", *factors))
        return found

    def _weights(self, arm: int, rows: Ints) -> Ends:
        """The weights that carry an arm's seen rows to the other's, and their greatest tilt."""
        study = self._study
        own, other = study.response(arm, rows), study.response(1 - arm, rows)
        base = study.odds([1 - arm], arm, rows) * other / own * study.weight(rows)
        return base, self._tilt(arm, rows, self._gamma_missing)

    def _tilt(self, arm: int, rows: Ints, factor: float) -> Floats:
        """How much more common an outcome is than it looks, if dropout favours it by this factor.

        The arm's dropouts add to it, and so does the other arm's being seen ("Missing outcomes" in
        the manual).
        """
        own, other = self._study.response(arm, rows), self._study.response(1 - arm, rows)
        return (own + (1 - own) * factor) / (other + (1 - other) / factor)

    @cached_property
    def units(self) -> ObservedUnits:
        """The ``judged`` rows."""
        study, t = self._study, self._study.t[self.judged]
        positions = np.flatnonzero(t == TREATED), np.flatnonzero(t == CONTROL)
        y = study.y[self.judged]
        return ObservedUnits(tuple(self._counterfactuals), y, positions, study.discrete)

    def _for_all_rows(self, of_judged: Floats) -> Floats:
        values = np.full(len(self._study), np.nan)
        values[self.judged] = of_judged
        return values

    def effect_frame(self, query: Query, side: str, null: float) -> pd.DataFrame:
        study, units = self._study, self.units.facing(side)
        (lower, upper), least_miscoverage = read(units, query, side, study.has_range)
        self._warn_of_unbounded(least_miscoverage, query)
        control, treated = np.clip(study.means, *study.outcome_range)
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
        text = found.explain(query) + range_note(study.discrete, study.limits)
        warn(text, UnboundedIntervalWarning)

    def overlap(self, query: Query) -> Overlap:
        """The propensity is that of the treated arm, among people who get one of the two."""
        study, sizes = self._study, {}
        for arm, rows in enumerate(study.rows):
            for_everyone = study.weight(rows) / study.chances[arm][rows] / study.response(arm, rows)
            sizes[arm] = effective_sample_size(for_everyone)
        rows, least = (
            np.concatenate(study.rows),
            self._for_all_rows(self.units.least_miscoverage(query)),
        )
        control, treated = (study.chances[arm][rows] for arm in (CONTROL, TREATED))
        return Overlap(
            treated / (control + treated), study.t[rows].astype(np.int64), sizes, least[rows]
        )

    def select(self, question: Question, population: Bools) -> pd.DataFrame:
        study, tested = self._study, population & self._study.seen
        p_values = np.ones(len(study))
        for arm, rows in enumerate(study.rows):
            if tested[rows].any():
                p_values[rows] = self._p_values(question, arm)
        least = self.least_p_values(question.gamma)
        columns = question.columns(p_values, least, None if tested.all() else tested, study.weights)
        return study.frame_of(columns)

    def least_p_values(self, gamma: float) -> Floats:
        """Shape (n,): each person's, were no residual of the other arm as extreme as theirs."""
        return np.minimum(gamma * self._least_p_values_at_one, 1)

    @cached_property
    def _least_p_values_at_one(self) -> Floats:
        least = np.ones(len(self._study))
        for arm, rows in enumerate(self._study.rows):
            odds, others = self._own_odds(arm), self._counterfactuals[1 - arm]
            least[rows] = others.factor * odds / (others.scores.odds.sum() + odds)
        return least

    def _own_odds(self, arm: int) -> Floats:
        """The weights of an arm's people. A group's rows are extreme together, so each has all."""
        study, odds = self._study, self._counterfactuals[1 - arm].odds
        if study.groups is None:
            return odds
        endless = odds == _ENDLESS_ODDS
        return np.where(endless, odds, by_group(odds * ~endless, study.groups[study.rows[arm]]))

    def _p_values(self, question: Question, arm: int) -> Floats:
        """The greatest weight of the other arm's residuals that would fit the null hypothesis."""
        study, rows, others = self._study, self._study.rows[arm], self._counterfactuals[1 - arm]
        mean, scale = study.means[1 - arm][rows], study.scales[1 - arm][rows]
        # Turn the outcome, so that the hypothesis needs a counterfactual of at least this much.
        towards_treated = 1 if arm == TREATED else -1
        turn = question.sign * towards_treated
        needed = turn * (study.y[rows] - towards_treated * question.null)
        if study.discrete:
            needed = np.ceil(needed - 1e-12)
        slack = 2 * ROUNDING * (np.abs(needed) + np.abs(mean))  # a tie is no evidence
        p_values = observed_p_values(
            residuals=turn * others.scores.above,
            odds=others.scores.odds,
            needed=(needed - turn * mean - slack) / scale,
            own_odds=self._own_odds(arm),
            gamma=others.factor * question.gamma,
        )
        if study.has_range:
            low, high = sorted(turn * end for end in study.outcome_range)
            p_values[needed - slack <= low], p_values[needed - slack > high] = 1.0, 0.0
        return p_values

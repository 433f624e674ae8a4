"""One arm's conformalized scores, and the outcome intervals that they give."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.checks.parameters import check_arm
from mapie_csa.checks.probabilities import check_balance, clip_scored
from mapie_csa.checks.schema import Schema
from mapie_csa.core.chances import Chances
from mapie_csa.core.cutoffs import SortedScores
from mapie_csa.core.outcome_kind import within
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Limits, Query
from mapie_csa.core.weights import (
    EVERYONE,
    People,
    RowWeights,
    Weighting,
    effective_sample_size,
    two_arm_chances,
)
from mapie_csa.nuisance.chance_model import ChanceModel
from mapie_csa.nuisance.outcomes import Forecast
from mapie_csa.nuisance.propensity import Propensity
from mapie_csa.plugin.conformity import Anchors, Scoring


@dataclass(frozen=True, kw_only=True)
class Scores:
    """One arm's held-out scores. Any gamma, level, method and side can be read from them.

    Arrays have a value for each of the arm's rows.
    """

    arm: int
    scoring: Scoring
    below: Floats  # the least cutoff at which an interval's lower end reaches the outcome
    above: Floats  # and its upper end
    weights: RowWeights
    balance: Floats | None = None
    limits: Limits | None = None
    _sorted: dict[str, SortedScores] = field(default_factory=dict, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**{f.name: getattr(self, f.name) for f in fields(self)}, "_sorted": {}}

    def sorted(self, side: str) -> SortedScores:
        if side not in self._sorted:
            scores = {"lower": self.below, "upper": self.above}.get(side)
            scores = np.maximum(self.below, self.above) if scores is None else scores
            self._sorted[side] = SortedScores(scores, self.weights, self.balance)
        return self._sorted[side]

    @cached_property
    def effective_size(self) -> float:
        return effective_sample_size(self.weights.under(EVERYONE))

    def splits_alpha(self, side: str) -> bool:
        return side == "both" and not self.scoring.score.sym

    def least_miscoverage(
        self, targets: RowWeights, query: Query, weighting: Weighting, side: str
    ) -> Floats:
        least = partial(self.sorted("both").least_miscoverage, targets, weighting=weighting)
        return np.minimum(2 * least(query.halved()), 1) if self.splits_alpha(side) else least(query)

    def ends(self, anchors: Anchors, below: Floats | None, above: Floats | None) -> Ends:
        ends = self.scoring.ends(anchors, below, above)
        return ends if self.limits is None else within(ends, self.limits)


@dataclass(frozen=True)
class Weighing:
    """All that it takes to weigh an arm's scored rows, and new people beside them."""

    arm: int
    scored: Chances
    model: ChanceModel
    gamma_missing: float = 1.0  # the fit's, for a regressor that is asked by itself

    @classmethod
    def of_two_arms(cls, owner: Any, model: Propensity, propensity: Floats) -> "Weighing":
        """From the scored rows' ``propensity``, with a warning on poor overlap.

        ``owner`` is the score or the regressor.
        """
        arm, least = check_arm(owner.arm), float(owner.min_propensity)
        chances = two_arm_chances(clip_scored(propensity, least, arm, owner.population))
        return cls(arm, Chances(chances), ChanceModel((model,), least))

    def people(self, population: str) -> People:
        return People.named(population, len(self.scored.of_arms))


@dataclass(frozen=True, kw_only=True)
class ArmScores(Scores):
    """All that conformalization learns. Its own ``weights`` are those towards everyone."""

    weighing: Weighing
    schema: Schema
    _towards: dict[People, Scores] = field(default_factory=dict, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_towards": {}}

    def towards(self, people: People) -> Scores:
        """The same scores, weighted to stand in for these people."""
        scored = self.weighing.scored
        if len(scored.of_arms) == 2 and not (people.only_seen and scored.responses is not None):
            return self  # the odds are then the same, whoever the targets are
        if people not in self._towards:
            weights = scored.weights(self.arm, people)
            self._towards[people] = replace(self, weights=weights, _sorted={}, _towards={})
        return self._towards[people]

    def chances_of(self, X: Table) -> Chances:
        """Of new people, with a warning if any is clipped."""
        return self.weighing.model.predict(X, self.effective_size)

    def targets(
        self, y_pred: Floats, X: Table, people: People, side: str, chances: Chances | None = None
    ) -> "OutcomeTargets":
        """Rows whose outcome in this arm is wanted, given that they are among these people."""
        weighting = people.weighting(self.arm)
        if weighting.other or self.weights.design is not None:
            weights = (chances or self.chances_of(X)).weights(self.arm, people)
        else:  # the arm's own people, who all weigh the same
            weights = RowWeights(np.ones(len(y_pred)))
        anchors = self.scoring.anchors(self.scoring.forecast(y_pred, X), X)
        return OutcomeTargets(self.towards(people), anchors, weights, weighting, side)


@dataclass(frozen=True)
class OutcomeTargets:
    """Rows that the models have predicted. Their intervals need no model again."""

    scores: Scores
    anchors: Anchors
    weights: RowWeights
    weighting: Weighting
    side: str

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Ints) -> "OutcomeTargets":
        return replace(self, anchors=self.anchors.take(rows), weights=self.weights.take(rows))

    def _cutoff(self, side: str, query: Query) -> Floats:
        return self.scores.sorted(side).cutoff(self.weights, query, self.weighting)

    def _ends_at(self, side: str, cutoff: Floats) -> Ends:
        below, above = (None if side == open_end else cutoff for open_end in ("upper", "lower"))
        return self.scores.ends(self.anchors, below, above)

    def ends(self, query: Query) -> Ends:
        if not self.scores.splits_alpha(self.side):
            return self._ends_at(self.side, self._cutoff(self.side, query))
        below, above = (self._cutoff(side, query.halved()) for side in ("lower", "upper"))
        return self.scores.ends(self.anchors, below, above)

    def least_miscoverage(self, query: Query) -> Floats:
        return self.scores.least_miscoverage(self.weights, query, self.weighting, self.side)

    def gamma_value(self, query: Query, holds_null: Callable[[Ends], Bools]) -> Floats:
        """The closed form, for counterfactuals under CSA or CRC.

        ``holds_null`` says of a pair of ends which rows hold their null.
        """

        def of_side(side: str, query: Query) -> Floats:
            def holds(cutoff: Floats) -> Bools:
                return holds_null(self._ends_at(side, cutoff))

            return self.scores.sorted(side).gamma_value(self.weights, query, holds)

        if not self.scores.splits_alpha(self.side):
            return of_side(self.side, query)
        return np.maximum(of_side("lower", query.halved()), of_side("upper", query.halved()))

    def p_value(self, holds_null: Callable[[Ends], Bools], gamma_missing: float) -> Floats:
        """For counterfactuals with one end bounded, and no hidden confounding."""

        def holds(cutoff: Floats) -> Bools:
            return holds_null(self._ends_at(self.side, cutoff))

        return self.scores.sorted(self.side).p_value(self.weights, holds, gamma_missing)


def lacks_bound(least: Floats, query: Query) -> Bools:
    """From the least miscoverages, for intervals whose ends a range may have made finite."""
    return least > query.alpha * (1 + 1e-9)


def is_unbounded(ends: Ends, side: str) -> Bools:
    """Whether an end that was asked for is infinite."""
    lower, upper = ends
    if side == "both":
        return np.isinf(lower) | np.isinf(upper)
    return np.isinf(lower if side == "lower" else upper)


class ConformityScores(np.ndarray):
    """The array of scores that MAPIE stores, with the rest of the conformalization attached.

    MAPIE shares one score object among regressors, and hands back only this array.
    """

    state: ArmScores

    @classmethod
    def carrying(cls, values: Floats, state: ArmScores) -> "ConformityScores":
        scores = values.view(cls)
        scores.state = state
        return scores

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not vars(self):  # a slice
            return np.array(self).__reduce__()
        return ConformityScores.carrying, (np.array(self), self.state)

    def __deepcopy__(self, memo: Any) -> Any:
        values = np.array(self)
        return self.carrying(values, copy.deepcopy(self.state, memo)) if vars(self) else values

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


def score_arm(
    owner: Any,
    scoring: Scoring,
    weighing: Weighing,
    X: Table,
    y: Floats,
    forecast: Forecast,
    limits: Limits | None = None,
) -> ConformityScores:
    """One arm's scores from held-out predictions. ``owner`` is the score or the regressor."""
    below, above = scoring.scores(y, forecast, X)
    kept = ~np.isnan(above)  # a residual-normalised score spends some rows on its own model
    balance = None if owner.balance is None else check_balance(owner.balance(X), len(y))[kept]
    weighing = replace(weighing, scored=weighing.scored.take(np.flatnonzero(kept)))
    state = ArmScores(
        arm=weighing.arm,
        scoring=scoring,
        weighing=weighing,
        schema=Schema.of(X),
        below=below[kept],
        above=above[kept],
        weights=weighing.scored.weights(weighing.arm, weighing.people("all")),
        balance=balance,
        limits=limits,
    )
    return ConformityScores.carrying(
        np.maximum(below, above) if scoring.score.sym else above, state
    )

"""Effects of units whose outcome is known: the other arm's interval, less that outcome."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mapie_csa.checks.features import Table, take
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Pair, Query
from mapie_csa.core.weights import COUNTERFACTUAL, People, by_group
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from mapie_csa.individuals.targets import OPPOSITE, Targets, holds, search_gamma_values
from mapie_csa.plugin.arms import OutcomeTargets
from mapie_csa.plugin.conformity import ROUNDING
from mapie_csa.plugin.regressor import SensitivityConformalRegressor, mean_of, scores_of

Runs = dict[int, SensitivityConformalRegressor]
# Odds that outweigh any study, so that their person gets no bound and a p-value of 1.
ENDLESS_ODDS = 1e30


@dataclass(frozen=True)
class ObservedUnits:
    """``missing[arm]`` is for the outcome under ``arm`` of the rows that were in the other.

    Once they are predicted, an arm is 0 for the pair's control and 1 for its treated.
    """

    missing: tuple[OutcomeTargets, ...]
    y: Floats
    rows: tuple[Ints, ...]  # the positions of each of ``missing``
    kind: OutcomeKind

    @classmethod
    def predict(
        cls, runs: Runs, pair: Pair, XW: Table, y: Floats, t: Ints, kind: OutcomeKind
    ) -> "ObservedUnits":
        """For rows that were all seen in one of the ``pair`` of arms."""
        rows, missing = tuple(np.flatnonzero(t == other) for other in pair[::-1]), []
        for arm, other, own in zip(pair, pair[::-1], rows, strict=True):
            table, people = take(XW, own), People((other,), only_seen=True)
            point = mean_of(runs[arm], table)
            missing.append(scores_of(runs[arm]).targets(point, table, people, "both"))
        return cls(tuple(missing), y, rows, kind)

    @classmethod
    def of_held_out(cls, runs: Runs, study: PredictedStudy) -> "ObservedUnits":
        """Each row as a target of the other arm's scores, which never saw it."""
        positions, missing = (study.rows[TREATED], study.rows[CONTROL]), []
        for arm, rows in enumerate(positions):
            scores, weights = scores_of(runs[arm]), study.row_weights(arm, rows)
            anchors = scores.scoring.anchors(study.forecast(arm, rows), take(study.XW, rows))
            missing.append(OutcomeTargets(scores, anchors, weights, COUNTERFACTUAL, "both"))
        return cls(tuple(missing), study.y, positions, study.kind)

    def facing(self, side: str) -> "ObservedUnits":
        """With this side of the effect bounded, which is the other side of Y(0)."""
        sides = zip(self.missing, (OPPOSITE[side], side), strict=True)
        return replace(self, missing=tuple(replace(part, side=s) for part, s in sides))

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Ints) -> "ObservedUnits":
        missing, kept = [], []
        for part, positions in zip(self.missing, self.rows, strict=True):
            found = np.searchsorted(positions, rows)
            inside = np.flatnonzero(found < len(positions))
            inside = inside[positions[found[inside]] == rows[inside]]
            missing.append(part.take(found[inside]))
            kept.append(inside)
        return replace(self, missing=tuple(missing), y=self.y[rows], rows=tuple(kept))

    def _effect(self, arm: int, y: Floats, outcome: Ends) -> Ends:
        lower, upper = self.kind.possible_outcomes(outcome)
        return (lower - y, upper - y) if arm else (y - upper, y - lower)

    def _padded_effect(self, arm: int, y: Floats, null: Floats | float, outcome: Ends) -> Ends:
        """To compare with the null. A tie is no evidence, and at a range's end 1 - 0.9 < 0.1."""
        lower, upper = self._effect(arm, y, outcome)
        slack = ROUNDING * (np.abs(y) + np.abs(null))
        return lower - slack, upper + slack

    def ends(self, query: Query) -> Ends:
        lower, upper = np.empty(len(self)), np.empty(len(self))
        for arm, rows in enumerate(self.rows):
            if len(rows):
                ends = self.missing[arm].ends(query)
                lower[rows], upper[rows] = self._effect(arm, self.y[rows], ends)
        return lower, upper

    def least_miscoverage(self, query: Query) -> Floats:
        least = np.empty(len(self))
        for part, rows in zip(self.missing, self.rows, strict=True):
            least[rows] = part.least_miscoverage(query)
        return least

    def gamma_value(self, query: Query, null: Floats) -> Floats:
        """The closed form, for CSA and CRC."""

        def holds_null(arm: int, y: Floats, null: Floats, outcome: Ends) -> Bools:
            return holds(self._padded_effect(arm, y, null, outcome), null)

        values = np.empty(len(self))
        for arm, rows in enumerate(self.rows):
            test = partial(holds_null, arm, self.y[rows], null[rows])
            values[rows] = self.missing[arm].gamma_value(query, test)
        return values

    def weighed_by_group(self, groups: Ints | None) -> "ObservedUnits":
        """Each unit with its whole group's weight, since a person's rows are extreme together."""
        if groups is None:
            return self
        missing = []
        for part, rows in zip(self.missing, self.rows, strict=True):
            odds = part.weights.odds
            is_endless = odds == ENDLESS_ODDS  # which is the row's own lack of overlap
            of_group = by_group(part.weights.under(COUNTERFACTUAL) * ~is_endless, groups[rows])
            design = np.where(is_endless, 1, of_group / odds)
            missing.append(replace(part, weights=replace(part.weights, design=design)))
        return replace(self, missing=tuple(missing))

    def p_values(self, sign: int, null: float, gamma_missing: float = 1.0) -> Floats:
        """At gamma 1, the least alpha at which CRC's one-sided interval excludes the null.

        ``sign`` is 1 for an interval above it, and -1 for one below.
        """

        def reaches_null(arm: int, y: Floats, outcome: Ends) -> Bools:
            lower, upper = self._padded_effect(arm, y, null, outcome)
            return lower <= null if sign == 1 else upper >= null

        values = np.empty(len(self))
        one_sided = self.facing("lower" if sign == 1 else "upper")
        for arm, rows in enumerate(self.rows):
            test = partial(reaches_null, arm, self.y[rows])
            values[rows] = one_sided.missing[arm].p_value(test, gamma_missing)
        return values

    def least_p_values(self, gamma_missing: float = 1.0) -> Floats:
        """At gamma 1, each unit's, were no score of the other arm as extreme as theirs."""
        return self.facing("lower").least_miscoverage(Query.of_p_values(gamma_missing))


def rows_with_scores(runs: Runs, scored: PredictedStudy) -> list[Ints]:
    """By arm. A residual-normalised score spends some of the ``scored`` rows on its own model."""
    return [rows[~np.isnan(runs[arm].conformity_scores)] for arm, rows in enumerate(scored.rows)]


def gamma_values(targets: Targets, query: Query, null: Floats, verbose: int) -> Floats:
    """In closed form where there is one, and otherwise by search."""
    if isinstance(targets, ObservedUnits) and query.method in ("csa", "crc"):
        return targets.gamma_value(query, null)
    return search_gamma_values(targets, query, null, verbose)

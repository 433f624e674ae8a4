"""Effects of units whose outcome is known: the other arm's interval, less that outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mapie_csa.checks.features import Table, take
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Query
from mapie_csa.core.weights import COUNTERFACTUAL, by_group
from mapie_csa.fitting.heldout import HeldOut
from mapie_csa.individuals.targets import OPPOSITE, Targets, holds, search_gamma_values, snap
from mapie_csa.plugin.arms import ArmScores, OutcomeTargets
from mapie_csa.plugin.regressor import SensitivityConformalRegressor, mean_of, scores_of

Runs = dict[int, SensitivityConformalRegressor]


@dataclass(frozen=True)
class ObservedUnits:
    """``missing[arm]`` is for the outcome under ``arm`` of the rows that were in the other."""

    missing: tuple[OutcomeTargets, ...]
    y: Floats
    rows: tuple[Ints, ...]  # the positions of each of ``missing``
    discrete: bool

    @classmethod
    def predict(
        cls, runs: Runs, XW: Table, y: Floats, t: Ints, side: str, discrete: bool
    ) -> "ObservedUnits":
        rows = np.flatnonzero(t == 1), np.flatnonzero(t == 0)
        missing = []
        for arm, population in enumerate(("treated", "control")):
            table = take(XW, rows[arm])
            point = mean_of(runs[arm], table)
            missing.append(scores_of(runs[arm]).targets(point, table, population, side))
        return cls(tuple(missing), y, rows, discrete).facing(side)

    @classmethod
    def of_held_out(
        cls, scores: Sequence[ArmScores], study: Study, held: HeldOut, discrete: bool
    ) -> "ObservedUnits":
        """Each row as a target of the other arm's scores, which never saw it."""
        positions, missing = (study.arm(1), study.arm(0)), []
        for arm, rows in enumerate(positions):
            anchors = scores[arm].scoring.anchors(held.arms[arm].take(rows), take(study.XW, rows))
            odds = held.odds(arm, rows)
            missing.append(OutcomeTargets(scores[arm], anchors, odds, COUNTERFACTUAL, "both"))
        return cls(tuple(missing), study.y, positions, discrete)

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
        lower, upper = snap(outcome, 0) if self.discrete else outcome
        return (lower - y, upper - y) if arm else (y - upper, y - lower)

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
            return holds(self._effect(arm, y, outcome), null)

        values = np.empty(len(self))
        for arm, rows in enumerate(self.rows):
            test = partial(holds_null, arm, self.y[rows], null[rows])
            values[rows] = self.missing[arm].gamma_value(query, test)
        return values

    def weighed_by_group(self, groups: Ints) -> "ObservedUnits":
        """Each unit with its whole group's weight, since a person's rows are extreme together."""
        parts = zip(self.missing, self.rows, strict=True)
        return replace(
            self, missing=tuple(replace(p, odds=by_group(p.odds, groups[r])) for p, r in parts)
        )

    def p_value(self, gamma: float, null: float, direction: str) -> Floats:
        """The least miscoverage at which CRC's one-sided interval lies beyond the null."""

        def reaches_null(arm: int, y: Floats, outcome: Ends) -> Bools:
            lower, upper = self._effect(arm, y, outcome)
            return lower <= null if direction == "above" else upper >= null

        values = np.empty(len(self))
        one_sided = self.facing("lower" if direction == "above" else "upper")
        for arm, rows in enumerate(self.rows):
            test = partial(reaches_null, arm, self.y[rows])
            values[rows] = one_sided.missing[arm].p_value(gamma, test)
        return values


def gamma_values(targets: Targets, query: Query, null: Floats, verbose: int) -> Floats:
    """In closed form where there is one, and otherwise by search."""
    if isinstance(targets, ObservedUnits) and query.method in ("csa", "crc"):
        return targets.gamma_value(query, null)
    return search_gamma_values(targets, query, null, verbose)

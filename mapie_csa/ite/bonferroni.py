"""A new unit's effect from both outcomes' intervals, each at half the miscoverage."""

from dataclasses import dataclass

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.core.types import Ends, Floats, Ints, Query
from mapie_csa.ite.observed import Runs
from mapie_csa.ite.targets import OPPOSITE, Snapped, Targets
from mapie_csa.plugin.regressor import scores_of


@dataclass(frozen=True)
class Bonferroni:
    control: Targets
    treated: Targets

    @classmethod
    def predict(cls, runs: Runs, XW: Table, side: str, discrete: bool) -> "Bonferroni":
        propensity = scores_of(runs[1]).propensity.predict(XW)
        outcomes: list[Targets] = [
            scores_of(runs[arm]).targets(runs[arm].predict(XW), XW, "all", arm_side, propensity)
            for arm, arm_side in enumerate((OPPOSITE[side], side))
        ]
        return cls(*(Snapped(targets, 0) if discrete else targets for targets in outcomes))

    def __len__(self) -> int:
        return len(self.control)

    def take(self, rows: Ints) -> "Bonferroni":
        return Bonferroni(self.control.take(rows), self.treated.take(rows))

    def ends(self, query: Query) -> Ends:
        control, treated = self.control.ends(query.halved()), self.treated.ends(query.halved())
        return treated[0] - control[1], treated[1] - control[0]

    def least_miscoverage(self, query: Query) -> Floats:
        least = self.control.least_miscoverage(query), self.treated.least_miscoverage(query)
        return np.minimum(2 * np.maximum(*least), 1)

"""A new unit's effect from both outcomes' intervals, each at half the miscoverage."""

from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Ends, Floats, Ints, Query
from mapie_csa.individuals.targets import OPPOSITE, Possible, Targets
from mapie_csa.ite.strategies.protocol import Strategy, Units
from mapie_csa.plugin.regressor import mean_of, scores_of


class Bonferroni(Strategy):
    runs_alone = True

    def targets(self, learned: None, units: Units, side: str) -> Targets:
        runs, XW = units.runs, units.XW
        any_arm = scores_of(runs[1])
        chances, everyone = any_arm.chances_of(XW), any_arm.weighing.people("all")
        outcomes: list[Targets] = [
            scores_of(runs[arm]).targets(mean_of(runs[arm], XW), XW, everyone, arm_side, chances)
            for arm, arm_side in zip(units.pair, (OPPOSITE[side], side), strict=True)
        ]
        return Difference(*(Possible(part, units.kind.possible_outcomes) for part in outcomes))


@dataclass(frozen=True)
class Difference:
    control: Targets
    treated: Targets

    def __len__(self) -> int:
        return len(self.control)

    def take(self, rows: Ints) -> "Difference":
        return Difference(self.control.take(rows), self.treated.take(rows))

    def ends(self, query: Query) -> Ends:
        control, treated = self.control.ends(query.halved()), self.treated.ends(query.halved())
        return treated[0] - control[1], treated[1] - control[0]

    def least_miscoverage(self, query: Query) -> Floats:
        least = [arm.least_miscoverage(query.halved()) for arm in (self.control, self.treated)]
        return np.minimum(2 * np.maximum(*least), 1)

"""Lei and Candes's exact nesting: the band must contain observed units' whole intervals."""

import math
from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Floats, Query
from mapie_csa.ite.observed import ObservedUnits


@dataclass(frozen=True)
class ExactStretch:
    """Half the miscoverage goes to the units' intervals, and half to the band missing them."""

    units: ObservedUnits  # used for nothing else
    centre: Floats
    scale: Floats

    def multiple(self, query: Query, side: str) -> float:
        lower, upper = self.units.facing(side).ends(query.halved())
        below, above = self.centre - lower, upper - self.centre
        reach = {"both": np.maximum(below, above), "lower": below, "upper": above}[side]
        scores = np.append(reach / self.scale, np.inf)
        rank = math.ceil(len(scores) * (1 - query.alpha / 2) * (1 - 1e-12))
        return float(np.partition(scores, rank - 1)[rank - 1])

    def least_miscoverage(self, query: Query, side: str) -> float:
        # Giving up on the k hardest units costs (k + 1) / (n + 1), and the rest must be bounded.
        least = np.append(np.sort(self.units.facing(side).least_miscoverage(query))[::-1], 0)
        given_up = np.arange(1, len(least) + 1) / len(least)
        return min(2 * float(np.maximum(least, given_up).min()), 1.0)

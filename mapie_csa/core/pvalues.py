"""P-values for the hypothesis that a unit's own effect is at most zero: a sort and a search."""

import numpy as np

from mapie_csa.core.types import Bools, Floats
from mapie_csa.core.weights import Weighting

EVERYONE = Weighting(1.0, 1.0)


def mass_from(values: Floats, weights: Floats, thresholds: Floats) -> Floats:
    """The weight of the values at or above each threshold."""
    order, asked = np.argsort(values), np.argsort(thresholds)  # an ordered search is much faster
    above = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    mass = np.empty(len(thresholds))
    mass[asked] = above[values[order].searchsorted(thresholds[asked])]
    return mass


def observed_p_values(
    residuals: Floats, odds: Floats, needed: Floats, own_odds: Floats, gamma: float
) -> Floats:
    """``needed`` is the least residual of each unit's missing outcome that fits the hypothesis."""
    mass = mass_from(residuals, odds, needed) + own_odds
    return np.minimum(gamma * mass / (odds.sum() + own_odds), 1.0)


def separation(means: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """How many scales the two means lie apart, and the cut that is as far from each."""
    apart = (means[1] - means[0]) / (scales[0] + scales[1])
    return apart, means[0] + scales[0] * apart


def bad_mass(
    apart: Floats, bad: Bools, odds: Floats, targets_apart: Floats, gamma: float
) -> Floats:
    """The greatest weight of an arm's bad rows whose means lie as far apart as a new unit's.

    A row is bad if its outcome lies on the other arm's side of its cut.
    """
    return mass_from(apart[bad], EVERYONE.at(odds[bad], gamma), targets_apart)

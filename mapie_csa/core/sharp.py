"""The worst tilt that gamma allows, after Dorn, Guo and Kallus ("Averages" in the manual).

Among the people who did not get an arm, each of its outcomes may be up to gamma times as common, or
as rare, as among those who did. The greatest mean makes all outcomes above a cut more common, and
all below it rarer. The chances still sum to 1 if the cut is the ``gamma / (gamma + 1)`` quantile.
"""

import copy
from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Floats

# A bound's side is the sign by which the outcome is multiplied to make it an upper bound.
LEAST, GREATEST = -1, 1


@dataclass(frozen=True)
class Gammas:
    """The greatest factors by which something unmeasured may change anyone's odds."""

    confounding: float = 1.0  # of the treatment
    missing: float = 1.0  # of the outcome's being missing


NOTHING_HIDDEN = Gammas()


class WeightedQuantiles:
    """Residuals that are sorted once, for their cut at any gamma."""

    def __init__(self, residuals: Floats, weights: Floats) -> None:
        self._order = np.argsort(residuals)
        self._values, self._cumulative = residuals[self._order], np.cumsum(weights[self._order])

    def under(self, weights: Floats) -> "WeightedQuantiles":
        """Of the same residuals, with other weights."""
        reweighted = copy.copy(self)
        reweighted._cumulative = np.cumsum(weights[self._order])
        return reweighted

    def cut(self, gamma: float, side: int) -> float:
        """The ``gamma / (gamma + 1)`` quantile of ``side`` times the residuals."""
        share = gamma / (gamma + 1) if side == GREATEST else 1 / (gamma + 1)
        position = int(self._cumulative.searchsorted(share * self._cumulative[-1]))
        return side * float(self._values[min(position, len(self._values) - 1)])


def tilted(values: Floats | float, cut: Floats | float, gamma: float) -> Floats:
    """``h``: the values, stretched by gamma above the cut and shrunk by it below.

    At the right cut, the mean of ``h`` is the greatest mean under a tilt. At any other it is more.
    """
    excess = values - cut
    return np.asarray(cut + np.maximum(excess * gamma, excess / gamma))


def greatest_risk(risk: Floats, gamma: float) -> Floats:
    """The greatest chance of an event under a tilt: the mean of ``h`` for a 0/1 outcome."""
    return np.minimum(1 - (1 - risk) / gamma, gamma * risk)


def tilted_event(event: Floats, risk: Floats, gamma: float) -> Floats:
    """``h`` for a 0/1 outcome. Its cut is 1 where the event is common, and 0 elsewhere."""
    return np.where(risk > 1 / (gamma + 1), 1 - (1 - event) / gamma, gamma * event)


def separation(means: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """How many scales the two means lie apart, and the cut that is as far from each."""
    apart = (means[1] - means[0]) / (scales[0] + scales[1])
    return apart, means[0] + scales[0] * apart

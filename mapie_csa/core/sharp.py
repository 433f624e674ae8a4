"""Terms whose means are the sharp bounds on an arm's missing outcomes (Dorn, Guo and Kallus).

Each function gives ``h`` for the arm's own rows, and ``k``, which stands for the mean of ``h``
given x. With the right propensity, any ``k`` and any quantile give a valid upper bound.
"""

import numpy as np

from mapie_csa.core.types import Floats, Ints


class Tail:
    """Residuals in order, for their weighted quantile at any gamma."""

    def __init__(self, residuals: Floats, weights: Floats) -> None:
        order = np.argsort(residuals)
        self._values, self._mass = residuals[order], np.cumsum(weights[order])

    def quantile(self, gamma: float, sign: int = 1) -> float:
        """Of ``sign`` times the residuals, at ``gamma / (gamma + 1)``."""
        share = gamma / (gamma + 1) if sign > 0 else 1 / (gamma + 1)
        position = min(int(self._mass.searchsorted(share * self._mass[-1])), len(self._mass) - 1)
        return sign * float(self._values[position])


def tilted(z: Floats, quantile: Floats | float, gamma: float) -> Floats:
    """``h``, whose mean is the greatest mean of z under a tilt between 1 / gamma and gamma."""
    excess = z - quantile
    return quantile + np.maximum(excess * gamma, excess / gamma)


def greatest_risk(p: Floats, gamma: float) -> Floats:
    """``k`` for a 0/1 outcome with probability p."""
    return np.minimum(1 - (1 - p) / gamma, gamma * p)


def tilted_event(event: Floats, p: Floats, gamma: float) -> Floats:
    """``h`` for a 0/1 outcome, whose quantile is 0 or 1."""
    return tilted(event, (p > 1 / (gamma + 1)).astype(np.float64), gamma)


def ratio_errors(
    terms: Floats, members: Floats, cells: Ints, clusters: Ints | None, size: int
) -> Floats:
    """The standard error of each cell's sum of terms over its sum of members."""
    counts = np.maximum(np.bincount(cells, members, size), 1)
    influence = terms - members * (np.bincount(cells, terms, size) / counts)[cells]
    if clusters is not None:  # numbered so that none spans two cells
        owner = np.zeros(clusters.max() + 1, dtype=np.intp)
        owner[clusters] = cells
        influence, cells = np.asarray(np.bincount(clusters, influence), dtype=np.float64), owner
    return np.sqrt(np.bincount(cells, influence**2, size)) / counts

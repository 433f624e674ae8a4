"""The best place for a step in one column."""

import math

import numpy as np
from scipy import sparse

from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.auto.least_squares import LeastSquares
from mapie_csa.nuisance.auto.tables import Factor, step

# Tuned by trial.
_FEWEST_ROWS = 10  # on each side of a cut, so that a step cannot fit a few outliers

# A limit on the work. Of more cuts, about this many are tried, and then those beside the best.
_MOST_CUTS = 200
_SHARE_OF_COST_TO_REFINE = 0.8  # a cut that is further from passing its test is left where it is

_COLLINEARITY_GUARD = 1e-6  # a step that the model already has scores 0, and not 0 / 0


class CutPoints:
    """Searches the columns of Z. Each is sorted once, when it is first asked for."""

    def __init__(self, Z: Floats) -> None:
        self._Z = Z
        self._orders: dict[int, Ints] = {}

    def best_step(
        self, column: int, parent: Floats, fit: LeastSquares, cost: float = 0.0
    ) -> Factor | None:
        """The step whose product with ``parent`` (n,) most lowers the residual sum of squares.

        None if no cut leaves enough rows on each side. ``cost`` is the product's.
        """
        weighted = parent * fit.root_weights
        rows = self._descending(column)
        weighted = weighted[rows]
        if not weighted.all():
            kept = np.flatnonzero(weighted)
            rows, weighted = rows[kept], weighted[kept]
        x = self._Z[:, column][rows]

        # A cut is the number of rows above it. It cannot part equal values.
        cuts = np.flatnonzero(x[:-1] > x[1:]) + 1
        cuts = cuts[(cuts >= _FEWEST_ROWS) & (cuts <= len(x) - _FEWEST_ROWS)]
        if not len(cuts):
            return None
        stride = math.ceil(len(cuts) / _MOST_CUTS)
        falls = _falls(cuts[::stride], rows, weighted, fit)
        best = stride * int(np.argmax(falls))
        if stride > 1 and falls.max() > _SHARE_OF_COST_TO_REFINE * cost * fit.mean_square:
            cuts = cuts[max(best - stride + 1, 0) : best + stride]
            best = int(np.argmax(_falls(cuts, rows, weighted, fit)))
        return step(column, below=x[cuts[best]], above=x[cuts[best] - 1])

    def _descending(self, column: int) -> Ints:
        """The rows in which the column is observed, from its greatest value to its least."""
        if column not in self._orders:
            values = self._Z[:, column]
            self._orders[column] = np.argsort(-values)[: np.sum(~np.isnan(values))]
        return self._orders[column]


def _falls(cuts: Ints, rows: Ints, weighted: Floats, fit: LeastSquares) -> Floats:
    """The fall in the residual sum of squares at each cut, from the sorted rows and their parent.

    For the weighted product c, the residuals r and the orthonormal basis Q of the fit, it is
    (c'r)^2 / (c'c - |Q'c|^2). As c is the parent in the rows above the cut and 0 elsewhere, each
    inner product is a cumulative sum over the stretches between the cuts, and all cost one pass.
    """
    starts, weighted = np.append(0, cuts), weighted[: cuts[-1]]
    stretches = sparse.csr_array((weighted, rows[: cuts[-1]], starts), (len(cuts), len(fit.basis)))
    sum_of_squares = np.cumsum(np.add.reduceat(weighted**2, starts[:-1]))
    with_basis = np.cumsum(stretches @ fit.basis, axis=0)
    with_residuals = np.cumsum(stretches @ fit.residuals)
    in_model = np.einsum("ij,ij->i", with_basis, with_basis)
    return np.asarray(with_residuals**2 / (sum_of_squares * (1 + _COLLINEARITY_GUARD) - in_model))

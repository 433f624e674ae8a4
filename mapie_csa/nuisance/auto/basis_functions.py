"""The knots and the basis functions of one column.

A basis function is returned as a table (tables.py): its value at each of the k knots, and last its
value where the column is missing. Nothing here depends on the outcome.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mapie_csa.core.types import Floats
from mapie_csa.nuisance.auto.row_counts import effective_rows
from mapie_csa.nuisance.auto.tables import Axis, Location

# Tuned by trial.
# The quantiles that become knots. They are closer in the tails, where the values are far apart.
_KNOT_QUANTILES = np.array([0, 0.01, 0.04, *np.linspace(0.1, 0.9, 11), 0.96, 0.99, 1])
# The cosine of frequency f is divided by f to this power. Under a shared ridge penalty, a rough
# shape then needs more evidence than a smooth one.
_COSINE_DECAY = 1.5


@dataclass(frozen=True)
class Column:
    """A column that varies, and how its n rows fall among its k knots."""

    axis: Axis
    categorical: bool
    has_gaps: bool
    shares: Floats  # (k + 1,) the share of the rows at each knot, and last the share missing
    location: Location  # found once, for all the functions of this column

    @property
    def n_knots(self) -> int:
        return len(self.axis.knots)

    def centred(self, table: Floats) -> Floats:
        """The table, of shape (k + 1,) or (k + 1, m), less each function's mean over the rows."""
        return np.asarray(table - self.shares @ table)

    @cached_property
    def line(self) -> Floats:
        """The standardised column, and 0 where it is missing. Shape (k + 1,).

        The variance is that of the knots, weighted by their shares, so the rows' is at most 1.
        """
        knots = self.axis.knots
        observed_shares = self.shares[:-1] / self.shares[:-1].sum()
        line = knots / (np.abs(knots).max() or 1)  # so that no square overflows
        line = line - observed_shares @ line
        deviation = np.sqrt(observed_shares @ line**2)
        return np.append(line / (deviation or 1), 0)

    def cosines(self, most: int) -> Floats:
        """Damped, centred cosines of frequency 1, 2, ... Shape (k + 1, min(most, k - 1)).

        Their argument is the knot's rank, scaled to [0, pi], so skewness does not distort them.
        The first is monotone, and the second is U-shaped.
        """
        return self.centred(_damped_cosines(self.n_knots, most))

    def bends(self, most: int) -> Floats:
        """``cosines`` less their regressions on the line, so that none can stand in for it."""
        cosines, weighted_line = self.cosines(most), self.shares * self.line
        slopes = weighted_line @ cosines / (weighted_line @ self.line or 1)
        return np.asarray(cosines - np.outer(self.line, slopes))

    def indicators(self) -> Floats:
        """Of each level, shape (k + 1, k); for a numeric column, of a gap, shape (k + 1, 1)."""
        of_each_entry = np.eye(len(self.shares))
        return of_each_entry[:, :-1] if self.categorical else of_each_entry[:, -1:]


@cache
def _damped_cosines(n_knots: int, most: int) -> Floats:
    """``Column.cosines`` before centring, which is the same for all columns with as many knots."""
    frequencies = np.arange(1, min(n_knots, most + 1))
    ranks = np.linspace(0, 1, n_knots)
    at_knots = np.cos(np.pi * np.outer(ranks, frequencies)) / frequencies**_COSINE_DECAY
    if_missing = np.zeros(len(frequencies))
    return np.vstack([at_knots, if_missing])


def bin_column(
    Z: Floats, position: int, categorical: bool, row_counts: Floats | None = None
) -> Column | None:
    """Place the knots of one column of Z. None if it is constant or wholly missing.

    The knots follow the rows, wherever those are dense. The shares follow ``row_counts`` (n,).
    """
    ordered = np.sort(Z[:, position])
    observed = ordered[: np.searchsorted(ordered, np.nan)]  # NaN sorts last
    has_gaps = len(observed) < len(Z)
    if not len(observed) or (observed[0] == observed[-1] and not has_gaps):
        return None
    if categorical:
        # A knot for each code, and one more, so that a code without rows gets the average effect.
        knots = np.arange(observed[-1] + 2)
    else:
        knots = np.unique(observed[(_KNOT_QUANTILES * (len(observed) - 1)).astype(int)])
    axis = Axis(position, knots)
    location = axis.locate(Z)
    counts = location.totals(np.ones(len(Z)) if row_counts is None else row_counts, len(knots) + 1)
    shares = counts / effective_rows(len(Z), row_counts)
    return Column(axis, categorical, has_gaps, shares, location)

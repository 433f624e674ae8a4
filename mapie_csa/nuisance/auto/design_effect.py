"""How far the dependence of rows within groups inflates the evidence."""

import numpy as np

from mapie_csa.core.types import Floats, Ints

_MOST_COLUMNS = 50  # the first ones, over which the covariates' correlation is averaged, for speed
_TINY = 1e-12  # against 0 / 0 for a constant column, or for groups of one row


def moulton_design_effect(Z: Floats, y: Floats, groups: Ints) -> float:
    """How many rows carry the evidence of one independent row: 1 + (m - 1) rho_y rho_x.

    m is the size of a row's group, averaged over the rows. rho_y is the intraclass correlation of
    y (n,), and rho_x the mean of those of the columns of Z (n, p). ``groups`` (n,) has any labels.
    """
    _, group_of = np.unique(groups, return_inverse=True)
    n_peers = _mean_peers(group_of)
    of_outcome = _intraclass_correlation(y, group_of, n_peers)
    of_columns = [_intraclass_correlation(z, group_of, n_peers) for z in Z.T[:_MOST_COLUMNS]]
    return float(1 + n_peers * of_outcome * np.mean(of_columns or [0]))


def _mean_peers(group_of: Ints) -> float:
    """How many other rows are in a row's group, averaged over the rows."""
    return float(np.mean(np.bincount(group_of)[group_of]) - 1)


def _intraclass_correlation(values: Floats, group_of: Ints, n_peers: float) -> float:
    """The mean product of two centred values of one group, over the variance, kept in [0, 1].

    Rows with a missing value are left out. The code of a category counts as a number.
    """
    observed = ~np.isnan(values)
    if not observed.any():
        return 0.0
    if not observed.all():
        values, group_of = values[observed], group_of[observed]
        n_peers = _mean_peers(group_of)
    values = values / (np.abs(values).max() or 1)  # so that no square overflows
    values -= values.mean()
    sum_of_squares = values @ values
    products_of_pairs = np.sum(np.bincount(group_of, values) ** 2) - sum_of_squares
    return float(np.clip(products_of_pairs / (n_peers * sum_of_squares + _TINY), 0, 1))

"""Columns in order of their marginal association with the outcome.

Later stages give more basis functions to the first columns, and leave the last of a wide table out.
"""

import numpy as np

from mapie_csa.core.types import Bools, Floats
from mapie_csa.nuisance.auto.basis_functions import Column, bin_column
from mapie_csa.nuisance.auto.row_counts import counted, effective_rows

_TINY = 1e-9  # against 0 / 0 for a constant outcome


def rank_columns(
    Z: Floats, y: Floats, categorical: Bools, row_counts: Floats | None = None
) -> list[Column]:
    """Those of the first p columns of Z that vary, the most associated with y first.

    Z has shape (n, p or more), and ``categorical`` (p,). ``y`` and ``row_counts`` have shape (n,).
    Ties keep the order of Z.
    """
    centred = y - np.average(y, weights=row_counts)
    binned = (
        bin_column(Z, j, is_category, row_counts) for j, is_category in enumerate(categorical)
    )
    columns = [column for column in binned if column is not None]
    return sorted(columns, key=lambda column: -association(column, centred, row_counts))


def association(column: Column, centred: Floats, row_counts: Floats | None = None) -> float:
    """A chi-squared statistic, made to be near 0 for a column that is unrelated to the outcome.

    For a number it is that of a linear trend, less 1. For a category it is that of an analysis of
    variance, standardised. ``centred`` (n,) is the outcome less its mean.
    """
    weighted, n = counted(centred, row_counts), effective_rows(len(centred), row_counts)
    sums, total_squares = column.location.totals(weighted, len(column.shares)), weighted @ centred
    if not column.categorical:
        return float((column.line @ sums) ** 2 / (total_squares + _TINY) - 1)
    between_levels = (
        np.sum(sums**2 / np.maximum(n * column.shares, 1)) * n / (total_squares + _TINY)
    )
    n_levels = np.count_nonzero(column.shares)
    return float((between_levels - (n_levels - 1)) / np.sqrt(2 * n_levels))

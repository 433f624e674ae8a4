"""Sampling weights, rescaled to say how much evidence each row holds.

A row's *count* is its weight over the design effect of the weighting. Counts are in proportion to
the weights, so a fit with them is of the population. Their sum is the effective sample size, so
each stage may treat a row as that many independent rows. ``row_counts=None`` counts each row once.
"""

import numpy as np

from mapie_csa.core.types import Floats, Ints


def row_counts_of(weights: Floats, y: Floats, binary: bool, arms: Ints | None = None) -> Floats:
    """Each row's count. All shapes are (n,), and the weights are positive, on any scale.

    Each arm is rescaled by itself. A model that knows the arm loses nothing by that, and an arm
    that was oversampled keeps the evidence of its many rows.
    """
    if arms is None:
        return _counts_in_one_arm(weights, y, binary)
    counts = np.empty(len(y))
    for arm in np.unique(arms):
        in_arm = arms == arm
        counts[in_arm] = _counts_in_one_arm(weights[in_arm], y[in_arm], binary)
    return counts


def _counts_in_one_arm(weights: Floats, y: Floats, binary: bool) -> Floats:
    """w / D, with D = sum(w^2 r^2) / sum(w r^2): the score's variance over its information.

    For a numeric outcome r^2 is taken as constant, which gives Kish's effective sample size. That
    would be far off for a 0/1 outcome whose classes were sampled at different rates, because most
    of the evidence lies in the rarer class. There r is the outcome less its weighted mean.
    """
    weights = weights / weights.max()  # so that no square overflows
    squares = np.ones(len(y))
    if binary and y.min() < y.max():
        squares = (y - np.average(y, weights=weights)) ** 2
    design_effect = np.sum(weights**2 * squares) / np.sum(weights * squares)
    return np.asarray(weights / design_effect)


def effective_rows(n: int, row_counts: Floats | None) -> float:
    """The effective sample size of n rows."""
    return n if row_counts is None else float(row_counts.sum())


def counted(values: Floats, row_counts: Floats | None) -> Floats:
    """Each row's value times its count. The last axis of ``values`` is that of the rows."""
    return values if row_counts is None else values * row_counts

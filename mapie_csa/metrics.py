"""Measures of a set of intervals. Intervals are closed, and their ends may be infinite."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import math

import numpy as np
from numpy.typing import ArrayLike

from mapie_csa.checks.parameters import check_fraction
from mapie_csa.checks.vectors import as_numbers, check_finite, check_rows, describe_rows
from mapie_csa.core.types import Ends, Floats

__all__ = [
    "coverage",
    "mean_width",
    "median_width",
    "share_negative",
    "share_positive",
    "share_unbounded",
    "shrinkage_margin",
]


def coverage(y_true: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """The share of intervals that hold their true value. A value on an end counts.

    Parameters
    ----------
    y_true : array of shape (n,)
        The true outcomes or effects.
    lower, upper : array of shape (n,)
        The intervals' ends.

    Returns
    -------
    float

    Examples
    --------
    >>> coverage([1, 5], [0, -np.inf], [1, 4])
    0.5
    """
    y, low, high = _check_truth_and_ends(y_true, lower, upper)
    return float(np.mean((low <= y) & (y <= high)))


def mean_width(lower: ArrayLike, upper: ArrayLike) -> float:
    """The mean width, which is ``inf`` if any interval is unbounded.

    Parameters
    ----------
    lower, upper : array of shape (n,)
        The intervals' ends.

    Returns
    -------
    float

    Examples
    --------
    >>> mean_width([0, 0], [1, 4])
    2.5
    """
    low, high = _check_ends(lower, upper)
    return float(np.mean(high - low))


def median_width(lower: ArrayLike, upper: ArrayLike) -> float:
    """The median width, which is finite while fewer than half of the intervals are unbounded.

    Parameters
    ----------
    lower, upper : array of shape (n,)
        The intervals' ends.

    Returns
    -------
    float

    Examples
    --------
    >>> median_width([0, 0, 0], [1, 4, np.inf])
    4.0
    """
    low, high = _check_ends(lower, upper)
    return float(np.median(high - low))


def share_unbounded(lower: ArrayLike, upper: ArrayLike) -> float:
    """The share of intervals with at least one infinite end.

    Parameters
    ----------
    lower, upper : array of shape (n,)
        The intervals' ends.

    Returns
    -------
    float

    Examples
    --------
    >>> share_unbounded([0, 0], [1, np.inf])
    0.5
    """
    low, high = _check_ends(lower, upper)
    return float(np.mean(np.isinf(low) | np.isinf(high)))


def share_positive(lower: ArrayLike, upper: ArrayLike) -> float:
    """The share of intervals that lie strictly above 0.

    Parameters
    ----------
    lower, upper : array of shape (n,)
        The intervals' ends.

    Returns
    -------
    float

    Examples
    --------
    >>> share_positive([0, 1], [2, np.inf])
    0.5
    """
    low, _ = _check_ends(lower, upper)
    return float(np.mean(low > 0))


def share_negative(lower: ArrayLike, upper: ArrayLike) -> float:
    """The share of intervals that lie strictly below 0.

    Parameters
    ----------
    lower, upper : array of shape (n,)
        The intervals' ends.

    Returns
    -------
    float

    Examples
    --------
    >>> share_negative([-2, -np.inf], [0, -1])
    0.5
    """
    _, high = _check_ends(lower, upper)
    return float(np.mean(high < 0))


def shrinkage_margin(
    y_true: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, confidence_level: float
) -> float:
    """The greatest fraction by which all intervals can shrink and still cover at the level.

    Each interval shrinks about its centre. An unbounded one has no centre and stays as it is.

    Parameters
    ----------
    y_true : array of shape (n,)
        The true outcomes or effects.
    lower, upper : array of shape (n,)
        The intervals' ends.
    confidence_level : float
        The coverage to keep.

    Returns
    -------
    float
        At most 1, and near 0 for sharp intervals. It is negative if they undercover: -0.25 means
        that they must grow by a quarter, and ``-inf`` that no growth would do.

    Examples
    --------
    >>> shrinkage_margin([0, 1, 2, 3], [-4] * 4, [4] * 4, confidence_level=0.75)
    0.5
    """
    level = check_fraction(confidence_level, "confidence_level")
    y, low, high = _check_truth_and_ends(y_true, lower, upper)
    # Measured from the nearer end, not the centre, so that rounding cannot change the sign.
    depth, width = np.minimum(y - low, high - y), high - low
    margins = np.where(depth >= 0, 1.0, -np.inf)
    np.divide(2 * depth, width, out=margins, where=np.isfinite(width) & (width > 0))
    needed = math.ceil(level * len(y) * (1 - 1e-12))
    return float(np.partition(margins, -needed)[-needed])


def _check_truth_and_ends(
    y_true: ArrayLike, lower: ArrayLike, upper: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    check_rows({}, {"y_true": y_true, "lower": lower, "upper": upper})
    return check_finite(y_true, "y_true"), *_check_ends(lower, upper)


def _check_ends(lower: ArrayLike, upper: ArrayLike) -> Ends:
    low, high = as_numbers(lower, "lower"), as_numbers(upper, "upper")
    if not check_rows({}, {"lower": lower, "upper": upper}):
        raise ValueError("lower and upper are empty; give at least one interval.")
    for name, end, unbounded in (("lower", low, -np.inf), ("upper", high, np.inf)):
        if (bad := np.isnan(end) | (end == -unbounded)).any():
            raise ValueError(
                f"{name} is NaN or {-unbounded:+} in {describe_rows(bad, end)}. Write an "
                f"unbounded {name} end as {unbounded:+}."
            )
    if (bad := low > high).any():
        raise ValueError(f"lower is above upper in {describe_rows(bad, low)}. Are the two swapped?")
    return low, high

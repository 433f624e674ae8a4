"""Searches without a closed form: for gamma-values, and along a curve."""

from collections.abc import Callable

import numpy as np

from mapie_csa.core.balance import search_window
from mapie_csa.core.types import Bools, Floats, Ints

_STEP = np.log(1.0009)  # within 0.1%
_FIRST_STRIDE = 512
_LAST_POINT = _FIRST_STRIDE * 2**7  # a gamma of 4e25


def search_gamma(
    excludes: Callable[[float, Ints], Bools], n: int, settled: Callable[[int], object]
) -> Floats:
    """The greatest gamma at which each of ``n`` units excludes its null, to 0.1%.

    ``excludes(gamma, rows)`` must not turn true again as gamma grows. All units bisect one
    lattice in log gamma, so those in the same bracket share a call, the number of calls does
    not grow with ``n``, and no answer depends on the other units. ``settled`` is told how many
    more units have their answer.
    """
    values = np.ones(n)
    # Each bracket's units exclude at `low` and hold at `high`. None is not yet bounded.
    brackets: list[tuple[Ints, int, int | None]] = [(np.arange(n), -1, None)]
    while brackets:
        rows, low, high = brackets.pop()
        if not len(rows):
            continue
        if high == low + 1 or low >= _LAST_POINT:
            values[rows] = np.inf if high is None else np.exp(_STEP * max(low, 0))
            settled(len(rows))
            continue
        further = 0 if low < 0 else max(2 * low, _FIRST_STRIDE)
        point = further if high is None else (low + high) // 2
        outside = excludes(float(np.exp(_STEP * point)), rows)
        brackets += [(rows[outside], point, high), (rows[~outside], low, point)]
    return values


def first_within(curve: Floats, allowed: Floats) -> Ints:
    """For each allowance, the first position at which the curve is at or under it."""
    return search_window(-np.minimum.accumulate(curve), -allowed)

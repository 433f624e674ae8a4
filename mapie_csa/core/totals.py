"""The sum of many rows' terms at every gamma of a fine grid, in one pass over the rows."""

import numpy as np

from mapie_csa.core.types import Ends, Floats, Ints

_STEP = 0.005
LOG_GAMMAS = _STEP * np.arange(4000)


def _points_under(gammas: Floats) -> Ints:
    points = np.ceil(np.log(np.maximum(gammas, 1)) / _STEP)
    return np.minimum(points, len(LOG_GAMMAS)).astype(np.intp)


def totals_by_gamma(switch: Floats, end: Floats, before: Ends, after: Ends) -> Floats:
    """A term is ``a + b gamma`` up to its switch, then ``c + d / gamma``, and 0 from its end on.

    ``before`` has a and b, and ``after`` has c and d.
    """
    last = _points_under(end)
    turn = np.minimum(_points_under(switch), last)

    def until(points: Ints, values: Floats) -> Floats:
        ending = np.bincount(points, values, len(LOG_GAMMAS) + 1)
        return np.cumsum(ending[:0:-1], dtype=np.float64)[::-1]

    a, b = (until(turn, values) for values in before)
    c, d = (until(last, values) - until(turn, values) for values in after)
    gammas = np.exp(LOG_GAMMAS)
    return a + b * gammas + c + d / gammas

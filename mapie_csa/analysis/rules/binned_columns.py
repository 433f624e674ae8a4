"""Columns cut into a few bins at round numbers, and the yes/no questions that are tried on each.

A question is the set of bins that answer yes. The last bin of every column holds its gaps.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mapie_csa.analysis.rules.column_values import DATES, Scale, levels_of, numbers_of, scale_of
from mapie_csa.analysis.rules.conditions import InLevels, InRange
from mapie_csa.analysis.rules.exact_search import Sums
from mapie_csa.checks.features import Table, column_at, spaced
from mapie_csa.core.types import Bools, Floats, Ints

# Eleven cuts, which include the median. Each may move by 2% of the rows to a round number, and the
# outer ones then still leave 5% for a leaf. The cuts that are chosen are refined afterwards.
_QUANTILES = np.linspace(0.07, 0.93, 11)
_LEEWAY = 0.02
# Other levels are pooled, and never named: a rule must not quote a person's identifier.
_FEWEST_IN_A_LEVEL = 5
_MOST_LEVELS = 60  # enough for the states of a country
_MOST_FOR_ALL_SETS = 6  # so many bins can be parted in 31 ways, and each further one doubles that
_MOST_RANKED_SETS = 60  # of one column, for all actions together

_POOLED, _GAPS = -2, -1  # positions among a column's bins
_CALENDAR_UNITS = ("Y", "M", "D", "h", "m", "s")


@dataclass(frozen=True)
class BinnedNumbers:
    """Bin k has the values above threshold k - 1, up to threshold k."""

    position: int
    name: str
    bins: Ints  # shape (n,)
    sizes: Ints  # shape (bins,): the rows in each
    scale: Scale
    thresholds: Floats  # shape (bins - 2,), increasing

    def questions(self, by_bin: Sums) -> Bools:
        """Shape (questions, bins): each cut, with the gaps on either side, and the gaps alone."""
        cuts = np.tri(len(self.thresholds), len(self.sizes), dtype=bool)
        if not self.sizes[_GAPS]:
            return cuts
        gaps = np.arange(len(self.sizes)) == len(self.sizes) - 1
        return np.vstack([gaps, cuts, cuts | gaps])

    def condition(self, question: Bools) -> InRange:
        bins_under = int(question[:_GAPS].sum())
        return InRange(
            column=self.position,
            name=self.name,
            takes_gaps=bool(question[_GAPS]),
            had_gaps=bool(self.sizes[_GAPS]),
            scale=self.scale,
            high=float(self.thresholds[bins_under - 1]) if bins_under else -math.inf,
        )


@dataclass(frozen=True)
class BinnedLevels:
    """A bin for each common level, and one for all the others."""

    position: int
    name: str
    bins: Ints  # shape (n,)
    sizes: Ints  # shape (bins,): the rows in each
    levels: tuple[Any, ...]
    is_ordered: bool  # whether the user declared the levels' order

    def questions(self, by_bin: Sums) -> Bools:
        """Shape (questions, bins): every set of a few levels, or else the promising sets."""
        used = np.flatnonzero(self.sizes)
        sets: list[Any] = [[one] for one in used]
        if len(used) <= _MOST_FOR_ALL_SETS:
            for size in range(2, len(used) // 2 + 1):
                sets += [list(chosen) for chosen in combinations(used, size)]
        elif self.is_ordered:
            sets += [used[:size] for size in range(2, len(used))]
        else:  # the levels where an action gains most: the best single split is such a set
            sizes = spaced(np.arange(2, len(used) - 1), _MOST_RANKED_SETS // len(by_bin.rewards))
            for reward in by_bin.rewards:
                means = np.round(reward[used] / np.maximum(by_bin.rows[used], 1), 12)  # keeps ties
                ranked = used[np.argsort(-means, kind="stable")]
                sets += [ranked[:size] for size in sizes]
        distinct = dict.fromkeys(tuple(self._side_to_name(bins)) for bins in sets)
        return np.array(list(distinct), dtype=bool)

    def condition(self, question: Bools) -> InLevels:
        return InLevels(
            column=self.position,
            name=self.name,
            takes_gaps=bool(question[_GAPS]),
            had_gaps=bool(self.sizes[_GAPS]),
            levels=tuple(self.levels[k] for k in np.flatnonzero(question[:_POOLED])),
        )

    def _side_to_name(self, bins: Any) -> Bools:
        """Of a set and the rest: the one without the pooled levels, or else the shorter list."""
        inside = np.zeros(len(self.sizes), dtype=bool)
        inside[bins] = True
        sides = inside, ~inside & (self.sizes > 0)
        return min(sides, key=lambda side: (side[_POOLED], side[:_POOLED].sum(), side.argmax()))


BinnedColumn: TypeAlias = BinnedNumbers | BinnedLevels


def bin_column(X: Table, position: int) -> BinnedColumn | None:
    """None if nothing can be asked of the column. The bins do not depend on any reward."""
    column = column_at(X, position)
    scale = scale_of(column)
    if scale == "date" and _has_polars_time_zone(X, position):
        scale = "UTC date"
    binned = _bin_numbers(column, position, scale) if scale else _bin_levels(column, position)
    return binned if binned and np.count_nonzero(binned.sizes) > 1 else None


def bins_of(values: Floats, thresholds: Floats) -> Ints:
    """Shape (n,): the number of thresholds under each value, and the last bin for a gap."""
    return np.where(np.isnan(values), len(thresholds) + 1, np.searchsorted(thresholds, values))


def _name_of(column: pd.Series) -> str:
    """A bare number would read as a value, as in "3 <= 40"."""
    return column.name if isinstance(column.name, str) else f"column {column.name}"


def _has_polars_time_zone(X: Table, position: int) -> bool:
    """Such a column is converted to UTC on its way to pandas, and loses the label."""
    is_polars = hasattr(X, "get_columns")
    return is_polars and getattr(X.dtypes[position], "time_zone", None) is not None


def _bin_numbers(column: pd.Series, position: int, scale: Scale) -> BinnedNumbers:
    values = numbers_of(column, scale)
    thresholds = thresholds_near(np.sort(values[~np.isnan(values)]), scale, _QUANTILES, _LEEWAY)
    bins = bins_of(values, thresholds).astype(np.uint8)
    sizes = np.bincount(bins, minlength=len(thresholds) + 2)
    return BinnedNumbers(position, _name_of(column), bins, sizes, scale, thresholds)


def _bin_levels(column: pd.Series, position: int) -> BinnedLevels | None:
    """A bin for each common level, in order; then one for the rare levels, and one for gaps."""
    try:
        codes, levels = levels_of(column)
    except TypeError:  # lists or arrays in cells
        return None
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    common = np.flatnonzero(counts >= _FEWEST_IN_A_LEVEL).tolist()
    common = sorted(common, key=lambda k: (-counts[k], repr(levels[k])))[:_MOST_LEVELS]
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)
    if is_ordered:
        declared = column.cat.categories.tolist()
        common.sort(key=lambda k: declared.index(levels[k]))
    else:
        common.sort(key=lambda k: _alphabetical(levels[k]))

    bin_of_code = np.full(len(levels) + 1, len(common), dtype=np.uint8)
    bin_of_code[common] = np.arange(len(common))
    bin_of_code[-1] = len(common) + 1  # a gap has the code -1
    bins = bin_of_code[codes]
    sizes = np.bincount(bins, minlength=len(common) + 2)
    named = tuple(levels[k] for k in common)
    return BinnedLevels(position, _name_of(column), bins, sizes, named, is_ordered)


def _alphabetical(level: Any) -> tuple[float, str]:
    """A key that puts numbers first, by size, and never fails on levels of mixed types."""
    return (level, "") if isinstance(level, int | float) else (math.inf, repr(level))


def thresholds_near(ordered: Floats, scale: Scale, quantiles: Floats, leeway: float) -> Floats:
    """The roundest threshold within ``leeway`` (a share of the rows) of each quantile, in order.

    A threshold parts the values up to it from those above it.
    ``ordered`` is a column's sorted values, without gaps. If they have few enough distinct values,
    there is a threshold between every two.
    """
    distinct = np.unique(ordered)
    if len(distinct) <= len(quantiles) + 1:
        first = last = np.arange(len(distinct) - 1)
    else:
        shares = np.clip([quantiles - leeway, quantiles + leeway], 0, 1)
        ends = ordered[np.rint(shares * (len(ordered) - 1)).astype(np.intp)]
        # A threshold at the greatest value would part nothing.
        first, last = np.minimum(np.searchsorted(distinct, ends), len(distinct) - 2)
    roundest = _roundest_date if scale in DATES else _roundest_number
    return np.unique(list(map(roundest, distinct[first].tolist(), distinct[last + 1].tolist())))


def _roundest_number(low: float, high: float) -> float:
    """In [low, high): a multiple of the greatest step among ..., 10, 5, 1, 0.5, ... with one."""
    if low <= 0 < high:
        return 0.0
    start, end = Decimal(repr(low)), Decimal(repr(high))
    power = Decimal(1).scaleb(max(abs(start), abs(end)).adjusted())
    while True:  # at the latest, the step reaches the last digit of ``low``
        for step in (5 * power, power):
            first, last = math.ceil(start / step), math.ceil(end / step) - 1
            if first <= last and (value := float((first + last) // 2 * step)) < high:
                return value
        power /= 10


def _roundest_date(low: float, high: float) -> float:
    """The last second before a new year, or else before a new month, day, hour or minute."""
    for unit in _CALENDAR_UNITS:
        current = np.datetime64(int(low), "s").astype(f"datetime64[{unit}]")
        following = current + np.ones((), f"timedelta64[{unit}]")
        start = float(following.astype("datetime64[s]").astype(np.int64))
        if start <= high:
            return start - 1
    raise AssertionError("dates are read in whole seconds")

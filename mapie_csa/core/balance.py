"""CSSA's linear programme.

With the scores in order, ``room(k)`` is the least value of
``rate * sum(w[:k]) - sum(w[k:])`` over ``low <= w <= high`` with ``B'w = B'base``.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Protocol

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linprog

from mapie_csa.core.types import Bools, Floats, Ints

_NEGLIGIBLE = 1e-12
_WORTH_REDUCING = 512
_BOUND_CAPS = (1e7, 1e4, 1e2)


def split_sums(below: Floats, above: Floats) -> Floats:
    """``sum(below[:k]) + sum(above[k:])`` for each k from 0 to n."""
    sums = np.zeros(len(below) + 1)
    np.cumsum(below, out=sums[1:])
    sums[:-1] += np.cumsum(above[::-1])[::-1]
    return sums


class Programme(Protocol):
    def room(self, k: int) -> float:
        """The optimum when the first ``k`` scores lie at or under the cutoff."""

    def between(self, first: int, last: int) -> "Programme":
        """A programme, smaller if possible, with the same optima for ``first <= k <= last``."""


def balanced_programme(
    low: Floats, base: Floats, high: Floats, balance: Floats, rate: float
) -> Programme:
    """The fastest exact solver for these balancing functions, one a column."""
    size = np.abs(balance).max(axis=0)
    columns = balance[:, size > 0] / size[size > 0]
    if columns.shape[1] > 1:
        columns = orth(columns, rcond=1e-10)
        columns /= np.abs(columns).max(axis=0)
    if columns.shape[1] > 1:
        return _Simplex(low, base, high, columns, rate)
    column = columns[:, 0] if columns.shape[1] else np.zeros(len(low))
    return _Knapsack.build(low, base, high, column, rate)


@dataclass(frozen=True)
class _Knapsack:
    """One balancing function: a continuous knapsack.

    Each weight starts at the bound that makes ``B'w`` least. The shortfall to ``B'base`` is
    then bought from the rows in order of price.
    """

    start: Floats  # the objective at the starting weights, for each k
    rank: Ints
    inverse: Floats  # 1 / balancing function
    capacity: Floats
    shortfall: float
    rate: float
    spent: float = 0.0

    @classmethod
    def build(
        cls, low: Floats, base: Floats, high: Floats, column: Floats, rate: float
    ) -> "_Knapsack":
        tied = np.abs(column) > _NEGLIGIBLE
        origin = np.where(column > 0, low, high)
        # A row that the constraint does not see takes whichever bound is worse.
        start = split_sums(rate * np.where(tied, origin, low), -np.where(tied, origin, high))
        rank = np.flatnonzero(tied)
        column = column[rank]
        shortfall = float(np.sum(column * (base - origin)[rank]))
        return cls(start, rank, 1 / column, np.abs(column) * (high - low)[rank], shortfall, rate)

    def _prices(self, below: Bools) -> Floats:
        return np.where(below, self.rate, -1.0) * self.inverse

    def _marginal_price(self, prices: Floats) -> float:
        order = np.argsort(prices)
        last = np.searchsorted(np.cumsum(self.capacity[order]), self.shortfall)
        return float(prices[order[min(int(last), len(order) - 1)]])

    def room(self, k: int) -> float:
        cost = self.spent
        if len(self.rank):
            prices = self._prices(self.rank < k)
            marginal = self._marginal_price(prices)
            cheaper = self.capacity * (prices < marginal)
            cost += (cheaper * prices).sum() + marginal * (self.shortfall - cheaper.sum())
        return float(self.start[k] + cost)

    def between(self, first: int, last: int) -> "_Knapsack":
        if len(self.rank) < _WORTH_REDUCING:
            return self
        # Only the rows ranked between the two change price, which brackets the marginal price.
        # The other rows are bought or left for every k, unless their price is in the bracket.
        early, late = self._prices(self.rank < first), self._prices(self.rank < last)
        steady = early == late
        bought = steady & (early < self._marginal_price(np.minimum(early, late)))
        left = steady & (early > self._marginal_price(np.maximum(early, late)))
        keep = np.flatnonzero(~(bought | left))
        amounts = self.capacity * bought
        return replace(
            self,
            rank=self.rank[keep],
            inverse=self.inverse[keep],
            capacity=self.capacity[keep],
            shortfall=self.shortfall - amounts.sum(),
            spent=self.spent + (amounts * early).sum(),
        )


@dataclass(frozen=True)
class _Simplex:
    """Several balancing functions: HiGHS."""

    low: Floats
    base: Floats
    high: Floats
    columns: Floats
    rate: float

    def room(self, k: int) -> float:
        cost = np.where(np.arange(len(self.base)) < k, self.rate, -1.0)
        down, up = self.low - self.base, self.high - self.base
        # The dual value is a lower bound whatever the multipliers, so a loose solve errs wide.
        reduced = cost - self.columns @ self._multipliers(cost, down, up)
        return float(cost @ self.base + np.minimum(reduced * down, reduced * up).sum())

    def _multipliers(self, cost: Floats, down: Floats, up: Floats) -> Floats:
        # Weights rise only as far as others fall, so the falls set the scale. A large gamma makes
        # the upper bounds too large for the solver, long after they have ceased to bind.
        unit = -down.mean() or 1.0
        for solver, cap in product(("highs-ds", "highs-ipm"), _BOUND_CAPS):
            result = linprog(
                cost,
                A_eq=self.columns.T,
                b_eq=np.zeros(self.columns.shape[1]),
                bounds=np.column_stack([down / unit, np.minimum(up / unit, cap)]),
                method=solver,
                options={"presolve": False},
            )
            if result.success:
                return result.eqlin.marginals
        raise ValueError(
            f"CSSA's linear programme failed ({result.message}). Use fewer balancing "
            'functions, a larger min_propensity, or method="crc".'
        )

    def between(self, first: int, last: int) -> "_Simplex":
        return self


class LazyRoom:
    """CSSA's non-decreasing room, solved only at the ranks that a search needs, and kept."""

    def __init__(self, programme: Programme, floor: Floats) -> None:
        self._programme = programme
        self._floor = floor  # CSA's room, so that rounding never makes CSSA the wider
        self._known = np.array([0, len(floor)]), np.array([-np.inf, np.inf])

    def search(self, demand: Floats) -> Ints:
        """For each demand, the first k with room for it, or n + 1."""
        ordered = np.sort(demand)
        ranks, rooms = self._known
        cuts = np.searchsorted(ordered, rooms, side="right")
        gaps = np.flatnonzero((np.diff(ranks) > 1) & (np.diff(cuts) > 0))
        if len(gaps):
            solved = dict(zip(ranks.tolist(), rooms.tolist(), strict=True))
            for i in gaps:
                inside = ordered[cuts[i] : cuts[i + 1]]
                self._solve(self._programme, int(ranks[i]), int(ranks[i + 1]), inside, solved)
            ranks = np.array(sorted(solved))
            rooms = np.maximum.accumulate([solved[k] for k in ranks.tolist()])
            self._known = ranks, rooms
        return ranks[search_window(rooms, demand)]

    def _solve(
        self, programme: Programme, first: int, last: int, demand: Floats, solved: dict[int, float]
    ) -> None:
        if last - first < 2 or not len(demand):
            return
        programme = programme.between(first, last)
        k = (first + last) // 2
        solved[k] = max(programme.room(k), self._floor[k])
        met = np.searchsorted(demand, solved[k], side="right")
        self._solve(programme, first, k, demand[:met], solved)
        self._solve(programme, k, last, demand[met:], solved)


def search_window(room: Floats, demand: Floats) -> Ints:
    """``searchsorted``, within the few ranks between the least and the greatest demand."""
    if len(demand) < 64:
        return room.searchsorted(demand)
    first, last = room.searchsorted([demand.min(), demand.max()])
    found = room[first:last].searchsorted(demand)
    found += first
    return found

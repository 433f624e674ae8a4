"""Functions of one column, stored as tables to interpolate, and a sum of their products."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mapie_csa.core.types import Bools, Floats, Ints

_PROBABILITIES = np.array([0, 0.01, 0.04, *np.linspace(0.1, 0.9, 11), 0.96, 0.99, 1])


@dataclass(frozen=True)
class Axis:
    """The knots of one column. A table has an entry for each, and a last one for NaN."""

    column: int
    knots: Floats

    def locate(self, Z: Floats) -> tuple[Ints, Floats]:
        """The entry at or before each value, and the share of the way to the next."""
        size = len(self.knots)
        position = np.interp(Z[:, self.column], self.knots, np.arange(size))
        position[np.isnan(Z[:, self.column])] = size
        before = np.minimum(position.astype(np.intp), size - 1)
        return before, position - before

    def look_up(self, table: Floats, Z: Floats) -> Floats:
        """A table with several columns gives as many functions."""
        if table.ndim == 1:
            values = Z[:, self.column]
            return np.where(np.isnan(values), table[-1], np.interp(values, self.knots, table[:-1]))
        before, share = self.locate(Z)
        return table[before] + share[:, None] * np.diff(table, axis=0)[before]


Factor = tuple[Axis, Floats]
Product = tuple[Factor, ...]


def evaluate(product: Product, Z: Floats) -> Floats:
    values = np.ones(len(Z))
    for axis, table in product:
        values *= axis.look_up(table, Z)
    return values


def step(column: int, below: float, above: float) -> Factor:
    """0 up to one value, 1 from the next, and 0 where the value is missing."""
    return Axis(column, np.array([below, above])), np.array([0.0, 1.0, 0.0])


@dataclass(frozen=True)
class Smooth:
    """Predicts row by row, without matrix products, so no row's rounding depends on another."""

    products: tuple[Product, ...]
    intercept: float

    def predict(self, Z: Floats) -> Floats:
        """Sums ``evaluate`` over the products, in the fewest NumPy calls: one row's main cost."""
        total, gaps = np.full(len(Z), self.intercept), list(np.asarray(np.isnan(Z).any(axis=0)))
        shared: dict[int, Floats] = {}  # by table: the factors that several products have
        for product in self.products:
            values: Any = None
            for k, (axis, table) in enumerate(product, 1):
                factor = shared.get(id(table))
                if factor is None and gaps[axis.column]:
                    factor = axis.look_up(table, Z)
                elif factor is None:
                    factor = np.interp(Z[:, axis.column], axis.knots, table[:-1])
                if k < len(product):
                    shared[id(table)] = factor
                values = factor if values is None else values * factor
            total += values
        return total


@dataclass(frozen=True)
class Column:
    """A column that varies, and the tables from which its functions are made."""

    axis: Axis
    categorical: bool
    gaps: bool
    shares: Floats  # of the rows near each entry of a table

    def centred(self, table: Floats) -> Floats:
        return np.asarray(table - self.shares @ table)

    def line(self) -> Floats:
        """Of variance about 1, and 0 where the value is missing."""
        knots, shares = self.axis.knots, self.shares[:-1] / self.shares[:-1].sum()
        line = knots / (np.abs(knots).max() or 1)
        line = line - shares @ line
        return np.append(line / (np.sqrt(shares @ line**2) or 1), 0)

    def waves(self, most: int) -> Floats:
        """Cosines over the knots, damped so that rough shapes need more evidence."""
        size = len(self.axis.knots)
        frequency = np.arange(1, min(size, most + 1))
        waves = np.cos(np.pi * np.outer(np.linspace(0, 1, size), frequency)) / frequency**1.5
        return self.centred(np.vstack([waves, np.zeros(len(frequency))]))

    def indicators(self) -> Floats:
        """Of each level, or for numbers of a missing value."""
        each = np.eye(len(self.shares))
        return each[:, :-1] if self.categorical else each[:, -1:]


def rank_columns(Z: Floats, y: Floats, categorical: Bools) -> list[Column]:
    """The columns that vary, those most associated with y first."""
    ranked = []
    centred = y - y.mean()
    for j, is_categorical in enumerate(categorical):
        values = np.sort(Z[:, j])
        values = values[: np.searchsorted(values, np.nan)]
        if not len(values) or (values[0] == values[-1] and len(values) == len(y)):
            continue
        if is_categorical:  # a code without rows gets the average effect
            knots = np.arange(values[-1] + 2)
        else:
            knots = np.unique(values[(_PROBABILITIES * (len(values) - 1)).astype(int)])
        axis, size = Axis(j, knots), len(knots) + 1
        before, share = axis.locate(Z)
        counts, sums = (
            np.bincount(before, (1 - share) * v, size) + np.bincount(before + 1, share * v, size)
            for v in (1.0, centred)
        )
        column = Column(axis, bool(is_categorical), len(values) < len(y), counts / len(y))
        explained = np.sum(sums**2 / np.maximum(counts, 1)) / (centred.var() or 1)
        cells = np.count_nonzero(counts)
        strength = (explained - 0.67 * cells) / np.sqrt(2 * cells)
        if not is_categorical:
            strength = max(strength, (column.line() @ sums) ** 2 / (centred @ centred + 1e-9) - 1)
        ranked.append((strength, column))
    return [column for _, column in sorted(ranked, key=lambda item: -item[0])]

"""Piecewise linear functions of one column, and sums of their products.

Such a function is stored as a table: its value at each of the column's k knots, and last its value
where the column is missing. It is linear between knots, and constant beyond the outer ones.
Throughout, Z is the encoded matrix of covariates, with n rows.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mapie_csa.core.types import Floats, Ints

# Up to this many knots, comparing every row with each knot is quicker than a binary search.
_FEW_KNOTS = 32


class Location(NamedTuple):
    """Where each row lies among the entries of a table."""

    before: Ints  # (n,) the entry at or before the row
    fraction: Floats  # (n,) how far the row is on the way to the next entry, from 0 to 1

    def look_up(self, table: Floats) -> Floats:
        """The function's values at the rows, with no further search among the knots.

        A table of shape (k + 1,) gives shape (n,). One of shape (k + 1, m) holds m functions, and
        gives shape (n, m), in which each function's values lie together in memory.
        """
        rises = table[1:] - table[:-1]
        values = rises.T.take(self.before, axis=-1, mode="clip")  # which skips a check of bounds
        values *= self.fraction
        values += table.T.take(self.before, axis=-1, mode="clip")
        return values.T

    def totals(self, values: Floats, n_entries: int) -> Floats:
        """The sum of the rows' values at each entry, shape (n_entries,).

        A row between two knots is divided between them by its weights in the interpolation.
        """
        totals = np.bincount(self.before, values, n_entries).astype(np.float64)
        passed_on = np.bincount(self.before, self.fraction * values, n_entries)
        totals -= passed_on
        totals[1:] += passed_on[:-1]
        return totals


@dataclass(frozen=True)
class Axis:
    """The knots of one column. Pickled estimators hold it."""

    column: int  # its position in Z
    knots: Floats  # (k,) increasing

    def locate(self, Z: Floats) -> Location:
        """A missing value lies all the way from the last knot to the entry for missing values."""
        values, knots = Z[:, self.column], self.knots
        inside = np.minimum(np.maximum(values, knots[0]), knots[-1])
        if len(knots) <= _FEW_KNOTS:
            before = (inside >= knots[1:, None]).sum(axis=0, dtype=np.uint8).astype(np.intp)
        else:
            before = np.searchsorted(knots[1:], inside, side="right")
        widths = np.append(knots[1:] - knots[:-1], 1)  # no row lies beyond the last knot
        fraction = (inside - knots[before]) / widths[before]
        missing = np.isnan(values)
        before[missing], fraction[missing] = len(knots) - 1, 1
        return Location(before, fraction)

    def look_up(self, table: Floats, Z: Floats) -> Floats:
        """The function's values at the rows. Shapes are as in ``Location.look_up``."""
        if table.ndim == 1:
            values = Z[:, self.column]
            at_knots, if_missing = table[:-1], table[-1]
            return np.where(np.isnan(values), if_missing, np.interp(values, self.knots, at_knots))
        return self.locate(Z).look_up(table)


class Factor(NamedTuple):
    """One function of one column."""

    axis: Axis
    table: Floats  # (k + 1,)


Product = tuple[Factor, ...]  # the empty product is the constant 1
StoredProduct = tuple[tuple[Axis, Floats], ...]  # the same in plain pairs, as pickles hold it


def evaluate(product: Iterable[tuple[Axis, Floats]], Z: Floats) -> Floats:
    """The product of the factors at the rows, shape (n,)."""
    values = np.ones(len(Z))
    for axis, table in product:
        values *= axis.look_up(table, Z)
    return values


def step(column: int, below: float, above: float) -> Factor:
    """0 up to ``below``, 1 from ``above``, linear between, and 0 where the value is missing."""
    return Factor(Axis(column, np.array([below, above])), np.array([0.0, 1.0, 0.0]))


def step_values(factor: Factor, Z: Floats) -> Floats:
    """``evaluate`` for one ``step``, which needs no search among knots. Shape (n,)."""
    below, above = factor.axis.knots
    inside = np.fmin(np.fmax(Z[:, factor.axis.column], below), above)  # a gap becomes ``below``
    return np.asarray((inside - below) / (above - below))


@dataclass(frozen=True)
class Smooth:
    """An intercept plus a sum of products. Pickled estimators hold it.

    The coefficients are inside the tables. It predicts without matrix products, so that no row's
    rounding depends on which other rows are predicted with it.
    """

    products: tuple[StoredProduct, ...]
    intercept: float

    def predict(self, Z: Floats) -> Floats:
        """The intercept plus ``evaluate`` of each product, shape (n,).

        For a few rows the time goes into calling NumPy. So this skips the handling of gaps in a
        column that has none, and computes once a leading factor that several products share.
        """
        total = np.full(len(Z), self.intercept)
        has_gaps = list(np.asarray(np.isnan(Z).any(axis=0)))
        leading: dict[int, Floats] = {}  # by the identity of the table
        for product in self.products:
            values: Any = None
            for depth, (axis, table) in enumerate(product, 1):
                factor = leading.get(id(table))
                if factor is None and has_gaps[axis.column]:
                    factor = axis.look_up(table, Z)
                elif factor is None:
                    factor = np.interp(Z[:, axis.column], axis.knots, table[:-1])
                if depth < len(product):  # a last factor holds coefficients, and is never shared
                    leading[id(table)] = factor
                values = factor if values is None else values * factor
            total += values
        return total

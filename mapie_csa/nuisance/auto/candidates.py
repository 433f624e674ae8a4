"""The functions of one column that forward selection may use.

Each has a cost: the chi-squared that it must exceed to enter the model. The greatest of m null
chi-squared statistics is about 2 log m, so a choice among m columns costs that much, and a choice
of shape or of cut point costs more. To try a new shape, add it to ``_curves``.

Given the order of the columns, nothing here depends on the outcome.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.basis_functions import Column
from mapie_csa.nuisance.auto.tables import Factor, Location

# Tuned by trial.
_CURVE_COST = 4  # more than a line, for the choice among a column's curves
_STEP_COST = 7  # more than a line, for the choice among all of a column's cut points
_N_COSINES = 4  # the smoothest, of each column
_MOST_DEVIATIONS = 4  # a square is flat beyond, so that no outlier rules it
_MOST_LEVELS = 12  # of a column whose levels are candidates; more have few rows each
_MANY_KNOTS = 12  # from here, a step between every other pair of knots finds the column


@dataclass(frozen=True)
class Candidates:
    """m functions, at n rows. Their values serve only for screening, so float32 is enough.

    A *cell* holds the rows between two knots of a column, or its gaps. Screening takes a function
    as constant within a cell, so one sum over each of the c cells serves all of a column's.
    """

    factors: list[Factor | None]  # (m,) None for a step, whose cut is found after screening
    costs: Floats  # (m,)
    columns: Ints  # (m,) the column of Z that each is a function of
    is_linear: Bools  # (m,) a line, or the indicator of a level or a gap: a linear model's term
    is_step: Bools  # (m,)
    locations: dict[int, Location]  # of the rows among the knots, by column of Z
    membership: sparse.csc_array  # (c, n) 1 where the row is in the cell
    in_cells: sparse.csr_array  # (m, c) the values in the cells of each function's own column
    linear_values: NDArray[np.float32]  # (l, n) of the l linear candidates, row by row

    @cached_property
    def squares_in_cells(self) -> sparse.csr_array:
        return self.in_cells.power(2)

    def values_of(self, factor: Factor) -> Floats:
        """Of one of the ``factors``, in full precision. Shape (n,)."""
        return self.locations[factor.axis.column].look_up(factor.table)


def make_candidates(
    Z: Floats, columns: list[Column], breadth: int, extra_cost: float = 0.0
) -> Candidates:
    """The candidates of the first ``breadth`` of the ranked ``columns``, at the rows of Z.

    The cost counts all the columns, because the ranking chose among them all.
    """
    line_cost = 2 * np.log(len(columns) + 1) + extra_cost
    cost_of = {
        "linear": line_cost,
        "curve": line_cost + _CURVE_COST,
        "step": line_cost + _STEP_COST,
    }
    factors: list[Factor | None] = []
    positions: list[int] = []
    kinds: list[str] = []
    linear_values: list[Floats] = [np.empty((0, len(Z)))]
    cells: list[Ints] = []
    in_cells: list[Floats] = []
    for column in columns[:breadth]:
        axis, linear = column.axis, _lines_and_indicators(column)
        if not linear:
            continue
        can_bend = not column.categorical and column.n_knots > 2
        curves = _curves(column, line=linear[0]) if can_bend else []
        steps = _knots_of_steps(column) if can_bend else range(0)
        factors += [Factor(axis, table) for table in linear + curves] + [None] * len(steps)
        positions += [axis.column] * (len(factors) - len(positions))
        kinds += ["linear"] * len(linear) + ["curve"] * len(curves) + ["step"] * len(steps)
        linear_values.append(column.location.look_up(np.array(linear).T).T)
        cells.append(column.location.before + np.isnan(Z[:, axis.column]))
        in_cells.append(_values_in_cells(column, cells[-1], linear + curves, steps))
    blocks = [sparse.coo_array((0, 0)), *in_cells]  # SciPy warns unless one of them is sparse
    return Candidates(
        factors=factors,
        costs=np.array([cost_of[kind] for kind in kinds]),
        columns=np.array(positions),
        is_linear=np.array([kind == "linear" for kind in kinds], dtype=bool),
        is_step=np.array([kind == "step" for kind in kinds], dtype=bool),
        locations={column.axis.column: column.location for column in columns[:breadth]},
        membership=_membership(cells, [block.shape[1] for block in in_cells], len(Z)),
        in_cells=sparse.csr_array(sparse.block_diag(blocks, "csr", np.float32)),
        linear_values=np.concatenate(linear_values, dtype=np.float32),
    )


def _values_in_cells(column: Column, cells: Ints, tables: list[Floats], steps: range) -> Floats:
    """Shape (functions, k + 1). Cell i starts at knot i, and the last has the gaps.

    A table has its mean over the cell's rows. A step is screened as a jump at its knot.
    """
    k = column.n_knots
    sizes = np.bincount(cells, minlength=k + 1)
    mean_fraction = np.bincount(cells, column.location.fraction, k + 1) / np.maximum(sizes, 1)
    middles = Location(np.minimum(np.arange(k + 1), k - 1), mean_fraction)
    jumps = np.tri(k + 1).T[steps]
    jumps[:, k] = 0
    return np.vstack([middles.look_up(np.array(tables).T).T, jumps])


def _membership(cells: list[Ints], n_cells: list[int], n: int) -> sparse.csc_array:
    """From each column's cell (n,) of each row, and its number of cells."""
    starts = np.cumsum([0, *n_cells])
    numbers = np.empty((n, len(cells)), dtype=np.int32)
    for position, own in enumerate(cells):
        numbers[:, position] = starts[position] + own
    ones, row_starts = np.ones(numbers.size, np.float32), len(cells) * np.arange(n + 1)
    return sparse.csc_array((ones, numbers.ravel(), row_starts.astype(np.int32)), (starts[-1], n))


def _lines_and_indicators(column: Column) -> list[Floats]:
    """The line, if the column has one, and then the indicators of its levels or of its gaps."""
    tables = []
    if not column.categorical and column.n_knots > 1:
        tables.append(column.line)
    n_levels = column.n_knots - 1  # the last knot of a category has no rows
    if column.has_gaps or (column.categorical and n_levels <= _MOST_LEVELS):
        tables += list(column.indicators().T)
    return tables


def _curves(column: Column, line: Floats) -> list[Floats]:
    """Cosines and a square. Tables have shape (k + 1,)."""
    return [*column.cosines(_N_COSINES).T, np.minimum(line**2, _MOST_DEVIATIONS**2)]


def _knots_of_steps(column: Column) -> range:
    """Of many knots, every other one, without the thin tails."""
    k = column.n_knots
    return range(3, k - 1, 2) if k >= _MANY_KNOTS else range(1, k)

"""A table read as numbers and categories, and a quick adjustment for them, for the checks."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import Table, column_at, names_of, to_pandas
from mapie_csa.core.means import level_means
from mapie_csa.core.types import Floats

_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean")  # as pandas infers them
# Fewer dummies than this are adjusted for well enough as numbers.
_FEWEST_DUMMIES = 10
# A dummy of many is seldom 1. A commoner 0/1 column beside them is a variable of its own.
_MOST_ONES = 0.2
# The regression keeps to the strongest columns, so that it is quick and leaves the noise alone.
_MOST_COLUMNS = 64
_ROWS_A_COLUMN = 20


@dataclass(frozen=True)
class Covariate:
    """One column, or the dummies of one category.

    ``values`` has shape (n,): numbers, or for a category its levels' numbers from 0. A missing
    value is NaN. ``label`` names it in a message, and ``position`` is that of its first column.
    """

    label: str
    position: int
    values: Floats
    is_category: bool
    width: int = 1  # its number of columns


def read_covariates(X: Table) -> list[Covariate]:
    """The numbers and the categories of a table. Adjacent dummies become one category."""
    named = names_of(X) is not None
    columns = [
        Covariate(repr(name if named else j), j, *_values_of(column))
        for j, (name, column) in enumerate(to_pandas(X).items())
    ]
    covariates = []
    for run in _runs_of_dummies(columns):
        covariates += [_category_of(run)] if len(run) >= _FEWEST_DUMMIES else run
    return covariates


def read_column(X: Table, position: int) -> Floats:
    """The values of one column, as a ``Covariate`` holds them."""
    return _values_of(column_at(X, position))[0]


def _values_of(column: pd.Series) -> tuple[Floats, bool]:
    """The values, and whether they are levels. What is neither, such as dates, is all NaN."""
    if column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) in _NUMBERS:
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan), False
    if column.dtype.kind not in "Mm":
        with suppress(TypeError):  # lists or arrays in cells have no levels
            codes = pd.factorize(column)[0]
            return np.where(codes < 0, np.nan, codes), True
    return np.full(len(column), np.nan), False


def _runs_of_dummies(columns: list[Covariate]) -> Iterator[list[Covariate]]:
    """The columns in order, in runs of which no two are 1 in the same row. Others stand alone."""
    run: list[Covariate] = []
    taken: Any = False  # for each row, whether a column of the run is 1
    for column in columns:
        ones = column.values == 1
        is_dummy = (
            not column.is_category
            and np.all(ones | (column.values == 0))
            and ones.mean() <= _MOST_ONES
        )
        if not is_dummy or np.any(taken & ones):
            yield run
            run, taken = [], False
        if is_dummy:
            run.append(column)
            taken = taken | ones
        else:
            yield [column]
    yield run


def _category_of(dummies: list[Covariate]) -> Covariate:
    """Level 0 holds the rows in which no dummy is 1."""
    values = np.zeros(len(dummies[0].values))
    for level, dummy in enumerate(dummies, start=1):
        values[dummy.values == 1] = level
    label = f"{dummies[0].label} to {dummies[-1].label}"
    return Covariate(label, dummies[0].position, values, True, len(dummies))


def adjusted(target: Floats, covariates: Sequence[Covariate], always: Floats) -> Floats:
    """What a least-squares fit leaves of ``target``, of shape (n,).

    The regressors are a constant, the columns of ``always`` (shape (n, k)) and the numeric
    covariates that go most with the target. Each category's level means are then taken out in turn.
    """
    residual = target - target.mean()
    numbers = [_standardised(c.values) for c in covariates if not c.is_category]
    strength = [abs(column @ residual) for column in numbers]
    kept = np.argsort(strength)[::-1][: min(_MOST_COLUMNS, len(target) // _ROWS_A_COLUMN)]
    design = np.column_stack([np.ones(len(target)), always, *(numbers[j] for j in kept)])
    coefficients = np.linalg.lstsq(design.T @ design, design.T @ residual, rcond=None)[0]
    residual = residual - design @ coefficients
    for covariate in covariates:
        if covariate.is_category:
            levels = pd.factorize(covariate.values, use_na_sentinel=False)[0]
            residual = residual - level_means(residual, levels)
    return residual


def _standardised(values: Floats) -> Floats:
    """With a mean of 0 and a length of 1. A missing value is put at the mean."""
    known = ~np.isnan(values)
    if not known.any() or np.nanmin(values) == np.nanmax(values):
        return np.zeros(len(values))
    values = values / np.nanmax(np.abs(values))  # so that no square overflows
    centred = np.where(known, values - values[known].mean(), 0.0)
    return centred / np.linalg.norm(centred)

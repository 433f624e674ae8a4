"""Raw tables as float matrices, for the default models.

Nothing here depends on the outcome. Pickled estimators hold all three classes, so those keep their
module, names and fields.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.features import (
    Table,
    is_numeric,
    refuse_cells,
    refuse_too_many_cells,
    to_pandas,
)
from mapie_csa.checks.suspects.cells import MOST_LEVELS
from mapie_csa.core.types import Bools, Floats

_MISSING_LEVEL = "\0missing"  # no real text starts so; pickled encoders hold it among their levels
_TINY = 1e-300  # against 0 / 0 for a column of zeros

# Kinds of column, as pandas.api.types.infer_dtype names them. Any other is categorical.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
_DATES = ("datetime64", "datetime", "date")
_DURATIONS = ("timedelta64", "timedelta")


@dataclass(frozen=True)
class Encoder:
    """One float column for each column: numbers, days, or the codes of categories.

    Missing numbers stay NaN. Levels are coded in order of appearance, so that text and
    categories of any library agree. Rare and unseen levels share the last code.
    """

    # For each column its levels, in the order of their codes, or None if it is not categorical.
    levels: tuple[tuple[Any, ...] | None, ...]

    @classmethod
    def of(cls, X: Table) -> "Encoder":
        if is_numeric(X):
            return cls((None,) * X.shape[1])
        return cls(tuple(_levels_of(column) for _, column in to_pandas(X).items()))

    @property
    def categorical(self) -> Bools:
        """Which columns hold codes, shape (p,)."""
        return np.array([levels is not None for levels in self.levels], dtype=bool)

    def encode(self, X: Table, lenient: bool = False) -> Floats:
        """The matrix, of the shape of X: (n, p).

        An infinite value is refused. ``lenient`` reads it as missing instead, for tables that a
        user's model took.
        """
        if is_numeric(X) and all(levels is None for levels in self.levels):
            matrix = np.asarray(_densify(X), dtype=np.float64)
        else:
            matrix = np.empty(X.shape, order="F")
            for j, (_, column) in enumerate(to_pandas(X).items()):
                levels = self.levels[j]
                matrix[:, j] = _numbers(column) if levels is None else _codes(column, levels)
        if np.isinf(matrix).any():
            if not lenient:
                refuse_cells(X, "X")
            return np.where(np.isinf(matrix), np.nan, matrix)
        return matrix


@dataclass(frozen=True)
class Encoded:
    """Stands in for the encoder of a matrix that is already encoded."""

    categorical: Bools  # (p,) which columns hold codes

    def encode(self, X: Floats) -> Floats:
        return X


@dataclass(frozen=True)
class Design:
    """A standardised matrix without NaN, for models that take nothing else.

    Its columns are the numeric ones, with the mean in place of a gap; an indicator of the gaps of
    each column that had any; and an indicator of each level of each category but its first.
    """

    encoder: Encoder
    centre: Floats  # the mean of each numeric column
    spread: Floats  # the standard deviation of each, or 1 where that is 0
    indicators: tuple[tuple[int, float], ...]  # (column, code), with NaN for "is missing"

    @classmethod
    def of(cls, X: Table) -> "Design":
        encoder = Encoder.of(X)
        matrix, categorical = encoder.encode(X, lenient=True), encoder.categorical

        numbers = np.ma.masked_invalid(matrix[:, ~categorical])
        largest = np.ma.filled(np.abs(numbers).max(axis=0), 0.0) + _TINY
        scaled = numbers / largest  # so that no square overflows
        centre = largest * np.ma.filled(np.ma.mean(scaled, axis=0), 0.0)
        spread = largest * np.ma.filled(np.ma.std(scaled, axis=0), 0.0)

        with_gaps = np.flatnonzero(np.isnan(matrix).any(axis=0))
        indicators = [(int(j), np.nan) for j in with_gaps]
        for j in np.flatnonzero(categorical):
            all_but_first = np.unique(matrix[:, j])[1:]
            indicators += [(int(j), float(code)) for code in all_but_first]
        return cls(encoder, centre, np.where(spread > 0, spread, 1.0), tuple(indicators))

    def encode(self, X: Table, lenient: bool = False) -> Floats:
        """Shape (n, numeric columns + indicators). ``lenient`` is as in ``Encoder.encode``."""
        if not X.shape[1]:
            return np.zeros((X.shape[0], 1))  # scikit-learn's models need a column
        matrix = self.encoder.encode(X, lenient)
        numbers = (matrix[:, ~self.encoder.categorical] - self.centre) / self.spread
        indicators = [
            np.isnan(matrix[:, j]) if np.isnan(code) else matrix[:, j] == code
            for j, code in self.indicators
        ]
        return np.column_stack([np.nan_to_num(numbers), *indicators])


def _densify(X: Table) -> Table:
    refuse_too_many_cells(X, "X")
    return X.toarray() if sparse.issparse(X) else X


def _levels_of(column: pd.Series) -> tuple[Any, ...] | None:
    """The commonest levels that occur twice or more, in order of appearance. None for numbers."""
    if pd.api.types.infer_dtype(column) in _NUMBERS + _DATES + _DURATIONS or column.isna().all():
        return None
    try:
        codes, levels = pd.factorize(_labels(column))
    except TypeError:  # lists or arrays in cells, which only a user's own model can read
        return ()
    counts = np.bincount(codes)
    commonest = np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS])
    repeated = commonest[counts[commonest] > 1]
    return tuple(levels[repeated].tolist())


def _labels(column: pd.Series) -> Any:
    """The values as objects, with one mark for every kind of missing value."""
    return np.where(column.isna(), _MISSING_LEVEL, column.to_numpy(dtype=object))


def _codes(column: pd.Series, levels: tuple[Any, ...]) -> Floats:
    """Each value's position among the levels, or their number if it is none of them."""
    if not levels:
        return np.zeros(len(column))
    known = pd.Index(levels, dtype=object)
    codes = known.get_indexer(pd.Index(_labels(column), dtype=object))
    return np.where(codes < 0, len(levels), codes).astype(np.float64)


def _numbers(column: pd.Series) -> Floats:
    """Floats, with NaN for a gap. Durations are in days, and dates in days since 1970."""
    kind = pd.api.types.infer_dtype(column)
    if kind in _DATES:
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    if kind in _DATES + _DURATIONS:
        column = pd.to_timedelta(column) / pd.Timedelta(days=1)
    if column.dtype.kind == "O":  # stray text was refused or warned of when the rows were checked
        column = pd.to_numeric(column.astype(object).where(column.notna(), np.nan), errors="coerce")
    return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))

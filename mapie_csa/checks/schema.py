"""The columns that were fitted, to which later rows are held."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.columns import with_column_replaced
from mapie_csa.checks.features import (
    Table,
    as_table,
    as_tables,
    column_at,
    is_numeric,
    join,
    names_of,
    refuse_cells,
    strays,
    take,
    to_pandas,
)
from mapie_csa.checks.spellings import respellings
from mapie_csa.checks.study import Reading
from mapie_csa.checks.suspects.cells import (
    FEWEST_TO_JUDGE,
    known_levels,
    warn_of_empty_rows,
    warn_of_new_levels,
)
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.types import Bools


@dataclass(frozen=True)
class Schema:
    """The columns that an estimator was fitted on."""

    n_columns: int
    names: tuple[Any, ...] | None
    dtypes: tuple[Any, ...] | None  # of a pandas frame
    levels: tuple[tuple[int, frozenset[Any]], ...] = ()  # of text columns, by position
    strict: bool = False  # whether the default models read it
    gapless: tuple[int, ...] = ()  # the positions of the columns in which nothing was missing

    @classmethod
    def of(cls, X: Table, strict: bool = False) -> "Schema":
        dtypes = tuple(X.dtypes) if isinstance(X, pd.DataFrame) else None
        gapless = () if sparse.issparse(X) else np.flatnonzero(~_gaps(X).any(axis=0)).tolist()
        return cls(X.shape[1], names_of(X), dtypes, known_levels(X), strict, tuple(gapless))

    def check(self, X: Table, name: str) -> None:
        names = names_of(X)
        if names is not None and self.names is not None and names != self.names:
            raise ValueError(
                f"{name} does not have the columns that were fitted: "
                f"{_differences(self.names, names)}. Pass {name}[{list(self.names)}]."
            )
        if X.shape[1] != self.n_columns:
            raise ValueError(
                f"{name} has {X.shape[1]} column(s), but {self.n_columns} were fitted. Pass the "
                f"same columns in the same order; one row has shape (1, {self.n_columns})."
            )

    def conform(self, X: Table, name: str) -> Table:
        """Check the columns and cells, and name the columns or not as they were when fitting."""
        self.check(X, name)
        if not sparse.issparse(X):
            self._refuse_empty_columns(X, name)
            X = self._with_fitted_types(X)
        if self.strict:
            numbers = [j for j, d in enumerate(self.dtypes or ()) if d.kind in "biuf"]
            refuse_cells(X, name, numbers)
        warn_of_new_levels(X, name, self.levels)
        warn_of_empty_rows(X, name)
        if self.names is None:
            return X if names_of(X) is None else X.to_numpy()
        if isinstance(X, pd.DataFrame) or (self.dtypes is None and names_of(X) is not None):
            return X
        frame = to_pandas(X).set_axis(list(self.names), axis=1)
        for column, dtype in zip(self.names, self.dtypes or (), strict=False):
            if isinstance(dtype, pd.CategoricalDtype):
                frame[column] = _as_category(frame[column], dtype)
        return frame

    def _refuse_empty_columns(self, X: Table, name: str) -> None:
        """No model has learned what a gap means in a column that had none."""
        if X.shape[0] < FEWEST_TO_JUDGE or not _gaps(take(X, slice(1))).any():
            return
        if empty := [j for j in np.flatnonzero(_gaps(X).all(axis=0)) if j in self.gapless]:
            label = (names_of(X) or range(X.shape[1]))[empty[0]]
            raise ValueError(
                f"Column {label!r} of {name} is missing in all {X.shape[0]} rows, but was in none "
                "when fitting. A conversion or a join may have emptied it. Pass its values, or "
                "fit without that column."
            )

    def _with_fitted_types(self, X: Table) -> Table:
        """A file keeps no types, so the level 1 may come back as "1", or the reverse."""
        dtypes, levels = self.dtypes or (None,) * self.n_columns, dict(self.levels)
        may_have_text = not is_numeric(X)
        for j, dtype in enumerate(dtypes):
            if isinstance(dtype, pd.CategoricalDtype):
                if (column := _respelt(column_at(X, j), frozenset(dtype.categories))) is not None:
                    X = with_column_replaced(X, j, _as_category(column, dtype))
            elif j in levels:
                if (column := _respelt(column_at(X, j), levels[j])) is not None:
                    X = with_column_replaced(X, j, column)
            elif may_have_text and dtype is not None and dtype.kind in "iuf":
                column = column_at(X, j)
                if column.dtype.kind == "O" and not strays(column).any():
                    X = with_column_replaced(X, j, pd.to_numeric(column.astype(object)))
        return X


def _respelt(column: pd.Series, fitted: frozenset[Any]) -> pd.Series | None:
    """With its levels in the types that were fitted, or None if they are already."""
    try:
        codes, found = pd.factorize(column)
    except TypeError:  # lists or arrays in cells have no levels
        return None
    if not (matches := respellings(found, fitted)):
        return None
    levels = pd.Series([*(matches.get(level, level) for level in found), np.nan], dtype=object)
    return levels.iloc[codes]  # a gap has the code -1


def _gaps(X: Table) -> Bools:
    """Shape (n, p)."""
    return np.asarray(pd.isna(X if isinstance(X, np.ndarray) else to_pandas(X)), dtype=bool)


def _as_category(column: pd.Series, dtype: pd.CategoricalDtype) -> pd.Series:
    """With the fitted levels first, so that they keep their codes."""
    unseen = pd.Index(column.dropna().astype(object).unique())
    unseen = unseen[~unseen.isin(dtype.categories)]
    levels = dtype.categories.append(unseen) if len(unseen) else dtype.categories
    return pd.Series(pd.Categorical(column, levels, ordered=dtype.ordered), column.index)


def _differences(expected: tuple[Any, ...], found: tuple[Any, ...]) -> str:
    missing = [name for name in expected if name not in found]
    extra = [name for name in found if name not in expected]
    if not missing and not extra:
        moved = [new for old, new in zip(expected, found, strict=True) if old != new]
        return f"{moved} are in another order"
    parts = {"missing": missing, "unexpected": extra}
    return " and ".join(f"{names} are {word}" for word, names in parts.items() if names)


@dataclass(frozen=True)
class Layout:
    """How a study was laid out, so that later rows can be held to it."""

    X: Schema
    W: Schema | None
    labels: Labels
    outcome_labels: Labels | None = None  # those that an EconML estimator counts as 0 and 1
    takes_gaps: bool = False  # in the outcome

    @classmethod
    def of(cls, X: Table, W: Any, reading: Reading) -> "Layout":
        controls = None if W is None else Schema.of(as_table(W, "W"), reading.defaults)
        columns = Schema.of(X, reading.defaults)
        return cls(columns, controls, reading.labels, reading.outcome_labels, reading.takes_gaps)

    def tables(
        self, X: Any, W: Any, vectors: dict[str, Any], needs_W: str | None
    ) -> tuple[Table, Table | None]:
        """X and [X, W] for prediction. ``needs_W`` names the calls, if any, that need W."""
        if X is None and self.X.n_columns:
            raise ValueError("X is None, but the estimator was fitted with X. Pass X.")
        if W is not None and self.W is None:
            raise ValueError("W was given, but the estimator was fitted without W. Leave it out.")
        if W is None and self.W is not None and needs_W:
            raise ValueError(
                f"{needs_W} need W, because the outcome and propensity models were fitted on X "
                "and W. Pass W=."
            )
        X, W = as_tables(X, W, vectors)
        X = self.X.conform(X, "X")
        if self.W is None:
            return X, X
        return X, None if W is None else join(X, self.W.conform(W, "W"))

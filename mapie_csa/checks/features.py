"""Checks of covariate tables, and the few operations that every kind of table needs."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.vectors import (
    LARGEST_NUMBER,
    check_rows,
    describe_rows,
    library_of,
    refuse_huge,
    refuse_lazy,
    with_quiet_nan,
)
from mapie_csa.core.types import Bools, Floats, Ints

# A pandas or polars frame, a 2-D array or a CSR matrix. Models get the kind that the user gave.
Table: TypeAlias = Any

_MOST_DENSE_CELLS = 500_000_000  # 4 GB of floats


def as_table(X: Any, name: str = "X") -> Table:
    """One of the kinds of ``Table``, free of other programs' raw missing values."""
    table = _to_table(X, name)
    cells = _doubles(table)
    quiet = with_quiet_nan(cells)
    if quiet is not cells:
        table = _with_quiet_nan(table)
    if (quiet > LARGEST_NUMBER).any() or (quiet < -LARGEST_NUMBER).any():
        for j, label in enumerate(names_of(table) or range(table.shape[1])):
            if (column := column_at(table, j)).dtype.kind == "f":
                values = column.to_numpy(dtype=np.float64, na_value=np.nan)
                refuse_huge(values, f"Column {label!r} of {name}", largest=LARGEST_NUMBER)
    return table


def _doubles(X: Table) -> Floats:
    """The cells in double precision, which alone can hold such values, in any shape."""
    if isinstance(X, pd.DataFrame):
        cells = X.select_dtypes(np.float64).to_numpy(dtype=np.float64)
    elif library_of(X) == "polars":
        cells = X[[name for name, dtype in X.schema.items() if dtype.is_float()]].to_numpy()
    else:
        cells = X.data if sparse.issparse(X) else X
    return cells if cells.dtype == np.float64 else np.empty(0)


def _with_quiet_nan(X: Table) -> Table:
    if isinstance(X, np.ndarray):
        return with_quiet_nan(X)
    if library_of(X) == "polars":
        return X.fill_nan(np.nan)
    X = X.copy()
    if sparse.issparse(X):
        X.data = with_quiet_nan(X.data)
    else:
        for j in np.flatnonzero(X.dtypes == np.float64):
            X.isetitem(j, with_quiet_nan(X.iloc[:, j].to_numpy()))
    return X


def _to_table(X: Any, name: str) -> Table:
    """Data frames stay as they are, sparse data become CSR, and the rest a 2-D array."""
    if type(X) is np.ndarray and X.ndim == 2:
        return X
    refuse_lazy(X, name)
    if sparse.issparse(X):
        return X.tocsr()
    if isinstance(X, pd.Series) or (library_of(X) == "polars" and not hasattr(X, "columns")):
        X = X.to_frame()
    elif library_of(X) == "pyarrow" and hasattr(X, "column_names"):
        X = X.to_pandas()
    if isinstance(X, pd.DataFrame) and not X.columns.is_unique:
        twice = [column for column, count in Counter(X.columns).items() if count > 1]
        raise ValueError(f"{name} has several columns named {twice}; give each its own name.")
    if isinstance(X, pd.DataFrame) or library_of(X) == "polars":
        return X
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths; pass a table.") from error
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.dtype.kind in "US":
        array = np.asarray(X, dtype=object)
    if array.ndim not in (1, 2):
        found = f"shape {array.shape}" if array.ndim else type(X).__name__
        raise ValueError(f"{name} must be a data frame or an array of shape (n, p); got {found}.")
    return array[:, None] if array.ndim == 1 else array


def names_of(X: Table) -> tuple[Any, ...] | None:
    if isinstance(X, pd.DataFrame):
        return tuple(X.columns.tolist())
    return tuple(X.columns) if hasattr(X, "columns") else None


def column_names(X: Table) -> tuple[Any, ...]:
    """Its own, or else x0, x1, ..."""
    return names_of(X) or tuple(f"x{j}" for j in range(X.shape[1]))


def take(X: Table, rows: Ints | slice) -> Table:
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def take_if_given(values: Table | None, rows: Ints) -> Table | None:
    return None if values is None else take(values, rows)


def first_columns(X: Table, count: int) -> Table:
    return X.iloc[:, :count] if isinstance(X, pd.DataFrame) else X[:, :count]


def column_at(X: Table, position: int) -> pd.Series:
    """One column of any kind of table, under its name there or else ``x0``, ``x1``, ..."""
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, position]
    column = to_pandas(X[:, [position]]).iloc[:, 0]
    return column if names_of(X) else column.rename(f"x{position}")


def to_pandas(X: Table, prefix: str = "x") -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    if library_of(X) == "polars":  # column by column, since its own conversion needs pyarrow
        return pd.DataFrame({column.name: _polars_column(column) for column in X.get_columns()})
    array = X.toarray() if sparse.issparse(X) else X
    return pd.DataFrame(array, columns=[f"{prefix}{j}" for j in range(X.shape[1])]).infer_objects()


def _polars_column(column: Any) -> Any:
    values = column.to_numpy()
    return pd.Categorical(values) if str(column.dtype).startswith(("Cat", "Enum")) else values


def join(X: Table, W: Table | None) -> Table:
    """The columns of X, then those of W. A name that both have gets the suffix ``_W`` in W."""
    if W is None:
        return X
    if X.shape[1] == 0:
        return W
    if names_of(X) is None and names_of(W) is None:
        if sparse.issparse(X) or sparse.issparse(W):
            return sparse.hstack([sparse.csr_matrix(X), sparse.csr_matrix(W)], format="csr")
        return np.hstack([X, W])
    if library_of(X) == library_of(W) == "polars":
        return X.hstack(W.rename({name: f"{name}_W" for name in W.columns if name in X.columns}))
    left, right = to_pandas(X), to_pandas(W, "w")
    taken = set(left.columns)
    if any(name in taken for name in right.columns):
        names = [f"{name}_W" if name in taken else name for name in right.columns]
        right = right.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    both = pd.concat([left, right.set_axis(left.index)], axis=1)
    # scikit-learn refuses names of which only some are text.
    return both.rename(columns=str) if both.columns.inferred_type.startswith("mixed") else both


def is_numeric(X: Table) -> bool:
    """Whether every column has a plain NumPy type of numbers."""
    if isinstance(X, pd.DataFrame):
        return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in X.dtypes)
    return (isinstance(X, np.ndarray) or sparse.issparse(X)) and X.dtype.kind in "biuf"


def spaced(rows: Ints, most: int) -> Ints:
    """At most so many of the rows, evenly spaced."""
    return rows[:: -(-len(rows) // most) or 1]


def strays(column: pd.Series) -> Bools:
    """The cells that are neither numbers nor missing."""
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    return np.asarray(numbers.isna() & column.notna())


def refuse_too_many_cells(X: Table, name: str) -> None:
    if sparse.issparse(X) and X.shape[0] * X.shape[1] > _MOST_DENSE_CELLS:
        raise ValueError(
            f'The "auto" models need a dense {name}, and shape {X.shape} is over their limit of '
            f"{_MOST_DENSE_CELLS:,} cells. Pass models that take sparse data."
        )


def refuse_cells(X: Table, name: str, numbers: Iterable[int] = ()) -> None:
    """Refuse what the default models cannot read: infinity, or text among these ``numbers``."""
    if is_numeric(X):
        if not np.isinf(X.data if sparse.issparse(X) else np.asarray(X, dtype=np.float64)).any():
            return
        if sparse.issparse(X):
            cells = X.tocoo()
            first = np.isinf(cells.data).argmax()
            raise ValueError(
                f"Column {cells.col[first]} of {name} is infinite in row {cells.row[first]}. Use "
                "NaN for a missing value."
            )
    for j, (label, column) in enumerate(to_pandas(X).items()):
        label = label if names_of(X) else j
        if j in numbers and column.dtype.kind == "O" and (bad := strays(column)).any():
            raise ValueError(
                f"Column {label!r} of {name} held numbers when fitting, but has other values in "
                f"{describe_rows(bad, column.to_numpy())}. Mend those cells, or use NaN."
            )
        if pd.api.types.infer_dtype(column) in ("floating", "mixed-integer-float"):
            values = column.astype("Float64" if column.dtype == object else column.dtype)
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)
            if (bad := np.isinf(values)).any():
                raise ValueError(
                    f"Column {label!r} of {name} is infinite in {describe_rows(bad, values)}. Use "
                    "NaN for a missing value."
                )


def as_tables(X: Any, W: Any, vectors: dict[str, Any]) -> tuple[Table, Table | None]:
    X, W = (None if v is None else as_table(v, name) for name, v in (("X", X), ("W", W)))
    n = check_rows({"X": X, "W": W}, vectors)
    return np.empty((n, 0)) if X is None else X, W


def only(values: Any, kept: Bools | None) -> Any:
    return values if kept is None else take_if_given(values, np.flatnonzero(kept))

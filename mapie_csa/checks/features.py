"""Checks of covariate tables, and the few operations that every kind of table needs."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.vectors import library_of, refuse_lazy
from mapie_csa.core.types import Ints
from mapie_csa.exceptions import warn

# A pandas or polars frame, a 2-D array or a CSR matrix. Models get the kind that the user gave.
Table: TypeAlias = Any

_NUMBER_AS_TEXT = re.compile(r"\s*[-+]?[$€£]?\s?[.,]?\d[\d\s.,']*([eE][-+]?\d+)?\s?[%$€£]?\s*")
_DATE_AS_TEXT = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b")
_NAMED_LIKE_AN_ID = re.compile(r"(?i)(^|[\W_])(id|seqn|index)$|^unnamed: 0$")


def as_table(X: Any, name: str = "X") -> Table:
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


def take(X: Table, rows: Ints | slice) -> Table:
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def take_if_given(values: Table | None, rows: Ints) -> Table | None:
    return None if values is None else take(values, rows)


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
    right = right.rename(columns={name: f"{name}_W" for name in right if name in left})
    both = pd.concat([left, right.set_axis(left.index)], axis=1)
    # scikit-learn refuses names of which only some are text.
    return both.rename(columns=str) if both.columns.inferred_type.startswith("mixed") else both


@dataclass(frozen=True)
class Schema:
    """The columns that an estimator was fitted on."""

    n_columns: int
    names: tuple[Any, ...] | None
    dtypes: tuple[Any, ...] | None  # of a pandas frame

    @classmethod
    def of(cls, X: Table) -> "Schema":
        dtypes = tuple(X.dtypes) if isinstance(X, pd.DataFrame) else None
        return cls(X.shape[1], names_of(X), dtypes)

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
        """Check the columns, and name them or not as they were when fitting."""
        self.check(X, name)
        if self.names is None:
            return X if names_of(X) is None else X.to_numpy()
        if isinstance(X, pd.DataFrame) or (self.dtypes is None and names_of(X) is not None):
            return X
        frame = to_pandas(X).set_axis(list(self.names), axis=1)
        for column, dtype in zip(self.names, self.dtypes or (), strict=False):
            if isinstance(dtype, pd.CategoricalDtype):
                unseen = pd.Index(frame[column].dropna().astype(object).unique())
                unseen = unseen[~unseen.isin(dtype.categories)]
                levels = dtype.categories.append(unseen) if len(unseen) else dtype.categories
                frame[column] = pd.Categorical(frame[column], levels, ordered=dtype.ordered)
        return frame


def _differences(expected: tuple[Any, ...], found: tuple[Any, ...]) -> str:
    missing = [name for name in expected if name not in found]
    extra = [name for name in found if name not in expected]
    if not missing and not extra:
        moved = [new for old, new in zip(expected, found, strict=True) if old != new]
        return f"{moved} are in another order"
    parts = {"missing": missing, "unexpected": extra}
    return " and ".join(f"{names} are {word}" for word, names in parts.items() if names)


def warn_about_columns(X: Table, name: str) -> None:
    """Warn of numbers read as text and of identifiers: no model can adjust for either."""
    if names_of(X) is None and X.dtype.kind != "O":
        return
    for label, column in to_pandas(take(X, slice(0, 10_000))).items():
        if problem := _problem_with(str(label), column.dropna()):
            warn(f"Column {label!r} of {name} {problem}")


def _problem_with(label: str, column: pd.Series) -> str | None:
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    kind = pd.api.types.infer_dtype(column.cat.categories if declared else column)
    text = kind in ("string", "mixed", "mixed-integer")
    if not (text or (kind == "integer" and _NAMED_LIKE_AN_ID.search(label))):
        return None
    values = column.astype(str).unique()
    if text and (not declared or len(values) > 20):
        if len(values) > 20 and all(_DATE_AS_TEXT.match(value) for value in values[:20]):
            return (
                f"is text that looks like dates, such as {values[0]!r}, so it is read as "
                "categories. Convert it with pandas.to_datetime."
            )
        numbers = [value for value in values if _NUMBER_AS_TEXT.fullmatch(value)]
        if len(numbers) > max(1, 0.6 * len(values)):
            return (
                f"is text that looks like numbers, such as {numbers[0]!r}, so it is read as "
                "categories. Convert it to numbers, or drop it if it is an identifier."
            )
    if len(values) > max(20, 0.5 * len(column)):
        return (
            f"looks like an identifier: it has {len(values)} distinct values in {len(column)} "
            "rows. Drop it, or pass it as groups."
        )
    return None

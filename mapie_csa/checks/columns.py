"""Covariates by name, and copies of a table in which some are changed."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable
from scipy import sparse

from mapie_csa.checks.features import Table, column_names, join, names_of
from mapie_csa.core.types import Floats


def positions_of(name: Any, names: tuple[Any, ...]) -> list[int]:
    """The column of this name or, where names have several levels, all those under it."""
    if not is_hashable(name):
        return []
    if name in names:
        return [names.index(name)]
    start = name if isinstance(name, tuple) else (name,)
    nested = [(j, full) for j, full in enumerate(names) if isinstance(full, tuple)]
    return [j for j, full in nested if start and full[: len(start)] == start]


def check_feature_groups(feature_groups: Any, X: Table) -> dict[Any, list[int]]:
    """The columns' positions of each named group, and then of each other column alone."""
    if not X.shape[1]:
        raise ValueError("There are no covariates. Pass at least one column in X.")
    if not isinstance(feature_groups, Mapping | None):
        raise TypeError(
            'feature_groups must be a dict from a name to columns, such as {"smoking": ["ever", '
            f'"now"]}}; got {feature_groups!r:.60}.'
        )
    names = column_names(X)

    def find(column: Any) -> list[int]:
        is_position = isinstance(column, Integral) and 0 <= int(column) < len(names)
        return positions_of(column, names) or ([int(column)] if is_position else [])

    groups = {}
    for name, given in (feature_groups or {}).items():
        columns = [given] if np.isscalar(given) or find(given) else list(given)
        if (unknown := [column for column in columns if not find(column)]) or not columns:
            found = f"names {unknown}, which X does not have" if unknown else "is empty"
            raise ValueError(f"feature_groups[{name!r}] {found}. Choose from {list(names)}.")
        groups[name] = [j for column in columns for j in find(column)]
    grouped = {j for columns in groups.values() for j in columns}
    alone = {name: [j] for j, name in enumerate(names) if j not in grouped}
    if clashes := [name for name in groups if name in alone]:
        raise ValueError(f"feature_groups has the names {clashes} of other columns. Rename them.")
    return groups | alone


def with_constant_columns(X: Table, columns: list[int]) -> Table:
    """A copy of the same kind and dtypes, in which these columns tell nothing."""
    if not columns:
        return X
    if sparse.issparse(X):
        return X.multiply(~np.isin(np.arange(X.shape[1]), columns)).tocsr()
    changed = X.copy() if hasattr(X, "copy") else X.clone()
    for j in columns:
        column = X.iloc[:, j] if isinstance(X, pd.DataFrame) else X[:, j]
        present = np.full(X.shape[0], np.argmin(pd.isna(np.asarray(column))))
        if isinstance(X, pd.DataFrame):
            changed.isetitem(j, column.iloc[present].array)
        elif isinstance(X, np.ndarray):
            changed[:, j] = column[present]
        else:
            changed = changed.with_columns(column.gather(present))
    return changed


def with_columns(X: Table, columns: dict[str, Floats]) -> Table:
    """A copy of the same kind with more columns, whose names follow the style of its own."""
    names = names_of(X)
    if names is None:
        return join(X, np.column_stack(list(columns.values())))
    labels: list[Any] = list(columns)
    if isinstance(X, pd.DataFrame) and (depth := X.columns.nlevels) > 1:
        labels = [(name, *[""] * (depth - 1)) for name in columns]
    elif names and all(isinstance(name, int) for name in names):
        labels = [max(names) + 1 + j for j in range(len(columns))]
    added = type(X)(dict(zip(labels, columns.values(), strict=True)))
    return join(X, added.set_axis(X.index) if isinstance(X, pd.DataFrame) else added)


def with_column_replaced(X: Table, position: int, values: pd.Series) -> Table:
    """A copy of the same kind, which must not be sparse."""
    if isinstance(X, pd.DataFrame):
        changed = X.copy(deep=False)
        changed.isetitem(position, values.array)
        return changed
    if isinstance(X, np.ndarray):
        cells = X.astype(object)
        cells[:, position] = values.to_numpy(dtype=object)
        return cells
    column = X[:, position]
    listed = values.astype(object).where(values.notna(), None).tolist()
    return X.with_columns(type(column)(column.name, listed))

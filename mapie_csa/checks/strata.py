"""The ``by`` argument: the groups for which an average is wanted."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.columns import positions_of
from mapie_csa.checks.features import Table, as_table, column_at, column_names, names_of, to_pandas
from mapie_csa.checks.vectors import as_vector, check_rows, library_of
from mapie_csa.core.types import Bools, Ints

_MOST_NUMBERS = 20  # distinct ones, in a column that is not continuous


@dataclass(frozen=True)
class Strata:
    codes: Ints
    labels: pd.Index  # in order, with a missing label last
    from_covariates: bool = True

    @property
    def key(self) -> Hashable:
        """Equal for equal strata."""
        labels = repr((self.labels.tolist(), self.labels.names))
        return self.codes.tobytes(), labels, self.from_covariates


def find_column(name: Any, X: Table) -> list[int]:
    """The positions of the columns that go by a name. An array's are 0, 1, ... or x0, x1, ..."""
    if (names := names_of(X)) is not None:
        return positions_of(name, names)
    numbers = tuple(range(X.shape[1]))
    return positions_of(name, numbers) or positions_of(name, tuple(f"x{j}" for j in numbers))


def _is_name(value: Any, X: Table) -> bool:
    """Whether it is meant as one name. A tuple is, where the table's own names are tuples."""
    return np.isscalar(value) or (isinstance(value, tuple) and bool(find_column(value, X)))


def _named_columns(by: Any, X: Table, n: int) -> list[int] | None:
    """The positions of the columns that ``by`` names, or None where it has a label a row."""
    width = X.shape[1]
    if _is_name(by, X):
        names = [by]
    elif isinstance(by, list | tuple | pd.Index):
        names = list(by)
        if names and np.ndim(names[0]) and len(names[0]) == n and not _is_name(names[0], X):
            return None
        if len(names) == n and (n > width or not all(find_column(name, X) for name in names)):
            return None
    else:
        return None
    if unknown := [name for name in names if not find_column(name, X)]:
        known = column_names(X)
        raise ValueError(
            f"by names {unknown[:5]!r:.200}, which X does not have. Choose from "
            f"{list(known)[:30]}, or pass one label for each of the {n} rows."
        )
    if not names:
        raise ValueError("by is empty. Name a column, or leave it out.")
    return [position for name in names for position in find_column(name, X)]


def _columns(by: Any, X: Table, index: Any, kept: Bools | None) -> list[pd.Series]:
    n = X.shape[0] if kept is None else len(kept)
    if (positions := _named_columns(by, X, n)) is not None:
        return [column_at(X, position) for position in positions]
    if isinstance(by, list | tuple) and np.ndim(by[0]) and len(by[0]) == n:
        return [column for part in by for column in _columns(part, X, index, kept)]
    rows = np.empty((n, 0)) if index is None else pd.DataFrame(index=index)
    return [column if kept is None else column.iloc[kept] for column in _labels(by, rows)]


def _labels(by: Any, rows: Table) -> list[pd.Series]:
    """The columns of a ``by`` that has a label for each of these rows."""
    if isinstance(by, pd.DataFrame) or library_of(by) == "polars" or hasattr(by, "column_names"):
        table = by if isinstance(by, pd.DataFrame) else as_table(by, "by")
        indexed = isinstance(by, pd.DataFrame)
        if not table.shape[1]:
            raise ValueError("by is empty. Name a column, or leave it out.")
        check_rows(
            {"the study": rows, "by": table if indexed else np.empty((table.shape[0], 0))}, {}
        )
        return [
            column.rename(None if name == "" else name) for name, column in to_pandas(table).items()
        ]
    check_rows({"the study": rows}, {"by": by})
    if isinstance(by, pd.Series | pd.Categorical):
        return [pd.Series(by)]
    return [pd.Series(as_vector(by, "by"), name=getattr(by, "name", None) or None).infer_objects()]


def check_column(name: Any, X: Table) -> int:
    """The position of the one column that goes by this name."""
    positions = find_column(name, X)
    if len(positions) != 1:
        known = list(column_names(X))
        way_out = f"Choose from {known[:30]}" if known else "This study has no covariates"
        raise ValueError(f"column must name one column of X; got {name!r:.60}. {way_out}.")
    return positions[0]


def check_reference(reference: Any, by: Strata | None) -> int:
    """The position of the group with this label, which for several columns is a tuple."""
    if by is None:
        raise ValueError(
            "reference is the label of a group, so it needs by=. Pass both, or neither."
        )
    labels = by.labels.tolist()
    found = [k for k, label in enumerate(labels) if _is_same_label(reference, label)]
    if not found:
        raise ValueError(
            f"reference must be the label of one of the groups, {labels[:30]!r:.600}; got "
            f"{reference!r:.60}."
        )
    if len(labels) == 1:
        raise ValueError("by has only one group, so there is none to compare with reference.")
    return found[0]


def _is_same_label(given: Any, label: Any) -> bool:
    if isinstance(label, tuple):
        fits = isinstance(given, tuple | list) and len(given) == len(label)
        return fits and all(map(_is_same_label, given, label))
    if not pd.api.types.is_scalar(given):
        return False
    if pd.isna(given) or pd.isna(label):
        return bool(pd.isna(given) and pd.isna(label))
    return bool(given == label)


def check_strata(by: Any, X: Table, index: Any, kept: Bools | None = None) -> Strata:
    """Labels are for all the given rows, of which X has those that are ``kept``."""
    codes, levels, names = [], [], []
    named = _named_columns(by, X, X.shape[0] if kept is None else len(kept)) is not None
    for column in _columns(by, X, index, kept):
        numbers, values = pd.factorize(column, sort=True)
        if column.dtype.kind in "iufMm" and len(values) > _MOST_NUMBERS:
            name = "" if column.name is None else f" {column.name!r}"
            raise ValueError(
                f"by has a continuous column{name}, with {len(values)} "
                "distinct values. For the effect along it use conditional_effect. Or cut it into "
                'groups, or mark codes with .astype("category").'
            )
        labels = pd.Index(np.asarray(values, dtype=object)).infer_objects()
        if (missing := numbers < 0).any():
            numbers, labels = (
                np.where(missing, len(labels), numbers),
                labels.astype(object).insert(len(labels), np.nan),
            )
        codes.append(numbers)
        levels.append(labels)
        names.append("group" if column.name is None else column.name)
    if len(codes) == 1:
        return Strata(codes[0], levels[0].set_names([names[0]]), named)
    shape = [len(labels) for labels in levels]
    numbers, cells = pd.factorize(np.ravel_multi_index(codes, shape), sort=True)
    parts = [labels[k] for labels, k in zip(levels, np.unravel_index(cells, shape), strict=True)]
    return Strata(numbers, pd.MultiIndex.from_arrays(parts, names=names), named)

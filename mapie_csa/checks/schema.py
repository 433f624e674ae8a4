"""The columns that were fitted, to which later rows are held."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mapie_csa.checks.cells import (
    known_levels,
    refuse_cells,
    warn_of_empty_rows,
    warn_of_new_levels,
)
from mapie_csa.checks.features import Table, names_of, to_pandas


@dataclass(frozen=True)
class Schema:
    """The columns that an estimator was fitted on."""

    n_columns: int
    names: tuple[Any, ...] | None
    dtypes: tuple[Any, ...] | None  # of a pandas frame
    levels: tuple[tuple[int, frozenset[Any]], ...] = ()  # of text columns, by position
    strict: bool = False  # whether the default models read it

    @classmethod
    def of(cls, X: Table, strict: bool = False) -> "Schema":
        dtypes = tuple(X.dtypes) if isinstance(X, pd.DataFrame) else None
        return cls(X.shape[1], names_of(X), dtypes, known_levels(X), strict)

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

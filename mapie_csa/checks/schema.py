"""The columns that were fitted, to which later rows are held."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mapie_csa.checks.features import (
    Table,
    as_table,
    as_tables,
    join,
    names_of,
    refuse_cells,
    to_pandas,
)
from mapie_csa.checks.study import Reading
from mapie_csa.checks.suspects.cells import (
    known_levels,
    warn_of_empty_rows,
    warn_of_new_levels,
)
from mapie_csa.checks.treatments import Labels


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


@dataclass(frozen=True)
class Layout:
    """How a study was laid out, so that later rows can be held to it."""

    X: Schema
    W: Schema | None
    labels: Labels
    outcome_labels: Labels | None = None  # those that an EconML estimator counts as 0 and 1

    @classmethod
    def of(cls, X: Table, W: Any, reading: Reading) -> "Layout":
        controls = None if W is None else Schema.of(as_table(W, "W"), reading.defaults)
        return cls(Schema.of(X, reading.defaults), controls, reading.labels, reading.outcome_labels)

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

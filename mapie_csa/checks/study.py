"""Checks of arguments that must line up row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import (
    Schema,
    Table,
    as_table,
    join,
    take,
    take_if_given,
    warn_about_columns,
)
from mapie_csa.checks.vectors import Labels, as_vector, check_finite, check_groups, check_treatment
from mapie_csa.core.types import Floats, Ints

FEWEST_TO_FIT = 3  # rows of each arm


def check_rows(tables: dict[str, Table | None], vectors: dict[str, Any]) -> int:
    """The number of rows that all the given arguments share. Pandas indices must agree too."""
    lengths = {name: len(as_vector(v, name)) for name, v in vectors.items() if v is not None}
    lengths |= {name: X.shape[0] for name, X in tables.items() if X is not None}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"The lengths differ: {listed} rows. Pass the same rows of each.")
    indexed = [
        (name, value.index)
        for name, value in (vectors | tables).items()
        if isinstance(value, pd.Series | pd.DataFrame)
    ]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise ValueError(
                f"The pandas indices of {indexed[0][0]} and {name} differ, so their rows may not "
                "be the same people. Align them with .loc, or pass .to_numpy() if the order is "
                "already right."
            )
    return next(iter(lengths.values()), 1)


@dataclass(frozen=True)
class Study:
    """Checked rows. ``XW`` is what the outcome and propensity models see."""

    X: Table
    XW: Table
    y: Floats
    t: Ints
    groups: Ints | None = None

    def take(self, rows: Ints) -> "Study":
        X = take(self.X, rows)
        XW = X if self.XW is self.X else take(self.XW, rows)
        groups = take_if_given(self.groups, rows)
        return Study(X, XW, self.y[rows], self.t[rows], groups)

    def arm(self, arm: int) -> Ints:
        return np.flatnonzero(self.t == arm)


@dataclass(frozen=True)
class Layout:
    """How a study was laid out, so that later rows can be held to it."""

    X: Schema
    W: Schema | None
    labels: Labels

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
        X, W = _as_tables(X, W, vectors)
        X = self.X.conform(X, "X")
        if self.W is None:
            return X, X
        return X, None if W is None else join(X, self.W.conform(W, "W"))


def _as_tables(X: Any, W: Any, vectors: dict[str, Any]) -> tuple[Table, Table | None]:
    X, W = (None if v is None else as_table(v, name) for name, v in (("X", X), ("W", W)))
    n = check_rows({"X": X, "W": W}, vectors)
    return np.empty((n, 0)) if X is None else X, W


def check_study(
    Y: Any, T: Any, X: Any, W: Any, groups: Any, labels: Labels
) -> tuple[Study, Layout]:
    """The rows to learn from. As in EconML, X may be None where W is given."""
    X, W = _as_tables(X, W, {"Y": Y, "T": T, "groups": groups})
    XW = join(X, W)
    if XW.shape[1] == 0:
        raise ValueError("There are no covariates. Pass at least one column in X.")
    y = check_finite(Y, "Y")
    t = check_treatment(T, "T", labels, both_arms=True)
    study = Study(X, XW, y, t, None if groups is None else check_groups(groups))
    warn_about_columns(XW, "X" if W is None else "X and W")
    return study, Layout(Schema.of(X), None if W is None else Schema.of(W), labels)


@dataclass(frozen=True)
class ArmRows:
    """Checked rows of which only one arm has outcomes."""

    X: Table
    y: Floats
    t: Ints
    in_arm: Ints

    def own(self) -> tuple[Table, Floats]:
        if len(self.in_arm) == len(self.y):
            return self.X, self.y
        return take(self.X, self.in_arm), self.y[self.in_arm]

    def cut(self, value: Any, name: str) -> Any:
        """A fit parameter, cut to the arm if it has one value a row."""
        if name.endswith("sample_weight") and value is not None:
            check_rows({"X": self.X}, {name: value})
            return check_finite(value, name)[self.in_arm]
        by_row = isinstance(value, np.ndarray | pd.Series) and value.shape[:1] == self.y.shape
        return np.asarray(value)[self.in_arm] if by_row else value


def check_arm_rows(
    X: Any, y: Any, treatment: Any, arm: int, labels: Labels, *, both_arms: bool
) -> ArmRows:
    """``treatment=None`` says that all rows belong to ``arm``."""
    table = as_table(X)
    n = check_rows({"X": table}, {"y": y, "treatment": treatment})
    if treatment is None:
        t: Ints = np.full(n, arm)
    else:
        t = check_treatment(treatment, "treatment", labels, both_arms=both_arms)
    if not np.any(t == arm):
        raise ValueError(
            f"None of the {n} rows has treatment {labels[arm]!r}, which is arm={arm}. Pass rows of "
            "that arm."
        )
    outcomes = check_finite(y, "y", where=t == arm)
    if both_arms:
        warn_about_columns(table, "X")
    return ArmRows(table, outcomes, t, np.flatnonzero(t == arm))


def check_arm_sizes(t: Ints, part: Ints, least: int, purpose: str) -> None:
    """Refuse a study of which ``part`` has too few rows of either arm."""
    found = np.bincount(t[part], minlength=2)
    if found.min() < least:
        control, treated = np.bincount(t, minlength=2)
        raise ValueError(
            f"An arm is too small: the study has {treated} treated and {control} control rows, "
            f"which leaves {found[1]} and {found[0]} {purpose}, where each arm needs {least}. "
            "Add rows (or groups, if you gave groups) to the smaller arm, or split otherwise."
        )

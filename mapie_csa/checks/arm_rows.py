"""The rows of the MAPIE regressor, of which only one arm has outcomes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import (
    Table,
    as_tables,
    refuse_cells,
    refuse_too_many_cells,
    take,
)
from mapie_csa.checks.suspects import warn_of_suspects
from mapie_csa.checks.suspects.extremes import warn_of_odd_outcomes
from mapie_csa.checks.treatments import Labels, check_treatment
from mapie_csa.checks.vectors import (
    LARGEST_NUMBER,
    check_finite,
    check_known_outcomes,
    check_rows,
    refuse_huge,
    refuse_no_rows,
)
from mapie_csa.core.types import Floats, Ints

# Fit parameters that are about other rows or about the columns, however long they are.
_NOT_BY_ROW = re.compile(r"(^|_)(eval|val|valid|validation|features?|callbacks|init$)(_|$)")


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
        last = name.rpartition("__")[2]
        if value is None or _NOT_BY_ROW.search(last):
            return value
        if last == "sample_weight":
            check_rows({"X": self.X}, {name: value})
            weights = check_finite(value, name)
            refuse_huge(weights, name, largest=LARGEST_NUMBER)
            return weights[self.in_arm]
        if isinstance(value, list | tuple):
            return [value[i] for i in self.in_arm] if len(value) == len(self.y) else value
        by_row = getattr(value, "shape", ())[:1] == self.y.shape
        if by_row and isinstance(value, pd.Series):
            return value.to_numpy()[self.in_arm]
        return take(value, self.in_arm) if by_row else value

    @property
    def known_y(self) -> Floats:
        """The arm's outcomes, and NaN in the other rows."""
        known = np.full(len(self.y), np.nan)
        known[self.in_arm] = self.y[self.in_arm]
        return known

    def check_suspects(self, defaults: bool) -> None:
        if defaults:
            refuse_too_many_cells(self.X, "X")
            refuse_cells(self.X, "X")
        advice = "Drop the repeats, or use ConfoundingRobustITE with groups=."
        warn_of_suspects(self.X, "X", self.known_y, self.t, defaults=defaults, if_repeated=advice)


def check_arm_rows(
    X: Any, y: Any, treatment: Any, arm: int, labels: Labels, *, every_arm: bool
) -> ArmRows:
    """``treatment=None`` says that all rows belong to ``arm``."""
    table, _ = as_tables(X, None, {"y": y, "treatment": treatment})
    n = table.shape[0]
    refuse_no_rows(n)
    if treatment is None:
        t: Ints = np.full(n, arm)
    else:
        t = check_treatment(treatment, "treatment", labels, every_arm=every_arm)
    if not np.any(t == arm):
        raise ValueError(
            f"None of the {n} rows has treatment {labels[arm]!r}, which is arm={arm}. Pass rows of "
            "that arm."
        )
    outcomes = check_known_outcomes(y, "y", where=t == arm)
    rows = ArmRows(table, outcomes, t, np.flatnonzero(t == arm))
    warn_of_odd_outcomes(rows.known_y, "y")
    return rows

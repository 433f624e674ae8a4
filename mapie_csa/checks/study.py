"""Checks of arguments that must line up row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mapie_csa.checks.features import (
    Table,
    as_tables,
    join,
    refuse_cells,
    take,
    take_if_given,
)
from mapie_csa.checks.outcome_values import code_outcome
from mapie_csa.checks.schema import Layout, Schema
from mapie_csa.checks.suspects.cells import warn_about_columns, warn_of_empty_rows
from mapie_csa.checks.suspects.extremes import warn_of_codes_in_columns, warn_of_odd_outcomes
from mapie_csa.checks.suspects.leaks import warn_of_leaks
from mapie_csa.checks.suspects.repeats import warn_of_repeats
from mapie_csa.checks.treatments import Labels, check_treatment
from mapie_csa.checks.vectors import check_finite, check_groups
from mapie_csa.core.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Study:
    """Checked rows. ``XW`` is what the outcome and propensity models see."""

    X: Table
    XW: Table
    y: Floats  # NaN where the outcome is missing
    t: Ints  # each row's arm, from 0 to n_arms - 1
    groups: Ints | None = None
    weights: Floats | None = None  # positive sampling weights, or None if they are equal
    n_arms: int = 2

    @property
    def seen(self) -> Bools:
        """Which rows have an outcome."""
        return ~np.isnan(self.y)

    def take(self, rows: Ints) -> "Study":
        X = take(self.X, rows)
        XW = X if self.XW is self.X else take(self.XW, rows)
        groups, weights = take_if_given(self.groups, rows), take_if_given(self.weights, rows)
        return Study(X, XW, self.y[rows], self.t[rows], groups, weights, self.n_arms)

    def arm(self, arm: int) -> Ints:
        return np.flatnonzero(self.t == arm)


def check_covariates(X: Table, name: str, y: Floats | None, t: Ints, defaults: bool) -> None:
    """``defaults`` says that the default models will read them. ``y`` is NaN where unknown."""
    if defaults:
        refuse_cells(X, name)
    warn_about_columns(X, name, defaults)
    warn_of_empty_rows(X, name)
    warn_of_leaks(X, name, y, t)
    warn_of_codes_in_columns(X, name)


def check_study(
    Y: Any,
    T: Any,
    X: Any,
    W: Any,
    groups: Any,
    labels: Labels,
    *,
    defaults: bool,
    outcome_labels: Labels | None = None,
) -> tuple[Study, Layout]:
    """The rows to learn from. X is None in a trial without covariates, or where W has all."""
    X, W = as_tables(X, W, {"Y": Y, "T": T, "groups": groups})
    XW = join(X, W)
    y = check_finite(code_outcome(Y, outcome_labels), "Y")
    t = check_treatment(T, "T", labels, both_arms=True)
    study = Study(X, XW, y, t, None if groups is None else check_groups(groups))
    warn_of_odd_outcomes(y, "Y")
    check_covariates(XW, "X" if W is None else "X and W", y, t, defaults)
    if groups is None:
        warn_of_repeats(XW, y, t, "Pass each row's person as groups=, or drop the repeats.")
    controls = None if W is None else Schema.of(W, defaults)
    return study, Layout(Schema.of(X, defaults), controls, labels, outcome_labels)

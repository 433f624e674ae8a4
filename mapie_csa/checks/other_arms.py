"""Rows of the arms that a comparison of two leaves out."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import as_tables, take, take_if_given
from mapie_csa.checks.schema import Layout
from mapie_csa.checks.study import Study, check_study
from mapie_csa.checks.treatments import Labels
from mapie_csa.checks.vectors import as_vector, describe_rows
from mapie_csa.core.types import Bools


def has_label(values: Any, labels: tuple[Any, ...], name: str = "T") -> Bools:
    """Whether each row has one of these labels, of shape (n,). A missing value has none."""
    return pd.Series(as_vector(values, name)).isin(labels).to_numpy()


def check_comparison(
    Y: Any,
    T: Any,
    X: Any,
    W: Any,
    groups: Any,
    labels: Labels,
    other_arms: tuple[Any, ...],
    *,
    outcome_labels: Labels | None,
) -> tuple[Study, Layout]:
    """The rows of the two compared ``labels``, for an EconML estimator's models.

    Lengths, pandas indices and ``T`` are checked on all rows. The other arms' rows are then
    dropped, so their outcomes and groups may be missing.
    """
    if not other_arms:
        return check_study(
            Y, T, X, W, groups, labels, defaults=False, outcome_labels=outcome_labels
        )
    X, W = as_tables(X, W, {"Y": Y, "T": T, "groups": groups})
    Y, T = as_vector(Y, "Y"), as_vector(T, "T")
    _check_labels(T, labels, other_arms)
    rows = np.flatnonzero(has_label(T, labels))
    groups = None if groups is None else as_vector(groups, "groups")[rows]
    X, W = take(X, rows), take_if_given(W, rows)
    with _rows_counted_within(labels):
        return check_study(
            Y[rows], T[rows], X, W, groups, labels, defaults=False, outcome_labels=outcome_labels
        )


def _check_labels(T: Any, labels: Labels, other_arms: tuple[Any, ...]) -> None:
    """A misspelt label must not pass for another arm, since its rows would be dropped unseen."""
    known = (*labels, *other_arms)
    if (unknown := ~has_label(T, known)).any():
        raise ValueError(
            "T is missing, or has a label that the EconML estimator was not fitted on, in "
            f"{describe_rows(unknown, T)}. Its labels are {list(known)}. Recode or drop those rows."
        )
    for label in labels:
        if not has_label(T, (label,)).any():
            raise ValueError(
                f"None of the {len(T)} rows has T = {label!r}. With categories={labels}, pass "
                "rows of both of those arms."
            )


@contextmanager
def _rows_counted_within(labels: Labels) -> Iterator[None]:
    """An error may name a row by its number, which is no longer that of the user's table."""
    try:
        yield
    except ValueError as error:
        error.add_note(f"Rows are counted among those whose T is {labels[0]!r} or {labels[1]!r}.")
        raise


def refuse_other_arms(labels: Labels, other_arms: tuple[Any, ...], **treatments: Any) -> None:
    """Refuse a question about an arm that was left out. Each argument is one label or one a row."""
    if not other_arms:
        return
    for name, values in treatments.items():
        if values is None:
            continue
        vector = as_vector(values if np.ndim(values) else [values], name)
        if (other := has_label(vector, other_arms)).any():
            if np.ndim(values):
                found = f"has another arm in {describe_rows(other, vector)}"
                way_out = "Keep the rows of those two arms"
            else:
                found, way_out = f"is {vector.tolist()[0]!r}", "Pass one of those two"
            raise ValueError(
                f"{name} {found}, but this estimator compares {labels[1]!r} with {labels[0]!r} "
                f"and says nothing of the other arms. {way_out}, or call from_econml with other "
                "categories."
            )

"""Rows of the arms that a comparison of two leaves out."""

from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import as_tables, take, take_if_given
from mapie_csa.checks.schema import Layout
from mapie_csa.checks.study import Reading, Study, check_study
from mapie_csa.checks.treatments import Labels
from mapie_csa.checks.vectors import as_vector, describe_rows
from mapie_csa.core.types import Bools


def has_label(values: Any, labels: tuple[Any, ...], name: str = "T") -> Bools:
    """Whether each row has one of these labels, of shape (n,). A missing value has none."""
    return pd.Series(as_vector(values, name)).isin(labels).to_numpy()


def check_comparison(
    Y: Any, T: Any, X: Any, reading: Reading, other_arms: tuple[Any, ...], **by_row: Any
) -> tuple[Study, Layout]:
    """``check_study`` for the estimator, without the rows of an EconML host's ``other_arms``.

    Lengths, pandas indices and ``T`` are checked on all rows. The other arms' rows are then
    dropped, so their outcomes and groups may be missing. ``by_row`` has ``W`` and the vectors.
    """
    if not other_arms:
        study = check_study(Y, T, X, reading, **by_row)
        return study, Layout.of(study.X, by_row["W"], reading)
    W = by_row.pop("W")
    vectors = {"Y": Y, "T": T} | {name: v for name, v in by_row.items() if v is not None}
    X, W = as_tables(X, W, vectors)
    _check_labels(as_vector(T, "T"), reading.labels, other_arms)
    rows = np.flatnonzero(has_label(T, reading.labels))
    vectors = {name: as_vector(values, name)[rows] for name, values in vectors.items()}
    X, W = take(X, rows), take_if_given(W, rows)
    try:
        return check_study(X=X, W=W, reading=reading, **vectors), Layout.of(X, W, reading)
    except ValueError as error:  # which may name a row by its number
        compared = " or ".join(map(repr, reading.labels))
        error.add_note(f"Rows are counted among those whose T is {compared}.")
        raise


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

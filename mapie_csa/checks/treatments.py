"""The treatment: the arms' labels, and each row's arm."""

from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.parameters import check_arm, is_named
from mapie_csa.checks.vectors import as_vector, describe_rows, refuse_no_rows
from mapie_csa.core.types import Ints

Labels = tuple[Any, ...]  # the control's first
MOST_ARMS = 10  # more values are probably a dose
_DOSE = (
    f"Over {MOST_ARMS} arms are probably a dose, which is not supported. Make it binary, or cut "
    "it into a few ranges, for example with pandas.cut."
)


def check_categories(categories: Any, *, several: bool = False) -> Labels:
    """The labels (control, treated), or with ``several`` as many as there are arms."""
    if is_named(categories, "auto"):
        return (0, 1)
    is_column = hasattr(categories, "__array__") and np.ndim(categories) == 1
    ordered = is_column or isinstance(categories, tuple | list | range)
    labels = [c.item() if isinstance(c, np.generic) else c for c in categories] if ordered else []
    if several and len(labels) > MOST_ARMS:
        raise ValueError(f"categories has {len(labels)} labels. {_DOSE}")
    is_count = len(labels) >= 2 if several else len(labels) == 2
    if not is_count or any(map(np.ndim, labels)) or len(set(labels)) < len(labels):
        expected = "two different labels in the order (control, treated)"
        if several:
            expected += f", or up to {MOST_ARMS} with the control's first"
        raise ValueError(f'categories must be "auto" or {expected}; got {categories!r}.')
    return tuple(labels)


def named_categories(categories: Any, *, several: bool = False) -> Labels | None:
    """The labels, or None where the user left them to us."""
    return None if is_named(categories, "auto") else check_categories(categories, several=several)


def check_treatment(
    values: Any, name: str, labels: Labels, *, every_arm: bool, several: bool = False
) -> Ints:
    """Each row's arm: the position of its label. Which label is the control is never guessed.

    With ``every_arm``, each must have rows. ``several`` says that the caller takes over two.
    """
    vector = as_vector(values, name)
    if every_arm:
        refuse_no_rows(len(vector))
    missing = ~np.isfinite(vector) if vector.dtype.kind == "f" else pd.isna(vector)
    if missing.any():
        way_out = "Drop those rows."
        if any(isinstance(label, str) for label in (*labels, vector[missing.argmin()])):
            way_out = (
                'But read_csv makes NaN of an arm that is called "None" or "NA": if so, read the '
                'file with keep_default_na=False, na_values=[""]. Otherwise drop those rows.'
            )
        raise ValueError(
            f"{name} has NaN, missing or infinite values in {describe_rows(missing, vector)}. "
            f"Someone without a treatment is in no arm. {way_out}"
        )
    t = np.full(len(vector), -1, dtype=np.int8)
    comparable = vector if vector.dtype.kind in "biufO" else vector.astype(object)
    for arm, label in enumerate(labels):
        t[np.asarray(comparable == label, dtype=bool)] = arm
    empty = [label for arm, label in enumerate(labels) if every_arm and not np.any(t == arm)]
    if (t >= 0).all() and not empty:
        return t

    count = len(pd.unique(vector))
    if len(labels) == 2 and count < 2 and every_arm:
        way_out = "The treatment must be binary, with rows of both arms."
    elif len(labels) == 2 and count <= 2:
        way_out = (
            f"Expected {labels[0]!r} for the controls and {labels[1]!r} for the treated. Say "
            "which label is which with categories=(control, treated) when fitting."
        )
    elif not several:
        way_out = "The treatment must be binary: recode it, or keep the rows of two values."
    elif count > MOST_ARMS:
        way_out = _DOSE
    elif (t < 0).any():
        way_out = (
            f"categories lacks {_listed(vector[t < 0])}. Mend any misspelt label, and name every "
            "arm, the control first: categories=(control, first, second, ...). Or recode the "
            "treatment as binary."
        )
    else:
        way_out = f"No row has {empty}. Leave that out of categories."
    raise ValueError(f"{name} has {count} distinct value(s): {_listed(vector)}. {way_out}")


def _listed(values: Any) -> str:
    """The commonest labels, with their numbers of rows."""
    counts = pd.Series(values).value_counts()
    shown = zip(counts.index[:MOST_ARMS].tolist(), counts, strict=False)
    text = ", ".join(f"{label!r} ({n} rows)" for label, n in shown)
    return text + (f" and {len(counts) - MOST_ARMS} more" if len(counts) > MOST_ARMS else "")


def position_of(label: Any, labels: Labels, name: str) -> int:
    if not pd.api.types.is_scalar(label) or pd.isna(label) or label not in labels:
        raise ValueError(f"{name} must be one of the labels {list(labels)}; got {label!r:.60}.")
    return labels.index(label)


def check_contrast(T0: Any, T1: Any, labels: Labels) -> tuple[Ints, Ints]:
    """The arms of ``T0`` and of ``T1``. Each has one value, or one a row, as its argument has."""
    several = len(labels) > 2
    if T1 is None and several:
        raise ValueError(
            f"There are {len(labels)} arms, so T1 must say whose effect is wanted, as in "
            f"T1={labels[1]!r}. It is compared with T0, which by default is {labels[0]!r}."
        )

    def arms_of(value: Any, name: str, default: int) -> Ints:
        if value is None:
            return np.array(default)
        if np.ndim(value):
            return check_treatment(value, name, labels, every_arm=False, several=several)
        if several:
            return np.array(position_of(value, labels, name))
        return np.asarray(check_treatment([value], name, labels, every_arm=False)[0])

    return arms_of(T0, "T0", 0), arms_of(T1, "T1", 1)


def check_named_arm(arm: Any, labels: Labels) -> int:
    """An arm's position, from its label. Of two arms, 0 is the control and 1 the treated."""
    if len(labels) > 2:
        return position_of(arm, labels, "arm")
    is_label = pd.api.types.is_scalar(arm) and not pd.isna(arm) and arm in labels
    return labels.index(arm) if is_label and arm not in (0, 1) else check_arm(arm)

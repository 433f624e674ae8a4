"""The treatment: the arms' labels, and each row's arm."""

from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.vectors import as_vector, describe_rows, refuse_no_rows
from mapie_csa.core.types import Ints

ArmLabels = tuple[Any, ...]  # the control's first
MOST_ARMS = 10  # more values are probably a dose
_DOSE = (
    f"Over {MOST_ARMS} arms are probably a dose, which is not supported. Make it binary, or cut "
    "it into a few ranges, for example with pandas.cut."
)
Labels = tuple[Any, Any]  # (control, treated)


def check_arm_labels(categories: Any) -> ArmLabels:
    ordered = isinstance(categories, tuple | list | np.ndarray | pd.Index)
    if is_named(categories, "auto") or (ordered and len(categories) == 2):
        return check_categories(categories)
    labels = [c.item() if isinstance(c, np.generic) else c for c in categories] if ordered else []
    if len(labels) > MOST_ARMS:
        raise ValueError(f"categories has {len(labels)} labels. {_DOSE}")
    if (
        len(labels) < 2
        or not all(map(pd.api.types.is_scalar, labels))
        or len(set(labels)) < len(labels)
    ):
        raise ValueError(
            f'categories must be "auto", or from 2 to {MOST_ARMS} different labels in order, the '
            f"control's first; got {categories!r}."
        )
    return tuple(labels)


def check_arms(T: Any, labels: ArmLabels) -> Ints:
    """Each row's arm: the position of its label. Which label is the control is never guessed."""
    vector = as_vector(T, "T")
    missing = ~np.isfinite(vector) if vector.dtype.kind == "f" else pd.isna(vector)
    if missing.any():
        raise ValueError(
            f"T has NaN, missing or infinite values in {describe_rows(missing, vector)}. Someone "
            "without a treatment is in no arm: drop those rows."
        )
    counts = pd.Series(vector).value_counts()
    if len(labels) == 2 and len(counts) <= 2:
        return check_treatment(T, "T", (labels[0], labels[1]), both_arms=True)
    t = np.full(len(vector), -1, dtype=np.int8)
    comparable = vector if vector.dtype.kind in "biufO" else vector.astype(object)
    for arm, label in enumerate(labels):
        t[np.asarray(comparable == label, dtype=bool)] = arm
    found = f"T has {len(counts)} distinct value(s): {_listed(counts)}."
    if len(counts) > MOST_ARMS:
        raise ValueError(f"{found} {_DOSE}")
    if (t < 0).any():
        raise ValueError(
            f"{found} categories lacks {_listed(pd.Series(vector[t < 0]).value_counts())}. Mend "
            "any misspelt label, and name every arm, the control first: categories=(control, "
            "first, second, ...). Or recode the treatment as binary."
        )
    if empty := [label for arm, label in enumerate(labels) if not np.any(t == arm)]:
        raise ValueError(f"{found} No row has {empty}. Leave that out of categories.")
    return t


def _listed(counts: pd.Series) -> str:
    shown = zip(counts.index[:MOST_ARMS].tolist(), counts, strict=False)
    text = ", ".join(f"{label!r} ({n} rows)" for label, n in shown)
    return text + (f" and {len(counts) - MOST_ARMS} more" if len(counts) > MOST_ARMS else "")


def position_of(label: Any, labels: ArmLabels, name: str) -> int:
    if not pd.api.types.is_scalar(label) or pd.isna(label) or label not in labels:
        raise ValueError(f"{name} must be one of the labels {list(labels)}; got {label!r:.60}.")
    return labels.index(label)


def check_categories(categories: Any) -> Labels:
    """The labels (control, treated)."""
    if is_named(categories, "auto"):
        return (0, 1)
    ordered = isinstance(categories, tuple | list | np.ndarray | pd.Index)
    labels = [_plain(label) for label in categories] if ordered else []
    if len(labels) != 2 or any(np.ndim(label) for label in labels) or labels[0] == labels[1]:
        raise ValueError(
            'categories must be "auto" or two different labels in the order (control, treated); '
            f"got {categories!r}."
        )
    return (labels[0], labels[1])


def named_categories(categories: Any) -> Labels | None:
    """The labels, or None where the user left them to us."""
    return None if is_named(categories, "auto") else check_categories(categories)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def check_treatment(values: Any, name: str, labels: Labels, *, both_arms: bool) -> Ints:
    """1 for the treated and 0 for the controls. Which label is which is never guessed."""
    vector = as_vector(values, name)
    if both_arms:
        refuse_no_rows(len(vector))
    missing = ~np.isfinite(vector) if vector.dtype.kind == "f" else pd.isna(vector)
    if missing.any():
        raise ValueError(
            f"{name} has NaN, missing or infinite values in {describe_rows(missing, vector)}. "
            "Drop those rows."
        )
    comparable = vector if vector.dtype.kind in "biufO" else vector.astype(object)
    control, treated = (np.asarray(comparable == label, dtype=bool) for label in labels)
    if (control | treated).all() and not (both_arms and (control.all() or treated.all())):
        return treated.astype(np.int8)
    counts = pd.Series(vector).value_counts()
    listed = ", ".join(f"{_plain(label)!r} ({n} rows)" for label, n in counts.iloc[:6].items())
    if len(counts) > 6:
        listed += f" and {len(counts) - 6} more"
    if len(counts) > 2:
        way_out = "The treatment must be binary: recode it, or keep the rows of two values."
    elif len(counts) < 2 and both_arms:
        way_out = "The treatment must be binary, with rows of both arms."
    else:
        way_out = (
            f"Expected {labels[0]!r} for the controls and {labels[1]!r} for the treated. Say "
            "which label is which with categories=(control, treated) when fitting."
        )
    raise ValueError(f"{name} has {len(counts)} distinct value(s): {listed}. {way_out}")


def check_contrast(T0: Any, T1: Any, labels: Labels) -> int | Ints:
    """1 for treated against control, -1 for the reverse and 0 for a label against itself."""
    arms: list[Any] = [0, 1]
    for position, (name, value) in enumerate({"T0": T0, "T1": T1}.items()):
        if value is not None:
            arm = check_treatment(
                value if np.ndim(value) else [value], name, labels, both_arms=False
            )
            arms[position] = arm if np.ndim(value) else int(arm[0])
    signs: int | Ints = arms[1] - arms[0]
    return signs

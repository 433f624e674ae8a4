"""The outcome's values, held to its kind and its range."""

from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.parameters import check_flag, is_named
from mapie_csa.checks.treatments import Labels
from mapie_csa.checks.vectors import (
    MOST_LABELS,
    as_numbers,
    as_vector,
    describe_rows,
    recoding,
    refuse_huge,
)
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Bools, Floats, Limits
from mapie_csa.exceptions import DataWarning, warn

# Distinct outcomes, beyond which ties between people are too rare to matter.
_MOST_TIED_VALUES = 10_000


def check_outcome(Y: Any, kept: Bools | None, allows_gaps: bool) -> Floats:
    """NaN where it is missing, or its row is not ``kept``."""
    y, counts = as_numbers(Y, "Y"), True if kept is None else kept
    if (bad := counts & np.isinf(y)).any():
        raise ValueError(f"Y has infinite values in {describe_rows(bad, y)}. Mend those rows.")
    refuse_huge(y, "Y", counts)
    if not allows_gaps and (bad := counts & np.isnan(y)).any():
        raise ValueError(
            f"Y has NaN or missing values in {describe_rows(bad, y)}. Do not drop those rows: that "
            "biases the results unless outcomes are missing completely at random. Give "
            "analyze or ConfoundingRobustITE gamma_missing=1 if they are missing at random given "
            "the covariates and the arm, or a greater gamma_missing to allow for informative "
            "dropout."
        )
    return y if kept is None else np.where(kept, y, np.nan)


def as_typed(y: Floats, stored_as: np.dtype[Any]) -> Floats:
    """Coarse outcomes in single precision, through their digits, so that 0.3 is 0.1 over 0.2."""
    if stored_as != np.float32:
        return y
    values, positions = np.unique(y.astype(np.float32), return_inverse=True)
    if len(values) > min(_MOST_TIED_VALUES, len(y) / 2):
        return y
    return values.astype(str).astype(np.float64)[positions]


def check_binary_outcome(y: Floats, name: str) -> None:
    if (bad := (y != 0) & (y != 1)).any():
        values = [int(value) if value % 1 == 0 else value for value in np.unique(y).tolist()]
        found, way_out = f"is not in {describe_rows(bad, y)}", "Recode it."
        if len(values) == 2:
            found, way_out = f"has the values {values}", recoding(values, name)
        elif len(values) <= MOST_LABELS:
            found += f". Its values are {values}"
            way_out = f"Code the event as 1 with {name}.isin([...]).astype(int)."
        raise ValueError(
            f"With discrete_outcome=True, {name} must be 0 or 1, but {found}. {way_out} Or use "
            "discrete_outcome=False."
        )


def check_in_range(y: Floats, name: str, limits: Limits | None, where: Bools | bool = True) -> None:
    if limits is not None and (bad := where & ((y < limits[0]) | (y > limits[1]))).any():
        raise ValueError(
            f"{name} lies outside outcome_range={limits} in {describe_rows(bad, y)}. Widen the "
            "range, or mend those rows."
        )


def code_outcome(Y: Any, labels: Labels | None) -> Any:
    """1 for the second of an EconML estimator's outcome labels, and 0 for the first."""
    if labels is None or Y is None:
        return Y
    vector = as_vector(Y, "Y").astype(object)
    first, second = (pd.Series(vector).isin([label]).to_numpy() for label in labels)
    if (first | second).all():
        return pd.Series(second, Y.index) if isinstance(Y, pd.Series | pd.DataFrame) else second
    if not pd.Series(vector).isin([0, 1]).all():
        raise ValueError(
            f"The EconML estimator was fitted on the outcomes {list(labels)}, but Y has others in "
            f"{describe_rows(~(first | second), vector)}. Pass those labels."
        )
    warn(
        f"Y is 0/1, but the EconML estimator was fitted on labels, and counts {labels[1]!r} as 1 "
        f"and {labels[0]!r} as 0. Any other coding flips the sign. Pass the labels themselves.",
        DataWarning,
    )
    return Y


def warn_if_one_or_two(y: Floats) -> None:
    """Surveys often code Yes as 1 and No as 2, which turns the sign of every effect."""
    if y.min() == 1 and y.max() == 2 and not ((y > 1) & (y < 2)).any():
        warn(
            "The outcome has only the values 1 and 2, so a positive effect means more of 2. If 1 "
            "is Yes and 2 is No, every sign is the opposite of what you mean. Code the event as 1 "
            "and the other as 0: (Y == 1).astype(int), or (Y == 2).astype(int).",
            DataWarning,
            for_report="The outcome has two values, which are not coded as an event and its "
            "absence, so a positive effect means more of the greater one.",
        )


def warn_if_binary(y: Floats) -> None:
    warn_if_one_or_two(y)
    if y.min() == 0 and y.max() == 1 and not ((y > 0) & (y < 1)).any():
        warn(
            "The outcome has only the values 0 and 1. ConfoundingRobustITE(discrete_outcome=True) "
            "gives it probability models, and intervals with ends in {-1, 0, 1}.",
            DataWarning,
        )


def check_kind(y: Floats, discrete_outcome: Any, limits: Limits | None) -> OutcomeKind:
    """Hold a study's outcomes, which are NaN where missing, to those two arguments."""
    seen = ~np.isnan(y)
    y = np.where(seen, y, y[seen][0])  # so that a refusal numbers the rows as given
    if is_named(discrete_outcome, "auto"):
        discrete_outcome = bool(np.all((y == 0) | (y == 1)))
    kind = OutcomeKind(check_flag(discrete_outcome, "discrete_outcome"), limits)
    check_in_range(y, "Y", limits)
    if kind.is_binary:
        check_binary_outcome(y, "Y")
    else:
        warn_if_binary(y)
    return kind

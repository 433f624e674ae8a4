"""The outcome's values, held to its kind and its range."""

from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.treatments import Labels
from mapie_csa.checks.vectors import MOST_LABELS, as_vector, describe_rows, recoding
from mapie_csa.core.types import Bools, Floats, Limits
from mapie_csa.exceptions import DataWarning, warn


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


def check_outcome_values(y: Floats, discrete: bool, limits: Limits | None) -> None:
    """Hold a study's outcomes to ``discrete_outcome`` and ``outcome_range``."""
    check_in_range(y, "Y", limits)
    if discrete:
        check_binary_outcome(y, "Y")
    else:
        warn_if_binary(y)

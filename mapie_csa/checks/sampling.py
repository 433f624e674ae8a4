"""How the rows were gathered: their sampling weights, and the labels of their groups and sites."""

from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import only
from mapie_csa.checks.treatments import Labels, check_treatment
from mapie_csa.checks.vectors import (
    LARGEST_NUMBER,
    as_numbers,
    as_vector,
    check_groups,
    describe_rows,
    refuse_huge,
)
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.core.weights import effective_sample_size
from mapie_csa.exceptions import DataWarning, warn

# National surveys' weights leave a third to a half of their rows' worth.
_LEAST_EFFICIENCY = 0.05
_A_FEW = 0.01  # of the rows, which should not hold half of the weight


def check_weights(sample_weight: Any) -> Floats:
    """Shape (n,), scaled so that the positive ones have a mean of 1."""
    weights = as_numbers(sample_weight, "sample_weight")
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise ValueError(
            f"sample_weight is negative, missing or infinite in {describe_rows(bad, weights)}. "
            "Mend those weights, or set them to 0 to leave their rows out."
        )
    refuse_huge(weights, "sample_weight", largest=LARGEST_NUMBER)
    if not weights.any():
        raise ValueError("sample_weight is 0 in every row. Pass each row's sampling weight.")
    weights = weights / weights.max()  # so that no sum overflows
    return np.asarray(weights / weights[weights > 0].mean())


def warn_if_lopsided(weights: Floats) -> None:
    n, worth = len(weights), effective_sample_size(weights)
    few = max(int(_A_FEW * n), 3)
    share = np.partition(weights, -few)[-few:].sum() / weights.sum() if n > 10 * few else 0
    if share > 0.5 or worth < _LEAST_EFFICIENCY * n:
        warn(
            f"A few values of sample_weight carry most of the total: the {n:,} rows are worth "
            f"{worth:,.1f} equal ones, so results rest on those few. Check the weights, or cap "
            "them.",
            DataWarning,
        )


def check_sampling(sample_weight: Any) -> tuple[Bools | None, Floats | None]:
    """The rows that have a weight, or None for all; and those weights, or None if equal."""
    if sample_weight is None:
        return None, None
    weights = check_weights(sample_weight)
    kept = None if weights.all() else weights > 0
    weights = only(weights, kept)
    warn_if_lopsided(weights)
    return kept, weights if np.ptp(weights) > 0 else None


def check_arms(T: Any, labels: Labels, kept: Bools | None, *, several: bool = False) -> Ints:
    """The arm of each row that is kept. Every arm must keep some."""
    is_used = kept
    if kept is not None:
        given = pd.Series(as_vector(T, "T"), dtype=object)
        for label in labels:
            if (in_arm := given.eq(label).to_numpy()).any() and not kept[in_arm].any():
                raise ValueError(
                    f"sample_weight is 0 in all {in_arm.sum():,} rows of the arm {label!r}, which "
                    "leaves it out. Mend those weights, or drop that arm from the rows and from "
                    "categories."
                )
        # A left-out row keeps a label that others have, so that errors count it.
        is_used = kept | given.isin(given[kept].dropna()).to_numpy()
    t = check_treatment(filled(T, "T", is_used), "T", labels, every_arm=True, several=several)
    return np.asarray(only(t, kept))


def check_labels(values: Any, name: str, kept: Bools | None) -> Ints | None:
    """Numbers from 0 for the groups or the sites of the rows that are kept."""
    if values is None:
        return None
    return check_groups(only(check_groups(filled(values, name, kept), name), kept))


def filled(values: Any, name: str, kept: Bools | None) -> Any:
    """With a sound value in the rows that are left out, so that errors number the rows as given."""
    if kept is None:
        return values
    vector = as_vector(values, name)
    return vector[np.where(kept, np.arange(len(kept)), kept.argmax())]


def may_be_counts(sample_weight: Any) -> bool:
    """Whether checked weights are whole numbers, as they are if a row stands for several alike."""
    if sample_weight is None:
        return False
    weights = as_numbers(sample_weight, "sample_weight")
    return bool(weights.max() > 1 and np.all(weights % 1 == 0))

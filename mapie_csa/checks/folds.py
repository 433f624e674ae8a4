"""Checks of the ``cv`` argument, and of the rows that each fold is left with."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import get_routing_for_object

from mapie_csa.checks.features import (
    Table,
)
from mapie_csa.checks.parameters import check_count
from mapie_csa.checks.vectors import library_of
from mapie_csa.core.types import Bools, Ints

FEWEST_TO_FIT = 3  # rows of each arm


def check_cv(cv: Any) -> Any:
    """A number of folds, a splitter, or a list of splits."""
    if hasattr(cv, "get_n_splits") and not isinstance(cv, type):
        return cv
    if isinstance(cv, Iterable) and not isinstance(cv, str):
        return list(cv)
    return check_count(cv, "cv", least=2)


def splits_among(cv: Any, kept: Bools | None) -> Any:
    """A checked ``cv``. A list of splits is renumbered for the rows that are kept."""
    if kept is None or not isinstance(cv, list):
        return cv
    positions = np.where(kept, np.cumsum(kept) - 1, -1)
    try:
        parts = [[positions[np.asarray(rows)] for rows in split] for split in cv]
    except (IndexError, TypeError, ValueError):
        return cv  # which check_splits refuses
    return [[rows[rows >= 0] for rows in split] for split in parts]


def seeded_splitter(splitter: Any, seed: int) -> Any:
    if getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True):
        splitter = copy.copy(splitter)
        splitter.random_state = seed
    return splitter


def check_splits(
    cv: Any, X: Table, t: Ints, groups: Ints | None, seed: int
) -> list[tuple[Ints, Ints]]:
    """Each split's rows to fit on and rows to hold out."""
    if hasattr(cv, "get_n_splits"):
        # Whether it parts a group is checked below, so it need not warn that it ignores them.
        cv = list(seeded_splitter(cv, seed).split(X, t, None if _ignores_groups(cv) else groups))
    everyone = np.arange(len(t))
    try:
        splits = [
            (everyone[np.asarray(fitting)], everyone[np.asarray(held)]) for fitting, held in cv
        ]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            "cv must be a number of folds, a splitter, or a list of (train, test) positions among "
            f"the {len(t)} rows ({error})."
        ) from error
    times = np.bincount(np.concatenate([everyone[:0], *(h for _, h in splits)]), minlength=len(t))
    if (times != 1).any():
        raise ValueError(
            f"cv must hold out each row exactly once, but holds out {np.sum(times == 0)} rows "
            f"never and {np.sum(times > 1)} more than once. Use a splitter such as KFold or "
            "GroupKFold."
        )
    members = everyone if groups is None else groups
    for fitting, held in splits:
        if np.isin(members[held], members[fitting]).any():
            what = "a row" if groups is None else "a group"
            raise ValueError(
                f"cv parts {what}: it is both fitted on and held out in one split. Pass a number "
                "of folds, or a splitter such as GroupKFold."
            )
    return splits


def check_arm_sizes(
    t: Ints,
    part: Ints,
    least: int,
    purpose: str,
    labels: tuple[Any, ...] | None = None,
    seen: Bools | None = None,
) -> None:
    """Refuse a study of which the rows ``part`` have too few of some arm.

    ``labels`` has one label an arm. With ``seen`` (n,), only the rows that it marks count.
    """
    n_arms = len(labels) if labels else int(t.max(initial=1)) + 1
    found = np.bincount(t[part if seen is None else part[seen[part]]], minlength=n_arms)
    if found.min() >= least:
        return
    sizes, smallest = np.bincount(t, minlength=n_arms), int(found.argmin())
    name = repr(labels[smallest]) if labels else f"number {smallest} (counting from 0)"
    if seen is not None and not seen.all():
        raise ValueError(
            f"An arm is too small: of the {sizes[smallest]} rows of arm {name}, "
            f"{np.sum(seen & (t == smallest))} have an outcome, which leaves {found[smallest]} "
            f"{purpose}, where each arm needs {least}. Add rows with outcomes (or groups, if you "
            "gave groups) to that arm, or split otherwise."
        )
    if n_arms > 2:
        raise ValueError(
            f"An arm is too small: arm {name} has {sizes[smallest]} rows, which leaves "
            f"{found[smallest]} {purpose}, where each arm needs {least}. Add rows (or groups, if "
            "you gave groups) to that arm, merge it with another, or split otherwise."
        )
    control, treated = sizes
    raise ValueError(
        f"An arm is too small: the study has {treated} treated and {control} control rows, "
        f"which leaves {found[1]} and {found[0]} {purpose}, where each arm needs {least}. "
        "Add rows (or groups, if you gave groups) to the smaller arm, or split otherwise."
    )


def _ignores_groups(splitter: Any) -> bool:
    """Only scikit-learn's own splitters are sure to say that they need them."""
    asks = get_routing_for_object(splitter).consumes("split", ["groups"])
    return library_of(splitter) == "sklearn" and not asks

"""Splits that balance the arms and never part a group."""

import numpy as np

from mapie_csa.core.types import Bools, Floats, Ints


def _places(strata: Ints, groups: Ints | None, seed: int) -> tuple[Ints, Floats]:
    """Each row's rank in a shuffle sorted by stratum, and its place in (0, 1) in its stratum.

    A group moves as one, in the stratum of its rounded mean. scikit-learn has no stratified
    group shuffle, and its stratified group folds take a Python step for each group.
    """
    members = None
    if groups is not None:
        members = np.unique(groups, return_inverse=True)[1]
        strata = np.rint(np.bincount(members, strata) / np.bincount(members)).astype(np.intp)
    shuffle = np.random.default_rng(seed).permutation(len(strata))
    rank = np.empty(len(strata), dtype=np.intp)
    rank[shuffle[np.argsort(strata[shuffle], kind="stable")]] = np.arange(len(strata))
    sizes = np.bincount(strata)
    place = (rank - (np.cumsum(sizes) - sizes)[strata] + 0.5) / sizes[strata]
    return (rank, place) if members is None else (rank[members], place[members])


def assign_folds(strata: Ints, groups: Ints | None, n_folds: int, seed: int) -> Ints:
    """Each row's fold."""
    return _places(strata, groups, seed)[0] % n_folds


def hold_out(strata: Ints, groups: Ints | None, share: float, seed: int) -> Bools:
    """Marks that share of each stratum."""
    return _places(strata, groups, seed)[1] <= share


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31 - 1))


def at_most(rows: Ints, most: int, seed: int) -> Ints:
    """The rows, or a random sample of them in their order."""
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(seed).choice(rows, most, replace=False))

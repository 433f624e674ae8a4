"""Splits that balance the arms and never part a group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mapie_csa.checks.features import Table, take
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.models import Predictor


def neutral_codes(arms: Ints) -> Ints:
    """A new code for each arm, shape (arms,), from each row's arm, shape (n,).

    Over two arms are numbered in the order in which they first appear, so that nothing computed
    from the new codes depends on the order in which the user named them. Two arms keep their codes.
    """
    n_arms = int(arms.max(initial=1)) + 1
    if n_arms == 2:
        return np.arange(2)
    first_row = np.full(n_arms, len(arms))  # an arm without rows comes last
    present, first_row_of_present = np.unique(arms, return_index=True)
    first_row[present] = first_row_of_present
    return np.argsort(np.argsort(first_row, kind="stable"))


def _strata_of_groups(strata: Ints, members: Ints) -> Ints:
    """Each group's stratum, from each row's stratum and group, both coded from 0.

    Of two strata it is the group's commoner one. Of more, it is that of whose rows the group holds
    the greatest share, so that the groups that hold a rare arm are spread evenly.
    """
    n_strata = int(strata.max(initial=1)) + 1
    if n_strata == 2:
        return np.rint(np.bincount(members, strata) / np.bincount(members)).astype(np.intp)
    counts = np.zeros((members.max() + 1, n_strata))
    np.add.at(counts, (members, strata), 1)
    return np.asarray(np.argmax(counts / counts.sum(axis=0), axis=1))


def _places(strata: Ints, groups: Ints | None, seed: int) -> tuple[Ints, Floats]:
    """Each row's rank in a shuffle sorted by stratum, and its place in (0, 1) in its stratum.

    A group moves as one. scikit-learn has no stratified group shuffle, and its stratified group
    folds take a Python step for each group.
    """
    if strata.max(initial=0) > 1:
        strata = neutral_codes(strata)[strata]
    members = None
    if groups is not None:
        members = np.unique(groups, return_inverse=True)[1]
        strata = _strata_of_groups(strata, members)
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


@dataclass(frozen=True)
class Fold:
    fitting: Ints
    held: Ints


def folds_of(numbers: Ints) -> list[Fold]:
    """From each row's fold number."""
    masks = (numbers == number for number in np.unique(numbers))
    return [Fold(np.flatnonzero(~held), np.flatnonzero(held)) for held in masks]


def fit_and_hold_out(
    fit: Callable[[Ints], Sequence[Predictor]], X: Table, folds: Sequence[Fold], rows: Ints
) -> tuple[Sequence[Predictor], Floats]:
    """The models that ``fit`` learns from ``rows``, and their held-out predictions, one a row."""
    if any(not len(fold.fitting) for fold in folds):  # a single group
        models = fit(rows)
        return models, np.array([model.predict(X) for model in models])
    models = fit(rows)
    held_out = np.full((len(models), X.shape[0]), np.nan)
    for fold in folds:
        held = take(X, fold.held)
        held_out[:, fold.held] = [model.predict(held) for model in fit(fold.fitting)]
    return models, held_out

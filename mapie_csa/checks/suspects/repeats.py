"""Rows that occur twice: within a study, or in both the fitting rows and later ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from mapie_csa.checks.features import Table, is_numeric, names_of, spaced, take, to_pandas
from mapie_csa.core.means import level_means
from mapie_csa.core.types import Floats, Ints
from mapie_csa.exceptions import DataWarning, warn

Hashes = NDArray[np.uint64]
_KEPT = 512
_MOST_COLUMNS = 64
# Of the rows with equal covariates whose results would differ by chance, the share that may differ
# among copies, since a few people tie anyway; and how many such rows it takes to tell.
_MOST_THAT_DIFFER = 0.15
_FEWEST_TO_DIFFER = 50
# Resampling makes a third to a half of the rows copies. Far more ties mean coarse covariates, which
# may simply predict the results well.
_MOST_TIES = 0.75
# Distinct outcomes among which covariates are shuffled. A neighbourhood must be a small part of
# the whole, or the covariates' effect on the outcome would look like repeats.
_NEIGHBOURS = 4
_FEWEST_OUTCOMES = 200
_LEAST_EXCESS = 0.05  # the share of the rows that must repeat beyond chance


def _mix(hashes: Any, values: Any) -> Hashes:
    return np.asarray(hashes * np.uint64(1_000_003) + pd.util.hash_array(values, categorize=False))


def hash_rows(X: Table, y: Any = None) -> Hashes:
    """Equal for equal rows, whatever kind of table or type of number holds them."""
    hashes = np.zeros(X.shape[0], dtype=np.uint64)
    columns: list[Any] = []
    if sparse.issparse(X):
        columns = [X @ np.cos(np.arange(X.shape[1]))]
    elif isinstance(X, np.ndarray) and is_numeric(X):
        columns = list(X.T[:_MOST_COLUMNS])
    else:
        columns = [column for _, column in to_pandas(X).iloc[:, :_MOST_COLUMNS].items()]
    for column in columns if y is None else [*columns, y]:
        if column.dtype.kind not in "biuf":
            hashes = _mix(hashes, column.astype(str).to_numpy(dtype=object, na_value=""))
        elif isinstance(column, pd.Series):
            hashes = _mix(hashes, column.to_numpy(dtype=np.float64, na_value=np.nan))
        else:
            hashes = _mix(hashes, column.astype(np.float64))
    return hashes


@dataclass(frozen=True)
class Fingerprint:
    """The least hashes of some rows: a sample of them that later rows can be held against."""

    hashes: Hashes
    limit: int  # the greatest hash that is in the sample
    size: int  # of the sample, in rows
    chance: float  # the share of them that repeat each other

    @classmethod
    def of(cls, X: Table, y: Any = None, most: int = _KEPT) -> "Fingerprint":
        hashes, counts = np.unique(hash_rows(X, y), return_counts=True)
        limit = int(hashes[most - 1]) if len(hashes) > most else 2**64 - 1
        counts = counts[:most]
        size = int(counts.sum())
        return cls(hashes[:most].copy(), limit, size, float(counts[counts > 1].sum() / size))

    def reused(self, X: Table, y: Any = None, slack: int = 2) -> float:
        """The share of these rows that were among ours, or 0 where chance explains them."""
        hashes = hash_rows(X, y)
        hashes = hashes[hashes <= np.uint64(self.limit)]
        n, chance, found = len(hashes), self.chance, int(np.isin(hashes, self.hashes).sum())
        # Coarse rows recur by chance, about as often as ours repeat each other.
        spread = np.sqrt(n * chance * (1 - chance) * (1 + n / self.size))
        return found / n if found > slack + n * chance + 5 * spread else 0.0


def _pairs(keys: Any) -> float:
    """The number of pairs with equal keys."""
    counts = np.bincount(pd.factorize(keys)[0]).astype(np.float64)
    return float(counts @ (counts - 1) / 2)


def _extra_rows(keys: Any) -> int:
    """The rows whose key an earlier row has."""
    return len(keys) - len(pd.unique(keys))


def _repeats(first: Hashes, second: Hashes) -> int:
    """The rows that repeat both keys, if a tie in the first all but implies one in the second."""
    n, both = len(first), _mix(first, second)
    alike = _pairs(first)
    by_chance = alike * (1 - _pairs(second) / max(n * (n - 1) / 2, 1))
    implied = by_chance >= 10 and alike - _pairs(both) < 0.05 * by_chance
    return _extra_rows(both) if implied else 0


def _repeats_of_covariates(covariates: Hashes, results: Hashes) -> int:
    """The repeated rows, if equal covariates seldom have different results.

    This counts rows where ``_repeats`` counts pairs, of which a few common profiles hold most.
    """
    shuffled = np.random.default_rng(0).permutation(results)
    ties, repeats = _extra_rows(covariates), _extra_rows(_mix(covariates, results))
    differ_by_chance = ties - _extra_rows(_mix(covariates, shuffled))
    implied = differ_by_chance >= _FEWEST_TO_DIFFER and (
        ties - repeats < _MOST_THAT_DIFFER * differ_by_chance
    )
    fine = ties <= _MOST_TIES * len(results)
    return repeats if implied and fine else 0


def _repeats_of_outcomes(covariates: Hashes, y: Floats, t: Ints) -> int:
    """The repeated rows, if equal outcomes share their covariates more than close ones do.

    In a sound study the covariates are much the same at an outcome as at its neighbours, however
    coarse they are. So shuffling them among neighbours leaves as many rows that repeat.
    """
    order = np.lexsort((y, t))
    covariates, y, t = covariates[order], y[order], t[order]
    results = np.cumsum(np.append(0, (y[1:] != y[:-1]) | (t[1:] != t[:-1])))
    if results[-1] < _FEWEST_OUTCOMES:
        return 0
    # Covariates that pin the outcome down to a few neighbourhoods do change within one.
    cells = pd.factorize(_mix(covariates, t))[0]
    if np.std(results - level_means(results.astype(np.float64), cells)) < 3 * _NEIGHBOURS:
        return 0
    neighbourhoods = results // _NEIGHBOURS
    shuffled = np.argsort(neighbourhoods + np.random.default_rng(0).uniform(size=len(y)))
    repeats = _extra_rows(_mix(covariates, results))
    by_chance = _extra_rows(_mix(covariates[shuffled], results))
    least = max(_LEAST_EXCESS * len(y), 5 * np.sqrt(repeats))
    return repeats if repeats - by_chance > least else 0


def count_repeats(X: Table, y: Floats, t: Ints) -> int:
    """The rows that repeat another, or 0 where a coarse table would have as many by chance."""
    n, results = len(y), _mix(t.astype(np.uint64), y)
    fewest, codes = max(10, 0.02 * n), pd.factorize(results)[0]
    if not X.shape[1] or n - codes.max() - 1 < fewest:
        return 0
    keys = [hash_rows(X)]
    if not sparse.issparse(X):  # a join may add columns that differ between the copies
        sample = to_pandas(take(X, spaced(np.arange(n), 1000))).iloc[:, :_MOST_COLUMNS]
        finest = np.argsort([-len(np.unique(hash_rows(sample[[c]]))) for c in sample])[:2]
        keys.append(
            hash_rows(X[:, finest] if names_of(X) is None else to_pandas(X).iloc[:, finest])
        )
    # Fine covariates tie only in repeated rows, and so do outcomes that few rows share.
    uncommon = np.bincount(codes)[codes] <= max(20, 0.01 * n)
    counts = [_repeats(key, results) for key in keys]
    counts += [_repeats(results[uncommon], key[uncommon]) for key in keys]
    # A survey's covariates and outcome are both rounded, so that each also ties by chance.
    counts.append(_repeats_of_covariates(keys[0], results))
    if uncommon.any():
        counts.append(_repeats_of_outcomes(keys[0][uncommon], y[uncommon], t[uncommon]))
    return max(counts) if max(counts) >= fewest else 0


def warn_of_repeats(X: Table, y: Floats, t: Ints, way_out: str) -> None:
    """``way_out`` is the advice for a join. That for a survey is the same everywhere."""
    if repeats := count_repeats(X, y, t):
        warn(
            f"{repeats} of {len(y)} rows repeat another row, far more than chance would give, as "
            "after a join or resampling. Models are then scored on people whom they have seen. "
            f"{way_out} If a survey was resampled by its weights, pass the original rows to "
            "analyze(..., sample_weight=).",
            DataWarning,
            doubt=f"{repeats} of {len(y)} rows repeat another row",
        )

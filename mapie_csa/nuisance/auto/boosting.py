"""The last stage: boosted trees on what the others leave, if they help."""

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor

from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.row_counts import effective_rows
from mapie_csa.nuisance.splits import at_most

# Tuned by trial.
# With fewer, the trees were all but never kept, though trying them took a seventh of the time.
FEWEST_ROWS = 6000
_VALIDATION_SHARE = 0.2
_DEPENDENT_ROWS = 1.2  # a design effect from which only one row of each group is used
# The trees grow with the study: sqrt(n) / 4 leaves, and a bin for every 32 rows, within limits.
_ROOT_ROWS_PER_LEAF, _FEWEST_LEAVES, _MOST_LEAVES = 4, 6, 63
_ROWS_PER_BIN, _FEWEST_BINS = 32, 32
_LEAF_PENALTY = 5.0  # shrinks a leaf's value as would that many more rows with a residual of 0
_PATIENCE = 6  # trees without progress, after which boosting stops
_LEAST_PROGRESS = 1e-4  # as a share of the residuals' variance
# The trees are kept if the validation loss falls by the share 3 / (validation rows) + 0.001. The
# first part is a chi-squared of 3, against luck. The second spares a large study slow predictions
# for a trifle.
_GAIN_BY_CHANCE = 3
_LEAST_GAIN = 1e-3

# Limits on the work.
_MOST_ROWS = 300_000
_MOST_TREES = 400

# What scikit-learn's trees can take.
_ROWS_PER_LEAF = 20  # its default least size of a leaf
_MOST_BINS = 255
_MOST_LEVELS = 250  # each level needs a bin
_FEWEST_OBSERVED = 20  # values in a column, so that the validation split leaves some to train on

_GREATEST_CURVATURE = 0.25  # of the log loss in the log odds: p (1 - p) at p = 1/2
_TINY = 1e-12  # keeps the tolerance above 0 where the residuals are constant


def boosting_rows(n: int, groups: Ints | None, design_effect: float, seed: int) -> Ints:
    """The rows that the trees get.

    Their validation split knows no groups, and would reward them for recognising a person. So where
    a group's rows are alike, they get only the first of each.
    """
    rows: Ints = np.arange(n)
    if groups is not None and design_effect >= _DEPENDENT_ROWS:
        _, rows = np.unique(groups, return_index=True)
    return at_most(rows, _MOST_ROWS, seed)


def boosting_residuals(y: Floats, fitted: Floats, binary: bool) -> Floats:
    """What the trees learn, on the scale of ``fitted``. All shapes are (n,).

    For log odds it is Newton's step at the greatest curvature, which never overshoots.
    """
    return (y - expit(fitted)) / _GREATEST_CURVATURE if binary else y - fitted


def usable_columns(Z: Floats, categorical: Bools) -> Bools:
    """Which columns of Z (n, p) vary, are observed often enough, and have few enough levels."""
    greatest, least = np.fmax.reduce(Z), np.fmin.reduce(Z)  # these pass over NaN
    observed_enough = (~np.isnan(Z)).sum(axis=0) >= _FEWEST_OBSERVED
    few_levels = ~categorical | (greatest < _MOST_LEVELS)
    return np.asarray((greatest > least) & observed_enough & few_levels)


def independent_rows(n: int, row_counts: Floats | None) -> int:
    """The effective size of n rows, by which the trees are sized and judged. It is at most n."""
    return min(n, round(effective_rows(n, row_counts)))


def boost(
    Z: Floats, residuals: Floats, categorical: Bools, seed: int, row_counts: Floats | None = None
) -> HistGradientBoostingRegressor | None:
    """Trees of ``residuals`` (n,) on Z (n, p), or None unless they help on validation rows."""
    n = independent_rows(len(residuals), row_counts)
    n_leaves = np.clip(np.sqrt(n) / _ROOT_ROWS_PER_LEAF, _FEWEST_LEAVES, _MOST_LEAVES)
    n_bins = int(np.clip(n // _ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    if row_counts is not None:
        Z = rounded_to_quantiles(Z, categorical, n_bins)
    trees = HistGradientBoostingRegressor(
        max_iter=_MOST_TREES,
        max_leaf_nodes=int(n_leaves),
        min_samples_leaf=round(_ROWS_PER_LEAF * len(residuals) / n),
        max_bins=_MOST_BINS if categorical.any() else n_bins,
        l2_regularization=_LEAF_PENALTY,
        categorical_features=categorical if categorical.any() else None,
        early_stopping=True,
        validation_fraction=_VALIDATION_SHARE,
        n_iter_no_change=_PATIENCE,
        tol=_LEAST_PROGRESS * float(np.var(residuals)) + _TINY,
        random_state=seed,
    ).fit(Z, residuals, sample_weight=row_counts)
    losses = -trees.validation_score_  # before the first tree, and after each
    return trees if clearly_helps(losses[0], losses[-1], n) else None


def rounded_to_quantiles(Z: Floats, categorical: Bools, n_values: int) -> Floats:
    """Z (n, p) with each number moved to the nearest of ``n_values`` quantiles of its column.

    Given weights, scikit-learn may place its bins at weighted quantiles, which takes longer than
    the boosting. A column with few values is instead cut halfway between them. The rounding changes
    at those same points, so the trees can predict from numbers that were not rounded.
    """
    rounded = Z.copy(order="F")
    for column in np.flatnonzero(~categorical):
        rows = np.flatnonzero(~np.isnan(Z[:, column]))
        rows = rows[np.argsort(Z[rows, column])]
        ordered = Z[rows, column]
        if np.count_nonzero(ordered[1:] > ordered[:-1]) < n_values:
            continue
        levels = (np.arange(n_values) + 0.5) / n_values
        quantiles = np.unique(ordered[(levels * len(rows)).astype(np.intp)])
        halfway = quantiles[:-1] / 2 + quantiles[1:] / 2
        rounded[rows, column] = quantiles[np.searchsorted(halfway, ordered)]
    return rounded


def clearly_helps(loss_before: float, loss_after: float, n: int) -> bool:
    """Whether the validation loss of trees that were given n rows fell by more than luck."""
    n_validation = _VALIDATION_SHARE * n
    return bool(loss_after < loss_before * (1 - _GAIN_BY_CHANCE / n_validation - _LEAST_GAIN))

"""Each stage with whole counts against repeated rows, and weighted fits against the population."""

import numpy as np
import pytest
from scipy.special import expit

from mapie_csa.core.weights import effective_sample_size
from mapie_csa.nuisance.auto import boosting
from mapie_csa.nuisance.auto.basis_functions import bin_column
from mapie_csa.nuisance.auto.least_squares import LeastSquares, Term
from mapie_csa.nuisance.auto.model import Trees, fit_auto
from mapie_csa.nuisance.auto.ranking import association
from mapie_csa.nuisance.auto.ridge import fit_linear_ridge, fit_logistic_ridge
from mapie_csa.nuisance.auto.row_counts import row_counts_of

N = 200
RNG = np.random.default_rng(0)
COUNTS = RNG.integers(1, 5, N).astype(float)
REPEATED = np.repeat(np.arange(N), COUNTS.astype(int))
DESIGN = np.c_[np.ones(N), 2 * RNG.normal(size=(N, 6))]
Y = 0.4 * DESIGN[:, 1] - 0.2 * DESIGN[:, 4] + RNG.normal(size=N)
GROUPS = np.array([0, 1, 1, 1, 2, 2, 2])


def test_counts_add_up_to_each_arms_effective_size_on_any_scale():
    arms = np.arange(N) % 3
    counts = row_counts_of(COUNTS * np.array([1e-200, 1, 1e200])[arms], Y, False, arms)
    for arm in range(3):
        own = COUNTS[arms == arm]
        expected = own / own.sum() * effective_sample_size(own)
        np.testing.assert_allclose(counts[arms == arm], expected)


def test_oversampled_rare_events_count_as_about_one_each():
    y = np.arange(N) % 2.0
    counts = row_counts_of(np.where(y, 1.0, 100.0), y, binary=True)
    np.testing.assert_allclose(counts[y == 1], 0.5, rtol=0.02)  # 1/100 + 1/100 is 1/50


def test_the_linear_ridge_is_that_of_repeated_rows():
    root = np.sqrt(COUNTS)
    ours = fit_linear_ridge(DESIGN * root[:, None], Y * root, GROUPS, 0.25, 1.0, COUNTS.sum())
    literal = fit_linear_ridge(DESIGN[REPEATED], Y[REPEATED], GROUPS, 0.25)
    np.testing.assert_allclose(ours.coefficients, literal.coefficients, rtol=1e-8)
    # To leave a row out is to leave out all of its copies.
    of_copies = np.bincount(REPEATED, literal.hat_values(DESIGN[REPEATED]))
    np.testing.assert_allclose(ours.hat_values(DESIGN * root[:, None]), of_copies)


def test_the_logistic_ridge_is_that_of_repeated_rows():
    y = (Y > 0.5).astype(float)
    ours = fit_logistic_ridge(DESIGN, y, GROUPS, 0.25, row_counts=COUNTS)
    literal = fit_logistic_ridge(DESIGN[REPEATED], y[REPEATED], GROUPS, 0.25)
    np.testing.assert_allclose(ours, literal, rtol=1e-8)


def test_least_squares_is_that_of_repeated_rows():
    terms, copies = ([Term((), x, 3.0) for x in d.T] for d in (DESIGN, DESIGN[REPEATED]))
    ones = np.ones(len(REPEATED))
    fit = LeastSquares.of(terms, Y, COUNTS, COUNTS.sum())
    assert fit.mean_square == pytest.approx(LeastSquares.of(copies, Y[REPEATED], ones).mean_square)


@pytest.mark.parametrize("categorical", [False, True])
def test_an_association_is_that_of_repeated_rows(categorical):
    Z = np.digitize(DESIGN[:, [1]], [-1, 0, 1]).astype(float)  # every value is a knot
    centred = Y - Y[REPEATED].mean()
    ours = association(bin_column(Z, 0, categorical, COUNTS), centred, COUNTS)
    literal = association(bin_column(Z[REPEATED], 0, categorical), centred[REPEATED])
    assert ours == pytest.approx(literal)


def test_rounding_keeps_gaps_categories_and_few_values_and_moves_to_the_nearest():
    Z = np.c_[np.where(Y > 1, np.nan, Y), np.arange(N), COUNTS]
    rounded = boosting.rounded_to_quantiles(Z, np.array([False, True, False]), 8)
    np.testing.assert_array_equal(rounded[:, 1:], Z[:, 1:])
    np.testing.assert_array_equal(np.isnan(rounded[:, 0]), Y > 1)
    values = np.unique(rounded[Y <= 1, 0])
    nearest = values[np.abs(Y[Y <= 1, None] - values).argmin(axis=1)]
    assert len(values) == 8 and np.array_equal(rounded[Y <= 1, 0], nearest)


def test_trees_follow_the_weights_and_need_enough_effective_rows():
    rng = np.random.default_rng(0)
    Z, flipped = rng.normal(size=(12_000, 4)), np.arange(12_000) % 2 == 1
    residuals = np.sign(Z[:, 0]) * np.where(flipped, -1, 1)  # no pattern but under the weights
    counts = row_counts_of(np.where(flipped, 1.0, 9.0), residuals, False)
    trees = Trees.fit(Z, residuals, np.zeros(2, dtype=bool), 0, counts)
    assert np.mean((trees.predict(Z) - 0.8 * np.sign(Z[:, 0])) ** 2) < 0.1
    assert Trees.fit(Z, residuals, np.zeros(2, dtype=bool), 0, counts / 10) is None


@pytest.mark.parametrize("binary", [False, True])
def test_skewed_weights_do_not_make_patterns_of_noise(binary):
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, new = rng.normal(size=(2, 1000, 10))
        y = rng.integers(2, size=1000) * 1.0 if binary else rng.normal(size=1000)
        weights = np.exp(1.5 * rng.normal(size=1000))
        (model,), _ = fit_auto(X, y, binary=binary, weights=weights, seed=0)
        ratios.append(model.predict(new).var() / y.var() * effective_sample_size(weights))
    assert np.mean(ratios) < 5  # each coefficient that is fitted freely adds 1, and lines have 10


def test_sampling_on_the_outcome_is_undone():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12_000, 3))
    mean = X[:, 0] + np.abs(X[:, 1])
    y = mean + rng.normal(size=12_000)
    chance = 0.1 + 0.6 * expit(2 * y - 2)
    kept = rng.random(12_000) < chance

    def error(weights):
        (model,), _ = fit_auto(X[kept], y[kept], weights=weights, seed=0)
        return np.mean((model.predict(X) - mean) ** 2)

    assert error(1 / chance[kept]) < 0.02 < 0.1 < error(None)

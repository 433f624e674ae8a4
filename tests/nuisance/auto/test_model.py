import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from scipy.special import expit
from sklearn.linear_model import BayesianRidge

from benchmarks.coverage import SHAPES
from benchmarks.studies import POPULATIONS
from mapie_csa.nuisance.auto.model import fit_auto
from mapie_csa.nuisance.auto.ridge import fit_grouped_ridge
from mapie_csa.nuisance.auto.smooth import fit_smooth
from mapie_csa.nuisance.auto.tables import evaluate
from mapie_csa.nuisance.splits import assign_folds, hold_out
from tests.support import study


def test_one_group_is_scikit_learns_bayesian_ridge():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 30))
    X -= X.mean(axis=0)
    y = X @ rng.normal(0, 0.1, 30) + rng.normal(size=200)
    design, groups = np.column_stack([np.ones(200), X]), np.append(0, np.ones(30, dtype=int))
    ours = fit_grouped_ridge(design, y, groups, binary=False, sparsity=0)
    contrasts = null_space(np.ones((1, 200))).T  # the intercept costs one degree of freedom
    theirs = BayesianRidge(tol=1e-9, fit_intercept=False).fit(contrasts @ X, contrasts @ y)
    np.testing.assert_allclose(ours[1:], theirs.coef_, rtol=0.01)


@pytest.mark.parametrize("name", SHAPES)
def test_the_defaults_learn_outcomes_and_propensities_of_each_shape(name):
    data, truth = study(2000, name=name), POPULATIONS[name](2000, np.random.default_rng(1))
    outcomes, _ = fit_auto(data.X, data.Y, arms=data.T, seed=0)
    for model, mean in zip(outcomes, truth.means, strict=True):
        assert np.mean((model.predict(truth.X) - mean) ** 2) < 0.2 * np.var(mean)
    (propensity,), _ = fit_auto(data.X, data.T.astype(float), binary=True, seed=0)
    error = np.mean((propensity.predict(truth.X) - truth.propensity) ** 2)
    assert error < 0.4 * np.var(truth.propensity)


def test_the_propensity_of_a_trial_stays_nearly_flat_among_many_columns():
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(2, 300, 100)), rng.binomial(1, 0.3, 300).astype(float)
    (model,), _ = fit_auto(X[0], t, binary=True, seed=0)
    assert np.std(model.predict(X[1])) < 0.1


def test_missingness_is_learned_from():
    rng = np.random.default_rng(0)
    X = np.where(rng.uniform(size=(1000, 2)) < 0.3, np.nan, rng.normal(size=(1000, 2)))
    truth = expit(np.where(np.isnan(X[:, 0]), 2, X[:, 0]))
    (model,), _ = fit_auto(X, rng.binomial(1, truth).astype(float), binary=True, seed=0)
    assert np.mean(np.abs(model.predict(X) - truth)) < 0.05


@pytest.mark.parametrize("seed", range(5))
def test_splits_balance_the_arms_and_never_part_a_group(seed):
    rng = np.random.default_rng(seed)
    t, groups = rng.binomial(1, 0.2, 300), rng.integers(60, size=300)
    for arm in (0, 1):
        assert np.ptp(np.bincount(assign_folds(t, None, 4, seed)[t == arm])) <= 1
        assert abs(hold_out(t, None, 0.3, seed)[t == arm].sum() - 0.3 * sum(t == arm)) <= 0.5
    for sides in (assign_folds(t, groups, 4, seed), hold_out(t, groups, 0.3, seed)):
        assert len(set(zip(groups, sides, strict=True))) == len(set(groups))


def test_leverages_give_the_residuals_of_leaving_each_row_out():
    rng = np.random.default_rng(0)
    design, y, leverage = (
        np.c_[np.ones(30), rng.normal(size=(30, 4))],
        rng.normal(size=30),
        np.empty(30),
    )
    fit = fit_grouped_ridge(
        design, y, np.zeros(5, int), binary=False, sparsity=0, leverage=leverage
    )
    literal = [
        y[i] - design[i] @ np.linalg.lstsq(np.delete(design, i, 0), np.delete(y, i))[0]
        for i in range(30)
    ]
    np.testing.assert_allclose((y - design @ fit) / (1 - leverage), literal, atol=1e-4)


@pytest.mark.parametrize(
    "truth",
    [
        lambda X: 3.0 * (X[:, 0] > 0.37),
        lambda X: 2 * X[:, 0] * X[:, 1],
        lambda X: 3 * (X[:, 0] > 0) * X[:, 2],
        lambda X: np.exp(X[:, :6].sum(axis=1) / 3),
    ],
)
def test_steps_products_and_exponentials_are_found(truth):
    rng = np.random.default_rng(0)
    X, new = np.clip(rng.normal(size=(2, 1500, 10)), -2.5, 2.5)
    (model,), _ = fit_auto(X, truth(X) + rng.normal(size=1500), seed=0)
    assert np.mean((model.predict(new) - truth(new)) ** 2) < 0.08 * np.var(truth(new))


def test_a_confounder_with_250_levels_is_adjusted_for():
    rng = np.random.default_rng(0)
    site, level = rng.integers(250, size=6000), rng.normal(size=250)
    X, t = pd.DataFrame({"site": [f"s{k}" for k in site]}), rng.binomial(1, expit(level[site]))
    (control, treated), _ = fit_auto(X, 3 * level[site] + rng.normal(size=6000), arms=t, seed=0)
    assert abs(np.mean(treated.predict(X) - control.predict(X))) < 0.1
    (propensity,), _ = fit_auto(X, t.astype(float), binary=True, seed=0)
    assert np.corrcoef(propensity.predict(X), expit(level[site]))[0, 1] > 0.85


def test_rare_events_get_small_probabilities():
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(12_000, 3))
    t = rng.binomial(1, expit(-2 - 12 * X[:, 0])).astype(float)
    (model,), _ = fit_auto(X, t, binary=True, seed=0)
    assert 0 < np.median(model.predict(X[X[:, 0] > 1])) < 1e-4


def test_rows_of_one_person_count_as_one():
    rng = np.random.default_rng(0)
    X, y, people = rng.normal(size=(150, 10)), rng.normal(size=150), np.repeat(np.arange(150), 8)
    (model,), _ = fit_auto(X[people], y[people], groups=people, seed=0)
    assert np.std(model.predict(rng.normal(size=(500, 10)))) < 0.25


def test_the_quick_prediction_is_the_sum_of_the_products():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(600, 3))
    y = Z[:, 0] + 2 * (Z[:, 0] > 0) * Z[:, 1] + Z[:, 0] * Z[:, 2] + 0.1 * rng.normal(size=600)
    Z[::9, 1] = np.nan
    smooth, _ = fit_smooth(Z, y, np.zeros(3, dtype=bool), None, False, 1.0)
    assert max(map(len, smooth.products)) > 1
    for rows in (Z, Z[:1], Z[1:2]):  # with and without gaps
        literal = smooth.intercept + sum(evaluate(product, rows) for product in smooth.products)
        np.testing.assert_allclose(smooth.predict(rows), literal, atol=1e-12)

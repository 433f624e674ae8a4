import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import expit
from sklearn.linear_model import BayesianRidge

from benchmarks.coverage import SHAPES
from benchmarks.studies import POPULATIONS
from mapie_csa.nuisance.auto.blend import fit_auto
from mapie_csa.nuisance.auto.ridge import fit_grouped_ridge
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

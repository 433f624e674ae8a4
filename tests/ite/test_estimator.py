import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from quantile_forest import RandomForestQuantileRegressor
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold

from benchmarks.studies import rare_arm_propensity
from mapie_csa import UnboundedIntervalWarning, min_miscoverage
from mapie_csa.metrics import coverage, mean_width
from tests.support import STRATEGIES, Counting, fitted, quick, study

data, new = study(500), study(100, seed=1)
known = {"Y": new.Y, "T": new.T}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_overrides_refit_nothing_and_equal_the_constructors_arguments(strategy):
    ite = fitted(data, model_regression=Counting(), strategy=strategy)
    fits = Counting.fits
    overridden = ite.effect_interval(new.X, gamma=1.5, alpha=0.3)
    assert Counting.fits == fits
    built = fitted(data, strategy=strategy, gamma=1.5, confidence_level=0.7)
    np.testing.assert_array_equal(overridden, built.effect_interval(new.X))


def test_a_summary_and_gamma_values_predict_once():
    ite = fitted(data, model_regression=Counting(), method="cssa")
    before = Counting.predictions
    ite.sensitivity_summary(new.X, **known, gammas=np.linspace(1, 3, 20))
    ite.gamma_value(new.X, **known)
    assert Counting.predictions - before == 4


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_round_trips_clones_and_second_fits_agree(strategy, tmp_path):
    ite = fitted(data, strategy=strategy, method="cssa", gamma=1.2, cv=2)
    expected = ite.effect_frame(new.X)
    joblib.dump(ite, tmp_path / "ite")
    refitted = clone(ite).fit(new.Y, new.T, X=new.X[:, :2]).fit(data.Y, data.T, X=data.X)
    for copy in (pickle.loads(pickle.dumps(ite)), joblib.load(tmp_path / "ite"), refitted):
        pd.testing.assert_frame_equal(copy.effect_frame(new.X), expected, check_exact=True)


@pytest.mark.parametrize("auto", [False, True])
def test_a_seed_fixes_unseeded_models_for_any_n_jobs(auto):
    search = GridSearchCV(
        RandomForestRegressor(5), {"max_depth": [2, 3]}, cv=KFold(2, shuffle=True)
    )
    models = {
        "model_regression": "auto" if auto else search,
        "model_propensity": "auto" if auto else RandomForestClassifier(5, min_samples_leaf=40),
        "model_final": "auto" if auto else RandomForestRegressor(5),
        "conformity_score": "residual_normalized",
    }
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    fits = [fitted(data, cv=2, n_jobs=n_jobs, **models) for n_jobs in (None, 2)]
    for given in ({}, known):
        np.testing.assert_array_equal(*(ite.effect_interval(new.X, **given) for ite in fits))
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert search.estimator.random_state is None


def test_cross_fitting_scores_every_row_out_of_fold():
    ite = fitted(data, cv=5, model_regression=RandomForestRegressor(1, bootstrap=False))
    scores = np.concatenate([run.conformity_scores for run in ite.regressors_.values()])
    assert len(scores) == 500 and scores.min() > 0


def test_one_warning_counts_the_unbounded_rows():
    ite = fitted(data, gamma=4)
    with pytest.warns(UnboundedIntervalWarning) as caught:
        lower, upper = ite.effect_interval(new.X, **known)
    count = np.isinf(upper).sum()
    assert len(caught) == 1 and 0 < count < 100 and np.isinf(lower).sum() == count
    assert f"{count} of 100" in str(caught[0].message) and caught[0].filename == __file__


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_too_few_rows_are_unbounded_and_the_advised_level_is_not(strategy):
    ite = fitted(study(90), strategy=strategy, model_propensity=0.45, confidence_level=0.99)
    with pytest.warns(UnboundedIntervalWarning, match="level of 0") as caught:
        assert np.isinf(ite.effect_interval(new.X)).all()
    level = float(str(caught[0].message).split("level of ")[1].split()[0])
    assert np.isfinite(ite.effect_interval(new.X, alpha=1 - level)).all()


def test_overlap_reports_the_held_out_propensities():
    ite = fitted(data, model_propensity=rare_arm_propensity, cv=2, gamma=2)
    overlap, e = ite.overlap_, rare_arm_propensity(data.X)
    control, treated = e[data.T == 0], e[data.T == 1]
    np.testing.assert_allclose(overlap.propensity, np.append(control, treated))
    assert overlap.effective_sample_size[1] == pytest.approx(
        sum(1 / treated) ** 2 / sum(treated**-2)
    )
    expected = min_miscoverage(treated, control, gamma=2, population="control")
    np.testing.assert_allclose(overlap.min_miscoverage[overlap.treatment == 0], expected)
    assert overlap.to_frame()["rows"].sum() == 500


def test_a_flat_propensity_is_noticed():
    confounded = study(2000, name="noisy where rare")
    with pytest.warns(UserWarning, match="misses confounding"):
        fitted(confounded, model_propensity=0.5)
    with warnings.catch_warnings(action="error"):
        fitted(confounded)


def test_model_final_shapes_the_band():
    ite = fitted(data, model_final=LinearRegression())
    effect = ite.effect(new.X)
    assert LinearRegression().fit(new.X, effect).score(new.X, effect) == pytest.approx(1)
    np.testing.assert_allclose(np.mean(ite.effect_interval(new.X), axis=0), effect)
    forest = RandomForestQuantileRegressor(10, min_samples_leaf=20)
    ite = fitted(data, model_final=forest, strategy="nested_inexact")
    assert np.isfinite(ite.effect_interval(new.X)).all()


def test_default_quantile_models_narrow_heteroscedastic_intervals():
    train, test = (study(3000, seed, "noisy where rare") for seed in (0, 1))
    ite = fitted(train, model_regression="auto", conformity_score="cqr")
    lower, upper = ite.outcome_interval(test.X, arm=1)
    quiet = test.X[:, 0] > 0.7
    assert mean_width(lower[quiet], upper[quiet]) < 0.6 * mean_width(lower[~quiet], upper[~quiet])
    assert coverage(test.Y1, lower, upper) > 0.75


@pytest.mark.parametrize("strategy", ["nested", "nested_exact", "nested_inexact"])
def test_all_covariates_may_be_controls(strategy):
    ite = quick(strategy=strategy).fit(data.Y, data.T, X=None, W=data.X)
    lower, upper = ite.effect_interval()
    assert lower.shape == (1,) and lower < ite.effect() < upper


def test_calls_that_need_w_say_so():
    ite = quick().fit(data.Y, data.T, X=data.X[:, :2], W=data.X[:, 2:])
    X = new.X[:, :2]
    assert ite.effect_frame(X).shape == (100, 4)
    for call in (
        lambda: ite.effect_interval(X, **known),
        lambda: ite.outcome_interval(X, arm=1),
        lambda: ite.set_params(strategy="bonferroni").effect_interval(X),
    ):
        with pytest.raises(ValueError, match="need W"):
            call()


def test_calls_out_of_order_are_named():
    with pytest.raises(NotFittedError, match="Call fit"):
        quick().effect_interval(new.X)
    with pytest.raises(ValueError, match="from_econml"):
        quick().conformalize(data.Y, data.T, X=data.X)
    with pytest.raises(ValueError, match="Fit again"):
        fitted(data).set_params(strategy="nested_exact").effect_interval(new.X)
    with pytest.raises(ValueError, match="Fit again"):
        fitted(data).set_params(categories=(1, 0)).effect(new.X)


def test_a_known_propensity_is_of_the_treated_label():
    with pytest.warns(UserWarning, match="probability of 0"):
        fitted(data, categories=(1, 0), model_propensity=0.55)


@pytest.mark.parametrize("verbose", [0, 1])
def test_progress_is_shown_only_when_asked(verbose, capfd):
    fitted(data, verbose=verbose).gamma_value(new.X)
    out, err = capfd.readouterr()
    assert not out
    assert ("Fitting models" in err and "Gamma-values" in err) if verbose else not err


def test_balancing_functions_serve_a_later_switch_to_cssa():
    params = {"gamma": 2, "balance": lambda X: np.column_stack([X, np.ones(len(X))])}
    with pytest.warns(UserWarning, match="balance has no effect"):
        switched = fitted(data, **params).set_params(method="cssa")
    ends = switched.outcome_interval(new.X, arm=1)
    np.testing.assert_array_equal(
        ends, fitted(data, method="cssa", **params).outcome_interval(new.X, arm=1)
    )
    assert mean_width(*ends) < mean_width(
        *switched.set_params(method="csa").outcome_interval(new.X, arm=1)
    )

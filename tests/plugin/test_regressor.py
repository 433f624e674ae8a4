import pickle

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from mapie.regression import SplitConformalRegressor
from quantile_forest import RandomForestQuantileRegressor
from sklearn.base import clone
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRegressor

from benchmarks.studies import rare_arm_propensity
from mapie_csa import SensitivityConformalRegressor
from mapie_csa.metrics import coverage
from tests.support import METHODS, Untouchable, assert_fails, assert_holds, study

train, held, new = (study(800, seed) for seed in range(3))
linear = LinearRegression().fit(train.X[train.T == 1], train.Y[train.T == 1])


def regressor(estimator=None, **params):
    defaults = {"propensity": LogisticRegression(), "prefit": False, "random_state": 0}
    return SensitivityConformalRegressor(estimator, 0.8, **defaults | params)


def ready(model, train=train, held=held, **fit_params):
    if not model.prefit:
        model.fit(train.X, train.Y, fit_params, treatment=train.T)
    return model.conformalize(held.X, held.Y, treatment=held.T)


def ends(model, X=new.X, **params):
    return model.predict_interval(X, allow_infinite_bounds=True, **params)[1][:, :, 0].T


def test_changing_the_class_name_keeps_mapies_result_in_a_trial():
    ours = SensitivityConformalRegressor(linear, [0.8, 0.9], propensity=0.5)
    theirs = SplitConformalRegressor(linear, [0.8, 0.9])
    assert isinstance(ours, SplitConformalRegressor)
    results = [
        m.conformalize(held.X[:502], held.Y[:502]).predict_interval(new.X) for m in (ours, theirs)
    ]
    for first, second in zip(*results, strict=True):
        np.testing.assert_allclose(first, second)
    np.testing.assert_array_equal(ours.predict(new.X), theirs.predict(new.X))
    np.testing.assert_array_equal(ours.conformity_scores, theirs.conformity_scores)


@pytest.mark.parametrize(("arm", "population"), [(1, "control"), (0, "treated")])
def test_counterfactual_weights_point_the_right_way(arm, population):
    """The twin has the paper's printed weights, e / (1 - e) for the treated, and covers 0.43."""
    results = []
    for seed in range(12):
        parts = [study(2000, [seed, k], "noisy where rare") for k in range(3)]
        rows = arm != parts[2].T
        for propensity in (rare_arm_propensity, lambda X: 1 - rare_arm_propensity(X)):
            model = ready(
                regressor(propensity=propensity, arm=arm, population=population), *parts[:2]
            )
            results.append(coverage(parts[2][f"Y{arm}"][rows], *ends(model, parts[2].X[rows])))
    assert_holds(results[::2])
    assert np.mean(results[::2]) < 0.83
    assert np.mean(results[1::2]) < 0.55


def test_the_papers_study_is_covered_unless_confounding_is_ignored():
    results = {name: [] for name in (*METHODS, "ignored")}
    for seed in range(15):
        parts = [study(1500, [seed, k], "homoscedastic", gamma=4) for k in range(3)]
        model = ready(regressor(gamma=4), *parts[:2])
        results["ignored"].append(coverage(parts[2].Y1, *ends(model, parts[2].X, gamma=1)))
        for method in METHODS:
            model.set_params(method=method)
            results[method].append(coverage(parts[2].Y1, *ends(model, parts[2].X)))
    assert_fails(results.pop("ignored"), 0.7)
    for coverages in results.values():
        assert_holds(coverages)
    assert np.mean(results["crc"]) < np.mean(results["csa"])


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        GradientBoostingRegressor(loss="quantile", n_estimators=10),
        HistGradientBoostingRegressor(loss="quantile", max_iter=10),
        LGBMRegressor(objective="quantile", n_estimators=10, verbose=-1, n_jobs=1),
        XGBRegressor(objective="reg:quantileerror", n_estimators=10, n_jobs=1),
        make_pipeline(StandardScaler(), QuantileRegressor(alpha=0)),
        RandomForestQuantileRegressor(20, min_samples_leaf=20),
    ],
)
def test_cqr_fits_each_kind_of_quantile_model(estimator):
    model = ready(regressor(estimator, conformity_score="cqr"))
    lower, upper = ends(model)
    assert 0.7 < coverage(new.Y1, lower, upper) < 0.9
    # The quantiles are distinct, so the scores of a well-fitted band are mostly negative.
    assert np.mean(model.conformity_scores < 0) > 0.4


def test_cqr_takes_prefit_models():
    X, y = train.X[train.T == 1], train.Y[train.T == 1]
    three = [QuantileRegressor(quantile=q, alpha=0).fit(X, y) for q in (0.1, 0.9, 0.5)]
    forest = RandomForestQuantileRegressor(20, random_state=0)
    pairs = [(three, QuantileRegressor(alpha=0)), (clone(forest).fit(X, y), forest)]
    for given, unfitted in pairs:
        settings = {"conformity_score": "cqr", "propensity": 0.4}
        np.testing.assert_allclose(
            ends(ready(regressor(given, prefit=True, **settings))),
            ends(ready(regressor(unfitted, **settings))),
        )


def test_a_prefit_model_gets_a_cross_fitted_propensity():
    model = ready(regressor(linear, prefit=True, propensity="auto"))
    assert 0.72 < coverage(new.Y1, *ends(model)) < 0.88


def test_overrides_equal_the_constructors_arguments():
    np.testing.assert_array_equal(
        ends(ready(regressor()), gamma=3, population="control"),
        ends(ready(regressor(gamma=3, population="control"))),
    )


def test_the_other_arm_may_lack_outcomes_and_labels_may_be_text():
    model = regressor(categories=("placebo", "drug"))
    for step, part in ((model.fit, train), (model.conformalize, held)):
        step(
            part.X, np.where(part.T, part.Y, np.nan), treatment=np.where(part.T, "drug", "placebo")
        )
    np.testing.assert_array_equal(ends(model), ends(ready(regressor())))


def test_sample_weight_reaches_the_outcome_model_alone():
    weights, own = np.random.default_rng(0).exponential(size=800), train.T == 1
    weighted = LinearRegression().fit(train.X[own], train.Y[own], weights[own])
    pipeline = make_pipeline("passthrough", LinearRegression())
    np.testing.assert_allclose(
        ends(ready(regressor(pipeline, propensity=0.4), sample_weight=weights)),
        ends(ready(regressor(weighted, prefit=True, propensity=0.4))),
    )


def test_predict_params_apply_to_the_scores_too():
    class Shifted:
        def predict(self, X, shift=0):
            return linear.predict(X) + shift

    model = regressor(Shifted(), prefit=True, propensity=0.4)
    model.conformalize(held.X, held.Y, {"shift": 5}, treatment=held.T)
    assert coverage(new.Y1, *ends(model)) > 0.7
    np.testing.assert_allclose(model.predict(new.X), linear.predict(new.X) + 5)


@pytest.mark.parametrize("prefit", [False, True])
def test_clone_and_pickle(prefit):
    model = ready(regressor(linear, prefit=prefit, conformity_score="residual_normalized"))
    np.testing.assert_array_equal(ends(ready(clone(model))), ends(model))
    np.testing.assert_array_equal(ends(pickle.loads(pickle.dumps(model))), ends(model))
    assert ends(model, new.X[:0]).shape == (2, 0)


def test_a_second_fit_starts_afresh():
    model = ready(regressor(), new, train)
    np.testing.assert_array_equal(ends(ready(model)), ends(ready(regressor())))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: regressor().conformalize(held.X, held.Y), "call fit before"),
        (lambda: regressor().predict_interval(held.X), "call conformalize before"),
        (lambda: regressor().predict(held.X), "call conformalize before"),
        (lambda: regressor(linear, prefit=True).fit(held.X, held.Y), "must be skipped"),
        (lambda: ready(ready(regressor(linear, prefit=True))), "already called"),
        (lambda: ready(regressor(LinearRegression(), prefit=True)), "prefit=False"),
        (lambda: regressor(Untouchable()).fit(held.X, held.Y), "treatment="),
        (lambda: ready(regressor(Untouchable(), conformity_score="cqr")), "quantile"),
        (lambda: ready(regressor(Untouchable(), gamma=np.nan)), "gamma must be a finite"),
        (lambda: ready(regressor(Untouchable(), propensity=lambda X: X[:, 0] > 0.5)), "labels"),
        (lambda: ready(regressor(Untouchable()), sample_weight=[1, 2]), "lengths differ"),
        (lambda: ends(ready(regressor()).set_params(arm=0)), "Set them back"),
        (lambda: ready(regressor()).predict_interval(new.X, True), "minimize_interval_width"),
        (lambda: ready(regressor()).predict_interval(new.X, gamma=500), "800 of 800"),
        (lambda: ready(regressor()).predict_interval(new.X[:, :2]), "2 column"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_refused_conformalization_changes_nothing():
    model = regressor(linear, prefit=True, propensity=lambda X: 3 * X[:, 0])
    before = dict(vars(model))
    with pytest.raises(ValueError, match="logits"):
        ready(model)
    assert vars(model) == before


def test_a_propensity_set_before_conformalizing_is_used():
    model = regressor().fit(train.X, train.Y, treatment=train.T).set_params(propensity=0.4)
    model.conformalize(held.X, held.Y, treatment=held.T)
    np.testing.assert_array_equal(ends(model), ends(ready(regressor(propensity=0.4))))


def test_likely_slips_are_named():
    model = regressor().fit(train.X, train.Y, treatment=train.T)
    with pytest.raises(TypeError, match="as treatment="):
        model.conformalize(held.X, held.Y, held.T)
    with pytest.warns(UserWarning, match="all these rows count as arm 1"):
        model.conformalize(held.X, held.Y)
    with pytest.raises(TypeError, match="classifier"):
        ready(regressor(LogisticRegression()))
    with pytest.warns(UserWarning, match="discrete_outcome=True"):
        regressor(linear, prefit=True, propensity=0.5).conformalize(held.X, held.Y > 1)


def test_the_default_quantile_model_is_unpenalised():
    np.testing.assert_allclose(
        *(
            ends(ready(regressor(m, conformity_score="cqr")))
            for m in (None, QuantileRegressor(alpha=0))
        )
    )

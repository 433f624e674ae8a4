"""Other libraries' models, their parameters, and scikit-learn's settings."""

import pickle

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostClassifier, CatBoostRegressor
from quantile_forest import RandomForestQuantileRegressor
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor, Ridge
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from xgboost import XGBClassifier

from benchmarks.studies import rare_arm_propensity
from mapie_csa import (
    SensitivityConformalRegressor,
    ate_bounds,
    calibrate_gamma,
)
from mapie_csa.metrics import coverage
from tests.support import Untouchable, fitted, quick, study

pytestmark = pytest.mark.filterwarnings("error::mapie_csa.DataWarning")
train, held, new = (study(500, seed, "noisy where rare") for seed in range(3))
LABELS = np.array(["placebo", "drug"])


def intervals(model, table=lambda part: part.X, fit_params=None, predict_params=None, **params):
    defaults = {"prefit": False, "propensity": LogisticRegression(), "random_state": 0}
    run = SensitivityConformalRegressor(model, 0.8, **defaults | params)
    run, code = clone(run), LABELS if "categories" in params else np.arange(2)
    if not run.prefit:
        run.fit(table(train), train.Y, fit_params, treatment=code[train.T])
    run.conformalize(table(held), held.Y, predict_params, treatment=code[held.T])
    return run.predict_interval(table(new), allow_infinite_bounds=True)[1][:, :, 0].T


def covers(ends):
    return 0.7 < coverage(new.Y1, *ends) < 0.92


def with_text(part):
    return pd.DataFrame({"x": part.X[:, 0], "city": np.where(part.X[:, 1] > 0.5, "n", "s")})


def on_labels():
    frozen = FrozenEstimator(LogisticRegression().fit(new.X, LABELS[new.T]))
    return {
        "frozen step": make_pipeline(FunctionTransformer(), frozen),
        "calibrated": CalibratedClassifierCV(frozen),
        "class_weight": LogisticRegression(class_weight={"drug": 1.01, "placebo": 1}),
        "weights by code": LogisticRegression(class_weight={1: 1.01, 0: 1}),
        "refuses text": XGBClassifier(n_estimators=10, max_depth=1, n_jobs=1),
    }


@pytest.mark.parametrize("kind", on_labels())
def test_a_classifier_that_knows_the_labels(kind):
    model, T, labels = on_labels()[kind], LABELS[train.T], {"categories": tuple(LABELS)}
    overlap = quick(model_propensity=model, **labels).fit(train.Y, T, X=train.X).overlap_
    assert np.corrcoef(overlap.propensity, overlap.treatment)[0, 1] > 0.3
    assert covers(intervals(Ridge(), propensity=model, **labels))
    average = ate_bounds(
        train.Y, T, X=train.X, gamma=1, model_propensity=model, n_bootstrap=0, **labels
    )
    assert average.bounds[0] == pytest.approx(1, abs=0.5)


def test_stored_propensities_stay_with_their_rows():
    p = rare_arm_propensity(train.X)
    results = [
        ate_bounds(
            train.Y, train.T, X=train.X, gamma=2, model_propensity=m, n_bootstrap=50, random_state=0
        )
        for m in (rare_arm_propensity, lambda X: p, p, p.tolist(), pd.Series(p))
    ]
    assert all(result == results[0] for result in results)
    with pytest.raises(ValueError, match="model_propensity has 499"):
        ate_bounds(train.Y, train.T, X=train.X, gamma=2, model_propensity=p[1:])
    for call in (
        lambda: fitted(train, model_regression=Untouchable(), model_propensity=p),
        lambda: intervals(Untouchable(), propensity=pd.Series(p)),
    ):
        with pytest.raises(TypeError, match="new rows would have none.*column of X"):
            call()
    with pytest.raises(ValueError, match="column of X"):
        fitted(train, model_regression=Untouchable(), model_propensity=lambda X: p)


def test_catboost():
    small = {"iterations": 30, "depth": 2, "verbose": 0, "allow_writing_files": False}
    small |= {"thread_count": 1, "cat_features": ["city"]}
    outcome, treatment = CatBoostRegressor(**small), CatBoostClassifier(**small)
    assert covers(intervals(outcome, with_text, propensity=treatment))
    assert covers(intervals(make_pipeline("passthrough", outcome), with_text, propensity=treatment))
    pinball = CatBoostRegressor(**small, loss_function="Quantile:alpha=0.5")
    assert covers(intervals(pinball, with_text, propensity=treatment, conformity_score="cqr"))
    X = with_text(train)
    outcome.fit(X[train.T == 1], train.Y[train.T == 1])
    treatment.fit(X, train.T)
    copies = pickle.loads(pickle.dumps((outcome, treatment)))
    assert covers(intervals(copies[0], with_text, prefit=True, propensity=copies[1]))
    ite = clone(quick(model_regression=outcome, model_propensity=treatment))
    assert np.isfinite(ite.fit(train.Y, train.T, X=X).effect_interval(X)).all()


def test_stacks_and_a_forest_with_several_default_quantiles():
    stack = StackingRegressor([("a", Ridge()), ("b", LinearRegression())], cv=2)
    classifier = StackingClassifier([("a", LogisticRegression())], cv=2)
    forest = RandomForestQuantileRegressor(10, default_quantiles=[0.1, 0.9], min_samples_leaf=20)
    assert covers(intervals(stack, propensity=classifier))
    for score in ("absolute", "cqr"):
        assert covers(intervals(forest, conformity_score=score))
    ite = fitted(train, model_regression=stack, model_propensity=classifier, model_final=stack)
    assert np.isfinite(ite.effect_interval(new.X)).all()


def test_metadata_routing():
    weights = {"sample_weight": np.random.default_rng(0).exponential(size=500)}
    forest = RandomForestQuantileRegressor(10, min_samples_leaf=20)

    def both():
        return [
            intervals(make_pipeline(StandardScaler(), Ridge()), fit_params=weights),
            intervals(make_pipeline(StandardScaler(), forest), conformity_score="cqr"),
        ]

    expected = both()
    with config_context(enable_metadata_routing=True):
        np.testing.assert_array_equal(both(), expected)
        asking = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=False),
            Ridge().set_fit_request(sample_weight=True),
        )
        np.testing.assert_array_equal(intervals(asking, fit_params=weights), expected[0])


def test_text_columns_and_documents():
    numbers = make_pipeline(FunctionTransformer(lambda X: X[["x"]]), Ridge())
    score = {"conformity_score": "residual_normalized", "propensity": "auto"}
    assert covers(intervals(numbers, with_text, **score))

    def documents(part):
        return pd.Series(
            [f"grade{int(9 * a)} ward{int(9 * b)} on {c}" for a, b, c in part.X[:, :3]]
        )

    outcome, treatment = (
        make_pipeline(TfidfVectorizer(), m) for m in (Ridge(), LogisticRegression())
    )
    assert covers(intervals(outcome, documents, propensity=treatment))
    ite = quick(model_regression=outcome, model_propensity=treatment)
    assert np.isfinite(ite.fit(train.Y, train.T, X=documents(train)).effect(documents(new))).all()


def test_only_parameters_with_a_value_a_training_row_are_cut():
    seen = {}

    class Spy(Ridge):
        def fit(self, X, y, **params):
            seen.update(params)
            return super().fit(X, y)

    ones = np.ones(500)
    whole = {"eval_set": [(held.X, held.Y)], "eval_sample_weight": [ones], "X_val": held.X}
    whole |= {"sample_weight_val": ones, "verbose": False, "feature_name": list("abcde")}
    cut = {"sample_weight": [1] * 500, "init_score": [0] * 500, "offset": pd.DataFrame(train.X)}
    intervals(Spy(), fit_params=whole | cut)
    assert all(seen[name] is whole[name] for name in whole)
    assert all(len(seen[name]) == train.T.sum() for name in cut)


def test_predict_params_reach_the_three_quantile_models():
    class Scaled(QuantileRegressor):
        def predict(self, X, factor):
            return factor * super().predict(X)

    np.testing.assert_array_equal(
        intervals(Scaled(alpha=0), predict_params={"factor": 1}, conformity_score="cqr"),
        intervals(QuantileRegressor(alpha=0), conformity_score="cqr"),
    )


def first_column(frame):
    return frame[["x0"]]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("propensity", [LogisticRegression(), "econml"])
def test_scikit_learns_settings_reach_the_workers(propensity):
    model = make_pipeline(StandardScaler(), FunctionTransformer(first_column), Ridge())
    params = {"model_regression": model, "model_propensity": propensity}
    with config_context(transform_output="pandas"):
        fits = [fitted(study(150), n_jobs=n, **params) for n in (None, 2)]
        np.testing.assert_array_equal(*(ite.outcome_interval(new.X, arm=1) for ite in fits))


def test_mapies_keywords_and_levels_from_a_generator():
    levels = (level for level in (0.8, 0.9))
    run = SensitivityConformalRegressor(Ridge(), levels, prefit=False, propensity=0.5)
    run.fit(X_train=train.X, y_train=train.Y)
    run.conformalize(X_conformalize=held.X, y_conformalize=held.Y)
    assert (
        run.predict_interval(new.X)[1].shape == run.predict_interval(new.X)[1].shape == (500, 2, 2)
    )


@pytest.mark.parametrize("models", [{}, {"model_regression": "auto", "model_propensity": "auto"}])
def test_a_trial_without_covariates(models):
    rng = np.random.default_rng(0)
    T, Y = rng.integers(2, size=2000), rng.normal(size=2000)
    Y += 2 * T
    ite = quick(**models).fit(Y, T)
    np.testing.assert_allclose(np.ravel(ite.effect_interval()), [0.19, 3.81], atol=0.3)
    assert ite.effect_frame(Y=Y, T=T).shape == (2000, 4)
    difference = Y[T == 1].mean() - Y[T == 0].mean()
    assert ate_bounds(Y, T, gamma=1, n_bootstrap=5).bounds[0] == pytest.approx(difference)
    run = SensitivityConformalRegressor(prefit=False).fit(None, Y[:999], treatment=T[:999])
    run.conformalize(None, Y[999:], treatment=T[999:])
    np.testing.assert_allclose(run.predict_interval(None)[1].ravel(), [0.36, 3.64], atol=0.25)


def test_cv_as_a_splitter_or_a_list():
    splits, people = list(KFold(3).split(train.X)), np.arange(500) % 100
    fits = [fitted(train, cv=cv) for cv in (KFold(3), splits)]
    np.testing.assert_array_equal(*(ite.effect_interval(new.X) for ite in fits))
    shuffled = [fitted(train, cv=KFold(3, shuffle=True)).effect(new.X) for _ in range(2)]
    np.testing.assert_array_equal(*shuffled)
    quick(cv=GroupKFold(3)).fit(train.Y, train.T, X=train.X, groups=people)
    assert len(calibrate_gamma(train.X, train.T, cv=splits).to_frame()) == 5
    everyone = np.arange(500)
    for cv, groups, words in [
        (ShuffleSplit(), None, "exactly once"),
        (TimeSeriesSplit(), None, "exactly once"),
        (KFold(3), people, "parts a group"),
        ([(everyone, everyone)], None, "parts a row"),
        ([1, 2], None, "list of .train, test."),
    ]:
        with pytest.raises(ValueError, match=words):
            quick(model_regression=Untouchable(), cv=cv).fit(
                train.Y, train.T, X=train.X, groups=groups
            )


def test_survey_weights_and_durations_are_refused():
    weights = {"sample_weight": np.ones(500)}
    for call in (
        lambda: SensitivityConformalRegressor(prefit=False).fit(train.X, train.Y, **weights),
        lambda: ate_bounds(train.Y, train.T, X=train.X, gamma=1, **weights),
    ):
        with pytest.raises(TypeError, match="survey weights"):
            call()
    days = pd.to_timedelta(train.Y, "D")
    for Y in (days, pd.Series(days), list(days)):
        with pytest.raises(ValueError, match="unit of your choice"):
            quick().fit(Y, train.T, X=train.X)

import copy
import pickle

import numpy as np
import pytest
from mapie import regression
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    BaseRegressionScore,
    GammaConformityScore,
    ResidualNormalisedScore,
)
from mapie.regression import SplitConformalRegressor
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor

from mapie_csa import OverlapWarning, SensitivityWeightedConformity, conformal_cutoff
from tests.support import METHODS

rng = np.random.default_rng(0)
X = rng.uniform(size=(900, 2))
y = 10 + 3 * X[:, 0] + (0.2 + X[:, 1]) * rng.exponential(size=900)
model = LinearRegression().fit(X[:300], y[:300])
HELD, NEW = slice(300, 802), slice(802, None)


def propensity(X):
    return 0.2 + 0.6 * np.asarray(X)[:, 0]


def run(score, level=0.8, estimator=model, rows=HELD):
    regressor = SplitConformalRegressor(estimator, level, score)
    return regressor.conformalize(X[rows], y[rows])


def intervals(score, level=0.8, **params):
    return run(score, level, **params).predict_interval(X[NEW])[1]


class LogScore(BaseRegressionScore):
    def __init__(self, sign=1):
        super().__init__(sym=True, consistency_check=False)
        self.sign = sign

    def get_signed_conformity_scores(self, y, y_pred, **kwargs):
        return self.sign * np.log(y / y_pred)

    def get_estimation_distribution(self, y_pred, conformity_scores, **kwargs):
        return y_pred * np.exp(self.sign * conformity_scores)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "inner",
    [
        AbsoluteConformityScore(),
        AbsoluteConformityScore(sym=False),
        GammaConformityScore(),
        ResidualNormalisedScore(random_state=0),
        LogScore(),
    ],
)
def test_equal_weights_at_gamma_one_give_mapies_own_intervals(inner, method):
    ours = SensitivityWeightedConformity(0.3, score=inner, method=method)
    levels = [0.7, 0.8, 0.9]
    np.testing.assert_allclose(intervals(ours, levels), intervals(copy.copy(inner), levels))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("arm", [0, 1])
@pytest.mark.parametrize("population", ["all", "treated", "control"])
def test_half_width_is_the_cutoff(method, arm, population):
    settings = {"method": method, "gamma": 2, "arm": arm, "population": population}
    ends = intervals(SensitivityWeightedConformity(propensity, **settings))[:, :, 0]
    scores = np.abs(y[HELD] - model.predict(X[HELD]))
    expected = conformal_cutoff(
        scores, propensity(X[HELD]), propensity(X[NEW]), confidence_level=0.8, **settings
    )
    np.testing.assert_allclose(np.diff(ends)[:, 0] / 2, expected)


@pytest.mark.parametrize("crossed", [False, True])
def test_cqr_is_the_literal_score_even_where_quantiles_cross(crossed):
    pair = [QuantileRegressor(quantile=q, alpha=0).fit(X[:300], y[:300]) for q in (0.1, 0.9)]
    low, high = (m.predict(X) for m in pair)
    scores = np.maximum(low - y, y - high)[HELD]
    cutoff = conformal_cutoff(
        scores, propensity(X[HELD]), propensity(X[NEW]), gamma=2, confidence_level=0.8
    )
    score = SensitivityWeightedConformity(
        propensity, gamma=2, quantile_estimators=pair[::-1] if crossed else pair
    )
    np.testing.assert_allclose(intervals(score)[:, :, 0].T, [low[NEW] - cutoff, high[NEW] + cutoff])


def test_an_emptied_interval_is_its_midpoint():
    class Band:
        def __init__(self, sign):
            self.sign = sign

        def predict(self, rows):
            return 12 + self.sign * np.where(np.isin(rows[:, 0], X[NEW, 0]), 0.1, 100)

    score = SensitivityWeightedConformity(0.5, quantile_estimators=(Band(-1), Band(1)))
    np.testing.assert_allclose(intervals(score), 12)


def test_one_side_spends_all_the_miscoverage_on_its_end():
    def ends(level, **params):
        return intervals(SensitivityWeightedConformity(propensity, gamma=2, **params), level)

    both = ends(0.8, score=AbsoluteConformityScore(sym=False))
    lower, upper = ends(0.9, side="lower"), ends(0.9, side="upper")
    np.testing.assert_array_equal([lower[:, 0], upper[:, 1]], [both[:, 0], both[:, 1]])
    assert np.isposinf(lower[:, 1]).all() and np.isneginf(upper[:, 0]).all()


@pytest.mark.parametrize("inner", ["absolute", ResidualNormalisedScore(random_state=0)])
def test_one_instance_serves_two_regressors(inner):
    score = SensitivityWeightedConformity(propensity, gamma=2, score=inner)
    first = run(score)
    before = first.predict_interval(X[NEW])[1]
    second = run(score, estimator=DummyRegressor().fit(X, y), rows=slice(0, 300))
    assert not np.allclose(second.predict_interval(X[NEW])[1], before)
    np.testing.assert_array_equal(first.predict_interval(X[NEW])[1], before)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_copy_gives_the_same_intervals(duplicate):
    regressor = run(SensitivityWeightedConformity(propensity, gamma=2, method="cssa"))
    expected = regressor.predict_interval(X[NEW])[1]
    np.testing.assert_array_equal(duplicate(regressor).predict_interval(X[NEW])[1], expected)
    np.testing.assert_allclose(regressor.conformity_scores, abs(y[HELD] - model.predict(X[HELD])))


@pytest.mark.parametrize("method", ["base", "plus", "minmax"])
def test_the_cross_regressor_is_refused(method):
    score = SensitivityWeightedConformity(0.5)
    cross = regression.CrossConformalRegressor(conformity_score=score, method=method)
    with pytest.raises(ValueError, match="only in SplitConformalRegressor"):
        cross.fit_conformalize(X, y).predict_interval(X)


def test_the_jackknife_and_time_series_regressors_are_refused():
    score = SensitivityWeightedConformity(0.5)
    jackknife = regression.JackknifeAfterBootstrapRegressor(conformity_score=score, random_state=0)
    with pytest.raises(ValueError, match="only in SplitConformalRegressor"):
        jackknife.fit_conformalize(X, y).predict_interval(X)
    for method in ("enbpi", "aci"):
        series = regression.TimeSeriesRegressor(model, method, "prefit", conformity_score=score)
        with pytest.raises(ValueError, match="only in SplitConformalRegressor"):
            series.fit(X, y).predict(X, confidence_level=0.8)


def test_unbounded_rows_are_counted_or_returned_as_infinite():
    regressor = run(SensitivityWeightedConformity(propensity, gamma=6), rows=slice(300, 330))
    ends = regressor.predict_interval(X[NEW], allow_infinite_bounds=True)[1]
    count = np.isinf(ends).all(axis=1).sum()
    assert 0 < count < len(ends)
    with pytest.raises(ValueError, match=f"{count} of 98 .* level of .*allow_infinite_bounds"):
        regressor.predict_interval(X[NEW])


def test_text_classes_need_categories():
    t = rng.uniform(size=len(X)) < propensity(X)
    text = LogisticRegression().fit(X, np.where(t, "drug", "placebo"))
    with pytest.raises(ValueError, match="categories="):
        SensitivityWeightedConformity(text)
    named = SensitivityWeightedConformity(text, gamma=2, categories=("placebo", "drug"))
    plain = SensitivityWeightedConformity(LogisticRegression().fit(X, t), gamma=2)
    np.testing.assert_allclose(intervals(named), intervals(plain))


def test_a_few_extreme_propensities_give_one_warning():
    score = SensitivityWeightedConformity(lambda X: np.where(X[:, 0] > 0.99, 1.0, 0.5))
    with pytest.warns(OverlapWarning, match="clipped.*effective sample size") as caught:
        run(score)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"gamma": 0.5}, "logarithm"),
        ({"method": "CSA"}, "method must be one of"),
        ({"arm": 2}, "arm must be"),
        ({"side": "left"}, "side must be"),
        ({"score": "cqr"}, "quantile_estimators"),
        ({"score": "std_normalized"}, "StdConformityScore"),
        ({"score": "gamma", "quantile_estimators": (model, model)}, "cannot be used"),
        ({"propensity": LogisticRegression()}, "must be fitted"),
        ({"propensity": np.full(5, 0.5)}, "new rows would have none"),
        ({"propensity": 1.0}, "strictly between"),
        ({"propensity": lambda X: X[:, 0] > 0.5}, "labels"),
        ({"propensity": lambda X: 4 * X[:, 0] - 2}, "logits"),
        ({"score": LogScore(sign=-1)}, "must grow"),
        ({"method": "cssa", "balance": lambda X: np.ones((len(X), 101))}, "limit is 100"),
    ],
)
def test_bad_arguments_are_named(params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(SensitivityWeightedConformity(**{"propensity": 0.5} | params))


def test_the_conditional_regressor_is_refused():
    module = pytest.importorskip("mapie.conditional_conformal_prediction")
    X, y = np.arange(50.0)[:, None], np.sin(np.arange(50.0))
    score = SensitivityWeightedConformity(0.5, gamma=2)
    model = module.ConditionalSplitConformalRegressor(
        np.ones_like, LinearRegression().fit(X, y), conformity_score=score
    )
    with pytest.raises(ValueError, match="ignore gamma and the propensity"):
        model.conformalize(X, y)
    assert score.get_estimation_distribution(1.0, 2.0, X=X[:1]) == 3

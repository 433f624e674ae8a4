"""Bad rows get the same error at every entry point, before any model is fitted."""

import numpy as np
import pandas as pd
import pytest
from econml.metalearners import XLearner
from sklearn.linear_model import LinearRegression, LogisticRegression

from mapie_csa import (
    ConfoundingRobustITE,
    SensitivityConformalRegressor,
    analyze,
    ate_bounds,
    calibrate_gamma,
)
from tests.support import Untouchable, fitted, quick, study

data = study(200)
frame = pd.DataFrame(data.X, columns=list("abcde"))
ite = fitted(data)
host = XLearner(models=LinearRegression())
host.fit(data.Y, data.T, X=data.X)


def regressor(**params):
    return SensitivityConformalRegressor(Untouchable(), prefit=False, **params)


ENTRIES = {
    "fit": lambda Y, T, X: quick(model_regression=Untouchable()).fit(Y, T, X=X),
    "regressor": lambda Y, T, X: regressor().fit(X, Y, treatment=T),
    "from_econml": lambda Y, T, X: ConfoundingRobustITE.from_econml(host).conformalize(Y, T, X=X),
    "ate_bounds": lambda Y, T, X: ate_bounds(Y, T, X=X, gamma=2),
    "analyze": lambda Y, T, X: analyze(Y, T, X=X, model_regression=Untouchable()),
    "calibrate_gamma": lambda Y, T, X: calibrate_gamma(X, T),
    "effect_interval": lambda Y, T, X: ite.effect_interval(X, Y=Y, T=T),
}
first = int(data.T.argmax())


def spoiled(values, value):
    values = values.astype(object if isinstance(value, str) else float)
    values[first] = value
    return values


BAD = {
    "text labels": (
        {"T": np.where(data.T, "drug", "placebo")},
        r"'drug' \(\d+ rows\).*categories=",
    ),
    "1 and 2": ({"T": data.T + 1}, r"2 \(\d+ rows\).*categories="),
    "three values": ({"T": spoiled(data.T, 2)}, r"3 distinct.*2.0 \(1 rows\)"),
    "misspelt": ({"T": spoiled(np.where(data.T, "Yes", "No"), "yes ")}, r"'yes ' \(1 rows\)"),
    "continuous": ({"T": data.Y}, "200 distinct.*binary"),
    "NaN in T": ({"T": spoiled(data.T, np.nan)}, f"1 of 200 rows .the first is row {first}"),
    "NaN in Y": ({"Y": spoiled(data.Y, np.nan)}, f"1 of 200 rows .the first is row {first}"),
    "inf in Y": ({"Y": spoiled(data.Y, np.inf)}, "infinite values in 1 of 200"),
    "text in Y": ({"Y": spoiled(data.Y, "1,5")}, f"row {first}: '1,5'"),
    "two outcomes": ({"Y": data.X[:, :2]}, r"shape \(200, 2\)"),
    "lengths": ({"T": data.T[1:]}, "lengths differ.*199"),
    "indices": ({"T": pd.Series(data.T)[::-1], "X": frame}, "indices"),
    "twin columns": ({"X": frame.set_axis(list("aabcd"), axis=1)}, "several columns named"),
    "three axes": ({"X": data.X[:, :, None]}, r"shape \(200, 5, 1\)"),
}


@pytest.mark.parametrize(
    ("entry", "kind"),
    [(e, k) for e in ENTRIES for k in BAD if e != "calibrate_gamma" or "Y" not in BAD[k][0]],
)
def test_bad_rows(entry, kind):
    changes, message = BAD[kind]
    with pytest.raises((ValueError, TypeError), match=message):
        ENTRIES[entry](**{"Y": data.Y, "T": data.T, "X": data.X} | changes)


@pytest.mark.parametrize("entry", ["fit", "regressor", "analyze", "ate_bounds", "calibrate_gamma"])
def test_a_missing_or_tiny_arm(entry):
    with pytest.raises(ValueError, match=r"1 distinct value.*200 rows"):
        ENTRIES[entry](data.Y, np.ones(200), data.X)
    with pytest.raises(ValueError, match="1 treated and 199 control"):
        ENTRIES[entry](data.Y, np.arange(200) < 1, data.X)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"gamma": 0.7}, "logarithm"),
        ({"gamma": np.inf}, "finite"),
        ({"gamma": "2"}, "one number"),
        ({"confidence_level": 80}, "pass 0.8"),
        ({"method": "cas"}, "'csa', 'cssa', 'crc'"),
        ({"strategy": "exact"}, "strategy must be"),
        ({"cv": 1}, "cv must be"),
        ({"conformalize_size": 1}, "conformalize_size"),
        ({"categories": {"a", "b"}}, "in the order"),
        ({"discrete_outcome": True}, "must be 0 or 1"),
        ({"conformity_score": "gamma"}, "above 0"),
        ({"conformity_score": "cqr"}, "must predict quantiles"),
        ({"model_regression": LinearRegression}, "instance"),
        ({"model_regression": LogisticRegression()}, "discrete_outcome=True"),
        ({"model_propensity": LinearRegression()}, "predict_proba"),
        ({"model_propensity": "logit"}, "model_propensity must be"),
        ({"model_propensity": lambda X: X[:, 0] > 0.5}, "labels"),
        ({"model_propensity": lambda X: X[:, 0] * np.nan}, "NaN or outside"),
        ({"model_final": Untouchable(), "strategy": "nested_inexact"}, "quantile forest"),
    ],
)
def test_bad_arguments(params, message):
    estimator = quick(**{"model_regression": Untouchable()} | params)
    before = dict(vars(estimator))
    with pytest.raises((ValueError, TypeError), match=message):
        estimator.fit(data.Y, data.T, X=data.X)
    assert vars(estimator) == before


def test_a_refused_second_fit_keeps_the_first():
    expected = ite.effect_interval(data.X)
    with pytest.raises(ValueError, match="lengths"):
        ite.fit(data.Y[1:], data.T, X=data.X)
    np.testing.assert_array_equal(ite.effect_interval(data.X), expected)


def test_changed_columns_at_prediction():
    named = quick().fit(data.Y, data.T, X=frame)
    for changed, message in [
        (frame[list("bacde")], r"\['b', 'a'\] are in another order"),
        (frame.drop(columns="c"), r"\['c'\] are missing"),
        (frame.rename(columns={"c": "C"}), r"\['C'\] are unexpected"),
    ]:
        for call in (named.effect, named.effect_interval, named.regressors_[0].predict_interval):
            with pytest.raises(ValueError, match=message):
                call(changed)
    with pytest.raises(ValueError, match="Y was given alone"):
        named.effect_interval(frame, Y=data.Y)


def test_a_model_that_predicts_two_columns():
    class Two(LinearRegression):
        def predict(self, X):
            return np.asarray(X)[:, :2]

    with pytest.raises(ValueError, match=r"outcome model.*shape \(\d+, 2\)"):
        fitted(data, model_regression=Two())

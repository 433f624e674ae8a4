"""The same data in another form give the same intervals."""

import warnings
from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from xgboost import XGBClassifier, XGBRegressor

from mapie_csa import (
    ConfoundingRobustITE,
    OverlapWarning,
    SensitivityConformalRegressor,
    ate_bounds,
    calibrate_gamma,
)
from tests.support import STRATEGIES, fitted, quick, study

data = study(300)
AUTO = {"model_regression": "auto", "model_propensity": "auto"}


def results(Y=data.Y, T=data.T, X=data.X, **params):
    """Something from each entry point."""
    labels = {"categories": params.get("categories", "auto"), "random_state": 0}
    ite = quick(**params).fit(Y, T, X=X)
    run = SensitivityConformalRegressor(prefit=False, propensity=LogisticRegression(), **labels)
    run.fit(X, Y, treatment=T).conformalize(X, Y, treatment=T)
    return np.concatenate(
        [
            np.ravel(ite.effect_interval(X)),
            np.ravel(ite.effect_interval(X, Y=Y, T=T)),
            run.predict_interval(X)[1].ravel(),
            ate_bounds(Y, T, X=X, gamma=2, n_bootstrap=0, **labels).bounds,
            calibrate_gamma(X, T, model_propensity=LogisticRegression(), cv=2, **labels).to_frame()[
                "q90"
            ],
        ]
    )


class Column(LinearRegression):
    def predict(self, X):
        return super().predict(X)[:, None]


@pytest.fixture(scope="module")
def expected():
    return results()


FORMS = {
    "bool": {"T": data.T == 1},
    "float": {"T": data.T * 1.0},
    "nullable": {"T": pd.Series(data.T, dtype="Int64"), "Y": pd.Series(data.Y, dtype="Float64")},
    "nullable bool": {"T": pd.Series(data.T == 1, dtype="boolean")},
    "categorical": {"T": pd.Series(pd.Categorical(data.T, [1, 0]))},
    "text": {"T": np.where(data.T, "drug", "placebo"), "categories": ("placebo", "drug")},
    "2 and 1": {"T": 2 - data.T, "categories": (2, 1)},
    "lists": {"T": data.T.tolist(), "Y": data.Y.tolist(), "X": data.X.tolist()},
    "columns": {"T": data.T[:, None], "Y": data.Y[:, None], "model_regression": Column()},
    "frames": {name: pd.DataFrame(data[name], index=np.arange(300) % 7) for name in "XYT"},
    "polars": {"X": pl.DataFrame(data.X), "Y": pl.Series(data.Y), "T": pl.DataFrame(data.T)},
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, expected):
    np.testing.assert_allclose(results(**FORMS[form]), expected, rtol=1e-7)


def test_sparse_equals_dense():
    dense = np.where(data.X > 0.5, data.X, 0)
    fits = [(X, quick(**AUTO).fit(data.Y, data.T, X=X)) for X in (dense, sparse.coo_array(dense))]
    np.testing.assert_array_equal(*(ite.effect_interval(X) for X, ite in fits))
    assert np.isfinite(results(X=sparse.csc_matrix(dense))).all()


@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_other_units_rescale_the_intervals(factor, shift):
    def ends(Y):
        ite = quick(**AUTO).fit(Y, data.T, X=data.X.astype(np.float32))
        return np.array([*ite.effect_interval(data.X), *ite.effect_interval(data.X, Y=Y, T=data.T)])

    np.testing.assert_allclose(ends(data.Y * factor + shift) / factor, ends(data.Y), atol=1e-3)


def raw_columns():
    rng = np.random.default_rng(0)
    return {
        "x": np.where(rng.uniform(size=300) < 0.1, np.nan, data.X[:, 0]),
        "city": np.where(data.X[:, 1] > 0.5, "north", "south").tolist(),
        "kind": rng.choice(["a", "b", None], 300).tolist(),
        "flag": data.X[:, 2] > 0.5,
        "day": np.datetime64("2020-01-01", "us")
        + rng.integers(900, size=300) * np.timedelta64(1, "D"),
        "constant": np.ones(300),
        "empty": np.full(300, np.nan),
    }


@pytest.mark.parametrize("strategy", ["nested", "nested_inexact"])
def test_raw_frames_of_either_library(strategy):
    tables = [
        pd.DataFrame(raw_columns()),
        pd.DataFrame(raw_columns()).convert_dtypes().astype({"city": "category"}),
        pl.DataFrame(raw_columns()).cast({"city": pl.Categorical}),
    ]
    with warnings.catch_warnings(action="error"):
        fits = [quick(**AUTO, strategy=strategy).fit(data.Y, data.T, X=X) for X in tables]
        unseen = tables[0].replace({"north": "east", "a": "z"}).assign(x=np.nan, empty=1.0)
        assert np.isfinite(fits[0].effect_interval(unseen)).all()
    expected = fits[0].effect_interval(tables[0])
    for ite, X in zip(fits, tables[::-1], strict=True):
        np.testing.assert_allclose(ite.effect_interval(X), expected)
    north = tables[0]["city"] == "north"
    assert fits[0].effect(tables[0])[north].mean() > fits[0].effect(tables[0])[~north].mean() + 0.4


def test_the_functions_take_raw_frames_and_leave_them_alone():
    X = pd.DataFrame(raw_columns())
    for table in (X, pl.DataFrame(raw_columns())):
        assert list(calibrate_gamma(table, data.T, cv=2).to_frame().index) == list(X)
        assert np.isfinite(
            ate_bounds(data.Y, data.T, X=table, gamma=2, n_bootstrap=3).interval
        ).all()
    pd.testing.assert_frame_equal(X, pd.DataFrame(raw_columns()))


def by_name(model):
    return make_pipeline(
        make_column_transformer((OneHotEncoder(), ["city"]), remainder="passthrough"), model
    )


SMALL = {"n_estimators": 5, "max_depth": 2, "n_jobs": 1}
MODELS = {
    "lightgbm": (LGBMRegressor(**SMALL, verbose=-1), LGBMClassifier(**SMALL, verbose=-1)),
    "xgboost": tuple(m(**SMALL, enable_categorical=True) for m in (XGBRegressor, XGBClassifier)),
    "histogram": (
        HistGradientBoostingRegressor(max_iter=5),
        HistGradientBoostingClassifier(max_iter=5),
    ),
    "pipeline": (by_name(Ridge()), by_name(LogisticRegression())),
    "search": (
        GridSearchCV(by_name(Ridge()), {"ridge__alpha": [1, 9]}, cv=2),
        GridSearchCV(by_name(LogisticRegression()), {"logisticregression__C": [1, 9]}, cv=2),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_users_models_get_the_frame_intact_prefit_or_not(name):
    outcome, treatment = MODELS[name]
    X = pd.DataFrame({"x": data.X[:, 0], "city": pd.Categorical(raw_columns()["city"])})
    ite = quick(model_regression=outcome, model_propensity=treatment).fit(data.Y, data.T, X=X)
    assert np.isfinite(ite.effect_interval(X, Y=data.Y, T=data.T)).all()
    own = data.T == 1
    outcome, treatment = clone(outcome).fit(X[own], data.Y[own]), clone(treatment).fit(X, data.T)
    run = SensitivityConformalRegressor(outcome, propensity=treatment).conformalize(
        X[own], data.Y[own]
    )
    np.testing.assert_allclose(run.predict_interval(X)[1].mean(axis=1)[:, 0], outcome.predict(X))
    assert len(calibrate_gamma(X, data.T, model_propensity=treatment, cv=2).to_frame()) == 2


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"{k % 9},5" for k in range(300)], "'odd' of X is text that looks like numbers"),
        ([f"1 {200 + k % 9}" for k in range(300)], "'odd' of X is text that looks like numbers"),
        ([f"1/2/{1900 + k % 99}" for k in range(300)], "'odd' of X is text that looks like dates"),
        ([f"person-{k}" for k in range(300)], "'odd' of X looks like an identifier"),
    ],
)
def test_suspect_columns_are_named(column, message):
    with pytest.warns(UserWarning, match=message):
        quick(**AUTO).fit(data.Y, data.T, X=pd.DataFrame({"x": data.X[:, 0], "odd": column}))


def test_a_binary_outcome_names_its_option():
    with pytest.warns(UserWarning, match="discrete_outcome=True"):
        quick().fit(data.Y > 1, data.T, X=data.X)


def test_extreme_propensities_in_both_arms_give_one_warning():
    def propensity(X):
        return np.select([X[:, 1] < 0.03, X[:, 1] > 0.97], [0, 1], 0.5)

    with pytest.warns(OverlapWarning, match="clipped.*effective sample size") as caught:
        fitted(data, model_propensity=propensity)
    assert len(caught) == 1


@pytest.mark.parametrize("seed", range(60))
def test_any_study_gives_ordered_ends_or_our_own_error(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    n, discrete = pick(8, 14, 30, 150), pick(False, False, True)
    X = (rng.normal(size=(n, pick(1, 2, 40))) * pick(0, 1, 1, 1e6)).astype(pick(int, "f4", "f8"))
    Y = np.round(rng.standard_cauchy(n), pick(0, 6)) * pick(0, 1e-12, 1, 1e12)
    Y, T = pick(0, 1e20) < Y if discrete else Y, rng.uniform(size=n) < pick(0.1, 0.5, 0.5)
    ite = ConfoundingRobustITE(
        model_propensity=pick("auto", 1e-9, lambda X: np.clip(0.5 + X[:, 0], 0, 1)),
        gamma=pick(1, 1.5, 1e8),
        confidence_level=pick(0.01, 0.5, 0.8, 0.999),
        method=pick("csa", "cssa", "crc"),
        conformity_score="absolute" if discrete else pick("absolute", "cqr", "residual_normalized"),
        strategy=pick(*STRATEGIES),
        side=pick("both", "lower", "upper"),
        cv=pick(None, None, 2),
        discrete_outcome=discrete,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            ite.fit(Y, T, X=X, groups=pick(None, None, np.arange(n) // 2))
        except ValueError as error:
            assert any(words in str(error) for words in ("too small", "distinct value", "labels"))
            return
        for known in ({}, {"Y": Y, "T": T}):
            frame = ite.effect_frame(X, **known)
            assert not frame.isna().any(axis=None)
            assert (frame["lower"] <= frame["upper"]).all() and (frame["gamma_value"] >= 1).all()


ODD_COLUMNS = {
    "zoned dates": pd.date_range("2020", periods=300, tz="Europe/Paris"),
    "plain dates": pd.date_range("2020", periods=300).date,
    "durations": pd.to_timedelta(np.arange(300), "D"),
    "periods": pd.PeriodIndex(["2020-01", "2020-02", "2020-03"] * 100, freq="M"),
    "bins": pd.cut(data.X[:, 1], 3),
    "decimals": [Decimal(k) / 7 for k in range(300)],
    "mixed": [1, "a", None] * 100,
    "flags with gaps": [True, False, None] * 100,
    "lists": [[k] for k in range(300)],
    "sparse": pd.arrays.SparseArray(np.arange(300) % 3),
    "arrow": pd.array([1.5, None, 2] * 100, dtype="float64[pyarrow]"),
    "huge": data.X[:, 1] * 1e200,
}


@pytest.mark.filterwarnings("ignore:Column", "error::RuntimeWarning")
def test_unusual_columns_work_row_by_row():
    X = pd.DataFrame(ODD_COLUMNS)
    ite = quick(**AUTO).fit(data.Y, data.T, X=X)
    together = np.array(ite.effect_interval(X))
    assert np.isfinite(together).all()
    for row in range(3):
        np.testing.assert_array_equal(ite.effect_interval(X[row : row + 1]), together[:, [row]])
    assert np.isfinite(ate_bounds(data.Y, data.T, X=X, gamma=2, n_bootstrap=0).bounds).all()


@pytest.mark.parametrize("kinds", list(product((np.asarray, pd.DataFrame, pl.DataFrame), repeat=2)))
def test_x_and_w_may_be_of_any_kinds_with_the_same_names(kinds):
    def ends(X, W):
        return quick().fit(data.Y, data.T, X=X, W=W).effect_interval(X, W=W, Y=data.Y, T=data.T)

    parts = data.X[:, :2], data.X[:, 2:]
    np.testing.assert_allclose(
        ends(*(kind(p) for kind, p in zip(kinds, parts, strict=True))), ends(*parts)
    )


def test_a_sparse_table_too_wide_to_make_dense():
    X = sparse.hstack([data.X, sparse.csr_matrix((300, 4_000_000))], format="csr")
    ite = quick(model_regression=Ridge(), model_propensity=0.45).fit(data.Y, data.T, X=X)
    assert np.isfinite(ite.effect_interval(X)).all()
    with pytest.raises(ValueError, match="Pass models that take sparse data"):
        quick(**AUTO).fit(data.Y, data.T, X=X)

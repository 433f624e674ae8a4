"""Schools, villages and states that confound are warned of. Ages and harmless levels are not."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from econml.metalearners import TLearner
from scipy import sparse
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils import Bunch

from mapie_csa import (
    ConfoundingRobustITE,
    DataWarning,
    SensitivityConformalRegressor,
    analyze,
    ate_bounds,
    calibrate_gamma,
)
from tests.support import quick

AS_CATEGORY = '.astype("category")'


def clustered(n_levels, size, seed=0, on_treatment=1.0, on_outcome=2.0):
    """Each level has a normal trait. The treatment has no effect."""
    rng = np.random.default_rng(seed)
    level = rng.permutation(np.repeat(np.arange(n_levels), size))
    trait, x = rng.normal(size=n_levels)[level], rng.normal(size=len(level))
    propensity = expit(on_treatment * trait + x / 2)
    Y = on_outcome * trait + x + rng.normal(size=len(level))
    X = pd.DataFrame({"x": x, "place": level})
    return Bunch(Y=Y, T=rng.binomial(1, propensity), X=X, level=level, propensity=propensity)


def messages(call, *args, **params):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **params)
    return [str(w.message) for w in caught if w.category is DataWarning]


def bounds(Y, T, X, **params):
    return ate_bounds(Y, T, X=X, gamma=1, n_bootstrap=0, **params)


def hosted(Y, T, X, **params):
    host = TLearner(models=DummyRegressor())
    host.fit(Y, T, X=X)
    ite = ConfoundingRobustITE.from_econml(host, model_propensity="auto", strategy="bonferroni")
    return ite.conformalize(Y, T, X=X, **params)


ENTRIES = {
    "analyze": lambda Y, T, X, **params: analyze(
        Y, T, X=X, model_regression=DummyRegressor(), n_repeats=1, cv=2, random_state=0, **params
    ),
    "fit": lambda Y, T, X, **params: quick(
        model_regression=DummyRegressor(), model_propensity="auto", strategy="bonferroni"
    ).fit(Y, T, X=X, **params),
    "ate_bounds": bounds,
}
REGRESSORS = {
    "regressor": lambda Y, T, X: SensitivityConformalRegressor(
        DummyRegressor(), prefit=False, random_state=0
    ).fit(X, Y, treatment=T),
    "prefit regressor": lambda Y, T, X: SensitivityConformalRegressor(
        DummyRegressor().fit(X, Y), random_state=0
    ).conformalize(X, Y, treatment=T),
}


@pytest.mark.parametrize("call", [*ENTRIES.values(), hosted], ids=[*ENTRIES, "from_econml"])
def test_groups_that_confound(call):
    data = clustered(40, 20)
    (message,) = messages(call, data.Y, data.T, data.X[["x"]], groups=data.level)
    assert "analyze(..., sites=)" in message


@pytest.mark.parametrize("harmless", [{"on_treatment": 0}, {"on_outcome": 0}])
@pytest.mark.parametrize("seed", range(5))
def test_levels_that_move_only_one_of_the_two_are_sound(harmless, seed):
    data = clustered(100, 10, seed, **harmless)
    assert not messages(bounds, data.Y, data.T, data.X[["x"]], groups=data.level)
    assert not messages(bounds, data.Y, data.T, data.X)
    assert not messages(bounds, data.Y, data.T, data.X.astype({"place": "category"}))


def test_a_right_known_propensity_leaves_nothing_to_warn_of():
    data = clustered(100, 10)
    known = {"model_propensity": data.propensity}
    assert not messages(bounds, data.Y, data.T, data.X[["x"]], groups=data.level, **known)
    assert not messages(bounds, data.Y, data.T, data.X.astype({"place": "category"}), **known)


def test_a_persons_age_is_no_code_for_being_the_same_in_all_their_rows():
    data, rng = clustered(200, 5), np.random.default_rng(1)
    T, age = rng.integers(2, size=200)[data.level], rng.integers(20, 60, size=200)[data.level]
    assert not messages(bounds, data.Y, T, data.X.assign(place=age), groups=data.level)


@pytest.mark.parametrize("entry", ENTRIES | REGRESSORS)
def test_small_levels(entry):
    data = clustered(100, 10)
    X = data.X.astype({"place": "category"})
    (message,) = messages((ENTRIES | REGRESSORS)[entry], data.Y, data.T, X)
    assert "'place'" in message and "sites=" in message


FORMS = {
    "text": lambda X: X.assign(place=[f"village {k}" for k in X["place"]]),
    "polars": lambda X: pl.DataFrame({"x": X["x"], "place": [f"v{k}" for k in X["place"]]}),
    "codes": lambda X: X,
    "dummies": lambda X: pd.get_dummies(X, columns=["place"], drop_first=True),
    "sparse": lambda X: sparse.csr_matrix(pd.get_dummies(X, columns=["place"], dtype=float)),
}


@pytest.mark.parametrize("form", FORMS)
def test_small_levels_in_any_form(form):
    data = clustered(100, 10)
    (message,) = messages(bounds, data.Y, data.T, FORMS[form](data.X))
    assert "sites=" in message


def test_small_levels_are_found_in_a_study_that_must_be_sampled():
    for size, expected in ((5, 1), (200, 0)):
        data = clustered(60_000 // size, size)
        X = data.X.astype({"place": "category"})
        found = messages(bounds, data.Y, data.T, X, model_propensity=0.5)
        assert sum("sites=" in message for message in found) == expected


def test_villages_are_sound_where_only_their_states_differ():
    data, rng = clustered(10, 100), np.random.default_rng(1)
    village = 10 * data.level + rng.integers(10, size=1000)
    X = data.X.assign(village=village).astype({"place": "category", "village": "category"})
    assert not messages(bounds, data.Y, data.T, X)


def test_levels_that_were_assigned_whole_are_groups():
    data = clustered(300, 3)
    X = data.X.astype({"place": "category"})
    (message,) = messages(bounds, data.Y, data.level % 2, X)
    assert "groups=" in message and "sites" not in message


def test_darfurs_villages():
    path = Path(os.environ.get("MAPIE_CSA_DATA", "~/mapie_csa_data")).expanduser() / "darfur.csv"
    if not path.exists():
        pytest.skip(f"Save the PySensemakr package's Darfur survey as {path}.")
    data = pd.read_csv(path)
    Y, T = data.pop("peacefactor"), data.pop("directlyharmed")
    assert any("'village'" in m and "sites=" in m for m in messages(bounds, Y, T, data))
    assert not messages(bounds, Y, T, data.drop(columns="village"))


CODE_ENTRIES = ENTRIES | REGRESSORS | {"from_econml": hosted}
CODE_ENTRIES["calibrate_gamma"] = lambda Y, T, X: calibrate_gamma(X, T, cv=2, random_state=0)


@pytest.mark.parametrize("entry", CODE_ENTRIES)
def test_codes_read_as_a_quantity(entry):
    data = clustered(50, 40)
    (message,) = messages(CODE_ENTRIES[entry], data.Y, data.T, data.X)
    assert "'place'" in message and AS_CATEGORY in message


@pytest.mark.parametrize("seed", range(5))
def test_codes_in_any_form_and_the_advice_silences_them(seed):
    data = clustered(50, 40, seed)
    gaps = data.X.assign(place=data.X["place"].mask(data.X["x"] > 1.5))
    population = np.random.default_rng(seed).integers(10**6, size=50)[data.level]
    for X, name in [
        (data.X.to_numpy(), "Column 1 "),
        (gaps, "'place'"),
        (gaps.convert_dtypes(), "'place'"),
        (data.X.assign(population=population), "'place'"),
    ]:
        (message,) = messages(bounds, data.Y, data.T, X)
        assert name in message and AS_CATEGORY in message
    marked = data.X.astype({"place": "category"}).assign(population=population)
    assert not messages(bounds, data.Y, data.T, marked)


def test_a_users_model_is_warned_of_only_if_it_reads_codes_as_a_quantity():
    data = clustered(50, 40)
    dummies = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), ["place"]), remainder="passthrough"
    )
    for steps, expected in (([], 1), ([dummies], 0)):
        ite = quick(
            model_regression=make_pipeline(*steps, LinearRegression()),
            model_propensity=make_pipeline(*steps, LogisticRegression()),
        )
        assert len(messages(ite.fit, data.Y, data.T, X=data.X)) == expected


@pytest.mark.parametrize("n", [1000, 10_000])
def test_true_numbers_are_sound_however_they_confound(n):
    rng = np.random.default_rng(0)
    age, month = rng.integers(18, 90, n), rng.integers(1, 13, n)
    school, count = rng.binomial(20, 0.65, n), rng.negative_binomial(1, 0.15, n)
    for column, effect in [
        (age, ((age - 50) / 25) ** 2),
        (age, 2.0 * (age >= 65)),
        (school, school / 10 + (school >= 12) + (school >= 16)),
        (month, np.sin(month * np.pi / 6)),
        (count, np.log1p(count)),
        (count, 2.0 * (count == 0)),
    ]:
        T = rng.binomial(1, expit(effect - effect.mean()))
        assert not messages(bounds, 2 * effect + rng.normal(size=n), T, column)

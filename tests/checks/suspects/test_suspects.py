"""Mistakes that give confident nonsense are warned of, at every entry point. Sound data are not."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from causaldata import cps_mixtape, nhefs_complete, nsw_mixtape
from econml.metalearners import TLearner
from sklearn.dummy import DummyRegressor

from mapie_csa import (
    ConfoundingRobustITE,
    DataWarning,
    PropensityWarning,
    SensitivityConformalRegressor,
    analyze,
    ate_bounds,
    calibrate_gamma,
)
from mapie_csa.checks.study import Reading, check_study
from tests.support import quick, study

data = study(400)
Y, T = data.Y, data.T
frame = pd.DataFrame(data.X[:, :3], columns=list("abc"))
city = np.where(data.X[:, 3] > 0.5, "north", "south")


def hosted(Y, T, X):
    host = TLearner(models=DummyRegressor())
    host.fit(Y, T, X=X.select_dtypes("number").fillna(0).reindex(columns=X.columns, fill_value=0))
    return ConfoundingRobustITE.from_econml(host, model_propensity=0.45, strategy="bonferroni")


ENTRIES = {
    "fit": lambda Y, T, X: ConfoundingRobustITE(DummyRegressor(), strategy="bonferroni").fit(
        Y, T, X=X
    ),
    "regressor": lambda Y, T, X: SensitivityConformalRegressor(DummyRegressor(), prefit=False).fit(
        X, Y, treatment=T
    ),
    "prefit regressor": lambda Y, T, X: SensitivityConformalRegressor(
        DummyRegressor().fit(X, Y), propensity=0.45
    ).conformalize(X, Y, treatment=T),
    "analyze": lambda Y, T, X: analyze(
        Y, T, X=X, model_regression=DummyRegressor(), n_repeats=1, cv=2
    ),
    "ate_bounds": lambda Y, T, X: ate_bounds(Y, T, X=X, gamma=1, n_bootstrap=0),
}


def messages(call, *args, **params):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **params)
    return [str(w.message) for w in caught if w.category is DataWarning]


def checked(Y, T, X, groups=None):
    return messages(check_study, Y, T, X, Reading(labels=(0, 1), defaults=True), groups=groups)


def test_the_classes_can_be_filtered_as_user_warnings():
    assert issubclass(DataWarning, UserWarning) and issubclass(PropensityWarning, UserWarning)


TWICE = np.repeat(np.arange(200), 2)
MISTAKES = {
    "outcome": ((Y, T, frame.assign(z=Y)), "'z' of X is a copy or a recoding of the outcome"),
    "treatment": (
        (Y, T, frame.assign(z=1 - T)),
        "'z' of X is a copy or a recoding of the treatment",
    ),
    "repeats": ((Y[TWICE], T[TWICE], frame.iloc[TWICE]), "groups="),
    "twins": ((Y, T, frame.assign(z=np.where(Y > 3.5, "North ", city))), "differ only in case"),
    "empty row": ((Y, T, frame.mask(frame["a"] == frame["a"][7], axis=0)), "first is row 7"),
    "stray": ((Y, T, frame.assign(z=[*range(9), "n/a", *range(390)])), "row 9: 'n/a'"),
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_mistake_gets_one_warning(entry, mistake):
    rows, words = MISTAKES[mistake]
    (message,) = messages(ENTRIES[entry], *rows)
    assert words in message


@pytest.mark.parametrize("entry", ENTRIES)
def test_sound_rows_get_none(entry):
    assert not messages(ENTRIES[entry], Y, T, frame.assign(z=city))


def test_a_host_and_the_calibration_share_the_checks():
    X = frame.assign(z=T)
    assert "recoding" in messages(hosted(Y, T, X).conformalize, Y, T, X=X)[0]
    assert "recoding" in messages(calibrate_gamma, X, T, cv=2)[0]


@pytest.mark.parametrize(
    "column",
    [
        np.log(Y - Y.min() + 1),
        -3 * Y.astype(np.float32),
        Y.round(1),
        Y > 1,
        pd.qcut(Y, 4, labels=list("dcab")),
        np.where(data.X[:, 4] > 0.2, Y, np.nan),
        np.where(T, "drug", "placebo"),
        np.where(T, data.X[:, 4] + 1, 0),
        np.where(T, data.X[:, 4], np.nan),
        np.where(T, city, "none"),
    ],
)
def test_recodings(column):
    assert "recoding" in checked(Y, T, frame.assign(z=column))[0]


def test_strong_and_rare_covariates_are_no_recodings():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(size=(400, 300)) < 0.01).assign(
        before=Y + 0.05 * rng.normal(size=400), score=T + 0.4 * rng.normal(size=400)
    )
    assert not checked(Y, T, X) and not checked(Y > 0, T, X.drop(columns="before"))


@pytest.mark.parametrize("seed", range(10))
def test_repeats_are_told_from_ties_in_a_coarse_table(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([200, 3000])
    fine, coarse = rng.normal(size=(n, 3)), rng.integers(3, size=(n, rng.integers(1, 7)))
    regions = fine[rng.integers(n // 8, size=n)]
    t, noise, rows = rng.binomial(1, 0.3, n), rng.normal(size=n), rng.integers(n, size=n)
    signal = 2 * coarse[:, 0] + noise
    for y in (signal > 2, signal.round(), signal.round(1), np.maximum(signal - 3, 0), noise > 2):
        assert not checked(y, t, coarse) and not checked(y, t, regions)
    for y, X in ((signal, coarse), (signal > 2, fine), (np.maximum(signal - 3, 0), fine)):
        assert "groups=" in checked(y[rows], t[rows], X[rows])[0]
        assert not checked(y[rows], t[rows], X[rows], groups=rows)
    visits = np.column_stack([fine[rows].round(2), rng.integers(12, size=n)])
    assert "groups=" in checked(signal[rows], t[rows], visits)[0]


def test_real_studies_get_no_warning(fish):
    nhefs, nsw, cps = (m.load_pandas().data for m in (nhefs_complete, nsw_mixtape, cps_mixtape))
    assert not checked(fish.Y, fish.T, fish.X)
    assert not checked(nhefs["wt82_71"], nhefs["qsmk"], nhefs[["sex", "age", "education", "wt71"]])
    for jobs in (nsw, pd.concat([nsw[nsw["treat"] == 1], cps])):
        assert not checked(jobs["re78"], jobs["treat"], jobs.iloc[:, 2:-1])


@pytest.mark.parametrize("n", [400, 20_000])
def test_conformalizing_on_fitted_rows(n):
    train, held = study(n), study(n, seed=1)

    def conformalize(*parts):
        run = SensitivityConformalRegressor(prefit=False, propensity=0.45)
        run.fit(train.X, train.Y, treatment=train.T)
        X, y, t = (np.concatenate([part[name] for part in parts])[::3] for name in "XYT")
        assert len(run._fingerprint.hashes) <= 512
        return messages(run.conformalize, X, y, treatment=t)

    assert "100% of these rows were also passed to fit" in conformalize(train)[0]
    assert "also passed to fit" in conformalize(held, train)[0]
    assert not conformalize(held)


@pytest.fixture(scope="module")
def defaults():
    X = frame.assign(city=city)
    run = SensitivityConformalRegressor(DummyRegressor(), prefit=False)
    run.fit(X[:200], Y[:200], treatment=T[:200]).conformalize(X[200:], Y[200:], treatment=T[200:])
    ite = ConfoundingRobustITE(random_state=0).fit(Y, T, X=X)
    return X, [
        ite.effect_interval,
        lambda X: ite.effect_interval(X, Y=Y[: len(X)], T=T[: len(X)]),
        lambda X: ite.set_params(method="crc").outcome_interval(X, arm=1),
        run.predict_interval,
    ]


def test_rows_to_predict(defaults):
    X, calls = defaults
    blank = X.copy()
    blank.iloc[5] = None
    for call in calls:
        assert not messages(call, X.assign(city=np.where(Y > 3, "east", city)))
        assert not messages(call, X[:1].assign(city="east"))
        for table, words in [
            (X.assign(city=X["city"].str[0]), "only levels that were not fitted"),
            (pl.DataFrame(X[:1].assign(city="North").to_dict("list")), "'North' beside 'north'"),
            (blank, "first is row 5"),
        ]:
            (message,) = messages(call, table)
            assert words in message


def test_gaps_that_meet_by_chance_are_sound():
    gaps = np.random.default_rng(0).uniform(size=(400, 2)) < 0.3
    assert gaps.all(axis=1).any() and not checked(Y, T, frame[["a", "b"]].mask(gaps))


def test_the_cell_at_fault_is_quoted_with_its_row(defaults):
    X, calls = defaults
    infinite = X.assign(b=np.where(np.arange(400) == 333, -np.inf, X["b"]))
    fits = [lambda X, e=e: ENTRIES[e](Y, T, X) for e in ("fit", "regressor", "ate_bounds")]
    for call in (*calls, *fits, lambda X: calibrate_gamma(X, T)):
        with pytest.raises(ValueError, match="'b' of X is infinite.*row 333: -inf"):
            call(infinite)
    for call in calls:
        with pytest.raises(ValueError, match="'b' of X held numbers.*row 333: 'none'"):
            call(X.assign(b=[*X["b"][:333], "none", *X["b"][334:]]))


def test_levels_past_the_limit():
    rng = np.random.default_rng(0)
    y, t = rng.normal(size=5000), rng.integers(2, size=5000)
    for count, expected in ((250, 0), (700, 1)):
        X = pd.DataFrame({"site": pd.Categorical(rng.integers(count, size=5000))})
        assert ["500 most common" in m for m in checked(y, t, X)] == [True] * expected
    X = pd.DataFrame(rng.integers(400, size=(5000, 4))).astype("category")
    assert "levels in all" in checked(y, t, X)[0] and not checked(y, t, X.iloc[:, :3])


def test_the_summary_claims_no_guarantee_for_fitted_rows():
    ite, new = quick(strategy="bonferroni").fit(Y, T, X=data.X), study(400, seed=1)
    for part, fitted_on in ((data, True), (new, False)):
        for known in ({}, {"Y": part.Y, "T": part.T}):
            text = " ".join(str(ite.sensitivity_summary(part.X, **known)).split())
            assert ("finite-sample" not in text) == ("no guarantee for them" in text) == fitted_on

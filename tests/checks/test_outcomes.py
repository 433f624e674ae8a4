"""Outcomes with slips, survey codes, text or labels, and studies without rows."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from econml.metalearners import TLearner
from sklearn.dummy import DummyRegressor

from mapie_csa import (
    ConfoundingRobustITE,
    DataWarning,
    SensitivityConformalRegressor,
    ate_bounds,
    calibrate_gamma,
)
from tests.support import analyzed, quick, study

data, rng = study(800), np.random.default_rng(0)
other = study(800, seed=1)
ROW = int(np.flatnonzero(data.T)[5])  # treated, so that the regressor reads it
ANSWERS = rng.integers(1, 6, size=800)
host = TLearner(models=DummyRegressor())
host.fit(other.Y, other.T, X=other.X)


def regressor():
    return SensitivityConformalRegressor(prefit=False, propensity=0.45)


ENTRIES = {
    "analyze": lambda Y, T, X: analyzed(data, Y=Y, T=T, X=X),
    "fit": lambda Y, T, X: quick(strategy="bonferroni").fit(Y, T, X=X),
    "from_econml": lambda Y, T, X: ConfoundingRobustITE.from_econml(
        host, model_propensity=0.45, strategy="bonferroni"
    ).conformalize(Y, T, X=X),
    "regressor": lambda Y, T, X: (
        regressor().fit(other.X, other.Y, treatment=other.T).conformalize(X, Y, treatment=T)
    ),
    "ate_bounds": lambda Y, T, X: ate_bounds(Y, T, X=X, gamma=1, n_bootstrap=0),
}


def messages(Y, entry="ate_bounds", X=data.X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ENTRIES[entry](Y, data.T, X)
    return [str(w.message) for w in caught if w.category is DataWarning]


def spoiled(values, *cells):
    """With these cells from ``ROW`` on."""
    values = np.array(values, dtype=object if isinstance(cells[0], str) else float)
    values[ROW : ROW + len(cells)] = cells
    return values


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    ("Y", "words"),
    [
        (spoiled(data.Y, 999_999), f"row {ROW}: 999999"),
        (spoiled(data.Y, -1234.5), f"row {ROW}: -1234.5"),
        (spoiled(ANSWERS, *[99] * 40), "has 99 in"),
        (1 + ANSWERS % 2, "(Y == 1).astype(int)"),
    ],
    ids=["nines", "slip", "no answer", "1 and 2"],
)
def test_one_warning_at_every_entry(entry, Y, words):
    (message,) = messages(Y, entry)
    assert words in message


@pytest.mark.parametrize(
    "codes", [[99], [-99], [-9], [999], [9999], [-999], [97, 98, 99], [7, 9], [-1], [-9, 99]]
)
@pytest.mark.parametrize("top", [2, 5])
def test_codes_among_answers(codes, top):
    (message,) = messages(spoiled(np.minimum(ANSWERS, top), *codes * 20))
    assert f"has {', '.join(map(str, codes))} in {20 * len(codes)} of 800" in message


def test_codes_among_measurements():
    incomes, heights = rng.lognormal(10, 0.5, 800).round(), rng.normal(170, 9, 800)
    assert "has -9 in" in messages(spoiled(incomes, *[-9] * 20))[0]
    assert "has 999999 in" in messages(spoiled(incomes, 999_999))[0]
    assert "has 999.9 in" in messages(spoiled(heights, 999.9).astype(np.float32))[0]


@pytest.mark.parametrize("seed", range(10))
def test_heavy_tails_and_true_nines_are_sound(seed):
    rng = np.random.default_rng(seed)
    for Y in [
        rng.lognormal(0, 1.5, 800),
        rng.lognormal(0, 2, 800),
        rng.exponential(size=800) + 200 * (rng.uniform(size=800) < 0.01),
        (rng.lognormal(9, 1, 800) * (rng.uniform(size=800) < 0.2)).round(),
        rng.poisson(2, 800),
        rng.integers(1, 10, 800),
        rng.integers(100, size=800),
        rng.choice([-2, -1, 1, 2], 800),
        rng.choice([0, 19, 49, 99], 800),
    ]:
        assert not messages(Y)


def test_codes_in_covariates_get_one_warning_and_none_once_they_are_gaps():
    X = pd.DataFrame({"health": spoiled(ANSWERS, *[99] * 20), "x": data.X[:, 0]})
    X["trust"] = spoiled(ANSWERS[::-1], *[-99] * 9)
    (message,) = messages(data.Y, X=X)
    assert "'health', 'trust'" in message and "-99, 99" in message
    assert not messages(data.Y, X=X.replace([99, -99], np.nan))


TEXT = data.Y.round(2).astype(str)
COMMAS = np.char.replace(TEXT, ".", ",")
YES_NO = np.where(ANSWERS > 3, "Yes", "No")
LABELLED = np.array(["1. Poor", "2. Fair", "3. Good"])[ANSWERS % 3]
REFUSED = {
    "stray": (spoiled(TEXT, "#DIV/0!"), f"1 of 800 rows .the first is row {ROW}: '#DIV/0!'"),
    "stray among commas": (spoiled(COMMAS, "#N/A"), f"1 of 800 rows .*row {ROW}: '#N/A'"),
    "stray among answers": (spoiled(ANSWERS.astype(str), "refused"), f"row {ROW}: 'refused'"),
    "blank": (spoiled(TEXT, " "), f"1 of 800 rows .*row {ROW}: ' '"),
    "digits": (TEXT, "as text.*to_numeric"),
    "commas": (COMMAS, 'decimal=","'),
    "yes or no": (YES_NO, r"\['No', 'Yes'\].*== 'Yes'\).astype"),
    "categorical": (pd.Categorical(YES_NO), r"\['No', 'Yes'\]"),
    "polars": (pl.Series(YES_NO), r"\['No', 'Yes'\]"),
    "labelled": (LABELLED, r"map\(\{'1. Poor': ..., '2. Fair'"),
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("kind", REFUSED)
def test_text_is_refused_for_what_it_is(entry, kind):
    Y, words = REFUSED[kind]
    with pytest.raises(ValueError, match=words):
        ENTRIES[entry](Y, data.T, data.X)


@pytest.mark.filterwarnings("error")
def test_a_discrete_outcome_of_1_and_2_is_shown_its_recoding():
    Y, words = 1 + ANSWERS % 2, r"values \[1, 2\].*\(Y == 2\).astype\(int\)"
    with pytest.raises(ValueError, match=words):
        analyzed(data, Y=Y, discrete_outcome=True)
    with pytest.raises(ValueError, match=words):
        quick(discrete_outcome=True).fit(Y, data.T, X=data.X)


@pytest.mark.parametrize("dtype", [float, object])
@pytest.mark.parametrize("call", [*ENTRIES.values(), lambda Y, T, X: calibrate_gamma(X, T)])
def test_a_table_with_no_rows(call, dtype):
    empty = pd.DataFrame(np.empty((0, 5)), dtype=dtype)
    with pytest.raises(ValueError, match="no rows"):
        call(empty[0], empty[1], empty)


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_pile_of_extreme_values(entry):
    (message,) = messages(spoiled(data.Y, *[5000] * 30), entry)
    assert "is extreme" in message and "5000" in message


@pytest.mark.parametrize("events", [0.4, 0.03])
def test_minus_one_beside_a_binary_outcome(events):
    Y = np.random.default_rng(0).uniform(size=800) < events
    (message,) = messages(spoiled(Y, *[-1] * 100))
    assert "has -1 in 100 of 800" in message


@pytest.mark.parametrize("seed", range(5))
def test_scales_and_zeros_are_sound(seed):
    rng = np.random.default_rng(seed)
    for Y in [
        rng.integers(-1, 2, 800),
        rng.choice([-1, 0, 1], 800, p=[0.15, 0.7, 0.15]),
        rng.choice([-2, -1, 0, 1, 2], 800, p=[0.03, 0.07, 0.2, 0.4, 0.3]),
        rng.integers(5, 10, 800),
        rng.normal(1.5, 1, 800).round(),
        rng.normal(1000, 10, 800) * (rng.uniform(size=800) < 0.7),
        rng.negative_binomial(0.3, 0.3, 800),
        rng.standard_cauchy(800),
    ]:
        assert not messages(Y)

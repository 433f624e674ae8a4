"""Tables as files and other programs leave them: other types, blank labels, raw missing values."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from mapie_csa import (
    ConfoundingRobustITE,
    DataWarning,
    SensitivityConformalRegressor,
    analyze,
    ate_bounds,
    calibrate_gamma,
)
from tests.support import Untouchable, analyzed, quick, study, words

pytestmark = pytest.mark.filterwarnings("error")

N = 400
data, rng = study(N), np.random.default_rng(0)
X = pd.DataFrame(data.X[:, :2], columns=["a", "b"])
LEVEL = rng.integers(1, 4, N)
Y, T = data.Y + 5 * LEVEL * data.T, data.T
R_MISSING = np.array([0x7FF00000000007A2], dtype=np.uint64).view(np.float64)[0]
RAW_MISSING = (-1.797e308, 8.99e307)


def regressor(Y, T, X):
    run = SensitivityConformalRegressor(prefit=False, propensity=0.45)
    return run.fit(X, Y, treatment=T)


ENTRIES = {
    "analyze": lambda Y, T, X, **more: analyzed(data, Y=Y, T=T, X=X, **more),
    "fit": lambda Y, T, X, groups=None, **more: quick(strategy="bonferroni", **more).fit(
        Y, T, X=X, groups=groups
    ),
    "ate_bounds": lambda Y, T, X, **more: ate_bounds(Y, T, X=X, gamma=1, n_bootstrap=0, **more),
    "calibrate_gamma": lambda Y, T, X, **more: calibrate_gamma(X, T, cv=2, **more),
}
LABELLED = [(entry, "groups") for entry in ENTRIES]
LABELLED += [("analyze", "sites"), ("calibrate_gamma", "sites")]
WEIGHTED = ["analyze", "calibrate_gamma"]


def with_cells(values, cell, rows=slice(7, 8)):
    values = np.array(values, dtype=object if isinstance(cell, str | bytes) else float)
    values[rows] = cell
    return values


FORMS = {
    "category": X.assign(z=pd.Categorical(LEVEL)),
    "text": X.assign(z=LEVEL.astype(str)),
    "text category": X.assign(z=pd.Categorical(LEVEL.astype(str))),
    "integers": X.assign(z=LEVEL),
    "floats": X.assign(z=1.0 * LEVEL),
    "floats as text": X.assign(z=(1.0 * LEVEL).astype(str)),
    "polars text": pl.DataFrame({**X.to_dict("list"), "z": LEVEL.astype(str)}),
    "polars integers": pl.DataFrame({**X.to_dict("list"), "z": LEVEL}),
    "array": X.assign(z=LEVEL.astype(str)).to_numpy(),
}


@pytest.fixture(scope="module", params=["category", "text", "integers", "polars text"])
def predictors(request):
    table = FORMS[request.param]
    dummies = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), [2]))
    own = {"model_regression": make_pipeline(dummies, LinearRegression()), "model_propensity": 0.45}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ite = ConfoundingRobustITE(strategy="bonferroni", random_state=0).fit(Y, T, X=table)
        run = SensitivityConformalRegressor(own["model_regression"], prefit=False, propensity=0.45)
        run.fit(table[:200], Y[:200], treatment=T[:200])
        run.conformalize(table[200:], Y[200:], treatment=T[200:])
        found = analyzed(data, Y=Y, X=table, **own)
    return table, [ite.effect, run.predict, found.conditional_effect]


@pytest.mark.filterwarnings("ignore::mapie_csa.OverlapWarning")
def test_levels_are_matched_whatever_their_type(predictors):
    table, (*calls, conditional) = predictors
    for call in calls:
        for given in FORMS.values():
            np.testing.assert_allclose(call(given[:20]), call(table[:20]))
    for given in (FORMS["text"], FORMS["floats"]):
        np.testing.assert_allclose(conditional(given[:20]), conditional(table[:20]))


def test_an_emptied_column_is_refused(predictors):
    _, calls = predictors
    for call in calls:
        with pytest.raises(ValueError, match="'z' of X is missing in all 400 rows"):
            call(X.assign(z=np.nan))
    assert np.isfinite(calls[0](X[:1].assign(z=np.nan))).all()


def test_a_column_that_had_gaps_may_be_all_gaps():
    table = X.assign(b=X["b"].mask(LEVEL == 1))
    ite = ConfoundingRobustITE(strategy="bonferroni", random_state=0).fit(data.Y, T, X=table)
    assert np.isfinite(ite.effect(table[LEVEL == 1])).all()


PLACES = np.array([f"St {name}" for name in ("Ann", "Bart", "Cyr", "Denis")] * 100, dtype=object)


@pytest.mark.parametrize(("entry", "name"), LABELLED)
@pytest.mark.parametrize("blank", ["", " ", "\xa0", "NA", "nan", ".", "None", b""])
def test_a_blank_label_is_missing(entry, name, blank):
    with pytest.raises(ValueError, match=f"{name} is missing in 100 of 400 rows"):
        ENTRIES[entry](Y, T, X, **{name: with_cells(PLACES, blank, slice(100))})


@pytest.mark.parametrize(("entry", "name"), LABELLED)
@pytest.mark.parametrize("twin", ["St\xa0Ann", "St Ann ", "st ann"])
def test_two_spellings_of_a_label(entry, name, twin):
    with pytest.raises(DataWarning, match=f"{name} has labels which differ only in case"):
        ENTRIES[entry](Y, T, X, **{name: with_cells(PLACES, twin)})


def test_names_that_resemble_a_gap_are_sound():
    analyzed(data, sites=np.resize(["Nan", "Na", "Nome", "-1"], N))


@pytest.mark.parametrize("entry", ["analyze", "fit", "ate_bounds"])
def test_a_missing_arm_comes_before_a_missing_outcome(entry):
    with pytest.raises(ValueError, match="T has NaN.*Drop those rows"):
        ENTRIES[entry](with_cells(Y, np.nan), with_cells(T, np.nan), X)


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("categories", ["auto", ("None", "drug")])
def test_an_arm_that_read_csv_made_missing(entry, categories):
    with pytest.raises(ValueError, match="keep_default_na=False"):
        ENTRIES[entry](Y, pd.Series(np.where(T, "drug", None)), X, categories=categories)


@pytest.mark.parametrize("entry", WEIGHTED)
@pytest.mark.parametrize("arms", [T, T == 1, pd.array([None, *T[1:]], dtype="Int64")])
def test_an_arm_without_weight(entry, arms):
    with pytest.raises(ValueError, match="sample_weight is 0 in all .* of the arm 1"):
        ENTRIES[entry](Y, arms, X, sample_weight=1 - T)


@pytest.mark.parametrize("kind", [pd.array, pd.Categorical, pd.Series, pl.Series])
def test_categories_in_any_ordered_collection(kind):
    arms, categories = np.where(T, "a", "b"), kind(["b", "a"])
    assert analyzed(data, T=arms, categories=categories).categories_ == ("b", "a")
    assert ENTRIES["fit"](Y, arms, X, categories=categories).categories_ == ("b", "a")


def test_categories_as_a_range_but_not_as_a_set():
    assert analyzed(data, T=LEVEL - 1, categories=range(3)).categories_ == (0, 1, 2)
    with pytest.raises(ValueError, match="in the order"):
        analyzed(data, categories={0, 1})


@pytest.mark.parametrize(
    "kind", [np.asarray, pd.DataFrame, sparse.csr_array, lambda X: pl.DataFrame(X, orient="row")]
)
def test_the_missing_value_of_r(kind):
    def results(gap):
        table = kind(with_cells(X, gap, (slice(30), 0)))
        found = analyze(
            with_cells(data.Y, gap, slice(20, 60)), T, X=table, gamma_missing=1, **quickly
        )
        ite = ConfoundingRobustITE(strategy="bonferroni", random_state=0).fit(data.Y, T, X=table)
        return found.average_effect(), found.balance(), ite.effect(table)

    quickly = {"cv": 2, "n_repeats": 1, "random_state": 0}
    for found, expected in zip(results(R_MISSING), results(np.nan), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_the_missing_value_of_r_is_refused_as_any_gap():
    with pytest.raises(ValueError, match="sample_weight is negative, missing"):
        analyzed(data, sample_weight=with_cells(LEVEL, R_MISSING))
    with pytest.raises(ValueError, match="T has NaN"):
        analyzed(data, T=with_cells(T, R_MISSING))


@pytest.mark.parametrize("value", RAW_MISSING)
def test_raw_missing_values_are_quoted(value):
    row = int(T.argmax())
    quoted = f"too large.*row {row}: {value!r}".replace("+", r"\+")
    entries, column = ENTRIES | {"regressor": regressor}, with_cells(Y, value, row)
    for name, entry in entries.items():
        with pytest.raises(ValueError, match=f"'z' of X is {quoted}"):
            entry(Y, T, X.assign(z=column))
        if name != "calibrate_gamma":
            with pytest.raises(ValueError, match=quoted):
                entry(column, T, X)
    with pytest.raises(ValueError, match=quoted):
        ENTRIES["fit"](Y, T, X).effect_interval(X, Y=column, T=T)
    for name in WEIGHTED:
        with pytest.raises(ValueError, match=f"sample_weight .*row {row}"):
            ENTRIES[name](Y, T, X, sample_weight=with_cells(LEVEL, value, row))


def test_a_sparse_table_over_the_limit_is_refused_at_once():
    table = sparse.eye_array(N, 1_500_000, format="csr")
    calls = [
        lambda: analyze(Y, T, X=table, model_regression=Untouchable()),
        lambda: ConfoundingRobustITE(Untouchable()).fit(Y, T, X=table),
        lambda: SensitivityConformalRegressor(Untouchable(), prefit=False).fit(
            table, Y, treatment=T
        ),
        lambda: ate_bounds(Y, T, X=table, gamma=1),
        lambda: calibrate_gamma(table, T),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"\(400, 1500000\) is over their limit"):
            call()


def test_rows_of_weight_0_are_counted_as_they_were_given():
    arms, weights = np.where(np.arange(N) % 4, "No", "Yes"), 1.5 * (np.arange(N) % 5 > 0)
    with pytest.raises(ValueError, match=rf"'No' \({3 * N // 4} rows\), 'Yes' \({N // 4} rows\)"):
        analyze(data.Y, arms, sample_weight=weights)
    assert f"{N // 5} more, with a weight of 0" in words(analyzed(data, sample_weight=weights))


def test_whole_weights_are_said_to_be_sampling_weights():
    said = "were read as sampling weights"
    found = analyzed(data, sample_weight=LEVEL)
    assert said in words(found) and said in found.to_html()
    assert said in words(analyzed(data, sample_weight=np.full(N, 5)))
    for weights in (None, LEVEL + 0.5, LEVEL > 1):
        assert said not in words(analyzed(data, sample_weight=weights))
    del vars(found._run)["weights_may_be_counts"]  # as earlier releases stored it
    assert said not in words(pickle.loads(pickle.dumps(found)))


def test_a_covariate_that_is_missing_for_the_dropouts():
    arms, left = np.arange(N) % 2, rng.uniform(size=N) < 0.3
    rows = {"Y": np.where(left, np.nan, data.Y + arms), "T": arms}
    settings = {"gamma_missing": 1, "cv": 2, "n_repeats": 1, "random_state": 0}
    with pytest.warns(UserWarning) as caught:
        text = words(analyze(**rows, X=X.assign(b=X["b"].mask(left)), **settings))
    assert any(w.category is DataWarning and "measured later" in str(w.message) for w in caught)
    assert "yet: column 'b' parts the seen outcomes from the missing" in text
    assert "parted from the missing by b" in text and "arms are parted" not in text
    assert "parts the" not in words(
        analyze(**rows, X=X.assign(b=X["b"].mask(LEVEL == 1)), **settings)
    )

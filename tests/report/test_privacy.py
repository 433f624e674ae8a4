"""The console quotes cells and rows, and the report never does. Only real doubts are voiced."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from mapie_csa import DataWarning, PropensityWarning, ate_bounds
from tests.support import analyzed, study

N = 400
data = study(N)
X = pd.DataFrame(data.X[:, :2], columns=["a", "b"])
TWICE = np.repeat(np.arange(N // 2), 2)
DEFAULTS = {"model_regression": "auto", "model_propensity": "auto", "cv": 2}
# The table, what the console quotes, what the report says, and the doubt.
TABLES = {
    "phone numbers": (
        X.assign(z=[f"0171 555 {1000 + k}" for k in range(N)]),
        "0171 555",
        "'z' of X is text that looks like numbers",
        "column 'z' holds numbers as text",
    ),
    "birth dates": (
        X.assign(z=pd.date_range("1961-03-14", periods=N).strftime("%d/%m/%Y")),
        "14/03/1961",
        "'z' of X is text that looks like dates",
        "column 'z' holds dates as text",
    ),
    "a stray among a few codes": (
        X.assign(z=["ask Jane" if k == 317 else str(k % 4) for k in range(N)]),
        "row 317: 'ask Jane'",
        "'z' of X is text that looks like numbers",
        None,
    ),
    "two spellings": (
        X.assign(z=np.resize(["Kutum", "kutum ", "Mellit"], N)),
        "utum",
        "differ only in case",
        None,
    ),
    "an empty row": (
        X.mask(pd.Series(np.arange(N) == 317), axis=0),
        "row 317",
        "empty in 1 of 400 rows",
        "every covariate is empty in 1 of 400 rows",
    ),
}


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("name", TABLES)
def test_only_the_console_quotes_cells_and_rows(name):
    table, quoted, finding, doubt = TABLES[name]
    with pytest.warns(DataWarning, match=re.escape(quoted)):
        result = analyzed(data, X=table, **DEFAULTS)
    # The balance table names a level that many people have.
    page = re.sub("z: [Kk]utum", "", html.unescape(result.to_html()))
    for text in (page, words(result), result._repr_html_()):
        assert not any(part in text for part in (quoted, "row 317", "Jane"))
    assert finding in page
    for text in (page, words(result)):
        assert f"Do not rely on them yet: {doubt}" in text if doubt else "Do not rely" not in text


def test_an_identifier_is_no_doubt():
    with pytest.warns(DataWarning, match="identifier"):
        result = analyzed(data, X=X.assign(z=[f"person-{k}" for k in range(N)]), **DEFAULTS)
    assert "Do not rely" not in words(result)


def test_each_doubt_is_named():
    with pytest.warns(DataWarning):
        table = X.assign(z=data.Y).iloc[TWICE].to_numpy()
        text = words(analyzed(data, Y=data.Y[TWICE], T=data.T[TWICE], X=table))
    assert "column 2 is a copy or a recoding of the outcome" in text
    assert "; 200 of 400 rows repeat another row" in text


def chance_of_zero(X):
    return expit(3 * X["a"].to_numpy() - 1)


def chance_of_one(X):
    return 1 - chance_of_zero(X)


T = (np.random.default_rng(0).random(N) > chance_of_zero(X)).astype(int)
REVERSED = {"T": T, "X": X, "categories": (1, 0)}


@pytest.mark.parametrize("known", [chance_of_zero, chance_of_zero(X)], ids=["function", "array"])
def test_a_right_known_propensity_with_reversed_labels_is_sound(known):
    with warnings.catch_warnings(action="error"):
        result = analyzed(data, model_propensity=known, **REVERSED)
        ate_bounds(data.Y, gamma=1, n_bootstrap=0, model_propensity=known, **REVERSED)
    assert "Do not rely" not in words(result)


@pytest.mark.parametrize("known", [chance_of_one, chance_of_one(X)], ids=["function", "array"])
def test_the_propensity_of_the_other_label_is_a_doubt(known):
    with pytest.warns(PropensityWarning) as caught:
        result = analyzed(data, model_propensity=known, **REVERSED)
    assert any("probability of 0, the treated label" in str(w.message) for w in caught)
    assert "Do not rely on them yet: the propensity failed its check" in words(result)


@pytest.mark.parametrize("value", [731.0, True, "Rarename"])
def test_what_one_person_in_an_arm_has_is_withheld(value):
    others = {float: data.X[:, 2], bool: data.X[:, 2] > 0.5, str: "Common"}[type(value)]
    column = pd.Series(others, index=X.index, dtype=object).where(data.T == 0)
    column[data.T.argmax()] = value
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        page = analyzed(data, X=X.assign(z=column.infer_objects()), **DEFAULTS).to_html()
    assert not any(part in page for part in ("731 (0)", "Rarename", ">z<"))
    assert "rare values of z, which the table leaves out" in page and ">a<" in page

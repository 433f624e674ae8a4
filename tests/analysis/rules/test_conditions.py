"""A leaf's text says which rows are in it, whatever the dtype that holds their values."""

import pickle
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from mapie_csa.analysis.rules.binned_columns import bin_column
from mapie_csa.analysis.rules.conditions import InLevels
from mapie_csa.analysis.rules.exact_search import Sums
from mapie_csa.analysis.rules.tree import Leaf, Tree, split_or_merge
from mapie_csa.analysis.rules.tree_fitting import fit_tree
from mapie_csa.analysis.rules.tree_search import shortlist

N = 400


def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 80, N),
            "dose": rng.integers(1, 9, N) / 10,
            "income": np.where(rng.random(N) < 0.2, np.nan, rng.lognormal(10, 1, N)),
            "site": rng.choice(np.array(["east", "north", "south", "west", None]), N),
            "smokes": rng.random(N) < 0.4,
            "visit": pd.Timestamp("2019") + pd.to_timedelta(rng.integers(0, 20_000, N), "h"),
            "stay": pd.to_timedelta(rng.integers(0, 30, N), "D"),
            "grade": pd.Categorical(rng.integers(1, 9, N), ordered=True),
        }
    )
    X.loc[:39, "visit"] = pd.NaT
    X.loc[:1, "site"] = "rare"
    return X


X = table()


def learn(gains, X=X):
    rewards = np.array([np.zeros(len(gains)), np.where(gains, 1.0, -1.0)])
    return fit_tree(X, rewards, columns=range(X.shape[1]), max_depth=2, seed=0)


def treated(tree):
    return [leaf.text for leaf in tree.leaves if leaf.action]


def read(text):
    """The rows of X that a reader would select, from the words alone."""
    parts = re.split(r" and (?![^ ]+(?:\)|$))", text)  # but not before the last level of a list
    return np.all([_read_one(part.strip("()")) for part in parts], axis=0)


def _read_one(text):
    name = next(word for word in text.split() if word in X)
    column = X[name]
    gaps = column.isna().to_numpy()
    if text in (f"{name} is missing", f"{name} is not missing"):
        return gaps != ("not" in text)
    with_gaps = "missing" in text
    text = text.replace(" or missing", "").replace("is missing or ", "")
    if " is " in text:
        named = [eval(word) for word in re.findall(r"'\w+'|\d+|True|False", text)]
        inside = column.isin(named) != bool(re.search(" is (not|none of) ", text))
    else:
        text = re.sub(r"(\d{4}-\d\d-\d\d( [\d:]{8})?)", r"'\1'", text)
        inside = X.assign(stay=X["stay"].dt.days).eval(re.sub(" days?", "", text))
    return np.where(gaps, with_gaps, inside)


def test_the_text_selects_the_rows_of_the_leaf():
    rng = np.random.default_rng(1)
    by_row = Sums.of_rows(rng.normal(size=(1, N)))
    questions = []
    for j in range(X.shape[1]):
        candidates = shortlist([bin_column(X, j)], np.arange(N), by_row)[1]
        chosen = [candidates[k] for k in (0, len(candidates) // 2, -1)]
        for candidate in chosen:
            assert (candidate.condition().holds(X.iloc[:, j]) == candidate.answers()).all()
        questions.append([candidate.condition() for candidate in chosen])
    pairs = [pair for own in questions for pair in product(own, own)]
    pairs += [(questions[j][k], questions[j - 1][k]) for j in range(8) for k in (1, 2)]
    for root, second in pairs:
        side = split_or_merge(second, Leaf((), 0), Leaf((), 1))
        tree = Tree(split_or_merge(root, side, side))
        leaves = tree.leaf_of(X)
        for k in np.unique(leaves):
            text = tree.leaves[k].text
            assert (read(text) == (leaves == k)).all(), text


@pytest.mark.parametrize(
    ("gains", "text"),
    [
        (X.age > 43, "age > 43"),
        (X.age.between(31, 50), "30 < age <= 50"),
        (X.dose <= 0.3, "dose <= 0.3"),
        (X.income.isna(), "income is missing"),
        (~(X.income > 20_000), "income <= 20000 or missing"),
        (X.site.isin(["north", "west"]), "site is 'north' or 'west'"),
        (X.site != "north", "site is missing or is not 'north'"),
        ((X.age > 40) & ~X.smokes, "age > 40 and smokes is False"),
        (X.visit < "2020-03-01", "visit < 2020-03-01"),
        (X.stay.dt.days > 7, "stay > 7 days"),
        (X.grade <= 3, "grade is 1, 2 or 3"),
        (X.age > 0, "everyone"),
    ],
)
def test_a_rule_is_found_in_its_own_words(gains, text):
    tree = learn(gains)
    assert [set(found.split(" and ")) for found in treated(tree)] == [set(text.split(" and "))]
    assert (tree.actions(X) == gains).all()


@pytest.mark.parametrize(
    ("name", "gains", "dtypes"),
    [
        ("age", X.age > 40, ["float32", "Int64", "uint8", "category", object, "int64[pyarrow]"]),
        ("dose", X.dose <= 0.3, ["float32", "Float64", "Float32", "category", object]),
        ("income", X.income > 20_000, ["Float64", object, "category"]),
        ("site", X.site == "west", ["category", "string", object]),
        ("smokes", X.smokes, [int, float, "boolean", "category", object]),
        ("grade", X.grade.isin([2, 5]), [int, float, "Int8", object, str]),
        ("visit", X.visit < "2020", ["datetime64[s]", "datetime64[ns]", object, "category"]),
        ("stay", X.stay.dt.days > 7, ["timedelta64[ms]", object]),
    ],
)
def test_the_dtype_does_not_matter(name, gains, dtypes):
    one = X[[name]]
    tree = pickle.loads(pickle.dumps(learn(gains, one)))
    tables = [one.astype(dtype) for dtype in dtypes] + [one.to_numpy()]
    if name != "grade":
        tables.append(pl.from_pandas(one))
        assert learn(gains, tables[-1]) == tree
    for other in tables:
        assert (tree.actions(other) == gains).all()
        assert (tree.actions(other[:1]) == gains[0]).all()
        assert tree.actions(other[:0]).shape == (0,)


def test_a_text_matches_the_value_that_it_spells_but_no_other_text():
    question = InLevels(column=0, name="code", takes_gaps=False, had_gaps=False, levels=("01",))
    values = pd.Series(["01", "1", 1, 1.0, 2, "x", None])
    assert question.holds(values).tolist() == [True, False, True, True, False, False, False]
    question = replace(question, levels=(2**53 + 1, 0.5, False))
    values = pd.Series([str(2**53 + 1), str(2**53), "0.50", "False", "nan"])
    assert question.holds(values).tolist() == [True, False, True, True, False]


def test_single_precision_and_sparse_tables_give_the_same_tree():
    values = X[["age", "dose"]].to_numpy()
    for other in (values, values.astype(np.float32), sparse.csr_matrix(values)):
        tree = learn(X.dose <= 0.3, other)
        assert treated(tree) == ["x1 <= 0.3"]
        assert (tree.actions(other) == (X.dose <= 0.3)).all()


def test_times_with_a_zone_are_told_in_utc():
    zoned = X["visit"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo").to_frame()
    for other in (zoned, pl.from_pandas(zoned)):
        assert treated(learn(X.visit < "2020", other)) == ["visit < 2020-01-01 UTC"]


def test_the_notes_say_where_new_gaps_and_levels_go():
    tree = learn(X.age > 30, X[["age"]])
    assert tree.notes == ('A missing age counts as "age > 30".',)
    assert tree.actions(np.array([[None], [-np.inf], [np.inf]])).tolist() == [1, 0, 1]
    tree = learn(X.site == "west", X[["site"]])
    assert tree.notes == ("A new level of site counts as none of those that are named.",)
    assert tree.actions(pd.DataFrame({"site": ["moon", "west", None]})).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("name", "gains", "other"),
    [("age", X.age > 40, "site"), ("age", X.age > 40, "visit"), ("visit", X.visit < "2020", "age")],
)
def test_values_of_another_kind_are_refused(name, gains, other):
    with pytest.raises(ValueError, match="when the rule was learned"):
        learn(gains, X[[name]]).actions(X[[other]])


def test_a_column_that_is_named_by_a_number_is_called_a_column():
    assert treated(learn(X.age > 40, pd.DataFrame({3: X.age}))) == ["column 3 > 40"]

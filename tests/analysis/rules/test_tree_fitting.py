"""The learner's laws, its limits, and how often it finds what is there and what is not."""

import pickle

import numpy as np
import pandas as pd
import pytest

from mapie_csa.analysis.rules import tree_fitting, tree_search
from mapie_csa.analysis.rules.tree import Leaf, Tree


def fit(X, rewards, **options):
    """``rewards`` has no row for the baseline."""
    rewards = np.vstack([np.zeros(X.shape[0]), rewards])
    defaults = {"columns": range(X.shape[1]), "max_depth": 2, "seed": 0}
    return tree_fitting.fit_tree(X, rewards, **defaults | options)


def noisy(seed, n=600):
    """A gain so faint that the folds decide the tree's size."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.normal(size=n), "b": rng.choice(list("pqrstuvw"), n)})
    X["c"] = rng.choice([1, 2, 3, np.nan], n)
    gain = np.where((X.a > -0.5) & (X.b < "u"), 0.3, -0.3)
    return X, (np.array([gain, -gain]) + rng.normal(size=(2, n))) * (rng.random(n) < 0.9), rng


@pytest.mark.parametrize("seed", range(6))
def test_order_and_units_do_not_matter(seed):
    X, rewards, rng = noisy(seed)
    weights, order = rng.uniform(0.5, 2, 600), rng.permutation(600)
    clusters = rng.integers(0, 200, 600) if seed % 2 else np.arange(600)
    tree = fit(X, rewards, weights=weights, clusters=clusters)
    relabelled = 1000 - clusters[order] if seed % 2 else None
    assert (
        fit(X.iloc[order], rewards[:, order], weights=weights[order], clusters=relabelled) == tree
    )
    assert fit(X, rewards * 3e-200, weights=weights * 7, clusters=clusters) == tree
    assert np.bincount(tree.leaf_of(X)).min() >= 30


def test_weights_decide_the_action():
    nothing, reward = np.empty((100, 0)), np.tile([1.0, 1, 1, -1], 25)
    assert fit(nothing, reward) == Tree(Leaf((), 1))
    assert fit(nothing, reward, weights=np.where(reward > 0, 1, 4)) == Tree(Leaf((), 0))


def test_ties_go_to_the_baseline_and_then_to_the_first_action():
    X = np.arange(100.0)[:, None]
    for rewards in (np.empty((0, 100)), np.zeros((2, 100)), np.eye(100)[3] - np.eye(100)[4]):
        assert fit(X, rewards) == Tree(Leaf((), 0))
    assert fit(X, np.ones((10, 100))) == Tree(Leaf((), 1))
    assert fit(X, X[:, 0] < 50) == Tree(Leaf((), 1))  # rewards of 0 are no reason to split


def test_the_depth_and_the_columns_are_kept_to():
    X = np.random.default_rng(0).random((400, 3))
    reward = np.where((X[:, 0] > 0.4) & (X[:, 2] > 0.3), 1.0, -1.0)
    assert [len(fit(X, reward, max_depth=depth).leaves) for depth in (0, 1, 2)] == [1, 2, 3]
    tree = fit(X, reward, columns=[1, 2])
    assert tree.root.question.column == 2
    assert all(one.column for leaf in tree.leaves for one in leaf.conditions)


def test_columns_without_questions_are_passed_over():
    n = 200
    X = pd.DataFrame({"id": [f"person {k}" for k in range(n)], "one": 1, "none": None})
    X = X.assign(gaps=np.nan, lists=[[k] for k in range(n)], few=np.arange(n) < 9)
    tree = fit(X, np.where(np.arange(n) < 9, -5.0, 1.0))
    assert tree == Tree(Leaf((), 1))
    assert b"person" not in pickle.dumps(tree)


def test_two_columns_are_found_that_tell_nothing_alone():
    rng = np.random.default_rng(0)
    X = rng.random((1500, 6))
    gain = np.where((X[:, 1] > 0.5) ^ (X[:, 4] > 0.45), 0.5, -0.5)
    tree = fit(X, np.array([gain, -gain]) + rng.normal(size=(2, 1500)))
    assert np.mean(tree.actions(X) == np.where(gain > 0, 1, 2)) > 0.9


def test_a_set_of_many_small_levels_is_found():
    rng = np.random.default_rng(0)
    state = rng.integers(0, 40, 1500)
    gain = np.where(state % 3, -1.0, 1.0)
    X = pd.DataFrame({"state": [f"s{k}" for k in state]})
    assert np.mean(fit(X, gain + rng.normal(size=1500)).actions(X) == (gain > 0)) > 0.95


@pytest.mark.parametrize("design", ["plain", "many levels", "screened", "copied rows"])
def test_noise_is_seldom_split(design, monkeypatch):
    trials, splits = 25, 0
    if design == "screened":
        monkeypatch.setattr(tree_search, "MOST_COLUMNS", 1)
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        people = np.arange(400) // (5 if design == "copied rows" else 1)
        X, reward = rng.random((400, 12 if design == "screened" else 2)), rng.normal(size=400)
        if design == "many levels":
            X = (X * 30).astype(int).astype(str).astype(object)
        splits += len(fit(X[people], reward[people], clusters=people, seed=seed).leaves) > 1
    assert splits <= 0.15 * trials + 2 * np.sqrt(0.15 * 0.85 * trials)


def test_a_sample_of_rows_and_a_screen_of_columns_keep_the_rule(monkeypatch):
    monkeypatch.setattr(tree_fitting, "_MOST_ADDITIONS", 0)
    monkeypatch.setattr(tree_fitting, "_SMALLEST_SAMPLE", 500)
    monkeypatch.setattr(tree_search, "MOST_QUESTIONS", 40)
    X = np.random.default_rng(0).integers(0, 100, (5000, 30)).astype(float)
    X[0, 27] = np.nan
    tree = fit(X, np.where(X[:, 27] > 36, 1.0, -1.0), clusters=np.arange(5000) // 2)
    texts = [leaf.text for leaf in tree.leaves]
    assert [text.removesuffix(" or missing") for text in texts] == ["x27 <= 36", "x27 > 36"]
    assert texts[tree.leaf_of(X)[0]].endswith(" or missing")

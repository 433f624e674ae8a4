import numpy as np
import pytest
from scipy.special import expit

from mapie_csa.nuisance.auto import boosting
from mapie_csa.nuisance.auto.model import Trees

NUMERIC = np.zeros(2, dtype=bool)  # the other two columns stand for the arm and the prediction


def test_trees_are_kept_for_a_pattern_but_not_with_few_rows():
    rng = np.random.default_rng(0)
    Z, new = rng.normal(size=(2, 6000, 4))
    Z[:, 2] = 0
    residuals = np.sign(Z[:, 0]) + rng.normal(size=6000)
    trees = Trees.fit(Z, residuals, NUMERIC, seed=0)
    assert trees.columns.tolist() == [0, 1, 3]
    assert np.mean((trees.predict(new) - np.sign(new[:, 0])) ** 2) < 0.1
    assert Trees.fit(Z[1:], residuals[1:], NUMERIC, seed=0) is None


def test_trees_are_seldom_kept_for_noise():
    rng = np.random.default_rng(0)
    fits = [
        Trees.fit(rng.normal(size=(6000, 4)), rng.normal(size=6000), NUMERIC, s) for s in range(20)
    ]
    assert sum(trees is not None for trees in fits) <= 3


@pytest.mark.parametrize(("n", "needed"), [(6000, 0.0035), (300_000, 0.00105)])
def test_the_needed_gain_falls_with_the_rows_to_a_thousandth(n, needed):
    assert boosting.clearly_helps(2.0, 2 * (1 - 1.01 * needed), n)
    assert not boosting.clearly_helps(2.0, 2 * (1 - 0.99 * needed), n)


def test_columns_that_the_trees_cannot_take_are_left_out():
    row = np.arange(600.0)
    Z = np.c_[row, 0 * row, np.where(row < 19, row, np.nan), row % 250, row % 251]
    usable = boosting.usable_columns(Z, np.array([False, False, False, True, True]))
    assert usable.tolist() == [True, False, False, True, False]


def test_groups_give_one_row_each_only_if_their_rows_are_alike():
    groups = np.array([5, 5, 8, 8, 8, 9])
    assert boosting.boosting_rows(6, groups, design_effect=2, seed=0).tolist() == [0, 2, 5]
    assert len(boosting.boosting_rows(6, groups, design_effect=1.1, seed=0)) == 6


@pytest.mark.parametrize("log_odds", [-6, -1, 0, 3])
def test_a_step_on_the_log_odds_moves_towards_the_event_rate_and_never_past_it(log_odds):
    y = (np.arange(10) < 3).astype(float)
    step = boosting.boosting_residuals(y, np.full(10, log_odds), binary=True).mean()
    assert 0 < (expit(log_odds + step) - 0.3) / (expit(log_odds) - 0.3) < 1

"""Where two designs meet: sites with dropout or arms, and the overlap with persons."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.utils import Bunch

from mapie_csa import DataWarning
from tests.support import FEWEST_TRIALS, analyzed, assert_hits


def with_dropout_by_site(size, slope, seed, n=1500):
    """There is no effect. The treated are lost most where the site's outcomes are high."""
    rng, sites, T = np.random.default_rng(seed), np.arange(n) // size, np.arange(n) % 2
    level, X = rng.normal(size=n)[sites], rng.normal(size=(n, 1))
    Y = level + X[:, 0] + rng.normal(size=n)
    Y[(T == 1) & (rng.uniform(size=n) < expit(slope * level - 1.5))] = np.nan
    return analyzed(Bunch(Y=Y, T=T, X=X), sites=sites, gamma_missing=1, cv=2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_sites_seen_rows_stand_for_its_missing_ones():
    studies = (with_dropout_by_site(30, 1.5, seed) for seed in range(FEWEST_TRIALS))
    rows = [study.average_effect().iloc[0] for study in studies]
    assert_hits([row["ci_lower"] <= 0 <= row["ci_upper"] for row in rows])


def test_small_sites_that_lose_a_whole_arm_are_warned_of_only_if_they_differ():
    with pytest.warns(DataWarning, match="no seen outcome in an arm"):
        with_dropout_by_site(4, 2, 0)
    with warnings.catch_warnings(action="error"):
        with_dropout_by_site(4, 0, 0)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_people_in_the_overlap_are_judged_by_the_others_in_it():
    """Outside it the noise has short tails, which would make everyone inside look extreme."""
    rng, n = np.random.default_rng(0), 8000
    inside = np.arange(n) < 0.7 * n
    chances = np.where(inside, 0.5, 0.97)
    Y = np.where(inside, rng.laplace(size=n), rng.choice([-1, 1], n) + 0.01 * rng.normal(size=n))
    data = Bunch(Y=Y, T=rng.binomial(1, chances), X=1.0 * inside[:, None])
    study = analyzed(data, model_propensity=chances)
    assert np.array_equal(study.has_overlap_, inside)
    p_values = study.select(population="overlap")["p_value"][inside & (data.T == 1)]
    assert np.mean(p_values <= 0.05) < 0.05 + 3 * np.sqrt(2 * 0.05 * 0.95 / len(p_values))


def sampled_in_small_sites(by_arm):
    rng, sites = np.random.default_rng(0), np.repeat(np.arange(500), 12)
    X, T = rng.normal(size=(6000, 1)), rng.integers(2, size=6000)
    Y = X[:, 0] + rng.normal(size=500)[sites] + rng.normal(size=6000)
    chances = np.where((Y > 0) & ((T == 1) | (not by_arm)), 0.6, 0.2)
    kept = rng.uniform(size=6000) < chances
    data = Bunch(Y=Y[kept], T=T[kept], X=X[kept])
    return analyzed(data, sites=sites[kept], sample_weight=1 / chances[kept])


def test_sampling_by_arm_and_outcome_in_small_sites_is_warned_of_and_by_outcome_alone_is_not():
    with pytest.warns(DataWarning, match="Sites this small"):
        sampled_in_small_sites(by_arm=True)
    with warnings.catch_warnings(action="error"):
        sampled_in_small_sites(by_arm=False)


@pytest.mark.parametrize(("risk", "spread"), [(-0.5, 0.3), (-5, 1.5)])
def test_events_in_large_groups_hold_their_level_and_common_ones_are_not_too_wide(risk, spread):
    villages, rows = np.arange(1600) // 40, []
    for seed in range(FEWEST_TRIALS):
        rng = np.random.default_rng(seed)
        Y = rng.binomial(1, expit(risk + spread * rng.normal(size=40)[villages]))
        data = Bunch(Y=Y, T=villages % 2, X=rng.normal(size=(1600, 1)))
        models = {"model_regression": DummyClassifier(), "model_propensity": 0.5}
        rows.append(analyzed(data, groups=villages, **models).average_effect().iloc[0])
    rows = pd.DataFrame(rows)
    assert_hits((rows["ci_lower"] <= 0) & (rows["ci_upper"] >= 0))
    # Of an 80% interval that is just clustered, with common events.
    usual = 2 * 1.33 * np.sqrt(2 * (0.235 / 40 + (0.235 * spread) ** 2) / 20)
    assert (rows["ci_upper"] - rows["ci_lower"]).mean() < 1.2 * usual


def test_a_comparison_can_be_calibrated_among_large_and_small_sites():
    rng, sites = np.random.default_rng(0), np.repeat(np.arange(6), [90, 90, 90, 90, 24, 9])
    n = len(sites)
    data = Bunch(Y=rng.normal(size=n), T=np.arange(n) % 3, X=rng.normal(size=(n, 2)))
    pair = analyzed(data, sites=sites, categories=(0, 1, 2)).compare(1)
    assert len(pair.calibrate_gamma(model_propensity=LogisticRegression(), cv=2).to_frame()) == 2


def test_the_share_among_people_of_neither_arm_falls_gradually_with_gamma():
    rng, T = np.random.default_rng(0), np.arange(3000) % 3
    data = Bunch(Y=3.3 * (T == 1) + rng.normal(size=3000), T=T, X=rng.normal(size=(3000, 1)))
    pair = analyzed(data, categories=(0, 1, 2)).compare(1)
    at_four, at_five = (pair.effect_shares(gamma=g)["at_least"]["above"] for g in (4, 5))
    assert 0 < at_four - at_five < 0.1

"""Thin arms, few clusters and piles, on the designs of ``benchmarks/hard_inputs.py``."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LinearRegression

from benchmarks import hard_inputs
from mapie_csa import DataWarning, OverlapWarning, analyze
from tests.support import FEWEST_TRIALS, assert_hits, assert_misses

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"n_repeats": 1, "cv": 3, "random_state": 0}
LINEAR = QUICK | {"model_regression": LinearRegression()}


def trials(case, models="linear", count=FEWEST_TRIALS):
    rows = (row for seed in range(count) for row in hard_inputs.trial(models, case, seed, cv=3))
    return pd.DataFrame(rows)


def errors(draw, count, **params):
    """Of the estimate, where the true average is 0."""
    studies = (analyze(**draw(np.random.default_rng(seed)), **params) for seed in range(count))
    return np.array([study.average_effect()["estimate"].item() for study in studies])


@pytest.mark.parametrize(
    ("case", "models"),
    [
        ("a thin tail", "default"),
        ("10 schools", "default"),
        ("an arm of 30 at gamma 3", "linear"),
        ("a difference between groups", "linear"),
        ("19 pairs of schools", "linear"),
        ("five hospitals", "linear"),
        ("a curve along 76 schools' wealth", "linear"),
        ("a curve along a column of 85% zeros", "linear"),
    ],
)
def test_the_level_holds_with_an_answer_and_no_word_of_groups(case, models):
    found = trials(case, models)
    assert found["answered"].mean() > 0.95 and found["warned"].mean() < 0.1
    assert_hits(found["coverage"].astype(bool), 0.9)


def test_the_refit_removes_a_thin_tails_bias_and_adds_none_among_many_confounders(monkeypatch):
    draws = hard_inputs.thin_tail, hard_inputs.many_confounders
    thin, many = (errors(draw, 8, **QUICK) for draw in draws)
    monkeypatch.setattr("mapie_csa.fitting.fit.recalibrated_chances", lambda s, _: s.chances)
    thin_without, many_without = (errors(draw, 8, **QUICK) for draw in draws)
    assert np.median(thin - thin_without) < -0.04 and np.nanmedian(many - many_without) < 0.04


def test_pairs_of_schools_that_are_not_declared_miss_and_are_warned_of():
    found = trials("19 pairs, without groups", count=25)
    assert found["warned"].mean() > 0.9
    assert_misses(found["coverage"], 0.9)


def test_large_sites_of_unequal_noise_and_effects_that_follow_a_covariate_get_no_warning():
    for seed in range(10):
        rng, site = np.random.default_rng(seed), np.arange(900) // 300
        x, T = rng.normal(size=900) + site, rng.integers(2, size=900)
        Y = x * T + (1 + site) * rng.normal(size=900)
        with warnings.catch_warnings(action="error", category=DataWarning):
            assert analyze(Y, T, X=x, sites=site, **LINEAR).average_effect()["n"].item() == 900


def test_students_sleep_data_get_no_less_than_the_paired_interval():
    first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    study = analyze(first + second, np.arange(20) // 10, sites=np.arange(20) % 10, random_state=0)
    row = study.average_effect(alpha=0.05).iloc[0]
    exact = stats.ttest_rel(second, first).confidence_interval()
    assert row["ci_lower"] <= exact.low + 1e-9 and exact.high - 1e-9 <= row["ci_upper"] < 3


def test_an_arm_of_one_cluster_is_refused_and_one_of_nearly_one_is_rough():
    data = hard_inputs.schools(np.random.default_rng(0), 12)
    school = data.pop("groups")
    study = analyze(**data, groups=school, **LINEAR)
    with pytest.warns(OverlapWarning, match="a single row, group or site"):
        assert study.average_effect(by=school < 3)["estimate"].isna().tolist() == [False, True]
    treated_schools = np.where(data["T"] == 1, np.where(school == 1, 1, 3), school)
    with pytest.warns(OverlapWarning, match="is rough.*independent groups"):
        found = analyze(**data, groups=treated_schools, **LINEAR).average_effect()
    assert found["estimate"].notna().all()


def test_groups_within_small_sites_are_clustered_by_site():
    data = hard_inputs.schools(np.random.default_rng(0), 60, pupils=6)
    data["sites"] = data["groups"] // 2
    with_groups, without = (
        analyze(**data | change, **LINEAR).average_effect() for change in ({}, {"groups": None})
    )
    pd.testing.assert_frame_equal(with_groups, without)


def test_a_curve_along_few_clusters_can_bend():
    rng, school = np.random.default_rng(0), np.arange(1200) // 40
    X, T = pd.DataFrame({"c": rng.uniform(-2, 2, 30)[school]}), rng.integers(2, size=1200)
    study = analyze(T * X["c"] ** 2 + rng.normal(size=1200), T, X=X, groups=school, **QUICK)
    band = study.effect_curve("c").dropna()
    np.testing.assert_allclose(band["estimate"], band.index**2, atol=0.5)


def sites_that_lose_their_worst(rng):
    """Where the treatment does harm, more of the treated drop out."""
    site = np.arange(1200) // 12
    level, T, x = rng.normal(size=100)[site], rng.integers(2, size=1200), rng.normal(size=1200)
    level -= level.mean()
    Y = x + (1 + T) * level + rng.normal(size=1200)
    Y[rng.uniform(size=1200) > expit(1 + level * T)] = np.nan
    return {"Y": Y, "T": T, "X": x, "sites": site, "gamma_missing": 1}


@pytest.mark.parametrize(
    ("draw", "step"),
    [
        (sites_that_lose_their_worst, "responses_within"),
        (hard_inputs.hospitals_with_own_habits, "with_site_slopes"),
    ],
)
def test_sites_that_differ_in_dropout_or_in_habits_need_their_step(draw, step, monkeypatch):
    bias = errors(draw, 6, **LINEAR).mean()
    monkeypatch.setattr(f"mapie_csa.fitting.fit.{step}", lambda unchanged, *_: unchanged)
    assert abs(bias) < errors(draw, 6, **LINEAR).mean() / 2

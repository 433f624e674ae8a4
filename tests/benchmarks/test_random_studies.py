"""The random studies' true values are right, by checks that do not use the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from benchmarks.random_studies import truth
from benchmarks.random_studies.design import NOISES, PLANS, draw_design
from benchmarks.random_studies.outcomes import OUTCOMES, potential_ranks, tilted_mean
from benchmarks.random_studies.study import draw_study

ERRORS = 4  # the tolerance of a seeded mean, in standard errors


def study_with(seed=0, **axes):
    usual = {"rows": 2000, "columns": 5, "plan": "plain", "paired": False, "clusters": 0}
    usual |= {"arms": 2, "treated_share": 0.4, "strength": 1.0, "gamma": 1.0, "noise": "normal"}
    usual |= {"effect": "follows a confounder", "column_kinds": "mixed", "gaps": True}
    return draw_study(seed, replace(draw_design(seed), **usual | axes))


def errors_off(terms, expected, clusters=None):
    """How many standard errors the terms' mean is from the expected one."""
    totals = terms - expected if clusters is None else np.bincount(clusters, terms - expected)
    return abs(totals.sum()) / np.sqrt((totals**2).sum())


def test_a_seed_fixes_the_study():
    first, second = draw_study(3), draw_study(3)
    pd.testing.assert_frame_equal(first.people.X, second.people.X)
    np.testing.assert_array_equal(first.Y, second.Y)


def test_no_slice_is_rare():
    slices = pd.DataFrame(draw_design(seed).slices() for seed in range(2000))
    assert min(slices[axis].value_counts(normalize=True).min() for axis in slices) > 0.05


@pytest.mark.parametrize(
    ("plan", "paired"),
    [*((plan, plan == "pairs of clusters") for plan in PLANS), ("pairs or families", True)],
)
def test_weighting_by_the_true_chances_finds_the_true_means(plan, paired):
    clusters = 400 if "clusters" in plan else 0
    strength = 0.0 if plan == "pairs of clusters" else 1.0
    study = study_with(rows=6000, plan=plan, paired=paired, clusters=clusters, strength=strength)
    people, weights = study.people, study.weights / study.weights.mean()
    independent = study.layout.site if study.design.has_sites else study.layout.cluster
    for arm in (0, 1):
        counts = (people.arm == arm) * study.seen / (people.chances[arm] * study.response)
        terms = weights * (counts * (people.outcome - study.pool.means[arm].mean()))
        assert errors_off(terms, 0, None if plan == "few sites" else independent) < ERRORS


def test_the_arms_are_confounded():
    study = study_with(rows=6000)
    treated = study.people.outcome[study.people.arm == 1]
    assert errors_off(treated, study.pool.means[1].mean()) > ERRORS


def test_assignment_has_its_share_and_its_strength():
    pool = study_with(strength=1.5, treated_share=0.2).pool
    assert pool.arm.mean() == pytest.approx(0.2, abs=0.02)
    assert logit(pool.chances[1]).std() == pytest.approx(1.5, rel=0.05)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("direction", "arms"), [(1, 2), (-1, 3)])
def test_potential_outcomes_average_to_the_sharp_bound(noise, direction, arms):
    pool = study_with(noise=noise, gamma=2.5, direction=direction, arms=arms).pool
    true = truth.average(pool)
    assert true.value == (true.upper if direction == 1 else true.lower)
    assert errors_off(pool.effect, true.value) < ERRORS
    assert errors_off(pool.effect, (true.lower + true.upper) / 2) > ERRORS


@pytest.mark.parametrize("noise", NOISES)
def test_the_tilted_mean_is_the_greatest_that_gamma_allows(noise):
    gamma, count = 3.0, 40_000
    outcome = OUTCOMES[noise](np.array(-0.5), np.array(1.3))
    values = outcome.quantile((np.arange(count) + 0.5) / count)
    # Of the weights within gamma that average 1, these favour the greatest values the most.
    weights = np.where(np.arange(count) >= count * 3 / 4, gamma, 1 / gamma)
    assert tilted_mean(outcome, gamma, 1) == pytest.approx(np.mean(weights * values), abs=0.005)


@pytest.mark.parametrize("dependence", [0.0, 0.5])
def test_both_ranks_together_change_the_odds_by_just_gamma(dependence):
    rng, gamma, count = np.random.default_rng(0), 2.0, 200_000
    arm = np.arange(count) % 2
    ranks = potential_ranks(rng.random(count), arm, np.array([1 / gamma, gamma]), dependence, rng)
    controls, treated = (np.histogram2d(*ranks[:, arm == a], 3, [(0, 1)] * 2)[0] for a in (0, 1))
    occupied = controls + treated > 0
    odds_ratios = treated[occupied] / controls[occupied]
    np.testing.assert_allclose(np.maximum(odds_ratios, 1 / odds_ratios), gamma, rtol=0.06)


def test_a_few_large_sites_are_kept_and_many_are_drawn_anew():
    few, many = study_with(plan="few sites"), study_with(plan="pairs or families")
    assert len(np.unique(few.pool_layout.traits[:, 0])) == few.layout.site.max() + 1
    assert not np.isin(many.layout.traits[:, 0], many.pool_layout.traits[:, 0]).any()


def test_the_curve_is_that_of_the_people_with_overlap():
    study = study_with(effect="seldom treated", rows=4000)
    pool, points = study.pool, np.quantile(study.pool.X["x0"], [0.3, 0.5, 0.7])
    edge = np.quantile(pool.chances[1], 0.15)
    near = np.abs(pool.X["x0"].to_numpy() - points[:, None]) < 0.05
    literal = [truth.average(pool, rows & (pool.chances[1] > edge)).value for rows in near]
    of_everyone = [truth.average(pool, rows).value for rows in near]
    found = truth.curve(study, study.people.chances[1] > edge, points).value
    assert np.abs(found - literal).max() < np.abs(found - of_everyone).max() / 5


def test_a_rule_gains_what_its_people_would():
    study = study_with(gamma=2.0, arms=3)
    pool = study.pool
    chosen = pool.X["x1"].to_numpy() == 1
    gain = truth.gain(study, pd.Series(np.where(chosen, 2, None)))
    assert errors_off(chosen * (pool.outcomes[2] - pool.outcome), gain) < ERRORS

"""Sites, poor overlap, skewed outcomes and other faults of real studies."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.utils import Bunch

from benchmarks import overlap, sites
from benchmarks.selection import with_known_models
from benchmarks.sharp_designs import normal_shift, skewed_outcomes
from mapie_csa import (
    DataWarning,
    OverlapWarning,
    UnboundedIntervalWarning,
    analyze,
    calibrate_gamma,
)
from mapie_csa.fitting.sites.site_chances import chances_within, with_site_slopes
from mapie_csa.fitting.sites.site_levels import SiteLevels
from mapie_csa.words import share_at_most, span
from tests.support import (
    analyzed,
    assert_hits,
    assert_holds,
    assert_misses,
    quick,
    study,
    words,
)

schools = sites.draw("schools", 0)
plain = study(600)
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


@quiet
@pytest.mark.parametrize("design", sites.DESIGNS)
def test_sites_that_confound_are_adjusted_for_unless_they_are_left_out(design):
    averages, persons, twins = [], [], []
    for seed in range(6):
        data = sites.draw(design, seed)
        found = analyzed(data, sites=data.site, confidence_level=0.9)
        row = found.average_effect(gamma=2, population="overlap").iloc[0]
        averages.append(row[["lower", "estimate", "upper"]])
        frame = found.effect_frame()[found.has_overlap_]
        persons.append(np.mean((frame["lower"] <= 0) & (frame["upper"] >= 0)))
        twins.append(sites.average(analyzed(data), 1, "all")["coverage"])
    lower, estimate, upper = np.mean(averages, axis=0)
    assert abs(estimate) < 0.1 and lower < -normal_shift(2) and upper > normal_shift(2)
    assert_holds(persons, 0.9)
    assert_misses(twins, 0.9)


@pytest.mark.parametrize("form", ["category", "code", "dummies", "within districts"])
def test_groups_that_the_covariates_label_are_sites(form):
    school = pd.Series(schools.site, name="school")
    columns = {"code": 7 * school, "dummies": pd.get_dummies(school, prefix="s", drop_first=True)}
    X = schools.X.join(columns.get(form, school.astype("category")))
    groups = school // 2 if form == "within districts" else school
    params = {"X": X, "n_repeats": 1, "cv": 3, "random_state": 0, "groups": groups}
    found, given = (analyze(schools.Y, schools.T, **params, sites=s) for s in (None, school))
    assert "within 40 sites" in words(found)
    pd.testing.assert_frame_equal(*(s.average_effect(population="overlap") for s in (found, given)))
    assert abs(found.average_effect(population="overlap")["estimate"].item()) < 0.3
    with warnings.catch_warnings(record=True, action="always") as caught:
        quick().fit(
            schools.Y, schools.T, X=X.astype(float) if form == "dummies" else X, groups=groups
        )
    assert any("the groups. A held-out group" in str(each.message) for each in caught)


def test_a_persons_repeated_rows_are_no_site():
    rows = np.repeat(np.arange(200), 3)
    X = np.c_[plain.X[rows], 1000 + rows]
    with warnings.catch_warnings(action="ignore"):
        found = analyzed(plain, Y=plain.Y, T=plain.T[rows], X=X, groups=rows)
    assert "sites" not in words(found)


def test_sites_that_cannot_serve_are_refused():
    for params, message in [
        ({"sites": schools.site, "groups": np.arange(len(schools.T)) // 7}, "Leave groups out"),
        ({"sites": schools.T}, "pass them as groups="),
        ({"sites": np.where(schools.site == 3, np.nan, schools.site)}, "sites is missing"),
        ({"sites": schools.site[1:]}, "lengths differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            analyzed(schools, **params)


@quiet
def test_the_report_says_how_the_sites_were_taken_and_calibration_stays_within_them():
    hospitals = sites.draw("hospitals", 0)
    assert "5 large sites entered" in analyzed(hospitals, sites=hospitals.site).to_html()
    X = schools.X.assign(funding=np.bincount(schools.site, schools.T)[schools.site] / 3)
    within, across = (
        calibrate_gamma(X, schools.T, sites=s, cv=3, random_state=0).to_frame()["median"]
        for s in (schools.site, None)
    )
    assert within["funding"] < 1.1 < across["funding"] and within["a"] > 1.1


def test_the_chances_within_small_sites_are_near_the_conditional_ones():
    rng, size = np.random.default_rng(0), 4
    x, codes = rng.normal(size=4000), np.arange(4000) // size
    t = rng.binomial(1, expit(x + rng.normal(size=1000)[codes]))
    found = chances_within(np.stack([expit(-x / 2), expit(x / 2)]), t, codes, np.ones(4000))[1]
    exact = np.zeros(4000)
    for rows in np.arange(4000).reshape(-1, size):
        for chosen in map(list, combinations(rows, t[rows].sum())):
            exact[chosen] += np.exp(x[chosen].sum())
        exact[rows] *= t[rows].sum() / max(exact[rows].sum(), 1e-300)
    np.testing.assert_allclose(np.bincount(codes, found), np.bincount(codes, t), atol=1e-3)
    assert np.abs(found - exact).mean() < 0.01


def test_sites_get_their_own_slopes_only_where_they_differ():
    rng, codes = np.random.default_rng(0), np.arange(3000) // 100
    x, weights = rng.normal(size=3000), np.ones(3000)
    for slopes in (np.zeros(30), np.tile([-1.0, 1.0], 15)):
        t = rng.binomial(1, truth := expit(slopes[codes] * x))
        flat = chances_within(np.full((2, 3000), 0.5), t, codes, weights)
        sloped = with_site_slopes(flat, t, codes, weights, [x])
        assert (sloped is flat) != slopes.any() and np.abs(sloped[1] - truth).mean() < 0.06


def test_a_persons_site_level_does_not_tell_their_arm():
    """Here only the treated have residuals, as where a treatment helps some people a lot."""
    codes = np.arange(600) // 3
    t, helped = 1 * (np.arange(600) % 3 == 0), 5.0 * (codes % 2)
    levels = SiteLevels.of(t * helped, t, codes, 0)
    assert not levels.for_persons.any()
    shared = SiteLevels.of(
        np.random.default_rng(0).normal(size=200)[codes] + t * helped, t, codes, 0
    )
    assert np.mean(shared.of_others[t == 0]) > np.mean(shared.of_others[t == 1]) + 0.1


@pytest.mark.parametrize("design", ["some always treated", "half never treated"])
def test_poor_overlap_is_counted_and_persons_are_still_covered(design):
    with warnings.catch_warnings(action="ignore"):
        rows = pd.DataFrame(next(overlap.trial("linear", design, seed)) for seed in range(8))
    assert rows["warned"].all()
    assert rows["outside"].mean() == pytest.approx(0.115 if "always" in design else 0.5, rel=0.2)
    assert_holds(rows["persons"], 0.9)


@pytest.mark.parametrize("design", ["sound", "sound, 400 rows", "sound, rare arm"])
def test_sound_overlap_gets_no_warning(design):
    with warnings.catch_warnings(action="ignore"):
        assert not any(next(overlap.trial("linear", design, seed))["warned"] for seed in range(4))


def test_where_both_arms_lack_overlap_there_is_one_count_and_the_advice_works():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        rng.normal(size=(1500, 2)), columns=["age", "other"], index=np.arange(1500) * 2
    )
    T = rng.binomial(1, np.select([X["age"] > 0.8, X["age"] < -0.8], [1, 0], 0.5))
    with warnings.catch_warnings(action="ignore"):
        found = analyze(X["age"] + rng.normal(size=1500), T, X=X, n_repeats=1, random_state=0)
    outside, text = ~found.has_overlap_, words(found)
    with pytest.warns(
        OverlapWarning, match=f'{outside.mean():.0%} lie.*; population="overlap" can be'
    ):
        assert found.average_effect()["estimate"].isna().all()
    assert f"{np.sum(outside & (T == 0))} people with T = 0 and {outside @ T} people with" in text
    assert "parted by age." in text and "1 against 0 those in the overlap" in text
    assert outside.index.equals(X.index) and outside[X["age"].abs() > 0.85].all()
    with warnings.catch_warnings(action="error"):
        assert found.average_effect(population="overlap")["n"].item() == np.sum(~outside)
        assert found.select(population="overlap")["p_value"].isna().equals(outside)
        assert found.effect_shares(population="overlap").notna().all(axis=None)
    with pytest.warns(UnboundedIntervalWarning, match="has_overlap_"):
        assert np.isinf(found.effect_frame()["upper"][X["age"].abs() > 0.85]).all()


@quiet
def test_the_overlap_is_answered_where_the_arms_barely_meet_and_not_where_they_do_not():
    x = np.linspace(-1, 1, 400)
    Y, touching = np.random.default_rng(0).normal(size=400), np.abs(x) < 0.03
    for T in (np.where(touching, np.arange(400) % 2, x > 0), 1 * (x > 0)):
        found = analyzed(plain, Y=Y, T=T, X=x, model_propensity=expit(40 * x))
        meet = T[touching].any() and not np.array_equal(T, x > 0)
        assert found.average_effect(population="overlap")["estimate"].notna().item() == meet
        assert "nan" not in str(found)


def trial_of(Y, T):
    means = np.array([np.full(len(T), Y[arm == T].mean()) for arm in (0, 1)])
    known = {"means": means, "e": np.full(len(T), T.mean())}
    return with_known_models(Bunch(X=np.empty((len(T), 0)), Y=Y, T=1 * T, **known))


@pytest.mark.parametrize("kind", ["claims", "lognormal", "normal"])
def test_a_small_arm_of_skewed_outcomes_holds_its_level_where_a_plain_interval_fails(kind):
    T, ours, usual, widths = np.arange(2060) < 60, [], [], []
    for seed in range(120):
        Y = skewed_outcomes(kind, 2060, np.random.default_rng(seed))
        row = trial_of(Y, T).average_effect().iloc[0]
        reach = 1.671 * np.sqrt(Y[T].var() / 60 + Y[~T].var() / 2000)
        ours.append(row["ci_lower"] <= 0 <= row["ci_upper"])
        usual.append(abs(row["estimate"]) <= reach)
        widths.append((row["ci_upper"] - row["ci_lower"]) / 2 / reach)
    assert_hits(ours, 0.9)
    if kind == "normal":
        assert np.mean(widths) == pytest.approx(1, abs=0.01)
    else:
        assert_misses(usual, 0.9)


def test_one_wild_outcome_counts_as_in_plain_weighting():
    rng = np.random.default_rng(0)
    X, T, Y = rng.normal(size=(800, 3)), rng.integers(2, size=800), rng.normal(size=800)
    Y[7], T[7] = 999_999, 1
    with pytest.warns(DataWarning, match="row 7"):
        found = analyze(Y, T, X=X, n_repeats=1, random_state=0)
    assert found.average_effect()["estimate"].item() == pytest.approx(999_999 / T.sum(), rel=0.3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_outcomes_in_tenths_tie_as_whole_ones_do(dtype):
    rng = np.random.default_rng(0)
    T = rng.integers(2, size=600)
    Y = 2 + T + (rng.uniform(size=600) < 0.15)
    whole, tenths = (
        analyze((Y / unit).astype(dtype), T, n_repeats=1, random_state=0).effect_shares(
            null=1 / unit
        )
        for unit in (1, 10)
    )
    np.testing.assert_allclose(tenths, whole, atol=0.01)
    assert not tenths["ci_lower"].any()


def test_groups_cut_from_the_studys_own_results_are_warned_of():
    found = analyzed(plain)
    frame = found.effect_frame(gamma=1.2)
    for values in (frame["effect"], frame["lower"], plain.Y):
        for by in (values > np.median(values), [pd.qcut(values, 3), plain.X[:, 1] > 0.5]):
            with warnings.catch_warnings(record=True, action="always") as caught:
                found.average_effect(by=by)
            assert any("treatment_rule" in str(each.message) for each in caught)
    with warnings.catch_warnings(action="error"):
        for column in plain.X.T:
            found.average_effect(by=column > 0.5)


def test_a_conditional_effect_far_outside_the_study_is_warned_of():
    found = analyzed(plain, X=pd.DataFrame(plain.X, columns=list("abcde")))
    with pytest.warns(OverlapWarning, match=r"1 of 2 points lie far outside.*\['a'\]"):
        found.conditional_effect(pd.DataFrame({"a": [0.5, 40]}))
    with warnings.catch_warnings(action="error"):
        found.conditional_effect(pd.DataFrame({"a": [0, 1.1]}))


@quiet
def test_an_empty_covariate_changes_nothing():
    first, second = (
        analyze(plain.Y, plain.T, X=X, n_repeats=1, cv=2, random_state=0).average_effect()
        for X in (plain.X, np.c_[np.full(600, np.nan), plain.X])
    )
    pd.testing.assert_frame_equal(first, second)


@quiet
def test_the_paragraph_says_where_the_seed_matters():
    small = study(90)
    noisy = analyzed(small, X=np.random.default_rng(0).normal(size=(90, 8)), n_repeats=2)
    assert "The seed matters" in words(noisy) and "n_repeats=" in words(noisy)
    assert "seed" not in words(analyzed(plain, n_repeats=10, cv=5))


def test_bounds_are_rounded_outwards():
    assert span(0.12349, 0.12351) == "0.123 to 0.124" and span(-1.001, 1.001) == "-1.01 to 1.01"
    assert share_at_most(0.004) == "0.4%" and share_at_most(0.00041) == "0.041%"
    assert share_at_most(0.301) == "31%"

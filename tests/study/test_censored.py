"""Censored times to an event, in ``analyze`` and in the estimator."""

import copy
import pickle
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from econml.metalearners import TLearner
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from benchmarks import censored
from mapie_csa import ConfoundingRobustITE, DataWarning, OverlapWarning, analyze, plots
from mapie_csa.core.survival.censoring import ArmFollowUp
from mapie_csa.core.survival.completion import (
    Prognosis,
    completed_events,
    completed_outcomes,
    steps_of,
)
from mapie_csa.core.survival.follow_up import FollowUp
from tests.support import assert_fails, assert_hits, assert_holds, assert_misses, words

QUICK = {"n_repeats": 1, "cv": 3, "random_state": 0}
DATA = censored.draw(censored.Design(0.2), 900, 0)
ROWS, HORIZON = DATA.rows, censored.HORIZON
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def analyzed(**changes):
    return analyze(**ROWS | QUICK | changes)


@cache
def study():
    return analyzed(Y=pd.Series(ROWS["Y"], name="years"))


def kaplan_meier(time, event, horizon):
    """The restricted mean and its usual error, from statsmodels' curve."""
    curve = SurvfuncRight(time, event)
    kept = curve.surv_times <= horizon
    edges = np.concatenate([[0], curve.surv_times[kept], [horizon]])
    areas = np.diff(edges) * np.append(1, curve.surv_prob[kept])
    later, at_risk, events = (
        np.cumsum(areas[::-1])[::-1][1:],
        curve.n_risk[kept],
        curve.n_events[kept],
    )
    return areas.sum(), np.sqrt(np.sum(later**2 * events / (at_risk * (at_risk - events))))


@pytest.mark.parametrize("rounded", [False, True], ids=["exact", "ties and zeros"])
def test_without_covariates_it_is_kaplan_meier(rounded):
    time = np.floor(4 * ROWS["Y"]) / 4 if rounded else ROWS["Y"]
    found, arms = analyzed(Y=time, X=None), [ROWS["T"] == arm for arm in (0, 1)]
    means, errors = np.transpose([kaplan_meier(time[a], ROWS["event"][a], HORIZON) for a in arms])
    row = found.average_effect(alpha=0.05).iloc[0]
    assert row["estimate"] == pytest.approx(means[1] - means[0], abs=0.05 * np.hypot(*errors))
    assert row["ci_upper"] - row["ci_lower"] == pytest.approx(3.92 * np.hypot(*errors), rel=0.07)
    np.testing.assert_allclose(found.average_outcome()["crude"], means)

    theirs = SurvfuncRight(time[arms[1]], ROWS["event"][arms[1]])
    at = theirs.surv_times.searchsorted([1, 2.5], "right") - 1
    curve = found.average_survival([1, 2.5], alpha=0.05).loc[1]
    np.testing.assert_allclose(curve["crude"], theirs.surv_prob[at])
    np.testing.assert_allclose(curve["estimate"], theirs.surv_prob[at], atol=0.003)
    np.testing.assert_allclose(
        curve.eval("ci_upper - ci_lower"), 3.92 * theirs.surv_prob_se[at], rtol=0.1
    )
    assert curve["at_risk"].tolist() == [np.sum(time[arms[1]] >= t) for t in (1, 2.5)]


def followed(seed=0, n=300):
    rng = np.random.default_rng(seed)
    rows = FollowUp(rng.integers(12, size=n) / 2, rng.integers(3, size=n), 4.0)
    return rows, rng.uniform(0.5, 2, n), rng.lognormal(0, 0.5, (2, n))


def test_the_crude_risk_is_aalen_and_johansens():
    rows, weights, _ = followed()
    theirs = CumIncidenceRight(rows.time, rows.status, freq_weights=weights)
    np.testing.assert_allclose(rows.incidence(theirs.times, weights), theirs.cinc)


def test_the_chance_of_lasting_is_the_literal_product():
    rows, weights, multiples = followed()
    arm, literal = ArmFollowUp.fit(rows, weights, np.array([0, 2.0]), multiples, 0), np.ones(300)
    for time in np.unique(rows.time[rows.is_censored]):
        leaving, own = rows.is_censored & (rows.time == time), multiples[int(time >= 2)]
        at_risk = leaving | (rows.time > time)
        staying = 1 - weights[leaving].sum() / weights[at_risk].sum()
        relative = own / np.average(own[at_risk], weights=weights[at_risk])
        literal *= np.where(time < rows.time, staying**relative, 1)
    np.testing.assert_allclose(arm.own_chances(), literal)


def test_the_running_sums_end_at_the_completed_risk():
    rows, weights, multiples = followed()
    arm, means = ArmFollowUp.fit(rows, weights, np.array([0, 2.0]), multiples, 0), weights / 5
    prognosis = Prognosis.of(arm, steps_of(arm), as_risk=True)
    *_, last = completed_events(arm, prognosis, prognosis.ratios_of(means, 300))
    np.testing.assert_allclose(last, completed_outcomes(arm, means, as_risk=True), atol=0.01)


@quiet
@pytest.mark.parametrize(
    ("name", "target"),
    [("heavy censoring", "time"), ("competing event", "risk"), ("informative censoring", "time")],
)
def test_the_average_holds_where_a_twin_that_ignores_censoring_misses(name, target):
    design, truth = censored.DESIGNS[name], censored.true_effect(name, target)

    def holds(rows, seed):
        row = analyze(**rows, n_repeats=1, cv=2, random_state=seed).average_effect().iloc[0]
        return row["ci_lower"] <= truth <= row["ci_upper"]

    studies = [censored.draw(design, 2000, seed, target).rows for seed in range(40)]
    declared = {"gamma_missing": design.gamma_missing}
    assert_hits([holds(rows | declared, seed) for seed, rows in enumerate(studies)], 0.9)
    assert_misses([holds(censored.ignoring_censoring(rows), 0) for rows in studies[:20]], 0.9)


@quiet
@pytest.mark.parametrize("case", [("gamma 2", "time"), ("heavy censoring", "risk")])
def test_persons_and_new_people_are_covered_and_the_bounds_are_sharp(case):
    found = pd.DataFrame(row for seed in range(4) for row in censored.trial(case, seed, cv=2))
    for what in ("persons", "new people"):
        assert_holds(found.loc[found["what"] == what, "coverage"].astype(float), 0.9)
    assert "ratio" not in found or abs(found["ratio"].mean() - 1) < 0.1


@quiet
@pytest.mark.parametrize("method", ["csa", "cssa", "crc", "pac"])
def test_one_outcome_is_covered_where_taking_the_times_as_they_stand_is_not(method):
    train, new = (censored.draw(censored.Design(0.5), 3000, seed) for seed in (1, 2))
    params = {"method": method, "side": "upper", "confidence_level": 0.6, "random_state": 0}
    rows = {name: train.rows[name] for name in ("Y", "T", "X", "event")}
    ours = ConfoundingRobustITE(horizon=HORIZON, **params).fit(**rows)
    twin = ConfoundingRobustITE(**params).fit(**censored.ignoring_censoring(train.rows))
    shares = [
        np.mean(new.outcomes[1] <= i.outcome_interval(new.rows["X"], arm=1)[1])
        for i in (ours, twin)
    ]
    assert_holds(shares[:1], 0.6)
    assert_fails(shares[1:], 0.6)


@quiet
@pytest.mark.parametrize("at_horizon", [False, True])
def test_with_nobody_censored_before_the_horizon_it_is_a_plain_outcome(at_horizon):
    Y = np.minimum(ROWS["Y"], HORIZON)
    timed = analyzed(Y=Y if at_horizon else ROWS["Y"], event=(Y < HORIZON) | (not at_horizon))
    plain = analyze(Y, ROWS["T"], X=ROWS["X"], outcome_range=(0, HORIZON), **QUICK)
    for question in ("average_effect", "effect_frame"):
        pd.testing.assert_frame_equal(*(getattr(s, question)(gamma=1.5) for s in (timed, plain)))
    assert timed.average_survival()["estimate"].notna().all()


@quiet
def test_every_question_is_answered_and_the_censored_have_no_interval():
    found = pickle.loads(pickle.dumps(study()))
    lost = (ROWS["event"] == 0) & (ROWS["Y"] < HORIZON)
    np.testing.assert_array_equal(found.effect_frame()["lower"].isna(), lost)
    widths = [found.effect_frame(gamma_missing=m).eval("upper - lower").mean() for m in (1, 3)]
    assert widths[0] < widths[1]
    for frame in (found.average_ratio(), found.effect_curve(0), found.effect_shares()):
        assert frame.notna().all(axis=None)
    assert found.treatment_rule(better="higher").ci_lower <= 0.5
    curves = found.average_survival()["estimate"].unstack("arm")
    assert (curves.diff().dropna() <= 0).all(axis=None)
    areas = np.trapezoid(curves, curves.index, axis=0)
    np.testing.assert_allclose(areas, found.average_outcome()["estimate"], atol=0.01)


def test_the_words_and_the_report_speak_of_time_and_events():
    with warnings.catch_warnings(action="error"):
        text, page = words(study()), study().to_html()
    assert "event-free years within 3 years" in text and "years longer without the event" in text
    assert "missing" not in text and "dropout" not in text
    for part in ("Events by the horizon", "Censored before", "Median time", "Number at risk"):
        assert part in page
    assert len(plots.SurvivalDisplay.from_estimator(study()).ax_.lines) == 4
    plt.close("all")


@quiet
def test_arms_weights_groups_and_sites_combine_with_it():
    rows, sites = censored.draw(censored.Design(0.2), 3000, 3).rows, np.arange(3000) // 30
    arms = np.where((rows["T"] == 1) & (np.arange(3000) % 2 == 0), 2, rows["T"])
    design = {"sites": sites, "groups": sites // 2, "sample_weight": np.arange(3000) % 7}
    found = analyze(**rows | design | QUICK | {"T": arms, "categories": (0, 1, 2)})
    truth, table = censored.true_effect("light censoring", "time"), found.average_effect(alpha=0.01)
    assert table["ci_lower"].max() < truth < table["ci_upper"].min()
    assert found.average_survival([2.0])["estimate"].notna().sum() == 3
    assert "Number at risk" in found.to_html()


@quiet
def test_cssa_does_not_balance_on_the_uncensored():
    sharp, plain = copy.copy(study()), copy.copy(study())
    sharp.method, plain.method = "cssa", "csa"
    ends = (each.effect_frame(gamma=1.5)[["lower", "upper"]] for each in (sharp, plain))
    pd.testing.assert_frame_equal(*ends)


def test_durations_and_structured_arrays_give_the_same_numbers():
    expected = study().average_effect()
    packed = np.array(list(zip(ROWS["event"], ROWS["Y"], strict=True)), [("e", "?"), ("t", "f8")])
    pd.testing.assert_frame_equal(analyzed(Y=packed, event=None).average_effect(), expected)
    days = analyzed(Y=pd.to_timedelta(ROWS["Y"], "D"), horizon=pd.Timedelta(days=HORIZON))
    np.testing.assert_allclose(days.average_effect(), expected, atol=1e-3)
    assert days.average_survival([pd.Timedelta(days=1)]).index[0] == (0, 1.0)


@quiet
@pytest.mark.parametrize("target", ["time", "risk"])
def test_with_no_event_in_an_arm_the_interval_has_room_for_some(target):
    found = analyzed(event=ROWS["event"] * (1 - ROWS["T"]), target=target)
    row = found.average_outcome().loc[1]
    assert row["ci_upper"] - row["ci_lower"] > found._study.kind.greatest_effect / np.sum(ROWS["T"])


def test_a_horizon_before_every_event_is_in_doubt_and_rounding_is_not_blamed_on_the_seed():
    with pytest.warns(DataWarning, match="Nobody has the event by horizon"):
        found = analyzed(event=ROWS["Y"] > HORIZON, n_repeats=2)
    assert "in doubt" in words(found) and "The seed matters" not in words(found)
    assert "in doubt" not in words(study())


def test_late_entrants_lack_overlap_and_a_horizon_that_would_do_is_named():
    rows = censored.draw(censored.Design(0.02), 2000, 4).rows
    ends = 2020 - np.floor(2015.5 + 2 * rows["X"][:, 3]) - np.random.default_rng(0).random(2000) - 1
    X = pd.DataFrame({"x": rows["X"][:, 0], "entry": np.floor(2015.5 + 2 * rows["X"][:, 3])})
    rows |= {"X": X, "Y": np.minimum(rows["Y"], ends), "event": rows["event"] * (rows["Y"] < ends)}
    with pytest.warns(OverlapWarning, match="a horizon of") as caught:
        found = analyze(**rows | QUICK)
    assert not found.has_overlap_[X["entry"] == 2017].any() and "entry" in words(found)
    advised = float(str(caught[0].message).split("a horizon of ")[1].split()[0])
    with warnings.catch_warnings(action="error"):
        analyze(**rows | QUICK | {"horizon": advised}).average_effect()


@pytest.mark.parametrize(("column", "found"), [("Y", "the outcome"), ("event", "event")])
def test_a_time_or_an_event_among_the_covariates_is_warned_of(column, found):
    with warnings.catch_warnings(record=True, action="always") as caught:
        analyzed(X=np.c_[ROWS["X"], ROWS[column]])
    assert any(
        w.category is DataWarning and f"recoding of {found}" in str(w.message) for w in caught
    )


SEVERAL = np.arange(900) % 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"event": ROWS["event"] + 1}, "event == 2"),
        ({"event": SEVERAL}, "overstate the risk"),
        ({"event": SEVERAL, "cause": 1}, "overstate the risk"),
        ({"event": SEVERAL, "cause": 5, "target": "risk"}, "No row of event"),
        ({"event": np.where(ROWS["event"], "dead", "alive")}, "has text"),
        ({"event": np.where(SEVERAL, ROWS["event"], np.nan)}, "event is missing"),
        ({"event": ROWS["event"][1:]}, "event"),
        ({"event": None}, "need event="),
        ({"Y": ROWS["Y"] - 1}, "negative"),
        ({"Y": pd.Timestamp(0) + pd.to_timedelta(ROWS["Y"], "D")}, "Subtract each"),
        ({"Y": pd.to_timedelta(ROWS["Y"], "D")}, "both be durations"),
        ({"horizon": None}, "longest that the data support"),
        ({"horizon": 99}, "longest that the data support"),
        ({"horizon": -1}, "horizon must be"),
        ({"outcome_range": (0, 1)}, "target sets"),
    ],
)
def test_mistakes_are_refused_by_both_front_ends(changes, message):
    rows = ROWS | changes
    with pytest.raises(ValueError, match=message):
        analyze(**rows)
    params = {k: rows.pop(k) for k in ("horizon", "target", "cause", "outcome_range") if k in rows}
    with pytest.raises(ValueError, match=message):
        ConfoundingRobustITE(**params).fit(**rows)


def test_curves_are_refused_beyond_the_horizon_and_without_times():
    with pytest.raises(ValueError, match="later horizon"):
        study().average_survival([HORIZON + 1])
    with pytest.raises(ValueError, match="no times to an event"):
        analyze(ROWS["Y"], ROWS["T"], **QUICK).average_survival()


@quiet
@pytest.mark.parametrize("hosted", [False, True])
def test_the_estimator_takes_event_wherever_it_takes_y(hosted):
    train, new = (censored.draw(censored.Design(0.2), 2000, seed) for seed in (5, 6))
    rows, known = ({k: d.rows[k] for k in ("Y", "T", "X", "event")} for d in (train, new))
    params = {
        "horizon": HORIZON,
        "conformity_score": "adaptive",
        "confidence_level": 0.8,
        "random_state": 0,
    }
    if hosted:
        host = TLearner(models=LinearRegression()).fit(**censored.ignoring_censoring(ROWS))
        ite = ConfoundingRobustITE.from_econml(host, model_propensity="auto", **params)
        ite.conformalize(**rows)
    else:
        ite = clone(ConfoundingRobustITE(cv=2, **params)).fit(**rows)
    frame = pickle.loads(pickle.dumps(ite)).effect_frame(**known)
    judged = (known["event"] == 1) | (known["Y"] >= HORIZON)
    np.testing.assert_array_equal(frame["lower"].notna(), judged)
    assert_holds([pd.Series(new.effect).between(frame["lower"], frame["upper"])[judged].mean()])
    np.testing.assert_array_equal(ite.select(**known)["p_value"].notna(), judged)
    assert plots.IntervalDisplay.from_estimator(ite, **known).ax_.has_data()
    plt.close("all")
    with pytest.raises(ValueError, match="needs event="):
        ite.effect_interval(**known | {"event": None})

"""Levels, ratios, differences between groups, curves and balance."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.linear_model import LogisticRegression

from benchmarks.design_studies import draw
from mapie_csa import OverlapWarning, UnboundedIntervalWarning, analyze
from mapie_csa.analysis.terms.population import POPULATIONS
from tests.support import analyzed

ENDS = ["ci_lower", "lower", "estimate", "upper", "ci_upper"]
N = 1200
rng = np.random.default_rng(0)
X = pd.DataFrame({"a": rng.uniform(-1, 1, N), "dose": rng.integers(4, size=N), "one": 1})
chance = 0.5 + 0.25 * X["a"].to_numpy()
T = rng.binomial(1, chance)
Y = 8 + X["a"] + T * (1 + X["a"]) + rng.normal(size=N)
clusters, weights = rng.integers(80, size=N), rng.uniform(0.5, 2, N)
plain = {"Y": Y, "T": T, "X": X}
arms = draw("all three", 1800, 0)
arms.Y = np.exp(arms.Y / 4)


def quick(**params):
    return analyzed(arms, **plain | params)


STUDIES = {
    "plain": quick(),
    "groups and weights": quick(groups=clusters, sample_weight=weights),
    "sites": quick(sites=clusters),
    "range": quick(Y=np.clip(Y, 7, 10), outcome_range=(7, 10)),
    "0/1": quick(Y=Y > 8.5, model_regression=LogisticRegression()),
    "arms, weights and gaps": analyzed(
        arms, categories=(0, 1, 2), sample_weight=arms.weights, gamma_missing=1
    ),
}
study, several = STUDIES["plain"], STUDIES["arms, weights and gaps"]


def assert_ordered(frame):
    assert frame[ENDS].notna().all(axis=None)
    assert (np.diff(frame[ENDS].to_numpy()) >= -1e-9).all()


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("design", STUDIES)
def test_effects_and_ratios_are_those_of_the_levels(design, population):
    pair = STUDIES[design].compare(1)
    asked = {"population": population, "gamma": 1.5, "gamma_missing": 1.25}
    levels, effect = pair.average_outcome(**asked), pair.average_effect(**asked).iloc[0]
    ratio, control, treated = pair.average_ratio(**asked), levels.loc[0], levels.loc[1]
    for name, opposite in (("estimate", "estimate"), ("lower", "upper"), ("upper", "lower")):
        assert effect[name] == pytest.approx(treated[name] - control[opposite])
        assert ratio[name].item() == pytest.approx(treated[name] / control[opposite])
    assert list(ratio) == list(effect.index)
    assert list(levels) == ["n", "crude", *effect.index[1:-1]]
    assert_ordered(pd.concat([levels, ratio]))


@pytest.mark.parametrize("design", STUDIES)
def test_more_confounding_or_dropout_never_narrows(design):
    found = STUDIES[design]
    column, by = (0, arms.X[:, 0] > 0) if found is several else ("a", X["a"] > 0)
    for question in (
        lambda **k: found.average_outcome(by=by, **k),
        lambda **k: found.average_ratio(by=by, **k),
        lambda **k: found.average_effect(by=by, reference=False, **k),
        lambda **k: found.effect_curve(column, **k),
    ):
        first, second, third = (
            question(gamma=g, gamma_missing=m) for g, m in ((1, 1), (1.3, 1), (1.3, 1.2))
        )
        assert_ordered(third)
        np.testing.assert_allclose(first["lower"], first["upper"])
        assert (second["ci_lower"] < first["ci_lower"]).all()
        assert (second["ci_upper"] >= first["ci_upper"]).all()  # a risk's may be 1 already
        assert (third["lower"] < second["lower"]).any() == (found is several)


def test_crude_levels_are_the_arms_own():
    levels, seen = several.average_outcome(), ~np.isnan(arms.Y)
    assert levels.index.name == "arm" and levels["n"].tolist() == np.bincount(arms.T).tolist()
    own = [seen & (arm == arms.T) for arm in range(3)]
    crude = [np.average(arms.Y[rows], weights=arms.weights[rows]) for rows in own]
    np.testing.assert_allclose(levels["crude"], crude)
    assert study.average_outcome(by="dose").index.names == ["arm", "dose"]


def test_the_treated_s_own_level_needs_no_assumption():
    with pytest.warns(UnboundedIntervalWarning):
        row = study.average_outcome(population="treated", gamma=1e4).loc[1]
    np.testing.assert_allclose(row[["lower", "upper"]], Y[T == 1].mean())
    assert np.isfinite(row).all()


def test_the_levels_of_several_arms_are_of_the_same_people():
    levels = several.average_outcome()["estimate"]
    np.testing.assert_allclose(levels[1:] - levels[0], several.average_effect()["estimate"])
    share = np.average(arms.T == 0, weights=arms.weights)
    control, treated = (
        several.average_outcome(population=who)["estimate"] for who in ("control", "treated")
    )
    np.testing.assert_allclose(share * control + (1 - share) * treated, levels, rtol=0.01)
    assert several.average_outcome(population="overlap")["n"].sum() == several.has_overlap_.sum()
    assert several.average_ratio().index.names == ["arm", "population"]
    assert several.effect_curve(0).index.names == ["arm", "x0"]


def trial_with_events(control, treated, n=1000):
    events = np.concatenate([np.arange(n) < control, np.arange(n) < treated])
    return analyze(events, np.repeat([0, 1], n), n_repeats=1, random_state=0)


def test_a_trial_s_risk_ratio_has_the_textbook_interval():
    trial = trial_with_events(200, 300)
    row, error = trial.average_ratio().iloc[0], np.sqrt(1 / 200 + 1 / 300 - 2 / 1000)
    expected = 1.5 * np.exp(stats.norm.ppf([0.05, 0.95]) * error)
    np.testing.assert_allclose(row[["ci_lower", "ci_upper"]], expected, rtol=0.01)
    at_value = trial.average_ratio(gamma=trial.average_ratio(null=1.1)["gamma_value"].item())
    assert at_value["ci_lower"].item() == pytest.approx(1.1)
    turned = trial.compare(0, 1).average_ratio().iloc[0]
    np.testing.assert_allclose(turned[ENDS], 1 / row[ENDS[::-1]])


@pytest.mark.parametrize("few", [0, 2])
def test_a_mean_that_cannot_be_told_from_zero_leaves_one_limit(few):
    trial = trial_with_events(few, 60)
    with pytest.warns(UnboundedIntervalWarning, match="under control cannot be told from 0"):
        row = trial.average_ratio().iloc[0]
    assert row["ci_upper"] == np.inf and 1 < row["ci_lower"] < 60 / stats.gamma.ppf(0.95, few + 1)
    with pytest.warns(UnboundedIntervalWarning, match="under treatment cannot be told from 0"):
        row = trial.compare(0, 1).average_ratio().iloc[0]
    assert row["ci_lower"] == 0 and row["ci_upper"] < 1 < row["gamma_value"]


def test_a_group_without_events_has_no_ratio():
    found = quick(Y=(Y > 8.5) & (X["dose"] > 0), model_regression=LogisticRegression())
    with pytest.warns(UnboundedIntervalWarning, match="For group 0, the mean"):
        row = found.average_ratio(by="dose").loc[0]
    np.testing.assert_array_equal(row[ENDS], [0, 0, np.nan, np.inf, np.inf])


def test_a_ratio_is_refused_where_it_has_no_meaning():
    with pytest.raises(ValueError, match="negative in .* average_effect"):
        quick(Y=Y - 8).average_ratio()
    with pytest.raises(ValueError, match="outcome_range says"):
        quick(outcome_range=(-1, 99)).average_ratio()
    with pytest.raises(ValueError, match="above 0"):
        study.average_ratio(null=0)


def test_a_difference_is_one_group_s_least_less_the_other_s_greatest():
    effects = study.average_effect(by="dose", gamma=2)
    found = study.average_effect(by="dose", reference=2, gamma=2)
    others, reference = effects.drop(2), effects.loc[2]
    assert found.index.equals(others.index) and found["n"].equals(others["n"])
    assert list(found) == list(effects)
    np.testing.assert_allclose(found["lower"], others["lower"] - reference["upper"])
    np.testing.assert_allclose(found["upper"], others["upper"] - reference["lower"])
    margins = effects["lower"] - effects["ci_lower"], reference["ci_upper"] - reference["upper"]
    expected = np.hypot(margins[0].drop(2), margins[1])
    np.testing.assert_allclose(found["lower"] - found["ci_lower"], expected, rtol=0.01)


def test_a_reference_is_any_kind_of_label():
    halves = pd.qcut(X["a"], 2)
    for by, reference in (
        (halves, halves.cat.categories[0]),
        (X["dose"].where(X["dose"] > 0), np.nan),
        ([X["a"] > 0, X["dose"] > 1], (True, False)),
    ):
        found = study.average_effect(by=by, reference=reference)
        assert len(found) == len(study.average_effect(by=by)) - 1


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: study.average_effect(reference=1), "needs by="),
        (lambda: study.average_effect(by="dose", reference="1"), r"\[0, 1, 2, 3\]; got '1'"),
        (lambda: study.average_effect(by="dose", reference=[0, 1]), "one of the groups"),
        (lambda: study.average_effect(by="one", reference=1), "only one group"),
        (lambda: study.effect_curve("age"), "got 'age'. Choose from"),
        (lambda: study.effect_curve(["a", "dose"]), "one column"),
        (lambda: study.effect_curve("one"), "does not vary"),
        (lambda: quick(X=X.astype({"dose": "category"})).effect_curve("dose"), "not numeric"),
        (lambda: study.balance(population="everyone"), "population"),
    ],
)
def test_what_is_unknown_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_a_group_without_an_answer_has_none_to_any_question():
    by = np.where(np.arange(N) < 8, "few", "rest")
    for ask, what in ((study.average_outcome, "outcome"), (study.average_ratio, "ratio")):
        with pytest.warns(OverlapWarning, match=f"{what} for group 'few' is not known"):
            frame = ask(by=by)
        few = frame.index.get_level_values("group") == "few"
        assert frame[ENDS].isna().all(axis=1).tolist() == few.tolist()
    with pytest.warns(OverlapWarning, match="group 'few' is not known"):
        assert study.average_effect(by=by, reference="few")[ENDS].isna().all(axis=None)


def test_a_sound_study_gets_no_warning_and_pickles_without_its_work():
    size = len(pickle.dumps(study))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study.average_outcome(), study.average_ratio(gamma=2), study.balance()
        study.effect_curve("a", gamma=2), study.average_effect(by="dose", reference=0)
    assert len(pickle.dumps(study)) == size


def test_the_curve_of_a_few_values_is_their_groups_with_a_wider_band():
    curve = study.effect_curve("dose", gamma=2)
    groups = study.average_effect(by="dose", population="overlap", gamma=2)
    np.testing.assert_allclose(curve[ENDS[1:4]], groups[ENDS[1:4]])
    # Sidak's level, for four independent means and each side.
    alpha = 2 * (1 - 0.9 ** (1 / 4))
    each = study.average_effect(by="dose", population="overlap", gamma=2, alpha=alpha)
    widening = (curve["lower"] - curve["ci_lower"]) / (each["lower"] - each["ci_lower"])
    np.testing.assert_allclose(widening, 1, rtol=0.01)  # the band's level is simulated


def test_the_curve_keeps_to_the_overlap_and_out_of_holes():
    always = X["a"] > 0.5
    with pytest.warns(OverlapWarning, match="only for the people of has_overlap_"):
        curve = quick(T=np.where(always, 1, T)).effect_curve("a")
    assert 0.3 < curve.index.max() < 0.5
    parted = X.assign(a=X["a"] + np.sign(X["a"]))
    with pytest.warns(OverlapWarning, match="nobody with overlap has a value of 'a' near"):
        curve = quick(X=parted).effect_curve("a")["estimate"]
    assert curve[abs(curve.index) < 0.7].isna().all() and curve[abs(curve.index) > 1].notna().all()


@pytest.mark.parametrize("population", POPULATIONS)
def test_balance_is_the_literal_one(population):
    colour = pd.Series(rng.choice(["red", "blue", None], N, p=[0.5, 0.4, 0.1]))
    table = pd.DataFrame({"colour": colour, "a": X["a"].mask(np.arange(N) % 7 == 0)})
    known = {"model_regression": "auto", "model_propensity": chance, "sample_weight": weights}
    found = quick(X=table, **known)
    to_people = {"treated": chance, "control": 1 - chance, "overlap": found.has_overlap_}
    after = weights * to_people.get(population, 1) / np.where(T, chance, 1 - chance)
    variables = {("colour", c): (colour == c).mask(colour.isna()) for c in ("blue", "red")}
    expected = {}
    for key, values in (variables | {("a", ""): table["a"]}).items():
        x = values.to_numpy(dtype=float, na_value=np.nan)
        own = [(arm == T) & ~np.isnan(x) for arm in (0, 1)]
        means, weighted = ([np.average(x[r], weights=w[r]) for r in own] for w in (weights, after))
        spread = np.sqrt(np.mean([np.cov(x[r], aweights=weights[r], ddof=0) for r in own]))
        missing = np.average(np.isnan(x), weights=weights)
        expected[key] = [*means, missing, *np.diff([means, weighted]).ravel() / spread]
    balance = found.balance(population=population)
    balance = balance.iloc[:, :5]
    assert list(balance) == ["mean_0", "mean_1", "missing", "smd_before", "smd_after"]
    assert balance.index.tolist() == list(expected)
    np.testing.assert_allclose(balance, list(expected.values()))


def test_the_balance_of_several_arms_is_that_of_the_worst():
    balance = several.balance()
    pairs = [several.compare(arm).balance() for arm in (1, 2)]
    for name in ("smd_before", "smd_after"):
        np.testing.assert_allclose(
            balance[name].abs(), np.abs([p[name] for p in pairs]).max(axis=0)
        )
    np.testing.assert_allclose(balance["mean_2"], pairs[1]["mean_2"])
    assert balance["smd_after"].abs().max() < 0.15 < 0.3 < balance["smd_before"].abs().max()


def test_balance_takes_any_table_or_none():
    expected = study.balance()
    assert expected.loc[("one", ""), ["smd_before", "smd_after"]].tolist() == [0, 0]
    np.testing.assert_allclose(
        quick(X=sparse.csr_array(X.to_numpy())).balance(), expected, atol=1e-3
    )
    assert trial_with_events(50, 50, 100).balance().empty

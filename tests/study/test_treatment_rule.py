"""The whole question. The search for a tree has its own tests."""

import pickle
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from benchmarks import overlap, rules
from mapie_csa import DataWarning, OverlapWarning, analyze
from mapie_csa.analysis.rules.scope import Scope
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.nuisance.splits import hold_out
from tests.support import FEWEST_TRIALS, assert_hits, assert_misses, words

pytestmark = pytest.mark.filterwarnings("ignore::mapie_csa.PropensityWarning")
QUICK = {
    "model_regression": LinearRegression(),
    "model_propensity": LogisticRegression(),
    "n_repeats": 1,
    "cv": 2,
    "random_state": 0,
}


@cache
def study_of(design, seed=0, n=3000):
    return analyze(**rules.draw(design, seed, n), **QUICK)


def test_it_finds_who_gains_and_who_loses():
    data = rules.draw("two kinds, 1.5", 0)
    rule = study_of("two kinds, 1.5").treatment_rule(better="higher")
    assert np.mean(rule.predict(data["X"]) == (data["X"]["a"] > 0)) > 0.95
    leaves = rule.to_frame()
    assert list(leaves) == ["condition", "action", "share", "gain"]
    assert leaves["share"].sum() == pytest.approx(1)
    assert leaves["share"] @ leaves["gain"] == pytest.approx(rule.gain)
    assert 0 < rule.ci_lower < rule.gain


def test_at_least_quotes_the_confidence_limit():
    rule = study_of("two kinds, 1.5").treatment_rule(better="higher")
    quoted, estimated = re.search(r"at least (\S+) .* estimated at (\S+)\. ", words(rule)).groups()
    assert rule.ci_lower - 0.001 < float(quoted) <= rule.ci_lower
    assert float(estimated) == pytest.approx(rule.gain, abs=0.001)


@pytest.mark.parametrize("design", ["two kinds, 1.5", "three arms", "a fifth never treated"])
def test_the_printed_conditions_are_the_rule(design):
    X, rule = rules.draw(design, 1)["X"], study_of(design).treatment_rule(better="higher")
    predicted, times_met = rule.predict(X).to_numpy(dtype=float), np.zeros(len(X))
    for leaf in rule.to_frame().itertuples():
        meets = X.eval(leaf.condition).to_numpy()
        np.testing.assert_array_equal(predicted[meets], leaf.action)
        times_met += meets
    assert np.all(times_met == 1)


@pytest.mark.parametrize("baseline", ["observed", 0])
def test_at_gamma_1_the_gain_is_a_literal_doubly_robust_one(baseline):
    data, study = rules.draw("three arms", 0), study_of("three arms")
    costs = np.array([0, 0.2, 0.1])
    rule = study.treatment_rule(better="higher", baseline=baseline, cost={1: 0.2, 2: 0.1}, gamma=1)
    predicted, actions = study._study, rule.predict(data["X"]).to_numpy(dtype=float)
    y, t = data["Y"], data["T"]
    scope = Scope.of(predicted, Positivity.of(predicted))
    chances = predicted.chances if scope.chances is None else scope.chances

    def net_outcome(arm, worst):
        odds, scale = 1 / chances[arm] - 1, predicted.scales[arm]
        z, stands_in = (y - predicted.means[arm]) / scale, (t == arm) & scope.supported
        shift = np.average(z[stands_in], weights=odds[stands_in])
        terms = np.where(t == arm, y + odds * scale * (z - shift), y - scale * (z - shift))
        return np.where(scope.supported, terms, np.where(t == arm, y, worst)) - costs[arm]

    before = y - costs[t] if baseline == "observed" else net_outcome(0, y.max())
    changes = [arm for arm in range(3) if arm != baseline]
    gains = sum((actions == arm) * (net_outcome(arm, y.min()) - before) for arm in changes)
    assert rule.gain == pytest.approx(gains[hold_out(t, None, 0.5, predicted.seed)].mean())


def test_lower_is_higher_mirrored():
    data = rules.draw("two kinds, 1.5", 0)
    mirrored = analyze(**data | {"Y": -data["Y"]}, **QUICK).treatment_rule(better="lower", cost=0.1)
    rule = study_of("two kinds, 1.5").treatment_rule(better="higher", cost=0.1)
    pd.testing.assert_frame_equal(mirrored.to_frame(), rule.to_frame(), rtol=1e-3)


def test_the_finding_is_lost_at_the_gamma_value():
    study, question = study_of("all gain alike"), {"better": "higher", "max_depth": 0}
    value = study.treatment_rule(**question).gamma_value
    assert study.treatment_rule(**question, gamma=0.8 * value).gamma_value == pytest.approx(
        value, rel=0.01
    )
    assert study.treatment_rule(**question, gamma=1.02 * value).ci_lower == 0


def test_with_no_effect_it_holds_and_a_twin_that_ignores_confounding_fails():
    studies = [study_of("no effect", seed, 1000) for seed in range(FEWEST_TRIALS)]
    assert_hits([study.treatment_rule(better="higher").ci_lower == 0 for study in studies], 0.9)
    twins = [study.treatment_rule(better="higher", gamma=1) for study in studies[:10]]
    assert_misses([twin.ci_lower == 0 for twin in twins], 0.9)


def test_without_a_finding_it_is_the_baseline():
    X, study = rules.draw("all gain alike", 0)["X"], study_of("all gain alike")
    rule = study.treatment_rule(better="higher", cost=5, baseline=0)
    assert (rule.gain, rule.ci_lower, rule.gamma_value) == (0, 0, 1)
    assert "So the rule is the baseline" in words(rule)
    assert (rule.predict(X) == 0).all()
    assert study.treatment_rule(better="higher", gamma=50).predict(X).isna().all()


def test_people_without_overlap_keep_present_practice():
    X = rules.draw("a fifth never treated", 1)["X"]
    study = study_of("a fifth never treated")
    rule = study.treatment_rule(better="higher", max_depth=0)
    assert rule.ci_lower > 0
    assert rule.predict(X)[X["d"] > 0.9].isna().all()
    assert "outside the overlap" in words(rule)
    blind = study.treatment_rule(better="higher", columns=["a"])
    assert blind.predict(X).isna().all()


@pytest.mark.parametrize(("frail_share", "treated_share"), [(0.03, 0.5), (0.08, 0.06)])
def test_a_small_group_that_is_never_treated_is_set_apart(frail_share, treated_share):
    rng, n = np.random.default_rng(0), 2000
    X = pd.DataFrame({"x": rng.normal(size=n), "frail": rng.uniform(size=n) < frail_share})
    T = rng.binomial(1, treated_share * ~X["frail"])
    study = analyze(X["x"] + T + rng.normal(size=n), T, X=X, **QUICK)
    changed = study.treatment_rule(better="higher").predict(X).notna()
    assert not changed[X["frail"]].any() and changed[~X["frail"]].mean() > 0.9


def test_no_gain_is_claimed_from_people_beyond_an_edge_across_covariates():
    design = "a tenth beyond a slanted edge"
    found = [
        study_of(design, seed).treatment_rule(better="higher") for seed in range(FEWEST_TRIALS)
    ]
    truths = [rules.true_gains(design, rule)["truth"] for rule in found]
    assert_hits([rule.ci_lower <= truth for rule, truth in zip(found, truths, strict=True)], 0.9)
    assert np.mean(truths) > 0.1  # where treating everyone would gain nothing


def test_people_who_are_always_treated_bend_no_gain_for_the_others():
    draws = [overlap.draw("some always treated", seed) for seed in range(FEWEST_TRIALS)]
    studies = [analyze(data.Y, data.T, X=data.X, **QUICK) for data in draws]
    assert_hits([study.treatment_rule(better="higher").ci_lower == 0 for study in studies], 0.9)


def rule_on_levels(levels):
    """The treatment harms those of the second level, and helps the others."""
    rng, n = np.random.default_rng(0), 600
    codes, T = rng.integers(len(levels), size=n), rng.integers(2, size=n)
    X = pd.DataFrame({"x": rng.normal(size=n), "stage": pd.Series(levels).iloc[codes].array})
    Y = np.where(codes == 1, -3, 3) * T + rng.normal(size=n)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # of numbers as text
        study = analyze(Y, T, X=X, n_repeats=1, cv=2, random_state=0)
    return study.treatment_rule(better="higher", columns="stage")


SPELLINGS = [[1, 2, 3], ["1", "2", "3"], pd.Categorical([1, 2, 3]), pd.Categorical(["1", "2", "3"])]


@pytest.mark.parametrize("fitted", SPELLINGS)
def test_levels_match_as_numbers_or_as_text(fitted):
    rule = rule_on_levels(fitted)
    for given in SPELLINGS:
        assert rule.predict(pd.DataFrame({"x": 0.0, "stage": given})).tolist() == [1, 0, 1]


@pytest.mark.parametrize("fitted", [[1, 2, 3], ["a", "b", "c"]])
def test_an_emptied_column_is_refused_and_one_persons_gap_is_not(fitted):
    rule, X = rule_on_levels(fitted), pd.DataFrame({"x": np.arange(5.0), "stage": np.nan})
    with pytest.raises(ValueError, match="'stage', which is missing in all 5 rows"):
        rule.predict(X)
    assert len(rule.predict(X[:1])) == 1
    assert len(rule.predict(X.assign(x=np.nan, stage=fitted[0]))) == 5  # it does not ask about x


def test_an_emptied_column_that_had_gaps_is_warned_of():
    rule, X = rule_on_levels(["a", "b", None]), pd.DataFrame({"x": np.arange(50.0), "stage": None})
    with pytest.warns(DataWarning, match="'stage', which is missing in all 50 rows"):
        rule.predict(X)
    assert rule.predict(X[:3]).tolist() == [1, 1, 1]


def test_the_studys_doubts_go_with_its_rule():
    doubted = analyze(**rules.draw("all gain alike", 0), **QUICK | {"model_propensity": 0.3})
    assert "Do not rely" in words(doubted.treatment_rule(better="higher", gamma=1))
    assert "Do not rely" not in words(study_of("all gain alike").treatment_rule(better="higher"))


def test_it_asks_only_about_the_columns_that_it_may():
    rule = study_of("three arms").treatment_rule(better="higher", columns="d")
    assert all("a" not in text.replace("and", "") for text in rule.to_frame()["condition"])


def test_a_comparison_says_whom_it_speaks_of():
    rule = study_of("three arms").compare(2).treatment_rule(better="higher")
    assert set(rule.to_frame()["action"].dropna()) == {0, 2}
    assert "one of these two arms" in words(rule)


def test_text_gaps_weights_and_dropouts_together():
    rng, n = np.random.default_rng(0), 1500
    X = pd.DataFrame({"town": rng.choice(["north", "south", None], n), "age": rng.normal(size=n)})
    X.index += 100
    T = rng.choice(["drug", "placebo"], n)
    Y = np.where(X["town"] == "south", -2, 2) * (T == "drug") + rng.normal(size=n)
    Y[rng.uniform(size=n) < 0.2] = np.nan
    design = {"sample_weight": rng.uniform(1, 3, n), "gamma_missing": 1.5, "gamma": 1.5}
    study = analyze(
        Y, T, X=X, categories=("placebo", "drug"), n_repeats=1, cv=2, random_state=0, **design
    )
    rule = study.treatment_rule(better="lower")
    expected = pd.Series(np.where(X["town"] == "south", "drug", "placebo"), X.index, object, "T")
    pd.testing.assert_series_equal(rule.predict(X), expected)
    assert study.treatment_rule(better="lower", gamma_missing=1).gain > rule.gain


def test_it_pickles_without_rows():
    X = rules.draw("three arms", 1)["X"]
    rule = study_of("three arms").treatment_rule(better="higher")
    stored = pickle.dumps(rule)
    assert len(stored) < 3000
    assert str(pickle.loads(stored)) == str(rule)
    pd.testing.assert_series_equal(pickle.loads(stored).predict(X), rule.predict(X))


def test_a_rule_that_was_stored_quoting_its_estimate_goes_on_doing_so():
    rule = pickle.loads(pickle.dumps(study_of("cost").treatment_rule(better="higher")))
    del vars(rule)["quotes_limit"]
    quoted = re.search(r"at least (\S+) .* The lower limit of its", words(rule)).group(1)
    assert float(quoted) == pytest.approx(rule.gain, abs=0.001)


def test_predict_checks_its_columns():
    X, rule = rules.draw("cost", 1)["X"], study_of("two kinds, 1.5").treatment_rule(better="higher")
    with pytest.raises(ValueError, match="another order"):
        rule.predict(X[list("edcba")])
    with pytest.raises(ValueError, match="missing"):
        rule.predict(X[["a"]])
    assert len(rule.predict(X.iloc[:0])) == 0
    pd.testing.assert_series_equal(rule.predict(X.to_numpy()), rule.predict(X))


def test_a_study_too_small_to_split_says_so():
    rng, T = np.random.default_rng(0), np.arange(36) % 2
    study = analyze(9 * T + rng.normal(size=36), T, model_propensity=0.5, cv=2, random_state=0)
    with pytest.warns(OverlapWarning, match="too small to split"):
        rule = study.treatment_rule(better="higher")
    assert rule.ci_lower == 0
    assert "too small to split" in words(rule)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"better": "more"}, "better must be"),
        ({"baseline": "nobody"}, "baseline must be"),
        ({"columns": ["a", "z"]}, r"columns names \['z'\]"),
        ({"cost": np.inf}, "finite"),
        ({"cost": {1: np.nan}}, "finite"),
        ({"cost": {7: 1}}, "key of cost"),
        ({"max_depth": 3}, "0, 1 or 2"),
        ({"max_depth": True}, "0, 1 or 2"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        study_of("two kinds, 1.5").treatment_rule(**{"better": "higher"} | arguments)

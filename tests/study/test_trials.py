"""``randomized=True``, and the report's test of a difference between subgroups."""

import copy
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from mapie_csa import PropensityWarning, analyze
from mapie_csa.analysis.averages.contrasts import p_of_one_effect
from mapie_csa.checks.strata import check_strata
from tests.support import assert_hits, words

QUICK = {"cv": 2, "n_repeats": 1, "random_state": 0}
N = 1200
rng = np.random.default_rng(0)
X = pd.DataFrame({"age": rng.integers(20, 80, N), "sex": rng.choice(["f", "m"], N)})
SITE = np.arange(N) % 30
T = rng.binomial(1, 0.3, N)
NOISE = rng.normal(size=N)


@pytest.fixture(scope="module")
def trial():
    with warnings.catch_warnings(action="error"):
        return analyze(
            np.where(X["age"] > 50, 2, -2) * T + T + NOISE, T, X=X, randomized=True, **QUICK
        )


def test_the_propensity_is_each_arms_share(trial):
    np.testing.assert_allclose(trial.effect_frame()["propensity"], T.mean())
    weights = 1.5 + T
    weighted = analyze(NOISE, T, sample_weight=weights, randomized=True, **QUICK)
    np.testing.assert_allclose(weighted.overlap_.propensity, np.average(T, weights=weights))
    arms = np.array(["a", "b", "b", "c"])[np.arange(N) % 4]
    three = analyze(NOISE, arms, categories=("c", "b", "a"), randomized=True, **QUICK)
    np.testing.assert_allclose(three._study.chances[:, 0], [0.25, 0.5, 0.25])


def test_with_sites_it_is_the_share_within_each_and_nothing_is_amiss():
    arms = np.random.default_rng(1).binomial(1, 0.25 + SITE / 60)
    with warnings.catch_warnings(action="error"):
        found = analyze(NOISE + SITE, arms, X=X, sites=SITE, randomized=True, **QUICK)
    shares = pd.Series(arms).groupby(SITE).transform("mean")
    np.testing.assert_allclose(found.effect_frame()["propensity"], shares, atol=1e-5)


def test_a_given_propensity_is_kept():
    found = analyze(NOISE, T, X=X, model_propensity=0.3, randomized=True, **QUICK)
    np.testing.assert_allclose(found.overlap_.propensity, 0.3)
    assert "randomised trial" in words(found) and "as given" in words(found)


def test_it_speaks_of_hidden_confounding_only_above_gamma_1(trial):
    rule = trial.treatment_rule(better="higher")
    page = trial.to_html(by="sex", curve="age", rule=rule)
    for text in (words(pickle.loads(pickle.dumps(trial))), trial._repr_html_(), page):
        assert "randomised trial" in text
    for text in (words(trial), words(rule), re.sub("<style.*?</style>", "", page, flags=re.DOTALL)):
        assert not re.search("gamma|hidden|confound|unmeasured", text, re.IGNORECASE)
    assert "estimated propensity" not in page and "assigned at random" in page
    doubted = copy.copy(trial)
    doubted.gamma = 1.2
    assert "Gamma-value" in words(doubted) and "Rosenbaum" in doubted.to_html()


def test_present_practice_is_the_control_arm(trial):
    rule = trial.treatment_rule(better="higher")
    assert rule.predict(pd.DataFrame({"age": [30, 70], "sex": "f"})).tolist() == [0, 1]
    assert rule.gain == trial.treatment_rule(better="higher", baseline=0).gain


def test_covariates_that_predict_the_arm_put_it_in_doubt():
    arms = np.random.default_rng(1).binomial(1, expit((X["age"] - 50) / 25))
    with pytest.warns(PropensityWarning, match="randomized=True, but") as caught:
        found = analyze(NOISE, arms, X=X, randomized=True, **QUICK)
    assert len(caught) == 1 and "Do not rely" in words(found)
    with pytest.warns(PropensityWarning, match="randomized=True, but"):
        own = {"X": X[["age"]], "model_propensity": LogisticRegression()}
        analyze(NOISE, arms, randomized=True, **own, **QUICK)


def test_it_must_be_a_flag():
    with pytest.raises(TypeError, match="randomized must be True or False"):
        analyze(NOISE, T, randomized="yes")


def p_value(study, by):
    rows = study._study
    return p_of_one_effect(study._pair.average("all", check_strata(by, rows.X, rows.index, None)))


def test_of_two_subgroups_it_is_the_p_value_of_their_difference(trial):
    p = p_value(trial, "sex")
    ends = trial.average_effect(by="sex", reference="f", alpha=p)[["ci_lower", "ci_upper"]]
    assert ends.abs().min(axis=None) < 1e-9
    assert p_value(trial, X["age"] > 50) < 1e-6
    assert "p &lt; 0.001" in trial.to_html(by=X["age"] > 50)


def test_equal_subgroups_differ_no_more_often_than_stated(trial):
    draws = np.random.default_rng(1)
    with warnings.catch_warnings(action="ignore"):
        held = [p_value(trial, draws.integers(4, size=N)) > 0.1 for _ in range(300)]
    assert_hits(held, 0.9)

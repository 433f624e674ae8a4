import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from benchmarks.checks import alarms, rare_treatment
from mapie_csa import PropensityWarning, SensitivityConformalRegressor, ate_bounds
from mapie_csa.core.weights import two_arm_chances
from mapie_csa.fitting import challenger
from mapie_csa.fitting.challenger import Challenge, propensity_advice
from tests.support import fitted, quick

train, held = rare_treatment(1500, 0), rare_treatment(1500, 1)
WRONG = ["constant", "inverted", "class-balanced"]


def challenge(X, t, propensity, *more, **options):
    return challenger.challenge(X, t, two_arm_chances(propensity), *more, **options)


def test_wrong_propensities_are_caught_and_sound_ones_are_not():
    rows = pd.DataFrame(
        row
        for seed in range(10)
        for d in ("logistic", "trial")
        for row in alarms(f"{d}_500_5", seed)
    )
    wrong = rows["propensity"].isin(WRONG)
    assert rows["warned"][wrong].mean() >= 0.95
    assert rows["warned"][~wrong & (rows["propensity"] != "half the slope")].mean() <= 0.05


def regressor(propensity):
    run = SensitivityConformalRegressor(prefit=False, propensity=propensity, random_state=0)
    return run.fit(train.X, train.Y, treatment=train.T).conformalize(
        held.X, held.Y, treatment=held.T
    )


@pytest.mark.parametrize(
    "entry",
    [
        regressor,
        lambda model: fitted(train, model_propensity=model, strategy="bonferroni"),
        lambda model: fitted(train, model_propensity=model, strategy="bonferroni", cv=3),
        lambda m: ate_bounds(
            train.Y, train.T, X=train.X, gamma=1, model_propensity=m, n_bootstrap=0
        ),
    ],
)
def test_each_entry_point_warns_once(entry):
    for model in (0.15, LogisticRegression(class_weight="balanced")):
        with pytest.warns(PropensityWarning, match="It was kept") as caught:
            entry(model)
        assert len([w for w in caught if w.category is PropensityWarning]) == 1
    with warnings.catch_warnings(action="error", category=PropensityWarning):
        entry(LogisticRegression())


def test_curved_confounding_is_caught():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, size=(4000, 3))
    hidden = 3 * np.sign(X[:, 0] * X[:, 1])
    T = rng.logistic(size=4000) < hidden / 3
    with pytest.warns(PropensityWarning):
        quick(model_regression="auto").fit(hidden + rng.normal(size=4000), T, X=X)


@pytest.mark.parametrize("group_size", [1, 5])
def test_the_gain_and_its_standard_error_are_those_of_the_definition(group_size, monkeypatch):
    log_odds, n = held.X[:, 0] - 2, len(held.T)
    monkeypatch.setattr(challenger, "_fit_challenger", lambda *_: log_odds)
    propensity, better = expit(held.X[:, 1] - 1), expit(log_odds)
    groups = None if group_size == 1 else np.arange(n) // group_size
    found = challenge(held.X, held.T, propensity, groups, 0)

    assert found.gain == pytest.approx(log_loss(held.T, propensity) - log_loss(held.T, better))
    gains = np.log(np.where(held.T, better / propensity, (1 - better) / (1 - propensity)))
    by_group = gains.reshape(-1, group_size).mean(axis=1)
    spread = by_group.std(ddof=int(groups is not None))
    assert found.standard_error == pytest.approx(spread / np.sqrt(len(by_group)))
    assert found.allowance == pytest.approx(1.5 * (5 + 1) / n)


@pytest.mark.parametrize("fault", ["none", "constant", "too steep", "no square"])
def test_the_challenger_gains_what_the_true_propensity_would(fault):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 4))
    log_odds = X[:, 0] + X[:, 1] ** 2 / 2 - 1
    T = rng.binomial(1, expit(log_odds))
    faults = {"none": log_odds, "constant": 0 * T, "too steep": 2 * log_odds, "no square": X[:, 0]}
    propensity = expit(faults[fault])
    found = challenge(X, T, propensity, None, 0)
    # The tolerance is the check's own allowance for the challenger's 10 coefficients.
    possible = log_loss(T, propensity) - log_loss(T, expit(log_odds))
    assert found.gain == pytest.approx(possible, abs=1.5 * 10 / 5000)
    assert found.beaten == (fault != "none")


def test_a_constant_propensity_has_no_allowance():
    assert challenge(held.X, held.T, np.full(1500, 0.15), None, 0).allowance == pytest.approx(0)


@pytest.mark.parametrize(
    ("gain", "standard_error", "allowance", "beaten"),
    [(0.05, 0.01, 0.02, True), (0.05, 0.02, 0.02, False), (0.029, 0.001, 0.02, False)],
)
def test_the_gain_must_be_material_and_significant(gain, standard_error, allowance, beaten):
    assert Challenge(gain, standard_error, allowance).beaten == beaten


def test_there_is_no_verdict_on_nine_treated_rows_or_on_one_group():
    wrong = np.full(1500, 0.9)
    assert challenge(held.X, (np.arange(1500) < 9).astype(int), wrong, None, 0) == Challenge()
    assert challenge(held.X, (np.arange(1500) < 10).astype(int), wrong, None, 0).beaten
    assert challenge(held.X, held.T, wrong, np.zeros(1500, dtype=int), 0) == Challenge()


def several_arms(seed, n=1000):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5))
    chances = softmax(np.array([0 * X[:, 0], 0 * X[:, 0], X[:, 0], -X[:, 1]]), axis=0)
    return X, (rng.random(n) > chances.cumsum(axis=0)).sum(axis=0), chances


@pytest.mark.parametrize("seed", range(5))
def test_the_true_chances_of_several_arms_pass_and_wrong_ones_fail(seed):
    X, t, chances = several_arms(seed)
    assert not challenger.challenge(X, t, chances, None, seed).beaten
    assert challenger.challenge(X, t, np.full((4, 1000), 0.25), None, seed).beaten
    assert challenger.challenge(X, t, chances[[0, 1, 3, 2]], None, seed).beaten


def test_two_arms_get_the_same_check_either_way_and_equal_weights_change_nothing():
    e = np.full(1500, 0.15)
    plain = challenge(held.X, held.T, e, None, 0)
    assert challenger.challenge(held.X, held.T, np.array([1 - e, e]), None, 0) == plain
    weighted = challenge(held.X, held.T, e, None, 0, weights=np.full(1500, 7.0))
    assert vars(weighted) == pytest.approx(vars(plain))


@pytest.mark.parametrize("seed", range(5))
def test_with_weights_the_populations_chances_pass_and_the_samples_fail(seed):
    X, t, chances = several_arms(seed, 4000)
    sampled = np.array([0.1, 0.6, 0.6, 0.6])
    kept = np.random.default_rng(seed + 100).random(4000) < sampled[t]
    X, t, chances, weights = X[kept], t[kept], chances[:, kept], 1 / sampled[t[kept]]
    in_sample = chances * sampled[:, None] / (sampled @ chances)
    assert not challenger.challenge(X, t, chances, None, seed, weights=weights).beaten
    assert challenger.challenge(X, t, in_sample, None, seed, weights=weights).beaten


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_arms": 3}, "each arm under its own label"),
        ({"weighted": True}, "no class weights.*in the population"),
    ],
)
def test_the_advice_fits_the_study(options, words):
    with pytest.warns(PropensityWarning, match=words):
        Challenge(gain=0.1).warn_if_beaten(propensity_advice("argument", False, **options))
    with warnings.catch_warnings(action="error"):
        Challenge().warn_if_beaten(propensity_advice("argument", False, **options))

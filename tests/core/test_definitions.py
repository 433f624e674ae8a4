"""The fast cutoffs against slow ones, written literally from their definitions."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from mapie_csa.plugin.arrays import conformal_cutoff

pytestmark = [
    pytest.mark.filterwarnings("ignore::mapie_csa.exceptions.UnboundedIntervalWarning"),
    pytest.mark.filterwarnings("ignore::mapie_csa.exceptions.OverlapWarning"),
]

# CSA cutoffs on which two independent R implementations agree. A null is +inf.
REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "csa_cutoffs.json").read_text())
SETTINGS = [(arm, population) for arm in (0, 1) for population in ("all", "treated", "control")]
BALANCES = {
    "default": lambda rng, n: None,
    "signed": lambda rng, n: rng.normal(size=(n, 1)) * (rng.random((n, 1)) < 0.7),
    "tied": lambda rng, n: rng.integers(-1, 3, (n, 1)).astype(float),
    "negative": lambda rng, n: -rng.random((n, 1)),
    "zero": lambda rng, n: np.zeros((n, 2)),
    "several": lambda rng, n: np.column_stack([np.ones(n), rng.normal(size=(n, 4))]),
    "indicators": lambda rng, n: np.eye(4)[rng.integers(4, size=n)],
    "collinear": lambda rng, n: rng.normal(size=(n, 2)) @ [[1, 0, 1, 0], [0, 1, 2, 0]],
}


def weights(propensity, gamma, arm, population):
    """The least, mean and greatest weight."""
    p = np.asarray(propensity if arm == 1 else 1 - propensity)
    odds = (1 - p) / p
    if population == "all":
        return 1 + odds / gamma, 1 + odds, 1 + gamma * odds
    if population == ("control", "treated")[arm]:
        return (np.ones_like(p),) * 3
    return odds / gamma, odds, gamma * odds


def algorithm_1(scores, low, high, alpha):
    """Of Yin, Shi, Wang and Blei. The scores are in order, and the last is the target's."""
    w = low.copy()
    for k in reversed(range(len(scores))):
        w[k] = high[k]
        if w[k:].sum() / w.sum() >= alpha:
            break
    return scores[k]


def risk_control(scores, base, high, alpha):
    """The least threshold with a weighted risk of at most alpha, the target's loss the worst."""
    for threshold in scores[:-1]:
        loss = high / base * (scores > threshold)
        if np.average(loss, weights=base) <= alpha:
            return threshold
    return np.inf


def greatest_tail(k, low, base, high, balance):
    """The greatest sum(w[k:]) / sum(w) over balanced weights, by the Charnes-Cooper transform.

    The variables are z = (w - low) / sum(w) and t = 1 / sum(w). The target is not balanced.
    """
    from_k = np.arange(len(low)) >= k
    balanced = np.column_stack(
        [balance.T, np.zeros(balance.shape[1]), balance.T @ (low - base)[:-1]]
    )
    result = linprog(
        -np.append(from_k, low[k:].sum()),
        A_ub=np.column_stack([np.eye(len(low)), low - high]),
        b_ub=np.zeros(len(low)),
        A_eq=np.vstack([balanced, np.append(np.ones(len(low)), low.sum())]),
        b_eq=np.append(np.zeros(len(balanced)), 1),
    )
    assert result.success
    return -result.fun


def assert_follows_definition(method, scores, propensity, targets, balance=None, **settings):
    alpha = settings.pop("alpha")
    found = conformal_cutoff(
        scores,
        propensity,
        targets,
        method=method,
        balance=balance,
        confidence_level=1 - alpha,
        **settings,
    )
    if balance is None:
        balance = (propensity if settings["arm"] == 1 else 1 - propensity)[:, None]
    order = np.argsort(scores)
    ordered = np.append(scores[order], np.inf)
    for target, cutoff in zip(targets, found, strict=True):
        low, base, high = weights(np.append(propensity[order], target), **settings)
        if method == "csa":
            assert cutoff == algorithm_1(ordered, low, high, alpha)
        elif method == "crc":
            assert cutoff == risk_control(ordered, base, high, alpha)
        else:
            # The cutoff is the last score whose tail can reach alpha, and tails shrink with k.
            assert cutoff in ordered
            at, above = (np.searchsorted(ordered, cutoff, side) for side in ("left", "right"))
            assert greatest_tail(at, low, base, high, balance[order]) >= alpha
            assert greatest_tail(above, low, base, high, balance[order]) < alpha


@pytest.mark.parametrize("case", REFERENCE)
def test_csa_equals_the_r_implementations(case):
    arguments = dict(case)
    expected = [np.inf if value is None else value for value in arguments.pop("cutoff")]
    np.testing.assert_array_equal(conformal_cutoff(**arguments), expected)


@pytest.mark.parametrize(("arm", "population"), SETTINGS)
@pytest.mark.parametrize("gamma", [1, 1.5, 4])
@pytest.mark.parametrize("method", ["csa", "crc"])
def test_csa_and_crc(method, gamma, arm, population):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=80), rng.uniform(0.1, 0.9, 80), np.linspace(0.01, 0.99, 70)
    assert_follows_definition(method, *rows, gamma=gamma, alpha=0.2, arm=arm, population=population)


@pytest.mark.parametrize(("arm", "population"), SETTINGS)
@pytest.mark.parametrize("kind", BALANCES)
def test_cssa(kind, arm, population):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=60), rng.uniform(0.1, 0.9, 60), np.array([0.02, 0.2, 0.5, 0.8, 0.98])
    assert_follows_definition(
        "cssa", *rows, BALANCES[kind](rng, 60), gamma=2, alpha=0.3, arm=arm, population=population
    )


@pytest.mark.parametrize(("arm", "population"), [(1, "all"), (0, "treated")])
@pytest.mark.parametrize("kind", ["default", "signed", "tied", "several"])
def test_cssa_with_enough_scores_to_reduce_the_programme(kind, arm, population):
    rng = np.random.default_rng(2)
    rows = rng.normal(size=900), rng.uniform(0.1, 0.9, 900), np.array([0.01, 0.5, 0.99])
    assert_follows_definition(
        "cssa", *rows, BALANCES[kind](rng, 900), gamma=3, alpha=0.3, arm=arm, population=population
    )


@pytest.mark.parametrize("method", ["csa", "cssa", "crc"])
@pytest.mark.parametrize("seed", range(40))
def test_ties_and_extreme_propensities(seed, method):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 50)
    logits = rng.normal(scale=rng.choice([0, 1, 4]), size=n + 3).clip(-9, 9)
    propensity, targets = np.split(1 / (1 + np.exp(logits)), [n])
    arm, population = SETTINGS[rng.integers(6)]
    balance = BALANCES[rng.choice(list(BALANCES))](rng, n) if method == "cssa" else None
    assert_follows_definition(
        method,
        rng.integers(rng.choice([1, 3, 100]), size=n).astype(float),
        propensity,
        targets,
        balance,
        gamma=rng.choice([1, 1.001, 2, 10]),
        alpha=rng.uniform(0.05, 0.95),
        arm=arm,
        population=population,
    )

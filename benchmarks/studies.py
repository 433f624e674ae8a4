"""Simulated studies in which both outcomes of everyone are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit
from sklearn.utils import Bunch

from mapie_csa.datasets.sampler import sample_counterfactual
from mapie_csa.datasets.simulated import make_confounded_study

NORMAL = stats.norm()


@dataclass(frozen=True)
class Population:
    """Outcome ``t`` of those who took ``t`` is ``means[t] + scales[t] * noise``."""

    X: Any
    propensity: np.ndarray
    means: tuple[Any, Any]
    scales: tuple[Any, Any] = (1.0, 1.0)
    noise: Any = NORMAL


def paper(noise: str, n: int, rng: np.random.Generator) -> Population:
    study = make_confounded_study(n, noise=noise, random_state=rng)
    return Population(study.X, study.propensity, (study.mean0, study.mean1), (study.scale,) * 2)


def rare_arm_propensity(X: np.ndarray) -> np.ndarray:
    return 0.1 + 0.8 * X[:, 0]


def noisy_where_rare(n: int, rng: np.random.Generator) -> Population:
    X = rng.uniform(size=(n, 5))
    x = X[:, 0]
    scales = 0.3 + 2 * x, 0.3 + 2 * (1 - x)
    return Population(X, rare_arm_propensity(X), (X[:, 1], X[:, 1] + 2 * x), scales)


def lopsided(n: int, rng: np.random.Generator) -> Population:
    """The controls have 85% of the rows and nearly all the noise."""
    X = rng.uniform(size=(n, 5))
    return Population(X, 0.1 + 0.1 * X[:, 0], (X[:, 0], X[:, 0] + 2 * X[:, 1]), (2.0, 0.2))


def skewed(n: int, rng: np.random.Generator) -> Population:
    X = rng.uniform(size=(n, 5))
    means = X[:, 0], X[:, 0] + 2 * X[:, 1]
    return Population(X, 0.25 + 0.4 * X[:, 0], means, noise=stats.expon(-1))


def linear(n: int, rng: np.random.Generator) -> Population:
    X = rng.normal(size=(n, 20))
    baseline = X @ np.linspace(0.6, 0.1, 20)
    return Population(X, expit(X[:, :6].sum(axis=1) / 4), (baseline, baseline + 1 + X[:, 0]))


def nonlinear(n: int, rng: np.random.Generator) -> Population:
    X = rng.uniform(-1, 1, size=(n, 10))
    a, b, c, d = X.T[:4]
    control = 3 * np.sin(3 * a * b) + 3 * ((c > 0) & (d > 0) & (a < 0.5))
    return Population(X, expit(2 * a**2 - 1 + b * c), (control, 4 * np.abs(c) + 2 * (a > b)))


def shared_baseline(n: int, rng: np.random.Generator) -> Population:
    """A baseline that is hard to learn from the few treated rows alone."""
    X = rng.uniform(-1, 1, size=(n, 10))
    baseline = 1.5 * np.sin(3 * X[:, :6]).sum(axis=1)
    return Population(X, expit(X[:, 0] - 1.5), (baseline, baseline + 1))


def categorical(n: int, rng: np.random.Generator) -> Population:
    codes = rng.integers(8, size=(n, 15))
    effects = np.cos(np.outer(np.arange(1, 16), np.arange(8)) * 1.7)[np.arange(15), codes]
    X = pd.DataFrame(np.array(list("abcdefgh"))[codes]).add_prefix("c")
    baseline = effects[:, :8].sum(axis=1)
    means = baseline, baseline + 1 + effects[:, 9]
    return Population(X, expit(effects[:, :3].sum(axis=1) / 2), means)


POPULATIONS: dict[str, Callable[[int, np.random.Generator], Population]] = {
    "homoscedastic": partial(paper, "homoscedastic"),
    "heteroscedastic": partial(paper, "heteroscedastic"),
    "noisy where rare": noisy_where_rare,
    "lopsided": lopsided,
    "skewed": skewed,
    "linear": linear,
    "nonlinear": nonlinear,
    "shared baseline": shared_baseline,
    "categorical": categorical,
}


def simulate(
    name: str, n: int, seed: Any, gamma: float = 1.0, tilt: str = "tails", opposed: bool = False
) -> Bunch:
    """X, T and Y depend on the seed alone. ``opposed`` ranks a unit's two noises oppositely."""
    rng = np.random.default_rng(seed)
    return observe(POPULATIONS[name](n, rng), rng, gamma, tilt, opposed)


def observe(
    people: Population,
    rng: np.random.Generator,
    gamma: float = 1.0,
    tilt: str = "tails",
    opposed: bool = False,
) -> Bunch:
    n = len(people.propensity)
    T = rng.binomial(1, people.propensity)
    seen = people.noise.rvs(n, random_state=rng)
    hidden = sample_counterfactual(
        np.zeros(n), gamma=gamma, tilt=tilt, noise=people.noise, random_state=rng
    )
    if opposed:
        hidden[np.argsort(-seen)] = np.sort(hidden)
    Y0, Y1 = (people.means[t] + people.scales[t] * np.where(t == T, seen, hidden) for t in (0, 1))
    return Bunch(X=people.X, T=T, Y=np.where(T, Y1, Y0), Y0=Y0, Y1=Y1)


def hidden_confounder(n: int, seed: Any, gamma: float, opposed: bool = False) -> Bunch:
    """An unseen 0/1 trait moves both outcomes, and the odds of treatment by exactly gamma."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 5))
    e = 0.25 + 0.4 * X[:, 0]
    low, high = (e * factor / (1 - e + e * factor) for factor in (1 / gamma, gamma))
    trait = rng.binomial(1, (e - low) / (high - low) if gamma > 1 else 1 - e)
    T = rng.binomial(1, np.where(trait, high, low))
    first, second = rng.normal(size=(2, n))
    Y1 = X[:, 0] + 2 * X[:, 1] + 3 * trait + first
    Y0 = X[:, 0] + (-3 * trait - first if opposed else trait + second)
    return Bunch(X=X, T=T, Y=np.where(T, Y1, Y0), Y0=Y0, Y1=Y1)


def binary(n: int, seed: Any, gamma: float, base: float, slope: float) -> Bunch:
    """A 0/1 outcome whose counterfactual risk is as high as gamma allows."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5))
    T = rng.binomial(1, expit(X[:, 0] / 2))
    outcomes = []
    for t in (0, 1):
        risk = expit(base + slope * (X[:, 0] + t * X[:, 1]))
        tilted = np.minimum(gamma * risk, 1 - (1 - risk) / gamma)
        outcomes.append((rng.uniform(size=n) < np.where(t == T, risk, tilted)).astype(float))
    return Bunch(X=X, T=T, Y=np.where(T, *outcomes[::-1]), Y0=outcomes[0], Y1=outcomes[1])

"""The estimator's new people, under sampling weights, dropout and a third arm.

Each design has a twin that ignores it. What is hidden is the worst for an interval: it moves unseen
outcomes into both tails, as far as the two gammas allow.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, softmax
from sklearn.utils import Bunch

from benchmarks import real_studies
from benchmarks.runner import LEVEL, Experiment, Row, main, measure
from mapie_csa import ConfoundingRobustITE

DESIGNS = ("weights", "dropout", "three arms", "weights, dropout, three arms")
GAMMA_MISSING, FDR, NEW_PEOPLE = 3.0, 0.1, 4000
THIRD_ARM_FROM = 0.3  # of the last covariate: beyond it, most people get the third arm
SPIKES, SPIKE = 0.35, 2.5  # their noise is this large this often, and otherwise small


def tilted_ranks(ranks: np.ndarray, gamma: float, share: Any = 1.0) -> np.ndarray:
    """From uniform ranks, those of a group whose ``share`` has the highest gamma times as often."""
    cut, low, high = gamma / (gamma + 1), 1 + share * (1 / gamma - 1), 1 + share * (gamma - 1)
    return np.where(ranks < low * cut, ranks / low, cut + (ranks - low * cut) / high)


def population(
    design: str, n: int, rng: np.random.Generator, gamma: float = 1.0, **more: Any
) -> Bunch:
    """``more`` may set ``gamma_missing``, a ``gain`` of the treated, and ``spiky=False``."""
    X, n_arms = rng.uniform(-1, 1, (n, 4)), 3 if "arms" in design else 2
    beyond = X[:, 3] > THIRD_ARM_FROM
    scores = np.array([0 * X[:, 0], 0.8 * X[:, 0], np.where(beyond, 2.3, -2)])[:n_arms]
    T = (rng.random(n) > softmax(scores, axis=0).cumsum(axis=0)).sum(axis=0)
    arms = np.arange(n_arms)[:, None]
    missing = expit(X[:, 1] - 0.8 + 0.3 * arms) * ("dropout" in design)  # in each arm
    is_lost = rng.random(n) < missing[T, np.arange(n)]

    # The rank of each outcome's distance from its mean, among the arm's seen people.
    ranks, factor = rng.random((n_arms, n)), more.get("gamma_missing", GAMMA_MISSING)
    of_others = tilted_ranks(tilted_ranks(ranks, gamma), factor, missing)
    ranks = np.where(arms == T, tilted_ranks(ranks, factor, is_lost), of_others)
    sizes = ndtri((1 + ranks) / 2)
    if n_arms == 3 and more.get("spiky", True):  # which no model of the scale can describe
        sizes = np.where(beyond, 0.2 * sizes + SPIKE * (ranks > 1 - SPIKES), sizes)
    means = X[:, 0] + X[:, 1] + (arms > 0) * more.get("gain", 1.0) * (1 + 2 * X[:, 2])
    outcomes = means + sizes * rng.choice([-1, 1], (n_arms, n))
    own = T, np.arange(n)
    # A survey that seldom reaches those with unusual outcomes.
    chance = np.where(ranks[own] > 0.6, 0.25, 1.0) if "weights" in design else np.ones(n)
    Y = np.where(is_lost, np.nan, outcomes[own])
    return Bunch(X=X, T=T, Y=Y, outcomes=outcomes, effect=outcomes[1] - outcomes[0], chance=chance)


def fitted(design: str, people: Bunch, n: int, seed: int, **params: Any) -> ConfoundingRobustITE:
    """On a sample of n of these people. Without any ``design``, it is the twin."""
    draws = np.random.default_rng([seed, 1]).random(len(people.T))
    rows = np.flatnonzero(draws < people.chance)[:n]
    if "dropout" in design:
        params = {"gamma_missing": GAMMA_MISSING} | params
    else:
        rows = rows[~np.isnan(people.Y[rows])]
    if "arms" in design:
        params["categories"] = (0, 1, 2)
    else:
        rows = rows[people.T[rows] < 2]
    weights = 1 / people.chance[rows] if "weights" in design else None
    ite = ConfoundingRobustITE(**{"confidence_level": LEVEL, "random_state": seed} | params)
    return ite.fit(people.Y[rows], people.T[rows], X=people.X[rows], sample_weight=weights)


def covered(case: tuple[str, float], seed: int, n: int = 3000, **params: Any) -> Iterator[Row]:
    (design, gamma), rng = case, np.random.default_rng(seed)
    people, new = (population(design, size, rng, gamma) for size in (2 * n, NEW_PEOPLE))
    judged = (new.T < 2) & ~np.isnan(new.Y)
    known = {"X": new.X[judged], "Y": new.Y[judged], "T": new.T[judged], "T1": 1}
    for analysis, declared in (("declared", design), ("ignored", "")):
        ite = fitted(declared, people, n, seed, gamma=gamma, method="crc", **params)
        found = {
            "nested": (new.effect, ite.effect_interval(new.X, T1=1)),
            "one outcome": (new.outcomes[1], ite.outcome_interval(new.X, arm=1)),
            "known outcome": (new.effect[judged], ite.effect_interval(**known)),
        }
        ite.set_params(strategy="bonferroni")
        found["bonferroni"] = new.effect, ite.effect_interval(new.X, T1=1)
        for interval, (truth, ends) in found.items():
            labels = {"design": design, "gamma": gamma, "analysis": analysis, "interval": interval}
            yield labels | measure(truth, ends)


def against_oracle(design: str, seed: int) -> Iterator[Row]:
    """With nothing hidden and normal noise, an effect's error has the deviation sqrt(2)."""
    draw = partial(
        population, design, rng=np.random.default_rng(seed), gamma_missing=1, spiky=False
    )
    people, new = draw(10_000), draw(NEW_PEOPLE)
    ite = fitted(design, people, 5000, seed, gamma_missing=1)
    found = measure(new.effect, ite.effect_interval(new.X, T1=1))
    yield {
        "design": design,
        "ratio": found["width"] / (2 * np.sqrt(2) * ndtri(0.5 + LEVEL / 2)),
        **found,
    }


def selected(case: tuple[str, float], seed: int, n: int = 3000, **params: Any) -> Iterator[Row]:
    """A quarter of the people are harmed on average. With the arms shuffled, nobody gains."""
    (design, gamma), rng = case, np.random.default_rng(seed)
    people, new = (population(design, size, rng, gamma, gain=3) for size in (2 * n, NEW_PEOPLE))
    ite = fitted(design, people, n, seed, gamma=gamma, **params)
    for who, rows in (("new", {}), ("known", {"Y": new.Y, "T": new.T})):
        chosen = ite.select(new.X, **rows, T1=1, fdr=FDR)["selected"].to_numpy()
        wrong = np.sum(chosen & (new.effect <= 0)) / max(chosen.sum(), 1)
        yield {
            "design": design,
            "gamma": gamma,
            "people": who,
            "fdr": wrong,
            "selected": chosen.mean(),
        }


def _real(name: str) -> tuple[Bunch, dict[str, Any]]:
    """A study's rows, and the estimator's arguments for its design."""
    data = real_studies.table(name)
    if name == "star":
        X = data.drop(columns=["score", "stark"]).astype({"schoolidk": str})
        rows = Bunch(Y=data["score"], T=data["stark"], X=X, w=pd.Series(1.0, data.index))
        return rows, {"categories": ("regular", "small", "regular+aide"), "gamma_missing": 1}
    X = data.drop(columns=["BMI", "PhysActive", "WTMEC2YR", "SDMVSTRA", "SDMVPSU"])
    rows = Bunch(Y=data["BMI"], T=data["PhysActive"], X=X, w=data["WTMEC2YR"])
    return rows, {"categories": ("No", "Yes"), "gamma_missing": 1}


def real(name: str, seed: int) -> Iterator[Row]:
    """A held-out third's own outcomes, weighted to the population. And selection, if shuffled."""
    (rows, design), rng = _real(name), np.random.default_rng(seed)
    held, labels = rng.random(len(rows.Y)) < 1 / 3, design["categories"]

    def fit(T: pd.Series) -> ConfoundingRobustITE:
        ite = ConfoundingRobustITE(confidence_level=LEVEL, random_state=seed, **design)
        return ite.fit(rows.Y[~held], T[~held], X=rows.X[~held], sample_weight=rows.w[~held])

    ite = fit(rows.T)
    for position, label in enumerate(labels):
        own = held & rows.T.eq(label) & rows.Y.notna() & (rows.w > 0)
        # Weighted by their inverse chance of this arm, its people stand for everyone.
        chances = ite.propensity(rows.X[own])
        chances = chances.T if chances.ndim == 2 else (1 - chances, chances)
        lower, upper = ite.outcome_interval(rows.X[own], arm=label)
        hits = rows.Y[own].between(lower, upper)
        coverage = np.average(hits, weights=rows.w[own] / chances[position])
        yield {"study": name, "what": f"outcome under {label}", "coverage": coverage}

    shuffled = pd.Series(rng.permutation(rows.T), rows.T.index)
    ite = fit(shuffled)
    for who, known in (("new", {}), ("known", {"Y": rows.Y[held], "T": shuffled[held]})):
        chosen = ite.select(rows.X[held], **known, T1=labels[1], fdr=FDR)["selected"]
        yield {"study": name, "what": f"shuffled, {who} people", "any": chosen.any()}


CASES = list(product(DESIGNS, (1.0, 2.0)))
EXPERIMENTS = [
    Experiment("new_designs", covered, CASES, 20),
    Experiment("new_oracle", against_oracle, DESIGNS, 10),
    Experiment("new_selection", selected, CASES, 10),
    Experiment("new_real", real, real_studies.available("star", "nhanes"), 10),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

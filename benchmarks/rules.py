"""Treatment rules: does the printed rule gain what it claims, and how much of what can be had?"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from sklearn.utils import Bunch

from benchmarks import real_studies
from benchmarks.runner import Experiment, Row, main
from benchmarks.sharp_designs import normal_shift
from benchmarks.sites import MODELS
from mapie_csa import analyze

GAMMA = 2
# In noise scales: the true effect of arm 1 for those with a > 0, and for the others.
EFFECTS = {
    "no effect": (0, 0),
    "two kinds, 1.5": (1.5, -1.5),
    "two kinds, 0.75": (0.75, -0.75),
    "all gain alike": (1, 1),
    "0-1 outcome": (1.5, -1.5),
    "clusters": (1.5, -1.5),
    "three arms": (1.5, -1.5),
    "cost": (2, 1),
    "schools": (1.5, -1.5),
    "a fifth never treated": (1, 1),
    "a tenth beyond a slanted edge": (1, 1),
    "harm in a thin tail": (0.36, 0.36),  # less a harm that makes the average effect 0
    "a corner": (1.5, -1.5),  # which two cuts, away from the medians, set apart
}
# Nobody is treated whose standard normal score, from these covariates, is over this edge.
EDGES = {"a fifth never treated": ("d", 0.84), "a tenth beyond a slanted edge": ("abcde", 1.28)}
COST = 1.0  # which those who gain 1 just earn back


def population(design: str, n: int, rng: np.random.Generator) -> Bunch:
    """``means`` are each arm's as seen, so they hold the worst confounder's bias towards arm 1."""
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    a, b, c, d, _ = X.to_numpy().T
    n_arms = 3 if design == "three arms" else 2
    gains = (a > -0.3) & (d < 0.4) if design == "a corner" else a > 0
    effects = np.array([0 * a, np.where(gains, *EFFECTS[design]), np.where(d > 0, 2.0, -1.0)])
    site = np.arange(n) % 60
    level = rng.normal(size=60)[site] * (design == "schools")
    chances = softmax([0 * a, 0.5 * b + 0.3 * a + 0.7 * level, 0.4 * c][:n_arms], axis=0)
    if design == "harm in a thin tail":
        chances = softmax([0 * a, -1.5 * d], axis=0)
        effects[1] -= 3 * np.maximum(d - 0.8, 0)
    means = b + 0.5 * c + 2 * level + effects[:n_arms]
    means[1] += normal_shift(GAMMA)
    if design == "0-1 outcome":
        means = expit(means)
    if design in EDGES:  # and the treatment would harm them
        names, edge = EDGES[design]
        beyond = X[list(names)].sum(axis=1).to_numpy() / np.sqrt(len(names)) > edge
        chances[:, beyond], means[1, beyond] = [[1], [0]], means[1, beyond] - 6
    return Bunch(X=X, chances=chances, means=means, effects=effects[:n_arms], site=site)


def draw(design: str, seed: int, n: int = 3000) -> dict[str, Any]:
    """The arguments of analyze. In a cluster, five rows share their covariates, arm and a shock."""
    rng, copies = np.random.default_rng([seed, len(design)]), 5 if design == "clusters" else 1
    people = population(design, n // copies, rng)
    T = (rng.uniform(size=n // copies) > people.chances.cumsum(axis=0)).sum(axis=0)
    rows, shocks = np.repeat(np.arange(n // copies), copies), rng.normal(size=n)
    mean = people.means[T[rows], rows]
    Y = mean + (shocks[rows] + rng.normal(size=n)) / np.sqrt(2)
    if design == "0-1 outcome":
        Y = 1.0 * (rng.uniform(size=n) < mean)
    return {
        "Y": Y,
        "T": T[rows],
        "X": people.X.iloc[rows].reset_index(drop=True),
        "categories": tuple(range(len(people.means))),
        "groups": rows if copies > 1 else None,
        "sites": people.site if design == "schools" else None,
        "gamma": GAMMA,
    }


def true_gains(design: str, rule: Any, cost: float = 0.0) -> Row:
    """On new people: the rule's gain under the worst confounder, and its share of the best."""
    people = population(design, 30_000, np.random.default_rng(10**6))
    means, costs = people.means, cost * (np.arange(len(people.means)) > 0)[:, None]
    least = means - normal_shift(GAMMA)
    if design == "0-1 outcome":
        least = np.maximum(means / GAMMA, 1 - GAMMA * (1 - means))

    def by_action(gained: np.ndarray, given_up: np.ndarray) -> np.ndarray:
        """Each arm's gain for those who do not get it now, and then that of no change."""
        changes = people.chances * ((gained - costs)[:, None] - (given_up - costs))
        changes[np.diag_indices(len(means))] = 0
        return np.vstack([changes.sum(axis=1), np.zeros(len(people.X))])

    actions = rule.predict(people.X).to_numpy(dtype=float)
    chosen = np.nan_to_num(actions, nan=-1).astype(int), np.arange(len(actions))
    true = by_action(people.effects, people.effects)
    best = true.max(axis=0).mean()
    has_best = design.startswith(("two kinds", "all gain"))
    return {
        "truth": by_action(least, means)[chosen].mean(),
        "ratio": true[chosen].mean() / best if has_best else np.nan,
    }


def judged(design: str, rule: Any, cost: float = 0.0) -> Row:
    truth = true_gains(design, rule, cost)
    found = {"any": rule.ci_lower > 0, "split": len(rule.to_frame()) > 1, "at_least": rule.gain}
    return found | truth | {"under": truth["truth"] < rule.ci_lower}


def trial(models: str, design: str, seed: int) -> Iterator[Row]:
    """With one round of folds, which is the noisier case."""
    study = analyze(**draw(design, seed), n_repeats=1, random_state=seed, **MODELS[models])
    cost = COST * (design == "cost")
    row = {"design": design} | judged(
        design, study.treatment_rule(better="higher", cost=cost), cost
    )
    if design.startswith("two kinds"):
        row["selected"] = sum(
            study.select(direction=side)["selected"].sum() for side in ("above", "below")
        )
    yield row
    if design == "no effect":
        twin = study.treatment_rule(better="higher", gamma=1)
        yield {"design": "no effect, confounding ignored"} | judged(design, twin)


def _rule_of(name: str, seed: int, shuffle: bool, **params: Any) -> Any:
    """At gamma 1, where a rule is the easiest to find. Less weight gain is better, in NHEFS."""
    data = real_studies.load(name)
    T = np.random.default_rng(seed).permutation(data.T) if shuffle else data.T
    study = analyze(data.Y, T, X=data.X, random_state=seed, **params)
    return study.treatment_rule(better="lower" if name == "nhefs" else "higher")


def shuffled(models: str, name: str, seed: int) -> Iterator[Row]:
    rule = _rule_of(name, seed, shuffle=True, n_repeats=1, **MODELS[models])
    yield {"study": name, "any": rule.ci_lower > 0}


def real(name: str, seed: int) -> Iterator[Row]:
    rule = _rule_of(name, seed, shuffle=False)
    steps = "; ".join(f"{leaf.condition}: {leaf.action}" for leaf in rule.to_frame().itertuples())
    figures = {name: round(getattr(rule, name), 3) for name in ("gain", "ci_lower", "gamma_value")}
    yield {"study": name, "seed": seed, "rule": steps} | figures


REAL = real_studies.available("nhefs", "401k", "catheter")
EXPERIMENTS = [
    Experiment("rules", partial(trial, "linear"), EFFECTS, 40),
    Experiment("rules_shuffled", partial(shuffled, "default"), REAL, 40),
    Experiment("rules_real", real, REAL, 5),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

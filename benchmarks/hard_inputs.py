"""Ordinary studies that an interval must survive, each made for one weakness.

The random studies judge the method as a whole. These aim where they seldom land.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from benchmarks import sites
from benchmarks.runner import Experiment, Row, main
from benchmarks.sharp_designs import normal_shift
from benchmarks.sites import MODELS
from mapie_csa import analyze

Generator = np.random.Generator
Data = dict[str, Any]  # the arguments of analyze


def thin_tail(rng: Generator) -> Data:
    """The treatment harms just those who seldom get it, and does nothing on average."""
    X = rng.normal(size=(1500, 9))
    x, edge = X[:, 0], 0.8
    T = rng.binomial(1, expit(-1.5 * x))
    mean_excess = stats.norm.pdf(edge) - edge * stats.norm.sf(edge)
    effect = 3 * (mean_excess - np.maximum(x - edge, 0))
    return {"Y": -x + T * effect + rng.normal(size=len(x)), "T": T, "X": X}


def small_arm(rng: Generator) -> Data:
    T = np.arange(1030) < 30
    return {"Y": rng.normal(size=len(T)), "T": T, "X": rng.normal(size=(len(T), 2))}


def schools(rng: Generator, count: int, pupils: int = 30) -> Data:
    """Every second school is treated whole. Schools differ, and so does their ``wealth``."""
    school = np.repeat(np.arange(count), rng.integers(pupils // 2, 3 * pupils // 2, count))
    X = pd.DataFrame({"x": rng.normal(size=len(school)), "wealth": rng.normal(size=count)[school]})
    Y = X["x"] + 0.5 * (X["wealth"] + rng.normal(size=count)[school]) + rng.normal(size=len(X))
    return {"Y": Y, "T": school % 2, "X": X, "groups": school}


def pairs_of_schools(rng: Generator, with_groups: bool) -> Data:
    data = schools(rng, 38)
    data["sites"] = data["groups"] // 2
    # Without its groups, a school's own covariate would name its arm, and be refused as such.
    return data if with_groups else data | {"groups": None, "X": data["X"][["x"]]}


def hospitals(rng: Generator) -> Data:
    data = sites.draw("hospitals", int(rng.integers(2**31)))
    return {"Y": data.Y, "T": data.T, "X": data.X, "sites": data.site}


def hospitals_with_own_habits(rng: Generator) -> Data:
    """Where a covariate raises the outcome, it also raises the chance of treatment."""
    site = np.repeat(np.arange(30), 50)
    x, slope = rng.normal(size=len(site)), 0.7 * rng.normal(size=30)[site]
    T = rng.binomial(1, expit(slope * x))
    return {"Y": slope * x + rng.normal(size=len(x)), "T": T, "X": x[:, None], "sites": site}


def many_confounders(rng: Generator) -> Data:
    X = rng.normal(size=(500, 40))
    score = X.sum(axis=1) / np.sqrt(40)
    return {"Y": score + rng.normal(size=len(X)), "T": rng.binomial(1, expit(score)), "X": X}


def confounded_subgroup(rng: Generator) -> Data:
    """Five columns move the treatment and the outcome, but only among the 15% who are ``high``."""
    X = pd.DataFrame(rng.normal(size=(1500, 5)), columns=list("abcde"))
    high = rng.uniform(size=len(X)) < 0.15
    score = high * X.sum(axis=1) / np.sqrt(5)
    Y, T = 0.7 * score + rng.normal(size=len(X)), rng.binomial(1, expit(score))
    return {"Y": Y, "T": T, "X": X.assign(high=high)}


def mostly_zero_covariate(rng: Generator) -> Data:
    n = 2000
    p, T = rng.lognormal(size=n) * (rng.uniform(size=n) > 0.85), rng.integers(2, size=n)
    X = pd.DataFrame({"p": p, "x": rng.normal(size=n)})
    return {"Y": X["x"] + T * 2 * np.exp(-p / 2) + rng.normal(size=n), "T": T, "X": X}


def average(study: Any, gamma: float = 1) -> tuple[pd.DataFrame, Any, Any]:
    shift = normal_shift(gamma) if gamma > 1 else 0
    return study.average_effect(gamma=gamma), -shift, shift


def difference(study: Any) -> tuple[pd.DataFrame, Any, Any]:
    return study.average_effect(by="high", reference=False), 0, 0


def curve(study: Any, column: str, truth: Callable[[Any], Any]) -> tuple[pd.DataFrame, Any, Any]:
    band = study.effect_curve(column)
    return band, truth(band.index), truth(band.index)


def two_groups(rng: Generator) -> Data:
    X = pd.DataFrame({"x": rng.normal(size=600), "high": rng.uniform(size=600) < 0.3})
    T = rng.binomial(1, expit(X["x"] - X["high"]))
    return {"Y": X["x"] + X["high"] + rng.normal(size=len(X)), "T": T, "X": X}


# Each has its data, and a question that gives an answer with the least and the greatest truth.
CASES: dict[str, tuple[Callable[[Generator], Data], Callable[[Any], Any]]] = {
    "a thin tail": (thin_tail, average),
    "an arm of 30 at gamma 3": (small_arm, partial(average, gamma=3)),
    "five hospitals": (hospitals, average),
    "hospitals with their own habits": (hospitals_with_own_habits, average),
    "a difference between groups": (two_groups, difference),
    "40 confounders in 500 rows": (many_confounders, average),
    "confounding in one subgroup alone": (confounded_subgroup, difference),
    "10 schools": (partial(schools, count=10), average),
    "19 pairs of schools": (partial(pairs_of_schools, with_groups=True), average),
    "19 pairs, without groups": (partial(pairs_of_schools, with_groups=False), average),
    "a curve along 76 schools' wealth": (
        partial(schools, count=76),
        partial(curve, column="wealth", truth=np.zeros_like),
    ),
    "a curve along a column of 85% zeros": (
        mostly_zero_covariate,
        partial(curve, column="p", truth=lambda p: 2 * np.exp(-p / 2)),
    ),
}


def trial(models: str, case: str, seed: int, **params: Any) -> Iterator[Row]:
    """A band must hold at all of its points. An answer of NaN counts neither way.

    ``warned`` is of a warning that names ``groups``.
    """
    draw, ask = CASES[case]
    data = draw(np.random.default_rng([seed, list(CASES).index(case)]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = analyze(**data, **MODELS[models] | {"n_repeats": 1, "random_state": seed} | params)
    answer, least, greatest = ask(study)
    misses = (answer["ci_lower"] > least) | (answer["ci_upper"] < greatest)
    answered = answer["ci_lower"].notna()
    yield {
        "study": case,
        "answered": answered.mean(),
        "coverage": not misses.any() if answered.any() else np.nan,
        "width": (answer["ci_upper"] - answer["ci_lower"]).median(),
        "warned": any("groups=" in str(warning.message) for warning in caught),
    }


EXPERIMENTS = [Experiment("hard_inputs", partial(trial, "default"), list(CASES), 150)]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

"""What each stage of the default model buys: take it out, and measure on new people.

A trial fits one study's default models once, with all stages and then without each. The studies
are the random ones, simulated outcomes on real covariates, and six of a chosen shape.
"""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks import real_studies, studies
from benchmarks.random_studies.design import draw_design
from benchmarks.random_studies.study import draw_study
from benchmarks.runner import RESULTS, Row
from benchmarks.table_text import as_markdown, read
from mapie_csa.checks.features import take
from mapie_csa.checks.study import Reading, check_study
from mapie_csa.fitting.recipe import Recipe
from mapie_csa.nuisance.auto.blocks import _Basis
from mapie_csa.nuisance.propensity import chances_of

WHOLE, NEW_PEOPLE = "whole", 4000
LEAST_CHANCE = 0.01  # so that a few new people's weights do not decide an error
AXES = ("rows", "columns", "column_kinds", "shape", "noise", "effect", "plan")
MEASURES = ("average", "conditional", "width")

# Each stage, with a name in mapie_csa.nuisance.auto and the value that takes the stage out.
STAGES: dict[str, tuple[str, Any]] = {
    "The search for terms": ("forward_selection._MOST_ROUNDS", 0),
    "its steps": ("candidates._knots_of_steps", lambda column: range(0)),
    "its curves": ("candidates._curves", lambda column, line: []),
    "its products of terms": ("forward_selection.selected_parents", lambda *_: []),
    "its products of new columns": ("forward_selection.shortlist_pure_interactions", lambda *_: []),
    "Curves of the strongest columns": ("blocks._MOST_WITH_CURVE", 0),
    "Bends": ("blocks._MOST_WITH_BEND", 0),
    "Effects of gaps": ("blocks._gaps", lambda column: _Basis("gaps", 0 * column.line)),
    "Slopes by arm": ("blocks._MOST_BY_ARM", 0),
    "Weighing the arms by their noise": ("smooth.arm_precisions", lambda r, *_: np.ones(len(r))),
    "Counting a group's rows as fewer": ("model.moulton_design_effect", lambda *_: 1.0),
    "The link curve": ("model.Link.predict", lambda self, Z: np.zeros(len(Z))),
    "Trees": ("boosting.FEWEST_ROWS", np.inf),
    "The model of the scale": ("", None),  # which the recipe leaves out
}


@dataclass(frozen=True)
class Case:
    """A study, and new people of its population. Their arrays have shape (2, n)."""

    rows: dict[str, Any]  # the arguments of check_study
    labels: tuple[int, ...]
    X: Any
    means: np.ndarray
    chances: np.ndarray
    outcomes: np.ndarray
    slices: dict[str, str]


def random_case(seed: int) -> Case:
    """With nothing hidden, and without sites or dropouts, which are not the model's to handle."""
    design = replace(draw_design(seed), gamma=1.0)
    if design.has_sites or design.plan == "dropout":
        design = replace(design, plan="plain", paired=False, clusters=0)
    study, rng = draw_study(seed, design), np.random.default_rng([seed, 5])
    layout = study.layout.repeated(max(NEW_PEOPLE // design.rows, 1), design, rng)
    new = study.population.draw(layout, rng)
    rows = {"Y": study.Y, "T": study.people.arm, "X": study.people.X} | study.keywords
    rows.pop("categories", None)
    slices = {axis: f"{axis}: {design.slices()[axis]}" for axis in AXES}
    truth = new.means[:2], new.chances[:2], new.outcomes[:2]
    return Case(rows, tuple(range(design.arms)), new.X, *truth, slices)


def many_modifiers(rng: np.random.Generator) -> studies.Population:
    """Every covariate moves the effect a little."""
    X = rng.normal(size=(2000, 20))
    baseline, modifier, bias = (X @ rng.normal(size=(20, 3)) / np.sqrt(20)).T
    means = 1.5 * baseline, 1.5 * baseline + 1 + 0.7 * modifier
    return studies.Population(X, expit((baseline + bias) / 2), means)


def many_small_confounders(kind: str, rng: np.random.Generator) -> studies.Population:
    """Each of twelve columns confounds a little, by its square or by its being missing."""
    X = rng.uniform(-1.7, 1.7, (1400, 20))
    is_gap = rng.random((1400, 12)) < 0.2
    score = np.sum(X[:, :12] ** 2 if kind == "bends" else is_gap, axis=1)
    score = (score - score.mean()) / score.std()
    if kind == "gaps":
        X[:, :12][is_gap] = np.nan
    baseline = 0.6 * score + 0.5 * X[:, 12:].sum(axis=1)
    return studies.Population(X, expit(0.6 * score), (baseline, baseline + 1))


def multiplicative(rng: np.random.Generator) -> studies.Population:
    """The covariates' effects multiply, as those on a cost do."""
    X = rng.normal(size=(2000, 10))
    baseline = np.exp(X.sum(axis=1).clip(-7, 7) / 3)
    return studies.Population(X, expit(X[:, 0] / 2), (baseline, 1.3 * baseline))


CHOSEN = {
    "many weak bends": partial(many_small_confounders, "bends"),
    "many gaps": partial(many_small_confounders, "gaps"),
    "effects that multiply": multiplicative,
    "many weak modifiers": many_modifiers,
    "one noisy arm": lambda rng: studies.lopsided(2000, rng),
    "not linear, 15,000 rows": lambda rng: studies.nonlinear(20_000, rng),
}


def simulated_case(name: str, seed: int) -> Case:
    """Three quarters of the rows are the study."""
    rng = np.random.default_rng([seed, 6])
    people = CHOSEN[name](rng) if name in CHOSEN else real_studies.drawn_on(name, rng)
    data, e = studies.observe(people, rng), people.propensity
    own, new = np.split(rng.permutation(len(e)), [3 * len(e) // 4])
    rows = {"Y": data.Y[own], "T": data.T[own], "X": take(data.X, own)}
    truth = (np.array(each)[:, new] for each in (people.means, (1 - e, e), (data.Y0, data.Y1)))
    label = name if name in CHOSEN else f"{name} covariates"
    return Case(rows, (0, 1), take(data.X, new), *truth, {"study": label})


def errors(case: Case, means: np.ndarray, scales: np.ndarray, chances: np.ndarray) -> Row:
    """From predictions for the new people, each of shape (2, n)."""
    fitted, true = (np.maximum(each, LEAST_CHANCE) for each in (chances, case.chances))
    misses, effects = case.means - means, case.means[1] - case.means[0]
    # The doubly robust average's bias and variance, were it taken over a study of new people.
    control_bias, treated_bias = np.mean((true / fitted - 1) * misses, axis=1)
    noise = true * ((case.outcomes - case.means) ** 2 + (1 - true) * misses**2) / fitted**2
    variance = (effects.var() + noise.sum(axis=0).mean()) / len(case.rows["Y"])
    # Each arm's 90% interval, for the people of the other arms.
    scores, widths = np.abs(case.outcomes - means) / scales, []
    for own, scale, weights in zip(scores, scales, 1 - true, strict=True):
        cutoff = np.quantile(own, 0.9, weights=weights, method="inverted_cdf")
        widths.append(cutoff * np.mean(weights * scale))
    return {
        "average": np.sqrt((treated_bias - control_bias) ** 2 + variance),
        "conditional": np.sqrt(np.mean((misses[1] - misses[0]) ** 2)),
        "level": np.sqrt(np.mean(misses**2)),
        "width": sum(widths),
    }


def trial(name: str, seed: int, stages: list[str]) -> list[Row]:
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        case = random_case(seed) if name == "random" else simulated_case(name, seed)
        return list(_without_each(case, seed, stages, {"case": f"{name} {seed}", **case.slices}))


def _without_each(case: Case, seed: int, stages: list[str], labels: Row) -> Iterator[Row]:
    reading = Reading(labels=case.labels, defaults=True, takes_arms=True)
    study = check_study(reading=reading, **case.rows)
    for stage in [WHOLE, *stages]:
        target, value = STAGES.get(stage, (None, None))
        has_scale = not study.kind.is_binary and (stage == WHOLE or value is not None)
        recipe = Recipe(
            model_regression="auto",
            model_propensity="auto",
            labels=case.labels,
            seed=seed,
            adaptive=has_scale,
        )
        start = process_time()
        with nullcontext() if value is None else patch(f"mapie_csa.nuisance.auto.{target}", value):
            fits = [learner(np.arange(len(study))) for learner in recipe.learners(study)]
            predicted = {name: model.predict(case.X) for f in fits for name, model in f.items()}
        seconds = process_time() - start
        means = np.array([predicted["mean", arm] for arm in (0, 1)])
        scales = np.array([predicted.get(("scale", arm), 1 + 0 * means[0]) for arm in (0, 1)])
        found = errors(case, means, scales, chances_of(predicted, len(case.labels))[:2])
        if study.kind.is_binary:
            found["width"] = np.nan
        yield {"stage": stage, "seconds": seconds, **found, **labels}


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    """By stage and slice, the mean rise of each measure without it, in percent.

    The error of conditional effects is next to 0 where a study has none. So its rise is a share of
    the error of the arms' own means.
    """
    trials = trials.set_index("case")
    whole, rest = trials[trials["stage"] == WHOLE], trials[trials["stage"] != WHOLE]
    whole = whole.loc[rest.index]
    rises = rest.assign(
        average=100 * np.log(rest["average"] / whole["average"]),
        conditional=100 * (rest["conditional"] - whole["conditional"]) / whole["level"],
        width=100 * np.log(rest["width"] / whole["width"]),
        time=100 * (whole["seconds"] - rest["seconds"]) / whole["seconds"].mean(),
        everywhere="all",
    )
    axes, measures = ["everywhere", "study", *AXES], [*MEASURES, "time"]
    long = rises.melt(["stage", *measures], axes, value_name="slice").dropna(subset="slice")
    cells = long.groupby(["stage", "slice"], sort=False)[measures]
    return cells.mean().join(cells.sem().add_suffix("_se")).reset_index()


def table() -> str:
    """For the manual. A stage's best slice is that with the greatest rise, less two errors."""
    lines, words = [], dict(zip(MEASURES, ("average", "effects", "width"), strict=True))
    for stage, rows in read("stages").groupby("stage", sort=False):
        cells = rows.set_index("slice")
        sure = pd.DataFrame({m: cells[m] - 2 * cells[f"{m}_se"] for m in MEASURES})
        where, measure = sure.stack().idxmax()
        rise, error = cells.loc[where, [measure, f"{measure}_se"]]
        overall = [f"{round(cells.loc['all', m]):+d}%" for m in MEASURES]
        lines.append([stage, *overall, f"{words[measure]} {rise:+.0f}% ({error:.0f}), {where}"])
    return as_markdown(["Without", "Average", "Effects", "Width", "Where it counts most"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1)
    counts = {"random": 200, **dict.fromkeys(real_studies.available("nhefs", "catheter"), 30)}
    cases = [(name, s) for name, n in (counts | dict.fromkeys(CHOSEN, 8)).items() for s in range(n)]
    run = Parallel(n_jobs=parser.parse_args().jobs)
    found = run(delayed(trial)(*case, list(STAGES)) for case in cases)
    result = summary(pd.DataFrame([row for rows in found for row in rows]))
    result.round(2).to_csv(RESULTS / "stages.csv", index=False)
    print(table())

"""Poor overlap is noticed, the overlap's own average holds, and sound overlap gets no warning."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from benchmarks import real_studies
from benchmarks.runner import Experiment, Row, main
from benchmarks.sites import MODELS
from mapie_csa import OverlapWarning, analyze, metrics

Curve = Callable[[np.ndarray], np.ndarray]
# The rows, the propensity, the mean under control and the effect, as functions of one covariate.
DESIGNS: dict[str, tuple[int, Curve, Curve, Curve]] = {
    "some always treated": (
        2000,
        lambda x: np.where(x > 1.2, 1, 0.5),
        lambda x: 4 * np.maximum(x - 1.2, 0),
        np.zeros_like,
    ),
    "half never treated": (2000, lambda x: 0.03 * (x > 0), np.zeros_like, np.sign),
    "sound": (2000, expit, np.positive, np.tanh),
    "sound, 400 rows": (400, expit, np.positive, np.tanh),
    "sound, rare arm": (2000, lambda x: expit(0.5 * x - 3.5), np.positive, np.tanh),
}


def draw(design: str, seed: int) -> Bunch:
    n, propensity, mean, effect = DESIGNS[design]
    rng = np.random.default_rng([seed, list(DESIGNS).index(design)])
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "b", "c"])
    x = X["x"].to_numpy()
    T = rng.binomial(1, propensity(x))
    return Bunch(X=X, T=T, Y=mean(x) + T * effect(x) + rng.normal(size=n), effects=effect(x))


def trial(models: str, design: str, seed: int) -> Iterator[Row]:
    """With one round of folds, which is the noisier case."""
    data = draw(design, seed)
    study = analyze(data.Y, data.T, X=data.X, n_repeats=1, random_state=seed, **MODELS[models])
    with warnings.catch_warnings(record=True, action="always") as caught:
        study.average_effect()
    inside, row = study.has_overlap_.to_numpy(), study.average_effect(population="overlap").iloc[0]
    persons = study.effect_frame()
    yield {
        "design": design,
        "warned": any(warning.category is OverlapWarning for warning in caught),
        "coverage": row["ci_lower"] <= data.effects[inside].mean() <= row["ci_upper"],
        "outside": 1 - inside.mean(),
        "persons": metrics.coverage(data.effects, persons["lower"], persons["upper"]),
    }


def seeds(name: str, seed: int) -> Iterator[Row]:
    """LaLonde's treated against the CPS: how far the seed moves their average, and who is told."""
    data = real_studies.load(name)
    study = analyze(data.Y, data.T, X=data.X, outcome_range=(0, None), random_state=seed)
    row = study.average_effect(population="treated").iloc[0].round()
    said = "The seed matters" in " ".join(str(study).split())
    yield {"seed": seed, **row[["estimate", "ci_lower", "ci_upper"]], "warned": said}


EXPERIMENTS = [
    Experiment("overlap", partial(trial, "default"), DESIGNS, 40),
    Experiment("overlap_seeds", seeds, ["cps"], 5),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

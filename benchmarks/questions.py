"""Levels, ratios, differences between groups and curves, on real studies."""

from collections.abc import Iterator

import numpy as np

from benchmarks import real_studies
from benchmarks.runner import Experiment, Row, main
from mapie_csa import analyze

# By gamma: the least and the greatest survival without and with a catheter, from the results stored
# with the code of Dorn, Guo and Kallus.
PUBLISHED = {
    1: [[0.688, 0.688], [0.633, 0.633]],
    1.5: [[0.645, 0.722], [0.562, 0.694]],
    2: [[0.610, 0.744], [0.510, 0.732]],
}


def catheter(name: str, seed: int) -> Iterator[Row]:
    """The default analysis, beside the published bounds."""
    data = real_studies.load(name)
    study = analyze(data.Y, data.T, X=data.X, random_state=seed)
    for gamma, published in PUBLISHED.items():
        control, treated = np.array(published)
        levels = study.average_outcome(gamma=gamma)[["lower", "upper"]].to_numpy()
        ratio = study.average_ratio(gamma=gamma)[["lower", "upper"]].to_numpy()[0]
        for what, ours, theirs in (
            ("survival if treated", levels[1], treated),
            ("survival if not", levels[0], control),
            ("ratio", ratio, treated / control[::-1]),
        ):
            ends = {"lower": ours[0].round(3), "upper": ours[1].round(3)}
            cell = {"seed": seed, "what": what, "gamma": gamma}
            yield cell | ends | {"error": np.abs(ours - theirs).max()}


def shuffled(name: str, seed: int) -> Iterator[Row]:
    """With the treatment shuffled, every finding is false."""
    data, column = real_studies.load(name), "inc" if name == "401k" else "age"
    T = np.random.default_rng(seed).permutation(data.T)
    study = analyze(data.Y, T, X=data.X, n_repeats=1, cv=3, random_state=seed)
    by, band = data.X[column] > data.X[column].median(), study.effect_curve(column)
    found = {
        "average": study.average_effect()["gamma_value"].item() > 1,
        "difference": study.average_effect(by=by, reference=False)["gamma_value"].item() > 1,
        "curve": ((band["ci_lower"] > 0) | (band["ci_upper"] < 0)).any(),
    }
    if name == "catheter":
        found["ratio"] = study.average_ratio()["gamma_value"].item() > 1
    yield from ({"study": name, "question": what, "any": value} for what, value in found.items())


def savings(name: str, seed: int) -> Iterator[Row]:
    """The effect of a 401(k) plan on net assets."""
    data = real_studies.load(name)
    row = analyze(data.Y, data.T, X=data.X, random_state=seed).average_effect(alpha=0.05).iloc[0]
    yield {"seed": seed, **row[["estimate", "ci_lower", "ci_upper"]].round()}


REAL = real_studies.available("nhefs", "401k", "catheter")
EXPERIMENTS = [
    Experiment("questions_catheter", catheter, real_studies.available("catheter"), 3),
    Experiment("questions_401k", savings, real_studies.available("401k"), 3),
    Experiment("questions_shuffled", shuffled, REAL, 40),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

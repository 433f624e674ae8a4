"""`analyze`: each row's coverage, and how little the seed matters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats
from sklearn.neighbors import KNeighborsRegressor
from sklearn.utils import Bunch

from benchmarks import real_studies, studies
from benchmarks.coverage import GAMMAS, ROWS, STUDIES, TARGETS, fit, intervals
from benchmarks.runner import LEVEL, Experiment, Row, main, measure
from mapie_csa import analyze

VARIANTS: dict[str, tuple[str, int, dict[str, Any]]] = {
    "300 rows": ("noisy where rare", 300, {}),
    "one nearest neighbour": (
        "noisy where rare",
        ROWS,
        {"model_regression": KNeighborsRegressor(1)},
    ),
    "flat propensity": ("noisy where rare", ROWS, {"model_propensity": 0.5}),
}


def several_rows(seed: int, gamma: float, tilt: str) -> Bunch:
    """750 people, each seen four times with nearly the same covariates and outcomes."""
    people, rng = (
        studies.simulate("noisy where rare", 750, seed, gamma, tilt),
        np.random.default_rng([seed, 1]),
    )
    groups = np.repeat(np.arange(750), 4)
    rows = Bunch(**{name: values[groups] for name, values in people.items()}, groups=groups)
    visit = 0.1 * rng.normal(size=3000)
    rows.update({name: rows[name] + visit for name in ("Y", "Y0", "Y1")})
    rows.X = rows.X + 0.01 * rng.normal(size=rows.X.shape)
    return rows


def world(case: str, seed: int, gamma: float, tilt: str) -> Bunch:
    """Only under the hidden confounder do X, T and Y depend on gamma."""
    if case == "hidden confounder":
        return studies.hidden_confounder(ROWS, seed, gamma)
    if case == "0-1 outcome":
        return studies.binary(ROWS, seed, gamma, 0, 0.5)
    if case == "four rows a person":
        return several_rows(seed, gamma, tilt)
    if case in ("nhefs", "catheter"):
        rng = np.random.default_rng(seed)
        return studies.observe(real_studies.drawn_on(case, rng), rng, gamma, tilt)
    name, n, _ = VARIANTS.get(case, (case, ROWS, {}))
    return studies.simulate(name, n, seed, gamma, tilt)


def each_row(case: str, seed: int) -> Iterator[Row]:
    study, params = None, VARIANTS.get(case, ("", 0, {}))[2]
    for gamma in GAMMAS:
        for tilt in ("tails", "shift"):
            data = world(case, seed, gamma, tilt)
            if study is None or (case == "hidden confounder" and tilt == "tails"):
                groups = data.get("groups")
                study = analyze(
                    data.Y, data.T, X=data.X, groups=groups, random_state=seed, **params
                )
            frame = study.effect_frame(alpha=1 - LEVEL, gamma=gamma)
            ends = frame["lower"].to_numpy(), frame["upper"].to_numpy()
            cell = {"study": case, "gamma": gamma, "tilt": tilt}
            yield cell | {"entry": "analyze"} | measure(data.Y1 - data.Y0, ends)
    ite = fit(data, seed, strategy="bonferroni") if case in STUDIES else None
    for gamma in GAMMAS:
        cell = {"study": case, "gamma": gamma, "tilt": "tails"}
        if ite is not None:
            new = studies.simulate(case, TARGETS, [seed, 1], gamma)
            row = measure(new.Y1 - new.Y0, intervals(ite, new, "observed", "crc", gamma))
            yield cell | {"entry": "halves"} | row
        if case == "homoscedastic":
            yield cell | {"entry": "oracle", "width": 2 * stats.norm.isf((1 - LEVEL) / gamma / 2)}


def seeds(name: str, trial: int) -> Iterator[Row]:
    """Of those whose interval excludes zero under any of five seeds, the share not under all."""
    data, flags = real_studies.load(name), []
    for seed in range(5 * trial, 5 * trial + 5):
        frame = analyze(data.Y, data.T, X=data.X, random_state=seed).effect_frame(alpha=1 - LEVEL)
        flags.append((frame["lower"] > 0) | (frame["upper"] < 0))
    yield {"study": name, "unstable": 1 - np.all(flags, axis=0).sum() / np.any(flags, axis=0).sum()}


CASES = [*STUDIES, "hidden confounder", *real_studies.available("nhefs", "catheter")]
EXPERIMENTS = [
    Experiment("seeds", seeds, ("fish", "nhefs"), 2),
    Experiment("each_row", each_row, [*CASES, *VARIANTS, "four rows a person", "0-1 outcome"], 40),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

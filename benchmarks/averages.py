"""Bounds on average effects against the sharp ones, and on real studies."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.dummy import DummyRegressor

from benchmarks import real_studies
from benchmarks.runner import Experiment, Row, main
from benchmarks.sharp_designs import draw, sharp
from mapie_csa import analyze

DESIGNS = ("Dorn", "B-Learner", "0-1 outcome", "clusters", "wrong outcome model", "zeros")


def compare(row: Any, truth: np.ndarray) -> Row:
    return {
        "coverage": row["ci_lower"] <= truth[0] and truth[1] <= row["ci_upper"],
        "ratio": (row["upper"] - row["lower"]) / np.ptp(truth) if np.ptp(truth) > 1e-9 else np.nan,
        "error": (row["lower"] + row["upper"] - truth.sum()) / 2,
    }


def bounds(design: str, seed: int) -> Iterator[Row]:
    """With one round of folds, which is the noisier case."""
    data = draw(design, 5000, seed, 1)
    wrong = {"model_regression": DummyRegressor(), "model_propensity": data.e}
    params = wrong if design == "wrong outcome model" else {}
    study = analyze(
        data.Y, data.T, X=data.X, groups=data.groups, n_repeats=1, random_state=seed, **params
    )
    for gamma in (1, np.e) if design == "B-Learner" else (1, 2, 3):
        truth, cell = sharp(design, gamma), {"design": design, "gamma": round(gamma, 2)}
        for who in ("all", "treated"):
            row = study.average_effect(gamma=gamma, population=who).iloc[0]
            yield cell | {"who": who} | compare(row, truth[who])
        row = study.average_effect(gamma=gamma, by=data.X["d"] > 0.5).iloc[1]
        yield cell | {"who": "a group"} | compare(row, truth.group)
        if seed < 20 and design in ("B-Learner", "Dorn"):
            curves = study.conditional_effect(truth.X, gamma=gamma)[["lower", "upper"]]
            error = np.sqrt(np.mean((curves.to_numpy().T - truth.given_x) ** 2))
            yield cell | {"who": "given x, root mean square", "error": error}


def real(name: str, seed: int) -> Iterator[Row]:
    data, jobs = real_studies.load(name), name in ("cps", "nsw")
    study = analyze(
        data.Y, data.T, X=data.X, outcome_range=(0, None) if jobs else None, random_state=seed
    )
    frame = study.effect_frame()
    unbounded = np.isinf(frame["upper"] - frame["lower"])[data.T == 1].mean()
    for gamma in (1, 1.5, 2):
        row = study.average_effect(gamma=gamma, population="treated" if jobs else "all").iloc[0]
        ends = row[["lower", "upper", "ci_lower", "ci_upper"]].round(3).to_dict()
        yield {"study": name, "seed": seed, "gamma": gamma} | ends | {"unbounded": unbounded}


EXPERIMENTS = [
    Experiment("averages", bounds, DESIGNS, 40),
    Experiment("averages_real", real, real_studies.available("catheter", "cps"), 3),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

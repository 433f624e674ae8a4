"""Several arms, sampling weights and missing outcomes, alone and together, at their worst."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import real_studies
from benchmarks.design_studies import DESIGNS, draw, effects, sharp
from benchmarks.runner import Experiment, Row, main
from mapie_csa import StudyAnalysis, analyze

GAMMAS = ((1, 1), (2, 1), (1, 2), (2, 3))


def analysis(data: Any, seed: int, **changes: Any) -> StudyAnalysis:
    """With one round of folds, which is the noisier case."""
    design = {"categories": data.arms, "sample_weight": data.weights, "gamma_missing": 1}
    rows = {"Y": data.Y, "T": data.T, "X": data.X}
    return analyze(**rows | design | {"n_repeats": 1, "random_state": seed} | changes).compare(1)


def average(study: StudyAnalysis, design: str, gamma: float, gamma_missing: float) -> Row:
    row = study.average_effect(gamma=gamma, gamma_missing=gamma_missing).iloc[0]
    lower, upper = sharp(design, gamma, gamma_missing)
    return {
        "coverage": row["ci_lower"] <= lower and upper <= row["ci_upper"],
        "ratio": (row["upper"] - row["lower"]) / (upper - lower)
        if upper - lower > 1e-6
        else np.nan,
        "error": (row["lower"] + row["upper"] - lower - upper) / 2,
    }


def persons(study: StudyAnalysis, data: Any, gamma: float, gamma_missing: float) -> Row:
    """Coverage and the share of false discoveries, in the population that the weights stand for."""
    asked = {"gamma": gamma, "gamma_missing": gamma_missing}
    truth, frame = effects(data, gamma, gamma_missing), study.effect_frame(**asked)
    weights, judged = (
        np.ones(len(truth)) if data.weights is None else data.weights,
        ~np.isnan(truth),
    )
    covered = (frame["lower"] <= truth) & (truth <= frame["upper"])
    selected = weights * study.select(**asked)["selected"].to_numpy()
    return {
        "persons": np.average(covered[judged], weights=weights[judged]),
        "fdr": selected[truth <= 1e-9].sum() / max(selected.sum(), 1e-9),
        "power": selected[truth > 1e-9].sum() / weights[truth > 1e-9].sum(),
    }


def trial(design: str, seed: int) -> Iterator[Row]:
    data = draw(design, 3000, seed)
    study = analysis(data, seed)
    for gamma, missing in GAMMAS if np.isnan(data.Y).any() else GAMMAS[:2]:
        cell = {"design": design, "gamma": gamma, "gamma_missing": missing}
        yield cell | average(study, design, gamma, missing) | persons(study, data, gamma, missing)
    if seed < 20 and design in ("weights", "gaps"):
        seen = ~np.isnan(data.Y)
        twin = analysis(
            data, seed, Y=data.Y[seen], T=data.T[seen], X=data.X[seen], sample_weight=None
        )
        name = "weights ignored" if design == "weights" else "gaps dropped"
        yield {"design": name, "gamma": 1, "gamma_missing": 1} | average(twin, design, 1, 1)


def real_study(name: str) -> dict[str, Any]:
    """The arguments of analyze."""
    if name == "nhefs":
        from causaldata import nhefs

        data = nhefs.load_pandas().data
        return {"Y": data["wt82_71"], "T": data["qsmk"], "X": data[real_studies.NHEFS]}
    data = real_studies.table(name)
    if name == "star":
        arms = {"categories": ("regular", "small", "regular+aide"), "sites": data.pop("schoolidk")}
        return {"Y": data.pop("score"), "T": data.pop("stark"), "X": data} | arms
    clusters = 10 * data.pop("SDMVSTRA") + data.pop("SDMVPSU")
    design = {
        "sample_weight": data.pop("WTMEC2YR"),
        "groups": clusters,
        "categories": ("No", "Yes"),
    }
    return {"Y": data.pop("BMI"), "T": data.pop("PhysActive"), "X": data} | design


def real(name: str, seed: int) -> Iterator[Row]:
    study = analyze(**real_study(name), gamma_missing=1, random_state=seed)
    for arm in study.categories_[1:]:
        row = study.compare(arm).average_effect(alpha=0.05).iloc[0].round(3)
        yield {"study": name, "arm": arm, **row[["n", "estimate", "ci_lower", "ci_upper"]]}


def shuffled(name: str, seed: int) -> Iterator[Row]:
    arguments = real_study(name)
    arguments["T"] = np.random.default_rng(seed).permutation(arguments["T"].to_numpy())
    study = analyze(**arguments, gamma_missing=1, n_repeats=1, random_state=seed)
    for arm in study.categories_[1:]:
        pair = study.compare(arm)
        found = [("an average", pair.average_effect()["gamma_value"].item() > 1)]
        for side, row in pair.effect_shares().iterrows():
            found.append(("a share on one side", row["ci_lower"] > 0))
            found.append(("anyone on one side", pair.select(direction=side)["selected"].any()))
        yield from ({"study": name, "finding": what, "any": value} for what, value in found)


REAL = real_studies.available("star", "nhefs", "nhanes")
EXPERIMENTS = [
    Experiment("designs", trial, DESIGNS, 40),
    Experiment("designs_real", real, REAL, 1),
    Experiment("designs_shuffled", shuffled, REAL, 20),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

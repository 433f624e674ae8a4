"""Studies whose sites confound strongly: pairs, families, schools and hospitals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils import Bunch

from benchmarks import real_studies
from benchmarks.runner import Experiment, Row, main
from benchmarks.sharp_designs import normal_shift, tilted_noise
from mapie_csa import StudyAnalysis, analyze

DESIGNS = ("pairs", "families", "schools", "hospitals")
MODELS: dict[str, dict[str, Any]] = {
    "linear": {"model_regression": LinearRegression(), "model_propensity": LogisticRegression()},
    "default": {},
}


def draw(design: str, seed: int, gamma: float = 1, effect: float = 0) -> Bunch:
    """A site's level moves its outcomes by 2 and its log odds by 1, and its covariates too.

    Each person's unseen outcome is under the worst tilt, so that the true average is the lower
    bound. At gamma 1, each person's effect is exactly ``effect``.
    """
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    sizes = {
        "pairs": np.full(750, 2),
        "families": rng.integers(1, 11, size=270),
        "schools": rng.integers(20, 56, size=40),
        "hospitals": np.array([500, 400, 300, 200, 100]),
    }[design]
    site = np.repeat(np.arange(len(sizes)), sizes)
    level, n = rng.normal(size=len(sizes))[site], len(site)
    X = rng.normal(size=(n, 3)) + np.outer(level, [0.5, 0, 0])
    T = rng.binomial(1, expit(level + 0.5 * X[:, 0] - 0.3 * X[:, 1]))
    mean, noise = 2 * level + X[:, 0] + 0.5 * X[:, 1] + 0.5 * X[:, 2] ** 2, rng.normal(size=n)
    unseen = noise if gamma == 1 else (2 * T - 1) * tilted_noise(n, gamma, rng)
    effects = effect + (2 * T - 1) * (noise - unseen)
    X = pd.DataFrame(X, columns=list("abc"))
    return Bunch(X=X, T=T, Y=mean + effect * T + noise, site=site, effects=effects)


def average(study: StudyAnalysis, gamma: float, population: str) -> Row:
    """Against the sharp bounds, where the effect is 0 if nothing is hidden."""
    row, shift = (
        study.average_effect(gamma=gamma, population=population).iloc[0],
        normal_shift(gamma),
    )
    return {
        "coverage": row["ci_lower"] <= -shift and shift <= row["ci_upper"],
        "error": row["estimate"],
        "width": row["ci_upper"] - row["ci_lower"],
        "ratio": (row["upper"] - row["lower"]) / (2 * shift) if gamma > 1 else np.nan,
    }


def star(thinned: bool, seed: int) -> Bunch:
    """Small against regular classes. Thinning makes the schools confound."""
    data = real_studies.table("star").dropna(subset="score").query("stark != 'regular+aide'")
    T = (data["stark"] == "small").to_numpy()
    if thinned:
        school_mean = data.groupby("schoolidk")["score"].transform("mean")
        is_low = (school_mean < school_mean.median()).to_numpy()
        kept = (is_low != T) | (np.random.default_rng(seed).uniform(size=len(T)) > 0.6)
        data, T = data[kept], T[kept]
    X = data[["gender", "ethnicity", "lunchk", "schoolk"]]
    return Bunch(X=X, Y=data["score"], T=T, site=data["schoolidk"])


def real(name: str, seed: int) -> Iterator[Row]:
    if name == "darfur":
        table = real_studies.table("darfur")
        Y, T, site = table.pop("peacefactor"), table.pop("directlyharmed"), table.pop("village")
        data = Bunch(X=table, Y=Y, T=T, site=site)
    else:
        data = star(name == "star, thinned", seed)
    study = analyze(data.Y, data.T, X=data.X, sites=data.site, random_state=seed)
    row = study.average_effect(population="overlap").iloc[0].round(4)
    crude = data.Y[data.T == 1].mean() - data.Y[data.T == 0].mean()
    ends = row[["n", "estimate", "ci_lower", "ci_upper"]].to_dict()
    yield {"study": name, "seed": seed, "crude": round(crude, 4)} | ends


EXPERIMENTS = [
    Experiment("sites_real", real, real_studies.available("darfur", "star", "star, thinned"), 3),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

"""Real studies, and simulated ones on their covariates."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit
from sklearn.utils import Bunch

from benchmarks.studies import Population
from mapie_csa.datasets import fetch_nhanes_fish

CATHETER_URL = (
    "https://raw.githubusercontent.com/CausalML/DoublyValidDoublySharpSensitivity/"
    "26cbbf6e90dcd0648c837c0d58568375291dd522/Real_data/rhc.csv"
)
NHEFS = [
    "sex",
    "race",
    "age",
    "education",
    "smokeintensity",
    "smokeyrs",
    "exercise",
    "active",
    "wt71",
]


def catheter_file() -> Path:
    """The SUPPORT study (Connors and others, 1996), as prepared by Dorn, Guo and Kallus."""
    return Path(os.environ.get("MAPIE_CSA_DATA", "~/mapie_csa_data")).expanduser() / "rhc.csv"


def available(*names: str) -> list[str]:
    """The catheter study has no licence, so it is never downloaded."""
    if catheter_file().exists() or not any("catheter" in name for name in names):
        return list(names)
    print(f"Skipping the catheter study. Save {CATHETER_URL} as {catheter_file()}.")
    return [name for name in names if "catheter" not in name]


@cache
def load(name: str) -> Bunch:
    from causaldata import cps_mixtape, nhefs_complete, nsw_mixtape

    if name == "fish":
        fish = fetch_nhanes_fish()
        return Bunch(X=fish.X, Y=fish.Y, T=fish.T)
    if name == "catheter":
        data = pd.read_csv(catheter_file())  # whose column "survival" records death
        X, Y, T = data.drop(columns=["rhc", "survival"]), 1 - data["survival"], data["rhc"]
    elif name == "nhefs":
        data = nhefs_complete.load_pandas().data
        X, Y, T = data[NHEFS], data["wt82_71"], data["qsmk"]
    else:
        data = nsw_mixtape.load_pandas().data
        if name == "cps":
            controls = cps_mixtape.load_pandas().data
            data = pd.concat([data[data["treat"] == 1], controls], ignore_index=True)
        X, Y, T = data.drop(columns=["data_id", "treat", "re78"]), data["re78"], data["treat"]
    return Bunch(X=X, Y=Y.to_numpy(dtype=float), T=T.to_numpy(dtype=int))


def _standard(values: Any) -> Any:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)


def _surface(Z: np.ndarray, terms: int, rng: np.random.Generator) -> np.ndarray:
    """A random sum of lines, steps, interactions, exponentials and waves, of variance 1."""
    levels = np.array([len(np.unique(column)) for column in Z.T])
    chance = np.where(levels > 5, 3.0, 1.0)
    total = np.zeros(len(Z))
    for _ in range(terms):
        a, b, c = Z[:, rng.choice(Z.shape[1], 3, replace=False, p=chance / chance.sum())].T
        above, beyond = (
            v > min(np.quantile(v, rng.uniform(0.2, 0.8)), v.max() - 1e-9) for v in (a, b)
        )
        shapes = (
            a,
            above,
            a * b,
            above * b,
            above * beyond,
            np.exp(a / 2),
            np.exp((a + b - c) / 3),
            np.sin(2 * a),
        )
        total += (
            rng.choice([-1, 1]) * rng.uniform(0.5, 1.5) * _standard(1.0 * shapes[rng.integers(8)])
        )
    return _standard(total)


def drawn_on(name: str, rng: np.random.Generator) -> Population:
    """Half of the draws have skewed noise, and half uneven noise."""
    X = load(name).X
    codes = [pd.factorize(c, sort=True)[0] if c.dtype.kind == "O" else c for _, c in X.items()]
    Z = np.clip(_standard(np.column_stack(codes).astype(float)), -3, 3)
    control = rng.uniform(1, 2.5) * _surface(Z, rng.integers(4, 9), rng)
    treated = control + 1 + rng.uniform(0.5, 1.5) * _surface(Z, rng.integers(1, 4), rng)
    propensity = expit(rng.uniform(-1, 0) + 0.7 * np.clip(_surface(Z, 3, rng), -3, 3))
    scale = np.exp(0.4 * rng.integers(2) * np.clip(_surface(Z, 1, rng), -2, 2))
    noise = stats.gamma(2, -np.sqrt(2), np.sqrt(0.5)) if rng.integers(2) else stats.norm()
    return Population(X, propensity, (control, treated), (scale, scale), noise)

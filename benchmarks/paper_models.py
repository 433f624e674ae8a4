"""The paper's models: random forests for outcomes, and boosted stumps for the propensity."""

from typing import Any

import numpy as np
import pandas as pd
from quantile_forest import RandomForestQuantileRegressor
from sklearn.ensemble import GradientBoostingClassifier, RandomForestRegressor
from sklearn.utils import Bunch

from benchmarks.runner import LEVEL
from mapie_csa import ConfoundingRobustITE, SensitivityConformalRegressor
from mapie_csa.datasets.fish import fetch_nhanes_fish

FOREST = {"n_estimators": 100, "max_features": 1 / 3, "min_samples_leaf": 5}
OUTCOMES = {
    "mean": (RandomForestRegressor(**FOREST), "absolute"),
    "quantile": (RandomForestQuantileRegressor(**FOREST, max_samples_leaf=None), "cqr"),
}
STUMPS = {"max_depth": 1, "subsample": 0.5, "min_samples_leaf": 10}

Runs = dict[str, SensitivityConformalRegressor]


def outcome_runs(study: Bunch, seed: int) -> Runs:
    """Runs for Y(1), with 75% of the rows for fitting."""
    fit, held = np.split(np.arange(len(study.Y)), [3 * len(study.Y) // 4])
    propensity = GradientBoostingClassifier(**STUMPS, random_state=seed).fit(
        study.X[fit], study.T[fit]
    )
    runs = {}
    for name, (model, score) in OUTCOMES.items():
        run = SensitivityConformalRegressor(
            model, LEVEL, score, prefit=False, propensity=propensity, random_state=seed
        )
        run.fit(study.X[fit], study.Y[fit], treatment=study.T[fit])
        runs[name] = run.conformalize(study.X[held], study.Y[held], treatment=study.T[held])
    return runs


def outcome_ends(runs: Runs, name: str, X: np.ndarray, gamma: float) -> Any:
    run = runs["quantile" if name == "CSA-Q" else "mean"]
    run.set_params(method={"CSSA-M": "cssa", "CRC": "crc"}.get(name, "csa"))
    gamma = 1 if name == "ITE-NUC" else gamma
    return run.predict_interval(X, allow_infinite_bounds=True, gamma=gamma)[1][:, :, 0].T


def effect_estimator(outcome: str, seed: int, **params: Any) -> ConfoundingRobustITE:
    model, score = OUTCOMES[outcome]
    return ConfoundingRobustITE(
        model,
        GradientBoostingClassifier(**STUMPS),
        confidence_level=LEVEL,
        conformity_score=score,
        random_state=seed,
        **params,
    )


def band_of_two_forests(
    X: np.ndarray, ends: tuple[np.ndarray, np.ndarray], new: np.ndarray, seed: int
) -> list[np.ndarray]:
    """The 40% quantile of the lower ends and the 60% of the upper, each from its own forest.

    A forest takes no infinite end, so here those become the most extreme finite one.
    """
    band = []
    for end, quantile in zip(ends, (0.4, 0.6), strict=True):
        finite = end[np.isfinite(end)]
        forest = RandomForestQuantileRegressor(**FOREST, max_samples_leaf=None, random_state=seed)
        forest.fit(X, np.clip(end, finite.min(), finite.max()))
        band.append(forest.predict(new, quantiles=quantile))
    return band


def fish_split(seed: int, dummies: bool = True) -> tuple[Bunch, Bunch]:
    """885 people to learn from, and the other 222 as targets."""
    fish = fetch_nhanes_fish()
    X = pd.get_dummies(fish.X) if dummies else fish.X
    order = np.random.default_rng(seed).permutation(len(X))
    train, new = (Bunch(X=X.iloc[r], T=fish.T[r], Y=fish.Y[r]) for r in np.split(order, [885]))
    return train, new

"""The few fast models from which the default is blended."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from joblib import parallel_config
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.additive import Additive, fit_additive

KINDS = ("linear", "additive", "trees")
_FEWEST_FOR_TREES = 100
_FEWEST_EVENTS_FOR_TREES = 10


@dataclass(frozen=True)
class Trees:
    model: Any
    columns: Ints

    def predict(self, Z: Floats) -> Floats:
        Z = Z[:, self.columns]
        with parallel_config("sequential"):
            if hasattr(self.model, "predict_proba"):
                return np.asarray(self.model.predict_proba(Z)[:, 1])
            return np.asarray(self.model.predict(Z))


def fit_candidate(
    kind: str, Z: Floats, y: Floats, categorical: Bools, binary: bool, seed: int
) -> Additive | Trees:
    n = len(y)
    if n < 3 or y.min() == y.max():
        mean = (y.sum() + 0.5) / (n + 1) if binary else y.sum() / max(n, 1)
        return Additive(float(mean), (), (), binary=False)
    enough = min(y.sum(), n - y.sum()) >= _FEWEST_EVENTS_FOR_TREES if binary else True
    if kind == "trees" and n >= _FEWEST_FOR_TREES and enough:
        # The trees' own validation split must leave them values in every column.
        varies = (np.fmax.reduce(Z) > np.fmin.reduce(Z)) & ((~np.isnan(Z)).sum(axis=0) >= 20)
        if varies.any():
            booster = HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor
            model = booster(
                max_iter=400,
                max_leaf_nodes=int(np.clip(np.sqrt(n) / 4, 6, 63)),
                max_bins=int(np.clip(n // 16, 127 if categorical.any() else 32, 255)),
                l2_regularization=5.0,
                categorical_features=categorical[varies] if categorical[varies].any() else None,
                early_stopping=True,
                validation_fraction=0.15,
                n_iter_no_change=8,
                random_state=seed,
            )
            return Trees(model.fit(Z if varies.all() else Z[:, varies], y), np.flatnonzero(varies))
    return fit_additive(Z, y, categorical, binary=binary, sparse=kind == "additive", seed=seed)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Sums then run in one order whatever ``n_jobs`` is, and small fits run faster.

    The trees encode categories through joblib, which must not send that work to a cluster.
    """
    with _controller().limit(limits=1), parallel_config("sequential"):
        yield

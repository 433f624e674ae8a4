"""The ``"auto"`` model: a smooth fit, a curve of its prediction, and trees on what is left.

Each stage decides by itself how much it has to add, so no model is chosen by cross-validation.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from joblib import parallel_config
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from mapie_csa.checks.features import Table
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.encoding import Encoded, Encoder
from mapie_csa.nuisance.auto.pursuit import MOST_COLUMNS
from mapie_csa.nuisance.auto.smooth import fit_smooth
from mapie_csa.nuisance.auto.tables import Smooth
from mapie_csa.nuisance.models import Constant, Predictor, in_chunks
from mapie_csa.nuisance.splits import at_most

_MOST_SMOOTH_ROWS = 30_000  # of each arm or class; more are left to the trees
_MOST_TREE_ROWS = 300_000
_FEWEST_FOR_TREES = 500
_MOST_TREE_LEVELS = 250
_VALIDATION = 0.2


@dataclass(frozen=True)
class Trees:
    model: Any
    columns: Ints

    def predict(self, Z: Floats) -> Floats:
        with parallel_config("sequential"):
            return np.asarray(self.model.predict(Z[:, self.columns]))


@dataclass(frozen=True)
class Link:
    """A curve of the smooth prediction, flat beyond the predictions that each arm had."""

    curve: Smooth
    edges: Floats  # shape (2, arms)

    @classmethod
    def fit(cls, Z: Floats, residuals: Floats, arms: Ints | None, repeats: float) -> "Link":
        index = Z[:, [-1, -2]]
        curve, _ = fit_smooth(index, residuals, np.zeros(1, bool), arms, False, repeats, 6.0)
        parts = [index[index[:, 1] == arm, 0] for arm in np.unique(index[:, 1])]
        return cls(curve, np.array([[part.min(), part.max()] for part in parts]).T)

    def predict(self, Z: Floats) -> Floats:
        index = Z[:, [-1, -2]]
        index[:, 0] = np.clip(index[:, 0], *self.edges[:, index[:, 1].astype(np.intp)])
        return self.curve.predict(index)


@dataclass(frozen=True)
class AutoModel:
    """A fitted default model. One that learned from both arms sees ``arm`` as a column."""

    encoder: Encoder | Encoded
    smooth: Smooth
    link: Link | None
    trees: Trees | None
    arm: int | None
    binary: bool
    offset: float
    scale: float
    limits: tuple[float, float]  # of a standardised mean, against wild extrapolation

    def predict(self, X: Table) -> Floats:
        return in_chunks(self._predict, X) if X.shape[0] else np.empty(0)

    def _predict(self, X: Table) -> Floats:
        Z = _with_room(self.encoder.encode(X), self.arm)
        Z[:, -1] = total = self.smooth.predict(Z)
        if self.link is not None:
            total += self.link.predict(Z)
        if self.trees is not None:
            total += self.trees.predict(Z)
        return (
            expit(total) if self.binary else self.offset + self.scale * np.clip(total, *self.limits)
        )


def _with_room(Z: Floats, arm: int | Ints | None) -> Floats:
    """The columns, the arm, and one to hold the smooth prediction."""
    wider = np.zeros((len(Z), Z.shape[1] + 2), order="F")
    wider[:, :-2], wider[:, -2] = Z, 0 if arm is None else arm
    return wider


def fit_auto(
    X: Table,
    y: Floats,
    *,
    seed: int,
    binary: bool = False,
    arms: Ints | None = None,
    groups: Ints | None = None,
    encoder: Encoder | Encoded | None = None,
    plain: bool = False,
    breadth: int = MOST_COLUMNS,
) -> tuple[list[Predictor], Floats]:
    """One model, or one for each of ``arms``, and what it predicts of a row that is left out.

    Those come from leverages, and give residuals for a model of their size. They suit no score, and
    no feature: each holds a trace of its own row's outcome. A ``plain`` model stops after its first
    stage.
    """
    encoder = encoder or Encoder.of(X)
    strata = np.zeros(len(y), dtype=np.int8) if arms is None else arms
    offset, scale = (0.0, 1.0) if binary else _location_and_scale(y)
    # Through float32, so that an outcome in other units gives the same model.
    standard = ((y - offset) / (scale or 1)).astype(np.float32).astype(np.float64)
    Z, categorical = _with_room(encoder.encode(X), arms), encoder.categorical
    rows, odds = _sample(strata, standard if binary else None, seed)
    repeats = 1.0 if groups is None else _design_effect(Z[:, :-2], standard, groups)
    link = trees = None
    limits = standard.min() - np.ptp(standard) / 2, standard.max() + np.ptp(standard) / 2
    with one_thread():
        part: Floats = Z if len(rows) == len(y) else Z[rows].copy(order="F")
        own = None if arms is None else arms[rows]
        smooth, left_out = fit_smooth(
            part, standard[rows], categorical, own, binary, repeats, breadth=breadth
        )
        smooth = Smooth(smooth.products, smooth.intercept + odds)
        Z[:, -1] = fitted = smooth.predict(Z)
        optimism = np.zeros(len(y))
        if not binary:
            optimism[rows] = fitted[rows] - left_out
        if not (plain or binary):
            link = Link.fit(Z[rows, -2:], standard[rows] - left_out, own, repeats)
            fitted += link.predict(Z)
        if not plain:
            # Their validation split would part a person's rows, so they get one of each.
            apart: Ints = (
                np.arange(len(y)) if groups is None or repeats < 1.2 else np.unique(groups, True)[1]
            )
            apart = at_most(apart, _MOST_TREE_ROWS, seed)
            trees = _fit_trees(Z[apart], standard[apart], fitted[apart], categorical, binary, seed)
            fitted += 0 if trees is None else trees.predict(Z)
    predictions = expit(fitted) if binary else offset + scale * (fitted - optimism)
    models: list[Predictor] = []
    for arm in range(1 if arms is None else 2):
        values = y[strata == arm]
        if values.min() == values.max():
            value = (values.sum() + 0.5) / (len(values) + 1) if binary else values[0]
            predictions[strata == arm] = value
            models.append(Constant(float(value)))
        else:
            scope = None if arms is None else arm
            models.append(
                AutoModel(encoder, smooth, link, trees, scope, binary, offset, scale, limits)
            )
    return models, predictions


def _sample(strata: Ints, events: Floats | None, seed: int) -> tuple[Ints, float]:
    """The rows of the smooth fit, and what to add to its log odds for those that it skips."""
    everyone = np.arange(len(strata))
    if events is None or strata.any():
        parts = [everyone[strata == arm] for arm in (0, 1)]
        return np.sort(np.concatenate([at_most(p, _MOST_SMOOTH_ROWS, seed) for p in parts])), 0.0
    parts = [everyone[events == event] for event in (0, 1)]
    kept = [at_most(part, _MOST_SMOOTH_ROWS, seed) for part in parts]
    shares = [max(len(k), 1) / max(len(p), 1) for k, p in zip(kept, parts, strict=True)]
    return np.sort(np.concatenate(kept)), float(np.log(shares[0] / shares[1]))


def _design_effect(Z: Floats, y: Floats, groups: Ints) -> float:
    """How many rows carry one row's evidence, by Moulton's formula."""
    members = np.unique(groups, return_inverse=True)[1]
    others = np.mean(np.bincount(members)[members]) - 1

    def correlation(values: Floats) -> float:
        values = np.nan_to_num(values / (np.fmax.reduce(np.abs(values)) or 1))
        values -= values.mean()
        shared = np.sum(np.bincount(members, values) ** 2) - values @ values
        return float(np.clip(shared / (others * (values @ values) + 1e-12), 0, 1))

    return float(1 + others * correlation(y) * np.mean([correlation(z) for z in Z.T[:50]] or [0]))


def _fit_trees(
    Z: Floats, y: Floats, fitted: Floats, categorical: Bools, binary: bool, seed: int
) -> Trees | None:
    """Boosted trees on the residuals, if they clearly help on rows that they did not see."""
    n = len(y)
    if n < _FEWEST_FOR_TREES:
        return None
    residuals = y - fitted
    if binary:  # the log-loss curves by at most 1/4, so this step on the log odds never overshoots
        residuals = 4 * (y - expit(fitted))
    categorical = np.append(categorical, [False, False])
    # The trees' own validation split must leave them values in every column.
    usable = (np.fmax.reduce(Z) > np.fmin.reduce(Z)) & ((~np.isnan(Z)).sum(axis=0) >= 20)
    usable &= ~categorical | (np.fmax.reduce(Z) < _MOST_TREE_LEVELS)
    if not usable.any():
        return None
    model = HistGradientBoostingRegressor(
        max_iter=400,
        max_leaf_nodes=int(np.clip(np.sqrt(n) / 4, 6, 63)),
        max_bins=255 if categorical[usable].any() else int(np.clip(n // 32, 32, 255)),
        l2_regularization=5.0,
        categorical_features=categorical[usable] if categorical[usable].any() else None,
        early_stopping=True,
        validation_fraction=_VALIDATION,
        n_iter_no_change=6,
        tol=1e-4 * float(np.var(residuals)) + 1e-12,
        random_state=seed,
    ).fit(Z if usable.all() else Z[:, usable], residuals)
    losses = -model.validation_score_
    if losses[-1] >= losses[0] * (1 - 3 / (_VALIDATION * n) - 1e-3):
        return None
    return Trees(model, np.flatnonzero(usable))


class AutoRegressor(RegressorMixin, BaseEstimator):
    """The default model, for MAPIE's residual-normalised score to fit."""

    def __init__(self, random_state: int = 0) -> None:
        self.random_state = random_state

    def fit(self, X: Table, y: Floats) -> "AutoRegressor":
        (self.blend_,), _ = fit_auto(X, np.asarray(y), seed=self.random_state)
        return self

    def predict(self, X: Table) -> Floats:
        return self.blend_.predict(X)


def _location_and_scale(y: Floats) -> tuple[float, float]:
    centred = y - y.mean()
    unit = np.abs(centred).max()
    return float(y.mean()), float(unit * (centred / unit).std()) if unit else 0.0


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

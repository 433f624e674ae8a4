"""The ``"auto"`` models: a blend of the candidates, weighted by their held-out loss."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, RegressorMixin

from mapie_csa.checks.features import Table
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.additive import Additive
from mapie_csa.nuisance.auto.candidates import KINDS, Trees, fit_candidate, one_thread
from mapie_csa.nuisance.auto.encoding import Encoded, Encoder
from mapie_csa.nuisance.models import in_chunks
from mapie_csa.nuisance.splits import assign_folds

_FOLDS = 3
_ONE_HOLDOUT_ABOVE = 20_000  # rows in the smaller arm
_LEAST_WEIGHT = 0.1

Candidate = tuple[str, int | None]  # a kind, and the arm that it learns from; None is both
Recipe = dict[Candidate, float]


@dataclass(frozen=True)
class Blend:
    """A fitted default model. Members that learned from both arms see ``arm`` as a column."""

    encoder: Encoder | Encoded
    recipe: Recipe
    members: tuple[Additive | Trees, ...]
    arm: int
    offset: float
    scale: float

    def predict(self, X: Table) -> Floats:
        return in_chunks(self._predict, X) if X.shape[0] else np.empty(0)

    def _predict(self, X: Table) -> Floats:
        Z = self.encoder.encode(X)
        total = np.zeros(len(Z))
        for ((_, arm), weight), member in zip(self.recipe.items(), self.members, strict=True):
            pooled = arm is None
            total += weight * member.predict(_with_arm(Z, self.arm) if pooled else Z)
        return self.offset + self.scale * total


def _with_arm(Z: Floats, arm: int | Ints) -> Floats:
    return np.column_stack([Z, np.broadcast_to(arm, len(Z))])


@dataclass(frozen=True)
class _Task:
    Z: Floats
    y: Floats
    arms: Ints
    categorical: Bools
    binary: bool
    seed: int

    def fit(self, candidate: Candidate, rows: Bools) -> Additive | Trees:
        kind, arm = candidate
        rows = rows if arm is None else rows & (self.arms == arm)
        categorical = np.append(self.categorical, False) if arm is None else self.categorical
        Z = self.features(candidate, rows)
        return fit_candidate(kind, Z, self.y[rows], categorical, self.binary, self.seed)

    def features(self, candidate: Candidate, rows: Bools) -> Floats:
        return _with_arm(self.Z[rows], self.arms[rows]) if candidate[1] is None else self.Z[rows]

    def loss(self, predictions: Floats, y: Floats) -> Floats:
        if self.binary:
            return -np.log(np.clip(np.where(y == 1, predictions, 1 - predictions), 1e-12, None))
        return (predictions - y) ** 2

    def weights(self, predictions: Floats, y: Floats) -> Floats:
        """The convex weights, one for each row of ``predictions``, with the least loss."""
        losses = self.loss(predictions, y).sum(axis=1)
        start = np.eye(len(losses))[losses.argmin()]
        if len(losses) == 1 or len(y) < 20 or losses.min() == 0:
            return start
        weights = minimize(
            lambda w: 100 * self.loss(w @ predictions, y).sum() / losses.min(),
            start,
            method="SLSQP",
            constraints=[
                {"type": "eq", "fun": lambda w: w.sum() - 1},
                {"type": "ineq", "fun": lambda w: w},
            ],
        ).x
        # Rounded, so that the last bits of y do not reach the blend through the solver.
        weights = np.where(weights >= _LEAST_WEIGHT, weights.round(2), 0)
        return np.asarray(weights / weights.sum()) if weights.any() else start

    def simplest_weights(self, predictions: Floats, y: Floats, smooth: Bools) -> Floats:
        """Weights on the smooth candidates alone, unless the trees clearly add to them.

        Trees that got in by luck would make a propensity rough, and predictions slow.
        """
        weights = self.weights(predictions, y)
        if not smooth.any() or not weights[~smooth].any():
            return weights
        simple = np.zeros(len(weights))
        simple[smooth] = self.weights(predictions[smooth], y)
        gain = self.loss(simple @ predictions, y) - self.loss(weights @ predictions, y)
        return weights if gain.sum() > 1.5 * np.sqrt(np.square(gain).sum()) else simple

    def contenders(self, predictions: Floats, y: Floats) -> Bools:
        """The candidates that are not yet clearly beaten."""
        losses = self.loss(predictions, y)
        excess = losses - losses[losses.sum(axis=1).argmin()]
        close = excess.sum(axis=1) ** 2 <= 4 * np.square(excess).sum(axis=1)
        return np.asarray(close | (self.weights(predictions, y) > 0))


def fit_auto(
    X: Table,
    y: Floats,
    *,
    seed: int,
    binary: bool = False,
    arms: Ints | None = None,
    groups: Ints | None = None,
    encoder: Encoder | Encoded | None = None,
    every_row: bool = False,
) -> tuple[list[Blend], Floats]:
    """One model, or one for each of ``arms``, and their held-out predictions.

    With ``arms``, each may also borrow from candidates that learn from both. In a large study,
    unless ``every_row``, a tenth is held out and the others' held-out predictions are NaN.
    """
    encoder = encoder or Encoder.of(X)
    offset, scale = (0.0, 1.0) if binary else _location_and_scale(y)
    # Through float32, so that an outcome in other units gives the same model.
    standard = ((y - offset) / (scale or 1)).astype(np.float32).astype(np.float64)
    strata = np.zeros(len(y), dtype=np.int8) if arms is None else arms
    task = _Task(encoder.encode(X), standard, strata, encoder.categorical, binary, seed)
    live = [
        [(kind, scope) for scope in ([0] if arms is None else [arm, None]) for kind in KINDS]
        for arm in range(1 if arms is None else 2)
    ]
    large = not every_row and np.bincount(strata).min() > _ONE_HOLDOUT_ABOVE
    strata_and_events = 2 * strata + (y == 1) * binary
    folds = assign_folds(strata_and_events, groups, 10 if large else _FOLDS, seed)
    held_out: dict[Candidate, Floats] = {}
    fitted: dict[Candidate, Additive | Trees] = {}
    with one_thread():
        for fold in range(1 if large else _FOLDS):
            rows = folds == fold
            for candidate in dict.fromkeys(c for candidates in live for c in candidates):
                fitted[candidate] = task.fit(candidate, ~rows)
                column = held_out.setdefault(candidate, np.full(len(y), np.nan))
                if rows.any():
                    column[rows] = fitted[candidate].predict(task.features(candidate, rows))
            recipes = []
            for arm, candidates in enumerate(live):
                seen = (folds <= fold) & (strata == arm)
                evidence = np.array([held_out[c][seen] for c in candidates]), standard[seen]
                smooth = np.array([kind != "trees" for kind, _ in candidates])
                weights = task.simplest_weights(*evidence, smooth)
                recipes.append({c: float(w) for c, w in zip(candidates, weights, strict=True) if w})
                keep = task.contenders(*evidence) | (weights > 0)
                live[arm] = [c for c, kept in zip(candidates, keep, strict=True) if kept]
        if not large:
            chosen = dict.fromkeys(c for recipe in recipes for c in recipe)
            fitted = {c: task.fit(c, np.ones(len(y), dtype=bool)) for c in chosen}
    blends, predictions = [], np.empty(len(y))
    for arm, recipe in enumerate(recipes):
        own = strata == arm
        blend = Blend(encoder, recipe, tuple(fitted[c] for c in recipe), arm, offset, scale)
        predictions[own] = offset + scale * sum(w * held_out[c][own] for c, w in recipe.items())
        if not binary and np.ptp(y[own]) == 0:
            predictions[own] = y[own]
            blend = replace(blend, recipe={}, members=(), offset=float(y[own][0]))
        blends.append(blend)
    return blends, predictions


class AutoRegressor(RegressorMixin, BaseEstimator):
    """The default model, for MAPIE's residual-normalised score to fit."""

    def __init__(self, random_state: int = 0) -> None:
        self.random_state = random_state

    def fit(self, X: Table, y: Floats) -> "AutoRegressor":
        (self.blend_,), _ = fit_auto(X, np.asarray(y), seed=self.random_state)
        return self

    def predict(self, X: Table) -> Floats:
        return self.blend_.predict(X)


def refit_classifier(blend: Blend, X: Table, y: Floats, seed: int) -> Blend:
    """The same mixture of candidates, learned from other data."""
    encoder = Encoder.of(X)
    Z = encoder.encode(X)
    with one_thread():
        members = [
            fit_candidate(kind, Z, y, encoder.categorical, True, seed) for kind, _ in blend.recipe
        ]
    return replace(blend, encoder=encoder, members=tuple(members))


def _location_and_scale(y: Floats) -> tuple[float, float]:
    centred = y - y.mean()
    unit = np.abs(centred).max()
    return float(y.mean()), float(unit * (centred / unit).std()) if unit else 0.0

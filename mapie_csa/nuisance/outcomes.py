"""Each arm's outcome models: what they are, what they predict, and how they are learned."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Ends, Floats, Ints
from mapie_csa.nuisance.adapters import fit_weighted, is_classifier
from mapie_csa.nuisance.auto.model import fit_auto
from mapie_csa.nuisance.models import Constant, Learner, Name, Point, Predictor, Probability
from mapie_csa.nuisance.quantiles import fit_auto_quantiles, fit_quantiles
from mapie_csa.nuisance.scales import Floored, fit_scales
from mapie_csa.nuisance.splits import (
    assign_folds,
    at_most,
    fit_and_hold_out,
    folds_of,
    neutral_codes,
)
from mapie_csa.nuisance.weight_routing import check_takes_weights

_INNER_FOLDS = 3
_MOST_SCALE_ROWS = 30_000  # of each arm


@dataclass(frozen=True, repr=False)
class Outcome:
    """One arm's point model, and its quantile models for CQR or its scale if adaptive."""

    point: Predictor
    quantiles: tuple[Predictor, Predictor] | None = None
    scale: Predictor | None = None

    @classmethod
    def of(cls, models: Mapping[Name, Predictor], arm: int) -> "Outcome":
        pair = (models["low", arm], models["high", arm]) if ("low", arm) in models else None
        return cls(models["mean", arm], pair, models.get(("scale", arm)))

    def named(self, arm: int) -> dict[Name, Predictor]:
        low, high = self.quantiles or (None, None)
        models = {"mean": self.point, "low": low, "high": high, "scale": self.scale}
        return {(name, arm): model for name, model in models.items() if model is not None}


@dataclass(frozen=True)
class Forecast:
    """What an :class:`Outcome` predicts for some rows."""

    mean: Floats
    quantiles: Ends | None = None
    scale: Floats | None = None

    @classmethod
    def of(cls, values: Mapping[Name, Floats], arm: int) -> "Forecast":
        pair = (values["low", arm], values["high", arm]) if ("low", arm) in values else None
        return cls(values["mean", arm], pair, values.get(("scale", arm)))

    def take(self, rows: Ints) -> "Forecast":
        pair = self.quantiles and (self.quantiles[0][rows], self.quantiles[1][rows])
        return Forecast(self.mean[rows], pair, take_if_given(self.scale, rows))


def with_scale(
    fit: Callable[[Ints], Predictor],
    X: Table,
    y: Floats,
    groups: Ints | None,
    seed: int,
    weights: Floats | None = None,
) -> Outcome:
    """A user's model of these rows, and its scale, from residuals held out within them."""
    folds = folds_of(assign_folds(np.zeros(len(y), dtype=np.int8), groups, _INNER_FOLDS, seed))
    (mean,), (held_out,) = fit_and_hold_out(lambda r: [fit(r)], X, folds, np.arange(len(y)))
    (scale,) = fit_scales([mean], X, y, held_out, y - held_out, None, groups, seed, weights)
    return Outcome(mean, None, scale)


@dataclass(frozen=True)
class OutcomeLearner:
    """``levels`` asks for quantile models, and ``positive`` for predictions to divide by.

    Of the rows that a learner is given, it uses those whose outcome is seen.
    """

    study: Study
    model: Any
    seed: int
    adaptive: bool = False
    levels: tuple[float, float] | None = None
    positive: bool = False

    def learners(self) -> list[Learner]:
        """The default models are fitted together, because the arms may share a baseline."""
        if is_named(self.model, "auto"):
            return [self._fit_auto]
        return [partial(self._fit_arm, arm) for arm in self.study.arms]

    def _fit_auto(self, rows: Ints) -> dict[Name, Predictor]:
        rows = rows[self.study.seen[rows]]
        part, seed = self.study.take(rows), self.seed
        X, y, t, groups = part.XW, part.y, part.t, part.clusters
        means, left_out = fit_auto(
            X, y, arms=t, groups=groups, weights=part.weights, binary=part.kind.is_binary, seed=seed
        )
        models = self.scales_of(means, rows, y - left_out) if self.adaptive else {}
        for arm, mean in enumerate(means):
            residuals, pair = np.where(t == arm, y - left_out, np.nan), None
            if self.levels:
                pair = fit_auto_quantiles(mean, X, residuals, groups, self.levels, seed)
            point = Floored(mean, y[t == arm].min()) if self.positive else mean
            models |= Outcome(point, pair).named(arm)
        return models

    def scales_of(
        self, means: Sequence[Predictor], rows: Ints, residuals: Floats | None = None
    ) -> dict[Name, Predictor]:
        """Without held-out ``residuals``, a learner for means that never saw the study."""
        rows = rows[self.study.seen[rows]]
        t = self.study.t[rows]
        arms = np.argsort(neutral_codes(t)).tolist()
        kept = np.concatenate(
            [at_most(np.flatnonzero(t == a), _MOST_SCALE_ROWS, self.seed) for a in arms]
        )
        part = self.study.take(rows[kept])
        predicted = np.concatenate([means[a].predict(take(part.XW, part.arm(a))) for a in arms])
        errors = part.y - predicted if residuals is None else residuals[kept]
        scales = fit_scales(
            means,
            part.XW,
            part.y,
            predicted,
            errors,
            part.t,
            part.clusters,
            self.seed,
            part.weights,
        )
        return {("scale", arm): scale for arm, scale in enumerate(scales)}

    def _fit_arm(self, arm: int, rows: Ints) -> dict[Name, Predictor]:
        part = self.study.take(rows[(self.study.t[rows] == arm) & self.study.seen[rows]])
        model, X, y, weights, seed = self.model, part.XW, part.y, part.weights, self.seed

        def fit_mean(own: Ints) -> Predictor:
            own_weights = take_if_given(weights, own)
            return Point(fit_weighted(model, take(X, own), y[own], seed, own_weights))

        if self.levels:
            return Outcome(*fit_quantiles(model, X, y, self.levels, seed)).named(arm)
        if self.adaptive:
            return with_scale(fit_mean, X, y, part.clusters, seed, weights).named(arm)
        if not is_classifier(model):
            return {("mean", arm): Point(fit_weighted(model, X, y, seed, weights))}
        if y.min() == y.max():  # which no classifier fits
            return {("mean", arm): Constant(float(y[0]))}
        classifier = fit_weighted(model, X, y.astype(np.int64), seed, weights)
        return {("mean", arm): Probability(classifier)}


def fit_final(
    model: Any,
    X: Table,
    values: Floats,
    groups: Ints | None,
    seed: int,
    weights: Floats | None = None,
) -> Predictor:
    """``model_final``, or the default model, fitted to some values, with any sampling weights."""
    if not X.shape[1]:
        return Constant(float(np.average(values, weights=weights)))
    if is_named(model, "auto"):
        return fit_auto(X, values, groups=groups, weights=weights, seed=seed)[0][0]
    if weights is not None:
        check_takes_weights(model, "model_final")
    return Point(fit_weighted(model, X, values, seed, weights), "model_final")

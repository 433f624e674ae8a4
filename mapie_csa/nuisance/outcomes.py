"""Each arm's outcome models: what they are, what they predict, and how they are learned."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from mapie_csa.checks.features import take, take_if_given
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Ends, Floats, Ints
from mapie_csa.nuisance.adapters import fit_model, is_classifier
from mapie_csa.nuisance.auto.blend import fit_auto
from mapie_csa.nuisance.crossfit import Learner, Name
from mapie_csa.nuisance.models import Constant, Point, Predictor, Probability
from mapie_csa.nuisance.quantiles import Floored, fit_auto_quantiles, fit_quantiles


@dataclass(frozen=True, repr=False)
class Outcome:
    """One arm's point model and, for CQR, its lower and upper quantile models."""

    point: Predictor
    quantiles: tuple[Predictor, Predictor] | None = None

    @classmethod
    def of(cls, models: Mapping[Name, Predictor], arm: int) -> "Outcome":
        pair = (models["low", arm], models["high", arm]) if ("low", arm) in models else None
        return cls(models["mean", arm], pair)

    def named(self, arm: int) -> dict[Name, Predictor]:
        models = zip(("mean", "low", "high"), (self.point, *(self.quantiles or ())), strict=False)
        return {(name, arm): model for name, model in models}


@dataclass(frozen=True)
class Forecast:
    """What an :class:`Outcome` predicts for some rows."""

    mean: Floats
    quantiles: Ends | None = None

    @classmethod
    def of(cls, values: Mapping[Name, Floats], arm: int) -> "Forecast":
        pair = (values["low", arm], values["high", arm]) if ("low", arm) in values else None
        return cls(values["mean", arm], pair)

    def take(self, rows: Ints) -> "Forecast":
        pair = self.quantiles and (self.quantiles[0][rows], self.quantiles[1][rows])
        return Forecast(self.mean[rows], pair)


@dataclass(frozen=True)
class OutcomeLearner:
    """``levels`` asks for quantile models, and ``positive`` for predictions to divide by."""

    study: Study
    model: object
    seed: int
    discrete: bool = False
    levels: tuple[float, float] | None = None
    positive: bool = False

    def learners(self) -> list[Learner]:
        """The default models are fitted together, because the arms may share a baseline."""
        if is_named(self.model, "auto"):
            return [self._fit_auto]
        return [partial(self._fit_arm, arm) for arm in (0, 1)]

    def _fit_auto(self, rows: Ints) -> dict[Name, Predictor]:
        X, y, t = take(self.study.XW, rows), self.study.y[rows], self.study.t[rows]
        groups, seed = take_if_given(self.study.groups, rows), self.seed
        means, held_out = fit_auto(X, y, arms=t, groups=groups, binary=self.discrete, seed=seed)
        models: dict[Name, Predictor] = {}
        for arm, mean in enumerate(means):
            residuals, pair = np.where(t == arm, y - held_out, np.nan), None
            if self.levels:
                pair = fit_auto_quantiles(mean, X, residuals, groups, self.levels, seed)
            point = Floored(mean, y[t == arm].min()) if self.positive else mean
            models |= Outcome(point, pair).named(arm)
        return models

    def _fit_arm(self, arm: int, rows: Ints) -> dict[Name, Predictor]:
        rows = rows[self.study.t[rows] == arm]
        model, X, y, seed = self.model, take(self.study.XW, rows), self.study.y[rows], self.seed
        if self.levels:
            return Outcome(*fit_quantiles(model, X, y, self.levels, seed)).named(arm)
        if not is_classifier(model):
            return {("mean", arm): Point(fit_model(model, X, y, seed))}
        if y.min() == y.max():  # which no classifier fits
            return {("mean", arm): Constant(float(y[0]))}
        return {("mean", arm): Probability(fit_model(model, X, y.astype(np.int64), seed))}

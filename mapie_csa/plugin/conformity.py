"""From outcomes to scores and from cutoffs back to ends, through MAPIE's own scores."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    AbsoluteQuantileRegressionScore,
    BaseRegressionScore,
    GammaConformityScore,
    QuantileRegressionScore,
    ResidualNormalisedScore,
    StdConformityScore,
)
from sklearn.utils import check_array

from mapie_csa.checks.features import Table, take_if_given
from mapie_csa.checks.parameters import check_choice, is_named
from mapie_csa.core.types import Ends, Floats, Ints
from mapie_csa.nuisance.adapters import seeded_clone
from mapie_csa.nuisance.auto.model import AutoRegressor
from mapie_csa.nuisance.models import Point, Predictor
from mapie_csa.nuisance.outcomes import Forecast


class AdaptiveScore(AbsoluteConformityScore):
    """Stands for ``"adaptive"``: the absolute score, over a scale that is fitted with the model."""


_BY_NAME = {
    "adaptive": AdaptiveScore,
    "absolute": AbsoluteConformityScore,
    "gamma": GammaConformityScore,
    "residual_normalized": ResidualNormalisedScore,
    "cqr": AbsoluteQuantileRegressionScore,
}
_IGNORE_X = (*_BY_NAME.values(), QuantileRegressionScore)
# An outcome whose score ties with the cutoff must stay inside after rounding.
ROUNDING = 16 * np.finfo(np.float64).eps


def check_score(score: Any, name: str) -> BaseRegressionScore:
    if isinstance(score, StdConformityScore) or is_named(score, "std_normalized"):
        raise ValueError(
            f"{name} cannot be MAPIE's StdConformityScore, which MAPIE only feeds when it is the "
            'outermost score. Use "residual_normalized" or "cqr".'
        )
    if hasattr(score, "propensity"):
        raise TypeError(
            f"{name} is already a SensitivityWeightedConformity. Pass that to MAPIE's own "
            "SplitConformalRegressor, or pass its inner score here."
        )
    if isinstance(score, BaseRegressionScore):
        return score
    return _BY_NAME[check_choice(score, name, list(_BY_NAME))]()


def seeded_score(score: BaseRegressionScore, seed: int, X: Table) -> BaseRegressionScore:
    """A copy whose own split and model, where it has them, do not use the global generator."""
    if not isinstance(score, ResidualNormalisedScore) or score.prefit:
        return score
    score = copy.copy(score)
    score.random_state = seed if score.random_state is None else score.random_state
    if score.residual_estimator is not None:
        score.residual_estimator = seeded_clone(score.residual_estimator, seed)
    elif not _is_plain(X):  # MAPIE's default is a linear regression
        score.residual_estimator = AutoRegressor(seed)
    return score


def _is_plain(X: Table) -> bool:
    try:
        check_array(X, accept_sparse=True)
    except (TypeError, ValueError):
        return False
    return True


def needs_quantiles(score: BaseRegressionScore) -> bool:
    return isinstance(score, QuantileRegressionScore)


@dataclass(frozen=True)
class Anchors:
    """What the models say of some rows: their ends at a cutoff of 0, and what scales a cutoff."""

    low: Floats
    high: Floats
    scale: Floats | None = None
    X: Table | None = None  # only for a user's own score

    def take(self, rows: Ints) -> "Anchors":
        scale = take_if_given(self.scale, rows)
        X = take_if_given(self.X, rows)
        return Anchors(self.low[rows], self.high[rows], scale, X)


@dataclass(frozen=True)
class Scoring:
    score: BaseRegressionScore
    quantiles: tuple[Predictor, Predictor] | None
    scale: Predictor | None = None

    @classmethod
    def of(cls, score: Any, quantile_estimators: Any, scale: Predictor | None = None) -> "Scoring":
        """With a copy of the score, because some of MAPIE's scores keep what they learn."""
        inner = copy.copy(check_score(score, "score"))
        if isinstance(inner, AdaptiveScore) and scale is None:
            raise ValueError(
                'The "adaptive" score learns its scale from the rows that fit the outcome model. '
                'Use SensitivityConformalRegressor(prefit=False), or "residual_normalized".'
            )
        if quantile_estimators is None:
            if needs_quantiles(inner):
                raise ValueError(
                    "A quantile score needs quantile_estimators=(lower, upper), both fitted."
                )
            return cls(inner, None, scale)
        pair = quantile_estimators if isinstance(quantile_estimators, tuple | list) else ()
        if len(pair) != 2 or not all(hasattr(model, "predict") for model in pair):
            raise TypeError(
                "quantile_estimators must be two fitted models, (lower, upper); got "
                f"{quantile_estimators!r:.80}."
            )
        if type(inner) is AbsoluteConformityScore:
            inner = AbsoluteQuantileRegressionScore() if inner.sym else QuantileRegressionScore()
        if not needs_quantiles(inner):
            raise ValueError(
                f"quantile_estimators cannot be used with {type(inner).__name__}. Leave out one "
                "of the two."
            )
        low, high = (Point(model, "a quantile model") for model in pair)
        return cls(inner, (low, high))

    def forecast(self, y_pred: Floats, X: Table) -> Forecast:
        """The point predictions, with those of the score's own models."""
        if self.quantiles is None:
            return Forecast(y_pred, None, None if self.scale is None else self.scale.predict(X))
        return Forecast(y_pred, (self.quantiles[0].predict(X), self.quantiles[1].predict(X)))

    def scores(self, y: Floats, forecast: Forecast, X: Table) -> Ends:
        """The least cutoffs at which the lower end and the upper end reach each outcome."""
        if self.quantiles is not None:
            anchors = self.anchors(forecast, X)
            ends = np.stack([anchors.low, anchors.high])
            from_low, from_high = self.score.get_signed_conformity_scores(y, ends)
            return -from_low, from_high
        signed = np.asarray(self.score.get_signed_conformity_scores(y, forecast.mean, X=X), float)
        if self.scale is not None:
            signed = signed / forecast.scale
        elif type(self.score) not in _IGNORE_X and not isinstance(
            self.score, ResidualNormalisedScore
        ):
            self._check_inverse(y, self.anchors(forecast, X), signed)
        return -signed, signed

    def _check_inverse(self, y: Floats, anchors: Anchors, signed: Floats) -> None:
        back = self._move(anchors.high, signed, anchors)
        further = self._move(anchors.high, signed + 1e-3 * np.abs(signed), anchors)
        tolerance = 1e-6 * (np.abs(y).max() + np.abs(anchors.high).max())
        if np.any(np.abs(back - y) > tolerance) or np.any(further < back - tolerance / 1e6):
            raise ValueError(
                f"{type(self.score).__name__} is not consistent: get_estimation_distribution must "
                "undo get_signed_conformity_scores, and must grow with the score."
            )

    def anchors(self, forecast: Forecast, X: Table) -> Anchors:
        y_pred = forecast.mean
        if forecast.quantiles is not None:
            return Anchors(np.minimum(*forecast.quantiles), np.maximum(*forecast.quantiles))
        if isinstance(self.score, ResidualNormalisedScore):
            ones = np.ones((len(y_pred), 1))
            unit = (
                self.score.get_estimation_distribution(0 * ones, ones, X=X) if len(ones) else ones
            )
            return Anchors(y_pred, y_pred, np.maximum(unit[:, 0], self.score.eps))
        scale = None if self.scale is None else forecast.scale
        return Anchors(y_pred, y_pred, scale, X=None if type(self.score) in _IGNORE_X else X)

    def _move(self, start: Floats, signed: Floats, anchors: Anchors) -> Floats:
        if anchors.scale is not None:
            return start + signed * anchors.scale
        moved = self.score.get_estimation_distribution(start[:, None], signed[:, None], X=anchors.X)
        return np.asarray(moved, dtype=np.float64)[:, 0]

    def _end(self, start: Floats, cutoff: Floats | None, sign: int, anchors: Anchors) -> Floats:
        if cutoff is None or not len(start):
            return np.full(len(start), sign * np.inf)
        finite = np.isfinite(cutoff)
        all_finite = finite.all()
        end = self._move(
            start, sign * (cutoff if all_finite else np.where(finite, cutoff, 0)), anchors
        )
        padding = np.abs(end)
        padding += np.abs(start)
        padding *= sign * ROUNDING
        end += padding
        return end if all_finite else np.where(finite, end, sign * cutoff)

    def ends(self, anchors: Anchors, below: Floats | None, above: Floats | None) -> Ends:
        """The intervals at these cutoffs, of which None leaves an end open."""
        lower = self._end(anchors.low, below, -1, anchors)
        upper = self._end(anchors.high, above, 1, anchors)
        if (empty := lower > upper).any():
            with np.errstate(invalid="ignore"):
                middle = lower / 2 + upper / 2
            lower, upper = np.where(empty, middle, lower), np.where(empty, middle, upper)
        return lower, upper

"""Users' models behind one checked ``predict``, and models fitted fold by fold."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from mapie_csa.checks.features import Table, take
from mapie_csa.checks.vectors import check_predictions, library_of
from mapie_csa.core.types import Floats


class Predictor(Protocol):
    def predict(self, X: Table) -> Floats: ...


@dataclass(frozen=True)
class Point:
    """A model's predictions as one finite number a row."""

    model: Any
    source: str = "the outcome model"
    params: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any) -> "Point":
        return model if isinstance(model, Point) else cls(model)

    def predict(self, X: Table) -> Floats:
        if not X.shape[0]:
            return np.empty(0)
        return check_predictions(self.model.predict(X, **self.params), X.shape[0], self.source)


@dataclass(frozen=True)
class Probability:
    """A classifier's probability of one class."""

    model: Any
    column: int = 1

    def predict(self, X: Table) -> Floats:
        return np.asarray(self.model.predict_proba(X), dtype=np.float64)[:, self.column]


@dataclass(frozen=True)
class Constant:
    value: float

    def predict(self, X: Table) -> Floats:
        return np.full(X.shape[0], self.value)


@dataclass(frozen=True)
class CrossFitted:
    """The mean of the folds' models."""

    models: tuple[Predictor, ...]

    def predict(self, X: Table) -> Floats:
        return np.asarray(sum(model.predict(X) for model in self.models)) / len(self.models)


def in_chunks(predict: Callable[[Table], Any], X: Table, size: int = 65_536) -> Any:
    """Predictions along the last axis, of which no step holds more than ``size`` rows."""
    if X.shape[0] <= size:
        return predict(X)
    parts = [predict(take(X, slice(i, i + size))) for i in range(0, X.shape[0], size)]
    return np.concatenate(parts, axis=-1)


def check_model(model: Any, name: str) -> None:
    if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "predict")):
        raise TypeError(
            f"{name} must be an instance of a model with fit and predict; got {model!r:.60}."
        )


def check_fitted_model(model: Any) -> Any:
    """A user's own class need not show that it is fitted, so it is taken on trust."""
    if model is None or not hasattr(model, "predict"):
        raise TypeError(
            f"With prefit=True, estimator must be a fitted model; got {model!r:.60}. Pass one, or "
            "pass prefit=False and call fit."
        )
    if library_of(model) in ("sklearn", "lightgbm", "xgboost") and isinstance(model, BaseEstimator):
        advice = "prefit is True, but this %(name)s is not fitted. Fit it, or pass prefit=False."
        check_is_fitted(model, msg=advice)
    return model


def seeded_clone(model: Any, seed: int) -> Any:
    """An unfitted copy in which whatever was unseeded has this seed."""
    model = clone(model, safe=False)
    params = model.get_params() if hasattr(model, "get_params") else {}
    seeds: dict[str, Any] = {}
    for name, value in params.items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            seeds[name] = seed
        elif hasattr(value, "get_n_splits") and getattr(value, "random_state", 0) is None:
            seeds[name] = copy.copy(value)
            seeds[name].random_state = seed if getattr(value, "shuffle", True) else None
    if seeds:
        model.set_params(**seeds)
    return model


def final_step(model: Any) -> tuple[str, Any]:
    """The prefix of the last step's parameters, and that step."""
    if not isinstance(model, Pipeline):
        return "", model
    name, step = model.steps[-1]
    prefix, step = final_step(step)
    return f"{name}__{prefix}", step


def fit_model(model: Any, X: Table, y: Any, seed: int, params: dict[str, Any] | None = None) -> Any:
    """Fit a seeded copy. As in MAPIE, ``sample_weight`` goes to a pipeline's last step."""
    model, params = seeded_clone(model, seed), dict(params or {})
    if (weights := params.pop("sample_weight", None)) is not None:
        params[f"{final_step(model)[0]}sample_weight"] = weights
    model.fit(X, y, **params)
    return model

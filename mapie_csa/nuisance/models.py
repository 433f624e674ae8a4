"""Users' models behind one checked ``predict``, and models fitted fold by fold."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from mapie_csa.checks.features import Table, take
from mapie_csa.checks.vectors import check_predictions, library_of
from mapie_csa.core.types import Floats, Ints


class Predictor(Protocol):
    def predict(self, X: Table) -> Floats: ...


@dataclass(frozen=True)
class Point:
    """A model's predictions as one finite number a row.

    It has no ``n_features_in_``, because MAPIE would probe it with a row of zeros, which
    categorical boosters and pipelines that select by name reject.
    """

    model: Any
    source: str = "the outcome model"
    params: dict[str, Any] = field(default_factory=dict)
    is_fitted = True

    def fit(self, X: Table, y: Floats) -> "Point":
        """MAPIE asks that a prefit model has this method, and never calls it."""
        raise TypeError("This model is already fitted.")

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


_folds: ContextVar[Ints | None] = ContextVar("folds", default=None)


@dataclass(frozen=True)
class CrossFitted:
    """The mean of the folds' models, or within ``out_of_fold`` the one that never saw a row."""

    models: tuple[Predictor, ...]

    def predict(self, X: Table) -> Floats:
        folds = _folds.get()
        if folds is None:
            total = sum(model.predict(X) for model in self.models)
            return np.asarray(total) / len(self.models)
        predictions = np.empty(len(folds))
        for fold, model in enumerate(self.models):
            if len(rows := np.flatnonzero(folds == fold)):
                predictions[rows] = model.predict(take(X, rows))
        return predictions


@contextmanager
def out_of_fold(folds: Ints | None) -> Iterator[None]:
    """Name the folds of the rows to be predicted, which MAPIE has no way to pass on."""
    token = _folds.set(folds)
    try:
        yield
    finally:
        _folds.reset(token)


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

"""Users' models behind one checked ``predict``, and models fitted fold by fold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from mapie_csa.checks.features import Table, take
from mapie_csa.checks.vectors import check_predictions, library_of
from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.adapters import feed, predict


class Predictor(Protocol):
    def predict(self, X: Table) -> Floats: ...


Name = tuple[str, int]  # what a model predicts, and for which arm
Learner = Callable[[Ints], Mapping[Name, Predictor]]  # from the rows to fit on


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
        ours = library_of(self.model) == "mapie_csa"
        values = self.model.predict(X) if ours else predict(self.model, X, self.params)
        return check_predictions(values, X.shape[0], self.source)

    def given(self, params: dict[str, Any]) -> "Point":
        return replace(self, params={**params, **self.params})


@dataclass(frozen=True)
class Probability:
    """A classifier's probability of one class."""

    model: Any
    column: int = 1

    def predict(self, X: Table) -> Floats:
        return np.asarray(self.model.predict_proba(feed(self.model, X)), dtype=np.float64)[
            :, self.column
        ]


@dataclass(frozen=True)
class Constant:
    value: float

    def predict(self, X: Table) -> Floats:
        return np.full(X.shape[0], self.value)


@dataclass(frozen=True)
class Component:
    """One arm's row of a model that predicts for all arms at once, in shape (arms, n)."""

    joint: Predictor
    arm: int

    def predict(self, X: Table) -> Floats:
        return np.asarray(self.joint.predict(X)[self.arm])


@dataclass(frozen=True)
class CrossFitted:
    """The mean of the folds' models."""

    models: tuple[Predictor, ...]

    def predict(self, X: Table) -> Floats:
        return np.asarray(sum(model.predict(X) for model in self.models)) / len(self.models)


def in_chunks(function: Callable[[Table], Any], X: Table, size: int = 65_536) -> Any:
    """Predictions along the last axis, of which no step holds more than ``size`` rows."""
    if X.shape[0] <= size:
        return function(X)
    parts = [function(take(X, slice(i, i + size))) for i in range(0, X.shape[0], size)]
    return np.concatenate(parts, axis=-1)

"""Everything that depends on how EconML lays out a fitted estimator. It is never imported here."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.features import Table, names_of
from mapie_csa.checks.study import Study
from mapie_csa.checks.vectors import Labels, check_categories, check_predictions
from mapie_csa.core.types import Floats

_FAMILIES = {
    "DRLearner": "dr",
    "DML": "dml",
    "NonParamDML": "dml",
    "CausalForestDML": "dml",
    "XLearner": "x",
    "DomainAdaptationLearner": "adaptation",
    "TLearner": "t",
    "SLearner": "s",
}


def _econml_classes(estimator: Any) -> list[type]:
    return [cls for cls in type(estimator).__mro__ if cls.__module__.startswith("econml.")]


def is_econml(estimator: Any) -> bool:
    return bool(_econml_classes(estimator)) and hasattr(estimator, "effect")


def _as_array(X: Table) -> Any:
    """The array that EconML would hand to its own models."""
    array = X.toarray() if sparse.issparse(X) else np.asarray(X)
    try:
        return array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError):
        return array


def _predict(model: Any, X: Any) -> Floats:
    values = model.predict_proba(X)[:, 1] if hasattr(model, "predict_proba") else model.predict(X)
    return check_predictions(values, len(X), "a model of the EconML estimator")


def _mean(models: tuple[Any, ...], X: Any) -> Floats:
    return np.asarray(sum(_predict(model, X) for model in models)) / len(models)


def _flat(nested: Any) -> tuple[Any, ...]:
    return tuple(model for iteration in nested for model in iteration)


def _check_names(expected: tuple[Any, ...] | None, X: Table) -> None:
    found = names_of(X)
    if expected and found and all(isinstance(name, str) for name in found):
        found = found[: len(expected)]
        if found != expected:
            raise ValueError(
                f"X has the columns {list(found)}, but the EconML estimator was fitted on "
                f"{list(expected)}. Pass those, in that order."
            )


@dataclass(frozen=True)
class HostPropensity:
    models: tuple[Any, ...]
    flipped: bool
    names: tuple[Any, ...] | None

    def predict(self, X: Table) -> Floats:
        _check_names(self.names, X)
        expected = getattr(self.models[0], "n_features_in_", X.shape[1])
        if X.shape[1] != expected:
            raise ValueError(
                f"The EconML estimator's models were fitted on {expected} columns, those of X and "
                f"then of W; got {X.shape[1]}. Pass the same X and W."
            )
        # A regressor may stray outside [0, 1]. The clip at min_propensity then reports it.
        values = np.clip(_mean(self.models, _as_array(X)), 0, 1)
        return 1 - values if self.flipped else values


@dataclass(frozen=True)
class Host:
    """A fitted EconML estimator. ``flipped`` says that its first label is our treated one."""

    estimator: Any
    family: str
    labels: Labels
    flipped: bool

    @classmethod
    def of(cls, estimator: Any, labels: Labels | None) -> "Host":
        family, name = _family(estimator), type(estimator).__name__
        if family == "dml" and not estimator.discrete_treatment:
            raise ValueError(
                f"This {name} has a continuous treatment. Fit it on a binary one, with "
                "discrete_treatment=True."
            )
        found = getattr(getattr(estimator, "transformer", None), "categories_", None)
        if found is None:
            raise ValueError(f"This {name} is not fitted. Call its fit first.")
        if len(found[0]) != 2:
            raise ValueError(
                f"This {name} has a multi-valued treatment, {found[0].tolist()}. Fit it on the "
                "rows of two values."
            )
        outcomes = estimator.cate_output_names()
        if outcomes is not None and len(outcomes) > 1:
            raise ValueError(f"This {name} has several outcomes, {outcomes}. Fit it on one.")
        own = check_categories(found[0])
        if labels is not None and labels not in (own, own[::-1]):
            raise ValueError(
                f"categories is {labels}, but this {name} was fitted on the labels {own}. Pass "
                "those, in the order (control, treated)."
            )
        return cls(estimator, family, labels or own, labels not in (None, own))

    @property
    def discrete_outcome(self) -> bool:
        return bool(getattr(self.estimator, "discrete_outcome", False))

    @property
    def names(self) -> tuple[Any, ...] | None:
        """The columns of X, where the estimator was fitted on a frame and still tells them."""
        if getattr(self.estimator, "featurizer", None) is not None:
            return None
        names = self.estimator.cate_feature_names()
        names = () if names is None else tuple(names)
        made_up = names == tuple(f"X{j}" for j in range(len(names)))
        return None if made_up or not all(isinstance(name, str) for name in names) else names

    def propensity(self) -> HostPropensity:
        if self.family in ("t", "s"):
            raise ValueError(
                f"A {type(self.estimator).__name__} has no propensity model. Give one: a fitted "
                'classifier, a function or a number, or model_propensity="auto" in from_econml.'
            )
        if self.family in ("dr", "dml"):
            name = "models_propensity" if self.family == "dr" else "models_t"
            models = _flat(getattr(self.estimator, name))
        else:
            models = (self.estimator.propensity_models[0],)
        return HostPropensity(models, self.flipped, self.names)

    def predict(self, X: Table) -> Floats:
        """The estimator's own effect of our treated label against our control label."""
        n = X.shape[0]
        if not n:
            return np.empty(0)
        rows = _as_array(X) if X.shape[1] else None
        effect = np.ravel(self.estimator.effect(rows, T0=self.labels[0], T1=self.labels[1]))
        effect = np.repeat(effect, n) if rows is None else effect
        return check_predictions(effect, n, "the EconML estimator")

    def check_columns(self, study: Study) -> None:
        """Refuse columns that the estimator was not fitted on. It keeps no names of W."""
        name, first = type(self.estimator).__name__, study.take(np.arange(1))
        if study.XW is not study.X and self.family not in ("dr", "dml"):
            raise ValueError(f"A {name} takes no W. Pass all of its columns in X.")
        try:
            self.predict(first.X)
        except (AssertionError, ValueError) as error:
            raise ValueError(
                f"This {name} does not take an X of {study.X.shape[1]} column(s) ({error}). Pass "
                "the same X and W as when it was fitted."
            ) from error
        if self.family not in ("t", "s"):
            self.propensity().predict(first.XW)  # which counts the columns of X and W
        _check_names(self.names, study.X)
        found, features = names_of(study.X), self.estimator.cate_feature_names
        if getattr(self.estimator, "featurizer", None) is None or found is None:
            return
        # A featurizer shows the fitted names only through the features that it names after them.
        made_up = [f"X{j}" for j in range(len(found))]
        fitted = features()
        if not any(np.array_equal(fitted, features(n)) for n in (made_up, list(map(str, found)))):
            raise ValueError(
                f"X has the columns {list(found)}, but the features of this {name} are "
                f"{list(fitted)}. Pass the columns that it was fitted on, in that order."
            )

    def check_rows(self, study: Study) -> None:
        """Refuse rows that the estimator was fitted on."""
        # The one private attribute that we read: EconML has no public way to its cached rows.
        cached = getattr(self.estimator, "_cached_values", None)
        if cached is None:
            return
        old = np.column_stack([v for v in (cached.X, cached.W, cached.Y) if v is not None])
        new = np.column_stack([_as_array(study.XW), study.y])
        if old.shape[1] != new.shape[1]:
            return
        seen, given = (
            pd.util.hash_pandas_object(pd.DataFrame(_as_array(v.astype(object))), index=False)
            for v in (old, new)
        )
        # Discrete data repeat by chance, about as often as the fitted rows repeat each other.
        chance, n = seen.duplicated(keep=False).mean(), len(given)
        reused = int(given.isin(seen).sum())
        spread = np.sqrt(n * chance * (1 - chance) * (1 + n / len(seen)))
        if reused > 2 + n * chance + 5 * spread:
            raise ValueError(
                f"{reused} of these {n} rows were used to fit the EconML estimator, so their "
                "errors are too small and the intervals would miss. Conformalize on held-out rows."
            )


def _family(estimator: Any) -> str:
    classes, name = _econml_classes(estimator), type(estimator).__name__
    if any(cls.__module__.startswith("econml.iv") for cls in classes):
        raise ValueError(
            f"{name} uses an instrument, which the sensitivity model has no place for. Use a DR, "
            "DML or meta-learner."
        )
    for cls in classes:
        if cls.__name__ in _FAMILIES:
            return _FAMILIES[cls.__name__]
    raise TypeError(
        f"{name} is not supported. Pass a fitted EconML DR learner, DML estimator, XLearner, "
        "DomainAdaptationLearner, TLearner or SLearner."
    )


@dataclass(frozen=True)
class HostOutcome:
    """The host's prediction of one arm's outcome, from the columns of X and then of W."""

    host: Host
    arm: int
    n_x_columns: int

    def predict(self, X: Table) -> Floats:
        estimator, family, array = self.host.estimator, self.host.family, _as_array(X)
        code = self.arm ^ self.host.flipped
        t = np.full((len(array), 1), code)
        if family == "dr":
            return _mean(_flat(estimator.models_regression), np.hstack([array, t]))
        if family == "dml":
            effect = self.host.predict(array[:, : self.n_x_columns])
            shift = (self.arm - self.host.propensity().predict(array)) * effect
            return _mean(_flat(estimator.models_y), array) + shift
        if family == "s":
            return _predict(estimator.overall_model, np.hstack([array, 1 - t, t]))
        if family == "adaptation":
            return _predict(
                (estimator.models_treated if code else estimator.models_control)[0], array
            )
        return _predict(estimator.models[code], array)

"""Everything that depends on how EconML lays out a fitted estimator. It is never imported here."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.features import Table, first_columns, names_of
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.repeats import Fingerprint
from mapie_csa.checks.study import Study
from mapie_csa.checks.vectors import Labels, check_categories, check_predictions, code_outcome
from mapie_csa.core.types import Floats
from mapie_csa.nuisance.dowhy import Columns, Unwrapped, is_wrapper, unwrap

_NUMBERS = ("integer", "floating", "mixed-integer-float", "integer-na", "boolean", "empty")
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
    return is_wrapper(estimator) or (
        bool(_econml_classes(estimator)) and hasattr(estimator, "effect")
    )


def _as_array(X: Table, keep_text: bool = False) -> Any:
    """What EconML hands to its own models. Only meta-learners read digits in text as numbers."""
    if not X.shape[1]:
        return np.ones((X.shape[0], 1))
    array = X.toarray() if sparse.issparse(X) else np.asarray(X)
    if array.dtype != object:
        return array
    array = np.where(pd.isna(array), np.nan, array)
    if keep_text and any(pd.api.types.infer_dtype(column) not in _NUMBERS for column in array.T):
        return array
    try:
        return array.astype(np.float64)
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
    """EconML makes up the names X0, X1, ... for an array, so those tell only an order."""
    names = (names_of(X) or ())[: len(expected or ())]
    found = tuple(map(str, names))
    if not expected or not found or found == expected:
        return
    real = not all(re.fullmatch(r"X?\d+", name) for name in expected)
    if set(found) == set(expected) or (real and found == names and found[0] != "x0"):
        raise ValueError(
            f"X has the columns {list(found)}, but the EconML estimator was fitted on "
            f"{list(expected)}. Pass those, in that order."
        )


@dataclass(frozen=True)
class HostPropensity:
    models: tuple[Any, ...]
    flipped: bool
    names: tuple[Any, ...] | None
    columns: Columns | None = None
    keep_text: bool = False

    def predict(self, X: Table) -> Floats:
        _check_names(self.names, X)
        X = X if self.columns is None else self.columns.arrange(X, with_W=True)
        X = _as_array(X, self.keep_text)
        expected = getattr(self.models[0], "n_features_in_", 0)  # 0 in a copy of CatBoost
        if expected and X.shape[1] != expected:
            raise ValueError(
                f"The EconML estimator's models were fitted on {expected} columns, those of X and "
                f"then of W; got {X.shape[1]}. Pass the same X and W."
            )
        # A regressor may stray outside [0, 1]. The clip at min_propensity then reports it.
        values = np.clip(_mean(self.models, X), 0, 1)
        return 1 - values if self.flipped else values


@dataclass(frozen=True)
class Host:
    """A fitted EconML estimator. ``flipped`` says that its first label is our treated one."""

    estimator: Any
    family: str
    labels: Labels
    flipped: bool
    columns: Columns | None = None  # where DoWhy fitted it

    @classmethod
    def of(cls, estimator: Any, labels: Labels | None) -> "Host":
        estimator, columns = unwrap(estimator), None
        if isinstance(estimator, Unwrapped):
            estimator, columns = estimator.estimator, estimator.columns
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
        return cls(estimator, family, labels or own, labels not in (None, own), columns)

    @property
    def takes_W(self) -> bool:
        return self.family in ("dr", "dml")

    @property
    def discrete_outcome(self) -> bool:
        return bool(getattr(self.estimator, "discrete_outcome", False))

    @property
    def outcome_labels(self) -> Labels | None:
        """The outcomes that it counts as 0 and 1, where they are not those."""
        coder = getattr(self.estimator, "outcome_transformer", None)
        labels = None if coder is None else check_categories(coder.classes_)
        return None if labels == (0, 1) else labels

    @property
    def chose_its_own_propensity(self) -> bool:
        name = {"dr": "model_propensity", "dml": "model_t"}.get(self.family)
        return name is not None and is_named(getattr(self.estimator, name), "auto")

    @property
    def names(self) -> tuple[Any, ...] | None:
        """The columns of X. The base class's method tells them before any featurizer."""
        if self.columns is not None:
            return None
        base = [c for c in _econml_classes(self.estimator) if "cate_feature_names" in vars(c)][-1]
        names = vars(base)["cate_feature_names"](self.estimator)
        return None if names is None else tuple(names)

    def propensity(self) -> HostPropensity:
        if self.family in ("t", "s"):
            raise ValueError(
                f"A {type(self.estimator).__name__} has no propensity model. Give one: a fitted "
                'classifier, a function or a number, or model_propensity="auto" in from_econml.'
            )
        if self.takes_W:
            name = "models_propensity" if self.family == "dr" else "models_t"
            models = _flat(getattr(self.estimator, name))
        else:
            models = (self.estimator.propensity_models[0],)
        return HostPropensity(models, self.flipped, self.names, self.columns, self.takes_W)

    def predict(self, X: Table) -> Floats:
        """The estimator's own effect of our treated label against our control label."""
        n = X.shape[0]
        if not n:
            return np.empty(0)
        X = X if self.columns is None else self.columns.arrange(X, with_W=False)
        return self.effect(_as_array(X) if X.shape[1] else None, n)

    def effect(self, rows: Any, n: int) -> Floats:
        effect = np.ravel(self.estimator.effect(rows, T0=self.labels[0], T1=self.labels[1]))
        effect = np.repeat(effect, n) if rows is None else effect
        return check_predictions(effect, n, "the EconML estimator")

    def table(self, XW: Table) -> Any:
        """What its nuisance models read."""
        XW = XW if self.columns is None else self.columns.arrange(XW, with_W=True)
        return _as_array(XW, self.takes_W)

    def check_columns(self, study: Study) -> None:
        """Refuse columns that the estimator was not fitted on. It keeps no names of W."""
        name, first = type(self.estimator).__name__, study.take(np.arange(1))
        if study.XW is not study.X and not self.takes_W:
            raise ValueError(f"A {name} takes no W. Pass all of its columns in X.")
        _check_names(self.names, study.X)
        if self.columns is not None:
            self.columns.arrange(first.X, with_W=False)
        try:
            self.predict(first.X)
        except (AssertionError, ValueError) as error:
            raise ValueError(
                f"This {name} does not take an X of {study.X.shape[1]} column(s) ({error}). Pass "
                "the same X and W as when it was fitted."
            ) from error
        if self.family not in ("t", "s"):
            self.propensity().predict(first.XW)  # which counts the columns of X and W

    def check_rows(self, study: Study) -> None:
        """Refuse rows that the estimator was fitted on."""
        # The one private attribute that we read: EconML has no public way to its cached rows.
        cached = getattr(self.estimator, "_cached_values", None)
        if cached is None:
            return
        tables = [v for v in (cached.X, cached.W) if v is not None]
        old, new = np.column_stack([np.empty((len(cached.Y), 0)), *tables]), self.table(study.XW)
        y = np.asarray(code_outcome(np.ravel(cached.Y), self.outcome_labels), dtype=np.float64)
        seen, n = Fingerprint.of(_as_array(old, self.takes_W), y, most=len(y)), len(study.y)
        if reused := round(n * seen.reused(new, study.y)):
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
        estimator, family, array = self.host.estimator, self.host.family, self.host.table(X)
        code = self.arm ^ self.host.flipped
        t = np.full((len(array), 1), code)
        if family == "dr":
            return _mean(_flat(estimator.models_regression), np.hstack([array, t]))
        if family == "dml":
            effect = self.host.predict(first_columns(X, self.n_x_columns))
            shift = (self.arm - self.host.propensity().predict(X)) * effect
            return _mean(_flat(estimator.models_y), array) + shift
        if family == "s":
            return _predict(estimator.overall_model, np.hstack([array, 1 - t, t]))
        if family == "adaptation":
            return _predict(
                (estimator.models_treated if code else estimator.models_control)[0], array
            )
        return _predict(estimator.models[code], array)

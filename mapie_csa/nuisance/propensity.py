"""One interface to every kind of propensity."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from mapie_csa.checks.features import Table, take
from mapie_csa.checks.parameters import check_fraction, import_extra, is_named, is_number
from mapie_csa.checks.probabilities import (
    check_chances,
    check_probabilities,
    refuse_labels,
)
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.types import Floats
from mapie_csa.core.weights import two_arm_chances
from mapie_csa.exceptions import PropensityWarning, warn
from mapie_csa.nuisance.adapters import feed, is_classifier
from mapie_csa.nuisance.hosts.econml import Host, is_econml
from mapie_csa.nuisance.models import Constant, Name, Predictor, Probability

PROPENSITY = ("propensity", 1)
_STORED = (
    'Put stored values in a column of X and pass lambda X: X["that column"], or give them to '
    "analyze or ate_bounds, which take one a row."
)
PROPENSITY_FOLDS = 5  # where it must be learned from the conformalization rows


@dataclass(frozen=True, repr=False)
class Propensity:
    """P(T=1 | x), checked and not yet clipped."""

    model: Predictor

    def predict(self, X: Table) -> Floats:
        if not X.shape[0]:
            return np.empty(0)
        values = check_probabilities(self.model.predict(X), "The propensity")
        if len(values) != X.shape[0]:
            raise ValueError(
                f"The propensity has {len(values)} values for {X.shape[0]} rows, not one a row. "
                f"A function must compute it from the rows that it is given. {_STORED}"
            )
        return values


@dataclass(frozen=True)
class Known:
    function: Any

    def predict(self, X: Table) -> Any:
        values = self.function(X)
        return np.full(X.shape[0], values) if is_number(values) else values


def needs_fitting(source: Any) -> bool:
    """Whether a propensity argument is a default's name or a classifier without classes."""
    unfitted = is_classifier(source) and np.size(getattr(source, "classes_", ())) < 2
    return unfitted or is_named(source, "auto", "econml")


def check_propensity_model(source: Any, name: str, stored: bool = False) -> None:
    """Refuse what is neither a propensity nor a way to fit one.

    ``stored`` admits arrays, tables and mappings, which ``known_chances`` then checks.
    """
    if stored and (is_array(source) or isinstance(source, Mapping)):
        return
    if is_named(source, "econml"):
        import_extra("econml", "econml", f'{name}="econml"')
    elif source is None or (isinstance(source, str) and source != "auto"):
        raise ValueError(
            f'{name} must be "auto", "econml", a classifier, a function or a number; '
            f"got {source!r}."
        )
    elif not (is_named(source, "auto") or is_classifier(source) or is_econml(source)):
        as_propensity(source, None, name)
    elif isinstance(source, type):
        raise TypeError(f"{name} is the class {source.__name__}; pass an instance of it.")


def is_known(source: Any) -> bool:
    return is_number(source) or (callable(source) and not is_classifier(source))


def is_given(source: Any) -> bool:
    """Whether ``fit`` leaves it as it is: known, frozen, or an EconML estimator's."""
    fitted_by_us = isinstance(source, str) or is_classifier(source)
    return isinstance(source, FrozenEstimator) or not fitted_by_us


def check_known(source: Any, X: Table) -> None:
    """Refuse a function that gives no probabilities, before any model is fitted."""
    if is_known(source):
        model = as_propensity(source, None, "propensity")
        refuse_labels(model.predict(X), "The propensity")
        model.predict(take(X, slice(0, 2)))  # which a function that returns a stored array fails


def chances_of(predictions: Mapping[Name, Floats], n_arms: int) -> Floats:
    """Each arm's chance, shape (arms, n), from a ``PropensityLearner``'s predictions."""
    if n_arms == 2:
        return two_arm_chances(predictions[PROPENSITY])
    return np.stack([predictions["propensity", arm] for arm in range(n_arms)])


def is_array(source: Any) -> bool:
    return isinstance(source, list | tuple) or (
        hasattr(source, "__array__") and np.ndim(source) > 0
    )


def as_propensity(source: Any, labels: Labels | None, name: str) -> Propensity:
    """A propensity that needs no fitting. ``labels`` is None where the user named none."""
    if isinstance(source, Propensity):
        return source
    if labels == (1, 0) and is_known(source) and source != 0.5:
        warn(
            f"With categories=(1, 0), {name} must give the probability of 0, the treated label.",
            PropensityWarning,
        )
    if is_number(source):
        return Propensity(Constant(check_fraction(source, name)))
    if is_econml(source):
        host = Host.of(source, labels)
        if labels is None and host.labels != (0, 1):
            warn(
                f"The EconML estimator given as {name} takes {host.labels[1]!r} for the treated "
                "label, so that is arm 1. Confirm or reverse this with "
                "categories=(control, treated).",
                PropensityWarning,
            )
        return Propensity(host.propensity())
    if needs_fitting(source):
        raise ValueError(
            f"{name} must be fitted; got {source!r}. Fit it on rows that are not used to "
            "conformalize, or let SensitivityConformalRegressor do so."
        )
    if is_classifier(source):
        return Propensity(Probability(source, treated_column(source, labels or (0, 1), name)))
    if callable(source) and not isinstance(source, type):
        return Propensity(Known(source))
    if is_array(source):
        raise TypeError(f"{name} has one value a row, so new rows would have none. {_STORED}")
    raise TypeError(
        f"{name} must be a classifier with predict_proba, a fitted EconML estimator, a function "
        f"from X to P(T=1 | x), or one number; got {source!r:.60}."
    )


def treated_column(classifier: Any, labels: Labels, name: str) -> int:
    classes = np.asarray(classifier.classes_).tolist()
    for control, treated in (labels, (0, 1)):
        if classes in ([control, treated], [treated, control]):
            return int(classes.index(treated))
    raise ValueError(
        f"{name} has the classes {classes}, where {list(labels)} were expected. It needs two, and "
        "categories=(control, treated) says which is which."
    )


def checked(model: Predictor) -> Propensity:
    return model if isinstance(model, Propensity) else Propensity(model)


@dataclass(frozen=True)
class ClassChances:
    """A fitted classifier's probabilities, checked, in the order of the arms."""

    model: Any
    columns: tuple[int, ...]  # of predict_proba, for each arm

    @classmethod
    def of(cls, classifier: Any, labels: tuple[Any, ...], name: str) -> "ClassChances":
        """Its classes must be the labels. Other codes could stand for the arms in any order."""
        classes = np.asarray(getattr(classifier, "classes_", ())).tolist()
        if len(classes) != len(labels) or any(label not in classes for label in labels):
            raise ValueError(
                f"{name} has the classes {classes}, where {list(labels)} were expected. Fit it on "
                "those labels, or pass its probabilities as a table with a column for each."
            )
        return cls(classifier, tuple(classes.index(label) for label in labels))

    def predict(self, X: Table) -> Floats:
        by_class = np.asarray(self.model.predict_proba(feed(self.model, X)), dtype=np.float64)
        return check_chances(by_class.T[list(self.columns)], "The propensity")

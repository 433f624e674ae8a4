"""A user's ``model_propensity``, read for one comparison of an EconML estimator's several arms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.checks.treatments import Labels
from mapie_csa.nuisance.adapters import is_classifier
from mapie_csa.nuisance.hosts.econml import Host, PairProbability, is_econml
from mapie_csa.nuisance.propensity import Propensity, needs_fitting


def propensity_for_pair(source: Any, host: Host) -> Any:
    """``source`` in a form that gives the treated label's probability within the two arms."""
    if not host.other_arms or needs_fitting(source):  # what we fit sees the two arms' rows alone
        return source
    if is_econml(source):
        return Propensity(Host.of(source, host.labels, several_arms=True).propensity())
    if is_classifier(source):
        return _classifier_for_pair(source, host)
    return PairFunction(source, host.labels) if callable(source) else source


def describe_pair_propensity(labels: Labels) -> str:
    """What a number or a function must give. The treated arm's probability is an easy slip."""
    control, treated = labels
    return (
        f"With several arms, model_propensity must give P({treated!r}) / (P({control!r}) + "
        f"P({treated!r})), which is 0.5 in a trial with equal arms."
    )


def _classifier_for_pair(classifier: Any, host: Host) -> Any:
    classes, (control, treated) = np.asarray(classifier.classes_).tolist(), host.labels
    are_arms = all(label in host.arms for label in classes)
    if are_arms and control in classes and treated in classes:
        pair = classes.index(control), classes.index(treated)
        return Propensity(PairProbability(classifier, pair))
    # 0 and 1 stand for control and treated, unless they could be the labels of another comparison.
    if classes == [0, 1] and not are_arms:
        return classifier
    raise ValueError(
        f"model_propensity has the classes {classes}, which do not tell how likely {treated!r} is "
        f"against {control!r}. Fit it on the labels themselves, either those two or all of "
        f"{list(host.arms)}, or pass it unfitted."
    )


@dataclass(frozen=True)
class PairFunction:
    """A known propensity, which may not be a table with a column for each arm."""

    function: Any
    labels: Labels

    def __call__(self, X: Table) -> Any:
        values = self.function(X)
        if np.ndim(values) == 2 and np.shape(values)[1] > 1:
            raise ValueError(
                f"model_propensity returned {np.shape(values)[1]} columns, where one number a row "
                f"is needed. {describe_pair_propensity(self.labels)}"
            )
        return values

"""Propensities that need no fitting, read arm by arm: for the rows at hand, or as models."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import Table, as_tables
from mapie_csa.checks.parameters import is_number
from mapie_csa.checks.probabilities import (
    check_chances,
    check_probabilities,
    refuse_labels,
    warn_if_reversed,
)
from mapie_csa.checks.treatments import Labels
from mapie_csa.checks.vectors import check_rows, library_of
from mapie_csa.core.types import Floats
from mapie_csa.core.weights import two_arm_chances
from mapie_csa.nuisance.adapters import is_classifier
from mapie_csa.nuisance.hosts.econml import Host, HostChances, is_econml
from mapie_csa.nuisance.models import Component, Name, Predictor
from mapie_csa.nuisance.propensity import (
    PROPENSITY,
    ClassChances,
    Propensity,
    as_propensity,
    is_array,
    is_given,
    is_known,
)

_NAME = "model_propensity"


def known_values(source: Any, X: Table, rows: dict[str, Any], labels: Labels) -> Floats | None:
    """Where every row is at hand: a propensity that needs no fitting, evaluated once.

    ``rows`` has the arguments with which one value a row must line up.
    """
    if is_array(source):
        check_rows({"X": X}, {**rows, _NAME: source})
        values = check_probabilities(source, _NAME)
    elif is_given(source):
        # Labels would only earn a function or a number a reminder, and here the data can tell.
        values = as_propensity(source, None if is_known(source) else labels, _NAME).predict(X)
    else:
        return None
    refuse_labels(values, "The propensity")
    warn_if_reversed(values, rows["T"], labels, _NAME)
    return values.copy()


def known_chances(
    source: Any, X: Any, rows: dict[str, Any], labels: tuple[Any, ...]
) -> Floats | None:
    """``known_values`` for any number of arms: each one's chance, shape (arms, n), or None.

    ``source`` may also map each label to its probability, be a table with a column for each arm,
    or be a function that returns one of those.
    """
    if not is_given(source):
        return None
    X, _ = as_tables(X, None, rows)
    is_function = is_known(source) and callable(source)
    values = source(X) if is_function else source
    source = (lambda _: values) if is_function else source  # a function is not called twice
    if len(labels) == 2 and entries_by_arm(values, labels, X.shape[0], _NAME) is None:
        propensity = known_values(source, X, rows, labels)
        return None if propensity is None else two_arm_chances(propensity)
    chances = GivenChances(source, labels).predict(X, rows)
    refuse_labels(chances.max(axis=0), "The greatest of the arms' propensities")
    if (never := ~chances.any(axis=1)).any():
        raise ValueError(
            f"{_NAME} gives arm {labels[int(never.argmax())]!r} a probability of 0 in every row, "
            "though some rows got it. Give each arm's probability of being assigned."
        )
    return two_arm_chances(chances[1]) if len(labels) == 2 else chances


def given_models(source: Any, labels: Labels | None) -> dict[Name, Predictor]:
    """A propensity that needs no fitting, under the names that a fitted one would have."""
    arms = labels or (0, 1)
    if len(arms) == 2 and not isinstance(source, Mapping):
        return {PROPENSITY: as_propensity(source, labels, _NAME)}
    if is_econml(source):
        return hosted_models(Host.of(source, labels, several_arms=True))
    return _by_arm(GivenChances(source, arms), len(arms))


def hosted_models(host: Host) -> dict[Name, Predictor]:
    """Likewise for an EconML estimator's own."""
    if len(host.labels) == 2:
        return {PROPENSITY: Propensity(host.propensity())}
    return _by_arm(HostChances(host.propensity(), host.positions), len(host.labels))


def _by_arm(model: Predictor, n_arms: int) -> dict[Name, Predictor]:
    return {("propensity", arm): Component(model, arm) for arm in range(n_arms)}


@dataclass(frozen=True)
class GivenChances:
    """Each arm's chance, from a fitted classifier, a mapping, a table, or a function of X."""

    source: Any
    labels: Labels

    def predict(self, X: Table, rows: dict[str, Any] | None = None) -> Floats:
        """Shape (arms, n). ``rows`` has the arguments with which one value a row must line up."""
        source, labels = self.source, self.labels
        if is_classifier(source):
            return ClassChances.of(source, labels, _NAME).predict(X)
        is_function = is_known(source) and callable(source)
        values = source(X) if is_function else source
        entries = entries_by_arm(values, labels, X.shape[0], _NAME)
        if entries is not None:
            return read_chances(entries, X, rows or {}, labels, _NAME)
        what = "one vector" if is_array(values) else f"of type {type(values).__name__}"
        what = "one number" if is_number(values) else what
        raise ValueError(
            f"With {len(labels)} arms, {_NAME} must give the probability of each, but "
            f"{'its result' if is_function else 'it'} is {what}. Give a mapping from label to "
            f"probability, such as {{{labels[0]!r}: {1 / len(labels):.3g}, ...}}, or a table with "
            "a column for each arm."
        )


def entries_by_arm(
    source: Any, labels: tuple[Any, ...], n: int, name: str
) -> list[tuple[Any, Any]] | None:
    """Pairs of a label and its chances, if ``source`` gives them arm by arm, and else None."""
    if isinstance(source, Mapping):
        return list(source.items())
    if isinstance(source, pd.Series):  # such as T.value_counts(normalize=True)
        by_label = len(source) != n and len(source) == len(labels)
        return list(source.items()) if by_label else None
    if not (isinstance(source, list | tuple) or hasattr(source, "__array__")):
        return None
    try:
        shape = np.shape(source)
    except ValueError as error:
        raise ValueError(
            f"{name} has entries of unequal lengths. Pass a table with a column for each arm, or "
            "a mapping from each label to its probability."
        ) from error
    if len(shape) != 2 or shape[1] == 1:
        return None
    if isinstance(source, pd.DataFrame):
        return list(source.items())
    if library_of(source) in ("polars", "pyarrow"):
        names = getattr(source, "column_names", None) or source.columns
        return [(column, np.asarray(source[column])) for column in names]
    if shape[1] != len(labels):
        raise ValueError(
            f"{name} has shape {shape}, where ({n}, {len(labels)}) was expected: a row for each "
            f"row of the study, and a column for each of {list(labels)}, in that order."
        )
    return list(zip(labels, np.asarray(source).T, strict=True))


def read_chances(
    entries: list[tuple[Any, Any]],
    X: Table,
    rows: dict[str, Any],
    labels: tuple[Any, ...],
    name: str,
) -> Floats:
    """The chances, shape (arms, n). Each entry has one number, or one for each row of X.

    ``rows`` has the arguments with which one value a row must line up.
    """
    chances = np.empty((len(labels), X.shape[0]))
    for arm, values in enumerate(_in_order_of(labels, entries, name)):
        entry = f"{name}[{labels[arm]!r}]"
        if np.ndim(values) == 0:
            values = np.full(X.shape[0], values)
        check_rows({"X": X}, {**rows, entry: values})
        chances[arm] = check_probabilities(values, entry)
    return check_chances(chances, name)


def _in_order_of(labels: tuple[Any, ...], entries: list[tuple[Any, Any]], name: str) -> list[Any]:
    """Each arm's entry. A label may be written as text, as the columns of a file are."""
    arm_of = {str(label): arm for arm, label in enumerate(labels)}
    arm_of |= {label: arm for arm, label in enumerate(labels)}
    arms = [arm_of.get(key) for key, _ in entries]
    faults = {
        "lacks": [label for arm, label in enumerate(labels) if arm not in arms],
        "has the unknown": [key for key, _ in entries if key not in arm_of],
        "repeats": [label for arm, label in enumerate(labels) if arms.count(arm) > 1],
    }
    if any(faults.values()):
        found = " and ".join(f"{fault} {keys!r:.80}" for fault, keys in faults.items() if keys)
        raise ValueError(
            f"{name} needs one key or column for each of the labels {list(labels)}, but {found}. "
            "Name them as in categories."
        )
    return [entries[arms.index(arm)][1] for arm in range(len(labels))]

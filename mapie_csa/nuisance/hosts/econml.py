"""Everything that depends on how EconML lays out a fitted estimator. It is never imported here."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.features import Table, first_columns, names_of
from mapie_csa.checks.other_arms import has_label
from mapie_csa.checks.outcome_values import code_outcome
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import Study
from mapie_csa.checks.suspects.repeats import Fingerprint
from mapie_csa.checks.treatments import Labels, check_categories
from mapie_csa.checks.vectors import check_predictions
from mapie_csa.core.types import Floats, Pair
from mapie_csa.exceptions import OverlapWarning, warn
from mapie_csa.nuisance.adapters import feed
from mapie_csa.nuisance.hosts.dowhy import Columns, Unwrapped, is_wrapper, unwrap

_BASELINE = 0  # the position of the arm against which EconML measures every effect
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
_NUMBERS = ("integer", "floating", "mixed-integer-float", "integer-na", "boolean", "empty")
_EVEN_ODDS = 0.5  # favours neither arm, so that reversing a comparison mirrors its results


def _econml_classes(estimator: Any) -> list[type]:
    return [cls for cls in type(estimator).__mro__ if cls.__module__.startswith("econml.")]


def is_econml(estimator: Any) -> bool:
    return is_wrapper(estimator) or (
        bool(_econml_classes(estimator)) and hasattr(estimator, "effect")
    )


def _predict(model: Any, X: Any) -> Floats:
    values = model.predict_proba(X)[:, 1] if hasattr(model, "predict_proba") else model.predict(X)
    return check_predictions(values, len(X), "a model of the EconML estimator")


def _mean(models: tuple[Any, ...], X: Any) -> Floats:
    return np.asarray(sum(_predict(model, X) for model in models)) / len(models)


def _flat(nested: Any) -> tuple[Any, ...]:
    return tuple(model for iteration in nested for model in iteration)


@dataclass(frozen=True)
class HostPropensity:
    """The mean of an estimator's propensity models, as the probability of our treated label.

    Models of two arms predict the later one, and ``flipped`` says that this is our control.
    Models of more arms have a ``pair`` instead.
    """

    models: tuple[Any, ...]
    flipped: bool
    names: tuple[Any, ...] | None
    columns: Columns | None = None
    keep_text: bool = False
    pair: Pair | None = None

    def predict(self, X: Table) -> Floats:
        if self.pair is not None:
            return pair_propensity(self.of_each_arm(X), self.pair)
        # A regressor may stray outside [0, 1]. The clip at min_propensity then reports it.
        values = np.clip(_mean(self.models, self.table(X)), 0, 1)
        return 1 - values if self.flipped else values

    def of_each_arm(self, X: Table) -> Floats:
        """Probabilities of shape (n, arms). For over two arms, EconML fits only classifiers."""
        array = self.table(X)
        by_model = [model.predict_proba(array) for model in self.models]
        return np.asarray(np.mean(by_model, axis=0, dtype=np.float64))

    def table(self, X: Table) -> Any:
        """What the models read, with its columns checked."""
        check_names(self.names, X)
        X = X if self.columns is None else self.columns.arrange(X, with_W=True)
        X = as_array(X, self.keep_text)
        expected = getattr(self.models[0], "n_features_in_", 0)  # 0 in a copy of CatBoost
        if expected and X.shape[1] != expected:
            raise ValueError(
                f"The EconML estimator's models were fitted on {expected} columns, those of X and "
                f"then of W; got {X.shape[1]}. Pass the same X and W."
            )
        return X


@dataclass(frozen=True)
class HostChances:
    """The same models, as the chance of each of our arms."""

    propensity: HostPropensity
    positions: tuple[int, ...]  # of our arms, among the estimator's

    def predict(self, X: Table) -> Floats:
        """Shape (arms, n)."""
        return self.propensity.of_each_arm(X).T[list(self.positions)]


@dataclass(frozen=True)
class Host:
    """A fitted EconML estimator, and those of its arms that we compare: two, or all.

    ``flipped`` says that our treated label comes before our control label among its arms.
    """

    estimator: Any
    family: str
    labels: Labels
    flipped: bool
    columns: Columns | None = None  # where DoWhy fitted it

    @classmethod
    def of(cls, estimator: Any, labels: Labels | None, *, several_arms: bool = False) -> "Host":
        """``several_arms`` says that the caller takes all arms, or leaves out the others' rows."""
        estimator, columns = unwrap(estimator), None
        if isinstance(estimator, Unwrapped):
            estimator, columns = estimator.estimator, estimator.columns
        family, name = _family(estimator), type(estimator).__name__
        if family == "dml" and not estimator.discrete_treatment:
            raise ValueError(
                f"This {name} has a continuous treatment. Fit it on a discrete one, with "
                "discrete_treatment=True."
            )
        found = getattr(getattr(estimator, "transformer", None), "categories_", None)
        if found is None:
            raise ValueError(f"This {name} is not fitted. Call its fit first.")
        outcomes = estimator.cate_output_names()
        if outcomes is not None and len(outcomes) > 1:
            raise ValueError(f"This {name} has several outcomes, {outcomes}. Fit it on one.")
        arms = _arms_of(estimator)
        labels = _compared_labels(name, arms, labels, several_arms)
        flipped = arms.index(labels[1]) < arms.index(labels[0])
        return cls(estimator, family, labels, flipped, columns)

    def comparing(self, pair: Pair) -> "Host":
        """Two of our arms, whose effect it then predicts."""
        control, treated = (self.positions[arm] for arm in pair)
        labels = self.arms[control], self.arms[treated]
        return replace(self, labels=labels, flipped=treated < control)

    @property
    def arms(self) -> tuple[Any, ...]:
        """All of its labels, in its own order: the baseline comes first."""
        return _arms_of(self.estimator)

    @property
    def other_arms(self) -> tuple[Any, ...]:
        return tuple(label for label in self.arms if label not in self.labels)

    @property
    def positions(self) -> tuple[int, ...]:
        """Of our arms, among its own."""
        return tuple(map(self.arms.index, self.labels))

    @property
    def pair(self) -> Pair:
        return self.positions[0], self.positions[1]

    @property
    def takes_W(self) -> bool:
        return self.family in ("dr", "dml")

    @property
    def has_propensity(self) -> bool:
        """Whether it has a model of who gets which of the compared arms."""
        is_against_baseline = len(self.labels) == 2 and _BASELINE in self.pair
        return self.takes_W or (self.family in ("x", "adaptation") and is_against_baseline)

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
            pair = self.pair if self.other_arms else None
        else:
            models, pair = (self._pairwise_propensity_model(),), None
        return HostPropensity(models, self.flipped, self.names, self.columns, self.takes_W, pair)

    def _pairwise_propensity_model(self) -> Any:
        """X and domain-adaptation learners fit one to the rows of each arm and the baseline.

        The odds between two other arms are the ratio of their odds against the baseline. But where
        the baseline is rare, both of those are huge or infinite and their ratio is noise, however
        well the two arms overlap with each other.
        """
        if not self.has_propensity:
            control, treated = [a for a in self.labels if a != self.arms[_BASELINE]][:2]
            reordered = f", or fit the estimator with {control!r} first in its categories"
            raise ValueError(
                f"This {type(self.estimator).__name__} has propensity models only for each arm "
                f"against its baseline, {self.arms[_BASELINE]!r}, and none for {treated!r} against "
                f'{control!r}. Pass model_propensity="auto" or your own classifier to from_econml'
                f"{reordered if len(self.labels) == 2 else ''}."
            )
        return self.estimator.propensity_models[max(self.pair) - 1]

    def predict(self, X: Table) -> Floats:
        """The estimator's own effect of our treated label against our control label."""
        n = X.shape[0]
        if not n:
            return np.empty(0)
        return self.effect(self._effect_modifiers(X), n)

    def effects_against_baseline(self, X: Table) -> Floats:
        """Each arm's effect, of shape (n, arms). The baseline's own column is 0."""
        effects = np.zeros((X.shape[0], len(self.arms)))
        own = self.estimator.const_marginal_effect(self._effect_modifiers(X))
        effects[:, 1:] = np.reshape(own, (-1, len(self.arms) - 1))  # one row, where there is no X
        return effects

    def _effect_modifiers(self, X: Table) -> Any:
        X = X if self.columns is None else self.columns.arrange(X, with_W=False)
        return as_array(X) if X.shape[1] else None

    def effect(self, rows: Any, n: int) -> Floats:
        effect = np.ravel(self.estimator.effect(rows, T0=self.labels[0], T1=self.labels[1]))
        effect = np.repeat(effect, n) if rows is None else effect
        return check_predictions(effect, n, "the EconML estimator")

    def table(self, XW: Table) -> Any:
        """What its nuisance models read."""
        XW = XW if self.columns is None else self.columns.arrange(XW, with_W=True)
        return as_array(XW, self.takes_W)

    def check_columns(self, study: Study) -> None:
        """Refuse columns that the estimator was not fitted on. It keeps no names of W."""
        name, first = type(self.estimator).__name__, study.take(np.arange(1))
        if study.XW is not study.X and not self.takes_W:
            raise ValueError(f"A {name} takes no W. Pass all of its columns in X.")
        check_names(self.names, study.X)
        if self.columns is not None:
            self.columns.arrange(first.X, with_W=False)
        try:
            self.predict(first.X)
        except (AssertionError, ValueError) as error:
            raise ValueError(
                f"This {name} does not take an X of {study.X.shape[1]} column(s) ({error}). Pass "
                "the same X and W as when it was fitted."
            ) from error
        if self.has_propensity:
            self.propensity().table(first.XW)  # which counts the columns of X and W

    def check_rows(self, study: Study) -> None:
        """Refuse rows that the estimator was fitted on."""
        # The one private attribute that we read: EconML has no public way to its cached rows.
        cached = getattr(self.estimator, "_cached_values", None)
        if cached is None:
            return
        tables = [v for v in (cached.X, cached.W) if v is not None]
        old, new = np.column_stack([np.empty((len(cached.Y), 0)), *tables]), self.table(study.XW)
        y = np.asarray(code_outcome(np.ravel(cached.Y), self.outcome_labels), dtype=np.float64)
        # How often rows recur by chance must be judged on the arms that the new rows come from.
        compared = ~has_label(np.ravel(cached.T), self.other_arms)
        old, y = old[compared], y[compared]
        seen, n = Fingerprint.of(as_array(old, self.takes_W), y, most=len(y)), len(study.y)
        if reused := round(n * seen.reused(new, study.y)):
            raise ValueError(
                f"{reused} of these {n} rows were used to fit the EconML estimator, so their "
                "errors are too small and the intervals would miss. Conformalize on held-out rows."
            )


def _arms_of(estimator: Any) -> tuple[Any, ...]:
    labels = estimator.transformer.categories_[0]
    return tuple(label.item() if isinstance(label, np.generic) else label for label in labels)


def _compared_labels(
    name: str, arms: tuple[Any, ...], labels: Labels | None, several_arms: bool
) -> Labels:
    """Two or all of the ``arms`` of the estimator called ``name``."""
    if len(arms) < 2:
        raise ValueError(f"This {name} was fitted on one arm, {arms[0]!r}. Fit it on two or more.")
    if len(arms) > 2 and not several_arms:
        call = f"ConfoundingRobustITE.from_econml(estimator, categories={arms[:2]})"
        raise ValueError(
            f"This {name} has a multi-valued treatment, {list(arms)}. Choose one comparison, in "
            f"the order (control, treated), as in {call}. For any other use, fit it on the rows "
            "of two values."
        )
    if labels is not None and not (set(labels) <= set(arms) and len(labels) in (2, len(arms))):
        raise ValueError(
            f"categories is {labels}, but this {name} was fitted on the labels {arms}. Pass "
            f"{'those' if len(arms) == 2 else 'two of those or all'}, the control first."
        )
    return labels or check_categories(arms, several=True)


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
        host, estimator, family = self.host, self.host.estimator, self.host.family
        array, position = host.table(X), host.positions[self.arm]
        indicators = np.zeros((len(array), len(host.arms)), dtype=int)  # a column for each arm
        indicators[:, position] = 1
        if family == "dr":  # which leaves out the baseline's column
            return _mean(_flat(estimator.models_regression), np.hstack([array, indicators[:, 1:]]))
        if family == "dml":
            return _mean(_flat(estimator.models_y), array) + self._dml_shift(X)
        if family == "s":
            return _predict(estimator.overall_model, np.hstack([array, indicators]))
        if family == "adaptation":
            return _predict(self._adapted_model(), array)
        return _predict(estimator.models[position], array)

    def _dml_shift(self, XW: Table) -> Floats:
        """This arm's mean outcome less the mean over all arms, which is all that DML models.

        With ``effect_k`` the effect of arm ``k`` against the baseline and ``e_k`` its probability,
        that is ``effect_arm - sum_k e_k effect_k``. The sum includes the arms that are not
        compared. With two arms it comes to ``(t - e) effect``.
        """
        host, X = self.host, first_columns(XW, self.n_x_columns)
        if len(host.arms) == 2:
            return (self.arm - host.propensity().predict(XW)) * host.predict(X)
        effects = host.effects_against_baseline(X)
        mean_effect = np.sum(host.propensity().of_each_arm(XW) * effects, axis=1)
        return np.asarray(effects[:, host.positions[self.arm]] - mean_effect)

    def _adapted_model(self) -> Any:
        """A domain-adaptation learner has two models for each arm but the baseline.

        One is that arm's own. The other is the baseline's, weighted towards that arm's people.
        """
        estimator, positions = self.host.estimator, self.host.positions
        position, compared_with = positions[self.arm], positions[0 if self.arm else 1]
        if position == _BASELINE:
            return estimator.models_control[compared_with - 1]
        return estimator.models_treated[position - 1]


def as_array(X: Table, keep_text: bool = False) -> Any:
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


def check_names(expected: tuple[Any, ...] | None, X: Table) -> None:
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


def pair_propensity(probabilities: Floats, pair: Pair) -> Floats:
    """``P(treated | x, control or treated) = e_treated / (e_control + e_treated)``.

    ``probabilities`` has shape (n, arms), and the result shape (n,).
    """
    control, treated = (probabilities[:, position] for position in pair)
    either = control + treated
    neither = either == 0  # as from a forest, where all of a person's neighbours got another arm
    if neither.any():
        warn(
            "The propensity model gives some people no chance of either compared arm, so their "
            f"propensity is undefined and was taken as {_EVEN_ODDS}. Keep to people who could have "
            'had one of the two, or pass model_propensity="auto" to from_econml.',
            OverlapWarning,
        )
    return np.asarray(np.divide(treated, either, np.full(len(either), _EVEN_ODDS), where=~neither))


@dataclass(frozen=True)
class PairProbability:
    """The propensity of one comparison, from a fitted classifier of several arms."""

    classifier: Any
    pair: Pair

    def predict(self, X: Table) -> Floats:
        probabilities = self.classifier.predict_proba(feed(self.classifier, X))
        return pair_propensity(np.asarray(probabilities, dtype=np.float64), self.pair)

"""The learners of a row's chances: of each arm, and of having its outcome seen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.dummy import DummyRegressor

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.parameters import import_extra, is_named
from mapie_csa.checks.study import Study
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.types import Floats, Ints
from mapie_csa.core.weights import effective_sample_size
from mapie_csa.nuisance.adapters import fit_weighted
from mapie_csa.nuisance.auto.encoding import Design
from mapie_csa.nuisance.auto.model import fit_auto
from mapie_csa.nuisance.hosts.econml import HostPropensity
from mapie_csa.nuisance.models import Component, Constant, CrossFitted, Name, Predictor, Probability
from mapie_csa.nuisance.propensity import (
    PROPENSITY,
    ClassChances,
    as_propensity,
    checked,
    is_given,
    treated_column,
)
from mapie_csa.nuisance.splits import assign_folds

# With fewer missing outcomes, each arm gets a constant. This is the usual rule of ten events for
# one coefficient of a logistic regression.
_FEWEST_GAPS = 10


@dataclass(frozen=True)
class OnDesign:
    design: Design
    model: Predictor

    def predict(self, X: Table) -> Floats:
        with plain_settings():
            return self.model.predict(self.design.encode(X))


def _chance_of_treated(classifier: Any, labels: Labels, name: str) -> Predictor:
    return Probability(classifier, treated_column(classifier, labels, name))


@dataclass(frozen=True)
class PropensityLearner:
    """Learns ``PROPENSITY`` for two arms, and ("propensity", a) for each arm a of more."""

    source: Any
    X: Table
    t: Ints
    groups: Ints | None
    labels: tuple[Any, ...] | None
    seed: int
    weights: Floats | None = None
    n_arms: int = 2

    def __call__(self, rows: Ints) -> dict[Name, Predictor]:
        X, t = take(self.X, rows), self.t[rows]
        groups, weights = take_if_given(self.groups, rows), take_if_given(self.weights, rows)
        if self.n_arms == 2:
            return {PROPENSITY: checked(self._of_treated(X, t, groups, weights))}
        model = self._of_each_arm(X, t, groups, weights)
        return {("propensity", arm): Component(model, arm) for arm in range(self.n_arms)}

    def _of_treated(
        self, X: Table, t: Ints, groups: Ints | None, weights: Floats | None
    ) -> Predictor:
        source, seed, labels = self.source, self.seed, self.labels or (0, 1)
        if is_given(source):
            return as_propensity(source, self.labels, "model_propensity")
        if not X.shape[1]:
            return Constant(float(np.average(t, weights=weights)))
        if is_named(source, "auto"):
            y = t.astype(np.float64)
            return fit_auto(X, y, binary=True, groups=groups, weights=weights, seed=seed)[0][0]
        if is_named(source, "econml"):
            design, models = _fit_as_econml(X, t, groups, seed, weights)
            return OnDesign(design, HostPropensity(models, flipped=False, names=None))
        return _fit_classifier(source, X, t, labels, seed, weights, _chance_of_treated)

    def _of_each_arm(
        self, X: Table, t: Ints, groups: Ints | None, weights: Floats | None
    ) -> Predictor:
        """A model that predicts in shape (arms, n)."""
        source, seed, codes = self.source, self.seed, tuple(range(self.n_arms))
        if not X.shape[1]:
            return Shares.of(t, weights)
        if is_named(source, "auto"):
            against_rest = (
                fit_auto(
                    X, 1.0 * (t == arm), binary=True, groups=groups, weights=weights, seed=seed
                )
                for arm in codes
            )
            return Normalised(tuple(fit.models[0] for fit in against_rest))
        if is_named(source, "econml"):  # which sorts the codes that it is given
            design, models = _fit_as_econml(X, t, groups, seed, weights)
            return OnDesign(design, CrossFitted(tuple(ClassChances(m, codes) for m in models)))
        return _fit_classifier(source, X, t, self.labels or codes, seed, weights, ClassChances.of)


def plain_settings() -> Any:
    """EconML's own search needs arrays from its transformers, and routes no metadata."""
    return config_context(transform_output="default", enable_metadata_routing=False)


def _fit_as_econml(
    X: Table, t: Ints, groups: Ints | None, seed: int, weights: Floats | None
) -> tuple[Design, tuple[Any, ...]]:
    """EconML's own choice of a propensity model, which only its estimators expose.

    Returns the encoding of X, and a classifier of it from each of EconML's folds.
    """
    learners = import_extra("econml.dr", "econml", 'model_propensity="econml"')
    design = Design.of(X)
    folds = assign_folds(t, groups, 2, seed)
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in (0, 1)]
    learner = learners.DRLearner(model_regression=DummyRegressor(), cv=splits, random_state=seed)
    with plain_settings():
        W = design.encode(X)
        learner.fit(np.zeros(len(t)), t, W=W, sample_weight=weights, inference=None)
    return design, tuple(model for run in learner.models_propensity for model in run)


@dataclass(frozen=True)
class Shares:
    """The same chances for everyone."""

    shares: Floats  # (arms,)

    @classmethod
    def of(cls, t: Ints, weights: Floats | None) -> "Shares":
        totals = np.bincount(t, weights)
        return cls(totals / totals.sum())

    def predict(self, X: Table) -> Floats:
        return np.repeat(self.shares[:, None], X.shape[0], axis=1)


@dataclass(frozen=True)
class Normalised:
    """Each arm's chance against the rest, rescaled to sum to 1.

    A multinomial fit of the same terms was no more accurate.
    """

    models: tuple[Predictor, ...]

    def predict(self, X: Table) -> Floats:
        chances = np.array([model.predict(X) for model in self.models])
        return np.asarray(chances / chances.sum(axis=0))


def _fit_classifier(
    source: Any,
    X: Table,
    t: Ints,
    labels: Labels,
    seed: int,
    weights: Floats | None,
    read: Callable[[Any, Any, str], Predictor],
) -> Predictor:
    """A copy of a user's classifier, fitted on their labels or else on the codes ``t`` (n,).

    It may know the labels, through class_weight or a frozen part. One that refuses them, as XGBoost
    does, gets the codes. ``read`` finds the arms among the fitted classes.
    """
    codes = tuple(range(len(labels)))
    if labels != codes:
        try:
            model = fit_weighted(source, X, pd.Series(labels).to_numpy()[t], seed, weights)
            return read(model, labels, "model_propensity")
        except Warning:  # which the user's filters made an error
            raise
        except Exception:
            pass
    model = fit_weighted(source, X, t.astype(np.int64), seed, weights)
    return read(model, codes, "model_propensity")


@dataclass(frozen=True)
class ResponseLearner:
    """Learns ("seen", a) for each arm a ("Missing outcomes" in the manual)."""

    study: Study
    seed: int

    def __call__(self, rows: Ints) -> dict[Name, Predictor]:
        part = self.study.take(rows)
        models = {arm: self._constant(part, arm) for arm in part.arms}
        if part.XW.shape[1] and np.sum(~part.seen) >= _FEWEST_GAPS:
            models |= self._regressions(part)
        return {("seen", arm): model for arm, model in models.items()}

    def _constant(self, part: Study, arm: int) -> Predictor:
        """The arm's share that is seen. It is 1 only if the whole study has no gap in that arm."""
        if self.study.seen[self.study.arm(arm)].all():
            return Constant(1.0)
        rows = part.arm(arm)
        seen = part.seen[rows]
        weights = np.ones(len(rows)) if part.weights is None else part.weights[rows]
        if seen.any() and not seen.all():
            return Constant(float(np.average(seen, weights=weights)))
        size = effective_sample_size(weights)
        return Constant(float((size * seen[0] + 0.5) / (size + 1)))  # under Jeffreys's prior

    def _regressions(self, part: Study) -> dict[int, Predictor]:
        """One fit to the arms that have gaps. The others say nothing of who goes missing."""
        part = part.take(np.flatnonzero(np.isin(part.t, part.t[~part.seen])))
        codes, arms = pd.factorize(part.t)  # in order of appearance, whatever the arms are called
        models, _ = fit_auto(
            part.XW,
            part.seen.astype(np.float64),
            binary=True,
            arms=codes if len(arms) > 1 else None,
            groups=part.clusters,
            weights=part.weights,
            seed=self.seed,
        )
        return dict(zip(arms.tolist(), models, strict=True))

"""Which rows do what, and the outcome and propensity models fitted on theirs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from mapie.conformity_scores import GammaConformityScore

from mapie_csa.checks.features import take, take_if_given
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import FEWEST_TO_FIT, Study, check_arm_sizes
from mapie_csa.core.types import Ints
from mapie_csa.ite.settings import Settings
from mapie_csa.nuisance import quantiles
from mapie_csa.nuisance.auto import fit_auto
from mapie_csa.nuisance.econml import Host, HostOutcome
from mapie_csa.nuisance.models import (
    Constant,
    CrossFitted,
    Point,
    Predictor,
    Probability,
    fit_model,
)
from mapie_csa.nuisance.propensity import Propensity, as_propensity, fit_propensity, needs_fitting
from mapie_csa.nuisance.quantiles import Floored, Outcome
from mapie_csa.nuisance.splits import assign_folds, hold_out
from mapie_csa.parallel import run_all

_NESTING_SHARE = 1 / 3  # of the conformalization rows, for nested_exact's second step
_PROPENSITY_FOLDS = 5


@dataclass(frozen=True)
class Plan:
    """The rows that fit each fold's models, that give scores, and that nest the exact band."""

    fitting: Sequence[Ints]
    scored: Ints
    nesting: Ints
    folds: Ints | None


@dataclass(frozen=True)
class Models:
    outcomes: tuple[Outcome, ...]
    propensity: Propensity


def plan_rows(study: Study, settings: Settings, hosted: bool) -> Plan:
    t, groups, seed = study.t, study.groups, settings.seed
    everyone = np.arange(len(t))
    if settings.cv is not None:
        folds = assign_folds(t, groups, settings.cv, seed)
        fitting = [np.flatnonzero(folds != fold) for fold in range(folds.max() + 1)]
        plan = Plan(fitting, everyone, everyone, folds)
    else:
        size = 1.0 if hosted else settings.conformalize_size
        spare = size * _NESTING_SHARE * (settings.strategy == "nested_exact")
        # Not stratified, so that these rows are exchangeable with a new unit.
        nesting = hold_out(np.zeros_like(t), groups, spare, seed + 1)
        rest = everyone[~nesting]
        share = (size - spare) / (1 - spare)
        scored = hold_out(t[rest], take_if_given(groups, rest), share, seed)
        plan = Plan([] if hosted else [rest[~scored]], rest[scored], everyone[nesting], None)
        if hosted and needs_fitting(settings.model_propensity) and not _uses_host(settings):
            folds = assign_folds(t, groups, _PROPENSITY_FOLDS, seed)
            fitting = [rest[folds[rest] != fold] for fold in range(_PROPENSITY_FOLDS)]
            plan = Plan(fitting, plan.scored, plan.nesting, folds)
    for rows in plan.fitting:
        check_arm_sizes(t, rows, FEWEST_TO_FIT, "to fit on")
    check_arm_sizes(t, plan.scored, 1, "to conformalize on")
    return plan


def _uses_host(settings: Settings) -> bool:
    return is_named(settings.model_propensity, "econml")


def fit_models(study: Study, plan: Plan, settings: Settings) -> Models:
    """The default outcome models are fitted together, because the arms may share a baseline."""
    together = is_named(settings.model_regression, "auto")
    tasks: list[Callable[[], list]] = []
    for rows in plan.fitting:
        if together:
            tasks.append(partial(_fit_auto_outcomes, study, rows, settings))
        else:
            tasks += [
                partial(_fit_outcome, study, rows[study.t[rows] == a], settings) for a in (0, 1)
            ]
        tasks.append(partial(_fit_propensity, study, rows, settings))
    results = run_all(tasks, settings.n_jobs, "Fitting models", settings.verbose)
    fitted = [model for result in results for model in result]
    outcomes = tuple(_pool_outcomes(fitted[arm::3]) for arm in (0, 1))
    return Models(outcomes, _pool_propensities(fitted[2::3]))


def host_models(host: Host, study: Study, plan: Plan, settings: Settings) -> Models:
    outcomes = tuple(Outcome(HostOutcome(host, arm, study.X.shape[1])) for arm in (0, 1))
    if _uses_host(settings):
        return Models(outcomes, Propensity(host.propensity()))
    if not plan.fitting:
        source = settings.model_propensity
        return Models(outcomes, as_propensity(source, host.labels, "model_propensity"))
    tasks = [partial(_fit_propensity, study, rows, settings) for rows in plan.fitting]
    results = run_all(tasks, settings.n_jobs, "Fitting the propensity", settings.verbose)
    return Models(outcomes, _pool_propensities([model for (model,) in results]))


def _fit_propensity(study: Study, rows: Ints, settings: Settings) -> list[Predictor]:
    groups = take_if_given(study.groups, rows)
    X, t = take(study.XW, rows), study.t[rows]
    return [fit_propensity(settings.model_propensity, X, t, groups, settings.labels, settings.seed)]


def _fit_auto_outcomes(study: Study, rows: Ints, settings: Settings) -> list[Outcome]:
    X, y, t, seed = take(study.XW, rows), study.y[rows], study.t[rows], settings.seed
    groups = take_if_given(study.groups, rows)
    models, held_out = fit_auto(X, y, arms=t, groups=groups, binary=settings.discrete, seed=seed)
    if isinstance(settings.score, GammaConformityScore):  # which divides by the prediction
        return [Outcome(Floored(model, y[t == arm].min())) for arm, model in enumerate(models)]
    if not settings.cqr:
        return [Outcome(model) for model in models]
    levels = quantiles.quantile_levels(settings.query.alpha, settings.side)
    residuals = [np.where(t == arm, y - held_out, np.nan) for arm in (0, 1)]
    return [
        quantiles.fit_auto_quantiles(model, X, residuals[arm], groups, levels, seed)
        for arm, model in enumerate(models)
    ]


def _fit_outcome(study: Study, rows: Ints, settings: Settings) -> list[Outcome]:
    model, X, y = settings.model_regression, take(study.XW, rows), study.y[rows]
    if settings.cqr:
        levels = quantiles.quantile_levels(settings.query.alpha, settings.side)
        return [quantiles.fit_quantiles(model, X, y, levels, settings.seed)]
    if not hasattr(model, "predict_proba"):
        return [Outcome(Point(fit_model(model, X, y, settings.seed)))]
    if y.min() == y.max():  # which no classifier fits
        return [Outcome(Constant(float(y[0])))]
    return [Outcome(Probability(fit_model(model, X, y.astype(np.int64), settings.seed)))]


def _pool_outcomes(folds: list[Outcome]) -> Outcome:
    if len(folds) == 1:
        return folds[0]
    point = CrossFitted(tuple(fold.point for fold in folds))
    pairs = [fold.quantiles for fold in folds if fold.quantiles is not None]
    if not pairs:
        return Outcome(point)
    low, high = (CrossFitted(models) for models in zip(*pairs, strict=True))
    return Outcome(point, (low, high))


def _pool_propensities(folds: list[Predictor]) -> Propensity:
    if isinstance(folds[0], Propensity):  # known, and so the same in every fold
        return folds[0]
    return Propensity(folds[0] if len(folds) == 1 else CrossFitted(tuple(folds)))

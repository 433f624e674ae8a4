"""Which rows do what, and so which of three ways makes the held-out predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mapie_csa.checks.features import take_if_given
from mapie_csa.checks.folds import check_arm_sizes
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Ints
from mapie_csa.fitting.crossfit import Job, given, jobs_of, make_folds
from mapie_csa.fitting.recipe import check_fold_sizes
from mapie_csa.ite.settings import Settings
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.nuisance.hosts.econml import Host, HostOutcome
from mapie_csa.nuisance.models import Learner, Name, Predictor
from mapie_csa.nuisance.outcomes import OutcomeLearner
from mapie_csa.nuisance.propensity import (
    PROPENSITY,
    PROPENSITY_FOLDS,
    Propensity,
    as_propensity,
    is_given,
    needs_fitting,
)
from mapie_csa.nuisance.splits import Fold, assign_folds, folds_of, hold_out


@dataclass(frozen=True)
class Plan:
    """The work of the cross-fitter, the rows that give scores, and those kept for a strategy."""

    jobs: Sequence[Job]
    scored: Ints
    spare: Ints | None  # None where every row is scored out of fold
    fitting: Ints | None = None  # the rows that a split gives to the models alone

    def by_arm(self, t: Ints) -> list[Ints]:
        return [self.scored[t[self.scored] == arm] for arm in (0, 1)]


def make_plan(study: Study, settings: Settings, host: Host | None) -> Plan:
    t, groups, seed = study.t, study.groups, settings.seed
    everyone = np.arange(len(t))
    if settings.cv is not None:
        folds = make_folds(settings.cv, study.XW, t, groups, seed)
        return Plan(_fitting_jobs(folds, everyone, study, settings), everyone, None)
    size = settings.conformalize_size if host is None else 1.0
    spare = size * STRATEGIES[settings.strategy].spare
    # Not stratified, so that these rows are exchangeable with a new unit.
    apart = hold_out(np.zeros_like(t), groups, spare, seed + 1)
    rest = everyone[~apart]
    scored = hold_out(t[rest], take_if_given(groups, rest), (size - spare) / (1 - spare), seed)
    if host is None:
        held = np.setdiff1d(everyone, rest[~scored], assume_unique=True)
        jobs = _fitting_jobs([Fold(rest[~scored], held)], held, study, settings)
    else:
        jobs = _hosted(host, rest, study, settings)
    check_arm_sizes(t, rest[scored], 1, "to conformalize on")
    return Plan(jobs, rest[scored], everyone[apart], rest[~scored] if host is None else None)


def _fitting_jobs(folds: list[Fold], held: Ints, study: Study, settings: Settings) -> list[Job]:
    recipe, source = settings.recipe, settings.model_propensity
    jobs = recipe.outcome_jobs(study, folds)
    if not is_given(source):
        return jobs + jobs_of([recipe.propensity_learner(study)], folds)
    return jobs + given(
        {PROPENSITY: as_propensity(source, settings.labels, "model_propensity")}, held
    )


def _hosted(host: Host, usable: Ints, study: Study, settings: Settings) -> list[Job]:
    """What the host lacks is cross-fitted on the held-out rows."""
    everyone, source = np.arange(len(study.t)), settings.model_propensity
    means = [HostOutcome(host, arm, study.X.shape[1]) for arm in (0, 1)]
    ready: dict[Name, Predictor] = {("mean", arm): mean for arm, mean in enumerate(means)}
    learners: list[Learner] = []
    if is_named(source, "econml"):
        ready[PROPENSITY] = Propensity(host.propensity())
    elif needs_fitting(source):
        learners.append(settings.recipe.propensity_learner(study))
    else:
        ready[PROPENSITY] = as_propensity(source, host.labels, "model_propensity")
    if settings.adaptive:
        learners.append(partial(OutcomeLearner(study, None, settings.seed).scales_of, means))
    folds = []
    if learners:
        numbers = assign_folds(study.t, study.groups, PROPENSITY_FOLDS, settings.seed)
        folds = [Fold(np.intersect1d(f.fitting, usable), f.held) for f in folds_of(numbers)]
        check_fold_sizes(study, folds)
    return given(ready, everyone) + jobs_of(learners, folds)

"""Which rows do what: a split, folds, rounds of folds, or the rows held out for an EconML host."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table, take_if_given
from mapie_csa.checks.folds import FEWEST_TO_FIT, check_arm_sizes, splits_among
from mapie_csa.checks.parameters import is_named, make_rng
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Floats, Ints
from mapie_csa.fitting.crossfit import Job, Models, given, jobs_of, make_folds
from mapie_csa.fitting.recipe import Recipe
from mapie_csa.fitting.sites.site_levels import with_site_columns
from mapie_csa.nuisance.chance_tables import given_models, hosted_models
from mapie_csa.nuisance.hosts.econml import Host, HostOutcome
from mapie_csa.nuisance.models import Learner, Predictor
from mapie_csa.nuisance.outcomes import OutcomeLearner
from mapie_csa.nuisance.propensity import (
    PROPENSITY,
    PROPENSITY_FOLDS,
    is_given,
    needs_fitting,
)
from mapie_csa.nuisance.splits import Fold, assign_folds, draw_seed, folds_of, hold_out

# The folds' noise matters most in a small study, where repeats are also cheapest. So the default
# repeats at most until about this many rows have been predicted.
_ROWS_TO_PREDICT = 15_000
_MOST_REPEATS = 10
_ROWS_A_RARE_ROW = 25  # a study with a rare arm is as small as that arm makes it


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The work of the cross-fitter, and the rows whose predictions are then used."""

    study: Study
    recipe: Recipe
    table: Table  # what the models read
    rounds: list[list[Job]]
    n_folds: int  # in a round; 1 where the same models predict every row
    fits_propensity: bool
    scored: Ints  # the rows that give scores and terms
    spare: Ints | None = None  # rows kept for a strategy; None where all are scored out of fold
    fitting: Ints | None = None  # the rows that a split gives to the models alone
    known_chances: Floats | None = None  # shape (arms, n), where they were given row by row


def plan_folds(
    study: Study, recipe: Recipe, cv: Any, seeds: list[int], known_chances: Floats | None = None
) -> Plan:
    """A round of folds for each seed, in which every row both fits and is scored."""
    if study.sites is not None:
        table, _ = with_site_columns(study.XW, study.t, study.sites)
    else:
        table = study.XW
    for_models, everyone = replace(study, X=table, XW=table), np.arange(len(study))
    cv, rounds = splits_among(cv, study.kept), []
    for seed in seeds:
        folds = make_folds(cv, table, study.t, study.clusters, seed)
        jobs = _fitting_jobs(study, replace(recipe, seed=seed).learners(for_models), folds)
        rounds.append(jobs + (_given_propensity(recipe, everyone) if known_chances is None else []))
    return Plan(
        study=study,
        recipe=recipe,
        table=table,
        rounds=rounds,
        n_folds=len(folds),
        fits_propensity=not is_given(recipe.model_propensity),
        scored=everyone,
        known_chances=known_chances,
    )


def seeds_of_rounds(study: Study, cv: Any, n_repeats: Any, seed: int) -> list[int]:
    """Of every round that may be run. Under ``"auto"``, the later ones may not be needed."""
    if not is_named(n_repeats, "auto"):
        count = int(n_repeats)
    elif not isinstance(cv, int):  # the user's own folds may be the same each time
        count = 1
    else:
        size = min(len(study), _ROWS_A_RARE_ROW * np.bincount(study.t).min())
        count = int(np.clip(_ROWS_TO_PREDICT // size, 1, _MOST_REPEATS))
    rng = make_rng(seed)
    return [draw_seed(rng) for _ in range(count)]


def plan_split(study: Study, recipe: Recipe, held_share: float, spare_share: float) -> Plan:
    """The models fit some rows and predict the others, of which ``spare_share`` are kept apart."""
    fitting, scored, spare = _split(study, held_share, spare_share, recipe.seed)
    held = np.union1d(scored, spare)
    jobs = _fitting_jobs(study, recipe.learners(study), [Fold(fitting, held)])
    check_arm_sizes(study.t, scored, 1, "to conformalize on", study.labels, study.seen)
    return Plan(
        study=study,
        recipe=recipe,
        table=study.XW,
        rounds=[jobs + _given_propensity(recipe, held)],
        n_folds=1,
        fits_propensity=not is_given(recipe.model_propensity),
        scored=scored,
        spare=spare,
        fitting=fitting,
    )


def plan_hosted(study: Study, recipe: Recipe, host: Host, spare_share: float) -> Plan:
    """The host never saw these rows. What it lacks is cross-fitted on those that are scored."""
    _, scored, spare = _split(study, 1.0, spare_share, recipe.seed)
    source = recipe.model_propensity
    means = [HostOutcome(host, arm, study.X.shape[1]) for arm in study.arms]
    ready: Models = {("mean", arm): mean for arm, mean in enumerate(means)}
    learners: list[Learner] = []
    if is_named(source, "econml"):
        ready |= hosted_models(host)
    elif needs_fitting(source):
        learners.append(recipe.propensity_learner(study))
    else:
        ready |= given_models(source, host.labels)
    learners += recipe.for_outcomes(study, partial(_scale_learners, recipe, means))
    folds = []
    if learners:
        numbers = assign_folds(study.t, study.clusters, PROPENSITY_FOLDS, recipe.seed)
        folds = [Fold(np.intersect1d(f.fitting, scored), f.held) for f in folds_of(numbers)]
    jobs = given(ready, np.arange(len(study))) + _fitting_jobs(study, learners, folds)
    check_arm_sizes(study.t, scored, 1, "to conformalize on", study.labels, study.seen)
    return Plan(
        study=study,
        recipe=recipe,
        table=study.XW,
        rounds=[jobs],
        n_folds=max(len(folds), 1),
        fits_propensity=PROPENSITY not in ready,
        scored=scored,
        spare=spare,
    )


def _scale_learners(recipe: Recipe, means: Sequence[Predictor], study: Study) -> list[Learner]:
    """For a host's ``means``, if the score has a scale."""
    outcomes = OutcomeLearner(study, None, recipe.seed)
    return [partial(outcomes.scales_of, means)] if recipe.adaptive else []


def _split(
    study: Study, held_share: float, spare_share: float, seed: int
) -> tuple[Ints, Ints, Ints]:
    """The rows to fit on, those to score, and the spare ones."""
    spare = held_share * spare_share
    # Not stratified, so that these rows are exchangeable with a new person.
    is_spare = hold_out(np.zeros_like(study.t), study.clusters, spare, seed + 1)
    rest, scored_share = np.flatnonzero(~is_spare), (held_share - spare) / (1 - spare)
    is_scored = hold_out(study.t[rest], take_if_given(study.clusters, rest), scored_share, seed)
    return rest[~is_scored], rest[is_scored], np.flatnonzero(is_spare)


def _fitting_jobs(study: Study, learners: list[Learner], folds: list[Fold]) -> list[Job]:
    """It refuses folds that leave an arm too few outcomes to fit on."""
    for fold in folds:
        check_arm_sizes(study.t, fold.fitting, FEWEST_TO_FIT, "to fit on", study.labels, study.seen)
    return jobs_of(learners, folds)


def _given_propensity(recipe: Recipe, rows: Ints) -> list[Job]:
    """The job of a propensity that needs no fitting, and none for one that does."""
    source = recipe.model_propensity
    if not is_given(source):
        return []
    return given(given_models(source, recipe.labels), rows)

"""The one fit: run a plan, and turn its predictions into the study that everything else reads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mapie_csa.checks.site_labels import SiteLabels
from mapie_csa.core.types import Floats, Limits
from mapie_csa.fitting.censored import with_censoring, with_horizon_models
from mapie_csa.fitting.crossfit import Models, Predictions, cross_fit_rounds
from mapie_csa.fitting.plan import Plan
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.fitting.recalibration import recalibrated_chances
from mapie_csa.fitting.sites.site_chances import (
    ANY_SLOPE,
    NO_STEEPER,
    OWN_SLOPE,
    chances_within,
    responses_within,
    with_site_slopes,
)
from mapie_csa.fitting.sites.site_levels import SiteLevels, numbers_in
from mapie_csa.nuisance.propensity import chances_of


@dataclass(frozen=True)
class Fit:
    plan: Plan
    models: Models  # empty, unless they were to be kept
    rounds: list[Predictions]
    study: PredictedStudy  # from the rounds' mean; NaN in rows that a split only fitted on
    unclipped_chances: Floats  # shape (arms, n)

    def without_each_round(self) -> Iterator[PredictedStudy]:
        for k in range(len(self.rounds)):
            yield _assemble(self.plan, {}, self.rounds[:k] + self.rounds[k + 1 :]).study


def fit_study(plan: Plan, n_jobs: int | None, verbose: int) -> Fit:
    """With its models kept. ``check_models`` should follow."""
    models, rounds = cross_fit_rounds(plan.table, plan.rounds, True, n_jobs, verbose)
    return _assemble(plan, models, rounds)


def fit_rounds(plan: Plan, count: int, begun: Fit | None, n_jobs: int | None, verbose: int) -> Fit:
    """Of the plan's first ``count`` rounds, some of which ``begun`` has. It keeps no models."""
    done = [] if begun is None else begun.rounds
    _, more = cross_fit_rounds(plan.table, plan.rounds[len(done) : count], False, n_jobs, verbose)
    return _assemble(plan, {}, done + more)


def _assemble(plan: Plan, models: Models, rounds: list[Predictions]) -> Fit:
    """Average the rounds, refit the default propensity, tie all to the sites, and clip it last."""
    study, least = plan.study, plan.recipe.min_propensity
    mean = {name: np.asarray(sum(r[name] for r in rounds)) / len(rounds) for name in rounds[0]}

    def by_arm(what: str) -> Floats:
        return np.stack([mean[what, arm] for arm in study.arms])

    is_known, means = plan.known_chances is not None, by_arm("mean")
    predicted = PredictedStudy(
        **study.__getstate__(),
        means=means,
        scales=by_arm("scale") if ("scale", 0) in mean else np.ones_like(means),
        quantiles=(by_arm("low"), by_arm("high")) if ("low", 0) in mean else None,
        chances=chances_of(mean, len(means)) if plan.known_chances is None else plan.known_chances,
        responses=np.clip(by_arm("seen"), least, 1) if ("seen", 0) in mean else None,
        seed=plan.recipe.seed,
    )
    if study.is_censored:
        predicted = with_censoring(predicted, mean, plan.scored, least)
    if plan.recipe.recalibrated:
        predicted = replace(predicted, chances=recalibrated_chances(predicted, plan.table))
    if study.sites is not None:
        slopes = OWN_SLOPE if is_known else NO_STEEPER if plan.recipe.recalibrated else ANY_SLOPE
        predicted = _within_sites(predicted, study.sites, slopes)
    clipped = replace(predicted, chances=np.clip(predicted.chances, least, 1 - least))
    return Fit(plan, with_horizon_models(models, clipped), rounds, clipped, predicted.chances)


def _within_sites(study: PredictedStudy, sites: SiteLabels, slopes: Limits) -> PredictedStudy:
    """Add each site's level to the means, and tie the chances and the responses to the sites."""
    t, codes, weights = study.t, sites.codes, np.ascontiguousarray(study.weight())
    residuals = study.raw_residuals
    if study.censoring is not None:  # whose seen rows alone would make every level too low
        residuals = np.nan_to_num(residuals) / study.own_response()
    levels = SiteLevels.of(residuals, t, codes, study.seed)
    chances = chances_within(study.chances, t, codes, weights, slopes)
    if slopes != OWN_SLOPE:
        covariates = [values for _, values in numbers_in(study.XW)]
        chances = with_site_slopes(chances, t, codes, weights, covariates)
    responses = study.responses
    if responses is not None and study.censoring is None:
        responses = responses_within(responses, study.seen, t, codes, weights)
    means = study.means + levels.for_persons
    return replace(study, means=means, chances=chances, responses=responses, site_levels=levels)

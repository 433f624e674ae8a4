"""The one check of a fit: warnings where the held-out rows show what its models have missed."""

import numpy as np

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.probabilities import clip_scored
from mapie_csa.checks.site_labels import holds_several_arms
from mapie_csa.checks.suspects.clusters import warn_of_clusters
from mapie_csa.core.types import Floats, Ints
from mapie_csa.core.weights import by_group, two_arm_chances
from mapie_csa.exceptions import PropensityWarning, warn
from mapie_csa.fitting.censored import warn_if_horizon_is_far
from mapie_csa.fitting.challenger import Challenge, challenge, propensity_advice
from mapie_csa.fitting.fit import Fit
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.fitting.sites.site_doubts import (
    warn_if_large_sites_hold_clusters,
    warn_if_lost_sites_differ,
    warn_if_small_sites_keep_selection,
)
from mapie_csa.words import ROLES


def judge_propensity(fit: Fit, chances: Floats) -> Challenge:
    """``chances`` are the fit's own, of shape (arms, n), before or after clipping."""
    study, rows = fit.study, _comparable_rows(fit)
    means = _usable_means(study)[:, rows]
    return challenge(
        _covariates(fit, rows),
        study.t[rows],
        chances[:, rows],
        take_if_given(study.clusters, rows),
        study.seed,
        means if len(means) else None,
        take_if_given(study.weights, rows),
    )


def warn_if_not_by_chance(fit: Fit) -> None:
    """For a trial: any clear gain on the arms' shares belies it, however slight."""
    study = fit.study
    sites = np.zeros_like(study.t) if study.sites is None else study.sites.codes
    totals = np.array([by_group(study.weight() * (study.t == arm), sites) for arm in study.arms])
    if (verdict := judge_propensity(fit, totals / totals.sum(axis=0))).is_clear:
        warn(
            "randomized=True, but the covariates clearly predict the arm: on held-out rows they "
            f"beat the arms' shares by {verdict.gain:.2g} in log-loss (standard error "
            f"{verdict.standard_error:.2g}). If the arms were drawn within strata, pass those as "
            "sites=, or their chances as model_propensity. If whole clusters were drawn, pass "
            "groups=. Drop any covariate that was measured after the draw. If the arms were not "
            "assigned by chance, leave randomized out.",
            PropensityWarning,
            doubt="the covariates predict the arm, which chance would not give",
        )


def check_models(fit: Fit, verdict: Challenge | None, advice: str | None = None) -> None:
    """``verdict`` is that of ``judge_propensity``, or None for a trial's shares.

    ``advice`` replaces the usual on it.
    """
    study, plan, source = fit.study, fit.plan, fit.plan.recipe.model_propensity
    _warn_of_poor_overlap(fit)
    if verdict is not None:
        usual = propensity_advice(
            "model_propensity", is_named(source, "auto"), len(study.arms), study.weights is not None
        )
        verdict.warn_if_beaten(advice or usual)
    if study.responses is not None and study.censoring is None:
        _check_responses(fit, study.responses)
        warn_if_lost_sites_differ(study)
    warn_if_horizon_is_far(study, plan.scored)
    if study.sites is not None:
        warn_if_large_sites_hold_clusters(study.completed)
    warn_if_small_sites_keep_selection(study)
    ours = is_named(source, "auto", "econml")
    warn_of_clusters(
        study, study.chances.T, study.means, ours=ours, fitted_here=plan.fits_propensity
    )


def _warn_of_poor_overlap(fit: Fit) -> None:
    study, rows = fit.study, _comparable_rows(fit)
    names = ROLES if len(study.arms) == 2 else map(repr, study.labels)
    for arm, name in enumerate(names):
        own = fit.unclipped_chances[arm][rows[study.t[rows] == arm]]
        clip_scored(own, fit.plan.recipe.min_propensity, 1, "all", name)


def _check_responses(fit: Fit, responses: Floats) -> None:
    """The check of a propensity, for the chance of being seen, in the arms that have gaps."""
    study, scored = fit.study, fit.plan.scored
    rows = scored[np.isin(study.t[scored], study.t[~study.seen])]
    arms = [1.0 * (study.t[rows] == arm) for arm in np.unique(study.t[rows])]
    verdict = challenge(
        _covariates(fit, rows),
        study.seen[rows].astype(np.int8),
        two_arm_chances(responses[study.t[rows], rows]),
        take_if_given(study.clusters, rows),
        study.seed,
        np.vstack([_usable_means(study)[:, rows], *arms]),
        take_if_given(study.weights, rows),
    )
    if verdict.beaten:
        warn(
            "The model of whose outcome is seen misses a pattern in the measured covariates: "
            "on held-out rows a logistic regression predicts the missing outcomes better, by "
            f"{verdict.gain:.3f} in log-loss (standard error {verdict.standard_error:.3f}). It was "
            "kept, so results may miss their level. Add to X a column that sums up why "
            "outcomes go missing, or allow for the bias with a greater gamma_missing.",
            PropensityWarning,
            doubt="the model of whose outcome is seen failed its check",
        )


def _comparable_rows(fit: Fit) -> Ints:
    """The scored rows, but for those of sites with one arm, whose chance of another is truly 0."""
    study, scored = fit.study, fit.plan.scored
    if study.sites is None:
        return scored
    return scored[holds_several_arms(study.t, study.sites.codes)[scored]]


def _usable_means(study: PredictedStudy) -> Floats:
    """None with sites, where the means hold other rows' outcomes, which tell of the treatments."""
    return study.means if study.sites is None else np.empty((0, len(study)))


def _covariates(fit: Fit, rows: Ints) -> Table:
    table = fit.plan.table
    return table if len(rows) == table.shape[0] else take(table, rows)

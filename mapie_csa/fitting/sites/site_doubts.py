"""What sites cannot undo: sampling, a lost arm, or arms given in clusters ("Sites")."""

import numpy as np
from scipy import sparse, stats

from mapie_csa.checks.features import take
from mapie_csa.checks.site_labels import is_constant
from mapie_csa.checks.suspects.covariates import adjusted, read_covariates
from mapie_csa.core.types import Floats, Ints
from mapie_csa.exceptions import DataWarning, warn
from mapie_csa.fitting.predicted import CONTROL, PredictedStudy
from mapie_csa.nuisance.splits import at_most

# The bias falls as 1 over a site's rows in an arm. In simulations it showed at 2, and not at 7.
_FEW_ROWS = 5
_CLEAR = 3.5  # standard errors, which chance gives in about one comparison in 2,000
_CLEAR_BIAS = 3.0  # standard errors, which chance gives in about one arm in 400
_MATERIAL = 0.5  # standard errors of an arm's mean; a smaller bias costs under 4 points of coverage
_FALSE_ALARMS = 0.01  # the share of studies whose sites have one effect, and are said to differ
_MOST_ROWS = 20_000  # a sample that shows any clustering strong enough to matter


def warn_if_small_sites_keep_selection(study: PredictedStudy) -> None:
    """Whether sites are small, and weighting moves some arm's outcomes more than the control's.

    Within a site, each arm's weights are scaled to the site's own total. With a row or two an arm,
    that cancels them in part, and some of the selection that they stand for stays.
    """
    if study.sites is None or study.weights is None:
        return
    codes = study.sites.codes
    if np.median(np.bincount(codes)[codes]) >= _FEW_ROWS * len(study.arms):
        return
    residuals, shifts = np.nan_to_num(study.raw_residuals), []
    for rows in study.rows:
        # Terms whose sum is the arm's weighted mean residual less its plain one.
        terms, weights = np.zeros(len(study)), study.weights[rows]
        terms[rows] = (weights / weights.sum() - 1 / len(rows)) * residuals[rows]
        shifts.append(np.bincount(codes, terms))
    for shift in shifts[1:]:
        by_site = shift - shifts[CONTROL]
        if abs(by_site.sum()) > _CLEAR * np.sqrt(by_site @ by_site):
            warn(
                "sample_weight follows the outcome, and differently in each arm. Sites this small "
                "cannot undo such sampling, so averages are biased. Merge them into larger sites, "
                "or pass them as groups= if they do not confound.",
                DataWarning,
                doubt="the sites are too small for sampling that follows the arm and the outcome",
            )
            return


def warn_if_lost_sites_differ(study: PredictedStudy) -> None:
    """Whether the sites that lost all of an arm's outcomes have other levels than the rest.

    The other arms' rows show a site's level.
    """
    if study.sites is None or study.site_levels is None or study.responses is None:
        return
    t, codes, seen, weights = study.t, study.sites.codes, study.seen, study.weight()
    # The residuals of the models themselves, which do not know the site.
    known = np.nan_to_num(study.raw_residuals + study.site_levels.for_persons)
    for arm, response in enumerate(study.responses):
        in_arm = t == arm
        # By site: the arm's people whom none of the site's own rows stands for, and its level.
        unmatched = np.bincount(codes, weights * in_arm * (1 - seen / response))
        others = np.bincount(codes, seen & ~in_arm)
        levels = np.bincount(codes, known * ~in_arm) / np.maximum(others, 1)
        biases = unmatched * levels
        noise = np.sqrt(np.sum((weights * in_arm * known / response) ** 2))
        if abs(biases.sum()) > max(_CLEAR_BIAS * np.sqrt(biases @ biases), _MATERIAL * noise):
            warn(
                "Some sites have no seen outcome in an arm, and their other outcomes differ from "
                "those of the rest. So dropout depends on the site, no row can stand for those "
                "people, and averages are biased. Raise gamma_missing to allow for that, or "
                "analyse only the sites that have a seen outcome in each arm.",
                DataWarning,
                doubt="the sites that lost all of an arm's outcomes differ from the others",
            )
            return


def warn_if_large_sites_hold_clusters(study: PredictedStudy) -> None:
    """Whether the effect differs between a few large sites by more than their rows explain.

    Their rows count as independent. If each arm of a site is one school, the schools' own levels
    pass for effects, and this is the only sign of it.
    """
    sites = study.sites
    if sites is None or study.groups is not None or sites.as_category.sum() < 2:
        return
    in_large_sites = sites.as_category[sites.codes] & ~study.in_one_arm_site
    rows = at_most(np.flatnonzero(in_large_sites), _MOST_ROWS, study.seed)
    labels, codes = np.unique(sites.codes[rows], return_inverse=True)
    if len(labels) < 2:
        return
    # Effects that follow the covariates are no sign, unless a covariate is the site's own.
    covariates = [] if sparse.issparse(study.XW) else read_covariates(take(study.XW, rows))
    covariates = [each for each in covariates if not is_constant(each.values, codes).all()]
    for arm in study.arms[1:]:
        effects = (_terms(study, arm) - _terms(study, CONTROL))[rows]
        effects = effects / (np.abs(effects).max() or 1)  # so that no square overflows
        unexplained = adjusted(effects, covariates, np.empty((len(rows), 0)))
        p_value = _p_of_one_mean(unexplained, codes, study.weight(rows))
        if p_value * (len(study.arms) - 1) < _FALSE_ALARMS:
            warn(
                f"The effect differs between the {len(labels)} large sites by more than their rows "
                "explain. If whole schools, wards or villages within them were given an arm, pass "
                "those as groups=, or the intervals are too narrow. If people were given their "
                "arms one by one, the results hold, for these very sites.",
                DataWarning,
            )
            return


def _terms(study: PredictedStudy, arm: int) -> Floats:
    """Shape (n,): the doubly robust terms of an arm's mean, if nothing is hidden."""
    residuals = np.where(study.seen_in(arm), study.raw_residuals, 0)
    return np.asarray(study.means[arm] + residuals / (study.chances[arm] * study.response(arm)))


def _p_of_one_mean(values: Floats, codes: Ints, weights: Floats) -> float:
    """Cochran's Q. Each site's variance is taken about the common mean, which suits small ones."""
    deviations = weights * (values - np.average(values, weights=weights))
    totals = np.bincount(codes, weights)
    means = np.bincount(codes, deviations) / totals
    precisions = totals**2 / np.maximum(np.bincount(codes, deviations**2), 1e-100)
    q = precisions @ (means - np.average(means, weights=precisions)) ** 2
    return float(stats.chi2.sf(q, len(totals) - 1))

"""What small sites cannot undo: sampling, and the loss of a whole arm ("Sites" in the manual)."""

import numpy as np

from mapie_csa.exceptions import DataWarning, warn
from mapie_csa.fitting.predicted import CONTROL, PredictedStudy

# The bias falls as 1 over a site's rows in an arm. In simulations it showed at 2, and not at 7.
_FEW_ROWS = 5
_CLEAR = 3.5  # standard errors, which chance gives in about one comparison in 2,000
_CLEAR_BIAS = 3.0  # standard errors, which chance gives in about one arm in 400
_MATERIAL = 0.5  # standard errors of an arm's mean; a smaller bias costs under 4 points of coverage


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

"""The ratio of two arms' mean outcomes: a risk ratio, or a lift ("Ratios" in the manual).

Its limits are formed on the log scale. But a ratio can be 0 or infinite, and no curve over gamma
can be drawn through that. So the curves are of ``ratio / (1 + ratio)``: the treated mean's *share*
of the two means' sum.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from mapie_csa.analysis.averages.arm_means import ArmMeans
from mapie_csa.analysis.averages.sensitivity import Sensitivity, errors_to_limit
from mapie_csa.core.means import Estimate
from mapie_csa.core.sharp import GREATEST, Gammas
from mapie_csa.core.types import Floats
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy

_PAST_THE_END = 2  # of the shares, so that no rounding leaves a finite ratio where none is known


def check_has_ratio(study: PredictedStudy, null: float) -> None:
    way_out = "A ratio needs an outcome that is never negative. Use average_effect instead."
    if negative := np.count_nonzero(study.y < 0):
        raise ValueError(f"The outcome is negative in {negative:,} of the rows. {way_out}")
    if -np.inf < study.kind.range[0] < 0:
        raise ValueError(f"outcome_range says that the outcome can be negative. {way_out}")
    if null <= 0:
        raise ValueError(
            f"null is a ratio, and must be above 0, with 1 for no effect; got {null:g}."
        )


class AverageRatio:
    """At any gamma, but at one level, on which it depends whether a mean can be told from 0."""

    def __init__(self, means: ArmMeans, alpha: float) -> None:
        self._means, self._alpha = means, alpha
        self._multiple = errors_to_limit(alpha, means.degrees_of_freedom)
        self._sensitivity = Sensitivity(means.estimand(self._bound, (0, 1), self._assumption_free))
        study = means.study
        # By arm. Its mean is then 0 but for the models' noise, whose ratio would mean nothing.
        self._has_no_event = np.array(
            [
                means.subgroups.total(means.population.rows_of(study, (arm,)) & (study.y > 0)) == 0
                for arm in (CONTROL, TREATED)
            ]
        )

    def frame(self, gammas: Gammas, null: float) -> pd.DataFrame:
        columns = self._sensitivity.with_gamma_value(gammas, self._alpha, null / (1 + null))
        gamma_values = columns.pop("gamma_value")
        with np.errstate(divide="ignore"):
            ratios = {name: share / (1 - share) for name, share in columns.items()}
        none_in_control, none_in_treated = self._has_no_event & ~np.isnan(gamma_values)
        ratios["estimate"][none_in_treated] = ratios["lower"][none_in_treated] = 0
        ratios["estimate"][none_in_control] = ratios["upper"][none_in_control] = np.inf
        ratios["estimate"][none_in_control & none_in_treated] = np.nan
        return self._means.frame(ratios | {"gamma_value": gamma_values})

    def _bound(self, side: int, gammas: Gammas) -> Estimate:
        """The bound on the share, with an error that puts its limit where the log scale does."""
        treated, control = (TREATED, side), (CONTROL, -side)
        if side == GREATEST:
            share, limit = self._greatest_share(treated, control, gammas)
        else:  # the ratio is least where its inverse is greatest
            share, limit = (1 - each for each in self._greatest_share(control, treated, gammas))
        # Sensitivity multiplies this error by the same multiple, and keeps the result in [0, 1].
        distance = np.where((limit == 0) | (limit == 1), _PAST_THE_END, np.abs(limit - share))
        return Estimate(share, distance / self._multiple)

    def _greatest_share(
        self, above: tuple[int, int], below: tuple[int, int], gammas: Gammas
    ) -> tuple[Floats, Floats]:
        """For one (arm, side) over another: the share, and its upper confidence limit."""
        means, multiple = self._means, self._multiple
        numerator, numerator_terms = means.level(*above, gammas)
        denominator, denominator_terms = means.level(*below, gammas)
        has_limit = denominator.value > multiple * denominator.error
        # The log of a mean near 0 is far from normal. So take the least that can be told from 0.
        top = np.maximum(numerator.value, np.maximum(multiple * numerator.error, 1e-300))
        bottom = np.where(has_limit, denominator.value, 1)

        codes = means.subgroups.codes
        of_row = 0 if codes is None else codes
        influence = numerator_terms / top[of_row] - denominator_terms / bottom[of_row]
        log_error = np.sqrt(
            means.subgroups.mean(influence, means.members).error ** 2
            + (means.unseen_error(gammas, above) / top) ** 2
            + (means.unseen_error(gammas, below) / bottom) ** 2
        )
        limit = expit(np.log(top) - np.log(bottom) + multiple * log_error)
        return _share(numerator.value, denominator.value), np.where(has_limit, limit, 1)

    def _assumption_free(self, side: int) -> Floats:
        treated = self._means.assumption_free(TREATED, side)
        control = self._means.assumption_free(CONTROL, -side)
        return _share(treated, control) if side == GREATEST else 1 - _share(control, treated)


def _share(numerator: Floats, denominator: Floats) -> Floats:
    """Of two means, neither taken to be under 0. Where both are 0, it is the greatest: 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = 1 / (1 + np.maximum(denominator, 0) / np.maximum(numerator, 0))
    return np.where(np.isnan(share), 1, share)

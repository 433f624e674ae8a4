"""Each group's average effect, less a reference group's ("Differences between groups")."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from mapie_csa.analysis.averages.average import AverageEffect
from mapie_csa.analysis.averages.sensitivity import Sensitivity
from mapie_csa.core.means import Estimate
from mapie_csa.core.sharp import GREATEST, NOTHING_HIDDEN, Gammas
from mapie_csa.core.types import Floats


class GroupDifferences:
    """Hidden confounding may push one group's effect up and the other's down."""

    def __init__(self, effects: AverageEffect, reference: int) -> None:
        self._effects, self._reference, means = effects, reference, effects.means
        self._others = np.delete(np.arange(means.subgroups.count), reference)
        low, high = effects.estimand.possible
        rests_on = self._others, np.full_like(self._others, reference)
        possible = low - high, high - low
        self._estimand = means.estimand(self._bound, possible, self._assumption_free, *rests_on)
        self._sensitivity = Sensitivity(self._estimand)

    def frame(self, gammas: Gammas, alpha: float, null: float) -> pd.DataFrame:
        sizes = self._effects.means.frame({}).iloc[self._others]
        return sizes.assign(**self._sensitivity.with_gamma_value(gammas, alpha, null))

    def p_values(self) -> Floats:
        """Two-sided, of each difference if nothing is hidden. NaN where it is not known."""
        estimand, difference = self._estimand, self._bound(GREATEST, NOTHING_HIDDEN)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = np.abs(difference.value) / difference.error
        p_values = 2 * stats.t.sf(statistics, estimand.degrees_of_freedom)
        return np.where(estimand.answered, p_values, np.nan)

    def _bound(self, side: int, gammas: Gammas) -> Estimate:
        means, reference = self._effects.means, self._reference
        own, own_terms = self._effects.bound_and_terms(side, gammas)
        opposite, opposite_terms = self._effects.bound_and_terms(-side, gammas)
        covariance = means.subgroups.covariance(own_terms, means.members, opposite_terms, reference)
        variance = own.error**2 + opposite.error[reference] ** 2 - 2 * covariance
        error = np.sqrt(np.maximum(variance, means.rounding**2))
        return Estimate((own.value - opposite.value[reference])[self._others], error[self._others])

    def _assumption_free(self, side: int) -> Floats:
        bound = self._effects.assumption_free
        return np.asarray(bound(side)[self._others] - bound(-side)[self._reference])


def p_of_one_effect(effects: AverageEffect) -> float:
    """Of the test that the groups have one effect: the least of any pair, by Bonferroni's rule.

    Unlike a chi-square, that needs no more clusters than groups. It is NaN without a known pair.
    """
    references = np.flatnonzero(effects.estimand.answered).tolist()
    if len(references) < 2:
        return np.nan
    least = np.nanmin([GroupDifferences(effects, each).p_values() for each in references])
    return min(float(least) * math.comb(len(references), 2), 1.0)

"""Each group's average effect, less a reference group's ("Differences between groups")."""

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.average import AverageEffect
from mapie_csa.analysis.averages.sensitivity import Sensitivity
from mapie_csa.core.means import Estimate
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Floats


class GroupDifferences:
    """Hidden confounding may push one group's effect up and the other's down."""

    def __init__(self, effects: AverageEffect, reference: int) -> None:
        self._effects, self._reference, means = effects, reference, effects.means
        self._others = np.delete(np.arange(means.subgroups.count), reference)
        low, high = effects.estimand.possible
        rests_on = self._others, np.full_like(self._others, reference)
        self._sensitivity = Sensitivity(
            means.estimand(self._bound, (low - high, high - low), self._assumption_free, *rests_on)
        )

    def frame(self, gammas: Gammas, alpha: float, null: float) -> pd.DataFrame:
        sizes = self._effects.means.frame({}).iloc[self._others]
        return sizes.assign(**self._sensitivity.with_gamma_value(gammas, alpha, null))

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

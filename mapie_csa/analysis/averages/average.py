"""The average effect, overall or by subgroup, from the terms ("Averages" in the manual)."""

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.arm_means import ArmMeans
from mapie_csa.analysis.averages.sensitivity import Sensitivity
from mapie_csa.core.means import Estimate
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Floats
from mapie_csa.fitting.predicted import CONTROL, TREATED


class AverageEffect:
    """One population's average effect in each of some strata, or in all of it, at any gamma."""

    def __init__(self, means: ArmMeans) -> None:
        self.means, self.support = means, means.support
        widest = means.study.kind.greatest_effect
        self.estimand = means.estimand(
            lambda side, gammas: self.bound_and_terms(side, gammas)[0],
            (-widest, widest),
            self.assumption_free,
        )
        self.sensitivity = Sensitivity(self.estimand)

    def frame(self, gammas: Gammas, alpha: float, null: float) -> pd.DataFrame:
        return self.means.frame(self.sensitivity.with_gamma_value(gammas, alpha, null))

    def dropout_values(self, alpha: float, null: float) -> Floats:
        """With no confounding, the greatest gamma_missing at which the null is excluded."""
        return self.sensitivity.dropout_values(alpha, null)

    def bound_and_terms(self, side: int, gammas: Gammas) -> tuple[Estimate, Floats]:
        """The least or the greatest effect in each subgroup, and its terms, of shape (n,)."""
        means = self.means
        treated, control = means.bound(TREATED, side, gammas), means.bound(CONTROL, -side, gammas)
        terms = treated.terms - control.terms
        effect = means.subgroups.mean(terms, means.members)
        value = effect.value - treated.excess + control.excess
        value[np.abs(value) < means.rounding] = 0
        unseen = means.unseen_error(gammas, (TREATED, side), (CONTROL, -side))
        return Estimate(value, np.hypot(effect.error, unseen)), terms

    def assumption_free(self, side: int) -> Floats:
        means = self.means
        return means.assumption_free(TREATED, side) - means.assumption_free(CONTROL, -side)

"""Each arm's mean outcome, had a whole population got that arm ("Levels" in the manual)."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.arm_means import ArmMeans
from mapie_csa.analysis.averages.sensitivity import Sensitivity
from mapie_csa.analysis.descriptions.crude import crude_outcomes
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Bools, Floats


class AverageOutcome:
    """Under one arm, in each of some strata or in the whole population, at any gamma."""

    def __init__(self, means: ArmMeans, arm: int) -> None:
        self._means, self._arm = means, arm
        estimand = means.estimand(
            lambda side, gammas: means.level(arm, side, gammas)[0],
            means.study.kind.range,
            partial(means.assumption_free, arm),
        )
        if not means.population.other_arms(arm):  # they all got it, so confounding cannot move it
            estimand = replace(estimand, greatest_gamma=np.full(means.subgroups.count, np.inf))
        self._sensitivity = Sensitivity(estimand)

    def frame(self, gammas: Gammas, alpha: float) -> pd.DataFrame:
        means = self._means
        own = means.population.rows_of(means.study, (self._arm,))
        columns = {
            "n": replace(means.subgroups, weights=None).total(own).astype(np.int64),
            "crude": self._crude(own),
            **self._sensitivity.columns(gammas, alpha),
        }
        return pd.DataFrame(columns, means.labels)

    def _crude(self, own: Bools) -> Floats:
        """The plain mean of these rows' outcomes, or NaN in a subgroup with none."""
        study, subgroups = self._means.study, self._means.subgroups
        y = crude_outcomes(study, own, subgroups.codes)
        seen = (own & ~np.isnan(y)).astype(np.float64)
        mean = subgroups.mean(np.where(seen, y, 0), seen)
        return np.where(subgroups.total(seen) > 0, mean.value, np.nan)

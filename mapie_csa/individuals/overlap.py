"""How well each arm can stand in for the other."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mapie_csa.core.types import Floats, Ints
from mapie_csa.core.weights import effective_sample_size
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from mapie_csa.words import ROLES


@dataclass(frozen=True, eq=False)
class Overlap:
    """The conformalization rows' overlap, controls first.

    Attributes
    ----------
    propensity : ndarray of shape (n,)
        Held-out P(T=1 | x), after clipping.
    treatment : ndarray of shape (n,)
        0 for the controls and 1 for the treated.
    effective_sample_size : dict
        By arm, the number of equally weighted rows that its scores are worth for everyone.
    min_miscoverage : ndarray of shape (n,)
        The least ``alpha`` at which each row's own effect has a bounded interval, at the
        estimator's gamma and method.
    """

    propensity: Floats
    treatment: Ints
    effective_sample_size: dict[int, float]
    min_miscoverage: Floats

    def to_frame(self) -> pd.DataFrame:
        """One row an arm."""
        rows = {}
        for arm, name in enumerate(ROLES):
            own = self.treatment == arm
            rows[name] = {
                "rows": int(own.sum()),
                "effective_sample_size": self.effective_sample_size[arm],
                "least_propensity": self.propensity[own].min(),
                "greatest_propensity": self.propensity[own].max(),
                "median_min_miscoverage": np.median(self.min_miscoverage[own]),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("arm")

    def __repr__(self) -> str:
        return str(self.to_frame().T.round(3).to_string())


def measure_overlap(study: PredictedStudy, least_miscoverage: Floats) -> Overlap:
    """Of the rows that have a score. ``least_miscoverage``, of shape (n,), is NaN in the others.

    The propensity is that of the treated arm, among people who get one of the two.
    """
    by_arm = [rows[~np.isnan(least_miscoverage[rows])] for rows in study.rows]
    sizes = {}
    for arm, rows in enumerate(by_arm):
        for_everyone = study.weight(rows) / study.chances[arm][rows] / study.own_response(rows)
        sizes[arm] = effective_sample_size(for_everyone)
    rows = np.concatenate(by_arm)
    control, treated = (study.chances[arm][rows] for arm in (CONTROL, TREATED))
    arms = study.t[rows].astype(np.int64)
    return Overlap(treated / (control + treated), arms, sizes, least_miscoverage[rows])

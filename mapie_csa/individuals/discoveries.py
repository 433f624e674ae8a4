"""Naming people at a false discovery rate, from their p-values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from mapie_csa.checks import parameters
from mapie_csa.core.types import Bools, Floats
from mapie_csa.exceptions import warn


@dataclass(frozen=True)
class Question:
    """Whose effect lies beyond ``null``, if hidden confounding is at most ``gamma``?"""

    fdr: float
    sign: int  # 1 for effects above the null, and -1 for those below
    null: float
    gamma: float
    gamma_missing: float = 1.0

    @classmethod
    def of(
        cls, fdr: Any, direction: Any, null: Any, gamma: float, gamma_missing: float = 1.0
    ) -> "Question":
        above = parameters.check_choice(direction, "direction", ("above", "below")) == "above"
        rate = parameters.check_fraction(fdr, "fdr")
        return cls(rate, 1 if above else -1, parameters.check_null(null), gamma, gamma_missing)

    def confounded(self, p_values: Floats) -> Floats:
        """Those of people whose outcome is known, from what they are with nothing hidden."""
        return np.minimum(self.gamma * p_values, 1)

    def out_of_reach(self, least: Floats) -> bool:
        """Whether nobody would be selected, even if each had the least p-value open to them."""
        if not len(least) or np.mean(least <= self.fdr / 2) >= 0.5:
            return False
        return bool(false_discovery_control(least).min() > self.fdr)

    def columns(
        self, p: Floats, least: Floats, tested: Bools | None = None, weights: Floats | None = None
    ) -> dict[str, Any]:
        """Benjamini and Hochberg's selection among the rows that are ``tested``."""
        rows = slice(None) if tested is None else tested
        columns = np.full((2, len(p)), np.nan)
        if len(p[rows]):
            columns[0, rows] = p[rows]
            columns[1, rows] = q_values(p[rows], None if weights is None else weights[rows])
        selected = columns[1] <= self.fdr
        if not selected.any() and self.out_of_reach(least[rows]):
            warn(
                f"The study is too small for anyone to be selected at fdr={self.fdr:g} and "
                f"gamma={self.gamma:g}, whatever their outcomes, so this says nothing about the "
                "effects. It takes more rows in the smaller arm, a higher fdr or a smaller gamma."
            )
        return {"p_value": columns[0], "q_value": columns[1], "selected": selected}

    def frame(self, p: Floats, least: Floats, index: Any) -> pd.DataFrame:
        """Rows whose p-value is NaN are not tested."""
        tested = ~np.isnan(p) if np.isnan(p).any() else None
        return pd.DataFrame(self.columns(p, least, tested), index=index, copy=False)


def q_values(p: Floats, weights: Floats | None) -> Floats:
    """The least false discovery rate at which each is selected. A row counts by its weight."""
    if weights is None:
        return np.asarray(false_discovery_control(p))
    order, q = np.argsort(p), np.empty(len(p))
    share_selected = np.cumsum(weights[order]) / weights.sum()
    q[order] = np.minimum.accumulate((p[order] / share_selected)[::-1])[::-1]
    return np.minimum(q, 1)

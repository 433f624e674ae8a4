"""Naming people at a false discovery rate: the question, and the p-values of new units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from mapie_csa.checks import parameters
from mapie_csa.checks.features import Table
from mapie_csa.checks.probabilities import clip_targets
from mapie_csa.core.pvalues import new_p_value_part, separation
from mapie_csa.core.types import Bools, Ends, Floats, Ints
from mapie_csa.core.weights import odds_against
from mapie_csa.exceptions import warn
from mapie_csa.ite.observed import Runs
from mapie_csa.ite.strategies.protocol import Sample
from mapie_csa.nuisance.heldout import HeldOut
from mapie_csa.nuisance.outcomes import Forecast
from mapie_csa.plugin.regressor import mean_of, scores_of


@dataclass(frozen=True)
class Question:
    fdr: float
    sign: int  # 1 for effects above the null, and -1 for those below
    null: float
    gamma: float

    @classmethod
    def of(cls, fdr: Any, direction: Any, null: Any, gamma: float) -> "Question":
        above = parameters.check_choice(direction, "direction", ("above", "below")) == "above"
        rate = parameters.check_fraction(fdr, "fdr")
        return cls(rate, 1 if above else -1, parameters.check_null(null), gamma)

    def out_of_reach(self, least: Floats) -> bool:
        """Whether nobody would be selected, even if each had the least p-value open to them."""
        if not len(least) or np.mean(least <= self.fdr / 2) >= 0.5:
            return False
        return bool(false_discovery_control(least).min() > self.fdr)

    def frame(
        self, p: Floats, least: Floats, index: Any, tested: Bools | None = None
    ) -> pd.DataFrame:
        """Benjamini and Hochberg's selection among the rows that are ``tested``."""
        rows = slice(None) if tested is None else tested
        columns = np.full((2, len(p)), np.nan)
        if len(p[rows]):
            columns[0, rows], columns[1, rows] = p[rows], false_discovery_control(p[rows])
        selected = columns[1] <= self.fdr
        if not selected.any() and self.out_of_reach(least[rows]):
            warn(
                f"The study is too small for anyone to be selected at fdr={self.fdr:g} and "
                f"gamma={self.gamma:g}, whatever their outcomes, so this says nothing about the "
                "effects. It takes more rows in the smaller arm, a higher fdr or a smaller gamma."
            )
        table = {"p_value": columns[0], "q_value": columns[1], "selected": selected}
        return pd.DataFrame(table, index=index, copy=False)


def predict_both(runs: Runs, XW: Table) -> HeldOut:
    """What the estimator's models say of rows that they never saw."""
    control, treated = scores_of(runs[0]), scores_of(runs[1])
    arms = []
    for arm, scores in enumerate((control, treated)):
        scale = scores.scoring.scale
        arms.append(
            Forecast(mean_of(runs[arm], XW), None, None if scale is None else scale.predict(XW))
        )
    size = min(control.effective_size, treated.effective_size)
    return HeldOut(
        tuple(arms), clip_targets(treated.propensity.predict(XW), treated.min_propensity, size)
    )


@dataclass(frozen=True)
class Screen:
    """The conformalization rows, against which a new unit's predicted effect is judged."""

    y: Floats
    t: Ints
    held: HeldOut

    @classmethod
    def of(cls, sample: Sample) -> "Screen":
        return cls(sample.study.y, sample.study.t, sample.held)

    def p_values(self, new: HeldOut, question: Question) -> Ends:
        """Each new unit's p-value, and the least that it could have had."""
        shift = np.array([[0], [question.null]])
        apart, cut = separation(question.sign * (self.held.means - shift), self.held.scales)
        theirs, _ = separation(question.sign * (new.means - shift), new.scales)
        y = question.sign * (self.y - question.null * self.t)
        bad = np.where(self.t == 1, y <= cut, y > cut)
        p, least = np.zeros((2, len(theirs)))
        for arm in (0, 1):
            rows, odds = np.flatnonzero(self.t == arm), odds_against(new.propensity, arm)
            for total, flags in ((p, bad[rows]), (least, np.zeros(len(rows), dtype=bool))):
                total += new_p_value_part(
                    apart[rows], flags, self.held.odds(arm, rows), theirs, odds, question.gamma
                )
        return np.minimum(p, 1), np.minimum(least, 1)

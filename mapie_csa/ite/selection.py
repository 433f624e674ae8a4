"""Naming people at a false discovery rate: the question, and the p-values of new units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from mapie_csa.checks import parameters
from mapie_csa.checks.features import Table
from mapie_csa.checks.probabilities import clip_targets
from mapie_csa.core.pvalues import EVERYONE, bad_mass, separation
from mapie_csa.core.types import Bools, Ends, Floats, Ints
from mapie_csa.core.weights import odds_against
from mapie_csa.exceptions import warn
from mapie_csa.ite.observed import Runs
from mapie_csa.nuisance.heldout import HeldOut
from mapie_csa.nuisance.models import CrossFitted, Point, Predictor
from mapie_csa.nuisance.outcomes import Forecast
from mapie_csa.plugin.regressor import scores_of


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


def predict_by_fold(runs: Runs, XW: Table) -> list[HeldOut]:
    """What each fold's models say of rows that none of them saw."""
    scores = [scores_of(runs[arm]) for arm in (0, 1)]
    size = min(arm.effective_size for arm in scores)
    propensity = clip_targets(scores[1].propensity.predict(XW), scores[1].min_propensity, size)

    outcomes = runs[0].estimator, runs[1].estimator
    models = outcomes[0].point, outcomes[0].scale
    folds = max(len(m.models) if isinstance(m, CrossFitted) else 1 for m in models)

    def each(model: Predictor | None) -> list[Any]:
        if isinstance(model, CrossFitted):
            return [Point.of(one).predict(XW) for one in model.models]
        return [None if model is None else Point.of(model).predict(XW)] * folds

    arms = [
        [
            Forecast(mean, None, scale)
            for mean, scale in zip(each(model.point), each(model.scale), strict=True)
        ]
        for model in outcomes
    ]
    return [HeldOut(pair, propensity) for pair in zip(*arms, strict=True)]


@dataclass(frozen=True)
class Screen:
    """The conformalization rows, against which a new unit's predicted effect is judged."""

    y: Floats
    t: Ints
    held: HeldOut

    def p_values(self, new: Sequence[HeldOut], question: Question, copies: Ints | int = 1) -> Ends:
        """Each new unit's p-value, and the least that it could have had.

        Each row was predicted by one fold, so a unit gets the least favourable of the folds. Their
        mean would pass half of the rows that tie with it. ``copies`` counts a unit's group.
        """
        sign, gamma, shift = question.sign, question.gamma, np.array([[0], [question.null]])
        apart, cut = separation(sign * (self.held.means - shift), self.held.scales)
        theirs = np.min(
            [separation(sign * (part.means - shift), part.scales)[0] for part in new], axis=0
        )
        y = sign * (self.y - question.null * self.t)
        bad = np.where(self.t == 1, y <= cut, y > cut)
        p, least = np.zeros((2, len(theirs)))
        for arm in (0, 1):
            rows, own = np.flatnonzero(self.t == arm), odds_against(new[0].propensity, arm)
            odds = self.held.odds(arm, rows)
            total = EVERYONE.at(odds).sum() + copies * EVERYONE.at(own)
            least += copies * EVERYONE.at(own, gamma) / total
            p += bad_mass(apart[rows], bad[rows], odds, theirs, gamma) / total
        return np.minimum(p + least, 1), np.minimum(least, 1)

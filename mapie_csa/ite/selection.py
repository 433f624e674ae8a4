"""The p-values of new units, by which ``select`` names whom to treat next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.checks.probabilities import clip_targets
from mapie_csa.core.pvalues import EVERYONE, bad_mass, separation
from mapie_csa.core.types import Ends, Floats, Ints
from mapie_csa.core.weights import odds_against
from mapie_csa.fitting.heldout import HeldOut
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.observed import Runs
from mapie_csa.nuisance.models import CrossFitted, Point, Predictor
from mapie_csa.nuisance.outcomes import Forecast
from mapie_csa.plugin.regressor import scores_of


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

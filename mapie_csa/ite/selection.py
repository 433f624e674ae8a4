"""The p-values of new units, by which ``select`` names whom to treat next."""

from dataclasses import dataclass

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.checks.probabilities import clip_targets
from mapie_csa.core.sharp import separation
from mapie_csa.core.types import Ends, Floats, Ints
from mapie_csa.core.weights import EVERYONE, odds_against
from mapie_csa.fitting.predicted import TREATED, PredictedStudy
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.observed import Runs
from mapie_csa.nuisance.models import CrossFitted, Point, Predictor
from mapie_csa.plugin.regressor import scores_of


@dataclass(frozen=True)
class NewPeople:
    """What each fold's models say of n people whom none of them saw."""

    means: Floats  # shape (folds, arms, n)
    scales: Floats  # likewise, and 1 where the score has none
    propensity: Floats  # shape (n,), clipped

    @classmethod
    def predict(cls, runs: Runs, XW: Table) -> "NewPeople":
        scores = [scores_of(run) for run in runs.values()]
        size = min(arm.effective_size for arm in scores)
        propensity = clip_targets(scores[1].propensity.predict(XW), scores[1].min_propensity, size)

        def by_fold(model: Predictor | None) -> list[Floats]:
            if model is None:
                return [np.ones(len(propensity))]
            models = model.models if isinstance(model, CrossFitted) else [model]
            return [Point.of(one).predict(XW) for one in models]

        means, scales = np.broadcast_arrays(
            np.stack([by_fold(run.estimator.point) for run in runs.values()], axis=1),
            np.stack([by_fold(run.estimator.scale) for run in runs.values()], axis=1),
        )
        return cls(means, scales, propensity)


def new_p_values(
    scored: PredictedStudy, new: NewPeople, question: Question, copies: Ints | int = 1
) -> Ends:
    """Each new person's p-value against the ``scored`` rows, and the least that it could be.

    Each row was predicted by one fold, so a person gets the least favourable of the folds. Their
    mean would pass half of the rows that tie with them. ``copies`` counts a person's group.
    """
    sign, gamma, shift = question.sign, question.gamma, np.array([[0], [question.null]])
    apart, cut = separation(sign * (scored.means - shift), scored.scales)
    folds = zip(new.means, new.scales, strict=True)
    new_apart = np.min([separation(sign * (m - shift), s)[0] for m, s in folds], axis=0)
    # A row is bad if its outcome lies on the other arm's side of its cut.
    y = sign * (scored.y - question.null * scored.t)
    is_bad = np.where(scored.t == TREATED, y <= cut, y > cut)
    p, least = np.zeros((2, len(new_apart)))
    for arm, rows in enumerate(scored.rows):
        weights, own = scored.row_weights(arm, rows), odds_against(new.propensity, arm)
        total = weights.under(EVERYONE).sum() + copies * EVERYONE.at(own)
        least += copies * EVERYONE.at(own, gamma) / total
        # The greatest weight of the bad rows whose means lie as far apart as the new person's.
        bad_weights = weights.under(EVERYONE, gamma)[is_bad[rows]]
        p += _mass_from(apart[rows[is_bad[rows]]], bad_weights, new_apart) / total
    return np.minimum(p + least, 1), np.minimum(least, 1)


def _mass_from(values: Floats, weights: Floats, thresholds: Floats) -> Floats:
    """The weight of the values at or above each threshold."""
    order, asked = np.argsort(values), np.argsort(thresholds)  # an ordered search is much faster
    above = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    mass = np.empty(len(thresholds))
    mass[asked] = above[values[order].searchsorted(thresholds[asked])]
    return mass

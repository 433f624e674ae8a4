"""The p-values of new units, by which ``select`` names whom to treat next."""

from dataclasses import dataclass, replace

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.core.chances import Chances
from mapie_csa.core.sharp import separation
from mapie_csa.core.types import Ends, Floats, Ints, Pair, Query
from mapie_csa.core.weights import EVERYONE, People
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.observed import Runs
from mapie_csa.nuisance.models import CrossFitted, Point, Predictor
from mapie_csa.plugin.regressor import scores_of


@dataclass(frozen=True)
class NewPeople:
    """What each fold's models say of n people whom none of them saw."""

    means: Floats  # shape (folds, 2, n), of the two arms
    scales: Floats  # likewise, and 1 where the score has none
    chances: Chances
    pair: Pair = (0, 1)

    @classmethod
    def predict(cls, runs: Runs, pair: Pair, XW: Table) -> "NewPeople":
        smaller = min((scores_of(runs[arm]) for arm in pair), key=lambda s: s.effective_size)
        chances = smaller.chances_of(XW)

        def by_fold(model: Predictor | None) -> list[Floats]:
            if model is None:
                return [np.ones(XW.shape[0])]
            models = model.models if isinstance(model, CrossFitted) else [model]
            return [Point.of(one).predict(XW) for one in models]

        means, scales = np.broadcast_arrays(
            np.stack([by_fold(runs[arm].estimator.point) for arm in pair], axis=1),
            np.stack([by_fold(runs[arm].estimator.scale) for arm in pair], axis=1),
        )
        return cls(means, scales, chances, pair)


def new_p_values(
    scored: PredictedStudy, new: NewPeople, question: Question, copies: Ints | int = 1
) -> Ends:
    """Each new person's p-value against the ``scored`` rows, and the least that it could be.

    Each row was predicted by one fold, so a person gets the least favourable of the folds. Their
    mean would pass half of the rows that tie with them. ``copies`` counts a person's group.
    """
    sign, shift, pair = question.sign, np.array([[0], [question.null]]), list(new.pair)
    apart, cut = separation(sign * (scored.means[pair] - shift), scored.scales[pair])
    folds = zip(new.means, new.scales, strict=True)
    new_apart = np.min([separation(sign * (m - shift), s)[0] for m, s in folds], axis=0)
    # A row is bad if its outcome lies on the other arm's side of its cut.
    is_treated = scored.t == pair[1]
    y = sign * (scored.y - question.null * is_treated)
    is_bad = np.where(is_treated, y <= cut, y > cut)
    everyone = People.named("all", len(scored.arms))
    query = replace(Query.of_p_values(question.gamma_missing), gamma=question.gamma)
    p, least = np.zeros((2, len(new_apart)))
    for arm in pair:
        rows = scored.rows[arm]
        weights, own = (c.weights(arm, everyone) for c in (scored.chances_at(rows), new.chances))
        total = weights.under(EVERYONE).sum() + copies * own.under(EVERYONE)
        least += copies * own.greatest(EVERYONE, query) / total
        # The greatest weight of the bad rows whose means lie as far apart as the new person's.
        bad_weights = weights.greatest(EVERYONE, query)[is_bad[rows]]
        p += _mass_from(apart[rows[is_bad[rows]]], bad_weights, new_apart) / total
    return np.minimum(p + least, 1), np.minimum(least, 1)


def _mass_from(values: Floats, weights: Floats, thresholds: Floats) -> Floats:
    """The weight of the values at or above each threshold."""
    order, asked = np.argsort(values), np.argsort(thresholds)  # an ordered search is much faster
    above = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    mass = np.empty(len(thresholds))
    mass[asked] = above[values[order].searchsorted(thresholds[asked])]
    return mass

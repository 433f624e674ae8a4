"""The miscoverage due to a new person's own weight (step 4 of "nested" in the manual's "Effects").

Weighted conformal prediction puts the weight of the person to be predicted on an infinite score,
so their share of all the weight always counts as a miss. That share is small where an arm has many
rows like them, and near 1 where it has none. So it judges overlap person by person: the band may
miss only what is left of alpha, and there is no bound if nothing is left.

A person's outcome under an arm is *unseen* if they get another arm, or drop out of this one.
"""

from dataclasses import dataclass, replace

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.core.chances import Chances
from mapie_csa.core.types import Bools, Floats, Ints, Pair, Query
from mapie_csa.core.weights import unseen_mass
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.observed import rows_with_scores
from mapie_csa.ite.strategies.protocol import Material
from mapie_csa.ite.strategies.weight_cap import total_weight
from mapie_csa.nuisance.chance_model import ChanceModel
from mapie_csa.nuisance.covariate_range import CovariateRange
from mapie_csa.nuisance.models import Predictor
from mapie_csa.nuisance.outcomes import fit_final
from mapie_csa.plugin.regressor import scores_of

_ROUNDING = 1e-9  # an own-weight miscoverage of exactly alpha must not round to "no bound"
_LEAST_DIVISOR = 1e-12  # of 1 - u, which is 0 for a person who has all of the weight


@dataclass(frozen=True)
class OwnWeights:
    """The weights of n new people, from which every gamma and level is read."""

    chance_unseen: Floats  # shape (2, n): that the outcome under each of two arms is unseen
    odds: Floats  # shape (2, n): of that, which is the person's weight among the arm's rows
    outside: Bools  # shape (n,): far outside the range of the study's covariates
    total_weights: Floats  # shape (2,): of each arm's conformalization rows

    def take(self, rows: Ints) -> "OwnWeights":
        return OwnWeights(
            self.chance_unseen[:, rows], self.odds[:, rows], self.outside[rows], self.total_weights
        )

    def miscoverage(self, query: Query) -> Floats:
        """Shape (n,): ``u``, or 1 for a person outside the study's range.

        ``u_t`` is the person's greatest share of the weight in arm t that the method admits. It
        counts as often as their outcome in that arm is unseen. In a plain study that makes
        ``u = e u_0 + (1 - e) u_1``.
        """
        query = replace(query, gamma=query.gamma * query.gamma_missing)  # both tilt the weight
        among_controls = unseen_mass(self.total_weights[0], self.odds[0], query)
        among_treated = unseen_mass(self.total_weights[1], self.odds[1], query)
        mean = self.chance_unseen[0] * among_controls + self.chance_unseen[1] * among_treated
        return np.where(self.outside, 1.0, np.minimum(mean, 1))

    def remaining_alpha(self, query: Query) -> Floats:
        """Shape (n,): the greatest miscoverage ``M`` of the band with ``u + (1 - u) M <= alpha``.

        It is negative where ``u`` alone is over alpha, so that no band is wide enough.
        """
        own = self.miscoverage(query)
        return (query.alpha * (1 + _ROUNDING) - own) / np.maximum(1 - own, _LEAST_DIVISOR)


@dataclass(frozen=True)
class OwnWeightModel:
    """Gives new people their ``OwnWeights`` from X alone."""

    total_weights: Floats  # shape (arms,): of each arm's conformalization rows
    chances: ChanceModel  # given X
    # Only for a fit with W, and otherwise empty: for each arm, the mean given X of its term of u
    # at gamma 1. With two arms and no dropouts, the terms are e u_0 and (1 - e) u_1.
    term_models: tuple[Predictor, ...]
    covariate_range: CovariateRange

    @classmethod
    def fit(cls, material: Material) -> "OwnWeightModel":
        study, chances = material.sample, scores_of(material.runs[0]).weighing.model
        total_weights = np.array([_total_weight(material, arm) for arm in study.arms])
        model = cls(total_weights, chances, (), CovariateRange.of(study.X))
        return model if study.XW is study.X else model._regressed_on_x(study)

    def predict(self, X: Table, pair: Pair) -> OwnWeights:
        chances, total_weights = self.chances.predict(X), self.total_weights[list(pair)]
        chance_unseen = np.array([1 - chances.seen_in(arm) for arm in pair])
        odds = np.array([self._weight_among(chances, arm) for arm in pair])
        if self.term_models:
            terms = np.array([self.term_models[arm].predict(X) for arm in pair])
            odds = np.maximum(odds, _equivalent_odds(terms / chance_unseen, total_weights))
        return OwnWeights(chance_unseen, odds, self.covariate_range.outside(X), total_weights)

    def _weight_among(self, chances: Chances, arm: int) -> Floats:
        return (self.chances.large_weight or 1.0) * chances.odds_unseen(arm)

    def _regressed_on_x(self, study: PredictedStudy) -> "OwnWeightModel":
        """For new people, who come without W.

        The chances given X would not do alone. A propensity can be near a half although, given W,
        each person is almost sure of their arm.
        """
        chances = Chances(study.chances, study.responses)

        def regress(values: Floats) -> Predictor:
            return fit_final("auto", study.X, values, study.groups, study.seed, study.weights)

        def term(arm: int) -> Floats:
            weight = self._weight_among(chances, arm)
            own_share = weight / (self.total_weights[arm] + weight)
            return np.asarray((1 - chances.seen_in(arm)) * own_share)

        modelled = study.chances if len(study.arms) > 2 else study.chances[1:]
        given_x = replace(
            self.chances,
            propensities=tuple(map(regress, modelled)),
            responses=() if study.responses is None else tuple(map(regress, study.responses)),
        )
        term_models = tuple(regress(term(arm)) for arm in study.arms)
        return replace(self, chances=given_x, term_models=term_models)


def _equivalent_odds(mean_shares: Floats, total_weights: Floats) -> Floats:
    """Shape (2, n): the odds at which ``u_t`` at gamma 1 would equal its mean over W.

    That is the mean given X, among the people whose outcome in arm t is unseen.
    At gamma 1, ``u_t = odds / (total + odds)``, which is solved here for the odds. At any other
    gamma ``u_t`` is a concave function of that value. So by Jensen's inequality, these odds
    give at least its mean over W, and err on the safe side.
    """
    own_share = np.clip(mean_shares, 0, 1 - _LEAST_DIVISOR)
    return np.asarray(total_weights[:, None] * own_share / (1 - own_share))


def _total_weight(material: Material, arm: int) -> float:
    study = material.scored
    by_arm = rows_with_scores(material.runs, study)
    own = by_arm.pop(arm)
    unseen = np.concatenate([*by_arm, np.flatnonzero(~study.seen)])
    own_odds, unseen_odds = (study.chances_at(rows).odds_unseen(arm) for rows in (own, unseen))
    return total_weight(study.weight(own) * own_odds, unseen_odds, study.weight(unseen))

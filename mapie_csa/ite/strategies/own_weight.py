"""The miscoverage due to a new person's own weight (step 4 of "nested" in the manual's "Effects").

Weighted conformal prediction puts the weight of the person to be predicted on an infinite score,
so their share of all the weight always counts as a miss. That share is small where an arm has many
rows like them, and near 1 where it has none. So it judges overlap person by person: the band may
miss only what is left of alpha, and there is no bound if nothing is left.

In every array or tuple with one entry for each arm, 0 is the controls and 1 the treated.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.core.types import Bools, Floats, Ints, Query
from mapie_csa.core.weights import COUNTERFACTUAL, odds_against, unseen_mass
from mapie_csa.fitting.predicted import TREATED
from mapie_csa.individuals.observed import rows_with_scores
from mapie_csa.ite.strategies.protocol import Material
from mapie_csa.ite.strategies.weight_cap import total_weight
from mapie_csa.nuisance.covariate_range import CovariateRange
from mapie_csa.nuisance.models import Predictor
from mapie_csa.nuisance.outcomes import fit_final
from mapie_csa.plugin.regressor import scores_of

_ROUNDING = 1e-9  # an own-weight miscoverage of exactly alpha must not round to "no bound"
_LEAST_DIVISOR = 1e-12  # of 1 - u, which is 0 for a person who has all of the weight


@dataclass(frozen=True)
class OwnWeights:
    """The weights of n new people, from which every gamma and level is read."""

    chance_missing: Floats  # shape (2, n): that the outcome under each arm is the counterfactual
    odds: Floats  # shape (2, n): against each arm, which is the person's weight among its rows
    outside: Bools  # shape (n,): far outside the range of the study's covariates
    total_weights: Floats  # shape (2,): of each arm's conformalization rows

    def take(self, rows: Ints) -> "OwnWeights":
        return OwnWeights(
            self.chance_missing[:, rows], self.odds[:, rows], self.outside[rows], self.total_weights
        )

    def miscoverage(self, query: Query) -> Floats:
        """Shape (n,): ``u = e u_0 + (1 - e) u_1``, or 1 for a person outside the study's range.

        ``u_t`` is the person's greatest share of the weight in arm t that the method admits. With
        chance ``e`` they are treated, and it is the controls who must stand in for them.
        """
        among_controls = unseen_mass(self.total_weights[0], self.odds[0], query)
        among_treated = unseen_mass(self.total_weights[1], self.odds[1], query)
        mean = self.chance_missing[0] * among_controls + self.chance_missing[1] * among_treated
        return np.where(self.outside, 1.0, mean)

    def remaining_alpha(self, query: Query) -> Floats:
        """Shape (n,): the greatest miscoverage ``M`` of the band with ``u + (1 - u) M <= alpha``.

        It is negative where ``u`` alone is over alpha, so that no band is wide enough.
        """
        own = self.miscoverage(query)
        return (query.alpha * (1 + _ROUNDING) - own) / np.maximum(1 - own, _LEAST_DIVISOR)


@dataclass(frozen=True)
class OwnWeightModel:
    """Gives new people their ``OwnWeights`` from X alone."""

    total_weights: Floats  # shape (2,): of each arm's conformalization rows
    propensity: Predictor  # given X
    min_propensity: float
    # Only for a fit with W, and otherwise empty: for each arm, the mean given X of its term of u
    # at gamma 1. The terms are e u_0 and (1 - e) u_1.
    term_models: tuple[Predictor, ...]
    covariate_range: CovariateRange

    @classmethod
    def fit(cls, material: Material) -> "OwnWeightModel":
        study, treated = material.sample, scores_of(material.runs[TREATED])
        total_weights = np.array([_total_weight(material, arm) for arm in study.arms])
        has_W = study.XW is not study.X
        propensity, term_models = (
            _regress_on_x(material, total_weights) if has_W else (treated.propensity, ())
        )
        return cls(
            total_weights=total_weights,
            propensity=propensity,
            min_propensity=treated.min_propensity,
            term_models=term_models,
            covariate_range=CovariateRange.of(study.X),
        )

    def predict(self, X: Table) -> OwnWeights:
        e = np.clip(self.propensity.predict(X), self.min_propensity, 1 - self.min_propensity)
        chance_missing = np.array([e, 1 - e])
        odds = np.array([odds_against(e, 0), odds_against(e, 1)])
        if self.term_models:
            odds = np.maximum(odds, self._equivalent_odds(X, chance_missing))
        return OwnWeights(chance_missing, odds, self.covariate_range.outside(X), self.total_weights)

    def _equivalent_odds(self, X: Table, chance_missing: Floats) -> Floats:
        """Shape (2, n): the odds at which ``u_t`` at gamma 1 would equal its mean over W.

        That is the mean given X, among the people whose outcome in arm t is missing.
        At gamma 1, ``u_t = odds / (total + odds)``, which is solved here for the odds. At any other
        gamma ``u_t`` is a concave function of that value. So by Jensen's inequality, these odds
        give at least its mean over W, and err on the safe side.
        """
        terms = np.array([model.predict(X) for model in self.term_models])
        own_share = np.clip(terms / chance_missing, 0, 1 - _LEAST_DIVISOR)
        return np.asarray(self.total_weights[:, None] * own_share / (1 - own_share))


def _total_weight(material: Material, arm: int) -> float:
    rows = rows_with_scores(material.runs, material.scored)
    own, others = (material.scored.row_weights(arm, rows[a]) for a in (arm, 1 - arm))
    return total_weight(own.under(COUNTERFACTUAL), other_odds=others.under(COUNTERFACTUAL))


def _regress_on_x(
    material: Material, total_weights: Floats
) -> tuple[Predictor, tuple[Predictor, ...]]:
    """The ``propensity`` and ``term_models`` for new people, who come without W.

    The propensity given X would not do alone. It can be near a half although, given W, each
    person is almost sure of their arm.
    """
    study, e = material.sample, material.sample.chances[TREATED]

    def regress(values: Floats) -> Predictor:
        return fit_final("auto", study.X, values, study.groups, study.seed, study.weights)

    def term(arm: int, chance_missing: Floats) -> Floats:
        odds = odds_against(e, arm)
        return np.asarray(chance_missing * odds / (total_weights[arm] + odds))

    return regress(e), (regress(term(0, e)), regress(term(1, 1 - e)))

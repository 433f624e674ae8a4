"""The default for new units with a 0/1 outcome: admit the effects -1, 0 and 1 by probability.

A band of one width would jump from a single label to all three. Here one threshold on the
labels' probabilities is lowered until the conformalization rows are covered, with each row's
missing outcome drawn from a recalibrated risk under the worst hidden confounding.
"""

from dataclasses import astuple, dataclass

import numpy as np
from scipy.special import logit

from mapie_csa.checks.features import take_if_given
from mapie_csa.core.search import first_within
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Pair, Query
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.ite.band import regress_on_x
from mapie_csa.ite.strategies.own_weight import OwnWeightModel, OwnWeights
from mapie_csa.ite.strategies.protocol import Material, Units
from mapie_csa.ite.strategies.stand_ins import BY_GAMMA_ALONE, Tilt, stand_ins
from mapie_csa.nuisance.auto.model import fit_auto
from mapie_csa.nuisance.models import Predictor
from mapie_csa.nuisance.scales import encoder_of, features_of


def _entry_levels(risks: Floats, side: str) -> Floats:
    """Shape (n, 3): the level from which each effect is in the interval."""
    control, treated = np.clip(risks, 0, 1)
    harm, benefit = control * (1 - treated), treated * (1 - control)
    levels = -np.column_stack([harm, 1 - harm - benefit, benefit])
    levels[np.arange(len(levels)), levels.argmin(axis=1)] = -np.inf
    if side != "both":
        levels[:, 2 if side == "lower" else 0] = -np.inf
    levels[:, 1] = np.minimum(levels[:, 1], levels[:, ::2].max(axis=1))  # no gap in an interval
    return levels


def fit_discrete_bands(
    material: Material, own_weight_model: OwnWeightModel
) -> dict[Pair, "DiscreteBand"]:
    """One for each pair of arms. They share all of their models."""
    study, means = material.sample, material.bands[0, 1].means
    models, risks = material.means, means
    if material.projected:
        fits = [regress_on_x(study, mean, material.model_final, study.seed) for mean in risks]
        models, risks = tuple(fit[0] for fit in fits), np.array([fit[1] for fit in fits])
    recalibrated = _recalibrated_risks(study, means)

    def of_pair(pair: Pair) -> DiscreteBand:
        parts = stand_ins(study, pair, material.arm_shares)
        rows = np.concatenate([part.own.rows for part in parts])
        sizes = [len(part.own.rows) for part in parts]
        return DiscreteBand(
            risk_models=(models[pair[0]], models[pair[1]]),
            risks=risks[list(pair)][:, rows],
            y=study.y[rows],
            t=(study.t[rows] == pair[1]).astype(np.int8),
            missing_risk=recalibrated[np.repeat([part.donors.arm for part in parts], sizes), rows],
            weights=np.concatenate([p.share * p.own.weights / p.own.weights.sum() for p in parts]),
            own_weight_model=own_weight_model,
            tilt=Tilt(*np.repeat([astuple(part.tilt) for part in parts], sizes, axis=0).T),
        )

    return {pair: of_pair(pair) for pair in material.bands}


def _recalibrated_risks(study: PredictedStudy, means: Floats) -> Floats:
    """Shape (arms, n): each arm's risk, learned again from its held-out rows, for the others."""
    summary = logit(np.clip(np.vstack([means, study.chances[1:]]).T, 1e-4, 1 - 1e-4))
    Z, columns = features_of(study.XW, encoder_of(study.XW), summary)
    risks = []
    for own in study.rows:
        (model,), _ = fit_auto(
            Z[own],
            study.y[own],
            encoder=columns,
            binary=True,
            groups=take_if_given(study.groups, own),
            weights=take_if_given(study.outcome_weights, own),
            seed=study.seed,
        )
        risks.append(model.predict(Z))
    return np.array(risks)


@dataclass(frozen=True)
class DiscreteBand:
    """Its n rows are those that stand in for everyone, so some may come twice."""

    risk_models: tuple[Predictor, ...]
    risks: Floats  # shape (2, n): their held-out predictions
    y: Floats
    t: Ints
    missing_risk: Floats  # of each row's outcome in the other arm
    weights: Floats  # each row's share of the population
    own_weight_model: OwnWeightModel
    tilt: Tilt = BY_GAMMA_ALONE

    def predict(self, units: Units, side: str) -> "DiscreteTargets":
        risks = np.array([model.predict(units.X) for model in self.risk_models])
        return DiscreteTargets(self, _entry_levels(risks, side), self.own_weights(units), side)

    def own_weights(self, units: Units) -> OwnWeights:
        return self.own_weight_model.predict(units.X, units.pair)

    def _miss(self, admitted: Bools, query: Query) -> Floats:
        """Each row's greatest chance of an effect that is not admitted."""
        costs = []
        for missing in (0, 1):
            y1, y0 = (np.where(self.t == arm, self.y, missing) for arm in (1, 0))
            cost = 1.0 - admitted[np.arange(len(y1)), (y1 - y0 + 1).astype(np.intp)]
            # Leaving 0 out must hold for dependent outcomes too, which takes a union bound.
            alone = np.where(admitted[:, 2], 1 - y1 + y0, 1 + y1 - y0)
            costs.append(np.where(admitted[:, 1], cost, alone))
        gamma, risk = self.tilt.of_imputed(query), self.missing_risk
        least = np.maximum(risk / gamma, 1 - gamma * (1 - risk))
        most = np.minimum(risk * gamma, 1 - (1 - risk) / gamma)
        worst = costs[0] + np.where(costs[1] > costs[0], most, least) * (costs[1] - costs[0])
        return np.where(admitted.all(axis=1), 0, self.tilt.of_own(query) * worst)

    def levels(self, query: Query, side: str, allowed: Floats) -> Floats:
        """The least levels whose worst miscoverage is within what each person is allowed."""
        entries = _entry_levels(self.risks, side)
        steps = np.sort(entries, axis=1).T
        misses = [self.weights * self._miss(entries <= step[:, None], query) for step in steps]
        levels, gains = steps[1:].ravel(), -np.diff(misses, axis=0).ravel()
        order = np.argsort(levels)[:-1]  # where only the last step is enough, every effect is open
        curve = misses[0].sum() - np.append(0, np.cumsum(gains[order]))
        found = np.concatenate([[-np.inf], levels[order], [np.inf]])[first_within(curve, allowed)]
        return np.where(allowed < 0, np.inf, found)


@dataclass(frozen=True)
class DiscreteTargets:
    band: DiscreteBand
    entries: Floats
    own_weights: OwnWeights
    side: str

    def __len__(self) -> int:
        return len(self.entries)

    def take(self, rows: Ints) -> "DiscreteTargets":
        return DiscreteTargets(
            self.band, self.entries[rows], self.own_weights.take(rows), self.side
        )

    def ends(self, query: Query) -> Ends:
        allowed = self.own_weights.remaining_alpha(query)
        admitted = self.entries <= self.band.levels(query, self.side, allowed)[:, None]
        return admitted.argmax(axis=1) - 1.0, 1.0 - admitted[:, ::-1].argmax(axis=1)

    def least_miscoverage(self, query: Query) -> Floats:
        return self.own_weights.miscoverage(query)

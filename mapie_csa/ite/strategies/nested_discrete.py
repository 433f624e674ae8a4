"""The default for new units with a 0/1 outcome: admit the effects -1, 0 and 1 by probability.

A band of one width would jump from a single label to all three. Here one threshold on the
labels' probabilities is lowered until the conformalization rows are covered, with each row's
missing outcome drawn from a recalibrated risk under the worst hidden confounding.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from mapie_csa.checks.features import Table, take_if_given
from mapie_csa.core.search import first_within
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Query
from mapie_csa.fitting.predicted import TREATED
from mapie_csa.ite.band import regress_on_x
from mapie_csa.ite.strategies.own_weight import OwnWeightModel, OwnWeights
from mapie_csa.ite.strategies.protocol import Material, Units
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


@dataclass(frozen=True)
class DiscreteBand:
    risk_models: tuple[Predictor, ...]
    risks: Floats  # shape (2, n): their held-out predictions
    y: Floats
    t: Ints
    missing_risk: Floats  # of each row's outcome in the other arm
    treated_share: float
    own_weight_model: OwnWeightModel

    @classmethod
    def fit(cls, material: Material, own_weight_model: OwnWeightModel) -> "DiscreteBand":
        study, seed = material.sample, material.sample.seed
        outcomes, risks = material.means, material.band.means
        if material.projected:
            fits = [regress_on_x(study, mean, material.model_final, seed) for mean in risks]
            outcomes, risks = tuple(fit[0] for fit in fits), np.array([fit[1] for fit in fits])
        summary = logit(
            np.clip(np.vstack([material.band.means, study.chances[TREATED]]).T, 1e-4, 1 - 1e-4)
        )
        Z, columns = features_of(study.XW, encoder_of(study.XW), summary)
        missing = np.empty(len(study.y))
        for arm in (0, 1):
            own, other = study.arm(arm), study.arm(1 - arm)
            groups = take_if_given(study.groups, own)
            (model,), _ = fit_auto(
                Z[own], study.y[own], encoder=columns, binary=True, groups=groups, seed=seed
            )
            missing[other] = model.predict(Z[other])
        return cls(
            outcomes, risks, study.y, study.t, missing, material.treated_share, own_weight_model
        )

    def predict(self, units: Units, side: str) -> "DiscreteTargets":
        risks = np.array([model.predict(units.X) for model in self.risk_models])
        return DiscreteTargets(self, _entry_levels(risks, side), self.own_weights(units.X), side)

    def own_weights(self, X: Table) -> OwnWeights:
        return self.own_weight_model.predict(X)

    def _weights(self) -> Floats:
        shares = np.array([1 - self.treated_share, self.treated_share])
        return (shares / np.bincount(self.t))[self.t]

    def _miss(self, admitted: Bools, query: Query) -> Floats:
        """Each row's greatest chance of an effect that is not admitted."""
        costs = []
        for missing in (0, 1):
            y1, y0 = (np.where(self.t == arm, self.y, missing) for arm in (1, 0))
            cost = 1.0 - admitted[np.arange(len(y1)), (y1 - y0 + 1).astype(np.intp)]
            # Leaving 0 out must hold for dependent outcomes too, which takes a union bound.
            alone = np.where(admitted[:, 2], 1 - y1 + y0, 1 + y1 - y0)
            costs.append(np.where(admitted[:, 1], cost, alone))
        gamma, risk = query.gamma, self.missing_risk
        least = np.maximum(risk / gamma, 1 - gamma * (1 - risk))
        most = np.minimum(risk * gamma, 1 - (1 - risk) / gamma)
        worst = costs[0] + np.where(costs[1] > costs[0], most, least) * (costs[1] - costs[0])
        return np.where(admitted.all(axis=1), 0, worst)

    def levels(self, query: Query, side: str, allowed: Floats) -> Floats:
        """The least levels whose worst miscoverage is within what each person is allowed."""
        entries = _entry_levels(self.risks, side)
        steps = np.sort(entries, axis=1).T
        misses = [self._weights() * self._miss(entries <= step[:, None], query) for step in steps]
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

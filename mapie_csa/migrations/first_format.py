"""Format 1, of the first release.

Its estimators answer as they did, so its default models and its nested band, which was bounded for
all or for none, live on here.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import parallel_config
from scipy.special import expit

from mapie_csa.core.types import Bools, Floats, Query
from mapie_csa.core.weights import unseen_mass
from mapie_csa.ite.strategies.miscoverage_table import MiscoverageTable
from mapie_csa.ite.strategies.nested_discrete import DiscreteBand
from mapie_csa.nuisance.models import in_chunks


class Stored:
    """Its fields are whatever the pickle holds."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


class Additive(Stored):
    def predict(self, Z: Floats) -> Floats:
        total = np.full(len(Z), self.intercept)
        for axis, table in self.curves:
            total += axis.look_up(table, Z)
        for first, second, table in self.surfaces:
            (i, a), (j, b) = first.locate(Z), second.locate(Z)
            total += (1 - a) * ((1 - b) * table[i, j] + b * table[i, j + 1])
            total += a * ((1 - b) * table[i + 1, j] + b * table[i + 1, j + 1])
        return expit(total) if self.binary else total


class Trees(Stored):
    def predict(self, Z: Floats) -> Floats:
        with parallel_config("sequential"):
            if hasattr(self.model, "predict_proba"):
                return np.asarray(self.model.predict_proba(Z[:, self.columns])[:, 1])
            return np.asarray(self.model.predict(Z[:, self.columns]))


class Blend(Stored):
    def predict(self, X: Any) -> Floats:
        return in_chunks(self._predict, X) if X.shape[0] else np.empty(0)

    def _predict(self, X: Any) -> Floats:
        Z = self.encoder.encode(X)
        Z, total = np.column_stack([Z, np.full(len(Z), self.arm)]), np.zeros(len(Z))
        for weight, member in zip(self.recipe.values(), self.members, strict=True):
            total += weight * member.predict(Z)
        return self.offset + self.scale * total


class PooledStretch(MiscoverageTable):
    def _unseen(self, query: Query) -> list[float]:
        return [
            float(unseen_mass(arm.odds.sum(), vars(arm)["target_odds"], query).mean())
            for arm in self.imputations
        ]

    def multiple(self, query: Query, side: str) -> float:
        multiples, curves = self.worst_by_imputation(query, side)
        parts = zip(self.imputations, self._unseen(query), curves, strict=True)
        enough = sum(arm.share * (u + (1 - u) * worst) for arm, u, worst in parts) <= query.alpha
        return float(multiples[np.argmax(enough)]) if np.any(enough) else np.inf

    def least_miscoverage(self, query: Query, side: str) -> float:
        return float(np.dot([arm.share for arm in self.imputations], self._unseen(query)))


class PooledDiscreteBand(DiscreteBand):
    def unseen(self, query: Query) -> Floats:
        odds, treated, unseen = vars(self)["odds"], self.t == 1, np.empty(len(self.t))
        unseen[~treated] = unseen_mass(odds[treated].sum(), odds[~treated], query)
        unseen[treated] = unseen_mass(np.sum(1 / odds[~treated]), 1 / odds[treated], query)
        return unseen

    def _miss(self, admitted: Bools, query: Query) -> Floats:
        worst, unseen = super()._miss(admitted, query), self.unseen(query)
        return np.where(admitted.all(axis=1), 0, np.maximum(worst, unseen + (1 - unseen) * worst))

    def own_weights(self, units: Any) -> Any:
        return _PooledOwnWeights(self, len(units))


@dataclass(frozen=True)
class _PooledOwnWeights:
    band: PooledDiscreteBand
    n: int

    def take(self, rows: Any) -> "_PooledOwnWeights":
        return replace(self, n=len(rows))

    def miscoverage(self, query: Query) -> Floats:
        return np.full(self.n, self.band.weights @ self.band.unseen(query))

    def remaining_alpha(self, query: Query) -> Floats:
        return np.where(self.miscoverage(query) <= query.alpha, query.alpha, -1.0)

"""The paper's band: the 40% quantile of observed units' lower ends and the 60% of their upper.

One quantile forest, grown on the ranks of the units' effects, names each new unit's neighbours.
The quantiles are then taken among those at any gamma and level, so nothing is refitted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from quantile_forest import RandomForestQuantileRegressor

from mapie_csa.checks.features import Table, take
from mapie_csa.checks.parameters import is_named
from mapie_csa.core.types import Ends, Floats, Ints, Query
from mapie_csa.ite.heldout import HeldOut
from mapie_csa.ite.observed import ObservedUnits
from mapie_csa.nuisance.encoding import Design
from mapie_csa.nuisance.models import fit_model

_NEIGHBOURS = 101
_LOWER, _UPPER = 40, 60  # positions among the neighbours
_CHUNK = 16_384


@dataclass(frozen=True)
class InexactBand:
    units: ObservedUnits
    by_rank: Ints
    design: Design | None
    forest: Any

    @classmethod
    def fit(cls, held: HeldOut, units: ObservedUnits, model: Any, seed: int) -> "InexactBand":
        study, design = held.study, None
        effects = np.where(study.t == 1, study.y - held.means[0], held.means[1] - study.y)
        by_rank = np.argsort(effects, kind="stable")
        if not study.X.shape[1]:
            return cls(units, by_rank, None, None)
        if is_named(model, "auto"):
            design = Design.of(study.X)
            model = RandomForestQuantileRegressor(
                min_samples_leaf=max(5, len(effects) // 500), max_features=0.5
            )
        X = study.X if design is None else design.encode(study.X)
        return cls(units, by_rank, design, fit_model(model, X, np.argsort(by_rank), seed))

    def predict(self, X: Table, side: str) -> "InexactTargets":
        quantiles = (np.arange(_NEIGHBOURS) + 0.5) / _NEIGHBOURS
        neighbours = np.empty((X.shape[0], _NEIGHBOURS), dtype=np.int32)
        for start in range(0, X.shape[0], _CHUNK):
            rows = slice(start, start + _CHUNK)
            if self.forest is None:
                ranks = quantiles * len(self.by_rank)
            else:
                part = take(X, rows) if self.design is None else self.design.encode(take(X, rows))
                ranks = self.forest.predict(
                    part, quantiles=list(quantiles), interpolation="nearest"
                )
            neighbours[rows] = self.by_rank[ranks.astype(np.intp)]
        return InexactTargets(self.units.facing(side), neighbours)


@dataclass(frozen=True)
class InexactTargets:
    units: ObservedUnits
    neighbours: Ints

    def __len__(self) -> int:
        return len(self.neighbours)

    def take(self, rows: Ints) -> "InexactTargets":
        return InexactTargets(self.units, self.neighbours[rows])

    def _among_neighbours(self, values: Floats, position: int) -> Floats:
        parts = np.array_split(self.neighbours, 1 + len(self) // _CHUNK)
        return np.concatenate([np.sort(values[part])[:, position].copy() for part in parts])

    def ends(self, query: Query) -> Ends:
        lower, upper = self.units.ends(query)
        return self._among_neighbours(lower, _LOWER), self._among_neighbours(upper, _UPPER)

    def least_miscoverage(self, query: Query) -> Floats:
        return self._among_neighbours(self.units.least_miscoverage(query), _UPPER)

"""The paper's band: the 40% quantile of observed units' lower ends and the 60% of their upper.

One quantile forest, grown on the ranks of the units' effects, names each new unit's neighbours.
The quantiles are then taken among those at any gamma and level, so nothing is refitted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from quantile_forest import RandomForestQuantileRegressor

from mapie_csa.checks.features import Table
from mapie_csa.checks.parameters import is_named
from mapie_csa.core.types import Ends, Floats, Ints, Pair, Query
from mapie_csa.individuals.observed import ObservedUnits
from mapie_csa.ite.strategies.protocol import Material, Strategy, Units
from mapie_csa.nuisance.adapters import final_step, fit_model
from mapie_csa.nuisance.auto.encoding import Design
from mapie_csa.nuisance.models import in_chunks
from mapie_csa.nuisance.quantiles import is_quantile_forest

_NEIGHBOURS = 101
_LOWER, _UPPER = 40, 60  # positions among the neighbours
_CHUNK = 16_384


class NestedInexact(Strategy):
    owns_model_final = True
    guaranteed = False
    serves_designs = False

    def check(self, model_final: Any) -> None:
        if not (is_named(model_final, "auto") or is_quantile_forest(final_step(model_final)[1])):
            raise ValueError(
                'With strategy="nested_inexact", model_final must be "auto" or a quantile '
                f"forest; got {type(model_final).__name__}."
            )

    def fit(self, material: Material) -> dict[Pair, "InexactBand"]:
        study, means, model = material.sample, material.sample.means, material.model_final
        units, design = ObservedUnits.of_held_out(material.runs, study), None
        effects = np.where(study.t == 1, study.y - means[0], means[1] - study.y)
        by_rank = np.argsort(effects, kind="stable")
        if not study.X.shape[1]:
            return {(0, 1): InexactBand(units, by_rank, None, None)}
        if is_named(model, "auto"):
            design = Design.of(study.X)
            model = RandomForestQuantileRegressor(
                min_samples_leaf=max(5, len(effects) // 500), max_features=0.5
            )
        X = study.X if design is None else design.encode(study.X)
        forest = fit_model(model, X, np.argsort(by_rank), study.seed)
        return {(0, 1): InexactBand(units, by_rank, design, forest)}


@dataclass(frozen=True)
class InexactBand:
    units: ObservedUnits
    by_rank: Ints
    design: Design | None
    forest: Any

    def predict(self, units: Units, side: str) -> "InexactTargets":
        return InexactTargets(self.units.facing(side), in_chunks(self._near, units.X, _CHUNK).T)

    def _near(self, X: Table) -> Ints:
        """Shape (neighbours, n)."""
        quantiles = (np.arange(_NEIGHBOURS) + 0.5) / _NEIGHBOURS
        if self.forest is None or not X.shape[0]:
            ranks = np.tile(quantiles * len(self.by_rank), (X.shape[0], 1))
        else:
            X = X if self.design is None else self.design.encode(X)
            ranks = self.forest.predict(X, quantiles=list(quantiles), interpolation="nearest")
        return self.by_rank[ranks.astype(np.intp)].astype(np.int32).T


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

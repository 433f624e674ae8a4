"""The default for new people: the band ``centre(x) ± k scale(x)``, with k set on imputed effects.

The steps are those of "nested" under "Effects" in the manual, and this file joins them:

1. ``ite/band.py`` learns the centre and the scale.
2. ``imputation.py`` imputes the effects of the conformalization rows, which ``stand_ins.py``
   weights to stand for everyone.
3. ``miscoverage_table.py`` finds ``M(k)``, the share of those effects that the band misses under
   the worst hidden confounding.
4. ``own_weight.py`` finds ``u(x)``, the miscoverage due to a new person's own weight.

A person gets the least multiple k with ``u + (1 - u) M(k) <= alpha``. For a 0/1 outcome,
``nested_discrete.py`` takes the place of steps 2 and 3.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mapie_csa.checks.features import Table
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Pair, Query
from mapie_csa.ite.band import band_ends
from mapie_csa.ite.strategies.imputation import impute_effects
from mapie_csa.ite.strategies.miscoverage_table import MiscoverageTable
from mapie_csa.ite.strategies.nested_discrete import DiscreteBand, fit_discrete_bands
from mapie_csa.ite.strategies.own_weight import OwnWeightModel, OwnWeights
from mapie_csa.ite.strategies.protocol import Material, Strategy, Units
from mapie_csa.ite.strategies.stand_ins import stand_ins


class Nested(Strategy):
    approximation = "the band is scaled on imputed effects"
    assumption = (
        "It assumes that the errors in a person's two predicted outcomes are independent or "
        "positively dependent, which fails if the models miss who gains and who loses; strategy "
        "nested_exact does not."
    )

    def fit(self, material: Material) -> Mapping[Pair, "NestedBand | DiscreteBand"]:
        sample, own_weight_model = material.sample, OwnWeightModel.fit(material)
        if sample.kind.is_binary:
            return fit_discrete_bands(material, own_weight_model)

        def of_pair(pair: Pair) -> NestedBand:
            everyone = stand_ins(sample, pair, material.arm_shares)
            table = MiscoverageTable(impute_effects(sample.y, material.bands[pair], everyone))
            return NestedBand(table, own_weight_model, material.outcome_size)

        return {pair: of_pair(pair) for pair in material.bands}

    def outside(self, learned: Any, X: Table) -> Bools | None:
        # A band stored by the first release has no such model, and no limits on the covariates.
        model: OwnWeightModel | None = getattr(learned, "own_weight_model", None)
        return None if model is None else model.covariate_range.outside(X)


@dataclass(frozen=True)
class NestedBand:
    """What the strategy learns for an outcome that is not 0/1. It is pickled with the estimator."""

    miscoverage_table: MiscoverageTable
    own_weight_model: OwnWeightModel
    outcome_size: float  # the magnitude of Y, which sets the rounding error of an effect

    def predict(self, units: Units, side: str) -> "NestedTargets":
        centre, scale = units.shape
        own_weights = self.own_weight_model.predict(units.X, units.pair)
        return NestedTargets(self, centre, scale, own_weights, side)


@dataclass(frozen=True)
class NestedTargets:
    """The predictions for n new people. Any gamma and level is read without running a model."""

    band: NestedBand
    centre: Floats  # shape (n,)
    scale: Floats  # shape (n,)
    own_weights: OwnWeights
    side: str  # the finite ends: "both", "lower" or "upper"

    def __len__(self) -> int:
        return len(self.centre)

    def take(self, rows: Ints) -> "NestedTargets":
        return NestedTargets(
            self.band, self.centre[rows], self.scale[rows], self.own_weights.take(rows), self.side
        )

    def ends(self, query: Query) -> Ends:
        """The lower and the upper ends, each of shape (n,). They are infinite if ``u > alpha``."""
        allowed = self.own_weights.remaining_alpha(query)
        multiples = self.band.miscoverage_table.least_multiples(query, self.side, allowed)
        return band_ends(self.centre, self.scale, multiples, self.band.outcome_size, self.side)

    def least_miscoverage(self, query: Query) -> Floats:
        """Shape (n,): the least alpha with a bound. It is ``u``, as the widest band has M = 0."""
        return self.own_weights.miscoverage(query)

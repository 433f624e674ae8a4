"""Lei and Candes's exact nesting: the band must contain observed units' whole intervals."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mapie_csa.core.types import Ends, Floats, Ints, Pair, Query
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.observed import ObservedUnits
from mapie_csa.ite.band import Band, band_ends
from mapie_csa.ite.strategies.protocol import Material, Strategy, Units
from mapie_csa.nuisance.splits import at_most

_QUERIES_KEPT = 64


class NestedExact(Strategy):
    spare = 1 / 3
    serves_designs = False

    def fit(self, material: Material) -> dict[Pair, "StretchedBand"]:
        fit, sample = material.bands[0, 1], material.spare
        if sample is None:
            rows = _in_proportion(material.sample, material.arm_shares)
            sample, shape = material.sample.take(rows), (fit.centre[rows], fit.scale[rows])
        else:
            shape = fit.band.shape(sample.X)
        stretch = ExactStretch(ObservedUnits.of_held_out(material.runs, sample), *shape)
        return {(0, 1): StretchedBand(fit.band, stretch, material.outcome_size)}


def _in_proportion(sample: PredictedStudy, shares: Floats) -> Ints:
    """As many rows as keep the arms' shares, which capping each arm's rows may have changed."""
    counts = np.rint(shares * np.min(np.bincount(sample.t) / shares)).astype(int)
    return np.sort(np.concatenate([at_most(sample.arm(a), counts[a], sample.seed) for a in (0, 1)]))


@dataclass(frozen=True)
class ExactStretch:
    """Half the miscoverage goes to the units' intervals, and half to the band missing them."""

    units: ObservedUnits  # used for nothing else
    centre: Floats
    scale: Floats

    def multiple(self, query: Query, side: str) -> float:
        lower, upper = self.units.facing(side).ends(query.halved())
        below, above = self.centre - lower, upper - self.centre
        reach = {"both": np.maximum(below, above), "lower": below, "upper": above}[side]
        scores = np.append(reach / self.scale, np.inf)
        rank = math.ceil(len(scores) * (1 - query.alpha / 2) * (1 - 1e-12))
        return float(np.partition(scores, rank - 1)[rank - 1])

    def least_miscoverage(self, query: Query, side: str) -> float:
        # Giving up on the k hardest units costs (k + 1) / (n + 1), and the rest must be bounded.
        least = np.append(np.sort(self.units.facing(side).least_miscoverage(query))[::-1], 0)
        given_up = np.arange(1, len(least) + 1) / len(least)
        return min(2 * float(np.maximum(least, given_up).min()), 1.0)


class Stretch(Protocol):
    """How far a band reaches: the only part of it that depends on gamma and the level."""

    def multiple(self, query: Query, side: str) -> float: ...

    def least_miscoverage(self, query: Query, side: str) -> float: ...


@dataclass(frozen=True)
class StretchedBand:
    band: Band
    stretch: Stretch
    outcome_size: float  # the magnitude of Y, which sets the rounding error of an effect
    _multiples: dict[tuple[Query, str], float] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> Any:
        return StretchedBand, (self.band, self.stretch, self.outcome_size)

    def multiple(self, query: Query, side: str) -> float:
        multiple = self._multiples.get((query, side))
        if multiple is None:
            if len(self._multiples) >= _QUERIES_KEPT:
                self._multiples.clear()
            multiple = self._multiples[query, side] = self.stretch.multiple(query, side)
        return multiple

    def predict(self, units: Units, side: str) -> "BandTargets":
        return BandTargets(self, *units.shape, side)


@dataclass(frozen=True)
class BandTargets:
    source: StretchedBand
    centre: Floats
    scale: Floats
    side: str

    def __len__(self) -> int:
        return len(self.centre)

    def take(self, rows: Ints) -> "BandTargets":
        return BandTargets(self.source, self.centre[rows], self.scale[rows], self.side)

    def ends(self, query: Query) -> Ends:
        multiple = self.source.multiple(query, self.side)
        return band_ends(self.centre, self.scale, multiple, self.source.outcome_size, self.side)

    def least_miscoverage(self, query: Query) -> Floats:
        return np.full(len(self), self.source.stretch.least_miscoverage(query, self.side))

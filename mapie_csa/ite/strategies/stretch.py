"""A band stretched by a multiple of its scale."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mapie_csa.core.types import Ends, Floats, Ints, Query
from mapie_csa.ite.band import Band
from mapie_csa.ite.strategies.protocol import Units
from mapie_csa.plugin.conformity import ROUNDING

_QUERIES_KEPT = 64


def band_ends(
    centre: Floats, scale: Floats, multiple: Floats | float, size: float, side: str
) -> Ends:
    reach = (multiple + ROUNDING * np.abs(multiple)) * scale
    reach += ROUNDING * size
    lower = centre - (np.inf if side == "upper" else reach)
    return lower, centre + (np.inf if side == "lower" else reach)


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

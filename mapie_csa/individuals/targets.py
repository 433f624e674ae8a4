"""Rows that the models have predicted, whose intervals can then be read at any gamma and level."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.search import search_gamma
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Query
from mapie_csa.parallel import progress
from mapie_csa.plugin.arms import is_unbounded, lacks_bound

OPPOSITE = {"both": "both", "lower": "upper", "upper": "lower"}


class Targets(Protocol):
    def __len__(self) -> int: ...

    def take(self, rows: Ints) -> Self: ...

    def ends(self, query: Query) -> Ends:
        """The intervals, which never narrow as gamma or the level grows."""

    def least_miscoverage(self, query: Query) -> Floats:
        """The least miscoverage at which the data bound each interval."""


@dataclass(frozen=True)
class Possible:
    """Intervals that are cut to what the kind of outcome allows."""

    targets: Targets
    cut: Callable[[Ends], Ends]

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, rows: Ints) -> "Possible":
        return Possible(self.targets.take(rows), self.cut)

    def ends(self, query: Query) -> Ends:
        return self.cut(self.targets.ends(query))

    def least_miscoverage(self, query: Query) -> Floats:
        return self.targets.least_miscoverage(query)


@dataclass(frozen=True)
class Mirrored:
    """The intervals of the reverse effect, whose ends are the others' negated."""

    targets: Targets

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, rows: Ints) -> "Mirrored":
        return Mirrored(self.targets.take(rows))

    def ends(self, query: Query) -> Ends:
        lower, upper = self.targets.ends(query)
        return 0.0 - upper, 0.0 - lower

    def least_miscoverage(self, query: Query) -> Floats:
        return self.targets.least_miscoverage(query)


def holds(ends: Ends, values: Floats) -> Bools:
    return (ends[0] <= values) & (values <= ends[1])


def unbounded(targets: Targets, ends: Ends, query: Query, side: str, kind: OutcomeKind) -> Bools:
    """The rows for which the data set no bound, though the outcome's range may."""
    if kind.has_range:
        return lacks_bound(targets.least_miscoverage(query), query)
    return is_unbounded(ends, side)


def read(targets: Targets, query: Query, side: str, kind: OutcomeKind) -> tuple[Ends, Floats]:
    """The intervals, and the least miscoverage of each unbounded one, NaN for the others."""
    ends, least = targets.ends(query), np.full(len(targets), np.nan)
    if (rows := unbounded(targets, ends, query, side, kind)).any():
        least[rows] = targets.least_miscoverage(query)[rows]
    return ends, least


def search_gamma_values(targets: Targets, query: Query, null: Floats, verbose: int) -> Floats:
    def excludes(gamma: float, rows: Ints) -> Bools:
        return ~holds(targets.take(rows).ends(replace(query, gamma=gamma)), null[rows])

    with progress(len(targets), "Gamma-values", verbose) as bar:
        return search_gamma(excludes, len(targets), bar.update)

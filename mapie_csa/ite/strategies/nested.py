"""The default for new units: stretch the band until it holds enough imputed effects.

A conformalization row's missing outcome is imputed with each standardised residual of the other
arm, sign kept, so skewed noise is no obstacle. Hidden confounding reweights those residuals,
and the band must hold under the worst weights that the method admits.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.core.search import first_within
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Query
from mapie_csa.ite.band import BandFit, DirectBand
from mapie_csa.ite.strategies.nested_discrete import DiscreteBand
from mapie_csa.ite.strategies.protocol import Material, Sample, Strategy, Units
from mapie_csa.ite.strategies.reach import Demand, Reach, capped
from mapie_csa.ite.strategies.stretch import band_ends

_MULTIPLES = 700
_MOST_TARGETS = 2000
_STRATA = 4
_PAIRS = 200_000
_MASSES = np.append(0, np.geomspace(1e-4, 1, 80))


class Nested(Strategy):
    approximation = "the band is scaled on imputed effects"
    assumption = (
        "It assumes that the errors in a person's two predicted outcomes are independent or "
        "positively dependent, which fails if the models miss who gains and who loses; strategy "
        "nested_exact does not."
    )

    def fit(self, material: Material) -> "NestedBand | DiscreteBand":
        reach = Reach.fit(material)
        if material.discrete:
            return DiscreteBand.fit(material, reach)
        stretch = NestedStretch.fit(material.sample, material.band, material.treated_share)
        return NestedBand(stretch, reach, material.outcome_size)

    def outside(self, learned: Any, X: Table) -> Bools | None:
        reach: Reach | None = getattr(learned, "reach", None)
        return None if reach is None else reach.outside(X)


@dataclass(frozen=True)
class Imputation:
    """Target i's effect, imputed with residual j, lies ``offset[i] + slope[i] * residuals[j]``
    scales from the band's centre."""

    residuals: Floats  # in order
    odds: Floats
    offset: Floats
    slope: Floats
    share: float  # of the population that these targets stand for

    def distances(self, side: str) -> Floats:
        """A sample of the multiples that imputed effects need, with the greatest of all."""
        rng, size = np.random.default_rng(0), int(self.share * _PAIRS)
        i, j = (rng.integers(len(v), size=size) for v in (self.offset, self.residuals))
        extremes = self.offset + self.slope * self.residuals[[0, -1], None]
        signed = self.offset[i] + self.slope[i] * self.residuals[j]
        signed = np.append(signed, [extremes.min(), extremes.max()])
        return {"both": np.abs(signed), "lower": -signed, "upper": signed}[side]

    def lorenz(self, multiple: float, side: str) -> Floats:
        """The miscoverage due to the most harmful residuals, for each of their total masses."""
        n = len(self.residuals)
        misses = np.zeros(n)
        if side != "lower":
            first = self.residuals.searchsorted((multiple - self.offset) / self.slope, "right")
            misses += np.bincount(first, minlength=n + 1).cumsum()[:n]
        if side != "upper":
            first = self.residuals.searchsorted((-multiple - self.offset) / self.slope, "left")
            misses += len(first) - np.bincount(first, minlength=n + 1).cumsum()[:n]
        order = np.argsort(-misses, kind="stable")
        mass = self.odds[order] / self.odds.sum()
        harm = np.cumsum(mass * misses[order]) / len(self.offset)
        return np.interp(_MASSES, np.append(0, mass.cumsum()), np.append(0, harm))


def impute(arm: int, sample: Sample, fit: BandFit, share: float, strata: int) -> list[Imputation]:
    """The outcome under ``arm``, for the rows of the other arm.

    Confounding may push each person's outcome another way, and the worst way depends on which
    side of the centre their effect is expected. So each stratum of that gets its own weights.
    """
    own, other, sign = sample.study.arm(arm), sample.study.arm(1 - arm), 2 * arm - 1
    errors = sign * (sample.study.y - fit.means[arm])
    standardised = (errors / fit.spreads[arm])[own]
    order = np.argsort(standardised)
    residuals, odds = standardised[order], capped(sample.held.odds(arm, own))[order]
    offset, slope = (-errors - fit.centre) / fit.scale, fit.spreads[arm] / fit.scale
    expected = ((fit.means[1] - fit.means[0] - fit.centre) / fit.scale)[other]
    imputations = []
    for rows in np.array_split(other[np.argsort(expected)], min(strata, len(other))):
        count = min(len(rows), _MOST_TARGETS // strata)
        spaced = ((np.arange(count) + 0.5) * len(rows) / count).astype(int)
        kept = rows[np.argsort(offset[rows])[spaced]]
        part = share * len(rows) / len(other)
        imputations.append(Imputation(residuals, odds, offset[kept], slope[kept], part))
    return imputations


def worst_miscoverage(lorenz: Floats, query: Query) -> Floats:
    """For each row of ``lorenz``, the greatest mean over the weights that the method admits."""
    low, high = 1 / query.gamma, query.gamma
    if query.method == "csa":  # any weights between the bounds, normalised
        harm = low * lorenz[:, -1:] + (high - low) * lorenz
        return np.asarray(np.max(harm / (low + (high - low) * _MASSES), axis=1))
    low = 0.0 if query.method == "crc" else low  # the weights keep their total
    mass = 1 / (high + 1) if low else 1 / high
    j = int(np.clip(_MASSES.searchsorted(mass), 1, len(_MASSES) - 1))
    part = (mass - _MASSES[j - 1]) / (_MASSES[j] - _MASSES[j - 1])
    return low * lorenz[:, -1] + (high - low) * (
        (1 - part) * lorenz[:, j - 1] + part * lorenz[:, j]
    )


@dataclass(frozen=True)
class NestedStretch:
    imputations: tuple[Imputation, ...]
    _tables: dict[str, tuple[Floats, list[Floats]]] = field(default_factory=dict, repr=False)
    _last: dict[tuple[Query, str], Ends] = field(default_factory=dict, repr=False)

    @classmethod
    def fit(cls, sample: Sample, fit: BandFit, treated_share: float) -> "NestedStretch":
        shares = treated_share, 1 - treated_share
        strata = 1 if isinstance(fit.band, DirectBand) else _STRATA
        return cls(
            tuple(i for arm in (0, 1) for i in impute(arm, sample, fit, shares[arm], strata))
        )

    def __reduce__(self) -> Any:
        return type(self), (self.imputations,)

    def _table(self, side: str) -> tuple[Floats, list[Floats]]:
        """Multiples 1.3% of the tail apart, and each imputation's Lorenz curves at them."""
        if side not in self._tables:
            distances = np.sort(np.concatenate([arm.distances(side) for arm in self.imputations]))
            tails = np.append(np.geomspace(1, 1e-4, _MULTIPLES), 0)
            multiples = np.unique(distances[((1 - tails) * (len(distances) - 1)).astype(int)])
            multiples += 1e-9 * (1 + np.abs(multiples))  # a tie counts as covered
            curves = [
                np.array([arm.lorenz(k, side) for k in multiples]) for arm in self.imputations
            ]
            self._tables[side] = multiples, curves
        return self._tables[side]

    def curves(self, query: Query, side: str) -> tuple[Floats, list[Floats]]:
        """The multiples, and at each of them each imputation's worst miscoverage."""
        multiples, curves = self._table(side)
        return multiples, [worst_miscoverage(lorenz, query) for lorenz in curves]

    def multiples(self, query: Query, side: str, allowed: Floats) -> Floats:
        """The least multiples whose worst miscoverage is within what each person is allowed."""
        kept = self._last.get((query, side))
        if kept is None:
            multiples, curves = self.curves(query, side)
            worst = np.dot([arm.share for arm in self.imputations], curves)
            self._last.clear()
            kept = self._last[query, side] = np.append(multiples, np.inf), worst
        return kept[0][first_within(kept[1], allowed)]


@dataclass(frozen=True)
class NestedBand:
    stretch: NestedStretch
    reach: Reach
    outcome_size: float

    def predict(self, units: Units, side: str) -> "NestedTargets":
        return NestedTargets(self, *units.shape, self.reach.predict(units.X), side)


@dataclass(frozen=True)
class NestedTargets:
    source: NestedBand
    centre: Floats
    scale: Floats
    demand: Demand
    side: str

    def __len__(self) -> int:
        return len(self.centre)

    def take(self, rows: Ints) -> "NestedTargets":
        parts = self.centre[rows], self.scale[rows], self.demand.take(rows)
        return NestedTargets(self.source, *parts, self.side)

    def ends(self, query: Query) -> Ends:
        multiples = self.source.stretch.multiples(query, self.side, self.demand.left(query))
        return band_ends(self.centre, self.scale, multiples, self.source.outcome_size, self.side)

    def least_miscoverage(self, query: Query) -> Floats:
        return self.demand.unseen(query)

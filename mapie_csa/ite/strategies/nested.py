"""The default for new units: stretch the band until it holds enough imputed effects.

A conformalization row's missing outcome is imputed with each standardised residual of the other
arm, sign kept, so skewed noise is no obstacle. Hidden confounding reweights those residuals,
and the band must hold under the worst weights that the method admits.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mapie_csa.core.types import Floats, Query
from mapie_csa.core.weights import unseen_mass
from mapie_csa.ite.band import BandFit, DirectBand
from mapie_csa.ite.strategies.nested_discrete import DiscreteBand
from mapie_csa.ite.strategies.protocol import Material, Sample, Strategy
from mapie_csa.ite.strategies.stretch import StretchedBand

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

    def fit(self, material: Material) -> StretchedBand | DiscreteBand:
        if material.discrete:
            return DiscreteBand.fit(material)
        stretch = NestedStretch.fit(material.sample, material.band, material.treated_share)
        return StretchedBand(material.band.band, stretch, material.outcome_size)


@dataclass(frozen=True)
class Imputation:
    """Target i's effect, imputed with residual j, lies ``offset[i] + slope[i] * residuals[j]``
    scales from the band's centre."""

    residuals: Floats  # in order
    odds: Floats
    offset: Floats
    slope: Floats
    target_odds: Floats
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

    def unseen(self, query: Query) -> float:
        return float(unseen_mass(self.odds, self.target_odds, query).mean())


def impute(arm: int, sample: Sample, fit: BandFit, share: float, strata: int) -> list[Imputation]:
    """The outcome under ``arm``, for the rows of the other arm.

    Confounding may push each person's outcome another way, and the worst way depends on which
    side of the centre their effect is expected. So each stratum of that gets its own weights.
    """
    own, other, sign = sample.study.arm(arm), sample.study.arm(1 - arm), 2 * arm - 1
    errors = sign * (sample.study.y - fit.means[arm])
    standardised = (errors / fit.spreads[arm])[own]
    order = np.argsort(standardised)
    residuals, odds = standardised[order], sample.held.odds(arm, own)[order]
    offset, slope = (-errors - fit.centre) / fit.scale, fit.spreads[arm] / fit.scale
    expected = ((fit.means[1] - fit.means[0] - fit.centre) / fit.scale)[other]
    imputations = []
    for rows in np.array_split(other[np.argsort(expected)], min(strata, len(other))):
        count = min(len(rows), _MOST_TARGETS // strata)
        spaced = ((np.arange(count) + 0.5) * len(rows) / count).astype(int)
        kept = rows[np.argsort(offset[rows])[spaced]]
        part, target_odds = share * len(rows) / len(other), sample.held.odds(arm, rows)
        imputations.append(
            Imputation(residuals, odds, offset[kept], slope[kept], target_odds, part)
        )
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

    @classmethod
    def fit(cls, sample: Sample, fit: BandFit, treated_share: float) -> "NestedStretch":
        shares = treated_share, 1 - treated_share
        strata = 1 if isinstance(fit.band, DirectBand) else _STRATA
        return cls(
            tuple(i for arm in (0, 1) for i in impute(arm, sample, fit, shares[arm], strata))
        )

    def __reduce__(self) -> Any:
        return NestedStretch, (self.imputations,)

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

    def multiple(self, query: Query, side: str) -> float:
        multiples, curves = self._table(side)
        miscoverage = np.zeros(len(multiples))
        for arm, lorenz in zip(self.imputations, curves, strict=True):
            unseen = arm.unseen(query)
            miscoverage += arm.share * (unseen + (1 - unseen) * worst_miscoverage(lorenz, query))
        enough = np.flatnonzero(miscoverage <= query.alpha)
        return float(multiples[enough[0]]) if len(enough) else np.inf

    def least_miscoverage(self, query: Query, side: str) -> float:
        return sum(arm.share * arm.unseen(query) for arm in self.imputations)

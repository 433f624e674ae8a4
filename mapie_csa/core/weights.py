"""Conformal weights under the marginal sensitivity model."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Floats, Ints, Query


def odds_against(propensity: Floats, arm: int) -> Floats:
    """The odds, given x, of being in the other arm rather than in ``arm``."""
    return (1 - propensity) / propensity if arm == 1 else propensity / (1 - propensity)


def odds_of(chances: Floats, of: Iterable[int], against: int, rows: Ints | slice) -> Floats:
    """From ``chances`` of shape (arms, n): these rows' odds of some arms rather than another."""
    return np.asarray(sum(chances[arm][rows] for arm in of) / chances[against][rows])


@dataclass(frozen=True)
class RowWeights:
    """The two parts of some rows' weights among one arm's scores. Arrays have shape (n,)."""

    odds: Floats  # of being in the other arm, given the covariates
    design: Floats | None = None  # from sampling and dropout, which multiplies the whole weight

    def __len__(self) -> int:
        return len(self.odds)

    def take(self, rows: Ints) -> "RowWeights":
        return RowWeights(self.odds[rows], None if self.design is None else self.design[rows])

    def under(self, weighting: "Weighting", factor: float = 1.0) -> Floats:
        """The whole weights, where hidden confounding multiplies the odds by ``factor``."""
        weights = weighting.at(self.odds, factor)
        return weights if self.design is None else self.design * weights


@dataclass(frozen=True)
class Weighting:
    """How the rows of one arm stand in for a population.

    A row counts ``own`` times for its own arm, and ``other`` times its odds for the other arm.
    Hidden confounding moves only the second part, by a factor between 1/gamma and gamma.
    """

    own: float
    other: float

    @classmethod
    def of(cls, arm: int, population: str) -> "Weighting":
        if population == "all":
            return cls(1.0, 1.0)
        return cls(1.0, 0.0) if (population == "treated") == (arm == 1) else cls(0.0, 1.0)

    def at(self, odds: Floats, factor: float = 1.0) -> Floats:
        """Weights whose odds are multiplied by ``factor``: 1/gamma, 1 or gamma."""
        return self.own + (self.other * factor) * odds


COUNTERFACTUAL = Weighting(own=0.0, other=1.0)
EVERYONE = Weighting(own=1.0, other=1.0)


def by_group(weights: Floats, groups: Ints) -> Floats:
    """For each row, the total of its group."""
    return np.asarray(np.bincount(groups, weights), dtype=np.float64)[groups]


def effective_sample_size(weights: Floats) -> float:
    """Kish's number of equally weighted rows that carry as much information."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def least_miscoverage(
    method: str, gamma: float, weighting: Weighting, targets: RowWeights, total: float
) -> Floats:
    """The least miscoverage at which each target's cutoff is finite, or 1 where there is none.

    ``total`` is the least sum of the scores' weights that ``method`` admits.
    """
    high = targets.under(weighting, gamma)
    own = targets.under(weighting) if method == "crc" else high
    return np.minimum(high / (total + own), 1.0)


def unseen_mass(total_odds: float, target_odds: Floats, query: Query) -> Floats:
    """Each target's own share of the weight, which conformal prediction counts as a miss."""
    total = total_odds / (query.gamma if query.method == "csa" else 1)
    return least_miscoverage(
        query.method, query.gamma, COUNTERFACTUAL, RowWeights(target_odds), total
    )


def greatest_mean(values: Floats, low: Floats, high: Floats) -> float:
    """The greatest normalised weighted mean of ``values`` over ``low <= weights <= high``.

    The best weights are high above some value and low below it, so each split is tried.
    """
    order = np.argsort(-values)
    extra = (high - low)[order]
    sums = low @ values + np.cumsum(extra * values[order])
    return float(np.max(sums / (low.sum() + np.cumsum(extra))))


def two_arm_chances(propensity: Floats) -> Floats:
    return np.stack([1 - propensity, propensity])

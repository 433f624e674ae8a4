"""Distributions of the outcome, and their means under the worst hidden confounder.

Each is set by a ``location`` and a ``spread``, of shape (arms, n). An outcome is the quantile of
its distribution at the person's *rank*, a number between 0 and 1.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr, ndtri

DEGREES_OF_FREEDOM = 3  # the heaviest tail of Student's t with a finite variance
LOG_SPREAD = 0.8  # of a skewed outcome at spread 1, which gives it a skewness of 3.7
HORIZON = 1.5  # of a censored time, which about a third of the people outlast
NEAR_0 = 1e-12  # keeps ranks off 0 and 1, where quantiles are infinite


class Outcome(Protocol):
    def quantile(self, rank: np.ndarray) -> np.ndarray: ...

    def mean_above(self, cut: float) -> np.ndarray:
        """The integral of the quantile from the rank ``cut`` to 1. From 0 it is the mean."""


@dataclass(frozen=True)
class Normal:
    location: np.ndarray
    spread: np.ndarray

    def quantile(self, rank: np.ndarray) -> np.ndarray:
        return self.location + self.spread * ndtri(rank)

    def mean_above(self, cut: float) -> np.ndarray:
        return (1 - cut) * self.location + self.spread * stats.norm.pdf(ndtri(cut))


@dataclass(frozen=True)
class Heavy:
    """Student's t, scaled to the standard deviation ``spread``."""

    location: np.ndarray
    spread: np.ndarray

    def quantile(self, rank: np.ndarray) -> np.ndarray:
        return self.location + self._scale * stats.t.ppf(rank, DEGREES_OF_FREEDOM)

    def mean_above(self, cut: float) -> np.ndarray:
        df, t = DEGREES_OF_FREEDOM, stats.t.ppf(cut, DEGREES_OF_FREEDOM)
        noise = (df + t**2) / (df - 1) * stats.t.pdf(t, df) if cut > 0 else 0.0
        return (1 - cut) * self.location + self._scale * noise

    @property
    def _scale(self) -> np.ndarray:
        return self.spread / stats.t.std(DEGREES_OF_FREEDOM)


@dataclass(frozen=True)
class Skewed:
    """Log-normal. Its mean is the location's softplus, which is positive but does not explode."""

    location: np.ndarray
    spread: np.ndarray

    def quantile(self, rank: np.ndarray) -> np.ndarray:
        return self._mean * np.exp(self._sigma * ndtri(rank) - self._sigma**2 / 2)

    def mean_above(self, cut: float | np.ndarray) -> np.ndarray:
        return self._mean * ndtr(self._sigma - ndtri(cut))

    @property
    def _mean(self) -> np.ndarray:
        return np.logaddexp(0, self.location)

    @property
    def _sigma(self) -> np.ndarray:
        return LOG_SPREAD * np.sqrt(self.spread)


@dataclass(frozen=True)
class RestrictedTime(Skewed):
    """A log-normal time, up to the horizon."""

    def quantile(self, rank: np.ndarray) -> np.ndarray:
        return np.minimum(super().quantile(rank), HORIZON)

    def mean_above(self, cut: float | np.ndarray) -> np.ndarray:
        at_horizon = np.maximum(
            cut, ndtr(np.log(HORIZON / self._mean) / self._sigma + self._sigma / 2)
        )
        return super().mean_above(cut) - super().mean_above(at_horizon) + HORIZON * (1 - at_horizon)


@dataclass(frozen=True)
class MostlyZero:
    """The location is the log odds of any amount at all, and also raises the skewed amount."""

    location: np.ndarray
    spread: np.ndarray

    def quantile(self, rank: np.ndarray) -> np.ndarray:
        return self._amount.quantile(self._rank_of_amount(rank))

    def mean_above(self, cut: float) -> np.ndarray:
        return expit(self.location) * self._amount.mean_above(self._rank_of_amount(cut))

    def _rank_of_amount(self, rank: float | np.ndarray) -> np.ndarray:
        return np.maximum(1 - (1 - rank) / expit(self.location), 0)

    @property
    def _amount(self) -> Skewed:
        return Skewed(2 + self.location / 2, self.spread)  # about 1 to 3 for most people


@dataclass(frozen=True)
class Binary:
    """The location is the log odds of a 1."""

    location: np.ndarray
    spread: np.ndarray

    def quantile(self, rank: np.ndarray) -> np.ndarray:
        return 1.0 * (rank > expit(-self.location))

    def mean_above(self, cut: float) -> np.ndarray:
        return np.minimum(expit(self.location), 1 - cut)


OUTCOMES = {
    "normal": Normal,
    "heavy": Heavy,
    "skewed": Skewed,
    "mostly zero": MostlyZero,
    "0/1": Binary,
}


def tilted_mean(outcome: Outcome, gamma: float, direction: int) -> np.ndarray:
    """The greatest mean that gamma allows the people of other arms, or for -1 the least."""
    ratio = gamma**direction
    above = outcome.mean_above(ratio / (1 + ratio))
    return ratio * above + (outcome.mean_above(0) - above) / ratio


def potential_ranks(
    rank: np.ndarray,
    arm: np.ndarray,
    ratios: np.ndarray,
    dependence: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Shape (arms, n): everyone's rank under each arm, given the uniform ``rank`` under their own.

    Under arm ``a``, the high ranks are ``ratios[a]`` times as common in the other arms as in arm
    ``a`` itself, and the low ranks that many times as rare. The high ranks are those above
    ``ratio / (1 + ratio)``, so that the chances add up to 1.

    With two arms and inverse ratios, a person is high under both arms or under neither. That is
    one hidden 0/1 confounder, which puts the effect at its sharp bound (Dorn and Guo).
    """
    # Where nothing is hidden the ranks are not cut in two, which would tie them together.
    cuts = (ratios / (1 + ratios) if (ratios != 1).any() else 0 * ratios)[:, None]
    # The share of the other arms' people who are low under each arm.
    low_share = np.where(cuts > 0, 1 - cuts, 0)
    is_high = rank > low_share
    within = np.where(is_high, rank - low_share, rank) / np.where(is_high, 1 - low_share, low_share)
    noise = np.sqrt(1 - dependence**2) * rng.normal(size=within.shape)
    within = within if dependence == 1 else ndtr(dependence * ndtri(within) + noise)
    ranks = np.where(is_high, cuts + (1 - cuts) * within, cuts * within)
    is_own = arm == np.arange(len(ratios))[:, None]
    return np.where(is_own, rank, ranks).clip(NEAR_0, 1 - NEAR_0)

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


def dropout_tilt(missing: Floats | float, factor: float) -> Floats | float:
    """How much more common an outcome is in an arm than among its seen rows.

    The arm's share ``missing`` have that outcome ``factor`` times as often as the others.
    """
    return 1 + missing * (factor - 1)


@dataclass(frozen=True)
class RowWeights:
    """The parts of some rows' weights among one arm's scores. Arrays have shape (n,)."""

    odds: Floats  # of being a target in another arm, given the covariates
    design: Floats | None = None  # from sampling and dropout, which multiplies the whole weight
    missing: Floats | None = None  # the chance that an outcome in this arm is missing
    targets_missing: Floats | None = None  # that in the targets' arm, if only the seen are targets
    # Where the targets' arm is censored: the share that is seen. A target's own chance then lies
    # anywhere from that of reaching the horizon to 1, as it follows their outcome.
    targets_share: float | None = None

    def __len__(self) -> int:
        return len(self.odds)

    def take(self, rows: Ints) -> "RowWeights":
        parts = self.design, self.missing, self.targets_missing
        design, missing, theirs = (None if part is None else part[rows] for part in parts)
        return RowWeights(self.odds[rows], design, missing, theirs, self.targets_share)

    def under(self, weighting: "Weighting", factor: float = 1.0) -> Floats:
        """The whole weights, where hidden confounding multiplies the odds by ``factor``."""
        weights = weighting.at(self.odds, factor)
        return weights if self.design is None else self.design * weights

    def least(self, weighting: "Weighting", query: Query) -> Floats:
        """``lo``: the least weights that the query's two gammas allow."""
        return self.under(weighting, 1 / query.gamma) * self.tilts(query.gamma_missing)[0]

    def greatest(self, weighting: "Weighting", query: Query) -> Floats:
        """``hi``: the greatest."""
        return self.under(weighting, query.gamma) * self.tilts(query.gamma_missing)[1]

    def tilts(self, gamma_missing: float) -> tuple[Floats | float, Floats | float]:
        """The least and the greatest factor by which dropout may move the weights.

        The arm's own dropouts add to it, and so does the targets' having been seen ("Missing
        outcomes" in the manual).
        """
        missing, theirs = 0.0 if self.missing is None else self.missing, self.targets_missing
        least, greatest = (dropout_tilt(missing, f) for f in (1 / gamma_missing, gamma_missing))
        if theirs is None:
            return least, greatest
        least = least / dropout_tilt(theirs, gamma_missing)
        if self.targets_share is None:
            return least, greatest / dropout_tilt(theirs, 1 / gamma_missing)
        return least * (1 - theirs) / self.targets_share, greatest / self.targets_share

    def greatest_tilt(self, gamma_missing: float) -> float:
        """That any row could have."""
        own = 1.0 if self.missing is None else gamma_missing
        if self.targets_missing is None:
            return own
        return own * (gamma_missing if self.targets_share is None else 1 / self.targets_share)


@dataclass(frozen=True)
class Weighting:
    """How the rows of one arm stand in for a population.

    A row counts ``own`` times for its own arm, and ``other`` times its odds for the others.
    Hidden confounding moves only the second part, by a factor between 1/gamma and gamma.
    """

    own: float
    other: float

    @classmethod
    def of(cls, arm: int, population: str) -> "Weighting":
        """In a study of two arms."""
        return People.named(population, 2).weighting(arm)

    def at(self, odds: Floats, factor: float = 1.0) -> Floats:
        """Weights whose odds are multiplied by ``factor``: 1/gamma, 1 or gamma."""
        return self.own + (self.other * factor) * odds


COUNTERFACTUAL = Weighting(own=0.0, other=1.0)
EVERYONE = Weighting(own=1.0, other=1.0)


@dataclass(frozen=True)
class People:
    """Whom an arm's rows stand in for: the people of some arms."""

    arms: tuple[int, ...]
    only_seen: bool = False  # whether they are only those of one other arm whose outcome is seen

    @classmethod
    def named(cls, population: str, n_arms: int) -> "People":
        """The treated are those of any arm but the control."""
        everyone = tuple(range(n_arms))
        return cls({"all": everyone, "control": everyone[:1], "treated": everyone[1:]}[population])

    def weighting(self, arm: int) -> Weighting:
        return Weighting(own=float(arm in self.arms), other=float(self.arms != (arm,)))


def by_group(weights: Floats, groups: Ints) -> Floats:
    """For each row, the total of its group."""
    return np.asarray(np.bincount(groups, weights), dtype=np.float64)[groups]


def effective_sample_size(weights: Floats) -> float:
    """Kish's number of equally weighted rows that carry as much information."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def least_miscoverage(
    query: Query, weighting: Weighting, targets: RowWeights, total: float
) -> Floats:
    """The least miscoverage at which each target's cutoff is finite, or 1 where there is none.

    ``total`` is the least sum of the scores' weights that the method admits.
    """
    high = targets.greatest(weighting, query)
    own = targets.under(weighting) if query.method == "crc" else high
    return np.minimum(high / (total + own), 1.0)


def unseen_mass(total_odds: float, target_odds: Floats, query: Query) -> Floats:
    """Each target's own share of the weight, which conformal prediction counts as a miss."""
    total = total_odds / (query.gamma if query.method == "csa" else 1)
    return least_miscoverage(query, COUNTERFACTUAL, RowWeights(target_odds), total)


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

"""Imputed effects of the conformalization rows (step 2 of "nested" in the manual's "Effects").

A row shows one potential outcome. Its outcome under the other arm is imputed many times over: as
that arm's mean, plus its spread times each of its standardised residuals. The residuals keep their
signs, because treating them as symmetric undercovers on skewed noise.

The rows whose outcome is imputed are the *targets*. Effects are measured from the band's centre
and in units of its scale, so the band of multiple k is [-k, k].
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Floats, Ints
from mapie_csa.ite.band import BandFit, DirectBand
from mapie_csa.ite.strategies.stand_ins import BY_GAMMA_ALONE, StandIns, Tilt

_MOST_TARGETS = 2000  # of each arm; bounds the time to count misses, which is done at every k
# Strata of the expected effect, for a projected band. With one, such a band covered 0.75 for a
# nominal 0.80 in a simulation where the effect depends on W. Four is a choice, and each costs a
# table of its own.
_STRATA = 4


@dataclass(frozen=True)
class Imputation:
    """One stratum of m targets, and the n residuals of the arm that they were not in.

    Target i's effect, imputed with residual j, is ``offset[i] + slope[i] * residuals[j]``. The
    m by n table of these is never formed.
    """

    residuals: Floats  # shape (n,), ascending; signed so that a greater one raises the effect
    odds: Floats  # shape (n,): each residual's capped weight without hidden confounding
    offset: Floats  # shape (m,): the effect if the missing outcome were at its mean
    slope: Floats  # shape (m,), positive: the missing outcome's spread over the band's scale
    share: float  # of the population that these targets stand for
    tilt: Tilt = BY_GAMMA_ALONE

    def count_misses(self, multiple: float, side: str) -> Floats:
        """Shape (n,): for each residual, how many targets' effects it puts outside the band.

        ``side`` names the band's finite ends: "both", "lower" or "upper". An effect grows with the
        residual, so one binary search a target finds where it crosses an end.
        """
        n = len(self.residuals)

        def count_crossed(crossings: Ints) -> Ints:
            """For each residual j, the number of targets that cross at j or before."""
            return np.bincount(crossings, minlength=n + 1).cumsum()[:n]

        misses = np.zeros(n)
        if side != "lower":
            at_upper_end = (multiple - self.offset) / self.slope
            first_above = self.residuals.searchsorted(at_upper_end, "right")
            misses += count_crossed(first_above)
        if side != "upper":
            at_lower_end = (-multiple - self.offset) / self.slope
            first_not_below = self.residuals.searchsorted(at_lower_end, "left")
            misses += len(self.offset) - count_crossed(first_not_below)
        return misses

    def sample_scores(self, size: int, side: str) -> Floats:
        """Shape (size + 2,): the conformity scores of random imputed effects, and of the extremes.

        An effect's score is the least multiple at which the band holds it. With the least and the
        greatest effect in the sample, its greatest score is that of all the imputed effects.
        """
        rng = np.random.default_rng(0)  # fixed, so that a stored estimator answers the same
        i = rng.integers(len(self.offset), size=size)
        j = rng.integers(len(self.residuals), size=size)
        sampled = self.offset[i] + self.slope[i] * self.residuals[j]
        least = np.min(self.offset + self.slope * self.residuals[0])
        greatest = np.max(self.offset + self.slope * self.residuals[-1])
        effects = np.append(sampled, [least, greatest])
        return {"both": np.abs(effects), "lower": -effects, "upper": effects}[side]


def impute_effects(y: Floats, fit: BandFit, everyone: list[StandIns]) -> tuple[Imputation, ...]:
    """From the sample's outcomes ``y`` (n,). The imputations' shares add up to 1.

    Hidden confounding may push each person's outcome another way, and the worst way depends on
    which side of the centre their effect is expected. So the targets are stratified by that, and
    each stratum gets its own worst weights. A direct band is centred on everyone's expected
    effect, and needs only one stratum.

    A stratum's targets share one tilt, whatever their own residuals. That is the worst case only if
    a person's two errors are not opposed within each arm, which the strategy assumes.
    """
    n_strata = 1 if isinstance(fit.band, DirectBand) else _STRATA
    return tuple(each for part in everyone for each in _impute_outcome(y, fit, part, n_strata))


def _impute_outcome(y: Floats, fit: BandFit, part: StandIns, n_strata: int) -> list[Imputation]:
    """The outcome under the donors' arm, for the rows of the other."""
    targets, arm, own_arm = part.own.rows, part.donors.arm, part.own.arm
    sign = 1 if arm > own_arm else -1  # of this arm's outcome in the effect
    mean, spread = fit.means[arm], fit.spreads[arm]

    residuals = (sign * (y - mean) / spread)[part.donors.rows]
    ascending = np.argsort(residuals)
    residuals, odds = residuals[ascending], part.donors.weights[ascending]

    # These have a value for each target.
    offset = ((sign * (mean - y) - fit.centre) / fit.scale)[targets]
    slope = (spread / fit.scale)[targets]
    expected_effect = ((sign * (mean - fit.means[own_arm]) - fit.centre) / fit.scale)[targets]
    weights = part.own.weights

    imputations = []
    for stratum in np.array_split(np.argsort(expected_effect), min(n_strata, len(targets))):
        most = _MOST_TARGETS // n_strata
        kept = stratum[_at_even_quantiles(offset[stratum], weights[stratum], most)]
        share = part.share * weights[stratum].sum() / weights.sum()
        imputations.append(Imputation(residuals, odds, offset[kept], slope[kept], share, part.tilt))
    return imputations


def _at_even_quantiles(values: Floats, weights: Floats, most: int) -> Ints:
    """The positions of up to ``most`` values, whose plain law is close to the weighted one of all.

    A heavy row is taken several times. A random sample's law would be further off.
    """
    count, order = min(len(values), most), np.argsort(values)
    cumulative = np.cumsum(weights[order])
    levels = (np.arange(count) + 0.5) * cumulative[-1] / count
    return np.asarray(order[cumulative.searchsorted(levels, side="right")])

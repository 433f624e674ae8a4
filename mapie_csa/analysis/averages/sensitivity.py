"""An estimand's bounds as curves over gamma: confidence limits, and the gamma-value.

Nothing here knows which estimand it is. The bounds are computed on a grid of gammas, made monotone,
and interpolated in log gamma, in which they are nearly straight ("Averages" in the manual).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from mapie_csa.core.means import Estimate
from mapie_csa.core.sharp import GREATEST, LEAST, NOTHING_HIDDEN, Gammas
from mapie_csa.core.types import Bools, Floats, Limits

# Dense at the gammas that people report, and then in steps of 3 up to a few billion.
_GRID = np.array([1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 7, 10, 15, *25 * 3.0 ** np.arange(18)])
_LOG_GRID = np.log(_GRID)


@dataclass(frozen=True)
class Interval:
    """Each end has shape (subgroups,), or (gammas, subgroups) along the grid."""

    lower: Floats
    upper: Floats

    def never_narrowing(self) -> "Interval":
        """Along the grid. Noise can narrow an estimate, but more confounding allows no less."""
        return Interval(np.minimum.accumulate(self.lower), np.maximum.accumulate(self.upper))

    def at(self, gamma: float) -> "Interval":
        return Interval(_between(self.lower, gamma), _between(self.upper, gamma))

    def widened_to(self, other: "Interval | Limits", where: Bools) -> "Interval":
        lower, upper = (other.lower, other.upper) if isinstance(other, Interval) else other
        return Interval(
            np.where(where, np.minimum(self.lower, lower), self.lower),
            np.where(where, np.maximum(self.upper, upper), self.upper),
        )


def _between(along_grid: Floats, gamma: float) -> Floats:
    """From values along the grid, which end at the first point at or over ``gamma``."""
    last = len(along_grid) - 1
    steps_back = last - np.interp(np.log(gamma), _LOG_GRID[: last + 1], np.arange(last + 1))
    before, after = along_grid[max(last - 1, 0)], along_grid[last]
    return np.asarray(after - steps_back * (after - before))


@dataclass(frozen=True, kw_only=True)
class Estimand:
    """What a curve needs to know of an estimand. Each array has shape (subgroups,)."""

    bound: Callable[[int, Gammas], Estimate]  # from the side and the gammas
    possible: Limits  # the values that it can take at all
    assumption_free: Interval  # the bounds that the outcome's range sets, whatever gamma
    degrees_of_freedom: Floats
    greatest_gamma: Floats  # beyond which the data set no bound
    greatest_gamma_missing: Floats
    answered: Bools  # the other subgroups get NaN

    def greatest_gamma_at(self, gamma_missing: float) -> Floats:
        """It is 0 where the dropouts alone leave no bound."""
        return np.where(gamma_missing <= self.greatest_gamma_missing, self.greatest_gamma, 0)

    def is_unbounded(self, gammas: Gammas) -> Bools:
        """Which subgroups have an answer, but no bound from the data at these gammas."""
        return self.answered & (gammas.confounding > self.greatest_gamma_at(gammas.missing))


def errors_to_limit(alpha: float, degrees_of_freedom: Floats) -> Floats:
    """How many standard errors a confidence limit lies beyond its bound."""
    return np.asarray(stats.t.isf(alpha / 2, degrees_of_freedom))


class Sensitivity:
    """An estimand at any gammas and level. It keeps each bound that it has computed."""

    def __init__(self, estimand: Estimand) -> None:
        self._estimand = estimand
        self._bounds: dict[tuple[int, Gammas], Estimate] = {}
        self._curves: dict[float, SensitivityCurve] = {}  # by gamma_missing

    @property
    def estimate(self) -> Floats:
        """If nothing is hidden."""
        return self._computed(GREATEST, NOTHING_HIDDEN).value

    def columns(self, gammas: Gammas, alpha: float) -> dict[str, Floats]:
        return self._curve(gammas.missing).columns(self.estimate, gammas.confounding, alpha)

    def with_gamma_value(self, gammas: Gammas, alpha: float, null: float) -> dict[str, Floats]:
        gamma_values = self._curve(gammas.missing).gamma_values(null, alpha)
        return self.columns(gammas, alpha) | {"gamma_value": gamma_values}

    def dropout_values(self, alpha: float, null: float) -> Floats:
        """The gamma-values of the dropout, where nothing confounds the treatment."""
        curve = SensitivityCurve(
            self._estimand,
            lambda side, gamma: self._computed(side, Gammas(missing=gamma)),
            self._estimand.greatest_gamma_missing,
        )
        return curve.gamma_values(null, alpha)

    def _monotone(self, side: int, gamma: float, gamma_missing: float) -> Estimate:
        """At one gamma of confounding, made monotone in ``gamma_missing`` along the grid."""
        reached = min(gamma_missing, self._estimand.greatest_gamma_missing.max(), _GRID[-1])
        grid = _GRID[: int(_GRID.searchsorted(reached)) + 1]
        points = [self._computed(side, Gammas(gamma, each)) for each in grid]
        values = side * np.maximum.accumulate([side * point.value for point in points])
        errors = np.array([point.error for point in points])
        return Estimate(_between(values, reached), _between(errors, reached))

    def _computed(self, side: int, gammas: Gammas) -> Estimate:
        if (side, gammas) not in self._bounds:
            self._bounds[side, gammas] = self._estimand.bound(side, gammas)
        return self._bounds[side, gammas]

    def _curve(self, gamma_missing: float) -> "SensitivityCurve":
        if gamma_missing not in self._curves:
            self._curves[gamma_missing] = SensitivityCurve(
                self._estimand,
                lambda side, gamma: self._monotone(side, gamma, gamma_missing),
                self._estimand.greatest_gamma_at(gamma_missing),
            )
        return self._curves[gamma_missing]


class SensitivityCurve:
    """Over one gamma. It keeps the bounds at as many points of the grid as have been needed."""

    def __init__(
        self, estimand: Estimand, bound: Callable[[int, float], Estimate], greatest_gamma: Floats
    ) -> None:
        """``bound`` takes the side and this gamma, which ``greatest_gamma`` is of too."""
        self._estimand, self._bound, self._greatest_gamma = estimand, bound, greatest_gamma
        self._points: list[dict[int, Estimate]] = []  # by side

    def columns(self, estimate: Floats, gamma: float, alpha: float) -> dict[str, Floats]:
        """The estimate, the bounds and their confidence limits, each of shape (subgroups,)."""
        estimand = self._estimand
        beyond_the_data = gamma > self._greatest_gamma
        capped_gamma = min(gamma, float(self._greatest_gamma.max(initial=1)), _GRID[-1])
        bounds, limits = self._along_grid(int(_GRID.searchsorted(capped_gamma)) + 1, alpha)
        bounds = bounds.at(capped_gamma).widened_to(estimand.assumption_free, beyond_the_data)
        limits = limits.at(capped_gamma).widened_to(estimand.possible, beyond_the_data)
        columns = {
            "estimate": estimate,
            # The bounds pass the estimate only by rounding.
            "lower": np.fmin(bounds.lower, estimate),
            "upper": np.fmax(bounds.upper, estimate),
            "ci_lower": limits.lower,
            "ci_upper": limits.upper,
        }
        return {name: np.where(estimand.answered, v, np.nan) for name, v in columns.items()}

    def _along_grid(self, count: int, alpha: float) -> tuple[Interval, Interval]:
        """The bounds, and the confidence limits beyond them, at the first ``count`` gammas."""
        # A new list each time, so that threads can share a study.
        self._points = points = self._points + [
            {side: self._bound(side, gamma) for side in (LEAST, GREATEST)}
            for gamma in _GRID[len(self._points) : count]
        ]
        least, greatest = ([point[side] for point in points[:count]] for side in (LEAST, GREATEST))
        bounds = Interval(
            np.array([bound.value for bound in least]),
            np.array([bound.value for bound in greatest]),
        ).never_narrowing()
        multiple = errors_to_limit(alpha, self._estimand.degrees_of_freedom)
        lower = bounds.lower - multiple * np.array([bound.error for bound in least])
        upper = bounds.upper + multiple * np.array([bound.error for bound in greatest])
        low, high = self._estimand.possible
        return bounds, Interval(np.maximum(lower, low), np.minimum(upper, high)).never_narrowing()

    def gamma_values(self, null: float, alpha: float) -> Floats:
        """Where each confidence interval first holds the null. The grid is walked only that far."""
        answered, greatest_gamma = self._estimand.answered, self._greatest_gamma
        for count in range(1, len(_GRID) + 1):
            _, limits = self._along_grid(count, alpha)
            # Shape (count, subgroups): how far inside the interval the null lies.
            depth = np.minimum(null - limits.lower, limits.upper - null)
            if not np.any(answered & (depth[-1] < 0) & (greatest_gamma > _GRID[count - 1])):
                break
        values = np.ones(len(answered))
        for subgroup in np.flatnonzero(answered & (depth[0] < 0)):
            excluding = np.sum(depth[:, subgroup] < 0)
            crossing = slice(excluding - 1, min(excluding + 1, count))
            values[subgroup] = np.exp(np.interp(0, depth[crossing, subgroup], _LOG_GRID[crossing]))
        return np.where(answered, np.minimum(values, np.maximum(greatest_gamma, 1)), np.nan)

"""Sharp bounds on average effects, overall or by group, as curves over gamma."""

import numpy as np
import pandas as pd
from scipy import stats

from mapie_csa.analysis.evidence import Evidence
from mapie_csa.analysis.terms import Terms
from mapie_csa.checks.strata import Strata
from mapie_csa.core.sharp import ratio_errors
from mapie_csa.core.types import Ends, Floats, Ints
from mapie_csa.core.weights import by_group
from mapie_csa.words import WHO

# The bounds are computed here, made monotone, and interpolated in log gamma, in which they are
# nearly straight.
_GAMMAS = np.array(
    [1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 7, 10, 15, *25 * 3.0 ** np.arange(18)]
)
_FEWEST = 10  # effective rows of each arm, for a normal interval
_FEWEST_IN_TAIL = 3
_MOST_ALONE = 0.15  # of the population
_SURPRISING = 4.5  # standard errors
_ARMS = ("control", "treated")


class Curves:
    """Each group's bounds and errors, at as many of the gammas as have been needed."""

    def __init__(self, evidence: Evidence, terms: Terms, strata: Strata, population: str) -> None:
        self._terms, self._range, self._labels = terms, evidence.range, strata.labels
        self._arms, self._size = evidence.arms_of(population), len(strata.labels)
        self._cells, t = strata.codes[terms.order].astype(np.intp), evidence.t[terms.order]
        self._clusters: Ints | None = None
        if evidence.groups is not None:
            self._clusters = pd.factorize(evidence.groups[terms.order] * self._size + self._cells)[
                0
            ]
        self._rounding = 1e-12 * float(np.abs(evidence.y).max())
        self._members = np.isin(t, self._arms).astype(np.float64)
        self._counts = np.array([self._total(t == arm) for arm in (0, 1)])
        self.n = self._total(self._members).astype(np.int64)
        self._observed = np.sum([(2 * arm - 1) * terms.observed(arm) for arm in self._arms], axis=0)
        odds = np.concatenate([arm.odds for arm in evidence.arms])
        weights = [(t == a) * ((a in self._arms) + (1 - a in self._arms) * odds) for a in (0, 1)]
        self._effective = np.array([self._effective_rows(w) for w in weights])
        helpers = [self._effective_rows((t != arm) * odds) for arm in self._arms]
        # Beyond this, too few rows lie in the tail that sets a bound.
        self.greatest = np.maximum(np.min(helpers, axis=0) / _FEWEST_IN_TAIL - 1, 1)
        alone = [
            self._total(evidence.alone[terms.order] & (t == arm)) * (arm in self._arms)
            for arm in (0, 1)
        ]
        self.reasons = [
            self._reason(k, np.array(alone)[:, k], population) for k in range(self._size)
        ]
        if not strata.from_covariates:
            surprise = t - evidence.held.propensity[terms.order]
            errors = ratio_errors(
                surprise, np.ones(len(t)), self._cells, self._clusters, self._size
            )
            for cell in np.flatnonzero(
                np.abs(self._total(surprise)) > _SURPRISING * errors * self._counts.sum(axis=0)
            ):
                self.reasons[cell] = (
                    self.reasons[cell]
                    or "its label predicts the treatment beyond the covariates; add it to X"
                )
        self._known = np.array([reason is None for reason in self.reasons])
        self._points: list[Floats] = []

    def _total(self, values: np.ndarray) -> Floats:
        return np.asarray(np.bincount(self._cells, values, self._size), dtype=np.float64)

    def _effective_rows(self, weights: Floats) -> Floats:
        """Kish's number, of clusters where there are any."""
        shared = weights if self._clusters is None else by_group(weights, self._clusters)
        return self._total(weights) ** 2 / np.maximum(self._total(weights * shared), 1e-300)

    def _reason(self, cell: int, alone: Floats, population: str) -> str | None:
        """Why a group gets no number, if it gets none."""
        if not self._counts[:, cell].all():
            return f"it has no {_ARMS[self._counts[:, cell].argmin()]} rows"
        if alone.sum() > _MOST_ALONE * self.n[cell]:
            other = _ARMS[1 - alone.argmax()]
            way_out = "trim the study by its propensity"
            if (
                population == "all"
                and alone.min() <= _MOST_ALONE * self._counts[alone.argmin(), cell]
            ):
                way_out = f'population="{other}" can be answered'
            share = alone.sum() / self.n[cell]
            return f"{share:.0%} have next to nobody like them among {WHO[other]}; {way_out}"
        if (effective := self._effective[:, cell]).min() < _FEWEST * (1 - 1e-9):
            unit = "rows" if self._clusters is None else "independent groups"
            return (
                f"its {_ARMS[effective.argmin()]} rows are worth {effective.min():.1f} equally "
                f"weighted {unit}, and a normal interval needs {_FEWEST}"
            )
        return None

    def _point(self, gamma: float) -> Floats:
        """Shape (2, 2, groups): minus the lower bound and the upper, each with its error."""
        # An arm with no events shows no spread, so allow for two that it might have had.
        rare = np.sqrt(2 * np.sum(np.maximum(self._effective, 1) ** -2.0, axis=0))
        ends, unseen = [], gamma * self._terms.jump * rare + self._rounding
        for sign in (-1, 1):
            terms, total = self._observed, self._total(self._observed)
            for arm in self._arms:
                turn = 1 - 2 * arm
                missing = self._terms.missing(arm, gamma, sign * turn)
                count = self._counts[arm]
                mean = np.clip(self._total(missing) / np.maximum(count, 1), *self._range)
                terms, total = terms + turn * missing, total + turn * mean * count
            errors = ratio_errors(terms, self._members, self._cells, self._clusters, self._size)
            mean = sign * total / np.maximum(self.n, 1)
            mean[np.abs(mean) < self._rounding] = 0
            ends.append([mean, np.hypot(errors, unseen)])
        return np.array(ends)

    def _curves(self, count: int, alpha: float) -> Ends:
        """The bounds and the confidence limits, outwards, at the first ``count`` gammas."""
        # A new list, so that threads can share a study.
        points = self._points + [self._point(g) for g in _GAMMAS[len(self._points) : count]]
        self._points = points
        bounds, errors = np.moveaxis(np.array(points[:count]), 2, 0)
        bounds = np.maximum.accumulate(bounds)
        reach = stats.t.isf(alpha / 2, np.maximum(self._effective.min(axis=0) - 1, 1)) * errors
        return bounds, np.minimum(np.maximum.accumulate(bounds + reach), np.ptp(self._range))

    def _without_assumptions(self) -> Floats:
        """The bounds, outwards, that the outcome's range sets alone."""
        ends = np.outer([-1, 1], self._total(self._observed))
        for arm in self._arms:
            low, high = self._range
            ends += np.outer(
                [high, -low] if arm else [-low, high], np.maximum(self._counts[arm], 1e-300)
            )
        return np.asarray(ends / np.maximum(self.n, 1))

    def beyond_the_data(self, gamma: float) -> np.ndarray:
        return self._known & (gamma > self.greatest)

    def _gamma_values(self, null: float, alpha: float) -> Floats:
        count = 1
        while True:
            margins = np.min(self._curves(count, alpha)[1] - np.array([[-null], [null]]), axis=1)
            open_yet = self._known & (margins[-1] < 0) & (self.greatest > _GAMMAS[count - 1])
            if not open_yet.any() or count == len(_GAMMAS):
                break
            count += 1
        values = np.ones(self._size)
        for cell in np.flatnonzero(self._known & (margins[0] < 0)):
            last = np.sum(margins[:, cell] < 0)
            pair = slice(last - 1, min(last + 1, count))
            values[cell] = np.exp(np.interp(0, margins[pair, cell], np.log(_GAMMAS[pair])))
        return np.minimum(values, self.greatest)

    def frame(self, gamma: float, alpha: float, null: float) -> pd.DataFrame:
        reached = min(gamma, float(self.greatest.max()), _GAMMAS[-1])
        count = int(_GAMMAS.searchsorted(reached)) + 1
        curves = np.array(self._curves(count, alpha))
        part = np.interp(np.log(reached), np.log(_GAMMAS[:count]), np.arange(count)) - (count - 1)
        bounds, limits = curves[:, -1] + part * (curves[:, -1] - curves[:, max(count - 2, 0)])
        beyond = gamma > self.greatest
        bounds = np.where(beyond, np.maximum(bounds, self._without_assumptions()), bounds)
        limits = np.where(beyond, np.ptp(self._range), limits)
        columns = {
            "estimate": curves[0, 0, 1],
            "lower": np.minimum(-bounds[0], curves[0, 0, 1]),
            "upper": bounds[1],
            "ci_lower": -limits[0],
            "ci_upper": limits[1],
            "gamma_value": self._gamma_values(null, alpha),
        }
        known = {name: np.where(self._known, values, np.nan) for name, values in columns.items()}
        return pd.DataFrame({"n": self.n, **known}, index=self._labels)

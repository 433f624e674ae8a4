"""The bounds on the effect along one covariate, with a band for the whole curve ("Curves").

The terms of the people with overlap are regressed on a spline. A spline of so many functions is
about as precise as the means of as many equal *stretches* of the covariate. So each point takes its
refusal, its degrees of freedom and its allowance for unseen rows from the stretch that holds it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.arm_means import ArmMeans
from mapie_csa.analysis.averages.average import AverageEffect
from mapie_csa.analysis.averages.sensitivity import Sensitivity
from mapie_csa.analysis.averages.support import FEWEST_EFFECTIVE, effective_sizes
from mapie_csa.analysis.rules.column_values import numbers_of, scale_of
from mapie_csa.analysis.terms.population import Population
from mapie_csa.analysis.terms.term_table import TermTable
from mapie_csa.checks.site_labels import is_constant
from mapie_csa.checks.strata import Strata
from mapie_csa.core.means import Estimate
from mapie_csa.core.sharp import GREATEST, Gammas
from mapie_csa.core.splines import SplineRegression, even_cuts, pointwise_alpha, quantiles
from mapie_csa.core.types import Bools, Floats
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.words import span

_POINTS = 50  # enough to look smooth
# The shares of the people beyond each end. Outliers would bend the fit, and a spline is at its
# noisiest at its own ends, so the points stop short of them.
_NOT_FITTED, _NOT_SHOWN = 0.005, 0.025
_NEAR = 0.05  # of the curve's length. A point with nobody so near is in a hole of the data
# The spline has one piece more than the smaller arm's effective rows to this power. The least error
# would take 1/9 for a cubic, but the bias must be small beside the band. Without the one more, it
# reached half a standard error on the B-Learner's design of benchmarks/sharp_designs.py.
_GROWTH = 1 / 4
_CUBIC = 4  # functions, the fewest. A line would be precise, and miss any effect that bends
_ROWS_A_STRETCH = 2 * FEWEST_EFFECTIVE  # of the smaller arm, which is not spread evenly


class EffectCurve:
    """At any gamma, but at one level."""

    def __init__(
        self,
        table: TermTable,
        positivity: Positivity,
        overlap: Population,
        column: pd.Series,
        alpha: float,
    ) -> None:
        """Fit the spline, cut the covariate into stretches, and set the band's level."""
        study, values = table.study, _numbers(column)
        self._table, self._overlap = table, overlap
        known = _known_rows(values, overlap.members(study) > 0, column.name)
        low, high = _middle(values[known], study.weight()[known], _NOT_FITTED)
        self._fitted = fitted = known & (low <= values) & (values <= high)
        points = _points(values[known], study.weight()[known], low, high)
        self._index = pd.Index(points, name=column.name)
        self.in_hole = _in_hole(points, values[fitted])

        size, weights = _size(study, overlap, fitted, values), study.weight()[fitted]
        rows = study.as_a_whole.take(np.flatnonzero(fitted))
        self._regression = SplineRegression(values[fitted], rows, max(size, _CUBIC), points)

        starts = _starts(values[fitted], weights, size)
        self._stretch_of_point = starts.searchsorted(points, side="right") - 1
        # One more subgroup holds the rows that are not fitted. No point rests on it.
        codes = np.where(fitted, starts.searchsorted(values, side="right") - 1, len(starts))
        strata = Strata(codes, pd.RangeIndex(len(starts) + 1))
        self.stretches = AverageEffect(ArmMeans(table, positivity, overlap, strata))
        ranges = pd.Series(values[fitted]).groupby(codes[fitted]).agg(["min", "max"]).to_numpy()
        self.names = [f"{column.name!r} at {span(*ends)}" for ends in ranges]  # of the stretches

        possible = self.stretches.estimand.possible
        estimand = self.stretches.means.estimand(
            self._bound,  # which is first called by frame, when the band's level is set
            possible,
            lambda side: np.full(len(points), side * possible[1]),
            self._stretch_of_point,
        )
        answered = estimand.answered & ~self.in_hole
        self._sensitivity = Sensitivity(replace(estimand, answered=answered))

        # The points' correlation comes of the basis, and hardly of gamma. With that of gamma 1
        # throughout, more confounding never narrows the band.
        _, covariance = self._regression.fit(table.of_effect(GREATEST, overlap)[fitted])
        self._alpha_a_point = pointwise_alpha(covariance[answered][:, answered], alpha, study.seed)

    def frame(self, gammas: Gammas) -> pd.DataFrame:
        return pd.DataFrame(self._sensitivity.columns(gammas, self._alpha_a_point), self._index)

    def _bound(self, side: int, gammas: Gammas) -> Estimate:
        terms = self._table.of_effect(side, self._overlap, gammas)
        curve, covariance = self._regression.fit(terms[self._fitted])
        unseen = self.stretches.means.unseen_error(gammas, (TREATED, side), (CONTROL, -side))
        sampling = np.sqrt(np.maximum(np.diag(covariance), 0))
        error = np.hypot(sampling, unseen[self._stretch_of_point])
        return Estimate(np.clip(curve, *self.stretches.estimand.possible), error)


def _numbers(column: pd.Series) -> Floats:
    if scale_of(column) not in ("number", "boolean"):
        raise ValueError(
            f"Column {column.name!r} is not numeric, so there is no curve along it. For its levels "
            f"use average_effect(by={column.name!r}). Dates and durations must be numbers in X."
        )
    return numbers_of(column, "number")


def _known_rows(values: Floats, has_overlap: Bools, name: object) -> Bools:
    """Those with overlap and a value. It refuses where they can give no curve."""
    if not has_overlap.any():
        raise ValueError(
            "The arms do not overlap, so there is no curve. Print the study to see what parts them."
        )
    known = has_overlap & ~np.isnan(values)
    if not known.any() or np.ptp(values[known]) == 0:
        raise ValueError(
            f"Column {name!r} does not vary among the people with overlap, so there is no curve "
            "along it. Choose another column, or use average_effect."
        )
    return known


def _middle(values: Floats, weights: Floats, share: float) -> tuple[float, float]:
    """The range without this share at each end, unless that leaves a single value."""
    low, high = quantiles(values, weights, np.array([share, 1 - share]))
    return (low, high) if low < high else (values.min(), values.max())


def _points(values: Floats, weights: Floats, low: float, high: float) -> Floats:
    """Evenly spaced between ``low`` and ``high``, or the values themselves where they are few."""
    first, last = np.clip(_middle(values, weights, _NOT_SHOWN), low, high)
    distinct = np.unique(values[(first <= values) & (values <= last)])
    return distinct if len(distinct) <= _POINTS else np.linspace(first, last, _POINTS)


def _in_hole(points: Floats, values: Floats) -> Bools:
    ordered, near = np.sort(values), _NEAR * np.ptp(points)
    return np.asarray(
        ordered.searchsorted(points - near) == ordered.searchsorted(points + near, side="right")
    )


def _size(study: PredictedStudy, overlap: Population, fitted: Bools, values: Floats) -> int:
    """The number of stretches, and of basis functions, of which a cubic has 3 more than pieces."""
    units = replace(study.as_a_whole, weights=study.weight() * fitted)
    rows = float(effective_sizes(study, overlap, replace(units, clusters=None)).min())
    pieces = 1 + round(rows**_GROWTH)
    # The commonest value is one stretch, however many rows it has.
    by_value = np.bincount(pd.factorize(values[fitted])[0], study.weight()[fitted])
    other_rows = rows * (1 - by_value.max() / by_value.sum())
    sizes = [pieces + 3, min(rows, other_rows + _ROWS_A_STRETCH) // _ROWS_A_STRETCH]
    # Along a covariate that varies within clusters, comparisons can be as precise as those of rows.
    if study.clusters is not None and is_constant(values[fitted], study.clusters[fitted]).all():
        sizes.append(effective_sizes(study, overlap, units).min() // FEWEST_EFFECTIVE)
    return max(int(min(sizes)), 2)


def _starts(values: Floats, weights: Floats, count: int) -> Floats:
    """The least value in each of at most ``count`` stretches, of about equal weight."""
    distinct = np.unique(values)
    if len(distinct) <= count:
        return distinct
    # A stretch ends at a quantile, so that a value which many share is not joined to the next.
    ends = even_cuts(values, weights, count)
    following = np.minimum(distinct.searchsorted(ends, side="right"), len(distinct) - 1)
    return np.unique([distinct[0], *distinct[following]])

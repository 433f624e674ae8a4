"""The band's worst miscoverage at each multiple (step 3 of "nested" in the manual's "Effects").

Hidden confounding multiplies each residual's weight by a factor of at most gamma. The worst
confounder gives the greatest factor to the residuals that cause the most misses, and the least to
the rest. So all that matters is a Lorenz curve: ``L(q)``, the miscoverage due to the worst
residuals that make up a share ``q`` of the weight. ``L(1)`` is the miscoverage at gamma 1.

The curves depend on neither gamma, the method nor the level, so they are tabulated once.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mapie_csa.core.search import first_within
from mapie_csa.core.types import Floats, Query
from mapie_csa.ite.strategies.imputation import Imputation

# The sizes of the two grids trade time for accuracy. tests/ite/strategies/test_miscoverage_table.py
# bounds their joint error against a linear programme.
_LEAST_SHARE = 1e-4  # both are geometric from here to 1, so that their error is relative
# The shares of the imputed effects that lie beyond the tabulated multiples: 1.3% apart, then 0.
# A multiple is rounded up to this grid, which can only widen the band.
_TAIL_SHARES = np.append(np.geomspace(1, _LEAST_SHARE, 700), 0)
# The shares q of the weight at which L is tabulated: 0, then 12% apart. L is concave, so reading
# it off this grid understates the miscoverage slightly.
_WEIGHT_SHARES = np.append(0, np.geomspace(_LEAST_SHARE, 1, 80))
_SAMPLED_EFFECTS = 200_000  # to place the multiples; 20 of them lie in the least tail
_ROUNDING = 1e-9  # added to each multiple, so that an effect on the band's end counts as covered


def lorenz_curve(imputation: Imputation, multiple: float, side: str) -> Floats:
    """Shape (weight shares,): ``L(q)`` for the band of this multiple."""
    misses = imputation.count_misses(multiple, side)
    worst_first = np.argsort(-misses, kind="stable")
    weights = imputation.odds[worst_first] / imputation.odds.sum()
    miscoverage = np.cumsum(weights * misses[worst_first]) / len(imputation.offset)
    return np.interp(_WEIGHT_SHARES, np.append(0, weights.cumsum()), np.append(0, miscoverage))


def worst_miscoverage(curves: Floats, query: Query) -> Floats:
    """Shape (multiples,): the greatest miscoverage over the weights that the method admits.

    ``curves`` has shape (multiples, weight shares). If the worst share ``q`` of the weight gets the
    factor ``high`` and the rest gets ``low``, then the misses weigh
    ``low L(1) + (high - low) L(q)``, out of a total of ``low + (high - low) q``.
    """
    low, high = 1 / query.gamma, query.gamma
    unconfounded = curves[:, -1]
    if query.method == "csa":  # the total is free, so every q is tried
        missed = low * unconfounded[:, None] + (high - low) * curves
        total = low + (high - low) * _WEIGHT_SHARES
        return np.asarray(np.max(missed / total, axis=1))
    # The other methods keep the total at 1, which fixes q.
    if query.method == "crc":  # which uses only the upper bound on the weights
        low, worst_share = 0.0, 1 / high
    else:
        worst_share = 1 / (high + 1)
    return low * unconfounded + (high - low) * _interpolate(curves, worst_share)


def _interpolate(curves: Floats, share: float) -> Floats:
    """Shape (multiples,): every curve's ``L(share)``. ``np.interp`` takes one curve at a time."""
    above = int(np.clip(_WEIGHT_SHARES.searchsorted(share), 1, len(_WEIGHT_SHARES) - 1))
    below = above - 1
    fraction = (share - _WEIGHT_SHARES[below]) / (_WEIGHT_SHARES[above] - _WEIGHT_SHARES[below])
    return np.asarray((1 - fraction) * curves[:, below] + fraction * curves[:, above])


def _grid_of_multiples(imputations: tuple[Imputation, ...], side: str) -> Floats:
    """Ascending quantiles of the imputed effects' scores. The last covers every imputed effect."""
    samples = [each.sample_scores(int(each.share * _SAMPLED_EFFECTS), side) for each in imputations]
    scores = np.sort(np.concatenate(samples))
    ranks = ((1 - _TAIL_SHARES) * (len(scores) - 1)).astype(int)
    multiples = np.unique(scores[ranks])
    return np.asarray(multiples + _ROUNDING * (1 + np.abs(multiples)))


@dataclass(frozen=True)
class _LorenzCurves:
    multiples: Floats  # shape (multiples,), ascending
    by_imputation: list[Floats]  # each of shape (multiples, weight shares)


@dataclass(frozen=True)
class _WorstCase:
    multiples: Floats  # shape (multiples + 1,): ends in infinity, for when no other is enough
    miscoverage: Floats  # shape (multiples,): M(k), over the whole population


@dataclass(frozen=True)
class MiscoverageTable:
    """``M(k)``, the worst miscoverage of the band of multiple k, and its inverse."""

    imputations: tuple[Imputation, ...]
    # Caches, filled on demand. The second makes repeated calls for single rows quick. It keeps only
    # the last query, because a search for gamma-values asks for many.
    _curves_by_side: dict[str, _LorenzCurves] = field(default_factory=dict, repr=False)
    _last_query: dict[tuple[Query, str], _WorstCase] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> Any:
        """Pickle it without the caches."""
        return type(self), (self.imputations,)

    def least_multiples(self, query: Query, side: str, allowed: Floats) -> Floats:
        """For each person, the least k with ``M(k) <= allowed``, or infinity. Shapes are (n,)."""
        worst = self._last_query.get((query, side))
        if worst is None:
            multiples, by_imputation = self.worst_by_imputation(query, side)
            miscoverage = np.dot([each.share for each in self.imputations], by_imputation)
            worst = _WorstCase(np.append(multiples, np.inf), miscoverage)
            self._last_query.clear()
            self._last_query[query, side] = worst
        return worst.multiples[first_within(worst.miscoverage, allowed)]

    def worst_by_imputation(self, query: Query, side: str) -> tuple[Floats, list[Floats]]:
        """The multiples, and each imputation's worst miscoverage at them: shapes (multiples,)."""
        curves = self._lorenz_curves(side)
        worst = []
        for imputation, own in zip(self.imputations, curves.by_imputation, strict=True):
            tilt = imputation.tilt
            over_imputed = worst_miscoverage(own, replace(query, gamma=tilt.of_imputed(query)))
            # A tilt of the targets' own outcomes may fall wholly on the misses.
            worst.append(np.minimum(tilt.of_own(query) * over_imputed, 1))
        return curves.multiples, worst

    def _lorenz_curves(self, side: str) -> _LorenzCurves:
        if side not in self._curves_by_side:
            multiples = _grid_of_multiples(self.imputations, side)
            by_imputation = [
                np.array([lorenz_curve(imputation, k, side) for k in multiples])
                for imputation in self.imputations
            ]
            self._curves_by_side[side] = _LorenzCurves(multiples, by_imputation)
        return self._curves_by_side[side]

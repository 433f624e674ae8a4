"""Weighted, clustered regression on a spline, and a band for the whole curve ("Curves")."""

import numpy as np
from scipy import sparse, stats
from scipy.interpolate import BSpline

from mapie_csa.core.means import Subgroups, for_leverage
from mapie_csa.core.types import Floats

_DEGREE = 3
_DRAWS = 20_000  # which place the band's multiple to within about 0.5%
_FEWEST_BEYOND = 50  # draws beyond that multiple, without which they cannot place it
_NEGLIGIBLE = 1e-12  # of a matrix's greatest eigenvalue
_ROUNDING = 1e-9  # in a pile's weight, which must not leave it just short of its cut


def quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """Weighted, and always among the values."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    positions = cumulative.searchsorted(shares * cumulative[-1])
    return np.asarray(values[order][np.minimum(positions, len(values) - 1)])


def _without_piles(values: Floats, weights: Floats, count: int) -> Floats:
    """The rows' weights, lessened so that no one value has over a ``count``-th of the whole.

    Else every quantile would fall on the zeros of a column that is mostly zero, and one cubic would
    have to follow all of the rest.
    """
    codes = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(codes, weights)
    if len(totals) <= count:
        return weights
    # If the k commonest values fill a part each, the others share the remaining parts.
    piles = np.sort(totals)[::-1][:count]
    others = totals.sum() - (np.cumsum(piles) - piles)
    part = np.min(others / (count - np.arange(count)))
    return np.asarray(weights * np.minimum((1 + _ROUNDING) * part / totals, 1)[codes])


def even_cuts(values: Floats, weights: Floats, count: int) -> Floats:
    """The quantiles between ``count`` parts of equal weight, of which a pile fills one at most."""
    shares = np.linspace(0, 1, count + 1)[1:-1]
    return quantiles(values, _without_piles(values, weights, count), shares)


def _knots(values: Floats, weights: Floats, size: int) -> tuple[Floats, int]:
    """The knots and the degree of a basis of at most ``size`` functions."""
    breaks, degree = np.unique(values), 1  # with so few values, each gets its own mean
    if len(breaks) > size:
        degree = min(_DEGREE, size - 1)
        breaks = np.unique([breaks[0], *even_cuts(values, weights, size - degree), breaks[-1]])
    return np.pad(breaks, degree, mode="edge"), degree


class SplineRegression:
    """Of any terms on one column, evaluated at fixed points within the column's range.

    ``values`` has shape (n,), with two distinct ones or more. ``rows`` has their weights, clusters
    and leverages.
    """

    def __init__(self, values: Floats, rows: Subgroups, size: int, points: Floats) -> None:
        weights = np.ones(len(values)) if rows.weights is None else rows.weights
        knots, degree = _knots(values, weights, size)
        self._basis = BSpline.design_matrix(values, knots, degree)
        self._weights, each = weights, np.arange(len(values))
        clusters = each if rows.clusters is None else rows.clusters
        self._by_cluster = sparse.csr_array((weights, (clusters, each)))
        gram = (self._basis.T @ self._basis.multiply(weights[:, None])).toarray()
        self._inverse = np.linalg.pinv(gram, _NEGLIGIBLE, hermitian=True)
        self._restored: Floats | float = 1.0
        if rows.clusters is not None:
            # The share of a level, common to a cluster's rows, that the fit takes up.
            totals = self._by_cluster @ self._basis
            fitted = totals.multiply(totals @ self._inverse).sum(axis=1)
            leverages = fitted[clusters] / np.bincount(clusters, weights)[clusters]
            self._restored = for_leverage(leverages, rows.leverages)
        self._at_points = BSpline.design_matrix(points, knots, degree).toarray()

    def fit(self, terms: Floats) -> tuple[Floats, Floats]:
        """The curve, of shape (points,), and its sandwich covariance, (points, points)."""
        coefficients = self._inverse @ (self._basis.T @ (self._weights * terms))
        residuals = self._restored * (terms - self._basis @ coefficients)
        influence = self._by_cluster @ self._basis.multiply(residuals[:, None])
        to_points = self._at_points @ self._inverse
        covariance = to_points @ (influence.T @ influence).toarray() @ to_points.T
        return self._at_points @ coefficients, covariance


def pointwise_alpha(covariance: Floats, alpha: float, seed: int) -> float:
    """The alpha of intervals at each point that hold at all of the points with chance 1 - alpha.

    Each side gets half of alpha, since a lower and an upper bound need not err together.
    """
    varies = np.diag(covariance) > 0
    if not varies.any():
        return alpha
    errors = np.sqrt(np.diag(covariance)[varies])
    eigenvalues, vectors = np.linalg.eigh(covariance[varies][:, varies] / np.outer(errors, errors))
    # The symmetric root, which unlike the eigenvectors does not jump with a rounding error.
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
    deviations = np.random.default_rng(seed).standard_normal((_DRAWS, len(errors))) @ root
    greatest = np.concatenate([deviations.max(axis=1), -deviations.min(axis=1)])
    bonferroni = alpha / len(errors)
    if alpha * _DRAWS < _FEWEST_BEYOND:
        return bonferroni
    simulated = 2 * stats.norm.sf(np.quantile(greatest, 1 - alpha / 2))
    return float(np.clip(simulated, bonferroni, alpha))

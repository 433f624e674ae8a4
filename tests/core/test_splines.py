import numpy as np
import pytest
from scipy import stats

from mapie_csa.core.means import Subgroups
from mapie_csa.core.splines import SplineRegression, even_cuts, pointwise_alpha

rng = np.random.default_rng(0)
x, weights, clusters = rng.uniform(size=300), rng.uniform(1, 3, 300), rng.integers(40, size=300)
terms = np.sin(5 * x) + rng.normal(size=300)


@pytest.mark.parametrize("labels", [None, clusters])
def test_the_fit_is_the_literal_sandwich_on_truncated_powers(labels):
    points, order = np.linspace(0.1, 0.9, 7), np.argsort(x)
    median = x[order][np.argmax(np.cumsum(weights[order]) >= weights.sum() / 2)]
    B, at = (
        np.column_stack([np.vander(v, 4), np.maximum(v - median, 0) ** 3]) for v in (x, points)
    )
    bread = np.linalg.inv(B.T @ (weights[:, None] * B))
    coefficients = bread @ B.T @ (weights * terms)
    scores = B * (weights * (terms - B @ coefficients))[:, None]
    if labels is not None:
        hat = B @ bread @ B.T * weights
        rows = [labels == label for label in set(labels)]
        leverages = [np.average((hat @ own)[own], weights=weights[own]) for own in rows]
        scores = np.array([scores[own].sum(axis=0) for own in rows])
        scores /= np.sqrt(1 - np.array(leverages))[:, None]
    rows = Subgroups(clusters=labels, weights=weights)
    curve, covariance = SplineRegression(x, rows, 5, points).fit(terms)
    np.testing.assert_allclose(curve, at @ coefficients)
    np.testing.assert_allclose(covariance, at @ bread @ scores.T @ scores @ bread @ at.T, atol=1e-9)


def test_the_band_is_sidak_s_for_independent_points_and_pointwise_for_equal_ones():
    multiple = stats.norm.isf(pointwise_alpha(np.diag(np.arange(1.0, 11)), 0.1, 0) / 2)
    assert multiple == pytest.approx(stats.norm.ppf(0.95 ** (1 / 10)), rel=0.01)
    assert pointwise_alpha(np.ones((9, 9)), 0.1, 0) == pytest.approx(0.1, rel=0.1)
    assert pointwise_alpha(np.zeros((3, 3)), 0.1, 0) == 0.1
    assert pointwise_alpha(np.eye(4), 1e-6, 0) == 1e-6 / 4


def test_subgroups_covary_through_the_clusters_that_span_them():
    codes, members, others = (3 * x).astype(int), 1.0 * (weights > 1.2), terms + x

    def influence(values, subgroup):
        w = weights * (codes == subgroup)
        mean = w @ values / (w @ members)
        leverages = np.bincount(clusters, w * members) / (w @ members)
        totals = np.bincount(clusters, w * (values - members * mean))
        return totals / np.sqrt(1 - leverages) / (w @ members)

    found = Subgroups(codes, 3, clusters, weights).covariance(terms, members, others, 1)
    np.testing.assert_allclose(
        found, [influence(terms, k) @ influence(others, 1) for k in range(3)]
    )
    assert not Subgroups(codes, 3, None, weights).covariance(terms, members, others, 1)[::2].any()


@pytest.mark.parametrize("pile", [0.0, 0.5, 1.0])
def test_a_pile_fills_one_part_wherever_it_lies(pile):
    values = np.r_[np.full(1700, pile), x]
    cuts = even_cuts(values, np.ones(2000), 6)
    assert len(np.unique(cuts)) == 5
    assert np.bincount(cuts.searchsorted(x)).max() == pytest.approx(300 / 5, abs=1)

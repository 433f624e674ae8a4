"""People beyond an edge across covariates are found, and sound overlap is left alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from mapie_csa.analysis.rules.hull import outside_a_hull
from mapie_csa.fitting.predicted import PredictedStudy


def study_of(X, t, groups=None):
    ones = np.ones((2, len(t)))
    return PredictedStudy(
        X=X, XW=X, y=ones[0], t=1 * t, means=ones, scales=ones, chances=ones / 2, groups=groups
    )


def draw(seed, trend, n=3000):
    """Standard normal covariates, their score, and arms whose chances rise along it by a trend."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5))
    return X, X.sum(axis=1) / np.sqrt(5), rng.random(n) < expit(trend * X[:, 0])


@pytest.mark.parametrize("trend", [-0.5, 0, 1])
@pytest.mark.parametrize("arm", [False, True])
def test_an_edge_is_found_whatever_the_trend_on_its_near_side(trend, arm):
    for seed in range(3):
        X, score, t = draw(seed, trend)
        beyond = score > 1.28
        outside = outside_a_hull(study_of(X, np.where(beyond, arm, t)))
        assert np.sum(outside & ~beyond & (t != arm)) <= 6  # the rows that can fix a plane
        assert np.mean(beyond & ~outside) < 0.002


def test_units_text_gaps_and_needless_columns_do_not_hide_it():
    X, score, t = draw(0, 0)
    frame = pd.DataFrame(X * [1, 1e200, 1e-9, 1, 1] + [0, 0, 0, 1e6, 0]).add_prefix("x")
    frame = frame.assign(copy=X[:, 0], one=1, empty=np.nan, town=list("abc") * 1000)
    frame["gaps"] = np.where(np.arange(3000) % 7, 1.0, np.nan)
    assert np.mean(outside_a_hull(study_of(frame, t & (score < 0.84))) != (score >= 0.84)) < 0.015


@pytest.mark.parametrize(("n", "copies"), [(40, 1), (3000, 1), (100, 30)])
def test_sound_overlap_has_no_edge(n, copies):
    rows = np.repeat(np.arange(n), copies)
    for seed in range(10):
        X, _, t = draw(seed, 1, n)
        assert not outside_a_hull(study_of(X[rows], t[rows], rows if copies > 1 else None)).any()

"""What each question estimates, from the pool or from the study's own rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from benchmarks.random_studies.covariates import CURVE_COLUMN, GROUP_COLUMN
from benchmarks.random_studies.layout import Layout
from benchmarks.random_studies.population import CONTROL, TREATED, People
from benchmarks.random_studies.study import Study

# A point of the true curve is a line through this share of the pool. That is 800 people or more,
# and a small part of the stretch that one coefficient of the estimated spline covers.
WINDOW = 0.03
KNOTS = 6  # of each spline in the model of who has overlap
WEAK_PENALTY = 100.0  # scikit-learn's C, since the overlap's edge is sharp


class Truth(NamedTuple):
    """A true value, and the sharp bounds at the study's gamma. Without one, all three agree."""

    value: float | np.ndarray
    lower: float | np.ndarray
    upper: float | np.ndarray


def effects(people: People) -> np.ndarray:
    """Shape (3, n): each person's expected effect and its bounds, in the order of ``Truth``."""
    return np.stack(
        [
            people.means[TREATED] - people.means[CONTROL],
            people.least[TREATED] - people.greatest[CONTROL],
            people.greatest[TREATED] - people.least[CONTROL],
        ]
    )


def average(people: People, weights: np.ndarray | None = None) -> Truth:
    return Truth(*np.average(effects(people), axis=1, weights=weights))


def difference(pool: People) -> Truth:
    """The effect where the group column is 1, less that where it is 0."""
    group = pool.X[GROUP_COLUMN].to_numpy()
    ones, zeros = average(pool, group), average(pool, 1 - group)
    return Truth(ones.value - zeros.value, ones.lower - zeros.upper, ones.upper - zeros.lower)


def ratio(pool: People) -> Truth:
    means, least, greatest = (each.mean(axis=1) for each in (pool.means, pool.least, pool.greatest))
    return Truth(
        means[TREATED] / means[CONTROL],
        least[TREATED] / greatest[CONTROL],
        greatest[TREATED] / least[CONTROL],
    )


def curve(study: Study, has_overlap: np.ndarray, points: np.ndarray) -> Truth:
    """The effect at each point, among people like the rows that have overlap."""
    weights, x = _chance_of_overlap(study, has_overlap), study.pool.X[CURVE_COLUMN].to_numpy()
    order = np.flatnonzero(weights)[np.argsort(x[weights > 0])]
    x, weights, values = x[order], weights[order], effects(study.pool)[:, order]
    reach, heights = round(WINDOW * len(x) / 2), []
    for point, position in zip(points, x.searchsorted(points), strict=True):
        near = slice(max(position - reach, 0), position + reach)
        line = np.polyfit(x[near] - point, values[:, near].T, 1, w=np.sqrt(weights[near]))
        heights.append(line[1])
    return Truth(*np.transpose(heights))


def gain(study: Study, actions: pd.Series) -> float:
    """Over present practice, of giving the pool these arms. A missing one changes nothing.

    As in the manual, the people of sites that lack an arm count as unchanged.
    """
    pool, rows = study.pool, np.arange(len(actions))
    changed = actions.notna().to_numpy() & _in_full_site(study, study.pool_layout, pool)
    given = np.where(changed, actions, pool.arm).astype(int)
    return float(np.mean(pool.means[given, rows] - pool.means[pool.arm, rows]))


def _chance_of_overlap(study: Study, has_overlap: np.ndarray) -> np.ndarray:
    """For each person of the pool, the chance that a row like theirs has overlap.

    The analysis marks only its own rows. They are matched here on what shapes the true curve: the
    true propensities, the true effect and the curve's covariate.
    """
    pair = [CONTROL, TREATED]
    rows = _in_full_site(study, study.layout, study.people, pair)
    eligible = 1.0 * _in_full_site(study, study.pool_layout, study.pool, pair)
    if has_overlap[rows].all():
        return eligible
    both = np.hstack([_traits(study.people), _traits(study.pool)])
    # Rounded, so that rounding errors do not rank people whose effects are all the same.
    own, of_pool = np.split(rankdata(both.round(9), axis=1).T, [len(rows)])
    splines = SplineTransformer(n_knots=KNOTS, degree=1)
    model = make_pipeline(splines, LogisticRegression(C=WEAK_PENALTY, solver="newton-cholesky"))
    model.fit(own[rows], has_overlap[rows], logisticregression__sample_weight=study.weights[rows])
    return eligible * model.predict_proba(of_pool)[:, 1]


def _traits(people: People) -> np.ndarray:
    return np.vstack(
        [people.chances[[CONTROL, TREATED]], effects(people)[0], people.X[CURVE_COLUMN]]
    )


def _in_full_site(
    study: Study, layout: Layout, people: People, arms: list[int] | None = None
) -> np.ndarray:
    """Whether each person's site has all of these arms, which by default are the study's."""
    if not study.design.has_sites:
        return np.ones(len(layout), dtype=bool)
    counts = [np.bincount(layout.site, people.arm == a) for a in arms or range(study.design.arms)]
    return np.all(counts, axis=0)[layout.site]

"""The people who lie clearly outside the convex hull of an arm's rows.

An arm's rows say nothing of people beyond a plane that none of them crosses, as where a score of
several covariates decides who may be treated. A smooth propensity blurs such an edge, or misses it
if the chances on its near side slope another way. So the plane is fitted to the arm itself.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize
from scipy.special import expit

from mapie_csa.checks.features import take, take_if_given
from mapie_csa.core.types import Bools, Floats
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.nuisance.scales import encoder_of
from mapie_csa.nuisance.splits import at_most

_MOST_ROWS = 20_000  # which place a plane to within about one person in a thousand
_MOST_STEPS = 25  # at a sharp edge the slope grows without end, long after the plane has settled
# In log odds a standard deviation. From a slope of 1, the fit slides off an edge to a gentle trend.
_FIRST_SLOPE = 3
# Of the arm's overall rate. Under a higher one, the curve follows a trend that only thins the arm.
_CEILING = 0.5
_RIDGE = 1e-6  # on standardised columns, some of which may be constant or collinear


def outside_a_hull(study: PredictedStudy) -> Bools:
    """Shape (n,). Sites that lack an arm are left out, since no covariate is the cause there."""
    outside = np.zeros(len(study), dtype=bool)
    rows = at_most(np.flatnonzero(~study.in_one_arm_site), _MOST_ROWS, study.seed)
    X, groups = take(study.X, rows), take_if_given(study.groups, rows)
    if not len(rows) or (encoder := encoder_of(X)) is None:
        return outside
    # The codes of three levels or more have no order.
    ordered = np.array([len(levels or ()) <= 2 for levels in encoder.levels], dtype=bool)
    numbers = np.ma.masked_invalid(encoder.encode(X, lenient=True)[:, ordered])
    centre = numbers.mean(axis=0).filled(0)
    spread = np.abs(numbers - centre).mean(axis=0).filled(0)
    spread[spread == 0] = 1

    def standardised(values: Floats) -> Floats:
        return np.nan_to_num((values - centre) / spread)

    Z = standardised(numbers.data)
    units = len(rows) if groups is None else len(np.unique(groups))
    for arm in study.arms:
        if plane := _empty_half_space(Z, study.seen_in(arm)[rows], units):
            normal, edge = plane
            everyone = standardised(encoder.encode(study.X, lenient=True)[:, ordered])
            outside |= everyone @ normal < edge
    return outside


def _empty_half_space(Z: Floats, in_arm: Bools, units: int) -> tuple[Floats, float] | None:
    """``Z @ normal < edge``, if more people lie there without a row of the arm than by chance.

    ``Z`` has shape (n, p), and its rows come from so many independent ``units``.
    """
    dimension = Z.shape[1] + 1
    if not Z.shape[1] or in_arm.sum() <= dimension:
        return None
    # Planes part the units in at most (e units / dimension) ** dimension ways (Sauer's lemma), and
    # a set that should hold k rows of the arm holds none with a chance under exp(-k).
    rows_needed = dimension * np.log(np.e * max(units / dimension, 1))
    least_share = rows_needed / (units * in_arm.mean())
    if least_share >= np.mean(~in_arm):
        return None
    normal = _normal_of_edge(Z, in_arm)
    scores = Z @ normal
    if _share_beyond(scores, in_arm) <= least_share:
        return None
    # The plane can tilt to clear that many rows, so the true edge may lie as far in as the last.
    return normal, float(np.sort(scores[in_arm])[dimension])


def _normal_of_edge(Z: Floats, in_arm: Bools) -> Floats:
    """The slopes of ``P(arm) = ceiling * expit(intercept + Z @ slopes)``, by maximum likelihood.

    Under a fixed ceiling, the curve can be steep at an edge and level past it.
    """
    design, ceiling = np.column_stack([np.ones(len(Z)), Z]), _CEILING * in_arm.mean()

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        curve = expit(design @ coefficients)
        # Of each row's own arm or another, but for the constant factor of the ceiling.
        chances = np.maximum(np.where(in_arm, curve, 1 - ceiling * curve), np.finfo(float).tiny)
        by_log_curve = np.where(in_arm, -1, ceiling * curve / (1 - ceiling * curve))
        return -np.log(chances).sum(), (by_log_curve * (1 - curve)) @ design

    start, options = _narrowest_start(Z, in_arm), {"maxiter": _MOST_STEPS}
    return np.asarray(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x[1:])


def _narrowest_start(Z: Floats, in_arm: Bools) -> Floats:
    """The coefficients of a curve along the direction in which the arm's spread is cut most.

    An edge narrows the arm even where a trend in the chances keeps its mean in place.
    """
    everyone = np.cov(Z.T) + _RIDGE * np.eye(Z.shape[1])
    arm = np.cov(Z[in_arm].T) + _RIDGE * np.eye(Z.shape[1])
    narrowest = eigh(arm, everyone)[1][:, 0]  # scaled so that its scores have a variance of 1
    normal = max(narrowest, -narrowest, key=lambda side: _share_beyond(Z @ side, in_arm))
    return _FIRST_SLOPE * np.append(-np.min(Z[in_arm] @ normal), normal)


def _share_beyond(scores: Floats, in_arm: Bools) -> float:
    return float(np.mean(scores < scores[in_arm].min()))

"""Ridge and logistic ridge regression with one penalty a group, chosen by the evidence."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from mapie_csa.core.types import Floats, Ints

_NEWTON_STEPS = 7
_UPDATES = 21
_PRUNED = 1e3  # a penalty this many times the data's precision leaves nothing of a group


def fit_grouped_ridge(
    design: Floats,
    y: Floats,
    groups: Ints,
    *,
    binary: bool,
    sparsity: float,
    offset: Floats | float = 0.0,
) -> Floats:
    """Coefficients of a design whose first column, alone in group 0, is the intercept.

    Penalties follow MacKay's fixed-point updates, under a Laplace approximation for a 0/1
    outcome. ``sparsity`` above 0 removes groups with weak evidence. scikit-learn's
    ``ARDRegression`` has neither groups nor a logistic form. ``offset`` is added to the log odds.
    """
    n, size = design.shape
    coefficients = np.zeros(size)
    if binary:
        share = (y.sum() + 0.5) / (n + 1)
        coefficients[0] = np.log(share / (1 - share)) - np.mean(offset)
    penalties = np.full(groups.max() + 1, 4.0)
    penalties[0] = 1e-2 if binary else 1e-9
    noise, live = 1.0, np.arange(size)
    steps = _NEWTON_STEPS if binary else 1
    for _ in range(steps):
        columns = design if len(live) == size else design[:, live]
        if binary:
            logit = columns @ coefficients[live]
            p = expit(logit + offset)
            weights = np.maximum(p * (1 - p), 1e-4)
            scaled = columns * np.sqrt(weights)[:, None]
            gram, moment = scaled.T @ scaled, columns.T @ (weights * logit + y - p)
        else:
            gram, moment = columns.T @ columns, columns.T @ y
        for _ in range(_UPDATES // steps):
            group = groups[live]
            factor = cho_factor(gram / noise + np.diag(penalties[group]), check_finite=False)
            covariance = cho_solve(factor, np.eye(len(live)), check_finite=False)
            mean = covariance @ moment / noise
            coefficients[:] = 0
            coefficients[live] = mean
            determined = np.maximum(1 - penalties[group] * covariance.diagonal(), 0)
            if not binary:
                error = y @ y - 2 * mean @ moment + mean @ gram @ mean
                noise = max(error / max(n - determined.sum(), 1), 1e-6)
            used, squares, precision = (
                np.bincount(group, v, len(penalties))
                for v in (determined, mean**2, gram.diagonal() / noise)
            )
            penalties[1:] = np.maximum((used + sparsity) / (squares + 1e-100), 1e-2)[1:]
            keep = ((penalties < _PRUNED * precision) & (used > 1e-6))[group] | (group == 0)
            live, gram, moment = live[keep], gram[np.ix_(keep, keep)], moment[keep]
    return coefficients

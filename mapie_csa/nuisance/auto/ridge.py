"""Ridge and logistic ridge regression with one penalty a group, chosen by the evidence."""

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.special import expit

from mapie_csa.core.types import Floats, Ints

_MOST_STEPS = 20
_UPDATES = 12
_PRUNED = 1e3  # a penalty this many times the data's precision leaves nothing of a group


def fit_grouped_ridge(
    design: Floats,
    y: Floats,
    groups: Ints,
    *,
    binary: bool,
    sparsity: Floats | float,
    offset: Floats | float = 0.0,
    repeats: float = 1.0,
    leverage: Floats | None = None,
) -> Floats:
    """Coefficients of a design whose first column is the intercept. Group 0 is not penalised.

    Penalties follow MacKay's fixed-point updates, under a Laplace approximation for a 0/1
    outcome. ``sparsity`` above 0 removes groups with weak evidence. scikit-learn's
    ``ARDRegression`` has neither groups nor a logistic form. ``offset`` is added to the log odds,
    and ``repeats`` rows count as one. ``leverage`` is filled with each row's weight in its own
    prediction of a number.
    """
    n, size = design.shape
    coefficients = np.zeros(size)
    if binary:
        share = (y.sum() + 0.5) / (n + 1)
        coefficients[0] = np.log(share / (1 - share)) - np.mean(offset)
    # At first each group may explain as much, however many columns it has.
    penalties = 4.0 * np.maximum(np.bincount(groups, np.einsum("ij,ij->j", design, design)) / n, 1)
    penalties[0] = 1e-2 if binary else 1e-6
    noise, live = repeats, np.arange(size)
    settled = not binary
    for step in range(_MOST_STEPS if binary else 1):
        columns = design if len(live) == size else design[:, live]
        if binary:
            logit = columns @ coefficients[live]
            p = expit(logit + offset)
            weights = np.maximum(p * (1 - p), 1e-4)
            scaled = columns * np.sqrt(weights)[:, None]
            gram, moment = scaled.T @ scaled, columns.T @ (weights * logit + y - p)
        else:
            gram, moment = columns.T @ columns, columns.T @ y
        before = coefficients.copy()
        for _ in range(2 if binary else _UPDATES):
            group, used_columns = groups[live], live
            factor = cholesky(gram / noise + np.diag(penalties[group]), check_finite=False)
            root = lapack.dtrtri(factor)[0] / np.sqrt(noise)  # of the covariance over the noise
            mean = root @ (moment @ root)
            coefficients[:] = 0
            coefficients[live] = mean
            variance = noise * np.einsum("ij,ij->i", root, root)
            determined = np.maximum(1 - penalties[group] * variance, 0)
            if not binary:
                error = y @ y - 2 * mean @ moment + mean @ gram @ mean
                noise = repeats * max(error / max(n - determined.sum(), 1), 1e-6)
            used, squares, precision = (
                np.bincount(group, v, len(penalties))
                for v in (determined, mean**2, gram.diagonal() / noise)
            )
            penalties[1:] = np.maximum((used + sparsity) / (squares + 1e-100), 1e-2)[1:]
            keep = ((penalties < _PRUNED * precision) & (used > 1e-6))[group] | (group == 0)
            if settled and not keep.all():
                live, gram, moment = live[keep], gram[np.ix_(keep, keep)], moment[keep]
        if binary:
            coefficients, change = _damped(design, y, offset, before, coefficients)
            settled = change < 0.02
            if step >= 4 and change < 0.002:
                break
    if leverage is not None:
        leverage[:] = np.square(design[:, used_columns] @ root).sum(axis=1)
    return coefficients


def _damped(
    design: Floats, y: Floats, offset: Floats | float, old: Floats, new: Floats
) -> tuple[Floats, float]:
    """As much of Newton's step as does not overshoot, and the whole step's change in the loss."""
    start, end = (1 - 2 * y) * (np.array([old, new]) @ design.T + offset)
    before, share = np.logaddexp(0, start).sum(), 1.0
    whole = loss = np.logaddexp(0, end).sum()
    while share > 0.01 and loss > before + (0.02 * before if share == 1 else 0):
        share /= 2
        loss = np.logaddexp(0, start + share * (end - start)).sum()
    return new if share == 1 else old + share * (new - old), float(abs(whole / before - 1))

"""Linear and logistic ridge regression, with a penalty for each group of columns.

The coefficients of group g have the prior N(0, 1 / penalty_g),
and the penalties seek a local maximum of the evidence (the marginal likelihood) by MacKay's
fixed-point updates. scikit-learn's ``ARDRegression`` does that too, but has neither groups nor a
logistic form.

Throughout, ``design`` has shape (n, q), with the intercept as its first column, and ``y`` (n,).
``groups`` (q,) numbers each column's group from 0 to G - 1. Group 0 is as good as unpenalised.
``sparsity``, one number or shape (G,), is added to a group's degrees of freedom in the update of
its penalty. Above 0, it removes groups whose evidence is weak. ``row_counts`` (n,) says how
many rows each counts as (row_counts.py).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cholesky, lapack
from scipy.special import expit

from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.row_counts import counted, effective_rows

# Tuned by trial.
_FIRST_PENALTY = 4.0  # at first each group is expected to explain a variance of a quarter
_LEAST_PENALTY = 1e-2  # a prior deviation of 10, which keeps separated log odds finite
_LINEAR_UPDATES = 11  # of the penalties; a fixed number, with no test of convergence
_UPDATES_PER_IRLS_STEP = 2  # few, as the next step changes the weights anyway
_FEWEST_IRLS_STEPS = 5  # the loss can stand still while the penalties are yet moving
_MOST_IRLS_STEPS = 20
# Relative changes in the log loss over one step of IRLS.
_SETTLED = 0.02  # under this the weights are near enough to the final ones to drop groups
_CONVERGED = 0.002
_SAME_WEIGHTS = 0.005  # under this the last Gram matrix, which is most of the work, serves again
_TOLERATED_RISE = 0.02  # a greater penalty raises the loss a little without any overshoot

# A group is dropped for good when nothing is left of it, which makes later updates cheaper.
_OVERWHELMING_PENALTY = 1e3  # as a multiple of the precision that the data give the group
_LEAST_DEGREES_OF_FREEDOM = 1e-6

# Guards.
_LINEAR_FREE_PENALTY = 1e-6  # of group 0, so that the equations can always be solved
_LOGISTIC_FREE_PENALTY = 1e-2  # of group 0, which would diverge in an arm without events
_LEAST_NOISE_VARIANCE = 1e-6  # of a standardised outcome that is fitted exactly
_LEAST_IRLS_WEIGHT = 1e-4  # where a probability is all but 0 or 1
_SHORTEST_STEP = 0.01  # as a share of Newton's step: halving ends below it
_TINY = 1e-100  # against 0 / 0 for a group whose coefficients are 0


@dataclass(frozen=True)
class _NormalEquations:
    """X'WX and X'Wz, for the a columns X of the design whose groups have not been dropped."""

    active: Ints  # (a,) their positions in the design
    gram: Floats  # (a, a)
    moment: Floats  # (a,)

    def restricted_to(self, keep: Bools) -> "_NormalEquations":
        if keep.all():
            return self
        return _NormalEquations(self.active[keep], self.gram[np.ix_(keep, keep)], self.moment[keep])


@dataclass(frozen=True)
class _Posterior:
    """The normal posterior of the active coefficients, at given penalties."""

    active: Ints  # (a,) their positions in the design
    mean: Floats  # (a,)
    inverse_root: Floats  # (a, a) R, with RR' the inverse of gram + dispersion * diag(penalties)
    degrees_of_freedom: Floats  # (a,) of each: 1 if the data decide it, and 0 if the prior does

    def coefficients(self, n_columns: int) -> Floats:
        """The mean, with 0 for the columns that were dropped."""
        coefficients = np.zeros(n_columns)
        coefficients[self.active] = self.mean
        return coefficients


@dataclass(frozen=True)
class _Update:
    penalties: Floats  # (G,)
    keep: Bools  # (a,) the active columns of whose groups something is left


@dataclass(frozen=True)
class LinearRidge:
    coefficients: Floats  # (q,)
    penalties: Floats  # (G,) at which the coefficients were computed
    dispersion: float  # likewise: the noise variance times the design effect
    posterior: _Posterior

    def hat_values(self, design: Floats) -> Floats:
        """Each row's weight in its own prediction, shape (n,).

        It is the diagonal of X (X'X + dispersion * diag(penalties))^-1 X'.
        """
        active = design.T[self.posterior.active].T  # a copy, which the triangular product reuses
        whitened = blas.dtrmm(1, self.posterior.inverse_root, active, side=1, overwrite_b=True)
        return np.asarray(np.einsum("ij,ij->i", whitened, whitened))


def fit_linear_ridge(
    design: Floats,
    y: Floats,
    groups: Ints,
    sparsity: Floats | float,
    design_effect: float = 1.0,
    n_effective: float | None = None,
) -> LinearRidge:
    """Alternate between the posterior, and updates of the noise variance and the penalties.

    ``y`` should have a variance near 1. For weights, multiply each row of ``design`` and ``y`` by
    the root of its weight. ``design_effect`` rows count as one. If the weights include the rows'
    counts, ``n_effective`` is the sum of those.
    """
    n, n_columns = n_effective or len(design), design.shape[1]
    equations = _NormalEquations(np.arange(n_columns), design.T @ design, design.T @ y)
    penalties = _first_penalties(equations.gram.diagonal(), groups, n, _LINEAR_FREE_PENALTY)
    dispersion = design_effect  # for a noise variance of 1
    total_squares = float(y @ y)
    for _ in range(_LINEAR_UPDATES):
        posterior = _posterior(equations, penalties[groups[equations.active]], dispersion)
        dispersion = design_effect * _noise_variance(equations, posterior, total_squares, n)
        update = _mackay_update(equations, posterior, groups, penalties, dispersion, sparsity)
        penalties, equations = update.penalties, equations.restricted_to(update.keep)
    posterior = _posterior(equations, penalties[groups[equations.active]], dispersion)
    return LinearRidge(posterior.coefficients(n_columns), penalties, dispersion, posterior)


def fit_logistic_ridge(
    design: Floats,
    y: Floats,
    groups: Ints,
    sparsity: Floats | float,
    design_effect: float = 1.0,
    offset: Floats | float = 0.0,
    row_counts: Floats | None = None,
) -> Floats:
    """The coefficients (q,) of the log odds of a 0/1 outcome, to which ``offset`` (n,) is added.

    ``design_effect`` rows count as one.
    """
    regression = LogisticRidge(design, y, groups, sparsity, design_effect, row_counts)
    regression.coefficients[0] -= np.mean(offset)
    while not regression.finished:
        regression.step(offset)
    return regression.coefficients


class LogisticRidge:
    """A logistic regression in the course of iteratively reweighted least squares (IRLS).

    Each step is a linear ridge regression with a known dispersion, whose evidence is the Laplace
    approximation. Only the columns ``active`` of the design are used; by default, all.
    """

    def __init__(
        self,
        design: Floats,
        y: Floats,
        groups: Ints,
        sparsity: Floats | float,
        design_effect: float = 1.0,
        row_counts: Floats | None = None,
        active: Ints | None = None,
    ) -> None:
        self._design, self._y, self._row_counts = design, y, row_counts
        self._groups, self._sparsity, self._design_effect = groups, sparsity, design_effect
        self._active: Ints = np.arange(design.shape[1]) if active is None else active
        n = effective_rows(len(y), row_counts)
        squares = _sums_of_squares(design, row_counts)
        self._penalties = _first_penalties(squares, groups, n, _LOGISTIC_FREE_PENALTY)
        self._n_steps, self._change = 0, np.inf
        self._gram: Floats | None = None  # of the active columns, at the last step

        # Under Jeffreys's prior, so never 0 or 1.
        event_rate = (counted(y, row_counts).sum() + 0.5) / (n + 1)
        self.coefficients = np.zeros(design.shape[1])
        self.coefficients[0] = np.log(event_rate / (1 - event_rate))

    def start_from(self, coefficients: Floats, gram: Floats) -> None:
        """Begin at the fit of a similar model, with its ``logistic_gram``. Shapes (q,) and (q, q).

        The penalties still start afresh, so a group that was dropped there may stay here.
        """
        self.coefficients = np.zeros(len(coefficients))
        self.coefficients[self._active] = coefficients[self._active]
        self._gram, self._change = gram[np.ix_(self._active, self._active)], 0.0

    @property
    def finished(self) -> bool:
        converged = self._n_steps >= _FEWEST_IRLS_STEPS and self._change < _CONVERGED
        return converged or self._n_steps >= _MOST_IRLS_STEPS

    def step(self, offset: Floats | float) -> None:
        """Update the penalties and the coefficients, with ``offset`` (n,) added to the log odds."""
        design, y, groups, dispersion = self._design, self._y, self._groups, self._design_effect
        gram = self._gram if self._change < _SAME_WEIGHTS else None
        equations = _irls_equations(
            design, y, offset, self.coefficients, self._active, self._row_counts, gram
        )
        for _ in range(_UPDATES_PER_IRLS_STEP):
            posterior = _posterior(equations, self._penalties[groups[equations.active]], dispersion)
            update = _mackay_update(
                equations, posterior, groups, self._penalties, dispersion, self._sparsity
            )
            self._penalties = update.penalties
            if self._change < _SETTLED:
                equations = equations.restricted_to(update.keep)
        self._active, self._gram = equations.active, equations.gram
        proposed = posterior.coefficients(design.shape[1])
        step = _halved_step(design, y, offset, self.coefficients, proposed, self._row_counts)
        self.coefficients, self._change = step.coefficients, step.change
        self._n_steps += 1


def _sums_of_squares(design: Floats, row_counts: Floats | None = None) -> Floats:
    """Of each column, shape (q,)."""
    if row_counts is None:
        return np.asarray(np.einsum("ij,ij->j", design, design))
    return np.asarray(np.einsum("ij,ij,i->j", design, design, row_counts))


def _first_penalties(squares: Floats, groups: Ints, n: float, free_penalty: float) -> Floats:
    """In proportion to each group's mean squares, shape (G,), from the columns' sums over n rows.

    At first each group may then explain as much, however many columns it has.
    """
    mean_squares = np.bincount(groups, squares) / n
    penalties = _FIRST_PENALTY * np.maximum(mean_squares, 1)
    penalties[0] = free_penalty
    return penalties


def _posterior(
    equations: _NormalEquations, column_penalties: Floats, dispersion: float
) -> _Posterior:
    """Its precision is gram / dispersion + diag(column_penalties), which have shape (a,)."""
    factor = cholesky(equations.gram / dispersion + np.diag(column_penalties), check_finite=False)
    inverse_root, _ = lapack.dtrtri(factor, overwrite_c=True)  # the triangular factor's inverse
    inverse_root /= np.sqrt(dispersion)
    mean = inverse_root @ (equations.moment @ inverse_root)
    variances = dispersion * np.einsum("ij,ij->i", inverse_root, inverse_root)
    degrees_of_freedom = np.maximum(1 - column_penalties * variances, 0)
    return _Posterior(equations.active, mean, inverse_root, degrees_of_freedom)


def _noise_variance(
    equations: _NormalEquations, posterior: _Posterior, total_squares: float, n: float
) -> float:
    """The residual sum of squares over its degrees of freedom. ``total_squares`` is y'y."""
    mean = posterior.mean
    residual_squares = total_squares - 2 * mean @ equations.moment + mean @ equations.gram @ mean
    residual_freedom = max(n - float(posterior.degrees_of_freedom.sum()), 1.0)
    return max(float(residual_squares) / residual_freedom, _LEAST_NOISE_VARIANCE)


def _mackay_update(
    equations: _NormalEquations,
    posterior: _Posterior,
    groups: Ints,
    penalties: Floats,
    dispersion: float,
    sparsity: Floats | float,
) -> _Update:
    """A group's new penalty is (degrees of freedom + sparsity) / (sum of squared coefficients)."""
    group_of, n_groups = groups[equations.active], len(penalties)
    degrees_of_freedom = np.bincount(group_of, posterior.degrees_of_freedom, n_groups)
    squares = np.bincount(group_of, posterior.mean**2, n_groups)
    updated = np.maximum((degrees_of_freedom + sparsity) / (squares + _TINY), _LEAST_PENALTY)
    updated[0] = penalties[0]

    data_precision = np.bincount(group_of, equations.gram.diagonal() / dispersion, n_groups)
    survives = updated < _OVERWHELMING_PENALTY * data_precision
    survives &= degrees_of_freedom > _LEAST_DEGREES_OF_FREEDOM
    survives[0] = True
    return _Update(updated, survives[group_of])


def logistic_gram(design: Floats, active: Ints, p: Floats, row_counts: Floats | None) -> Floats:
    """X'WX for the ``active`` columns X, at the probabilities ``p`` (n,)."""
    weighted = design.T[active]
    weighted *= np.sqrt(counted(np.maximum(p * (1 - p), _LEAST_IRLS_WEIGHT), row_counts))
    return np.asarray(weighted @ weighted.T)


def _irls_equations(
    design: Floats,
    y: Floats,
    offset: Floats | float,
    coefficients: Floats,
    active: Ints,
    row_counts: Floats | None,
    gram: Floats | None = None,
) -> _NormalEquations:
    """For the weights w = p (1 - p), and the working response z = X beta + (y - p) / w.

    X'Wz is X'WX beta + X'(y - p). The gradient in it is exact, so with an earlier step's ``gram``
    the coefficients still come to rest at the posterior's mode.
    """
    own = np.zeros(len(coefficients))
    own[active] = coefficients[active]
    p = expit(design @ own + offset)
    if gram is None:
        gram = logistic_gram(design, active, p, row_counts)
    gradient = counted(y - p, row_counts) @ design
    return _NormalEquations(active, gram, gram @ own[active] + gradient[active])


@dataclass(frozen=True)
class _Step:
    coefficients: Floats  # (q,) where it ends
    change: float  # the size of the relative change in the log loss, had the step been whole


def _halved_step(
    design: Floats,
    y: Floats,
    offset: Floats | float,
    old: Floats,
    new: Floats,
    row_counts: Floats | None,
) -> _Step:
    """Newton's step from ``old`` to ``new`` (q,). If it overshoots, halved until the loss falls."""

    def log_loss(against: Floats) -> np.float64:
        """A row's is log(1 + exp(m)), where m is the log odds of the outcome it did not have."""
        return np.float64(counted(np.logaddexp(0, against), row_counts).sum())

    start, end = ((1 - 2 * y) * (design @ each + offset) for each in (old, new))
    old_loss, new_loss = log_loss(start), log_loss(end)
    change = float(abs(new_loss / old_loss - 1))
    overshoots = new_loss > old_loss + _TOLERATED_RISE * old_loss
    if not overshoots:
        return _Step(new, change)
    length, loss = 1.0, new_loss
    while length > _SHORTEST_STEP and loss > old_loss:
        length /= 2
        loss = log_loss(start + length * (end - start))
    return _Step(old + length * (new - old), change)

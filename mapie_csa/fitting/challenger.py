"""The check of a propensity: can a simple model predict the held-out treatments better?

On average, no function of the covariates has a smaller log-loss than the true propensity. So a
propensity is wrong if a challenger, here a penalised logistic regression, beats it by more than
chance explains. See "Checking a propensity" in the manual.

The constants are choices, not derived values. ``benchmarks/checks.py`` measures them together: how
often sound and faulty propensities fail, on 300 to 100,000 rows of 5 or 20 normal covariates.
Run it after changing one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.core.means import Subgroups
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.core.weights import effective_sample_size
from mapie_csa.exceptions import PropensityWarning, warn
from mapie_csa.nuisance.auto.encoding import Design
from mapie_csa.nuisance.auto.ridge import fit_logistic_ridge
from mapie_csa.nuisance.auto.row_counts import counted, effective_rows, row_counts_of
from mapie_csa.nuisance.splits import Fold, assign_folds, at_most, folds_of
from mapie_csa.parallel import one_thread

# The data of the check.
_MOST_ROWS = 20_000  # every fit runs the check, so a larger study is sampled to bound its time
_MOST_COLUMNS = 1000  # a wider table is left out, for time and memory; predicted outcomes stay
_FEWEST_ROWS_PER_ARM = 10  # with fewer, a fold has under two rows of an arm to be judged on
_FOLDS = 5  # the challenger is judged out of fold, and learns from four fifths of the rows
_LEAST_PROBABILITY = 1e-6  # keeps the log odds, and so the loss, finite at a propensity of 0 or 1

# The challenger.
_MOST_DEVIATIONS = 5  # standardised columns are clipped here, so that no outlier sets a slope
_MOST_SCREENED = 24  # columns with a penalty of their own; bounds the size of the regression
_MOST_POOLED = 64  # columns that share one penalty; with more, the screened ones enter alone
_SPARSITY = 0.5  # above 0, so that the ridge regression drops groups with weak evidence
_LEAST_NORM = 1e-9  # gives a constant column a score statistic of 0, and not 0 / 0

# The verdict.
_LEAST_GAIN = 0.01  # in log-loss; without it, a large study would fail on a negligible fault
_STANDARD_ERRORS = 2  # a one-sided test at about 2.5%
# Estimating a coefficient from n rows adds about 1 / (2 n) to the log-loss of a correct model.
# Three times that leaves room for an unlucky fit.
_ALLOWANCE_PER_COEFFICIENT = 3 / 2


@dataclass(frozen=True)
class Challenge:
    """The result of the check. The defaults stand for a check that had too few rows to run."""

    gain: float = 0.0  # the propensity's mean log-loss minus the challenger's
    standard_error: float = 0.0  # of the gain
    allowance: float = 0.0  # the gain that estimation error in a correct model would explain

    @property
    def is_clear(self) -> bool:
        """Whether the gain beyond the allowance is significant."""
        return self.gain - self.allowance > _STANDARD_ERRORS * self.standard_error

    @property
    def beaten(self) -> bool:
        """Whether it is material too."""
        return self.is_clear and self.gain - self.allowance > _LEAST_GAIN

    def describe(self, name: str) -> str:
        """The finding as a sentence, whose subject is ``name``."""
        return (
            f"{name} misses confounding by the measured covariates, or is miscalibrated: on "
            "held-out rows a logistic regression predicts the treatment better, by "
            f"{self.gain:.3f} in log-loss (standard error {self.standard_error:.3f})."
        )

    def warn_if_beaten(self, advice: str) -> None:
        if self.beaten:
            warn(
                f"{self.describe('The propensity')} It was kept, so results may miss their level. "
                f"{advice}",
                PropensityWarning,
                doubt="the propensity failed its check",
            )


def propensity_advice(argument: str, ours: bool, n_arms: int = 2, weighted: bool = False) -> str:
    """``argument`` names the user's parameter, and ``ours`` says that it was "auto"."""
    if ours:
        return f"Pass your own classifier as {argument}."
    of_what = "the treated label" if n_arms == 2 else "each arm under its own label"
    if weighted:
        return (
            f'Try {argument}="auto". A model must have no class weights, and must give the '
            f"probability of {of_what} in the population that the weights stand for."
        )
    return (
        f'Try {argument}="auto". A model must have no class or sample weights, and must give the '
        f"probability of {of_what}."
    )


def challenge(
    X: Table,
    t: Ints,
    chances: Floats,
    groups: Ints | None,
    seed: int,
    means: Floats | None = None,
    weights: Floats | None = None,
) -> Challenge:
    """Compare a propensity with the challenger, by their log-loss on held-out rows.

    Each of over two arms has its own challenger, against the rest. A row's gains are added up, so
    there is one test however many arms there are.

    Parameters
    ----------
    X : table of shape (n, p)
        The covariates.
    t : array of shape (n,)
        The arms, from 0.
    chances : array of shape (arms, n)
        The propensities to check, from models that did not see these rows.
    groups : array of shape (n,), or None
        Codes from 0 of the groups of dependent rows. A group stays in one fold.
    seed : int
        Draws the sample of rows and the folds.
    means : array of shape (models, n), optional
        Held-out predictions of the outcome. They carry the steps and interactions that matter
        for the outcome, which a regression on ``X`` and its squares would miss.
    weights : array of shape (n,), optional
        Positive sampling weights. The propensity is then checked as that of the population.
    """
    # Of two arms, one's check is the other's.
    checked = {1: chances[1]} if len(chances) == 2 else dict(enumerate(chances))
    rows = at_most(np.arange(len(t)), _MOST_ROWS, seed)
    t, groups, weights = t[rows], take_if_given(groups, rows), take_if_given(weights, rows)
    arms = [arm for arm in checked if _has_enough_rows(t == arm, weights)]
    if not arms:
        return Challenge()
    folds = folds_of(assign_folds(t, groups, _FOLDS, seed))
    if len(folds) == 1:  # all the rows are one group
        return Challenge()
    regressors = _Regressors.of(X, means, rows)

    gains, allowance = np.zeros(len(t)), 0.0
    for arm in arms:
        in_arm = (t == arm).astype(np.float64)
        counts = None if weights is None else row_counts_of(weights, in_arm, binary=True)
        log_odds = logit(np.clip(chances[arm][rows], _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
        rival = _held_out_challenger(regressors, log_odds, in_arm, folds, counts)
        gains += _log_loss(log_odds, in_arm) - _log_loss(rival, in_arm)
        allowance += _allowance(expit(log_odds), in_arm, X.shape[1], counts)
    # For small errors and K equal arms, the losses of each against the rest add up to K / (K - 1)
    # times the multinomial log-loss, for which the thresholds are meant.
    factor = 1 if len(chances) == 2 else (len(chances) - 1) / len(chances)
    gain = Subgroups(clusters=groups, weights=weights).mean(factor * gains, np.ones(len(t)))
    return Challenge(gain.value.item(), gain.error.item(), factor * allowance)


def _has_enough_rows(in_arm: Bools, weights: Floats | None) -> bool:
    """Whether an arm and the rest both have, counting effective rows. Arrays have shape (n,)."""
    for side in (in_arm, ~in_arm):
        if side.sum() < _FEWEST_ROWS_PER_ARM:
            return False
        if weights is not None and effective_sample_size(weights[side]) < _FEWEST_ROWS_PER_ARM:
            return False
    return True


def _log_loss(log_odds: Floats, t: Floats) -> Floats:
    """Each row's ``-log P(T = t)``, without overflow. Arrays have shape (n,)."""
    log_odds_against_observed = (1 - 2.0 * t) * log_odds
    return np.asarray(np.logaddexp(0, log_odds_against_observed))


def _allowance(
    propensity: Floats, t: Floats, n_columns: int, row_counts: Floats | None = None
) -> float:
    """The log-loss that a correct model may lose to estimation error. Arrays have shape (n,).

    It is that of a logistic regression with an intercept and a slope for each column. But a
    propensity that hardly varies has little estimation error to excuse: if all of its variation
    were noise, that would cost about ``var(e) / (2 var(t))``. Twice that is the most allowed.

    A category counts as one column. With a slope for each level, a few categories would excuse a
    model that leaves out a strong confounder.
    """
    for_coefficients = (
        _ALLOWANCE_PER_COEFFICIENT * (n_columns + 1) / effective_rows(len(t), row_counts)
    )
    return min(for_coefficients, _variance(propensity, row_counts) / _variance(t, row_counts))


def _variance(values: Floats, weights: Floats | None) -> float:
    deviations = values - np.average(values, weights=weights)
    return float(np.average(deviations**2, weights=weights))


@dataclass(frozen=True)
class _Regressors:
    """The centred columns that the challenger may add to the propensity's log odds."""

    columns: Floats  # shape (n, n_linear + squares)
    n_linear: int  # covariates and predicted outcomes, which come before the squares

    @classmethod
    def of(cls, X: Table, means: Floats | None, rows: Ints) -> "_Regressors":
        tables = [take(X, rows)] if X.shape[1] <= _MOST_COLUMNS else []
        if means is not None:
            tables.append(means[:, rows].T)
        # Numbers are standardised, and categories become 0/1 indicators.
        encoded = [Design.of(table).encode(table, lenient=True) for table in tables]
        linear = np.column_stack([np.empty((len(rows), 0)), *encoded])
        linear = np.clip(linear, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        linear = linear - linear.mean(axis=0)
        # A centred indicator stays within 1 of zero, and its square would add nothing.
        worth_squaring = np.abs(linear).max(axis=0) > 1
        # Halved, the square of a normal column varies no more than the column does.
        squares = (linear**2 - np.mean(linear**2, axis=0))[:, worth_squaring] / 2
        return cls(np.hstack([linear, squares]), n_linear=linear.shape[1])


def _held_out_challenger(
    regressors: _Regressors,
    log_odds: Floats,
    t: Floats,
    folds: list[Fold],
    row_counts: Floats | None,
) -> Floats:
    """Each row's log odds under the challenger of the other folds. Arrays have shape (n,)."""
    held_out = np.empty(len(t))
    with one_thread():
        for fold in folds:
            counts = take_if_given(row_counts, fold.fitting)
            fitted = _fit_challenger(regressors, log_odds, t, fold.fitting, counts)
            held_out[fold.held] = fitted[fold.held]
    return held_out


def _fit_challenger(
    regressors: _Regressors,
    log_odds: Floats,
    t: Floats,
    fitting: Ints,
    row_counts: Floats | None = None,
) -> Floats:
    """Every row's log odds under the challenger, which learns from the rows ``fitting`` alone.

    ``log_odds`` (the propensity's), ``t`` and the result have shape (n,). ``row_counts`` are those
    of the rows ``fitting``.
    """
    columns = regressors.columns
    offset = _recalibrate(log_odds, t, fitting, row_counts)
    residuals = t[fitting] - expit(offset[fitting])
    screened = _screen(columns[fitting], counted(residuals, row_counts))
    # Many weak confounders can matter together, although none of them passes the screen.
    n_poolable = regressors.n_linear if regressors.n_linear <= _MOST_POOLED else 0
    pooled = np.setdiff1d(np.arange(n_poolable), screened)

    design = np.column_stack([np.ones(len(t)), columns[:, screened], columns[:, pooled]])
    n_separate = 1 + len(screened)  # the intercept and each screened column form a group each
    penalty_groups = np.append(np.arange(n_separate), np.full(len(pooled), n_separate))
    coefficients = fit_logistic_ridge(
        design[fitting],
        t[fitting],
        penalty_groups,
        sparsity=_SPARSITY,
        offset=offset[fitting],
        row_counts=row_counts,
    )
    return offset + design @ coefficients


def _recalibrate(
    log_odds: Floats, t: Floats, fitting: Ints, row_counts: Floats | None = None
) -> Floats:
    """The log odds with a new intercept and slope (Platt scaling), learned from ``fitting``.

    ``log_odds``, ``t`` and the result have shape (n,). The slope may not be negative. A
    cross-fitted propensity depends on the treatments of the other folds, so by subtracting it from
    the covariates the challenger could read off each fold's own treatments, and beat a sound model.
    """
    centred = log_odds - log_odds.mean()
    design = np.column_stack([np.ones(len(t)), centred])
    intercept, slope = fit_logistic_ridge(
        design[fitting], t[fitting], groups=np.arange(2), sparsity=0, row_counts=row_counts
    )
    return np.asarray(intercept + max(slope, 0) * centred)


def _screen(columns: Floats, residuals: Floats) -> Ints:
    """The positions of the columns that predict the treatment's residuals, the strongest first.

    ``columns`` has shape (n, q) and ``residuals`` shape (n,). A column's score statistic is about
    standard normal if it adds nothing, and the greatest of q such is near ``sqrt(2 log q)``. A
    column must pass that, with q + 1 for q so that a lone column has a threshold too.
    """
    scores = columns * residuals[:, None]
    statistics = np.abs(scores.sum(axis=0)) / (np.linalg.norm(scores, axis=0) + _LEAST_NORM)
    n_passing = np.sum(statistics**2 > 2 * np.log(len(statistics) + 1))
    return np.argsort(-statistics)[: min(_MOST_SCREENED, n_passing)]

"""The default propensity, refitted once on the study's own rows ("Thin arms" in the manual).

A model that is tuned to predict flattens in its tails, so the few rows there get too little weight.
A logistic regression on its held-out log odds and the covariates mends that. It is fitted in sample
on purpose: its equations then make the arms nearly alike in those columns, in this very sample.

The predicted outcomes are no regressors. They would take the slope from the log odds, and yet
balance only what the outcome models have adjusted for. With 40 confounders that tripled the bias.
"""

from collections.abc import Callable

import numpy as np
from sklearn.linear_model import LogisticRegression

from mapie_csa.checks.features import Table, take
from mapie_csa.core.types import Floats, Ints
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.nuisance.auto.encoding import Design
from mapie_csa.nuisance.auto.row_counts import row_counts_of
from mapie_csa.nuisance.splits import at_most
from mapie_csa.parallel import one_thread

# Each slope has a normal prior about 0. The two standard deviations were chosen on the random
# studies' development seeds. Wider ones lessen the bias, but part the arms by chance more often.
_WIDEST_PRIOR = 1.5  # of the log odds, so that a slope of 1 is plausible; and of any covariate
_USUAL_PRIOR = 1 / 3  # of a standardised covariate, where the rows just afford every slope
_ROWS_A_SLOPE = 10  # of the smallest arm: the usual rule for a logistic regression
_SLOPES_A_SCORE = 3  # the log odds sum up many covariates, so they cost more than one
_MOST_DEVIATIONS = 5  # covariates are clipped here, so that no outlier sets a slope
_MOST_COLUMNS = 300  # beyond which the covariates are left out, for time
_ROWS_AT_A_TIME = 25_000  # so many of each arm are fitted on, and so many predicted at once
_LEAST_CHANCE = 1e-6  # keeps the log odds finite


def recalibrated_chances(study: PredictedStudy, table: Table) -> Floats:
    """Shape (arms, n). ``table`` has the covariates that the models read."""
    everyone = np.arange(len(study))
    sample = np.concatenate(
        [at_most(everyone[study.t == arm], _ROWS_AT_A_TIME, study.seed) for arm in study.arms]
    )
    counts = _evidence(study, sample)
    logs = np.log(np.maximum(study.chances, _LEAST_CHANCE))
    log_odds = (logs[1:] - logs[0]).T  # of each arm against the first
    covariates_of = _encoder(table, sample)
    covariates = covariates_of(sample)
    n_columns = max(np.count_nonzero(np.ptp(covariates, axis=0)), 1)

    # More slopes than the smallest arm can afford would part the arms by chance, as in a trial of
    # ten villages. So the priors then narrow, and the propensity flattens.
    affordable = np.bincount(study.t[sample], counts).min() / _ROWS_A_SLOPE
    of_log_odds = _WIDEST_PRIOR * min(affordable / (_SLOPES_A_SCORE * log_odds.shape[1]), 1)
    of_covariates = min(_USUAL_PRIOR * np.sqrt(affordable / n_columns), _WIDEST_PRIOR)

    def regressors(rows: Ints, covariates: Floats) -> Floats:
        """Scaled so that every slope has a standard normal prior."""
        return np.hstack([of_log_odds * log_odds[rows], of_covariates * covariates])

    def fitted() -> LogisticRegression:
        model = LogisticRegression(solver="newton-cholesky")
        return model.fit(regressors(sample, covariates), study.t[sample], sample_weight=counts)

    parts = np.array_split(everyone, 1 + len(study) // _ROWS_AT_A_TIME)
    with one_thread():
        model = fitted()
        # A held-out prediction leans away from its row's own arm. Beside the covariates, a negative
        # slope would read the arm from that lean, so such log odds are left out.
        while (is_negative := (_own_slopes(model) < 0) & log_odds.any(axis=0)).any():
            log_odds[:, is_negative] = 0
            model = fitted()
        chances = [model.predict_proba(regressors(rows, covariates_of(rows))) for rows in parts]
    return np.vstack(chances).T.copy()


def _own_slopes(model: LogisticRegression) -> Floats:
    """Shape (arms - 1,): of each arm's log odds against the first, on their held-out prediction."""
    slopes = model.coef_ if len(model.classes_) == 2 else model.coef_[1:] - model.coef_[0]
    return np.asarray(slopes.diagonal())


def _encoder(table: Table, sample: Ints) -> Callable[[Ints], Floats]:
    """From rows to their standardised covariates, of which too wide a table gives none."""
    design = Design.of(take(table, sample)) if table.shape[1] <= _MOST_COLUMNS else None
    if design is None or len(design.centre) + len(design.indicators) > _MOST_COLUMNS:
        return lambda rows: np.empty((len(rows), 0))
    return lambda rows: np.clip(
        design.encode(take(table, rows), lenient=True), -_MOST_DEVIATIONS, _MOST_DEVIATIONS
    )


def _evidence(study: PredictedStudy, sample: Ints) -> Floats:
    """How many independent rows each counts as, in proportion to the people it stands for."""
    t = study.t[sample]
    weights = study.weight(sample) * (np.bincount(study.t) / np.bincount(t))[t]
    smallest_arm = np.bincount(t, weights).argmin()
    counts = row_counts_of(weights, 1.0 * (t == smallest_arm), binary=True)
    return counts / study.design_effect_of(study.t == smallest_arm)

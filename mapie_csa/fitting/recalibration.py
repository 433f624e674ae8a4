"""The default propensity, refitted once on the study's own rows ("Thin arms" in the manual).

A model that is tuned to predict flattens in its tails, so the few rows there get too little weight.
A logistic regression on its held-out log odds, the predicted outcomes and the covariates mends
that. It is fitted in sample on purpose: its equations then make the weighted arms nearly alike in
those columns, in this very sample, which removes the bias and some of the noise.
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

from mapie_csa.checks.features import Table, take
from mapie_csa.core.types import Floats, Ints
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.nuisance.auto.encoding import Design
from mapie_csa.nuisance.auto.row_counts import row_counts_of
from mapie_csa.nuisance.splits import at_most
from mapie_csa.parallel import one_thread

# Each slope has a normal prior about 0, with this standard deviation where the rows are ample. On
# the random studies' development seeds, halving the last or doubling the second moved the coverage
# by under 0.01.
_OF_LOG_ODDS = 1.5  # wide, so that a slope of 1 is plausible
_OF_OUTCOMES = 0.6  # for each residual standard deviation
_OF_COVARIATES = 0.3  # for each standard deviation
_ROWS_A_SLOPE = 10  # of the smallest arm: the usual rule for a logistic regression
_MOST_DEVIATIONS = 5  # covariates are clipped here, so that no outlier sets a slope
_LEAST_NOISE = 0.2  # of the means' own spread, or a certain outcome's slopes would have no prior
_MOST_COLUMNS = 300  # beyond which the covariates are left out, for time
_ROWS_AT_A_TIME = 25_000  # so many of each arm are fitted on, and so many predicted at once
_LEAST_CHANCE = 1e-6  # keeps the log odds finite


def recalibrated_chances(study: PredictedStudy, table: Table) -> Floats:
    """Shape (arms, n). ``table`` has the covariates that the models read."""
    everyone = np.arange(len(study))
    sample = np.concatenate(
        [at_most(everyone[study.t == arm], _ROWS_AT_A_TIME, study.seed) for arm in study.arms]
    )
    counts, scores = _evidence(study, sample), _scores(study)
    design = Design.of(take(table, sample)) if table.shape[1] <= _MOST_COLUMNS else None
    n_columns = 0 if design is None else len(design.centre) + len(design.indicators)

    # More slopes than the smallest arm can afford would part the arms by chance, as in a trial of
    # ten villages. So the priors narrow, and the propensity flattens. The covariates then share
    # one variance. The scores are strong, and nearly one column, so theirs falls with the square.
    affordable = np.bincount(study.t[sample], counts).min() / _ROWS_A_SLOPE
    scores *= min(affordable / scores.shape[1], 1)
    prior = _OF_COVARIATES * np.sqrt(min(affordable / max(n_columns, 1), 1))

    def regressors(rows: Ints) -> Floats:
        """Scaled so that every slope has a standard normal prior."""
        if design is None or n_columns > _MOST_COLUMNS:
            return scores[rows]
        covariates = design.encode(take(table, rows), lenient=True)
        covariates = np.clip(covariates, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        return np.hstack([scores[rows], prior * covariates])

    model = LogisticRegression(solver="newton-cholesky")
    parts = np.array_split(everyone, 1 + len(study) // _ROWS_AT_A_TIME)
    with one_thread():
        model.fit(regressors(sample), study.t[sample], sample_weight=counts)
        return np.hstack([model.predict_proba(regressors(rows)).T for rows in parts])


def _evidence(study: PredictedStudy, sample: Ints) -> Floats:
    """How many independent rows each counts as, in proportion to the people it stands for."""
    t = study.t[sample]
    weights = study.weight(sample) * (np.bincount(study.t) / np.bincount(t))[t]
    smallest_arm = np.bincount(t, weights).argmin()
    counts = row_counts_of(weights, 1.0 * (t == smallest_arm), binary=True)
    return counts / study.design_effect_of(study.t == smallest_arm)


def _scores(study: PredictedStudy) -> Floats:
    """Shape (n, 2 arms - 1): the log odds of each arm against the first, and the arms' means."""
    logs = np.log(np.maximum(study.chances, _LEAST_CHANCE))
    means = study.means - np.median(study.means, axis=1, keepdims=True)
    unit = np.nanmax(np.abs(study.y)) or 1.0  # so that no square overflows
    noise = np.sqrt(np.nanmean((study.raw_residuals / unit) ** 2))
    noise = max(noise, _LEAST_NOISE * np.std(means / unit), np.finfo(np.float32).eps)
    return np.vstack([_OF_LOG_ODDS * (logs[1:] - logs[0]), _OF_OUTCOMES * means / unit / noise]).T

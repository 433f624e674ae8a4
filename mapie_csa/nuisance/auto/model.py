"""The ``"auto"`` model: a smooth fit, a curve of its prediction, and trees on what is left.

Each stage decides by itself how much it has to add, so no model is chosen by cross-validation.
Pickled estimators hold ``AutoModel``, ``Link``, ``Trees`` and ``AutoRegressor``, so those keep
their module, names and fields.

All stages read one matrix Z of shape (n, p + 2): the p encoded covariates, the arm (0 in a model
without arms), and the smooth fit's prediction.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from joblib import parallel_config
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

from mapie_csa.checks.features import Table, take_if_given
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto import boosting
from mapie_csa.nuisance.auto.design_effect import moulton_design_effect
from mapie_csa.nuisance.auto.encoding import Encoded, Encoder
from mapie_csa.nuisance.auto.ranking import rank_columns
from mapie_csa.nuisance.auto.row_counts import counted, row_counts_of
from mapie_csa.nuisance.auto.smooth import fit_smooth
from mapie_csa.nuisance.auto.subsampling import subsample
from mapie_csa.nuisance.auto.tables import Smooth
from mapie_csa.nuisance.models import Constant, Predictor, in_chunks
from mapie_csa.nuisance.splits import neutral_codes
from mapie_csa.parallel import one_thread

# The columns of Z.
COVARIATES, ARM, SMOOTH = slice(None, -2), -2, -1

# Tuned by trial.
# Added to the cost of the link's terms. With one column to choose from they would be nearly free,
# though that column was itself fitted to the outcome.
_LINK_EXTRA_COST = 6.0
# A mean may lie this share of the outcomes' range beyond them. More is wild extrapolation.
_MOST_EXTRAPOLATION = 0.5


@dataclass(frozen=True)
class Link:
    """A curve of the smooth prediction, added to it.

    It lets a sum of effects act through a floor, a ceiling or an exponential, as in a single-index
    model. It is flat beyond the predictions that each arm had.
    """

    curve: Smooth  # of a matrix whose two columns are the smooth prediction and the arm
    edges: Floats  # (2, arms) each arm's least smooth prediction, and below it the greatest

    @classmethod
    def fit(
        cls,
        predictions: Floats,
        residuals: Floats,
        arms: Ints | None,
        design_effect: float,
        row_counts: Floats | None = None,
    ) -> "Link":
        """From the smooth fit's predictions and its left-out residuals. Shapes are (n,)."""
        arm_of = np.zeros(len(predictions), dtype=np.intp) if arms is None else arms
        residuals = _less_trends(residuals, predictions, arm_of, row_counts)
        inputs = np.array([predictions, arm_of], dtype=np.float64).T
        fit = fit_smooth(
            inputs,
            residuals,
            rank_columns(inputs, residuals, np.array([False]), row_counts),
            arm_column=1,
            arms=arms,
            design_effect=design_effect,
            extra_cost=_LINK_EXTRA_COST,
            row_counts=row_counts,
        )
        by_arm = [predictions[arm_of == arm] for arm in np.unique(arm_of)]
        return cls(fit.model, np.array([[own.min(), own.max()] for own in by_arm]).T)

    def predict(self, Z: Floats) -> Floats:
        inputs = Z[:, [SMOOTH, ARM]]
        least, greatest = self.edges[:, Z[:, ARM].astype(np.intp)]
        inputs[:, 0] = np.clip(Z[:, SMOOTH], least, greatest)
        return self.curve.predict(inputs)


def _less_trends(
    residuals: Floats, predictions: Floats, arms: Ints, row_counts: Floats | None
) -> Floats:
    """The residuals less each arm's regression line on the predictions. Shapes are (n,).

    A row's prediction holds some of its own noise, so its residual rises with it. A link that
    learned that line would undo the smooth fit's shrinkage.
    """
    design = np.column_stack(
        [(arms == arm) * regressor for arm in np.unique(arms) for regressor in (1.0, predictions)]
    )
    roots = np.sqrt(counted(np.ones(len(arms)), row_counts))
    coefficients = np.linalg.lstsq(design * roots[:, None], residuals * roots)[0]
    return np.asarray(residuals - design @ coefficients)


@dataclass(frozen=True)
class Trees:
    """Boosted trees, added to the other stages."""

    model: Any  # a fitted HistGradientBoostingRegressor
    columns: Ints  # those of Z that it reads

    @classmethod
    def fit(
        cls,
        Z: Floats,
        residuals: Floats,
        categorical: Bools,
        seed: int,
        row_counts: Floats | None = None,
        n_arms: int = 2,
    ) -> "Trees | None":
        """None unless they clearly help. ``residuals`` has shape (n,), ``categorical`` (p,)."""
        if boosting.independent_rows(len(Z), row_counts) < boosting.FEWEST_ROWS:
            return None
        # The arm, whose codes have no order if there are over two, and the smooth prediction.
        categorical = np.append(categorical, [n_arms > 2, False])
        usable = boosting.usable_columns(Z, categorical)
        if not usable.any():
            return None
        inputs = Z if usable.all() else Z[:, usable]
        model = boosting.boost(inputs, residuals, categorical[usable], seed, row_counts)
        return None if model is None else cls(model, np.flatnonzero(usable))

    def predict(self, Z: Floats) -> Floats:
        with parallel_config("sequential"):
            return np.asarray(self.model.predict(Z[:, self.columns]))


@dataclass(frozen=True)
class AutoModel:
    """A fitted default model. Its stages add up to a standardised mean, or to log odds."""

    encoder: Encoder | Encoded
    smooth: Smooth
    link: Link | None
    trees: Trees | None
    arm: int | None  # the stages' code of the arm that it predicts, if they learned from all arms
    binary: bool
    offset: float  # the outcome's mean
    scale: float  # the outcome's standard deviation
    limits: tuple[float, float]  # of a standardised mean, against wild extrapolation

    def predict(self, X: Table) -> Floats:
        """The mean, or the probability of a 1. Shape (n,)."""
        return in_chunks(self._predict, X) if X.shape[0] else np.empty(0)

    def _predict(self, X: Table) -> Floats:
        Z = stage_matrix(self.encoder.encode(X), self.arm)
        total = self.smooth.predict(Z)
        Z[:, SMOOTH] = total
        if self.link is not None:
            total += self.link.predict(Z)
        if self.trees is not None:
            total += self.trees.predict(Z)
        if self.binary:
            return np.asarray(expit(total))
        return self.offset + self.scale * np.clip(total, *self.limits)


class AutoFit(NamedTuple):
    models: list[Predictor]  # one, or one for each arm
    left_out: Floats  # (n,) about what each row's prediction would be had it been left out


def fit_auto(
    X: Table,
    y: Floats,
    *,
    seed: int,
    binary: bool = False,
    arms: Ints | None = None,
    groups: Ints | None = None,
    weights: Floats | None = None,
    encoder: Encoder | Encoded | None = None,
    plain: bool = False,
) -> AutoFit:
    """Fit the default model of the mean of ``y`` given X.

    Parameters
    ----------
    X : table of shape (n, p)
    y : shape (n,)
    seed
        For subsampling, and for the trees' validation split.
    binary
        Whether ``y`` is 0/1, with a logistic model.
    arms : shape (n,), optional
        Each row's arm, coded from 0. There are two or more, and all have rows. They are fitted
        together, and get a model each.
    groups : shape (n,), optional
        Labels of rows that are dependent, such as one person's.
    weights : shape (n,), optional
        Positive sampling weights, on any scale. The model is then of the population.
    encoder : optional
        By default it is learned from X.
    plain
        Whether to stop after the smooth fit.

    Returns
    -------
    AutoFit
        The models, and left-out predictions. Those come from hat values, and give residuals for a
        model of their size. They suit no score and no feature, as each holds a trace of its own
        row's outcome. For a 0/1 outcome they are just the fitted probabilities.
    """
    encoder = encoder or Encoder.of(X)
    categorical = encoder.categorical
    outcome = _Standardised.of(y, binary)
    arm_codes = None if arms is None else neutral_codes(arms)
    arms = None if arms is None or arm_codes is None else arm_codes[arms]
    Z = stage_matrix(encoder.encode(X), arms)
    row_counts = None if weights is None else row_counts_of(weights, y, binary, arms)
    # Without covariates the smooth fit is each arm's weighted mean, which nothing can improve.
    plain = plain or (weights is not None and not X.shape[1])
    design_effect = 1.0
    if groups is not None:
        design_effect = moulton_design_effect(Z[:, COVARIATES], outcome.values, groups)
    sample = subsample(outcome.values, arms, binary, seed)
    rows = sample.rows
    sampled_y, sampled_arms = outcome.values[rows], None if arms is None else arms[rows]
    sampled_counts = take_if_given(row_counts, rows)

    link = trees = None
    with one_thread():
        sampled_Z = Z if len(rows) == len(Z) else Z[rows].copy(order="F")
        columns = rank_columns(sampled_Z, sampled_y, categorical, sampled_counts)
        first_stage = fit_smooth(
            sampled_Z,
            sampled_y,
            columns,
            arm_column=len(categorical),
            arms=sampled_arms,
            binary=binary,
            design_effect=design_effect,
            row_counts=sampled_counts,
        )
        smooth = first_stage.model
        smooth = replace(smooth, intercept=smooth.intercept + sample.log_odds_offset)
        total, others = np.empty(len(y)), np.delete(np.arange(len(y)), rows)
        total[rows] = first_stage.fitted + sample.log_odds_offset
        if len(others):
            total[others] = in_chunks(lambda part: smooth.predict(Z[part].copy(order="F")), others)
        Z[:, SMOOTH] = total
        # How far each row drew the smooth fit towards itself. One outside the sample did not.
        optimism = np.zeros(len(y))
        if not binary:
            optimism[rows] = total[rows] - first_stage.left_out

        if not plain and not binary:
            residuals = sampled_y - first_stage.left_out
            link = Link.fit(total[rows], residuals, sampled_arms, design_effect, sampled_counts)
            total += link.predict(Z)

        residuals = boosting.boosting_residuals(outcome.values, total, binary)
        if not plain and len(y) >= boosting.FEWEST_ROWS:
            given = boosting.boosting_rows(len(y), groups, design_effect, seed)
            counts, n_arms = take_if_given(row_counts, given), int(Z[:, ARM].max()) + 1
            trees = Trees.fit(Z[given], residuals[given], categorical, seed, counts, n_arms)
            if trees is not None:
                total += trees.predict(Z)

    left_out = expit(total) if binary else outcome.mean + outcome.deviation * (total - optimism)
    model = AutoModel(
        encoder=encoder,
        smooth=smooth,
        link=link,
        trees=trees,
        arm=None,
        binary=binary,
        offset=outcome.mean,
        scale=outcome.deviation,
        limits=outcome.limits(),
    )
    fit = _for_each_arm(model, left_out, y, arms, row_counts)
    return fit if arm_codes is None else fit._replace(models=[fit.models[c] for c in arm_codes])


@dataclass(frozen=True)
class _Standardised:
    """The outcome as the stages see it. A 0/1 outcome is left as it is."""

    values: Floats  # (n,)
    mean: float
    deviation: float

    @classmethod
    def of(cls, y: Floats, binary: bool) -> "_Standardised":
        mean, deviation = (0.0, 1.0) if binary else (float(y.mean()), _standard_deviation(y))
        # Through float32, so that an outcome in other units gives the same model.
        values = ((y - mean) / (deviation or 1)).astype(np.float32).astype(np.float64)
        return cls(values, mean, deviation)

    def limits(self) -> tuple[float, float]:
        margin = _MOST_EXTRAPOLATION * np.ptp(self.values)
        return self.values.min() - margin, self.values.max() + margin


def _standard_deviation(y: Floats) -> float:
    centred = y - y.mean()
    largest = np.abs(centred).max()  # divided out, so that no square overflows
    return float(largest * (centred / largest).std()) if largest else 0.0


def stage_matrix(covariates: Floats, arms: int | Ints | None) -> Floats:
    """Z, of shape (n, p + 2), with zeros in place of the smooth prediction."""
    Z = np.zeros((len(covariates), covariates.shape[1] + 2), order="F")  # it is read by column
    Z[:, COVARIATES] = covariates
    Z[:, ARM] = 0 if arms is None else arms
    return Z


def _for_each_arm(
    model: AutoModel, left_out: Floats, y: Floats, arms: Ints | None, row_counts: Floats | None
) -> AutoFit:
    """The model set to each arm. An arm whose outcome never varies gets a constant instead."""
    models: list[Predictor] = []
    for arm in [None] if arms is None else range(int(arms.max()) + 1):
        in_arm = np.ones(len(y), dtype=bool) if arms is None else arms == arm
        outcomes = y[in_arm]
        if outcomes.min() != outcomes.max():
            models.append(replace(model, arm=arm))
            continue
        # A probability is the mean under Jeffreys's prior, so that it is never 0 or 1.
        size = len(outcomes) if row_counts is None else row_counts[in_arm].sum()
        value = (size * outcomes[0] + 0.5) / (size + 1) if model.binary else outcomes[0]
        models.append(Constant(float(value)))
        left_out = np.where(in_arm, float(value), left_out)
    return AutoFit(models, left_out)


class AutoRegressor(RegressorMixin, BaseEstimator):
    """The default model, for MAPIE's residual-normalised score to fit."""

    def __init__(self, random_state: int = 0) -> None:
        self.random_state = random_state

    def fit(self, X: Table, y: Floats) -> "AutoRegressor":
        (self.blend_,) = fit_auto(X, np.asarray(y), seed=self.random_state).models
        return self

    def predict(self, X: Table) -> Floats:
        return self.blend_.predict(X)

"""The conformity score that makes MAPIE's split regressor withstand hidden confounding."""

from __future__ import annotations  # so that help() shows arrays' types by name

import traceback
from collections.abc import Iterable
from typing import Any

import numpy as np
from mapie.conformity_scores import BaseRegressionScore
from numpy.typing import NDArray

from mapie_csa.checks import parameters
from mapie_csa.checks.features import as_table
from mapie_csa.checks.treatments import named_categories
from mapie_csa.checks.vectors import check_known_outcomes, check_predictions
from mapie_csa.core.types import Ends, Floats, Query
from mapie_csa.exceptions import warning_once
from mapie_csa.nuisance.propensity import as_propensity
from mapie_csa.plugin.arms import OutcomeTargets, Weighing, is_unbounded, lacks_bound, score_arm
from mapie_csa.plugin.conformity import Scoring
from mapie_csa.plugin.unbounded import of_one_arm, stranded


class SensitivityWeightedConformity(BaseRegressionScore):
    """A MAPIE score whose intervals hold under hidden confounding of strength ``gamma``.

    Give it to :class:`mapie.regression.SplitConformalRegressor`, and conformalize on held-out
    rows of one arm. The intervals are then for that arm's potential outcome. One instance can
    serve several regressors.

    Parameters
    ----------
    propensity : fitted classifier, fitted EconML estimator, callable or float
        The probability of being treated, whichever the arm. It must not have been fitted on the
        conformalization rows.
    method : {"csa", "cssa", "crc", "pac"}, default="csa"
        ``"csa"`` and ``"crc"`` hold in finite samples given the true propensity, and ``"cssa"``
        in large samples; ``"crc"`` and ``"cssa"`` are usually narrower. ``"pac"`` holds for the
        data set at hand, and not only on average over data sets.
    gamma : float, default=1.0
        The greatest factor by which something unmeasured changes anyone's odds of treatment.
    arm : {1, 0}, default=1
        The treatment of the conformalization rows.
    population : {"all", "treated", "control"}, default="all"
        Who the intervals are for.
    score : str or BaseRegressionScore, default="absolute"
        A MAPIE regression score, or ``"absolute"``, ``"gamma"`` or ``"residual_normalized"``.
    quantile_estimators : (lower, upper), optional
        Two fitted quantile models, for conformalized quantile regression.
    side : {"both", "lower", "upper"}, default="both"
        The ends that are bounded.
    balance : callable, optional
        CSSA's balancing functions, from ``X`` to an array of shape (n, K). They replace the
        default one, the probability of the arm.
    min_propensity : float, default=1e-6
        Propensities are clipped this far from 0 and 1, with an :class:`OverlapWarning`.
    categories : "auto" or (control, treated), default="auto"
        The propensity model's classes, where they are not 0 and 1.
    delta : float, default=0.05
        The share of data sets in which ``"pac"`` may fall under the level.

    Examples
    --------
    >>> from mapie.regression import SplitConformalRegressor
    >>> from sklearn.linear_model import LinearRegression
    >>> X, y = np.zeros((99, 1)), np.arange(1.0, 100)
    >>> zero = LinearRegression().fit(X, 0 * y)
    >>> score = SensitivityWeightedConformity(propensity=0.5, gamma=2)
    >>> model = SplitConformalRegressor(zero, confidence_level=0.8, conformity_score=score)
    >>> points, intervals = model.conformalize(X, y).predict_interval(X[:1])
    >>> intervals[0, :, 0]
    array([-89.,  89.])
    """

    def __init__(
        self,
        propensity: Any,
        *,
        method: str = "csa",
        gamma: float = 1.0,
        arm: int = 1,
        population: str = "all",
        score: str | BaseRegressionScore = "absolute",
        quantile_estimators: Any = None,
        side: str = "both",
        balance: Any = None,
        min_propensity: float = 1e-6,
        categories: Any = "auto",
        delta: float = 0.05,
    ) -> None:
        self.propensity = propensity
        self.method = method
        self.gamma = gamma
        self.arm = arm
        self.population = population
        self.score = score
        self.quantile_estimators = quantile_estimators
        self.side = side
        self.balance = balance
        self.min_propensity = min_propensity
        self.categories = categories
        self.delta = delta
        check_settings(self)
        parameters.warn_if_balance_is_unused(balance, method)
        as_propensity(propensity, named_categories(categories), "propensity")
        super().__init__(sym=Scoring.of(score, quantile_estimators).score.sym)

    def get_signed_conformity_scores(self, y: NDArray, y_pred: NDArray, **kwargs: Any) -> NDArray:
        """The inner score's."""
        inner = Scoring.of(self.score, self.quantile_estimators).score
        return inner.get_signed_conformity_scores(y, y_pred, **kwargs)

    def get_estimation_distribution(
        self, y_pred: NDArray, conformity_scores: NDArray, **kwargs: Any
    ) -> NDArray:
        """The inner score's."""
        _refuse_conditional_regressor()  # which may have been stored once it was conformalized
        inner = Scoring.of(self.score, self.quantile_estimators).score
        return inner.get_estimation_distribution(y_pred, conformity_scores, **kwargs)

    def get_conformity_scores(self, y: NDArray, y_pred: NDArray, **kwargs: Any) -> NDArray:
        """One score a row, in an array that also carries the rows' weights. Needs ``X=``."""
        _refuse_conditional_regressor()
        X = as_table(kwargs.get("X"))
        outcomes = check_known_outcomes(y, "y")
        predictions = check_predictions(y_pred, len(outcomes), "the outcome model")
        scoring = Scoring.of(self.score, self.quantile_estimators)
        model = as_propensity(self.propensity, named_categories(self.categories), "propensity")
        forecast = scoring.forecast(predictions, X)
        weighing = Weighing.of_two_arms(self, model, model.predict(X))
        return score_arm(self, scoring, weighing, X, outcomes, forecast)

    def get_effective_calibration_samples(self, scores: NDArray) -> int:
        """The number of scores behind each cutoff, as MAPIE counts them."""
        count = int(np.sum(~np.isnan(scores)))
        return count if self.sym or self.side != "both" else count // 2

    @warning_once()
    def get_bounds(
        self,
        X: NDArray,
        alpha_np: NDArray,
        estimator: Any,
        conformity_scores: NDArray,
        ensemble: bool = False,
        method: str = "base",
        optimize_beta: bool = False,
        allow_infinite_bounds: bool = False,
        **predict_params: Any,
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The points, and the lower and upper ends with one column a level."""
        state = getattr(conformity_scores, "state", None)
        if state is None or method != "base" or getattr(estimator, "cv", None) != "prefit":
            raise ValueError(
                "SensitivityWeightedConformity works only in SplitConformalRegressor. Its weights "
                "are valid for independent rows that no model has seen, which the cross, "
                "jackknife and time-series regressors do not give. To use every row, see "
                "ConfoundingRobustITE(cv=5)."
            )
        refuse_width_minimisation(optimize_beta)
        if predict_params:
            raise ValueError(
                "MAPIE's split regressor leaves predict_params out when it computes the scores, "
                "so the intervals would miss their level. SensitivityConformalRegressor passes "
                "them on at both steps."
            )
        check_settings(self)
        table = as_table(X)
        state.schema.check(table, "X")
        n = table.shape[0]
        points = estimator.predict(X, ensemble, return_multi_pred=False) if n else np.empty(0)
        points = check_predictions(points, n, "the outcome model")
        queries = [
            parameters.check_query(self.method, self.gamma, None, a, self.delta) for a in alpha_np
        ]
        targets = state.targets(points, table, state.weighing.people(self.population), self.side)
        return points, *ends_by_level(targets, queries, allow_infinite_bounds)


def _refuse_conditional_regressor() -> None:
    """It never calls ``get_bounds``, and its other calls are like anyone's but for the caller."""
    callers = (frame.f_code.co_qualname for frame, _ in traceback.walk_stack(None))
    if any(caller.startswith("ConditionalSplitConformalRegressor.") for caller in callers):
        raise ValueError(
            "conformity_score is a SensitivityWeightedConformity, but "
            "ConditionalSplitConformalRegressor finds its own cutoffs, which ignore gamma and the "
            "propensity. Use SplitConformalRegressor. For widths that follow the covariates, give "
            "the score quantile_estimators."
        )


def check_settings(owner: Any) -> None:
    """Check the arguments that the score and the regressor share."""
    parameters.check_query(owner.method, owner.gamma, confidence_level=0.5, delta=owner.delta)
    parameters.check_arm(owner.arm)
    parameters.check_choice(owner.population, "population", parameters.POPULATIONS)
    parameters.check_choice(owner.side, "side", parameters.SIDES)
    parameters.check_min_propensity(owner.min_propensity)
    parameters.check_balance_function(owner.balance)


def refuse_width_minimisation(asked: bool) -> None:
    if asked:
        raise ValueError(
            "minimize_interval_width chooses its tails on the conformalization scores, which "
            'voids the guarantee. For skewed outcomes use the "cqr" score.'
        )


def ends_by_level(targets: OutcomeTargets, queries: Iterable[Query], allow_infinite: bool) -> Ends:
    columns: list[tuple[Floats, Floats]] = []
    for query in queries:
        columns.append(targets.ends(query))
        scores = targets.scores
        if allow_infinite:
            continue
        if scores.limits is None:
            unbounded = is_unbounded(columns[-1], targets.side)
        else:
            unbounded = lacks_bound(targets.least_miscoverage(query), query)
        if unbounded.any():
            least = targets.least_miscoverage(query)[unbounded]
            unlike = stranded(targets.weights.odds[unbounded], scores.weights.odds)
            rows = of_one_arm(scores.arm, least, len(targets), unlike)
            ends = "infinite ends" if scores.limits is None else "the ends of outcome_range"
            advice = rows.explain(query, "propensities")
            raise ValueError(f"{advice} Pass allow_infinite_bounds=True to get {ends}.")
    lower, upper = zip(*columns, strict=True)
    return np.column_stack(lower), np.column_stack(upper)

"""MAPIE's split regressor with a method, a gamma and a propensity of its own."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from mapie.conformity_scores import BaseRegressionScore
from mapie.regression import SplitConformalRegressor
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from mapie_csa.checks import parameters
from mapie_csa.checks.arm_rows import ArmRows, check_arm_rows
from mapie_csa.checks.features import Table, as_table
from mapie_csa.checks.folds import FEWEST_TO_FIT, check_arm_sizes
from mapie_csa.checks.outcome_values import check_in_range, warn_if_binary
from mapie_csa.checks.parameters import keywords
from mapie_csa.checks.schema import Schema
from mapie_csa.checks.suspects.clusters import warn_of_confounding_levels
from mapie_csa.checks.suspects.repeats import Fingerprint
from mapie_csa.checks.treatments import Labels, named_categories
from mapie_csa.core.types import Floats, Query
from mapie_csa.exceptions import DataWarning, warn, warning_once
from mapie_csa.fitting.challenger import challenge, propensity_advice
from mapie_csa.fitting.crossfit import cross_fit, given, jobs_of
from mapie_csa.nuisance.adapters import is_classifier, unfitted_copy
from mapie_csa.nuisance.chance_learners import PropensityLearner
from mapie_csa.nuisance.hosts.econml import Host, is_econml
from mapie_csa.nuisance.models import Point, Predictor
from mapie_csa.nuisance.outcomes import Forecast, Outcome
from mapie_csa.nuisance.propensity import (
    PROPENSITY,
    PROPENSITY_FOLDS,
    as_propensity,
    chances_of,
    check_known,
    check_propensity_model,
    checked,
    needs_fitting,
)
from mapie_csa.nuisance.quantiles import quantile_levels
from mapie_csa.nuisance.splits import assign_folds, draw_seed, folds_of
from mapie_csa.plugin.arms import ArmScores, ConformityScores, Weighing, score_arm
from mapie_csa.plugin.conformity import (
    AdaptiveScore,
    Scoring,
    check_score,
    needs_quantiles,
    seeded_score,
)
from mapie_csa.plugin.outcome_model import Levels, fit_outcome, prefit_outcome, with_predict_params
from mapie_csa.plugin.score import (
    check_settings,
    ends_by_level,
    refuse_width_minimisation,
)


class SensitivityConformalRegressor(SplitConformalRegressor, BaseEstimator):
    """Intervals for one potential outcome that hold under hidden confounding.

    A :class:`mapie.regression.SplitConformalRegressor` that also fits the propensity and picks
    the rows of its arm. Shapes and the order of calls are MAPIE's.

    Parameters
    ----------
    estimator : regressor, optional
        The outcome model, by default a linear one. For ``"cqr"``: a quantile forest or a model
        with a quantile loss, or if ``prefit`` the list ``[lower, upper, median]``.
    confidence_level : float or list of float, default=0.9
        With ``"cqr"`` the quantile models are fitted for the first level; all levels hold.
    conformity_score : str or BaseRegressionScore, default="absolute"
        A MAPIE score, or ``"absolute"``, ``"gamma"``, ``"residual_normalized"``, ``"cqr"`` or
        ``"adaptive"``. The last divides by a scale that is learned in :meth:`fit`.
    prefit : bool, default=True
        Whether ``estimator`` is fitted, so that :meth:`fit` is skipped.
    n_jobs, verbose
        For the folds of a cross-fitted propensity.
    method, gamma, arm, population, side, balance, min_propensity, delta
        As in :class:`SensitivityWeightedConformity`.
    propensity : "auto", "econml", classifier, fitted EconML estimator, callable or float
        The probability of the treated label, whichever the arm. A name or an unfitted classifier
        is fitted in :meth:`fit`, or if ``prefit`` is cross-fitted in :meth:`conformalize`, which
        makes the guarantee approximate.
    categories : "auto" or (control, treated), default="auto"
        The labels in ``treatment``, where they are not 0 and 1.
    random_state : int, optional
        Seeds whatever is unseeded.
    outcome_range : (low, high), optional
        The values that the outcome can take, with None for an open end. Intervals are cut to it.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from mapie_csa.datasets import make_confounded_study
    >>> study = make_confounded_study(2000, gamma=2, random_state=0)
    >>> X, y, T = study.X, study.Y, study.T
    >>> model = SensitivityConformalRegressor(
    ...     LinearRegression(), confidence_level=0.8, prefit=False, gamma=2, random_state=0
    ... )
    >>> model = model.fit(X[:1000], y[:1000], treatment=T[:1000])
    >>> model = model.conformalize(X[1000:], y[1000:], treatment=T[1000:])
    >>> points, intervals = model.predict_interval(X[:5])
    >>> intervals.shape
    (5, 2, 1)
    """

    _point: Predictor
    _scores: ConformityScores
    _fingerprint: Fingerprint | None = None  # of the rows that were fitted on

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: float | Iterable[float] = 0.9,
        conformity_score: str | BaseRegressionScore = "absolute",
        prefit: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
        *,
        method: str = "csa",
        gamma: float = 1.0,
        propensity: Any = "auto",
        arm: int = 1,
        population: str = "all",
        side: str = "both",
        balance: Any = None,
        min_propensity: float = 1e-6,
        categories: Any = "auto",
        random_state: Any = None,
        delta: float = 0.05,
        outcome_range: Any = None,
    ) -> None:
        self.estimator = estimator
        once = isinstance(confidence_level, Iterator)  # a generator could be read only once
        self.confidence_level = list(confidence_level) if once else confidence_level  # type: ignore[arg-type]
        self.conformity_score = conformity_score
        self.prefit = prefit
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.method = method
        self.gamma = gamma
        self.propensity = propensity
        self.arm = arm
        self.population = population
        self.side = side
        self.balance = balance
        self.min_propensity = min_propensity
        self.categories = categories
        self.random_state = random_state
        self.delta = delta
        self.outcome_range = outcome_range

    def __sklearn_clone__(self) -> Self:
        """Models that were given fitted stay fitted."""
        params = self.get_params(deep=False)
        kept = {"estimator": self.prefit, "propensity": not needs_fitting(self.propensity)}
        return type(self)(**{k: v if kept.get(k) else unfitted_copy(v) for k, v in params.items()})

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_point")

    @keywords(X_train="X", y_train="y")
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        fit_params: dict[str, Any] | None = None,
        *,
        treatment: ArrayLike | None = None,
    ) -> Self:
        """Fit the outcome model on the rows of ``arm``, and the propensity on all rows.

        ``treatment=None`` says that all rows belong to ``arm``. ``y`` may be NaN in the other arm.
        Entries of ``fit_params`` with one value a row are cut to the arm's rows. A second call
        starts afresh. MAPIE's names ``X_train`` and ``y_train`` work too.
        """
        if self.prefit:
            raise ValueError(
                "The fit method must be skipped when prefit is True. Call conformalize directly, "
                "or pass prefit=False."
            )
        levels, seed = self._check_parameters()
        params = parameters.check_model_params(fit_params, "fit_params")
        rows = self._check_rows(X, y, treatment, needs_fitting(self.propensity))
        rows.check_suspects(self._uses_defaults())
        outcome = fit_outcome(self.estimator, rows, levels, self._is_adaptive(), seed, params)
        propensity = self.propensity
        if needs_fitting(propensity):
            learner = PropensityLearner(propensity, rows.X, rows.t, None, self._labels(), seed)
            propensity = learner(np.arange(len(rows.t)))[PROPENSITY]
            theirs = None if self._uses_defaults() else propensity.predict(rows.X)
            warn_of_confounding_levels(rows.X, rows.t, rows.known_y, None, theirs)
        self.__dict__.pop("_point", None)
        self._fitted = (
            outcome,
            propensity,
            Schema.of(rows.X, self._uses_defaults()),
            len(rows.in_arm) < len(rows.t),
        )
        self._fingerprint = Fingerprint.of(*rows.own())
        self._roles = self.arm, self._labels()
        return self

    @keywords(X_conformalize="X", y_conformalize="y")
    @warning_once()
    def conformalize(
        self,
        X: ArrayLike,
        y: ArrayLike,
        predict_params: dict[str, Any] | None = None,
        *,
        treatment: ArrayLike | None = None,
    ) -> Self:
        """Score the rows of ``arm``. Neither model may have been fitted on them.

        Rows of the other arm serve to check the propensity. MAPIE's names ``X_conformalize`` and
        ``y_conformalize`` work too.
        """
        if not (self.prefit or hasattr(self, "_fitted")):
            raise ValueError("Incorrect method order: call fit before calling conformalize.")
        if hasattr(self, "_point"):
            raise ValueError(
                "conformalize method already called. As in MAPIE it runs once: use a clone."
            )
        levels, seed = self._check_parameters()
        params = parameters.check_model_params(predict_params, "predict_params")
        if self.prefit:
            outcome, propensity = prefit_outcome(self.estimator, levels), self.propensity
            Scoring.of(self.conformity_score, outcome.quantiles, outcome.scale)
        else:
            outcome, propensity, schema, saw_both_arms = self._fitted
            if saw_both_arms and treatment is None:
                warn(
                    f"fit got both arms, but without treatment= all these rows count as arm "
                    f"{self.arm}. Pass treatment=, also if they do all belong to it.",
                    DataWarning,
                )
            self._check_roles()
            propensity = propensity if needs_fitting(self.propensity) else self.propensity
            X = X if X is None else schema.conform(as_table(X), "X")
        rows = self._check_rows(X, y, treatment, needs_fitting(propensity))
        warn_if_binary(rows.y[rows.in_arm])
        if self.prefit:
            rows.check_suspects(self._uses_defaults())
        elif self._fingerprint and (share := self._fingerprint.reused(*rows.own())):
            warn(
                f"About {share:.0%} of these rows were also passed to fit, so their errors are too "
                "small and the intervals will miss. Conformalize on held-out rows.",
                DataWarning,
            )
        parameters.warn_if_balance_is_unused(self.balance, self.method)
        if needs_fitting(propensity):
            folds = folds_of(assign_folds(rows.t, None, PROPENSITY_FOLDS, seed))
            jobs = jobs_of(
                [PropensityLearner(propensity, rows.X, rows.t, None, self._labels(), seed)], folds
            )
        else:
            source = as_propensity(propensity, self._labels(), "propensity")
            jobs = given({PROPENSITY: source}, np.arange(len(rows.t)))
        outcome = with_predict_params(outcome, params)
        jobs += given(outcome.named(self.arm), rows.in_arm)
        models, held = cross_fit(rows.X, jobs, self.n_jobs, self.verbose)
        verdict = challenge(rows.X, rows.t, chances_of(held, 2), None, seed)
        ours = parameters.is_named(self.propensity, "auto")
        verdict.warn_if_beaten(propensity_advice("propensity", ours))
        if self.prefit or not needs_fitting(self.propensity):  # otherwise fit has looked
            theirs = None if self._uses_defaults() else held[PROPENSITY]
            here = needs_fitting(propensity)
            warn_of_confounding_levels(rows.X, rows.t, rows.known_y, None, theirs, fitted_here=here)
        forecast = Forecast.of(held, self.arm).take(rows.in_arm)
        model, propensity = checked(models[PROPENSITY]), held[PROPENSITY][rows.in_arm]
        weighing = Weighing.of_two_arms(self, model, propensity)
        return conformalize_held_out(self, outcome, weighing, *rows.own(), forecast, seed)

    @property
    def conformity_scores(self) -> NDArray:
        """The scores of the arm's conformalization rows."""
        self._check_conformalized("conformity_scores")
        return self._scores

    def predict(self, X: ArrayLike) -> NDArray:
        """The point predictions, of shape (n,)."""
        self._check_conformalized("predict")
        return self._point.predict(self._table(X))

    @warning_once()
    def predict_interval(
        self,
        X: ArrayLike,
        minimize_interval_width: bool = False,
        allow_infinite_bounds: bool = False,
        *,
        gamma: float | None = None,
        population: str | None = None,
    ) -> tuple[NDArray, NDArray]:
        """Points of shape (n,), and intervals of shape (n, 2, n_confidence_levels).

        ``gamma`` and ``population`` override the constructor's and refit nothing. An unbounded
        interval raises a ``ValueError`` unless ``allow_infinite_bounds``.
        ``minimize_interval_width`` is refused, because it voids the guarantee.
        """
        self._check_conformalized("predict_interval")
        refuse_width_minimisation(minimize_interval_width)
        check_settings(self)
        self._check_roles()
        population = self.population if population is None else population
        parameters.check_choice(population, "population", parameters.POPULATIONS)
        scores, weighing = scores_of(self), scores_of(self).weighing
        queries = [replace(q, gamma_missing=weighing.gamma_missing) for q in self._queries(gamma)]
        table = self._table(X)
        points = self._point.predict(table)
        targets = scores.targets(points, table, weighing.people(population), self.side)
        return points, np.stack(ends_by_level(targets, queries, allow_infinite_bounds), axis=1)

    def _table(self, X: Any) -> Table:
        table = np.empty((1, 0)) if X is None else as_table(X)
        schema = self._fitted[2] if hasattr(self, "_fitted") else scores_of(self).schema
        return schema.conform(table, "X")

    def _is_adaptive(self) -> bool:
        return isinstance(check_score(self.conformity_score, "conformity_score"), AdaptiveScore)

    def _uses_defaults(self) -> bool:
        return parameters.is_named(self.propensity, "auto", "econml")

    def _check_conformalized(self, name: str) -> None:
        if not hasattr(self, "_point"):
            raise ValueError(f"Incorrect method order: call conformalize before calling {name}.")

    def _check_roles(self) -> None:
        if (now := (self.arm, self._labels())) != self._roles:
            raise ValueError(
                f"arm and categories are {now}, but were {self._roles} when the models were "
                "learned. Set them back, or start from a clone."
            )

    def _queries(self, gamma: float | None) -> list[Query]:
        gamma = self.gamma if gamma is None else gamma
        levels = parameters.as_list(self.confidence_level, "confidence_level")
        return [
            parameters.check_query(self.method, gamma, level, delta=self.delta) for level in levels
        ]

    def _labels(self) -> Labels | None:
        labels = named_categories(self.categories)
        return Host.of(self.propensity, labels).labels if is_econml(self.propensity) else labels

    def _check_parameters(self) -> tuple[Levels, int]:
        """The levels of the quantile models, if the score is CQR's, and a seed."""
        check_settings(self)
        self._queries(None)
        parameters.check_flag(self.prefit, "prefit")
        parameters.check_n_jobs(self.n_jobs)
        if needs_fitting(self.propensity):
            check_propensity_model(self.propensity, "propensity")
        else:
            as_propensity(self.propensity, named_categories(self.categories), "propensity")
        if is_classifier(self.estimator):
            raise TypeError(
                "estimator is a classifier. For a 0/1 outcome use "
                "ConfoundingRobustITE(discrete_outcome=True), and otherwise a regressor."
            )
        cqr = needs_quantiles(check_score(self.conformity_score, "conformity_score"))
        levels = quantile_levels(self._queries(None)[0].alpha, self.side) if cqr else None
        return levels, draw_seed(parameters.make_rng(self.random_state))

    def _check_rows(self, X: Any, y: Any, treatment: Any, fits_propensity: bool) -> ArmRows:
        if treatment is None and fits_propensity:
            raise ValueError(
                "Fitting the propensity needs rows of both arms: pass them with treatment=. Or "
                "give propensity= a fitted classifier, a function or a number."
            )
        arm, labels = parameters.check_arm(self.arm), self._labels()
        rows = check_arm_rows(X, y, treatment, arm, labels or (0, 1), every_arm=fits_propensity)
        check_in_range(rows.y, "y", parameters.check_range(self.outcome_range), rows.t == arm)
        if fits_propensity:
            check_arm_sizes(rows.t, np.arange(len(rows.t)), FEWEST_TO_FIT, "for the propensity")
        elif not self.prefit and not hasattr(self, "_fitted"):
            check_known(self.propensity, rows.X)
        return rows


def conformalize_held_out(
    run: SensitivityConformalRegressor,
    outcome: Outcome,
    weighing: Weighing,
    X: Table,
    y: Floats,
    forecast: Forecast,
    seed: int,
) -> Any:
    """Finish a regressor on rows of its arm, given held-out predictions of them."""
    score = seeded_score(check_score(run.conformity_score, "conformity_score"), seed, X)
    scoring = Scoring.of(score, outcome.quantiles, outcome.scale)
    run._scores = score_arm(
        run, scoring, weighing, X, y, forecast, parameters.check_range(run.outcome_range)
    )
    run._point, run._roles = Point.of(outcome.point), (run.arm, run._labels())
    return run


def mean_of(run: SensitivityConformalRegressor, X: Table) -> Floats:
    """``predict``, for rows that are already checked."""
    return run._point.predict(X)


def scores_of(run: SensitivityConformalRegressor) -> ArmScores:
    return run._scores.state

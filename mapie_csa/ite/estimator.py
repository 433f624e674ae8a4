"""The estimator of individual treatment effects, in EconML's vocabulary."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from mapie.conformity_scores import BaseRegressionScore
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from mapie_csa.checks import parameters
from mapie_csa.checks.event_times import outcome_name, refuse_unused, split_structured
from mapie_csa.checks.features import take
from mapie_csa.checks.other_arms import check_comparison
from mapie_csa.checks.parameters import is_named, refuses_sites
from mapie_csa.checks.site_labels import warn_if_groups_are_covariates
from mapie_csa.checks.treatments import check_named_arm, named_categories
from mapie_csa.checks.vectors import by_row, check_finite, check_groups, index_of, name_of
from mapie_csa.core.types import Ends, Floats, Query
from mapie_csa.exceptions import warning_once
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.overlap import Overlap
from mapie_csa.individuals.summary import (
    SensitivitySummary,
    gammas_to_show,
    summarise,
)
from mapie_csa.individuals.targets import read
from mapie_csa.ite.pipeline import learn
from mapie_csa.ite.questions import (
    effect_columns,
    gamma_values_of,
    intervals,
    p_values_of,
    summary_context,
)
from mapie_csa.ite.settings import Settings
from mapie_csa.ite.state import Fitted
from mapie_csa.ite.strategies.protocol import Units
from mapie_csa.nuisance.adapters import unfitted_copy
from mapie_csa.nuisance.hosts.dowhy import unwrap
from mapie_csa.nuisance.hosts.econml import Host, is_econml
from mapie_csa.nuisance.hosts.given_for_pair import propensity_for_pair


class ConfoundingRobustITE(BaseEstimator):
    """Intervals for each person's own treatment effect that hold under hidden confounding.

    ``gamma``, ``gamma_missing``, ``confidence_level``, ``method``, ``delta`` and ``side`` are read
    at each prediction, so ``set_params`` changes them at once. The other parameters take effect at
    the next fit. The guarantee is for a new person of the population that the rows and their
    weights stand for, whichever arm they would get, and whether or not they would drop out.

    Parameters
    ----------
    model_regression : "auto" or regressor, default="auto"
        The outcome model, cloned for each arm. ``"auto"`` takes raw data frames, and finds lines,
        curves, steps and interactions by itself. With ``"cqr"`` it is ``"auto"``, a quantile
        forest or a model with a quantile loss.
    model_propensity : "auto", "econml", classifier, callable or float, default="auto"
        A model to fit for the probability of the treated label, or that probability where it is
        known, as in a trial. With over two arms, that is a mapping from label to probability, or a
        function that returns a column an arm. A fitted classifier is refitted, unless it is a
        ``FrozenEstimator``. ``"econml"`` is EconML's own choice, made by accuracy, which can be too
        flat for valid intervals.
    gamma : float, default=1.0
        The greatest factor by which something unmeasured changes anyone's odds of treatment.
    confidence_level : float, default=0.9
        The coverage, on average over people.
    method : {"csa", "cssa", "crc", "pac"}, default="csa"
        ``"csa"`` and ``"crc"`` hold in finite samples given the true propensity, and ``"cssa"``
        in large samples; ``"crc"`` and ``"cssa"`` are usually narrower. ``"pac"`` holds for the
        data set at hand, and not only on average over data sets.
    conformity_score : str or BaseRegressionScore, default="absolute"
        A MAPIE score, or ``"absolute"``, ``"adaptive"``, ``"cqr"``, ``"residual_normalized"`` or
        ``"gamma"``. ``"adaptive"`` divides by a learned scale, which protects observed units from a
        wrong propensity.
    strategy : {"nested", "nested_exact", "bonferroni", "nested_inexact"}, default="nested"
        For new people. ``"nested"`` is narrow and approximate, and assumes that the errors in a
        person's two predicted outcomes are not opposed; it learns its own width, so
        ``conformity_score`` and ``balance`` do not shape it. The next two keep the method's
        guarantee for any dependence. The last is the paper's, and has none. Only ``"nested"`` and
        ``"bonferroni"`` take sampling weights, missing outcomes and over two arms.
    side : {"both", "lower", "upper"}, default="both"
        The ends that are bounded.
    balance : callable, optional
        CSSA's balancing functions, from the columns of ``X`` and ``W`` to shape (n, K). They
        replace the default one, the probability of the arm.
    model_final : "auto" or regressor, default="auto"
        Learns the centre and the scale of the nested band from ``X``.
    conformalize_size : float, default=0.5
        The share of rows that is held out from the models, unless ``cv`` is set.
    cv : int, splitter or list of splits, optional
        The folds to cross-fit, so that every row both fits and conformalizes.
        Guarantees become approximate.
    categories : "auto" or tuple of labels, default="auto"
        The labels in ``T``, where they are not 0 and 1: two to ten, the control's first. With over
        two, every question about an effect needs ``T1``.
    discrete_outcome : bool, default=False
        For a 0/1 outcome: probability models, and ends in {-1, 0, 1}.
    min_propensity : float, default=1e-6
        Propensities are clipped this far from 0 and 1, with an :class:`OverlapWarning`.
    n_jobs : int, optional
        Fits models and folds through joblib. Results do not depend on it.
    random_state : int, optional
        Seeds the splits and every unseeded model.
    verbose : int, default=0
        Show progress bars.
    delta : float, default=0.05
        The share of data sets in which ``"pac"`` may fall under the level. It serves outcomes,
        observed units of each arm, and ``"bonferroni"``.
    outcome_range : (low, high), optional
        The values that the outcome can take, with None for an open end. Intervals are cut to what
        it allows.
    gamma_missing : float, optional
        Accepts missing outcomes, as in :func:`analyze`. It is the greatest factor by which the
        outcome itself changes anyone's odds of its being missing: 1 is missing at random.
    horizon, target, cause : optional
        For censored times, as in :func:`analyze`. Every method that takes ``Y`` then takes
        ``event`` too, and someone who was censored before the horizon gets NaN.

    Attributes
    ----------
    regressors_ : dict
        The :class:`SensitivityConformalRegressor` of each arm, by its position. They take the
        columns of ``X`` and then of ``W``, and keep the gammas, level and method of the fit. With
        over two arms, their populations are those of :meth:`outcome_interval`.
    categories_ : tuple
        The arms' labels, the control's first.
    outcome_name_, treatment_name_ : str
        The names of ``Y`` and ``T``, for summaries and plots.

    Examples
    --------
    >>> from mapie_csa.datasets import make_confounded_study
    >>> study = make_confounded_study(1000, n_features=5, gamma=2, random_state=0)
    >>> ite = ConfoundingRobustITE(gamma=2, confidence_level=0.8, random_state=0)
    >>> ite = ite.fit(study.Y, study.T, X=study.X)
    >>> new = make_confounded_study(1000, n_features=5, gamma=2, random_state=1)
    >>> lower, upper = ite.effect_interval(new.X)
    >>> effect = new.Y1 - new.Y0
    >>> bool(np.mean((lower <= effect) & (effect <= upper)) > 0.8)
    True
    """

    _fitted: Fitted
    _host: Any
    _unchosen = False  # whether from_econml was given no propensity

    def __init__(
        self,
        model_regression: Any = "auto",
        model_propensity: Any = "auto",
        *,
        gamma: float = 1.0,
        confidence_level: float = 0.9,
        method: str = "csa",
        conformity_score: str | BaseRegressionScore = "absolute",
        strategy: str = "nested",
        side: str = "both",
        balance: Any = None,
        model_final: Any = "auto",
        conformalize_size: float = 0.5,
        cv: Any = None,
        categories: Any = "auto",
        discrete_outcome: bool = False,
        min_propensity: float = 1e-6,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        delta: float = 0.05,
        outcome_range: Any = None,
        gamma_missing: float | None = None,
        horizon: Any = None,
        target: str = "time",
        cause: int | None = None,
    ) -> None:
        self.model_regression = model_regression
        self.model_propensity = model_propensity
        self.gamma = gamma
        self.confidence_level = confidence_level
        self.method = method
        self.conformity_score = conformity_score
        self.strategy = strategy
        self.side = side
        self.balance = balance
        self.model_final = model_final
        self.conformalize_size = conformalize_size
        self.cv = cv
        self.categories = categories
        self.discrete_outcome = discrete_outcome
        self.min_propensity = min_propensity
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.delta = delta
        self.outcome_range = outcome_range
        self.gamma_missing = gamma_missing
        self.horizon = horizon
        self.target = target
        self.cause = cause

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_clone__(self) -> Self:
        """An EconML host, and the propensity that was given with it, stay fitted."""
        params, hosted = self.get_params(deep=False), hasattr(self, "_host")
        copies = {name: unfitted_copy(value) for name, value in params.items()}
        if hosted or is_econml(self.model_propensity):
            copies["model_propensity"] = self.model_propensity
        copy = type(self)(**copies)
        if hosted:
            copy._host, copy._unchosen = self._host, self._unchosen
        return copy

    @refuses_sites
    def fit(
        self,
        Y: ArrayLike,
        T: ArrayLike,
        *,
        X: Any = None,
        W: Any = None,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        event: ArrayLike | None = None,
    ) -> Self:
        """Fit the models on some rows, and conformalize each arm on the others.

        Parameters
        ----------
        Y, T : arrays of shape (n,)
            The outcome, which may have gaps if ``gamma_missing`` is set, and the treatment.
        X : data frame, array or sparse matrix of shape (n, p)
            The covariates on which effects may depend. None in a trial without covariates.
        W : table of shape (n, q), optional
            Controls, which only the outcome and propensity models see.
        groups : array of shape (n,), optional
            Rows with the same value stay on one side of every split.
        sample_weight : array of shape (n,), optional
            Sampling weights, as in :func:`analyze`. A new person has none and is given a large
            one, so the guarantee becomes approximate.
        event : array of shape (n,), optional
            With a ``horizon``: whether each time in ``Y`` ended in the event, or was censored.
        """
        if hasattr(self, "_host"):
            raise ValueError(
                "This estimator reuses the models of a fitted EconML estimator. Call "
                "conformalize(Y, T, X=X) on held-out rows instead of fit."
            )
        return self._learn(
            Y,
            T,
            X,
            Settings.of(self),
            None,
            W=W,
            groups=groups,
            sample_weight=sample_weight,
            event=event,
        )

    @classmethod
    def from_econml(cls, estimator: Any, **params: Any) -> Self:
        """Add individual intervals to a fitted EconML estimator, refitting none of its models.

        Then call :meth:`conformalize`, on **rows that the estimator was not fitted on**.
        :meth:`effect` is the estimator's own, and the nested band is centred on it.

        Parameters
        ----------
        estimator : fitted EconML estimator
            A DR learner, a DML estimator with ``discrete_treatment=True``, or an X,
            domain-adaptation, T or S learner, with two or more arms and one outcome. DoWhy's
            fitted wrapper, its estimate and an estimator's ``.dowhy`` are unwrapped.
        **params
            As for the constructor. The treated label is the estimator's second, which is the
            later in the alphabet unless ``categories`` was given to it or is given here.
            T and S learners need ``model_propensity``: a fitted classifier, a function, a number,
            or ``"auto"`` or an unfitted classifier to cross-fit on the held-out rows. Where
            neither the estimator nor this call was given a propensity model, and EconML's own
            choice fails our check, ``"auto"`` takes its place, with a :class:`PropensityWarning`.

        Notes
        -----
        With over two arms, all are served by default, and the guarantee is for everyone.
        ``categories=(control, treated)`` instead chooses one comparison. Every
        guarantee is then for **people who get one of those two**, and gamma bounds the change in
        their odds of one against the other. The propensity is
        ``P(treated) / (P(control) + P(treated))``. A function or a number must give that ratio,
        and a fitted classifier may know the two labels or all of them. X and domain-adaptation
        learners have propensities only against their first arm, so any other comparison
        needs ``model_propensity``.
        """
        labels = named_categories(params.get("categories", "auto"), several=True)
        host = Host.of(estimator, labels, several_arms=True)
        defaults = {"model_propensity": "econml", "discrete_outcome": host.discrete_outcome}
        ite = cls(**{**defaults, **params})
        # A copy, so that refitting the original cannot move our intervals.
        ite._host, ite._unchosen = deepcopy(unwrap(estimator)), "model_propensity" not in params
        ite._hosted_settings()
        return ite

    @refuses_sites
    def conformalize(
        self,
        Y: ArrayLike,
        T: ArrayLike,
        *,
        X: Any = None,
        W: Any = None,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        event: ArrayLike | None = None,
    ) -> Self:
        """After :meth:`from_econml`, learn the intervals from rows like those of :meth:`fit`.

        The rows must be held out: on rows that the EconML estimator was fitted on, its errors
        are too small and the intervals miss. Reuse is caught only if it was fitted with
        ``cache_values=True``. EconML keeps no names of ``W``, so its columns must be in the
        fitted order, which we cannot check.

        Rows of any arm that is not in ``categories`` are left out. A label
        that the EconML estimator does not know is refused.
        """
        if not hasattr(self, "_host"):
            raise ValueError(
                "conformalize follows ConfoundingRobustITE.from_econml(estimator). Otherwise call "
                "fit, which fits and conformalizes."
            )
        return self._learn(
            Y,
            T,
            X,
            *self._hosted_settings(),
            W=W,
            groups=groups,
            sample_weight=sample_weight,
            event=event,
        )

    def _hosted_settings(self) -> tuple[Settings, Host]:
        settings = Settings.of(self)
        host = Host.of(self._host, settings.labels, several_arms=True)
        refused = {
            "model_regression": not is_named(self.model_regression, "auto"),
            "cv": self.cv is not None,
            'conformity_score="cqr"': settings.cqr,
        }
        for name, given in refused.items():
            if given:
                raise ValueError(
                    f"{name} needs outcome models of our own, and from_econml fits none. Leave it "
                    "out, or use ConfoundingRobustITE(...).fit."
                )
        if is_named(self.model_propensity, "econml"):
            host.propensity()
            settings = replace(
                settings, replaceable=self._unchosen and host.chose_its_own_propensity
            )
        propensity = propensity_for_pair(self.model_propensity, host)
        return replace(settings, labels=host.labels, model_propensity=propensity), host

    def _learn(
        self, Y: Any, T: Any, X: Any, settings: Settings, host: Host | None, **by_row: Any
    ) -> Self:
        """``by_row`` has ``W``, and the design's arguments for ``check_study``."""
        reading, other_arms = settings.reading(host), () if host is None else host.other_arms
        Y, by_row["event"] = split_structured(Y, by_row["event"])
        refuse_unused(reading.endpoint, self.target, self.cause, by_row["event"])
        with warning_once():
            study, layout = check_comparison(Y, T, X, reading, other_arms, **by_row)
            settings.check_study(study)
            warn_if_groups_are_covariates(study.XW, study.t, study.groups)
            if host is not None:
                host.check_columns(study)
                host.check_rows(study)
            fitted = learn(study, layout, settings, host)
        self._fitted, self.regressors_, self.categories_ = fitted, fitted.runs, study.labels
        self.outcome_name_, self.treatment_name_ = outcome_name(Y, study.kind), name_of(T, "T")
        self.n_features_in_ = layout.X.n_columns
        self.__dict__.pop("feature_names_in_", None)
        if layout.X.names is not None:
            self.feature_names_in_ = np.array(layout.X.names, dtype=object)
        return self

    def _state(self) -> Fitted:
        if not hasattr(self, "_fitted"):
            step = "conformalize(Y, T, X=X) on held-out rows" if hasattr(self, "_host") else "fit"
            raise NotFittedError(f"This ConfoundingRobustITE is not fitted yet. Call {step} first.")
        fitted_labels = self._fitted.layout.labels
        if (named_categories(self.categories, several=True) or fitted_labels) != fitted_labels:
            step = "Conformalize" if self._fitted.other_arms else "Fit"
            raise ValueError(
                f"categories is {self.categories}, but was {fitted_labels} when fitting. {step} "
                "again, or pass T0 and T1 for the reverse contrast."
            )
        return self._fitted

    def _query(self, alpha: float | None, gamma: float | None, missing: float | None) -> Query:
        parameters.check_choice(self.side, "side", parameters.SIDES)
        gamma = self.gamma if gamma is None else gamma
        query = parameters.check_query(self.method, gamma, self.confidence_level, alpha, self.delta)
        missing = parameters.check_gamma_missing(self.gamma_missing if missing is None else missing)
        has_gaps = self._state().scored.responses is not None
        return replace(query, gamma_missing=missing) if has_gaps else query

    @property
    def overlap_(self) -> Overlap:
        """Held-out propensities, effective sample sizes and least miscoverages, of two arms."""
        if len(labels := self._state().layout.labels) > 2:
            raise ValueError(
                f"There are {len(labels)} arms, and an overlap is of two. Call "
                f"overlap(T1={labels[1]!r})."
            )
        return self.overlap()

    def overlap(self, *, T0: Any = None, T1: Any = None) -> Overlap:
        """``overlap_`` for any two arms, which are named as in :meth:`effect`."""
        fitted = self._state()
        return fitted.overlap(self._query(None, None, None), self.side, fitted.contrast(T0, T1))

    def propensity(self, X: Any = None, *, W: Any = None) -> Floats:
        """The estimated probability of the treated label, of shape (n,), before any clipping.

        With over two arms it has shape (n, arms), in the order of ``categories_``. Use it to trim:
        people with next to no chance of an arm have nobody like them in it.
        """
        fitted = self._state()
        chances = fitted.chance_model.unclipped(fitted.layout.tables(X, W, {}, "Propensities")[1])
        return np.asarray(chances[1] if len(chances) == 2 else chances.T)

    def effect(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Floats:
        """The estimated average effect given ``X``, of shape (n,), if nothing is hidden.

        It is that of the label ``T1`` against ``T0``, each one label or one a row. ``T0`` is the
        control by default, and ``T1`` the treated label if there are two arms.
        """
        fitted = self._state()
        table, _ = fitted.layout.tables(X, None, by_row(T0=T0, T1=T1), needs_W=None)
        effects = np.zeros(table.shape[0])
        for contrast, rows in fitted.contrasts(T0, T1, len(effects)).items():
            band = fitted.bands[min(contrast), max(contrast)]
            own = table if len(rows) == len(effects) else take(table, rows)
            effects[rows] = fitted.effect(band.centre(own), contrast)
        return effects

    @warning_once()
    def effect_interval(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        event: ArrayLike | None = None,
        alpha: float | None = None,
        gamma: float | None = None,
        T0: Any = None,
        T1: Any = None,
        gamma_missing: float | None = None,
    ) -> Ends:
        """Intervals for each person's own effect.

        Parameters
        ----------
        X, W : tables with the columns that were fitted
            The nested strategies need no ``W`` for new people.
        Y, T : arrays of shape (n,), optional
            For people whose outcome is known. Their intervals are usually narrower, and have the
            method's guarantee whatever the strategy, if they were not passed to ``fit``. Someone
            without an outcome in either compared arm gets NaN.
        alpha, gamma, gamma_missing : float, optional
            Override ``1 - confidence_level`` and the estimator's two gammas.
        T0, T1 : labels, optional
            As in :meth:`effect`.

        Returns
        -------
        lower, upper : ndarrays of shape (n,)
            Infinite, with an :class:`UnboundedIntervalWarning`, where the data set no bound.
        """
        fitted, query = self._state(), self._query(alpha, gamma, gamma_missing)
        units = fitted.units(X, W, Y, T, event, self.strategy, query.method, T0=T0, T1=T1)
        return intervals(fitted, units, query, self.side, fitted.contrasts(T0, T1, len(units)))

    @warning_once()
    def outcome_interval(
        self,
        X: Any = None,
        *,
        arm: Any,
        W: Any = None,
        population: str = "all",
        alpha: float | None = None,
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> Ends:
        """Lower and upper ends, each of shape (n,), for the outcome under ``arm``.

        ``arm`` is a label. Of two arms, 0 always stands for the control and 1 for the treated.
        ``population`` says who the rows are: ``"all"``, ``"control"``, or ``"treated"`` for any
        other arm. The estimator's ``side`` applies to the outcome.
        """
        fitted, query = self._state(), self._query(alpha, gamma, gamma_missing)
        position = check_named_arm(arm, fitted.layout.labels)
        parameters.check_choice(population, "population", parameters.POPULATIONS)
        tables = fitted.layout.tables(X, W, {}, "Outcome intervals")
        units = Units(fitted.bands, fitted.runs, fitted.kind, *tables, None, None, None)
        targets = fitted.outcome_targets(units.XW, position, population, self.side)
        ends, least = read(targets, query, self.side, fitted.kind)
        fitted.warn_of_unbounded(least, units, query, position)
        return ends

    @warning_once()
    def gamma_value(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        event: ArrayLike | None = None,
        alpha: float | None = None,
        null: float | ArrayLike = 0.0,
        T0: Any = None,
        T1: Any = None,
        gamma_missing: float | None = None,
    ) -> Floats:
        """The greatest gamma at which each person's interval still excludes ``null``.

        It is 1 where the interval holds ``null`` without any hidden confounding. Observed units
        under ``"csa"`` and ``"crc"`` have a closed form, and the rest is searched to 0.1%. The
        intervals of every strategy grow with gamma, so the crossing found is the first. A null
        that is impossible, such as -1 for a treated person whose 0/1 outcome was 1, gives ``inf``.
        The other arguments, and the guarantee, are those of :meth:`effect_interval`.

        Returns
        -------
        ndarray of shape (n,)
        """
        fitted, query = self._state(), self._query(alpha, 1.0, gamma_missing)
        units = fitted.units(X, W, Y, T, event, self.strategy, query.method, null=null)
        units = replace(units, contrast=fitted.contrast(T0, T1))
        nulls = check_finite(null if np.ndim(null) else [null], "null")
        return gamma_values_of(fitted, units, query, self.side, nulls, self.verbose)

    @warning_once()
    def effect_frame(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        event: ArrayLike | None = None,
        alpha: float | None = None,
        gamma: float | None = None,
        T0: Any = None,
        T1: Any = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """A frame of ``effect``, ``lower``, ``upper`` and ``gamma_value``, with the index of ``X``.

        ``effect`` is the average given ``X``. It ignores ``Y``, so it can lie outside the
        interval of a person whose outcome is known.
        """
        fitted, query = self._state(), self._query(alpha, gamma, gamma_missing)
        units = fitted.units(X, W, Y, T, event, self.strategy, query.method)
        units = replace(units, contrast=fitted.contrast(T0, T1))
        columns = effect_columns(fitted, units, query, self.side, self.verbose)
        return pd.DataFrame(columns, index=index_of(X))

    @warning_once()
    def sensitivity_summary(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        event: ArrayLike | None = None,
        alpha: float | None = None,
        gammas: ArrayLike | None = None,
        T0: Any = None,
        T1: Any = None,
        gamma_missing: float | None = None,
    ) -> SensitivitySummary:
        """By gamma, the shares of intervals above zero, below zero and unbounded.

        ``gammas`` defaults to 1, 1.5, 2, 3, 4 and the estimator's own. Print the result, display
        it in a notebook, or call its ``to_frame()``. Up to ``alpha`` of the intervals exclude zero
        by chance alone, so these shares are no finding: see :meth:`select`.
        """
        fitted, query = self._state(), self._query(alpha, None, gamma_missing)
        gammas = gammas_to_show(gammas, query.gamma)
        units = fitted.units(X, W, Y, T, event, self.strategy, query.method)
        units = replace(units, contrast=fitted.contrast(T0, T1))
        if not len(units):
            raise ValueError("X has no rows, so there is nothing to summarise. Pass at least one.")
        if not len(units := units.take(units.judged)):
            raise ValueError("Nobody has an outcome in either compared arm. Leave out Y and T.")
        context = summary_context(
            fitted, units, query, self.side, self.outcome_name_, self.treatment_name_
        )
        targets = fitted.effect_targets(units, self.side)
        return summarise(context, targets, gammas, fitted.kind, self.verbose)

    @warning_once()
    def select(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        event: ArrayLike | None = None,
        fdr: float = 0.1,
        direction: str = "above",
        null: float = 0.0,
        gamma: float | None = None,
        groups: ArrayLike | None = None,
        T0: Any = None,
        T1: Any = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """Name people whose own effect lies beyond ``null``, with few of them wrongly named.

        **This is the one call whose answer depends on the other rows of the call.** Pass all the
        people to choose from at once, drawn from the population, and none that were fitted on.
        In large samples, and if hidden confounding is at most gamma, the expected share of wrong
        selections is at most ``fdr``. Nothing is assumed about how a person's two outcomes depend
        on each other, and ``method``, ``strategy`` and ``side`` play no part. With ``cv``, the
        p-values of people whose outcome is known can be as little as half of what they should be
        where outcomes tie, so for a 0/1 outcome use a split, or :func:`analyze`.

        Parameters
        ----------
        X, W : tables with the columns that were fitted
        Y, T : arrays of shape (n,), optional
            For people whose outcome is known. Without them, the question is whom to treat next.
        fdr : float, default=0.1
            The false discovery rate.
        direction : {"above", "below"}, default="above"
            The side of ``null`` on which the selected people's effects lie.
        null, gamma, gamma_missing : float
        T0, T1 : labels, optional
            As in :meth:`effect`.
        groups : array of shape (n,), optional
            Each row's person, where people have several. Their rows count as one piece of evidence.

        Returns
        -------
        DataFrame
            ``p_value``, ``q_value`` and ``selected``, with the index of ``X``. Selecting nobody is
            an ordinary result.
        """
        fitted = self._state()
        query = self._query(None, gamma, gamma_missing)
        question = Question.of(fdr, direction, null, query.gamma, query.gamma_missing)
        units = fitted.units(X, W, Y, T, event, "bonferroni", "crc", "Selections", groups=groups)
        units = replace(units, contrast=fitted.contrast(T0, T1))
        members = None if groups is None else check_groups(groups)
        return question.frame(*p_values_of(fitted, units, question, members), index_of(X, Y, T))

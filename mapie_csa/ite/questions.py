"""The questions that a fitted estimator answers."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from mapie_csa.checks import parameters
from mapie_csa.checks.treatments import named_categories
from mapie_csa.checks.vectors import by_row, check_finite, check_groups, index_of
from mapie_csa.core.types import Ends, Floats, Query
from mapie_csa.exceptions import DataWarning, one_overlap_warning, warn
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.observed import ObservedUnits, gamma_values
from mapie_csa.individuals.overlap import Overlap, measure_overlap
from mapie_csa.individuals.summary import (
    GROUPED,
    Context,
    Guarantee,
    SensitivitySummary,
    gammas_to_show,
    summarise,
)
from mapie_csa.individuals.targets import OPPOSITE, read
from mapie_csa.ite.selection import predict_by_fold
from mapie_csa.ite.state import Fitted
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.strategies.protocol import Units


class EffectReader:
    """The prediction methods of :class:`ConfoundingRobustITE`. None of them refits a model."""

    gamma: float
    confidence_level: float
    method: str
    strategy: str
    side: str
    categories: Any
    verbose: int
    delta: float
    outcome_name_: str
    treatment_name_: str
    _fitted: Fitted

    def _state(self) -> Fitted:
        if not hasattr(self, "_fitted"):
            step = "conformalize(Y, T, X=X) on held-out rows" if hasattr(self, "_host") else "fit"
            raise NotFittedError(f"This ConfoundingRobustITE is not fitted yet. Call {step} first.")
        fitted_labels = self._fitted.layout.labels
        if (named_categories(self.categories) or fitted_labels) != fitted_labels:
            step = "Conformalize" if self._fitted.other_arms else "Fit"
            raise ValueError(
                f"categories is {self.categories}, but was {fitted_labels} when fitting. {step} "
                "again, or pass T0 and T1 for the reverse contrast."
            )
        return self._fitted

    def _query(self, alpha: float | None, gamma: float | None) -> Query:
        parameters.check_choice(self.side, "side", parameters.SIDES)
        gamma = self.gamma if gamma is None else gamma
        return parameters.check_query(self.method, gamma, self.confidence_level, alpha, self.delta)

    @property
    def overlap_(self) -> Overlap:
        """Held-out propensities, effective sample sizes and least miscoverages."""
        return measure_overlap(self._state().scores, self._query(None, None), self.side)

    def propensity(self, X: Any = None, *, W: Any = None) -> Floats:
        """The estimated probability of the treated label, of shape (n,), before any clipping.

        Use it to trim: people near 0 or 1 have nobody like them in the other arm.
        """
        fitted = self._state()
        return fitted.propensity(fitted.layout.tables(X, W, {}, "Propensities")[1])

    def effect(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Floats:
        """The estimated average effect given ``X``, of shape (n,), if nothing is hidden.

        It is that of the label ``T1`` against ``T0``: by default, treated against control.
        """
        fitted = self._state()
        table, _ = fitted.layout.tables(X, None, by_row(T0=T0, T1=T1), needs_W=None)
        effect = fitted.effect(fitted.band.centre(table))
        return fitted.contrast(T0, T1) * effect + 0.0

    @one_overlap_warning()
    def effect_interval(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        alpha: float | None = None,
        gamma: float | None = None,
        T0: Any = None,
        T1: Any = None,
    ) -> Ends:
        """Intervals for each person's own effect.

        Parameters
        ----------
        X, W : tables with the columns that were fitted
            The nested strategies need no ``W`` for new people.
        Y, T : arrays of shape (n,), optional
            For people whose outcome is known. Their intervals are usually narrower, and have the
            method's guarantee whatever the strategy, if they were not passed to ``fit``.
        alpha, gamma : float, optional
            Override ``1 - confidence_level`` and ``gamma``.
        T0, T1 : labels, optional
            As in :meth:`effect`.

        Returns
        -------
        lower, upper : ndarrays of shape (n,)
            Infinite, with an :class:`UnboundedIntervalWarning`, where the data set no bound.
        """
        fitted, query = self._state(), self._query(alpha, gamma)
        units = fitted.units(X, W, Y, T, self.strategy, query.method, T0=T0, T1=T1)
        signs, n = fitted.contrast(T0, T1), units.X.shape[0]
        if isinstance(signs, int) and signs == 1:
            ends, least = read(
                fitted.effect_targets(units, self.side), query, self.side, fitted.limited
            )
        else:
            ends, least = (np.zeros(n), np.zeros(n)), np.full(n, np.nan)
            for sign, side in ((1, self.side), (-1, OPPOSITE[self.side])):
                if len(rows := np.flatnonzero(np.broadcast_to(signs, n) == sign)):
                    part, more = read(
                        fitted.effect_targets(units, side).take(rows), query, side, fitted.limited
                    )
                    ends[0][rows], ends[1][rows] = (sign * end + 0.0 for end in part[::sign])
                    least[rows] = more
        fitted.warn_of_unbounded(least, units, query)
        return ends

    @one_overlap_warning()
    def outcome_interval(
        self,
        X: Any = None,
        *,
        arm: int,
        W: Any = None,
        population: str = "all",
        alpha: float | None = None,
        gamma: float | None = None,
    ) -> Ends:
        """Lower and upper ends, each of shape (n,), for the outcome under ``arm`` (0 or 1).

        ``population`` says who the rows are: ``"all"``, ``"treated"`` or ``"control"``. The
        estimator's ``side`` applies to the outcome.
        """
        fitted, query, arm = self._state(), self._query(alpha, gamma), parameters.check_arm(arm)
        parameters.check_choice(population, "population", parameters.POPULATIONS)
        tables = fitted.layout.tables(X, W, {}, "Outcome intervals")
        units = Units(fitted.band, fitted.runs, fitted.discrete, *tables, None, None, None)
        targets = fitted.outcome_targets(units.XW, arm, population, self.side)
        ends, least = read(targets, query, self.side, fitted.limited)
        fitted.warn_of_unbounded(least, units, query, arm)
        return ends

    @one_overlap_warning()
    def gamma_value(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        alpha: float | None = None,
        null: float | ArrayLike = 0.0,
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
        fitted, query = self._state(), self._query(alpha, 1.0)
        units = fitted.units(X, W, Y, T, self.strategy, query.method, null=null)
        nulls = check_finite(null if np.ndim(null) else [null], "null")
        targets = fitted.effect_targets(units, self.side)
        return gamma_values(targets, query, np.broadcast_to(nulls, len(targets)), self.verbose)

    @one_overlap_warning()
    def effect_frame(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        alpha: float | None = None,
        gamma: float | None = None,
    ) -> pd.DataFrame:
        """A frame of ``effect``, ``lower``, ``upper`` and ``gamma_value``, with the index of ``X``.

        ``effect`` is the average given ``X``. It ignores ``Y``, so it can lie outside the
        interval of a person whose outcome is known.
        """
        fitted, query = self._state(), self._query(alpha, gamma)
        units = fitted.units(X, W, Y, T, self.strategy, query.method)
        targets = fitted.effect_targets(units, self.side)
        (lower, upper), least = read(targets, query, self.side, fitted.limited)
        fitted.warn_of_unbounded(least, units, query)
        values = gamma_values(targets, query, np.zeros(len(targets)), self.verbose)
        return pd.DataFrame(
            {
                "effect": fitted.effect(units.shape[0]),
                "lower": lower,
                "upper": upper,
                "gamma_value": values,
            },
            index=index_of(X),
        )

    @one_overlap_warning()
    def sensitivity_summary(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        alpha: float | None = None,
        gammas: ArrayLike | None = None,
    ) -> SensitivitySummary:
        """By gamma, the shares of intervals above zero, below zero and unbounded.

        ``gammas`` defaults to 1, 1.5, 2, 3, 4 and the estimator's own. Print the result, display
        it in a notebook, or call its ``to_frame()``. Up to ``alpha`` of the intervals exclude zero
        by chance alone, so these shares are no finding: see :meth:`select`.
        """
        fitted, query = self._state(), self._query(alpha, None)
        gammas = gammas_to_show(gammas, query.gamma)
        units = fitted.units(X, W, Y, T, self.strategy, query.method)
        if not units.X.shape[0]:
            raise ValueError("X has no rows, so there is nothing to summarise. Pass at least one.")
        targets = fitted.effect_targets(units, self.side)
        guarantee = Guarantee()
        if units.strategy is not None:
            strategy = STRATEGIES[units.strategy]
            guarantee = Guarantee(strategy.guaranteed, strategy.approximation, strategy.assumption)
        context = Context(
            outcome=self.outcome_name_,
            treatment=self.treatment_name_,
            labels=fitted.layout.labels,
            query=query,
            side=self.side,
            approximations=fitted.approximations,
            strategy=units.strategy,
            guarantee=guarantee,
            notes=fitted.summary_notes,
            reused=fitted.reused(units),
            outcome_labels=fitted.layout.outcome_labels,
        )
        return summarise(context, targets, gammas, fitted.limited, self.verbose)

    @one_overlap_warning()
    def select(
        self,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        fdr: float = 0.1,
        direction: str = "above",
        null: float = 0.0,
        gamma: float | None = None,
        groups: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Name people whose own effect lies beyond ``null``, with few of them wrongly named.

        **This is the one call whose answer depends on the other rows of the call.** Pass all the
        people to choose from at once, drawn like the study's rows, and none that were fitted on.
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
        null, gamma : float
        groups : array of shape (n,), optional
            Each row's person, where people have several. Their rows count as one piece of evidence.

        Returns
        -------
        DataFrame
            ``p_value``, ``q_value`` and ``selected``, with the index of ``X``. Selecting nobody is
            an ordinary result.
        """
        fitted, query = self._state(), replace(self._query(None, gamma), method="crc")
        question = Question.of(fdr, direction, null, query.gamma)
        units = fitted.units(X, W, Y, T, "bonferroni", query.method, "Selections", groups=groups)
        members = None if groups is None else check_groups(groups)
        if members is None and GROUPED in fitted.approximations:
            warn(
                "The estimator was fitted with groups, and these rows have none. If a person has "
                "several, the false discovery rate does not hold. Pass groups=.",
                DataWarning,
            )
        if share := fitted.reused(units, slack=2):
            warn(
                f"About {share:.0%} of these rows were passed to fit, so the false discovery rate "
                "does not hold. Pass other people, or use analyze for the study's own.",
                DataWarning,
            )
        if units.y is not None and units.t is not None:
            observed = ObservedUnits.predict(
                fitted.runs, units.XW, units.y, units.t, "lower", fitted.discrete
            )
            observed = observed if members is None else observed.weighed_by_group(members)
            p = observed.p_value(query.gamma, question.null, direction)
            least = observed.least_miscoverage(query)
        elif fitted.screen is None:
            raise ValueError(
                "This estimator was stored by an earlier release, which kept too little to select "
                "new people. Fit again."
            )
        else:
            new = predict_by_fold(fitted.runs, units.XW)
            copies = 1 if members is None else np.bincount(members)[members]
            p, least = fitted.screen.p_values(new, question, copies)
        return question.frame(p, least, index_of(X, Y, T))

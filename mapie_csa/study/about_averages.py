"""A study's questions about averages."""

from collections.abc import Callable
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.conditional import conditional_effect
from mapie_csa.analysis.averages.ratio import check_has_ratio
from mapie_csa.analysis.averages.refusals import (
    warn_of_circular_groups,
    warn_of_empty_stretches,
    warn_of_means_near_zero,
    warn_of_partial_curve,
    warn_of_thin_tails,
    warn_of_weak_support,
)
from mapie_csa.analysis.descriptions.covariate_balance import ArmWeights, balance_table
from mapie_csa.checks import parameters
from mapie_csa.checks.strata import Strata, check_column, check_reference, check_strata
from mapie_csa.core.sharp import Gammas
from mapie_csa.fitting.predicted import CONTROL, TREATED
from mapie_csa.study.base import StudyBase
from mapie_csa.study.comparison import CommonComparison, Comparison


class AverageQuestions(StudyBase):
    def average_effect(
        self,
        *,
        by: Any = None,
        reference: Any = None,
        population: str = "all",
        null: float = 0.0,
        alpha: float | None = None,
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """Did the treatment work on average, and for which groups?

        Parameters
        ----------
        by : name, list of names, or one label a row, optional
            Groups that the covariates define. Missing labels form a group of their own.
        reference : label, optional
            One of those groups: a tuple where ``by`` has several columns, and NaN for the missing.
            Each other group's row is then its effect less this group's. The bounds allow hidden
            confounding to push the two in opposite directions.
        population : {"all", "treated", "control", "overlap"}, default="all"
            ``"overlap"`` is the people of ``has_overlap_``, of whom the data say most.

        Returns
        -------
        DataFrame
            One row, or one a group. With over two arms, those of each arm against the control,
            under a first index level ``arm``. The columns are:

            - ``n``: the rows averaged over.
            - ``estimate``: the doubly robust estimate, if nothing is hidden.
            - ``lower``, ``upper``: the sharp bounds under hidden confounding of at most ``gamma``.
            - ``ci_lower``, ``ci_upper``: a large-sample confidence interval that holds both bounds,
              clustered by ``groups`` or ``sites``. It is not adjusted for the number of rows.
            - ``gamma_value``: the greatest gamma at which that interval excludes ``null``, or 1.

            A group that lacks an arm, overlap or enough effective rows gets NaN, and an
            :class:`OverlapWarning` says why. So it does where a number rests on extrapolation.
        """
        query, null = self._query(alpha, gamma), parameters.check_null(null)
        strata, gammas = self._strata(by), self._gammas(gamma, gamma_missing)
        position = None if reference is None else check_reference(reference, strata)

        def answer(comparison: Comparison, of_arm: str) -> pd.DataFrame:
            _warn_of_doubts("average effect", comparison, of_arm, population, strata, gammas)
            if position is None:
                return comparison.average(population, strata).frame(gammas, query.alpha, null)
            differences = comparison.differences(population, strata, position)
            return differences.frame(gammas, query.alpha, null)

        return self._against_control(answer)

    def average_outcome(
        self,
        *,
        by: Any = None,
        population: str = "all",
        alpha: float | None = None,
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """What would the mean outcome be, had the whole population got each arm?

        Parameters
        ----------
        by, population
            As in :meth:`average_effect`. Every arm's row is about the same people. So with over two
            arms, ``"treated"`` is those of any arm but the control.

        Returns
        -------
        DataFrame
            A row an arm, the control first, and with ``by`` a second index level for the groups.

            - ``n``: the arm's own rows, those with a missing outcome too. For ``"overlap"``, only
              those within it.
            - ``crude``: the mean of their seen outcomes, with no weights but ``sample_weight``.
            - ``estimate``, ``lower``, ``upper``, ``ci_lower``, ``ci_upper``: as in
              :meth:`average_effect`, and NaN where that is.

        Examples
        --------
        >>> from mapie_csa import analyze
        >>> T, Y = np.repeat([0, 1], 500), np.arange(1000) % 10 < np.repeat([2, 4], 500)
        >>> analyze(Y, T, random_state=0).average_outcome()["estimate"].round(2).tolist()
        [0.2, 0.4]
        """
        level, gammas = self._query(alpha, gamma).alpha, self._gammas(gamma, gamma_missing)
        strata, comparisons = self._strata(by), self._comparisons_with_control()
        if len(comparisons) > 1:
            inside = self._in_every_overlap()
            comparisons = [CommonComparison(each, inside) for each in comparisons]
        controls, others = [], []
        for comparison, of_arm in zip(comparisons, self._of_arms(), strict=True):
            _warn_of_doubts("average outcome", comparison, of_arm, population, strata, gammas)
            control, treated = comparison.outcomes(population, strata)
            controls.append(control.frame(gammas, level))
            others.append(treated.frame(gammas, level))
        # The control's mean is known if any comparison gives it.
        frames = [
            reduce(lambda first, second: first.where(first.notna(), second), controls),
            *others,
        ]
        table = pd.concat(frames, keys=self.categories_, names=["arm"])
        return table.droplevel("population") if by is None else table

    def average_ratio(
        self,
        *,
        by: Any = None,
        population: str = "all",
        null: float = 1.0,
        alpha: float | None = None,
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """The mean outcome under treatment over that under control: a risk ratio, or a lift.

        It is refused if any outcome is negative, or ``outcome_range`` has a negative lower end.

        Parameters
        ----------
        by, population
            As in :meth:`average_effect`.
        null : float, default=1.0
            The ratio that ``gamma_value`` is about.

        Returns
        -------
        DataFrame
            The rows and columns of :meth:`average_effect`, with limits formed on the log scale.
            Where the control's mean cannot be told from 0, ``ci_upper`` is infinite. Where the
            treated's cannot, ``ci_lower`` is 0. An :class:`UnboundedIntervalWarning` says so.
            With no outcome above 0 in either arm, ``estimate`` is NaN.
        """
        query, null = self._query(alpha, gamma), parameters.check_null(null)
        check_has_ratio(self._study, null)
        strata, gammas = self._strata(by), self._gammas(gamma, gamma_missing)

        def answer(comparison: Comparison, of_arm: str) -> pd.DataFrame:
            _warn_of_doubts("ratio", comparison, of_arm, population, strata, gammas)
            frame = comparison.ratio(population, strata, query.alpha).frame(gammas, null)
            average = comparison.average(population, strata)
            names = [name + of_arm for name in average.means.names]
            bounded = ~average.estimand.is_unbounded(gammas)  # the others have had their warning
            ends = {CONTROL: frame["ci_upper"] == np.inf, TREATED: frame["ci_lower"] == 0}
            for arm, has_no_limit in ends.items():
                warn_of_means_near_zero(list(compress(names, has_no_limit & bounded)), arm)
            return frame

        return self._against_control(answer)

    def effect_curve(
        self,
        column: Any,
        *,
        alpha: float | None = None,
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """How does the average effect change along one numeric covariate?

        The curve is for the people of ``has_overlap_`` in whom the covariate is not missing. At
        each point it is their average effect at that value, whatever else differs between them.

        Parameters
        ----------
        column : name
            Of a column of ``X``. An array's are 0, 1, ... or ``"x0"``, ``"x1"``, ...

        Returns
        -------
        DataFrame
            Indexed by up to 50 points, over the middle 95% of those people. With over two arms,
            those of each arm against the control, under a first index level ``arm``.

            - ``estimate``, ``lower``, ``upper``: as in :meth:`average_effect`, along a spline.
            - ``ci_lower``, ``ci_upper``: a large-sample band that holds both bounds at all of the
              points at once. It assumes that they are smooth, and may miss at a jump.

            Points with too few rows near them get NaN, and an :class:`OverlapWarning` says why.
        """
        level, gammas = self._query(alpha, gamma).alpha, self._gammas(gamma, gamma_missing)
        position = check_column(column, self._study.X)

        def answer(comparison: Comparison, of_arm: str) -> pd.DataFrame:
            curve = comparison.curve(position, level)
            frame, stretches = curve.frame(gammas), curve.stretches
            names = [name + of_arm for name in curve.names]
            warn_of_partial_curve(comparison.average("all").support, of_arm)
            warn_of_empty_stretches(curve.in_hole.sum(), f"{frame.index.name!r}{of_arm}")
            warn_of_weak_support("average effect", names, "overlap", lambda _: stretches.support)
            thin = stretches.estimand.is_unbounded(gammas)
            warn_of_thin_tails(list(compress(names, thin)), gammas)
            return frame

        return self._against_control(answer)

    def balance(self, *, population: str = "all") -> pd.DataFrame:
        """How alike are the arms' covariates, before and after weighting by the propensity?

        Parameters
        ----------
        population : {"all", "treated", "control", "overlap"}, default="all"
            The people whom each arm is weighted to resemble. It changes only ``smd_after``.

        Returns
        -------
        DataFrame
            A row for each numeric covariate and each level of the others, indexed by ``covariate``
            and ``level``, which is ``""`` for a number. Dates count in years, and durations in
            days. Every column uses ``sample_weight``, and rows with a missing outcome too.

            - ``mean_<label>``, for each arm: the mean or the level's share, where not missing.
            - ``missing``: the share of people in whom the covariate is missing.
            - ``smd_before``, ``smd_after``: the treated's mean less the controls', over the root of
              the two arms' mean variance before weighting. Within 0.1 of 0 is usually called
              balanced. With over two arms, it is the largest of any arm against the control.
        """
        after = [
            ArmWeights.towards(comparison.study, comparison.population(population))
            for comparison in self._comparisons_with_control()
        ]
        return balance_table(self._study, self.categories_, after)

    def conditional_effect(
        self,
        X: Any,
        *,
        model_final: Any = "auto",
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """The average effect given some of the study's columns, and its bounds at ``gamma``.

        These are estimates of the sharp bounds, with no confidence interval. They approach them in
        large samples if the propensity is right and ``model_final`` can follow their shape. They
        bound an average over people with these values, and nobody's own effect.

        Parameters
        ----------
        X : table
            The points to evaluate, with any of the study's columns.
        model_final : "auto" or regressor, default="auto"

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, with the index of ``X``. The bounds are kept on
            their own sides of the estimate.
        """
        pair, gammas = self._pair, self._gammas(gamma, gamma_missing)
        everyone, support = pair.population("all"), pair.average("all").support
        return conditional_effect(pair.terms, everyone, support, X, model_final, gammas)

    def _strata(self, by: Any) -> Strata | None:
        study = self._study
        return None if by is None else check_strata(by, study.X, study.index, study.kept)

    def _of_arms(self) -> list[str]:
        """For each of those comparisons, the words that tell it from the others in a warning."""
        labels = self.categories_[1:]
        return [f" (arm {label!r})" for label in labels] if len(labels) > 1 else [""]

    def _against_control(self, answer: Callable[[Comparison, str], pd.DataFrame]) -> pd.DataFrame:
        """The answer of each comparison, under a first index level if there are several."""
        frames = list(map(answer, self._comparisons_with_control(), self._of_arms()))
        if len(frames) == 1:
            return frames[0]
        return pd.concat(frames, keys=self.categories_[1:], names=["arm"])


def _warn_of_doubts(
    what: str,
    comparison: Comparison,
    of_arm: str,
    population: str,
    by: Strata | None,
    gammas: Gammas,
) -> None:
    """The warnings that all functions of the arms' means share. ``what`` names the one asked."""
    average = comparison.average(population, by)
    if average.means.is_circular:
        warn_of_circular_groups()
    names = [name + of_arm for name in average.means.names]
    warn_of_weak_support(what, names, population, lambda who: comparison.average(who, by).support)
    warn_of_thin_tails(list(compress(names, average.estimand.is_unbounded(gammas))), gammas)

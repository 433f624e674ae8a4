"""The result of :func:`~mapie_csa.analyze`: methods that check arguments and call functions."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.analysis.averages.conditional import conditional_effect
from mapie_csa.analysis.averages.ratio import check_has_ratio
from mapie_csa.analysis.calibration import GammaCalibration, calibrate_on
from mapie_csa.analysis.descriptions.covariate_balance import ArmWeights, balance_table
from mapie_csa.analysis.rules.learning import RuleContext, RuleQuestion, learn_rule
from mapie_csa.analysis.rules.rule import TreatmentRule
from mapie_csa.checks import parameters
from mapie_csa.checks.event_times import check_times_asked
from mapie_csa.checks.features import column_names, take_if_given
from mapie_csa.checks.rule_arguments import Aim, check_max_depth, check_rule_columns
from mapie_csa.checks.strata import check_column, check_reference, check_strata
from mapie_csa.checks.treatments import Labels, position_of
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Query
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.overlap import Overlap
from mapie_csa.individuals.persons import Persons
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.individuals.summary import (
    GROUPED,
    Context,
    SensitivitySummary,
    gammas_to_show,
    summarise,
)
from mapie_csa.report import opening, page
from mapie_csa.report.naming import Naming
from mapie_csa.report.record import Findings, Run
from mapie_csa.study.average_tables import (
    Averaging,
    curve_table,
    effect_table,
    outcome_table,
    ratio_table,
    survival_table,
)
from mapie_csa.study.comparison import Comparison, in_every_overlap
from mapie_csa.study.gathering import describe, gather_findings
from mapie_csa.study.reporting import Pair, Request, gather_report


class StudyAnalysis:
    """One study, with every person in it judged out of fold. Made by :func:`analyze`.

    Print it for the findings. It keeps arrays and no models, and every question
    but :meth:`conditional_effect` is arithmetic on them, at any ``gamma`` and level. Where a method
    takes ``alpha``, ``gamma`` and ``gamma_missing``, they override the study's own. "Above" and
    "below" are sides of ``null``: which of them is the good one is for you to say.

    Attributes
    ----------
    gamma, gamma_missing, confidence_level, method, delta, side
        As given. They are read at each question.
    categories_ : tuple
        The arms' labels, the control's first.
    outcome_name_, treatment_name_ : str
    """

    def __init__(
        self,
        study: PredictedStudy,
        run: Run,
        query: Query,
        side: str,
        names: tuple[str, str],
        gamma_missing: float | None = None,
    ) -> None:
        self._study, self._run = study, run
        self.gamma, self.method, self.delta = query.gamma, query.method, query.delta
        self.confidence_level, self.side = float(f"{1 - query.alpha:.13g}"), side
        self.gamma_missing = gamma_missing
        self.categories_, (self.outcome_name_, self.treatment_name_) = study.labels, names
        self._comparisons: dict[tuple[int, int], Comparison] = {}  # by (control, treated)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_comparisons": {}}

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
        asked = self._averaging(by, population, alpha, gamma, gamma_missing)
        position = None if reference is None else check_reference(reference, asked.strata)
        return effect_table(asked, position, parameters.check_null(null))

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
              Of censored times, it is Kaplan and Meier's.
            - ``estimate``, ``lower``, ``upper``, ``ci_lower``, ``ci_upper``: as in
              :meth:`average_effect`, and NaN where that is.

        Examples
        --------
        >>> import numpy as np
        >>> from mapie_csa import analyze
        >>> T, Y = np.repeat([0, 1], 500), np.arange(1000) % 10 < np.repeat([2, 4], 500)
        >>> analyze(Y, T, random_state=0).average_outcome()["estimate"].round(2).tolist()
        [0.2, 0.4]
        """
        return outcome_table(self._averaging(by, population, alpha, gamma, gamma_missing))

    def average_survival(
        self, times: Any = None, *, population: str = "all", alpha: float | None = None
    ) -> pd.DataFrame:
        """What share would be without the event at each time, had everyone got each arm?

        It is for censored times, and takes nothing to be hidden. With a ``cause``, it is one minus
        the cumulative incidence of that event.

        Parameters
        ----------
        times : array, optional
            Up to the horizon. By default, a hundred equal steps. Durations are shown in days.
        population
            As in :meth:`average_outcome`.

        Returns
        -------
        DataFrame
            Indexed by ``arm`` and ``time``.

            - ``crude``: Kaplan and Meier's estimate in the arm's own rows, or with a ``cause``
              Aalen and Johansen's, with no weights but ``sample_weight``.
            - ``estimate``: doubly robust, for the arm and for censoring.
            - ``ci_lower``, ``ci_upper``: its large-sample interval, for each time by itself.
            - ``at_risk``: the arm's rows that were still followed.
        """
        asked = self._averaging(None, population, alpha, 1.0, 1.0)
        return survival_table(asked, check_times_asked(times, self._study.kind))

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
        check_has_ratio(self._study, null := parameters.check_null(null))
        return ratio_table(self._averaging(by, population, alpha, gamma, gamma_missing), null)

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
        asked = self._averaging(None, "overlap", alpha, gamma, gamma_missing)
        return curve_table(asked, check_column(column, self._study.X))

    def balance(self, *, population: str = "all") -> pd.DataFrame:
        """How alike are the arms' covariates, before and after weighting by the propensity?

        Parameters
        ----------
        population : {"all", "treated", "control", "overlap"}, default="all"
            The people whom each arm is weighted to resemble. Only ``_after`` columns change.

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
            - ``missing_<label>``, for each arm: its share in whom the covariate is missing.
            - ``smd_missing_before``, ``smd_missing_after``: the same differences, of that share.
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

    @property
    def overlap_(self) -> Overlap:
        """Held-out propensities, effective sample sizes and least miscoverages."""
        return self._persons(None).overlap(self._query())

    def effect_shares(
        self,
        *,
        null: float = 0.0,
        population: str = "all",
        alpha: float | None = None,
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """For how many people does the effect lie above ``null``, and for how many below?

        Nobody has both outcomes, so even endless data only bound these shares. The bounds hold
        however a person's two outcomes depend on each other, and never narrow as gamma grows.

        Returns
        -------
        DataFrame
            The rows ``"above"`` and ``"below"``, with the shares ``at_least`` and ``at_most``, and
            their large-sample confidence limits ``ci_lower`` and ``ci_upper``, all kept in [0, 1].
            Only a ``ci_lower`` above 0 is a finding.
        """
        query, null = self._query(alpha, gamma), parameters.check_null(null)
        people = self._pair.population(population)
        shares = self._pair.shares(people, null, self._gammas(gamma, gamma_missing).missing)
        return shares.frame(people, query.gamma, query.alpha)

    def select(
        self,
        *,
        fdr: float = 0.1,
        direction: str = "above",
        null: float = 0.0,
        population: str = "all",
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """Who has an effect beyond ``null``, with at most a share ``fdr`` of the list wrong?

        That share is an expected one, and holds in large samples if hidden confounding is at most
        ``gamma``. Each direction has its own. Selecting nobody is an ordinary result.

        Parameters
        ----------
        direction : {"above", "below"}, default="above"
        population : {"all", "treated", "control", "overlap"}, default="all"
            Other rows are not tested, nor those without an outcome in either arm: their values are
            NaN, and they are not selected.

        Returns
        -------
        DataFrame
            ``p_value``, ``q_value`` and ``selected``, on the input's index.
        """
        question = Question.of(fdr, direction, null, self._query(None, gamma).gamma)
        people = self._pair.population(population)
        persons = self._pair.persons(self._gammas(None, gamma_missing).missing, among=people)
        return persons.select(question, people.rows_of(self._study, people.arms))

    def effect_frame(
        self,
        *,
        alpha: float | None = None,
        gamma: float | None = None,
        null: float = 0.0,
        gamma_missing: float | None = None,
    ) -> pd.DataFrame:
        """Each person's interval for their own effect.

        Up to ``alpha`` of the intervals exclude ``null`` by chance alone: see :meth:`select`.

        Returns
        -------
        DataFrame
            ``propensity``, ``effect``, ``lower``, ``upper`` and ``gamma_value``, on the input's
            index. ``effect`` is the models' estimate for someone with these covariates. The
            interval also uses the person's own outcome, so ``effect`` can lie outside it. Someone
            without an outcome in either arm has none: it is NaN.
        """
        query, null = self._query(alpha, gamma), parameters.check_null(null)
        return self._persons(gamma_missing).effect_frame(query, self.side, null)

    def sensitivity_summary(
        self,
        *,
        alpha: float | None = None,
        gammas: ArrayLike | None = None,
        gamma_missing: float | None = None,
    ) -> SensitivitySummary:
        """By gamma, the shares of intervals above zero, below zero and unbounded."""
        study, query, persons = self._study, self._query(alpha), self._persons(gamma_missing)
        context = Context(
            outcome=self.outcome_name_,
            treatment=self.treatment_name_,
            labels=(self.categories_[CONTROL], self.categories_[TREATED]),
            query=query,
            side=self.side,
            approximations=(
                "models are cross-fitted",
                *([] if study.clusters is None else [GROUPED]),
            ),
            out_of_fold=True,
        )
        units, weights = (
            persons.units.facing(self.side),
            take_if_given(study.weights, persons.judged),
        )
        return summarise(
            context, units, gammas_to_show(gammas, query.gamma), study.kind, 0, weights
        )

    def treatment_rule(
        self,
        *,
        better: str,
        columns: Any = None,
        baseline: Any = "observed",
        cost: Any = 0.0,
        max_depth: int = 2,
        alpha: float | None = None,
        gamma: float | None = None,
        gamma_missing: float | None = None,
    ) -> TreatmentRule:
        """Whom to give which arm: a small tree that beats the baseline despite hidden confounding.

        One half of the study learns the tree, and the other half tests it. Groups and sites stay
        whole. The rule leaves the baseline only where that gains under every confounder that
        ``gamma`` allows, and keeps it for the kinds of people who lack overlap. If the test does
        not confirm a gain, the rule is the baseline, and says so.

        Each call tests on the same half. So trying many settings and keeping the best spends the
        confidence level, as any repeated test does.

        Parameters
        ----------
        better : {"higher", "lower"}
            Which outcomes you want.
        columns : name or list of names, optional
            The covariates that the rule may ask about. By default, all.
        baseline : "observed" or an arm's label, default="observed"
            What to beat: present practice, or giving everyone that arm. In a ``randomized`` study,
            present practice is the control arm.
        cost : float or mapping, default=0.0
            What it costs to give a person an arm, in the outcome's units. One number is for every
            arm but the control. A mapping is by label, and the arms that it omits are free.
        max_depth : {0, 1, 2}, default=2
            The most questions that the tree asks of a person. Where people lack overlap, up to two
            more come first, to set them apart.

        Returns
        -------
        TreatmentRule

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from mapie_csa import analyze
        >>> rng = np.random.default_rng(0)
        >>> X = pd.DataFrame({"age": rng.integers(20, 80, size=2000)})
        >>> T = rng.integers(2, size=2000)
        >>> Y = np.where(X["age"] > 50, 2, -2) * T + rng.normal(size=2000)
        >>> study = analyze(Y, T, X=X, gamma=1.5, n_repeats=1, random_state=0)
        >>> rule = study.treatment_rule(better="higher")
        >>> rule.predict(pd.DataFrame({"age": [30, 70]})).tolist()
        [0, 1]
        """
        study, labels, run = self._study, self.categories_, self._run
        aim = Aim.of(better, baseline, cost, labels)
        question = RuleQuestion(
            aim=replace(aim, baseline=CONTROL) if run.randomized and aim.baseline is None else aim,
            columns=check_rule_columns(columns, study.X),
            max_depth=check_max_depth(max_depth),
            gammas=self._gammas(gamma, gamma_missing),
            alpha=self._query(alpha).alpha,
        )
        positivity = self._pair.positivity if len(labels) == 2 else Positivity.of(study)
        names = self.outcome_name_, self.treatment_name_
        context = RuleContext(labels, *names, run.doubts, run.randomized)
        return learn_rule(study, positivity, question, context)

    def compare(self, T1: Any, T0: Any = None) -> Self:
        """The arm with the label ``T1`` against that with ``T0``, which by default is the control.

        The result shares this study's arrays, and answers every question. Its population ``"all"``
        is still the whole study, so comparisons add up. ``"treated"`` and ``"control"`` are those
        who got ``T1`` and ``T0``. People who got neither have no interval or p-value of their own.
        """
        labels = self.categories_
        treated = position_of(T1, labels, "T1")
        control = CONTROL if T0 is None else position_of(T0, labels, "T0")
        if control == treated:
            raise ValueError(f"T1 and T0 are both {labels[control]!r}. Name two of {list(labels)}.")
        result, comparison = copy.copy(self), self._comparison(control, treated)
        result._study, result._comparisons = comparison.study, {(CONTROL, TREATED): comparison}
        result.categories_ = labels[control], labels[treated]
        seed_errors = self._run.seed_errors.get(treated, {}) if control == CONTROL else {}
        result._run = replace(self._run, seed_errors={TREATED: seed_errors})
        return result

    @property
    def has_overlap_(self) -> pd.Series:
        """Whether each row is in ``population="overlap"``, on the input's index.

        That leaves out the people whom few or none of the other arm resemble, and those whose
        chance of an arm is so small that they would add more noise to an average than they take
        out.

        With over two arms, each comparison has its own, and these are the people in all of them.
        """
        inside = in_every_overlap(self._comparisons_with_control())
        return self._study.frame_of({"has_overlap": inside})["has_overlap"]

    def calibrate_gamma(self, **params: Any) -> GammaCalibration:
        """:func:`~mapie_csa.calibrate_gamma` on the rows of the two arms, with these arguments."""
        return calibrate_on(self._pair.study, self.treatment_name_, params)

    def to_html(
        self,
        path: str | PathLike[str] | None = None,
        *,
        calibration: Any = None,
        by: Any = None,
        title: str | None = None,
        labels: Mapping[Any, Any] | None = None,
        rule: TreatmentRule | None = None,
        curve: Any = None,
    ) -> str:
        """A report in a paper's order, as one page that fetches nothing.

        It has the findings, who was studied, balance, crude and adjusted results, sensitivity,
        persons, warnings and methods. Several arms make one report. It names no row, and its table
        of covariates leaves out what under ten rows have. It needs the extra ``plot``.

        Parameters
        ----------
        path : path, optional
            Where to write it, once the whole page is ready.
        calibration : result of :meth:`calibrate_gamma`, optional
            Adds the covariates' strength, and says which are stronger than the gamma-value. With
            over two arms, a mapping from an arm's label to that of its :meth:`compare`.
        by : optional
            Adds the average effects of these subgroups, as in :meth:`average_effect`, and a test
            of their difference. Each is named, however small.
        title : str, optional
        labels : mapping, optional
            The study's own words, as in ``{"wt71": "weight (kg)", "sex": {0: "men", 1: "women"}}``.
            A key is a column's name, an arm's label, any other value that is text, or a pair of a
            column and one of its values. Arms that have names are not called "treated" and
            "control", and those two words serve as keys too: ``{"treated": "smokers", "control":
            "non-smokers"}``. Warnings keep the data's names.
        rule : result of :meth:`treatment_rule`, optional
        curve : name or list of names, optional
            Adds the :meth:`effect_curve` along each of these covariates.

        Returns
        -------
        str
        """
        _check_kind(path, "path", (str, PathLike), "a file's path or None")
        _check_kind(title, "title", (str,), "text")
        _check_kind(rule, "rule", (TreatmentRule,), "the result of treatment_rule")
        study = self._study
        if rule is not None:
            rule._check_is_of(study.X, self.outcome_name_, self.treatment_name_)
        naming = Naming.of(labels, self.treatment_name_, self.categories_, column_names(study.X))
        pairs = [Pair(each, each._pair, each._findings(naming)) for each in self._each_arm()]
        request = Request(
            title=title,
            naming=naming,
            by=by,
            curves=[] if curve is None else curve if isinstance(curve, list) else [curve],
            calibrations=_by_arm(calibration, self.categories_[1:]),
            rule=rule,
            warnings=[each.text for each in self._run.warnings],
        )
        text = page.render(gather_report(self, study, pairs, request))
        if path is not None:
            with open(os.path.expanduser(path), "w", encoding="utf-8") as file:
                file.write(text)
        return text

    def __repr__(self) -> str:
        return opening.as_text([each._findings() for each in self._each_arm()])

    def _repr_html_(self) -> str:
        return opening.as_html([each._findings() for each in self._each_arm()])

    def _query(self, alpha: float | None = None, gamma: float | None = None) -> Query:
        parameters.check_choice(self.side, "side", parameters.SIDES)
        gamma = self.gamma if gamma is None else gamma
        return parameters.check_query(self.method, gamma, self.confidence_level, alpha, self.delta)

    def _gammas(self, gamma: float | None, gamma_missing: float | None) -> Gammas:
        given = self.gamma_missing if gamma_missing is None else gamma_missing
        missing = parameters.check_gamma_missing(given)
        return Gammas(
            self._query(None, gamma).gamma, 1.0 if self._study.responses is None else missing
        )

    def _comparison(self, control: int, treated: int) -> Comparison:
        if (control, treated) not in self._comparisons:
            self._comparisons[control, treated] = Comparison(
                self._study.comparison(control, treated)
            )
        return self._comparisons[control, treated]

    def _comparisons_with_control(self) -> list[Comparison]:
        return [self._comparison(CONTROL, arm) for arm in self._study.arms[1:]]

    @property
    def _pair(self) -> Comparison:
        """For the questions that are about two arms."""
        if len(self.categories_) > 2:
            control, first = self.categories_[:2]
            raise ValueError(
                f"This study has {len(self.categories_)} arms, and the question is about two. "
                f"Choose them first: study.compare({first!r}) is that arm against {control!r}, "
                "and answers every question."
            )
        return self._comparison(CONTROL, TREATED)

    def _each_arm(self) -> list[Self]:
        """Against the control."""
        return [self.compare(label) for label in self.categories_[1:]]

    def _persons(self, gamma_missing: float | None) -> Persons:
        return self._pair.persons(self._gammas(None, gamma_missing).missing)

    def _averaging(
        self,
        by: Any,
        population: str,
        alpha: float | None,
        gamma: float | None,
        missing: float | None,
    ) -> Averaging:
        study, level = self._study, self._query(alpha, gamma).alpha
        strata = None if by is None else check_strata(by, study.X, study.index, study.kept)
        gammas, comparisons = self._gammas(gamma, missing), self._comparisons_with_control()
        return Averaging(comparisons, self.categories_, population, strata, gammas, level)

    def _findings(self, naming: Naming | None = None) -> Findings:
        naming = naming or Naming(self.treatment_name_)
        description = describe(
            self._pair,
            self._run,
            naming,
            outcome=naming.column(self.outcome_name_),
            gamma=self._query().gamma,
            gamma_missing=self._gammas(None, None).missing,
            confidence_level=self.confidence_level,
            method=self.method,
            side=self.side,
        )
        return gather_findings(self, self._pair, description)


def _check_kind(value: Any, name: str, kinds: tuple[type, ...], expected: str) -> None:
    if value is not None and not isinstance(value, kinds):
        raise TypeError(f"{name} must be {expected}; got {type(value).__name__}.")


def _by_arm(calibration: Any, others: Labels) -> list[GammaCalibration | None]:
    """The benchmarks of each of the ``others`` against the control."""
    if isinstance(calibration, GammaCalibration) and len(others) > 1:
        raise ValueError(
            "calibration is of one comparison, and this study has several. Say whose it is: "
            f"calibration={{{others[0]!r}: study.compare({others[0]!r}).calibrate_gamma()}}."
        )
    given = calibration if isinstance(calibration, Mapping) else {others[0]: calibration}
    for label, each in given.items():
        position_of(label, others, "Each key of calibration")
        _check_kind(each, "calibration", (GammaCalibration,), "the result of calibrate_gamma")
    return [given.get(label) for label in others]

"""The result of :func:`~mapie_csa.analyze`, which has every question, and puts them into words."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.analysis.descriptions.crude import count_participants
from mapie_csa.analysis.rules.rule import TreatmentRule
from mapie_csa.checks.features import names_of
from mapie_csa.checks.treatments import position_of
from mapie_csa.fitting.predicted import CONTROL
from mapie_csa.report import page, paragraph, saving
from mapie_csa.report.naming import Naming
from mapie_csa.report.record import Balance, Comparing, Findings, Report
from mapie_csa.study.about_arms import ArmQuestions
from mapie_csa.study.about_averages import AverageQuestions
from mapie_csa.study.about_persons import PersonQuestions
from mapie_csa.study.about_rules import RuleQuestions
from mapie_csa.study.gathering import describe, gather_findings
from mapie_csa.study.reporting import Request, gather_balance, gather_comparison


class StudyAnalysis(ArmQuestions, AverageQuestions, PersonQuestions, RuleQuestions):
    """One study, with every person in it judged out of fold. Made by :func:`analyze`.

    Print it for the findings in a paragraph. It keeps arrays and no models, and every question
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
            Where to write it. If that fails, an earlier file stays whole.
        calibration : result of :meth:`calibrate_gamma`, optional
            Adds the covariates' strength, and says which are stronger than the gamma-value. With
            over two arms, a mapping from an arm's label to that of its :meth:`compare`.
        by : optional
            Adds the average effects of these groups, as in :meth:`average_effect`. Each is named,
            however small.
        title : str, optional
        labels : mapping, optional
            The study's own words, as in ``{"wt71": "weight (kg)", "sex": {0: "men", 1: "women"}}``.
            A key is a column's name, an arm's label, any other value that is text, or a pair of a
            column and one of its values. Warnings keep the data's names.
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
        study, pairs = self._study, self._each_arm()
        if rule is not None:
            rule._check_is_of(study.X, self.outcome_name_, self.treatment_name_)
        names = names_of(study.X) or [f"x{j}" for j in range(study.X.shape[1])]
        naming = Naming.of(labels, self.treatment_name_, self.categories_, names)
        columns = [] if curve is None else curve if isinstance(curve, list) else [curve]
        request = Request(naming, by, columns, [each.text for each in self._run.warnings])
        comparisons = tuple(
            gather_comparison(
                pair, pair._study, pair._findings(), self._n_outside(pair), benchmarks, request
            )
            for pair, benchmarks in zip(pairs, self._by_arm(calibration), strict=True)
        )
        report = Report(
            title=title,
            comparisons=comparisons,
            participants=count_participants(study),
            n_without_weight=0 if study.kept is None else int(np.sum(~study.kept)),
            covariates=tuple(map(naming.column, names)),
            balances=self._balances(comparisons, naming) if names else (),
            rule=None if rule is None else rule._renamed(naming.column, naming.level),
            warnings=tuple(dict.fromkeys(request.warnings)),
        )
        text = page.render(report)
        if path is not None:
            saving.write(text, path)
        return text

    def _n_outside(self, pair: "StudyAnalysis") -> tuple[int, ...]:
        """In each of this study's arms, the rows outside a comparison's overlap."""
        outside = self._study.t[~pair._pair.positivity.has_overlap]
        return tuple(int(np.sum(outside == arm)) for arm in self._study.arms)

    def _balances(self, comparisons: Sequence[Comparing], naming: Naming) -> tuple[Balance, ...]:
        """One for all the arms if every average is for everyone, and else one a comparison."""
        populations = [each.findings.study.population or "overlap" for each in comparisons]
        if set(populations) == {"all"}:
            return (gather_balance(self, self._study, tuple(self._study.arms), "all", naming),)
        return tuple(
            gather_balance(pair, pair._study, (CONTROL, arm), population, naming)
            for arm, (pair, population) in enumerate(
                zip(self._each_arm(), populations, strict=True), 1
            )
        )

    def _by_arm(self, calibration: Any) -> list[GammaCalibration | None]:
        """The benchmarks of each arm against the control."""
        others = self.categories_[1:]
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

    def __repr__(self) -> str:
        return paragraph.as_text([each._findings() for each in self._each_arm()])

    def _repr_html_(self) -> str:
        return paragraph.as_html([each._findings() for each in self._each_arm()])

    def _findings(self) -> Findings:
        description = describe(
            self._pair,
            self._run,
            outcome=self.outcome_name_,
            treatment=self.treatment_name_,
            labels=self.categories_,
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

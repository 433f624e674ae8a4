"""The result of :func:`~mapie_csa.analyze`: a method for each question."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.analysis import benefit, individuals
from mapie_csa.analysis.average import Curves
from mapie_csa.analysis.calibration import GammaCalibration, calibrate_gamma
from mapie_csa.analysis.conditional import conditional_effect
from mapie_csa.analysis.evidence import Evidence
from mapie_csa.analysis.terms import Terms
from mapie_csa.checks import parameters
from mapie_csa.checks.strata import Strata, check_strata
from mapie_csa.checks.vectors import Labels
from mapie_csa.core.types import Query
from mapie_csa.exceptions import OverlapWarning, UnboundedIntervalWarning, warn
from mapie_csa.ite.overlap import Overlap, measure_overlap
from mapie_csa.ite.selection import Question
from mapie_csa.ite.state import GROUPED
from mapie_csa.ite.summary import Analysis, SensitivitySummary, gammas_to_show, summarise
from mapie_csa.words import WHO

Kept = TypeVar("Kept")
_MOST_KEPT = 8


@dataclass(frozen=True)
class Record:
    """How an analysis was run, for its report."""

    outcome_model: str
    propensity_model: str
    n_folds: int
    n_repeats: int
    seed: int | None  # a random_state that repeats it
    versions: dict[str, str]
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]  # the names of those warnings' classes that put the results in doubt


def _warn_beyond(gamma: float, names: list[str]) -> None:
    warn(
        f"At gamma={gamma:g}, too few rows lie in the tail that sets the bounds for "
        f"{', '.join(names[:8])}, so only the outcome's range limits them. Use a smaller gamma, or "
        "more rows.",
        UnboundedIntervalWarning,
    )


class StudyAnalysis:
    """One study, with every person in it judged out of fold. Made by :func:`analyze`.

    Print it for the findings in a paragraph. It keeps arrays and no models, and every question
    but :meth:`conditional_effect` is arithmetic on them, at any ``gamma`` and level. Where a method
    takes ``alpha`` and ``gamma``, they override ``1 - confidence_level`` and ``gamma``. "Above" and
    "below" are sides of ``null``: which of them is the good one is for you to say.

    Attributes
    ----------
    gamma, confidence_level, method, delta, side
        As given. They are read at each question.
    categories_ : tuple
        The labels (control, treated).
    outcome_name_, treatment_name_ : str
    """

    def __init__(
        self,
        evidence: Evidence,
        record: Record,
        query: Query,
        side: str,
        labels: Labels,
        names: tuple[str, str],
    ) -> None:
        self._evidence, self._record = evidence, record
        self.gamma, self.method, self.delta = query.gamma, query.method, query.delta
        self.confidence_level, self.side = float(f"{1 - query.alpha:.13g}"), side
        self.categories_, (self.outcome_name_, self.treatment_name_) = labels, names
        self._kept: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def _keep(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What does not depend on gamma or the level is worked out once."""
        value: Kept = self._kept[key] if key in self._kept else make()
        recent = [item for item in self._kept.items() if item[0] != key][1 - _MOST_KEPT :]
        self._kept = {**dict(recent), key: value}
        return value

    def _query(self, alpha: float | None = None, gamma: float | None = None) -> Query:
        parameters.check_choice(self.side, "side", parameters.SIDES)
        gamma = self.gamma if gamma is None else gamma
        return parameters.check_query(self.method, gamma, self.confidence_level, alpha, self.delta)

    def _terms(self) -> Terms:
        return self._keep("terms", lambda: Terms(self._evidence))

    def _curves(self, by: Any, population: str) -> Curves:
        evidence = self._evidence
        evidence.arms_of(population)
        if by is None:
            strata = Strata(
                np.zeros(len(evidence.y), np.int8), pd.Index([population], name="population")
            )
        else:
            strata = check_strata(by, evidence.X, evidence.index)
        key = (
            population,
            strata.codes.tobytes(),
            strata.from_covariates,
            repr((strata.labels.tolist(), strata.labels.names)),
        )
        terms = self._terms()
        return self._keep(key, lambda: Curves(evidence, terms, strata, population))

    @property
    def overlap_(self) -> Overlap:
        """Held-out propensities, effective sample sizes and least miscoverages."""
        return measure_overlap(self._evidence.scores, self._query(), self.side)

    def average_effect(
        self,
        *,
        by: Any = None,
        population: str = "all",
        null: float = 0.0,
        alpha: float | None = None,
        gamma: float | None = None,
    ) -> pd.DataFrame:
        """Did the treatment work on average, and for which groups?

        Parameters
        ----------
        by : name, list of names, or one label a row, optional
            Groups that the covariates define. Missing labels form a group of their own.
        population : {"all", "treated", "control"}, default="all"

        Returns
        -------
        DataFrame
            One row, or one a group, with these columns:

            - ``n``: the people averaged over.
            - ``estimate``: the doubly robust estimate, if nothing is hidden.
            - ``lower``, ``upper``: the sharp bounds under hidden confounding of at most ``gamma``.
            - ``ci_lower``, ``ci_upper``: a large-sample confidence interval that holds both bounds,
              clustered where there are ``groups``. It is not adjusted for the number of rows.
            - ``gamma_value``: the greatest gamma at which that interval excludes ``null``, or 1.

            A group that lacks an arm, overlap or enough effective rows gets NaN, and an
            :class:`OverlapWarning` says why.
        """
        query, null = self._query(alpha, gamma), parameters.check_null(null)
        curves = self._curves(by, population)
        frame = curves.frame(query.gamma, query.alpha, null)
        names = [WHO[population]] if by is None else [f"group {label!r}" for label in frame.index]
        reasons = [
            f"The average effect for {n} is not known: {r}."
            for n, r in zip(names, curves.reasons, strict=True)
            if r
        ]
        if reasons:
            more = f" And so for {len(reasons) - 8} more." if len(reasons) > 8 else ""
            warn(" ".join(reasons[:8]) + more, OverlapWarning)
        if beyond := [
            n for n, b in zip(names, curves.beyond_the_data(query.gamma), strict=True) if b
        ]:
            _warn_beyond(query.gamma, beyond)
        return frame

    def conditional_effect(
        self, X: Any, *, model_final: Any = "auto", gamma: float | None = None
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
        query = self._query(None, gamma)
        beyond = query.gamma > self._curves(None, "all").greatest[0]
        frame = conditional_effect(
            self._evidence, self._terms(), X, model_final, 1 if beyond else query.gamma
        )
        if beyond:
            _warn_beyond(query.gamma, ["these points"])
            most = np.ptp(self._evidence.range)
            frame = frame.assign(lower=-most, upper=most)
        return frame

    def effect_shares(
        self,
        *,
        null: float = 0.0,
        population: str = "all",
        alpha: float | None = None,
        gamma: float | None = None,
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
        self._evidence.arms_of(population)
        counts = self._keep(("counts", null), lambda: benefit.all_counts(self._evidence, null))
        return benefit.effect_shares(self._evidence, counts, population, query.gamma, query.alpha)

    def select(
        self,
        *,
        fdr: float = 0.1,
        direction: str = "above",
        null: float = 0.0,
        population: str = "all",
        gamma: float | None = None,
    ) -> pd.DataFrame:
        """Who has an effect beyond ``null``, with at most a share ``fdr`` of the list wrong?

        That share is an expected one, and holds in large samples if hidden confounding is at most
        ``gamma``. Each direction has its own. Selecting nobody is an ordinary result.

        Parameters
        ----------
        direction : {"above", "below"}, default="above"
        population : {"all", "treated", "control"}, default="all"
            Other rows are not tested: their values are NaN, and they are not selected.

        Returns
        -------
        DataFrame
            ``p_value``, ``q_value`` and ``selected``, on the input's index.
        """
        question = Question.of(fdr, direction, null, self._query(None, gamma).gamma)
        return individuals.select(self._evidence, question, population)

    def effect_frame(
        self, *, alpha: float | None = None, gamma: float | None = None, null: float = 0.0
    ) -> pd.DataFrame:
        """Each person's interval for their own effect.

        Up to ``alpha`` of the intervals exclude ``null`` by chance alone: see :meth:`select`.

        Returns
        -------
        DataFrame
            ``propensity``, ``effect``, ``lower``, ``upper`` and ``gamma_value``, on the input's
            index. ``effect`` is the models' estimate for someone with these covariates. The
            interval also uses the person's own outcome, so ``effect`` can lie outside it.
        """
        query, null = self._query(alpha, gamma), parameters.check_null(null)
        return individuals.effect_frame(self._evidence, query, self.side, null)

    def sensitivity_summary(
        self, *, alpha: float | None = None, gammas: ArrayLike | None = None
    ) -> SensitivitySummary:
        """By gamma, the shares of intervals above zero, below zero and unbounded."""
        evidence, query = self._evidence, self._query(alpha)
        reasons = ["models are cross-fitted"]
        reasons += [] if evidence.groups is None else [GROUPED]
        names = self.outcome_name_, self.treatment_name_
        analysis = Analysis(
            len(evidence.y),
            *names,
            self.categories_,
            query,
            None,
            self.side,
            tuple(reasons),
            out_of_fold=True,
        )
        units, gammas = evidence.units.facing(self.side), gammas_to_show(gammas, query.gamma)
        return summarise(analysis, units, gammas, evidence.limited)

    def calibrate_gamma(self, **params: Any) -> GammaCalibration:
        """:func:`~mapie_csa.calibrate_gamma` on the study's rows, with these arguments."""
        evidence, labels = self._evidence, self.categories_
        T = pd.Series(
            pd.Series(labels).to_numpy()[evidence.t], evidence.index, name=self.treatment_name_
        )
        defaults: dict[str, Any] = {
            "categories": labels,
            "groups": evidence.groups,
            "random_state": evidence.seed,
        }
        return calibrate_gamma(evidence.X, T, **defaults | params)

    def _too_small(self, fdr: float) -> bool:
        question = Question(fdr, 1, 0.0, self._query().gamma)
        return question.out_of_reach(individuals.p_values(self._evidence, question, (0, 1))[1])

    # The report reads this class, so these three import it late.

    def to_html(
        self,
        path: str | PathLike[str] | None = None,
        *,
        calibration: GammaCalibration | None = None,
        by: Any = None,
    ) -> str:
        """The findings, tables, figures, warnings and methods, as one page that fetches nothing.

        It names no row, and needs the extra ``plot``.

        Parameters
        ----------
        path : path, optional
            Where to write it. If that fails, an earlier file stays whole.
        calibration : result of :func:`~mapie_csa.calibrate_gamma`, optional
            Adds the covariates' strength, as a scale for gamma.
        by : optional
            Adds the average effects of these groups, as in :meth:`average_effect`.

        Returns
        -------
        str
        """
        from mapie_csa.report import page

        if not isinstance(path, str | PathLike | None):
            raise TypeError(f"path must be a file's path or None; got {type(path).__name__}.")
        text = page.render(self, calibration, by)
        if path is not None:
            page.write(text, path)
        return text

    def __repr__(self) -> str:
        from mapie_csa.report import paragraph

        return paragraph.as_text(self)

    def _repr_html_(self) -> str:
        from mapie_csa.report import paragraph

        return paragraph.as_html(self)

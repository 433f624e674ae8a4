"""A study's questions about persons: how many benefit, and who."""

import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.checks import parameters
from mapie_csa.checks.features import take_if_given
from mapie_csa.fitting.predicted import CONTROL, TREATED
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.overlap import Overlap
from mapie_csa.individuals.persons import Persons
from mapie_csa.individuals.summary import (
    GROUPED,
    Context,
    SensitivitySummary,
    gammas_to_show,
    summarise,
)
from mapie_csa.study.base import StudyBase


class PersonQuestions(StudyBase):
    def _persons(self, gamma_missing: float | None) -> Persons:
        return self._pair.persons(self._gammas(None, gamma_missing).missing)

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
            context, units, gammas_to_show(gammas, query.gamma), study.has_range, 0, weights
        )

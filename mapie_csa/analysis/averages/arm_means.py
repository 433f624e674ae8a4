"""The bound on one arm's mean outcome, from which every average is built.

It is the mean of the terms, kept within the outcome's range, with room in its error for rows that
the arm may have missed ("Averages" in the manual).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.circularity import is_circular
from mapie_csa.analysis.averages.sensitivity import Estimand, Interval
from mapie_csa.analysis.averages.support import judge_support
from mapie_csa.analysis.averages.unseen_noise import UnseenNoise
from mapie_csa.analysis.terms.population import Population
from mapie_csa.analysis.terms.term_table import Terms, TermTable
from mapie_csa.checks.strata import Strata
from mapie_csa.core.means import Estimate
from mapie_csa.core.sharp import GREATEST, LEAST, Gammas
from mapie_csa.core.types import Floats, Ints, Limits
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.words import WHO


@dataclass(frozen=True)
class ArmBound:
    """The bound is the mean of the ``terms``, less the ``excess``."""

    terms: Floats  # shape (n,)
    excess: Floats  # shape (subgroups,): what comes of unseen outcomes beyond the outcome's range


class ArmMeans:
    """Both arms' mean outcomes in one population, in each of some strata or in all of it."""

    def __init__(
        self, table: TermTable, positivity: Positivity, population: Population, by: Strata | None
    ) -> None:
        self.table, self.study, self.population = table, table.study, population
        self.members = population.members(self.study)
        self.rounding = self.study.rounding
        self.subgroups = self.study.as_a_whole
        self.labels = pd.Index([population.name], name="population")
        self.names = [WHO[population.name]]  # of the subgroups, for warnings
        if by is not None:
            codes = by.codes.astype(np.intp)
            self.subgroups = replace(self.subgroups, codes=codes, count=len(by.labels))
            self.labels, self.names = by.labels, list(map(_group_in_words, by.labels))
        self.support = judge_support(
            table, positivity, population, self.subgroups, by is None or by.from_covariates
        )
        self.degrees_of_freedom = np.maximum(self.support.effective_units.min(axis=0) - 1, 1)
        self._unseen = UnseenNoise(self.study, population, self.subgroups)
        self.is_circular = by is not None and is_circular(self.study, by)

    def estimand(
        self,
        bound: Callable[[int, Gammas], Estimate],
        possible: Limits,
        assumption_free: Callable[[int], Floats],
        *rests_on: Ints,
    ) -> Estimand:
        """A function of these means, which the data support as far as they do the means.

        It has a value for each subgroup. Or else each array of ``rests_on`` names, for each of its
        values, a subgroup that the value needs: a difference between groups rests on two arrays,
        each group and the reference.
        """
        support, subgroups = self.support, np.arange(self.subgroups.count)
        needed = np.array(rests_on or [subgroups])
        answered = np.array([support.obstacle(k) is None for k in range(len(subgroups))])
        return Estimand(
            bound=bound,
            possible=possible,
            assumption_free=Interval(assumption_free(LEAST), assumption_free(GREATEST)),
            degrees_of_freedom=self.degrees_of_freedom[needed].min(axis=0),
            greatest_gamma=support.greatest_gamma[needed].min(axis=0),
            greatest_gamma_missing=support.greatest_gamma_missing[needed].min(axis=0),
            answered=answered[needed].all(axis=0),
        )

    def frame(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """A row a subgroup, with its number of rows first."""
        return pd.DataFrame({"n": self.support.n_rows.astype(np.int64), **columns}, self.labels)

    def bound(self, arm: int, side: int, gammas: Gammas) -> ArmBound:
        """On the ``LEAST`` or the ``GREATEST`` mean of the outcome under ``arm``."""
        terms = self.table.of(arm, side, gammas, self.population)
        return ArmBound(terms.whole, self._excess(arm, terms))

    def level(self, arm: int, side: int, gammas: Gammas) -> tuple[Estimate, Floats]:
        """That bound in each subgroup, with its whole error, and its terms, of shape (n,)."""
        bound = self.bound(arm, side, gammas)
        mean = self.subgroups.mean(bound.terms, self.members)
        value = np.clip(mean.value - bound.excess, *self.study.kind.range)
        value[np.abs(value) < self.rounding] = 0
        unseen = self.unseen_error(gammas, (arm, side))
        return Estimate(value, np.hypot(mean.error, unseen)), bound.terms

    def unseen_error(self, gammas: Gammas, *sides_of_arms: tuple[int, int]) -> Floats:
        """Shape (subgroups,): the error from rows that these (arm, side) may have missed."""
        return self._unseen.error(gammas, *sides_of_arms) + self.rounding

    def assumption_free(self, arm: int, side: int) -> Floats:
        """Manski's bound, which puts every unseen outcome at an end of the outcome's range."""
        study, (low, high) = self.study, self.study.kind.range
        total = self.subgroups.total(np.where(study.seen_in(arm), self.members * study.y, 0))
        if self._targets[arm].any():
            # The floor keeps an open end infinite in a subgroup without targets, where 0 times it
            # would be NaN.
            total += (low if side == LEAST else high) * np.maximum(self._targets[arm], 1e-300)
        return total / np.maximum(self.support.n, 1e-300)

    def _excess(self, arm: int, terms: Terms) -> Floats:
        if not self.study.kind.has_range:
            return np.zeros(self.subgroups.count)
        targets = self._targets[arm]
        mean = self.subgroups.total(terms.unseen) / np.maximum(targets, 1e-300)
        excess = np.where(targets > 0, mean - np.clip(mean, *self.study.kind.range), 0)
        return excess * targets / np.maximum(self.support.n, 1e-300)

    @cached_property
    def _targets(self) -> list[Floats]:
        """By arm, the people in each subgroup in whom its outcome was not seen."""
        study = self.study
        return [self.subgroups.total(self.members * ~study.seen_in(arm)) for arm in study.arms]


def _group_in_words(label: object) -> str:
    return "the group whose label is missing" if pd.isna(label) is True else f"group {label!r}"

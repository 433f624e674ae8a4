"""One arm against another: the work behind the questions, each piece done once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mapie_csa.analysis.averages.arm_means import ArmMeans
from mapie_csa.analysis.averages.average import AverageEffect
from mapie_csa.analysis.averages.contrasts import GroupDifferences
from mapie_csa.analysis.averages.curve import EffectCurve
from mapie_csa.analysis.averages.levels import AverageOutcome
from mapie_csa.analysis.averages.ratio import AverageRatio
from mapie_csa.analysis.shares.benefit import EffectShares
from mapie_csa.analysis.terms.population import Population
from mapie_csa.analysis.terms.term_table import TermTable
from mapie_csa.checks.features import column_at
from mapie_csa.checks.strata import Strata
from mapie_csa.core.types import Bools
from mapie_csa.fitting.predicted import NEITHER, TREATED, PredictedStudy
from mapie_csa.individuals.persons import Persons
from mapie_csa.individuals.positivity import Positivity

Kept = TypeVar("Kept")
_MOST_KEPT = 10  # recent pieces of work, each of which holds a few arrays as long as the study


class Comparison:
    """Each piece answers at any gamma, and nothing is pickled."""

    def __init__(self, study: PredictedStudy) -> None:
        self.study = study
        self._kept: dict[Hashable, Any] = {}

    @cached_property
    def terms(self) -> TermTable:
        return TermTable(self.study)

    @cached_property
    def positivity(self) -> Positivity:
        return Positivity.of(self.study)

    def population(self, name: str) -> Population:
        return Population.named(name, self.study, self.positivity)

    def average(self, population: str, by: Strata | None = None) -> AverageEffect:
        people, key = self.population(population), ("average", population, by and by.key)
        return self._keep(
            key, lambda: AverageEffect(ArmMeans(self.terms, self.positivity, people, by))
        )

    def outcomes(self, population: str, by: Strata | None) -> list[AverageOutcome]:
        """The control's, and the treated's."""
        means, key = self.average(population, by).means, ("outcomes", population, by and by.key)
        return self._keep(key, lambda: [AverageOutcome(means, arm) for arm in self.study.arms])

    def ratio(self, population: str, by: Strata | None, alpha: float) -> AverageRatio:
        means, key = self.average(population, by).means, ("ratio", population, by and by.key, alpha)
        return self._keep(key, lambda: AverageRatio(means, alpha))

    def differences(self, population: str, by: Strata | None, reference: int) -> GroupDifferences:
        key = "differences", population, by and by.key, reference
        return self._keep(key, lambda: GroupDifferences(self.average(population, by), reference))

    def curve(self, position: int, alpha: float) -> EffectCurve:
        """Along the column at this position."""
        overlap, column = self.population("overlap"), column_at(self.study.X, position)
        return self._keep(
            ("curve", position, alpha),
            lambda: EffectCurve(self.terms, self.positivity, overlap, column, alpha),
        )

    def shares(self, people: Population, null: float, gamma_missing: float) -> EffectShares:
        key = "shares", null, people.inside is None, gamma_missing
        return self._keep(
            key, lambda: EffectShares(self.study, self.positivity, null, people, gamma_missing)
        )

    def persons(self, gamma_missing: float, among: Population | None = None) -> Persons:
        """``among`` a set of the covariates, people are judged only by the others in that set."""
        inside, chances = (None, None) if among is None else (among.inside, among.chances)

        def make() -> Persons:
            study, positivity = self.study, self.positivity
            if inside is not None:
                y = np.where(inside, study.y, np.nan)
                study = replace(study, y=y, chances=study.chances if chances is None else chances)
            extrapolates = positivity.absent.any() and self.average("all").support.lacks_overlap(0)
            return Persons(study, positivity, bool(extrapolates), gamma_missing)

        return self._keep(("persons", gamma_missing, inside is None), make)

    def _keep(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """A new dictionary each time, so that threads can share a study."""
        kept = self._kept
        value: Kept = kept[key] if key in kept else make()
        recent = [item for item in self._kept.items() if item[0] != key][1 - _MOST_KEPT :]
        self._kept = {**dict(recent), key: value}
        return value


class CommonComparison(Comparison):
    """One of several, whose populations are the same people in all of them.

    The treated are those of every arm but the control, and the overlap is that of all the arms.
    """

    def __init__(self, comparison: Comparison, has_overlap: Bools) -> None:
        super().__init__(comparison.study)
        self.positivity = replace(comparison.positivity, has_overlap=has_overlap)

    def population(self, name: str) -> Population:
        people = super().population(name)
        return replace(people, arms=(TREATED, NEITHER)) if name == "treated" else people


def in_every_overlap(comparisons: Sequence[Comparison]) -> Bools:
    return np.asarray(np.all([each.positivity.has_overlap for each in comparisons], axis=0))

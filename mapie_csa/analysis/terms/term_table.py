"""For each person, arm and side, a term whose mean bounds that arm's outcome.

Take any set of rows that the covariates define. The sum of all its rows' terms, over the number of
its rows that are in the population, is the least or the greatest mean that gamma allows ("Averages"
in the manual). Rows outside the population have terms too, which correct the models. So a new
estimand is a function of ``TermTable.of`` and ``Subgroups.mean``, in a file of its own:
``average.py`` is the example.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.terms.counterfactuals import Counterfactual, of_dropouts, of_other_arms
from mapie_csa.analysis.terms.population import Population
from mapie_csa.core.sharp import GREATEST, NOTHING_HIDDEN, Gammas
from mapie_csa.core.types import Floats
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy


@dataclass(frozen=True)
class Terms:
    """Of one arm's outcome, on one side. Both parts have shape (n,), in the study's row order."""

    seen: Floats  # sums to the total among the population's people in whom it was seen
    unseen: Floats  # sums to a bound on the total among the others: dropouts, and other arms

    @property
    def whole(self) -> Floats:
        return self.seen + self.unseen


class TermTable:
    """A study's terms at any gammas. What does not depend on them is worked out once."""

    def __init__(self, study: PredictedStudy) -> None:
        self.study = study
        self._outcomes = [np.where(study.seen_in(arm), study.y, 0.0) for arm in study.arms]
        self._has_dropouts = [len(study.rows[arm]) < np.sum(study.t == arm) for arm in study.arms]
        self._counterfactuals: dict[Hashable, Counterfactual] = {}
        self._corrections: dict[Hashable, Floats] = {}

    def of(self, arm: int, side: int, gammas: Gammas, population: Population) -> Terms:
        """The terms of the ``LEAST`` or the ``GREATEST`` mean of the outcome under ``arm``."""
        terms = self._of_seen_rows(arm, side, gammas, population)
        if self.study.censoring is None:
            return terms
        return Terms(terms.seen, terms.unseen + self._for_censored_rows(arm, population))

    def _of_seen_rows(self, arm: int, side: int, gammas: Gammas, population: Population) -> Terms:
        seen: Floats = np.zeros(len(self.study))
        unseen = seen
        if population.other_arms(arm):
            others = self._counterfactual(of_other_arms, arm, population)
            unseen = others.terms(side, gammas.confounding, gammas.missing)
        if arm in population.arms:
            inside = population.inside
            seen = (
                self._outcomes[arm] if inside is None else np.where(inside, self._outcomes[arm], 0)
            )
            if self._has_dropouts[arm]:
                dropouts = self._counterfactual(of_dropouts, arm, population)
                unseen = unseen + dropouts.terms(side, gammas.missing, 1.0)
        return Terms(seen, unseen)

    def _for_censored_rows(self, arm: int, population: Population) -> Floats:
        """Shape (n,): what turns the terms into those of the completed outcomes, at gamma 1.

        Both kinds of term have the same mean there, so this has a mean of 0, and can be added at
        any gamma. It takes out noise, by using how long the censored lasted.
        """
        key = arm, population.arms, population.inside is None
        if key not in self._corrections:
            study = self.study.completed
            means = study.means[arm] + (study.site_levels.to_mean if study.site_levels else 0)
            completed = population.doubly_robust_terms(study, arm, study.y[study.arm(arm)], means)
            plain = self._of_seen_rows(arm, GREATEST, NOTHING_HIDDEN, population)
            self._corrections[key] = completed - plain.whole
        return self._corrections[key]

    def of_effect(
        self, side: int, population: Population, gammas: Gammas = NOTHING_HIDDEN
    ) -> Floats:
        """Shape (n,). An effect is greatest where the outcome under control is least."""
        treated = self.of(TREATED, side, gammas, population)
        return treated.whole - self.of(CONTROL, -side, gammas, population).whole

    def _counterfactual(
        self,
        make: Callable[[PredictedStudy, int, Population], Counterfactual],
        arm: int,
        population: Population,
    ) -> Counterfactual:
        key = make, arm, population.other_arms(arm), population.inside is None
        if key not in self._counterfactuals:
            self._counterfactuals[key] = make(self.study, arm, population)
        return self._counterfactuals[key]

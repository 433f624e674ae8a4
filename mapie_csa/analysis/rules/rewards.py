"""Each row's reward for each action, from the terms ("Whom to treat" in the manual).

Over any set of people that the covariates define, the mean reward of an action is its least gain
over the baseline, net of costs, under any confounder that gamma allows.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.rules.scope import Scope
from mapie_csa.analysis.terms.population import Population
from mapie_csa.analysis.terms.term_table import TermTable
from mapie_csa.checks.rule_arguments import Aim
from mapie_csa.core.sharp import GREATEST, LEAST, Gammas
from mapie_csa.core.types import Floats
from mapie_csa.fitting.predicted import PredictedStudy


@dataclass(frozen=True)
class Part:
    """One arm's outcome in one population, which an action brings about or gives up."""

    arm: int
    population: Population
    is_gained: bool

    @property
    def is_counterfactual(self) -> bool:
        return bool(self.population.other_arms(self.arm))


class Rewards:
    """Action 0 is the baseline, and each other action gives everyone one arm.

    ``arms`` has each action's arm, and None for present practice.
    """

    def __init__(self, study: PredictedStudy, aim: Aim, scope: Scope) -> None:
        self.study, self.aim, self._scope, self._table = study, aim, scope, TermTable(study)
        self.arms = (aim.baseline, *(arm for arm in study.arms if arm != aim.baseline))  # by action
        # Present practice is known only in the arms that the study compares.
        self._people = tuple(study.arms if aim.baseline is None else range(len(study.chances)))
        self.members = Population("all", self._people).members(study)

    def parts(self, action: int) -> list[Part]:
        arm, baseline = self._arm_of(action), self.aim.baseline
        if baseline is not None:
            everyone = self._population(self._people)
            return [Part(arm, everyone, is_gained=True), Part(baseline, everyone, is_gained=False)]
        # Nothing changes for those who get this arm already.
        others = tuple(other for other in self._people if other != arm)
        given_up = [Part(other, self._population((other,)), is_gained=False) for other in others]
        return [Part(arm, self._population(others), is_gained=True), *given_up]

    def side_of(self, part: Part) -> int:
        """The side of a part's mean that is worst for the gain."""
        return self.aim.sign * (LEAST if part.is_gained else GREATEST)

    def of(self, action: int, gammas: Gammas) -> Floats:
        """Shape (n,). With ``net(a) = sign * Y(a) - cost(a)``, an action that gives arm ``a`` has

            the least term of net(a)  -  the greatest term of net(b)

        Against a fixed arm ``b``, both are for everyone. Against present practice, the first is for
        the people of the other arms, and the second is summed over each of those arms ``b``.
        """
        if self.arms[action] == self.aim.baseline:
            return np.zeros(len(self.study))
        rewards = self._worst_case(action)
        for part in self.parts(action):
            terms = self._table.of(part.arm, self.side_of(part), gammas, part.population).whole
            costs = self.aim.costs[part.arm] * part.population.members(self.study)
            net = self.aim.sign * terms - costs
            rewards += net if part.is_gained else -net
        return rewards

    def _worst_case(self, action: int) -> Floats:
        """For the unsupported, whose unseen outcomes go to the ends of the range. Others get 0.

        Where the range is open, its end is the most extreme outcome in the study.
        """
        study, aim, arm = self.study, self.aim, self._arm_of(action)
        rewards, rows = np.zeros(len(study)), np.flatnonzero(self._scope.unsupported * self.members)
        if len(rows):
            extremes = np.nanmin(study.y), np.nanmax(study.y)
            ends = np.where(np.isfinite(study.outcome_range), study.outcome_range, extremes)
            worst, best = sorted(aim.sign * ends)
            t, y = study.t[rows], aim.sign * study.y[rows]
            before = t if aim.baseline is None else np.full(len(rows), aim.baseline)
            gained = np.where((t == arm) & ~np.isnan(y), y, worst) - aim.costs[arm]
            given_up = np.where((t == before) & ~np.isnan(y), y, best) - np.take(aim.costs, before)
            rewards[rows] = np.where(before == arm, 0, gained - given_up)
        return rewards

    def _arm_of(self, action: int) -> int:
        arm = self.arms[action]
        assert arm is not None
        return arm

    def _population(self, arms: tuple[int, ...]) -> Population:
        supported = self._scope.supported
        return Population("all", arms, None if supported.all() else supported, self._scope.chances)

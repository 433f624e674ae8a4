"""Each row's reward for each action, and a fixed rule's least gain ("Whom to treat" in the manual).

Over any set of people that the covariates define, the mean reward of an action is its least gain
over the baseline, net of costs, under any confounder that gamma allows.

A rule is confirmed on rows that did not choose it. The models behind both halves' terms were
cross-fitted on the whole study. That link between the halves is of second order, as for any doubly
robust estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from mapie_csa.analysis.averages.support import FEWEST_EFFECTIVE, effective_in, greatest_gammas
from mapie_csa.analysis.averages.unseen_noise import UnseenNoise
from mapie_csa.analysis.rules.scope import Scope
from mapie_csa.analysis.rules.tree import BASELINE
from mapie_csa.analysis.terms.population import Population
from mapie_csa.analysis.terms.term_table import TermTable
from mapie_csa.checks.rule_arguments import Aim
from mapie_csa.core.sharp import GREATEST, LEAST, Gammas
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.fitting.predicted import PredictedStudy

_STEP = 2.0  # by which gamma grows until the finding is lost
_GAMMA_PRECISION = 1e-3  # relative; a gamma-value is printed to two decimals
_CHANGED = 1  # the subgroup of the rows that an action is given to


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
            ends = np.where(np.isfinite(study.kind.range), study.kind.range, extremes)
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


@dataclass(frozen=True)
class _Evidence:
    """What the tested rows hold of one part of the gain."""

    effective: float  # the equal, independent rows or clusters that they are worth
    greatest: Gammas  # beyond which too few of them lie in the tail that sets the bound
    unseen_error: Callable[[Gammas], float]  # of the gain, from rows that they may have missed


class Confirmation:
    """``actions``, of shape (n,), has each row's. Only the ``tested`` rows are averaged."""

    def __init__(self, rewards: Rewards, actions: Ints, tested: Bools) -> None:
        study = rewards.study
        self._rewards, self._actions = rewards, actions
        self._taken = [int(k) for k in np.unique(actions) if k != BASELINE]
        self._tested = replace(study.as_a_whole, weights=tested * study.weight())
        self._rounding = study.rounding
        parts = [(action, part) for action in self._taken for part in rewards.parts(action)]
        evidence = [self._evidence(action, part) for action, part in parts]
        self._unseen_errors = [each.unseen_error for each in evidence]
        # People's own outcomes need no stand-ins, however few they are.
        needed = [e for e, (_, part) in zip(evidence, parts, strict=True) if part.is_counterfactual]
        self._effective = min(each.effective for each in needed)
        self._greatest = Gammas(
            min(each.greatest.confounding for each in evidence),
            min(each.greatest.missing for each in evidence),
        )

    def can_tell(self, gammas: Gammas) -> bool:
        """Whether enough rows stand for the people who are changed, as for any average."""
        return (
            self._effective >= FEWEST_EFFECTIVE
            and gammas.confounding <= self._greatest.confounding
            and gammas.missing <= self._greatest.missing
        )

    def rewards(self, gammas: Gammas) -> Floats:
        """Shape (n,): each row's, for the action that it is given."""
        given = np.zeros(len(self._actions))
        for action in self._taken:
            given = np.where(self._actions == action, self._rewards.of(action, gammas), given)
        return given

    def by_leaf(self, leaves: Ints, count: int, gammas: Gammas) -> tuple[Floats, Floats]:
        """Each leaf's share of the people, and its least gain a person."""
        subgroups, members = replace(self._tested, codes=leaves, count=count), self._rewards.members
        people = subgroups.total(members)
        return people / people.sum(), subgroups.mean(self.rewards(gammas), members).value

    def lower_limit(self, gammas: Gammas, alpha: float) -> float:
        """Of the least gain a person. As with every ``ci_lower``, half of ``alpha`` lies below."""
        gain = self._tested.mean(self.rewards(gammas), self._rewards.members)
        unseen = np.linalg.norm([error(gammas) for error in self._unseen_errors]) + self._rounding
        multiple = stats.t.isf(alpha / 2, self._effective - 1)
        return float(gain.value[0] - multiple * np.hypot(gain.error[0], unseen))

    def gamma_value(self, gammas: Gammas, alpha: float) -> float:
        """Where the lower limit, which is above 0 at these gammas, falls to 0."""

        @cache  # the search for the root asks again for both ends of its bracket
        def limit(gamma: float) -> float:
            return self.lower_limit(replace(gammas, confounding=gamma), alpha)

        holds = gammas.confounding
        while holds < self._greatest.confounding:
            tried = min(_STEP * holds, self._greatest.confounding)
            if limit(tried) <= 0:
                return float(brentq(limit, holds, tried, rtol=_GAMMA_PRECISION))
            holds = tried
        return holds

    def _evidence(self, action: int, part: Part) -> _Evidence:
        study, arm, population = self._rewards.study, part.arm, part.population
        changed = replace(self._tested, codes=(self._actions == action).astype(np.intp), count=2)
        effective, side = effective_in(study, population, changed, arm), self._rewards.side_of(part)
        unseen = UnseenNoise(study, population, changed)
        share = changed.total(population.members(study))[_CHANGED] / self._n
        greatest = greatest_gammas(study, population, changed, [arm])
        return _Evidence(
            effective=float(effective[_CHANGED]),
            greatest=Gammas(*(float(values[_CHANGED]) for values in greatest)),
            unseen_error=lambda gammas: float(share * unseen.error(gammas, (arm, side))[_CHANGED]),
        )

    @property
    def _n(self) -> float:
        return float(self._tested.total(self._rewards.members)[0])

"""A fixed rule's least gain, on rows that did not choose it ("Whom to treat" in the manual).

The models behind both halves' terms were cross-fitted on the whole study. That link between the
halves is of second order, as for any doubly robust estimate.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from mapie_csa.analysis.averages.support import FEWEST_EFFECTIVE, effective_in, greatest_gammas
from mapie_csa.analysis.averages.tails import tilt_of_tail, unseen_variance
from mapie_csa.analysis.rules.rewards import Part, Rewards
from mapie_csa.analysis.rules.tree import BASELINE
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Bools, Floats, Ints

_ROUNDING = 1e-12  # of the largest outcome: a gain under this is the sums' rounding error
_STEP = 2.0  # by which gamma grows until the finding is lost
_GAMMA_PRECISION = 1e-3  # relative; a gamma-value is printed to two decimals
_CHANGED = 1  # the subgroup of the rows that an action is given to


@dataclass(frozen=True)
class _Evidence:
    """What the tested rows hold of one part of the gain."""

    effective: float  # the equal, independent rows or clusters that they are worth
    greatest: Gammas  # beyond which too few of them lie in the tail that sets the bound
    unseen_variance: float  # of the gain, from a tail that they may have missed


class Confirmation:
    """``actions``, of shape (n,), has each row's. Only the ``tested`` rows are averaged."""

    def __init__(self, rewards: Rewards, actions: Ints, tested: Bools) -> None:
        study = rewards.study
        self._rewards, self._actions = rewards, actions
        self._taken = [int(k) for k in np.unique(actions) if k != BASELINE]
        self._tested = replace(study.as_a_whole, weights=tested * study.weight())
        self._rounding = _ROUNDING * float(np.nanmax(np.abs(study.y)))
        parts = [(action, part) for action in self._taken for part in rewards.parts(action)]
        evidence = [self._evidence(action, part) for action, part in parts]
        self._unseen_error = np.sqrt(sum(each.unseen_variance for each in evidence))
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
        unseen = tilt_of_tail(self._rewards.study, gammas) * self._unseen_error + self._rounding
        multiple = stats.t.isf(alpha / 2, self._effective - 1)
        return float(gain.value[0] - multiple * np.hypot(gain.error[0], unseen))

    def gamma_value(self, gammas: Gammas, alpha: float) -> float:
        """Where the lower limit, which is above 0 at these gammas, falls to 0."""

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
        variance = unseen_variance(study, population, changed, arm, side)[_CHANGED]
        share = changed.total(population.members(study))[_CHANGED] / self._n
        greatest = greatest_gammas(study, population, changed, [arm])
        return _Evidence(
            effective=float(effective[_CHANGED]),
            greatest=Gammas(*(float(values[_CHANGED]) for values in greatest)),
            unseen_variance=float(share**2 * variance),
        )

    @property
    def _n(self) -> float:
        return float(self._tested.total(self._rewards.members)[0])

"""A value for every row, censored or not, whose mean is that of the outcome.

Weighting the seen rows would do, but throws away how long the censored lasted. So as a row's count
changes over time, the difference is given to the outcome that is then expected of it:

    completed = u y + the sum over steps of (count before - count after) * E[y | no event yet]

This is the augmented estimate of Robins and Rotnitzky. The second part has a mean of 0 whatever is
expected, so the expectation can be rough. Without covariates, the mean and its error are those of
Kaplan and Meier.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid

from mapie_csa.core.survival.censoring import ArmFollowUp
from mapie_csa.core.survival.follow_up import EVENT
from mapie_csa.core.types import Floats, Ints

# Steps of equal length, and as many with equal numbers censored. More did not lower the error.
_STEPS = 16
# A person's hazard of the event is the arm's times one of these, of which the middle one is 1.
_HAZARD_RATIOS = np.geomspace(1 / 50, 50, 129)
_LEAST_FREE = 1e-6  # against 0 / 0, where next to nobody is still without an event


def steps_of(arm: ArmFollowUp) -> Floats:
    """Increasing times, from 0 to the horizon."""
    censored = arm.curve.times[:: 1 + len(arm.curve.times) // _STEPS]
    return np.union1d(np.linspace(0, arm.rows.horizon, _STEPS + 1), censored)


@dataclass(frozen=True)
class Prognosis:
    """An arm's crude curves under each of the hazard ratios. Tables have shape (ratios, times)."""

    times: Floats  # from 0 to the horizon
    risks: Floats  # of the event by then
    free: Floats  # the chance of no event of either kind by then
    as_risk: bool  # whether the outcome is the event by the horizon, or the restricted time

    @classmethod
    def of(cls, arm: ArmFollowUp, times: Floats, as_risk: bool) -> "Prognosis":
        events, competing = (np.diff(c, prepend=0) for c in arm.rows.incidence(times, arm.weights))
        free_before = np.maximum(
            1 - np.cumsum(events + competing) + events + competing, _LEAST_FREE
        )
        # The chances of passing each step without the event, and then without a competing one.
        spared = np.clip(1 - events / free_before, 0, 1) ** _HAZARD_RATIOS[:, None]
        also_spared = np.clip(1 - competing / np.maximum(free_before - events, _LEAST_FREE), 0, 1)
        free = np.cumprod(spared * also_spared, axis=1)
        before = np.column_stack([np.ones(len(free)), free[:, :-1]])
        risks = np.cumsum(before * (1 - spared), axis=1)
        return cls(times, risks, np.maximum(free, _LEAST_FREE), as_risk)

    def expected(self) -> Floats:
        """The outcome's mean, among those with no event by each time."""
        if self.as_risk:
            return (self.risks[:, -1:] - self.risks) / self.free
        so_far = cumulative_trapezoid(self.free, self.times, initial=0)
        return np.asarray(self.times + (so_far[:, -1:] - so_far) / self.free)

    def ratios_of(self, means: Floats | None, n: int) -> Ints:
        """For each of n people, the ratio that gives their predicted mean; without any, 1."""
        if means is None:
            return np.full(n, len(_HAZARD_RATIOS) // 2)
        # Both rise with the ratio.
        own = self.risks[:, -1] if self.as_risk else -trapezoid(self.free, self.times)
        return np.minimum(own.searchsorted(means if self.as_risk else -means), len(own) - 1)


def completed_outcomes(arm: ArmFollowUp, means: Floats | None, as_risk: bool) -> Floats:
    """Shape (n,). ``means`` has the rows' predicted outcomes, or is None for a crude estimate."""
    prognosis = Prognosis.of(arm, steps_of(arm), as_risk)
    ratios, expected = prognosis.ratios_of(means, len(arm.weights)), prognosis.expected()
    completed = np.nan_to_num(arm.rows.outcome(as_risk)) / arm.own_chances()
    for step, (before, after) in enumerate(pairwise(arm.counts(prognosis.times))):
        completed += (before - after) * expected[:, step : step + 2].mean(axis=1)[ratios]
    return np.asarray(completed)


def completed_events(arm: ArmFollowUp, prognosis: Prognosis, ratios: Ints) -> Iterator[Floats]:
    """The same for the event by each of the prognosis's times in turn.

    What is expected at a step is ``(the risk by that time - the risk so far) / free``. So two
    running sums serve every time, and no table of rows by times is formed.
    """
    per_risk, so_far, before = np.zeros(len(ratios)), np.zeros(len(ratios)), np.ones(len(ratios))
    for step, counts in enumerate(arm.counts(prognosis.times)):
        ends = slice(max(step - 1, 0), step + 1)
        change = (before - counts) / prognosis.free[:, ends].mean(axis=1)[ratios]
        per_risk += change
        so_far += change * prognosis.risks[:, ends].mean(axis=1)[ratios]
        had_event, before = arm.rows.had(EVENT, prognosis.times[step]), counts
        yield counts * had_event + prognosis.risks[ratios, step] * per_risk - so_far

"""``K(t | x)``: the chance of not being censored before a time, in one arm.

Time is cut into a few periods. In each, a person's hazard of censoring is the arm's own, times a
multiple that their covariates give. So it is a Cox model whose multiples change between periods,
which lets it follow a closing date too. With equal multiples it is Kaplan and Meier's estimate.
See "Censored times" in the manual.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mapie_csa.core.survival.follow_up import FollowUp
from mapie_csa.core.types import Floats


@dataclass(frozen=True)
class CensoringCurve:
    """Throughout, ``multiples`` has shape (periods, n)."""

    times: Floats  # shape (m,): the distinct times at which someone was censored
    cumulative: Floats  # shape (m + 1,): the hazard before each of them, and after the last
    starts: Floats  # shape (periods,): the first is 0

    @classmethod
    def fit(
        cls, rows: FollowUp, weights: Floats, starts: Floats, multiples: Floats
    ) -> "CensoringCurve":
        """Breslow's estimate, in a form that is exact for tied times and equal multiples."""
        censored = rows.is_censored
        times, position = np.unique(rows.time[censored], return_inverse=True)
        # At how many of those times each row could have been censored.
        exposed = times.searchsorted(rows.time) + censored

        def at_risk(values: Floats) -> Floats:
            ending = np.bincount(exposed, values, len(times) + 1)
            return np.cumsum(ending[:0:-1], dtype=np.float64)[::-1]

        people, period = at_risk(weights), starts.searchsorted(times, side="right") - 1
        totals = np.array([at_risk(weights * own) for own in multiples])
        mean_multiples = totals[period, np.arange(len(times))] / people
        # Where all who are left are censored, it is as if one more had stayed. The chance is then
        # small and not 0, which matters in a fold that lacks the longest follow-up.
        leaving = np.bincount(position, weights[censored], len(times))
        staying = np.where(leaving < people * (1 - 1e-9), people - leaving, weights.mean())
        hazards = np.log1p(leaving / staying) / mean_multiples
        return cls(times, np.append(0, np.cumsum(hazards)), starts)

    def chance(self, multiples: Floats, before: Floats | float) -> Floats:
        """Shape (n,). ``before`` is one time, or one a row."""
        at_edges = self._hazard_before(np.append(self.starts, np.inf))[:, None]
        in_periods = (
            np.clip(self._hazard_before(before), at_edges[:-1], at_edges[1:]) - at_edges[:-1]
        )
        return np.asarray(np.exp(-np.sum(multiples * in_periods, axis=0)))

    def _hazard_before(self, times: Floats | float) -> Floats:
        return np.asarray(self.cumulative[self.times.searchsorted(times)])


@dataclass(frozen=True)
class ArmFollowUp:
    """One arm's rows, with their model of censoring."""

    rows: FollowUp
    weights: Floats
    multiples: Floats
    curve: CensoringCurve
    least: float  # at which a chance is clipped

    @classmethod
    def fit(
        cls, rows: FollowUp, weights: Floats, starts: Floats, multiples: Floats, least: float
    ) -> "ArmFollowUp":
        curve = CensoringCurve.fit(rows, weights, starts, multiples)
        return cls(rows, weights, multiples, curve, least)

    @classmethod
    def crude(cls, rows: FollowUp, weights: Floats) -> "ArmFollowUp":
        """Where censoring is taken to be the same for all."""
        return cls.fit(rows, weights, np.zeros(1), np.ones((1, len(weights))), least=0.0)

    def own_chances(self) -> Floats:
        """Shape (n,): of lasting uncensored to each row's own time, or to the horizon."""
        until = np.minimum(self.rows.time, self.rows.horizon)
        return np.maximum(self.curve.chance(self.multiples, until), self.least)

    def counts(self, times: Floats) -> Iterator[Floats]:
        """At each of these times, for how many people each row counts. Their mean is near 1.

        A row that was censored earlier counts for none. Any other counts for one over its chance
        of having lasted, until that time or until its event. At the horizon this is ``u``.
        """
        once_ended = np.where(self.rows.is_censored, 0, 1 / self.own_chances())
        for time in times:
            lasting = np.maximum(self.curve.chance(self.multiples, time), self.least)
            yield np.where(self.rows.time < time, once_ended, 1 / lasting)

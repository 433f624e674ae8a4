"""How long each row was followed and how that ended, and the crude curves that this gives."""

from dataclasses import dataclass, replace

import numpy as np

from mapie_csa.core.types import Bools, Ends, Floats, Ints

CENSORED, EVENT, COMPETING = 0, 1, 2


@dataclass(frozen=True)
class FollowUp:
    """Arrays have shape (n,). Where an event and a censoring tie, the event came first."""

    time: Floats  # which may lie beyond the horizon
    status: Ints  # what happened then: one of the three codes above
    horizon: float

    def take(self, rows: Ints) -> "FollowUp":
        return replace(self, time=self.time[rows], status=self.status[rows])

    @property
    def is_censored(self) -> Bools:
        """Before the horizon, so that the outcome is not seen."""
        return (self.status == CENSORED) & (self.time < self.horizon)

    def had(self, status: int, by: float | None = None) -> Bools:
        """Whether each row had this kind of event by a time, which by default is the horizon."""
        return np.asarray(
            (self.status == status) & (self.time <= (self.horizon if by is None else by))
        )

    def outcome(self, as_risk: bool) -> Floats:
        """The event by the horizon, or else the restricted time. It is NaN for the censored."""
        seen = self.had(EVENT) if as_risk else np.minimum(self.time, self.horizon)
        return np.where(self.is_censored, np.nan, seen)

    def incidence(self, times: Floats, weights: Floats) -> Ends:
        """The chances of the event, and of a competing one, by each of these times.

        It is Aalen and Johansen's estimate. With no competing event, the first is one minus Kaplan
        and Meier's.
        """
        distinct, position = np.unique(self.time, return_inverse=True)
        at_risk = np.cumsum(np.bincount(position, weights)[::-1])[::-1]
        events, competing = (
            np.bincount(position, weights * (self.status == status)) / at_risk
            for status in (EVENT, COMPETING)
        )
        free_before = np.append(1, np.cumprod(1 - events - competing)[:-1])
        passed = distinct.searchsorted(times, side="right")
        return (
            np.append(0, np.cumsum(free_before * events))[passed],
            np.append(0, np.cumsum(free_before * competing))[passed],
        )

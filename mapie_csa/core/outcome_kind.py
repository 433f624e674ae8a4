"""The kind of a study's outcome, and so the values that it and an effect on it can take."""

from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import NO_LIMITS, Ends, Limits


@dataclass(frozen=True)
class OutcomeKind:
    """By default, any number."""

    is_binary: bool = False  # 0 or 1
    limits: Limits | None = None  # the user's outcome_range; of a restricted time, 0 to the horizon
    # Of a time to an event. The outcome is then the time up to it, or if binary the event by then.
    horizon: float | None = None
    cause: int | None = None  # the event's code, where others compete with it
    from_durations: bool = False  # whether times come as durations, which are counted in days

    @property
    def range(self) -> Limits:
        return (0.0, 1.0) if self.is_binary else self.limits or NO_LIMITS

    @property
    def has_range(self) -> bool:
        """Whether an interval can have a finite end that the data did not set."""
        return self.is_binary or self.limits is not None

    @property
    def greatest_effect(self) -> float:
        low, high = self.range
        return high - low

    def possible_outcomes(self, ends: Ends) -> Ends:
        """An outcome's intervals, which are within ``limits`` already, as whole numbers if 0/1."""
        return _snap(ends, least=0) if self.is_binary else ends

    def possible_effects(self, ends: Ends) -> Ends:
        """An effect's intervals, cut to what the outcome allows."""
        if self.is_binary:
            return _snap(ends, least=-1)
        greatest = self.greatest_effect
        return ends if np.isinf(greatest) else within(ends, (-greatest, greatest))


ANY_NUMBER = OutcomeKind()


def within(ends: Ends, limits: Limits) -> Ends:
    return np.clip(ends[0], *limits), np.clip(ends[1], *limits)


def _snap(ends: Ends, least: int) -> Ends:
    """The whole numbers from ``least`` to 1 inside each interval, or else the nearest."""
    lower, upper = (np.clip(end, least, 1) for end in ends)
    first, last, nearest = np.ceil(lower), np.floor(upper), np.rint((lower + upper) / 2)
    empty = first > last
    return np.where(empty, nearest, first) + 0.0, np.where(empty, nearest, last) + 0.0

"""The warnings that users can filter, and the one way in which the package gives them.

A block that holds our warnings back says so in a context variable, which no other thread sees.
Other libraries' warnings go straight to Python.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

__all__ = ["DataWarning", "OverlapWarning", "PropensityWarning", "UnboundedIntervalWarning"]

_NOT_THE_CALLER = {"mapie_csa", "mapie", "contextlib"}


class UnboundedIntervalWarning(UserWarning):
    """The data cannot bound some intervals at this gamma and confidence level."""


class OverlapWarning(UserWarning):
    """Propensities were clipped, or a few rows carry most of an arm's weight."""


class PropensityWarning(UserWarning):
    """A simple model predicts the treatment of held-out rows better than the propensity does."""


class DataWarning(UserWarning):
    """The rows or columns look like a mistake that would make the intervals miss."""


@dataclass(frozen=True)
class RecordedWarning:
    """What a study keeps of a warning. Neither field holds a cell's value or a row's number."""

    text: str  # for the report
    doubt: str | None = None  # a clause that says why the results cannot be relied on


@dataclass(frozen=True)
class OwnWarning:
    """One of the package's warnings, on its way to the user."""

    message: str
    category: type[Warning]
    record: RecordedWarning

    def give(self) -> None:
        """To the block that holds this thread's warnings, or else at the user's own line."""
        if (hold := _holder.get()) is not None:
            hold(self)
            return
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
            frame, level = frame.f_back, level + 1
        warnings.warn(self.message, self.category, stacklevel=level)


_holder: ContextVar[Callable[[OwnWarning], None] | None] = ContextVar("holder", default=None)


def warn(
    message: str,
    category: type[Warning] = UserWarning,
    *,
    for_report: str | None = None,
    doubt: str | None = None,
) -> None:
    """Warn, pointing at the user's own line.

    Parameters
    ----------
    for_report : str, optional
        The same finding with no cell's value and no row's number. A message that quotes either
        needs it, since reports are sent to people who may not see the data. Column names, counts,
        the treatment's labels and the labels of ``by`` may stay.
    doubt : str, optional
        Only where the results are probably wrong: a short clause, as free of cells and rows, to
        follow "Do not rely on them yet:". For example, "column 'z' is a copy of the outcome".
    """
    record = RecordedWarning(message if for_report is None else for_report, doubt)
    OwnWarning(message, category, record).give()


@contextmanager
def held_by(hold: Callable[[OwnWarning], None] | None) -> Iterator[None]:
    """Pass this thread's warnings to ``hold``, or with None to Python."""
    token = _holder.set(hold)
    try:
        yield
    finally:
        _holder.reset(token)


@contextmanager
def quiet() -> Iterator[None]:
    """Drop our warnings, for words and pictures that say by themselves what a warning would."""
    with held_by(lambda warning: None):
        yield


@contextmanager
def warning_once(kept: list[RecordedWarning] | None = None) -> Iterator[None]:
    """Give each of a call's warnings once, and add it to ``kept`` whatever the user's filters.

    Each arm may lack overlap, so those warnings wait for the end, and are joined.
    """
    outer_holder = _holder.get()
    given: set[OwnWarning] = set()
    overlaps: list[OwnWarning] = []

    def give(each: OwnWarning) -> None:
        given.add(each)
        if kept is not None and each.record not in kept:
            kept.append(each.record)
        with held_by(outer_holder):
            each.give()

    def hold(each: OwnWarning) -> None:
        if each.category is OverlapWarning:
            overlaps.append(each)
        elif each not in given:
            give(each)

    with held_by(hold):
        yield
    if overlaps:
        record = RecordedWarning(
            text=_join(" ", (each.record.text for each in overlaps)),
            doubt=_join("; ", (each.record.doubt for each in overlaps)) or None,
        )
        give(OwnWarning(_join(" ", (each.message for each in overlaps)), OverlapWarning, record))


def _join(separator: str, parts: Iterable[str | None]) -> str:
    return separator.join(dict.fromkeys(part for part in parts if part))

"""The warnings that users can filter, and the one way in which the package gives them."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = ["DataWarning", "OverlapWarning", "PropensityWarning", "UnboundedIntervalWarning"]


class UnboundedIntervalWarning(UserWarning):
    """The data cannot bound some intervals at this gamma and confidence level."""


class OverlapWarning(UserWarning):
    """Propensities were clipped, or a few rows carry most of an arm's weight."""


class PropensityWarning(UserWarning):
    """A simple model predicts the treatment of held-out rows better than the propensity does."""


class DataWarning(UserWarning):
    """The rows or columns look like a mistake that would make the intervals miss."""


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)
_NOT_THE_CALLER = {"mapie_csa", "mapie", "contextlib"}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the user's own line."""
    held = _held.get()
    if held is not None and category is OverlapWarning:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def one_overlap_warning() -> Iterator[None]:
    """Merge the overlap warnings of one public call, which may run both arms."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
    if held:
        warn(" ".join(dict.fromkeys(held)), OverlapWarning)


@contextmanager
def recorded(kept: list[Warning]) -> Iterator[None]:
    """Keep every warning, the models' own too, and give each once at the end."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            with one_overlap_warning():
                yield
    finally:
        for each in {(w.category, str(w.message)): w.message for w in caught}.values():
            assert isinstance(each, Warning)
            kept.append(each)
            warn(str(each), type(each))


@contextmanager
def quiet() -> Iterator[None]:
    """For words and pictures that say by themselves what a warning would."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield

"""A call's result, with its warnings, its failure and its time."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Attempt:
    result: Any  # None after an exception
    warnings: str  # the names of their classes
    refusal: str  # the text of a ValueError, which is how the package declines
    error: str  # the class and text of any other exception
    seconds: float  # of CPU time


def attempt(call: Callable[[], Any]) -> Attempt:
    result, refusal, error, start = None, "", "", time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except Exception as exception:  # one study's failure is a result, and must not end the run
            if type(exception) is ValueError:
                refusal = str(exception)
            else:
                error = f"{type(exception).__name__}: {exception}"
    # Deprecations speak to a library's developers, and Python hides them from an analyst.
    shown = {w.category.__name__ for w in caught if not issubclass(w.category, DeprecationWarning)}
    return Attempt(result, " ".join(sorted(shown)), refusal, error, time.process_time() - start)

"""Work through joblib, with a progress bar only when asked."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

Result = TypeVar("Result")


def progress(total: int, what: str, verbose: int) -> tqdm:
    return tqdm(total=total, desc=what, disable=not verbose)


def run_all(
    tasks: Sequence[Callable[[], Result]], n_jobs: int | None, what: str, verbose: int
) -> list[Result]:
    """The tasks' results in order. Each carries its own seed, and scikit-learn's settings."""
    parallel = Parallel(n_jobs=n_jobs)
    jobs = (delayed(task)() for task in tasks)
    if not verbose:
        return list(parallel(jobs))
    with suppress(ValueError):  # from a back end that only reports at the end
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    return list(tqdm(parallel(jobs), total=len(tasks), desc=what))

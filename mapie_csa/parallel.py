"""Work through joblib, with a progress bar only when asked, and limits on libraries' threads."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from mapie_csa.exceptions import OwnWarning, held_by

Result = TypeVar("Result")


def progress(total: int, what: str, verbose: int) -> tqdm:
    return tqdm(total=total, desc=what, disable=not verbose)


def run_all(
    tasks: Sequence[Callable[[], Result]], n_jobs: int | None, what: str, verbose: int
) -> list[Result]:
    """The tasks' results in order. Each carries its own seed, and scikit-learn's settings.

    It runs under the caller's warning filters, and our own warnings are given here.
    """
    results = _results(tasks, n_jobs, as_they_come=bool(verbose))
    return list(tqdm(results, total=len(tasks), desc=what) if verbose else results)


def _results(
    tasks: Sequence[Callable[[], Result]], n_jobs: int | None, as_they_come: bool
) -> Iterator[Result]:
    # scikit-learn's own Parallel carries the same things. But it empties and refills the filters
    # around each task even in a thread, where they are the caller's own.
    parallel = Parallel(n_jobs=n_jobs)
    if parallel.n_jobs == 1:  # which joblib has read from parallel_config, if n_jobs is None
        yield from (task() for task in tasks)
        return
    if as_they_come:
        with suppress(ValueError):  # from a back end that only reports at the end
            parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    caller = _Caller(os.getpid(), get_config(), list(warnings.filters))
    for result, held in parallel(delayed(caller.run)(task) for task in tasks):
        for each in held:
            each.give()
        yield result


@dataclass(frozen=True)
class _Caller:
    """What a worker takes over from the process that called."""

    process: int
    settings: dict[str, Any]  # scikit-learn's
    filters: list[Any]

    def run(self, task: Callable[[], Result]) -> tuple[Result, list[OwnWarning]]:
        held: list[OwnWarning] = []
        with config_context(**self.settings), self._filtered(), held_by(held.append):
            return task(), held

    @contextmanager
    def _filtered(self) -> Iterator[None]:
        if os.getpid() == self.process:  # a thread, which has the filters already
            yield
            return
        with warnings.catch_warnings():
            warnings.filters = list(self.filters)
            yield


@cache
def _thread_pools() -> tuple[ThreadpoolController, ThreadpoolController]:
    """The libraries whose limit binds the whole process, and those with one for each thread."""
    controller = ThreadpoolController()
    shared: list[str] = []
    own: list[str] = []
    for library in controller.info():
        through_openmp = "openmp" in (library["user_api"], library.get("threading_layer"))
        each_thread = through_openmp or library["internal_api"] == "mkl"
        (own if each_thread else shared).append(library["filepath"])
    return controller.select(filepath=shared), controller.select(filepath=own)


class _SharedLimit:
    """One thread for the process's BLAS, from the first block's entry until the last one's exit.

    If each block restored the limit that it found, the first to leave would lift it for the
    others, and the last would leave the process at one thread.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open_blocks = 0
        self._first_limit: Any = None  # which remembers the limits from before

    def __enter__(self) -> None:
        with self._lock:
            limit = _thread_pools()[0].limit(limits=1)
            self._let_other_threads_set_limits()
            if not self._open_blocks:
                self._first_limit = limit
            self._open_blocks += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._open_blocks -= 1
            if not self._open_blocks:
                self._first_limit.restore_original_limits()
                self._let_other_threads_set_limits()

    @staticmethod
    def _let_other_threads_set_limits() -> None:
        """threadpoolctl 3.8 obeys only the thread that set a limit, until that leaves a block."""
        with _thread_pools()[0].limit(limits=None):
            pass


_shared_limit = _SharedLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    """Sums then run in one order whatever ``n_jobs`` is, and small fits run faster.

    The trees encode categories through joblib, which must not send that work to a cluster.
    """
    with _shared_limit, _thread_pools()[1].limit(limits=1), parallel_config("sequential"):
        yield

"""The speed and memory of ``conformal_cutoff``. Run ``python -m benchmarks.cutoff_speed``."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from crepes_weighted import ConformalRegressor
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.timing import (
    Comparison,
    best_times,
    format_bytes,
    format_seconds,
    peak_memory,
    print_table,
)
from mapie_csa import UnboundedIntervalWarning
from mapie_csa.core.types import Floats
from mapie_csa.plugin.arrays import conformal_cutoff

GAMMA = 2.0
LEVEL = 0.8
TARGETS_SOLVED = 3


@dataclass(frozen=True)
class Problem:
    """Scores of treated rows, and targets drawn from everyone."""

    scores: Floats
    propensity: Floats
    targets: Floats

    @classmethod
    def draw(cls, n: int, m: int) -> "Problem":
        rng = np.random.default_rng(0)
        return cls(np.abs(rng.normal(size=n)), rng.uniform(0.1, 0.9, n), rng.uniform(0.1, 0.9, m))

    @property
    def nbytes(self) -> int:
        return self.scores.nbytes + self.propensity.nbytes + self.targets.nbytes

    def cutoff(self, method: str, gamma: float = GAMMA, balance: Floats | None = None) -> Floats:
        return conformal_cutoff(
            self.scores,
            self.propensity,
            self.targets,
            gamma=gamma,
            confidence_level=LEVEL,
            method=method,
            balance=balance,
        )


def _times(name: str, first: float, second: float) -> Comparison:
    detail = f"{format_seconds(first)} / {format_seconds(second)}"
    return Comparison(name, detail, first / second)


def _sizes(name: str, first: int, second: int) -> Comparison:
    return Comparison(name, f"{format_bytes(first)} / {format_bytes(second)}", first / second)


def against_crepes() -> Iterator[Comparison]:
    """At gamma 1, the only one that crepes-weighted has, and then at gamma 2."""
    problem = Problem.draw(2700, 10_000)

    def crepes() -> Floats:
        model = ConformalRegressor().fit(problem.scores, likelihood_ratios=1 / problem.propensity)
        return model.predict(
            np.zeros(len(problem.targets)), likelihood_ratios=1 / problem.targets, confidence=LEVEL
        )

    cases = [("csa", 1.0), ("csa", GAMMA), ("crc", GAMMA)]
    theirs, *ours = best_times(crepes, *(partial(problem.cutoff, *case) for case in cases))
    for (method, gamma), seconds in zip(cases, ours, strict=True):
        name = f"crepes-weighted / {method} at gamma {gamma:g}: 2,700 scores, 10,000 targets"
        yield _times(name, theirs, seconds)


def at_scale() -> Iterator[Comparison]:
    """Against one sort and one search, and against a problem ten times the size."""
    small, large = Problem.draw(100_000, 1_000_000), Problem.draw(1_000_000, 10_000_000)
    ordered = np.sort(small.scores)

    def sort_and_search() -> object:
        return np.argsort(small.scores), np.searchsorted(ordered, small.targets)

    for method in ("csa", "crc", "cssa", "pac"):
        tasks = partial(small.cutoff, method), partial(large.cutoff, method)
        bare, seconds, tenfold = best_times(sort_and_search, *tasks, rounds=3)
        peak, tenfold_peak = map(peak_memory, tasks)
        size = "100,000 scores, 1,000,000 targets"
        yield _times(f"{method} / sort and search: {size}", seconds, bare)
        yield _sizes(f"{method} peak memory / input: {size}", peak, small.nbytes)
        yield _times(f"{method} time at ten times that size", tenfold, seconds)
        yield _sizes(f"{method} memory at ten times that size", tenfold_peak, peak)


def solve_for_one_target(problem: Problem, balance: Floats, target: float) -> float:
    """The paper's CSSA: bisect the ranks, with a fractional programme at each.

    The Charnes-Cooper transform makes it linear in ``(w - low) / sum(w)`` and ``1 / sum(w)``.
    """
    order = np.argsort(problem.scores)
    odds = 1 / np.append(problem.propensity[order], target) - 1
    low, base, high = 1 + odds / GAMMA, 1 + odds, 1 + odds * GAMMA
    functions = np.vstack([balance[order], np.zeros(balance.shape[1])]).T
    equalities = np.vstack([functions, np.ones(len(odds))])
    constraints = {
        "A_ub": sparse.hstack([sparse.identity(len(odds)), (low - high)[:, None]]),
        "b_ub": np.zeros(len(odds)),
        "A_eq": np.column_stack([equalities, np.append(functions @ (low - base), low.sum())]),
        "b_eq": np.append(np.zeros(len(functions)), 1),
    }
    first, last = 0, len(odds)
    while last - first > 1:
        k = (first + last) // 2
        tail = -linprog(-np.append(np.arange(len(odds)) >= k, low[k:].sum()), **constraints).fun
        first, last = (k, last) if tail >= 1 - LEVEL else (first, k)
    return float(np.append(problem.scores[order], np.inf)[first])


def against_solving_each_target() -> Iterator[Comparison]:
    """The slow side is timed on a few targets and scaled."""
    problem = Problem.draw(2700, 10_000)
    others = np.random.default_rng(1).uniform(size=(2700, 4))
    balance = np.column_stack([problem.propensity, others])
    solved: list[float] = []

    def each() -> None:
        few = problem.targets[:TARGETS_SOLVED]
        solved[:] = [solve_for_one_target(problem, balance, target) for target in few]

    ours = partial(problem.cutoff, "cssa", balance=balance)
    slow, fast = best_times(each, ours, rounds=2)
    np.testing.assert_array_equal(ours()[:TARGETS_SOLVED], solved)
    name = "solving each target / cssa: 5 balancing functions, 2,700 scores, 10,000 targets"
    yield _times(name, slow * len(problem.targets) / TARGETS_SOLVED, fast)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UnboundedIntervalWarning)  # of the few above PAC's cap
    print_table(chain(against_crepes(), at_scale(), against_solving_each_target()))

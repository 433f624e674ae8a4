"""What several arms, sampling weights, missing outcomes and more rows cost a default `analyze`.

Times are CPU times of the whole analysis, on one thread. The studies have 20 columns.
"""

import argparse
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from time import process_time
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.timing import Comparison, format_bytes, peak_of_process, print_table, versus
from mapie_csa import ConfoundingRobustITE, DataWarning, analyze
from mapie_csa.datasets.simulated import make_confounded_study

PLAIN, THREE_ARMS, WEIGHTS, GAPS = "two arms", "three arms", "`sample_weight`", "missing outcomes"
CENSORED, UNCENSORED = "censored times", "the same times uncensored"


def arguments_of(design: str, n: int) -> dict[str, Any]:
    """The paper's study, with a third arm, with weights, or with about a fifth of Y missing."""
    study, rng = make_confounded_study(n, random_state=0), np.random.default_rng(1)
    X, Y, T = study.X, study.Y, study.T
    if design == THREE_ARMS:
        moved = (T == 0) & (rng.uniform(size=n) < expit(X[:, 2] - 0.7))
        return {"X": X, "Y": Y + moved * X[:, 3], "T": T + 2 * moved, "categories": (0, 1, 2)}
    if design == WEIGHTS:
        return {"X": X, "Y": Y, "T": T, "sample_weight": np.exp(X[:, 2] + rng.normal(0, 0.4, n))}
    times, horizon = np.exp(Y / 4), 3.0
    if design == UNCENSORED:
        return {"X": X, "Y": np.minimum(times, horizon), "T": T}
    if design == CENSORED:
        censored_at = rng.exponential(4 * np.exp(X[:, 2] - 0.5))
        rows = {"X": X, "Y": np.minimum(times, censored_at), "T": T}
        return rows | {"event": times <= censored_at, "horizon": horizon}
    if design == GAPS:
        seen = rng.uniform(size=n) < expit(0.5 + 2 * X[:, 2])
        return {"X": X, "Y": np.where(seen, Y, np.nan), "T": T, "gamma_missing": 1.5}
    return {"X": X, "Y": Y, "T": T}


def _seconds(arguments: dict[str, Any]) -> float:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        start = process_time()
        analyze(**arguments, random_state=0)
        return process_time() - start


def designs() -> Iterator[Comparison]:
    calls = {"`analyze`": _seconds, "The estimator's `fit`": _seconds_to_fit}
    for (call, seconds), n in product(calls.items(), (3000, 30_000)):
        studies = {design: arguments_of(design, n) for design in (PLAIN, THREE_ARMS, WEIGHTS, GAPS)}
        times = [[seconds(arguments) for arguments in studies.values()] for _ in range(2)]
        best = dict(zip(studies, np.min(times, axis=0), strict=True))
        for design in (THREE_ARMS, WEIGHTS, GAPS):
            name = f"{call} with {design}, {n:,} rows, against a plain study of two arms"
            yield versus(name, best[design], best[PLAIN])


def _seconds_to_fit(arguments: dict[str, Any]) -> float:
    rows = dict(arguments)
    design = {
        name: rows.pop(name) for name in ("categories", "gamma_missing", "horizon") if name in rows
    }
    with threadpool_limits(1):
        start = process_time()
        ConfoundingRobustITE(**design, random_state=0).fit(**rows)
        return process_time() - start


class _Cost(NamedTuple):
    seconds: float
    peak: int  # bytes, of the whole process
    data: int  # bytes, of X, Y and T


def _cost(design: str, n: int) -> _Cost:
    arguments = arguments_of(design, n)
    seconds = _seconds(arguments)
    return _Cost(seconds, peak_of_process(), sum(arguments[name].nbytes for name in "XYT"))


def _cost_in_new_process(design: str, n: int) -> _Cost:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(_cost, design, n).result()


def _memory(name: str, mine: int, other: int) -> Comparison:
    return Comparison(name, f"{format_bytes(mine)} against {format_bytes(other)}", mine / other)


def growth() -> Iterator[Comparison]:
    costs = {n: _cost_in_new_process(PLAIN, n) for n in (10_000, 100_000, 1_000_000)}
    for n in (100_000, 1_000_000):
        more, fewer, what = costs[n], costs[n // 10], f"{n:,} rows, against a tenth as many"
        yield versus(f"Time of `analyze`, {what}", more.seconds, fewer.seconds)
        yield _memory(f"Peak memory of `analyze`, {what}", more.peak, fewer.peak)
    for n in (3000, 100_000):
        censored, plain = (_cost_in_new_process(design, n) for design in (CENSORED, UNCENSORED))
        name = f"`analyze` with censored times, {n:,} rows, against {UNCENSORED}"
        yield versus(f"Time of {name}", censored.seconds, plain.seconds)
        yield _memory(f"Peak memory of {name}", censored.peak, plain.peak)
    largest = {PLAIN: costs[1_000_000], THREE_ARMS: _cost_in_new_process(THREE_ARMS, 1_000_000)}
    for design, cost in largest.items():
        name = f"Peak memory of `analyze`, a million rows in {design}, against the data"
        yield _memory(name, cost.peak, cost.data)


if __name__ == "__main__":
    # Memory comes first: a new process inherits the peak of the one that starts it.
    parts = {part.__name__: part for part in (growth, designs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(parts)}; by default all")
    print_table(row for name in parser.parse_args().names or parts for row in parts[name]())

"""Trials in parallel, with progress, each saved as it ends so that a run can resume."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from mapie_csa import metrics

HERE = Path(__file__).parent
RESULTS = HERE / "results"
LEVEL = 0.8
MEASURES = (
    *("coverage", "width", "unbounded", "shrinkage", "positive", "negative", "warned", "ratio"),
    *("under", "fdr", "power", "selected", "any", "at_least", "truth", "error", "unstable"),
    *("outside", "persons", "split", "agreement", "answered"),
)

Row = dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    """``trial(case, seed)`` yields rows. Their columns outside MEASURES name a cell."""

    name: str
    trial: Callable[[Any, int], Iterator[Row]]
    cases: Iterable[Any]
    trials: int = 50


def measure(truth: np.ndarray, ends: tuple[np.ndarray, np.ndarray]) -> Row:
    """The width is the mean over the bounded intervals; the others' share stands beside it."""
    widths = ends[1] - ends[0]
    bounded = np.isfinite(widths)
    return {
        "coverage": metrics.coverage(truth, *ends),
        "width": widths[bounded].mean() if bounded.any() else np.nan,
        "unbounded": metrics.share_unbounded(*ends),
    }


def _run_one(experiment: Experiment, case: Any, seed: int, path: Path) -> None:
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")  # unbounded intervals are counted instead
        rows = pd.DataFrame(experiment.trial(case, seed))
    rows = rows.astype({column: float for column in rows if column in MEASURES})
    rows.to_csv(path.with_suffix(".part"), index=False)
    path.with_suffix(".part").rename(path)


def run(experiment: Experiment, trials: int, n_jobs: int, fresh: bool) -> pd.DataFrame:
    folder = HERE / "trials" / experiment.name
    folder.mkdir(parents=True, exist_ok=True)
    paths = {
        (case, seed): folder / f"{case}-{seed}.csv"
        for seed in range(trials)
        for case in experiment.cases
    }
    todo = [(*key, path) for key, path in paths.items() if fresh or not path.exists()]
    parallel = Parallel(n_jobs=n_jobs, return_as="generator_unordered")
    jobs = parallel(delayed(_run_one)(experiment, *job) for job in todo)
    for _ in tqdm(jobs, experiment.name, len(paths), initial=len(paths) - len(todo)):
        pass
    rows = pd.concat(pd.read_csv(path) for path in paths.values())
    measures = [column for column in rows if column in MEASURES]
    cells = rows.groupby([c for c in rows if c not in measures], sort=False, dropna=False)
    summary = cells[measures].mean().join(cells[measures].sem().add_suffix("_se"))
    return summary.assign(trials=cells.size()).reset_index()


def main(experiments: Iterable[Experiment], description: str | None) -> bool:
    """Run the experiments named on the command line; True if all summaries were written anew."""
    by_name = {experiment.name: experiment for experiment in experiments}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(by_name)}; by default all")
    parser.add_argument("--trials", type=int, help="a quick look, printed and not saved")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--fresh", action="store_true", help="redo the saved trials")
    options = parser.parse_args()
    if unknown := set(options.names) - set(by_name):
        parser.error(f"unknown experiments: {sorted(unknown)}")
    for experiment in (by_name[name] for name in options.names or by_name):
        summary = run(experiment, options.trials or experiment.trials, options.jobs, options.fresh)
        if options.trials:
            print(summary.round(3).to_string(index=False))
        else:
            RESULTS.mkdir(exist_ok=True)
            summary.round(4).to_csv(RESULTS / f"{experiment.name}.csv", index=False)
    return not (options.trials or options.names)

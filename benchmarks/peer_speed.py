"""`analyze` against DoubleML with LightGBM: time, and the error on the average effect.

Both estimate the average effect and bound it under hidden confounding, from their raw inputs.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter, process_time
from typing import Any

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from benchmarks import real_studies, studies
from benchmarks.timing import Comparison, print_table, versus
from mapie_csa import analyze
from mapie_csa.datasets.simulated import make_confounded_study

LIGHTGBM: dict[str, Any] = {
    "n_estimators": 200,
    "num_leaves": 15,
    "learning_rate": 0.05,
    "n_jobs": 1,
    "verbose": -1,
}
DRAWS = 20  # of outcomes and treatments, on each real study's covariates


def ours(study: Bunch, seed: int = 0, n_jobs: int = 1) -> float:
    result = analyze(study.Y, study.T, X=study.X, n_jobs=n_jobs, random_state=seed)
    return float(result.average_effect()["estimate"].iloc[0])


def doubleml(study: Bunch, seed: int = 0, n_jobs: int = 1) -> float:
    """The interactive model, with five folds and one repeat, and then its sensitivity analysis."""
    X = pd.get_dummies(pd.DataFrame(study.X)).to_numpy(dtype=float)
    outcome = LGBMClassifier if np.isin(study.Y, (0, 1)).all() else LGBMRegressor
    np.random.seed(seed)  # noqa: NPY002, as DoubleML draws its folds from the global generator
    model = DoubleMLIRM(
        DoubleMLData.from_arrays(X, study.Y, study.T),
        outcome(**LIGHTGBM),
        LGBMClassifier(**LIGHTGBM),
        n_folds=5,
    )
    model.fit(n_jobs_cv=n_jobs).sensitivity_analysis()
    return float(model.coef[0])


def _times(name: str, study: Bunch, rounds: int, n_jobs: int = 1) -> Comparison:
    # Other work on the machine hardly changes this process's own time, but that omits workers.
    clock = process_time if n_jobs == 1 else perf_counter
    best = np.full(2, np.inf)
    for _ in range(rounds):
        for i, estimate in enumerate((ours, doubleml)):
            start = clock()
            estimate(study, n_jobs=n_jobs)
            best[i] = min(best[i], clock() - start)
    mine, theirs = best
    return versus(f"`analyze` and one average, {name}, against DoubleML", mine, theirs)


def one_thread() -> Iterator[Comparison]:
    for n, rounds in ((1000, 3), (3000, 3), (100_000, 1)):
        yield _times(f"{n:,} rows", make_confounded_study(n, random_state=0), rounds)
    for name in real_studies.available("catheter"):
        yield _times("the catheter study", real_studies.load(name), rounds=2)


def two_jobs() -> Iterator[Comparison]:
    study = make_confounded_study(3000, random_state=0)
    yield _times("3,000 rows, two jobs each", study, rounds=3, n_jobs=2)


def accuracy(draws: int = DRAWS) -> Iterator[Comparison]:
    """Root mean squared errors, against the mean of the rows' conditional effects."""
    for name in real_studies.available("nhefs", "catheter"):
        errors = []
        for seed in range(draws):
            rng = np.random.default_rng(seed)
            people = real_studies.drawn_on(name, rng)
            study, truth = studies.observe(people, rng), np.mean(people.means[1] - people.means[0])
            errors.append([estimate(study, seed) - truth for estimate in (ours, doubleml)])
        mine, theirs = np.sqrt(np.mean(np.square(errors), axis=0))
        yield Comparison(
            f"The average's error, {draws} draws on the {name} covariates, against DoubleML's",
            f"{mine:.3f} against {theirs:.3f}",
            mine / theirs,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="of one_thread, two_jobs, accuracy; by default all"
    )
    parser.add_argument("--draws", type=int, default=DRAWS)
    arguments = parser.parse_args()
    parts: dict[str, Callable[[], Iterator[Comparison]]] = {
        "one_thread": one_thread,
        "two_jobs": two_jobs,
        "accuracy": partial(accuracy, arguments.draws),
    }
    with threadpool_limits(1):
        print_table(row for name in arguments.names or parts for row in parts[name]())

"""Time and memory of the estimators, as ratios measured side by side."""

import argparse
import resource
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from time import perf_counter

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks.timing import (
    Comparison,
    Task,
    best_times,
    format_bytes,
    format_seconds,
    print_table,
)
from mapie_csa import ConfoundingRobustITE, SensitivityConformalRegressor
from mapie_csa.datasets import make_confounded_study


def compare(name: str, ours: Task, theirs: Task, target: float, rounds: int = 5) -> Comparison:
    mine, other = best_times(ours, theirs, rounds=rounds)
    detail = f"{format_seconds(mine)} against {format_seconds(other)}"
    return Comparison(name, detail, mine / other, target)


def prediction() -> Iterator[Comparison]:
    study, held = (make_confounded_study(50_000, random_state=seed) for seed in (0, 1))
    X, own = make_confounded_study(1_000_000, random_state=2).X, study.T == 1
    outcome = HistGradientBoostingRegressor(random_state=0).fit(study.X[own], study.Y[own])
    treatment = HistGradientBoostingClassifier(random_state=0).fit(study.X, study.T)
    model = SensitivityConformalRegressor(outcome, 0.8, gamma=2, propensity=treatment)
    model.conformalize(held.X, held.Y, treatment=held.T)
    yield compare(
        "`predict_interval`, a million rows, against its boosted models' predictions",
        partial(model.predict_interval, X),
        lambda: (outcome.predict(X), treatment.predict_proba(X)),
        1.15,
    )


def one_row() -> Iterator[Comparison]:
    study = make_confounded_study(100_000, random_state=0)
    boosted = HistGradientBoostingRegressor(), HistGradientBoostingClassifier()
    ite = ConfoundingRobustITE(*boosted, gamma=2, random_state=0).fit(study.Y, study.T, X=study.X)
    X, Y, T = study.X[:1], study.Y[:1], study.T[:1]
    runs = ite.regressors_
    outcomes = [runs[arm].estimator.point.model for arm in (0, 1)]
    treatment = runs[1].propensity.model.model
    yield compare(
        "`effect_interval`, one new row, against the outcome and propensity models' predictions",
        partial(ite.effect_interval, X),
        lambda: ([model.predict(X) for model in outcomes], treatment.predict_proba(X)),
        2,
    )
    yield compare(
        "`effect_interval`, one observed row, against the two models that it needs",
        partial(ite.effect_interval, X, Y=Y, T=T),
        lambda: (outcomes[1 - T[0]].predict(X), treatment.predict_proba(X)),
        2,
    )


def analysis() -> Iterator[Comparison]:
    study, new = (
        make_confounded_study(random_state=0),
        make_confounded_study(100_000, random_state=1),
    )
    ite = ConfoundingRobustITE(gamma=2, confidence_level=0.8, random_state=0)
    ite.fit(study.Y, study.T, X=study.X)
    observed, gammas = {"X": new.X, "Y": new.Y, "T": new.T}, np.linspace(1, 4, 20)
    yield compare(
        "`gamma_value`, 100,000 observed units, against one `effect_interval`",
        partial(ite.gamma_value, **observed),
        partial(ite.effect_interval, **observed),
        2,
    )
    for who, people in {"observed": observed, "new": {"X": new.X}}.items():
        yield compare(
            f"`sensitivity_summary`, 20 gammas, 100,000 {who} units, against one `effect_interval`",
            partial(ite.sensitivity_summary, gammas=gammas, **people),
            partial(ite.effect_interval, **people),
            3,
        )


def fitting() -> Iterator[Comparison]:
    from econml.dr import LinearDRLearner

    for n, rounds in ((3000, 3), (100_000, 1)):
        study = make_confounded_study(n, random_state=0)
        ours, theirs = (
            partial(model(random_state=0).fit, study.Y, study.T, X=study.X)
            for model in (ConfoundingRobustITE, LinearDRLearner)
        )
        name = f"Default `fit`, {n:,} rows of 20 columns, against `LinearDRLearner`"
        yield compare(name, ours, theirs, 1, rounds)


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def _fit_a_million() -> tuple[float, int, int]:
    study = make_confounded_study(1_000_000, random_state=0)
    start = perf_counter()
    ConfoundingRobustITE(random_state=0).fit(study.Y, study.T, X=study.X)
    return perf_counter() - start, _peak(), study.X.nbytes + study.Y.nbytes + study.T.nbytes


def memory() -> Iterator[Comparison]:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        seconds, peak, data = fresh.submit(_fit_a_million).result()
    detail = f"{format_bytes(peak)} against {format_bytes(data)}, in {format_seconds(seconds)}"
    name = "Default `fit`, a million rows: the whole process's peak memory against the data"
    yield Comparison(name, detail, peak / data, 10)


if __name__ == "__main__":
    # Memory comes first: a new process inherits the peak of the one that starts it.
    parts = {part.__name__: part for part in (memory, prediction, one_row, analysis, fitting)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(parts)}; by default all")
    warnings.simplefilter("ignore", FutureWarning)  # from EconML's default models
    print_table(row for name in parser.parse_args().names or parts for row in parts[name]())

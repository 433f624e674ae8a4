"""Time and memory of the estimators, as ratios measured side by side."""

import argparse
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks import real_studies
from benchmarks.timing import (
    Comparison,
    Task,
    best_times,
    format_bytes,
    format_seconds,
    peak_of_process,
    print_table,
    versus,
)
from mapie_csa import ConfoundingRobustITE, SensitivityConformalRegressor, analyze, calibrate_gamma
from mapie_csa.checks.study import Reading, check_study
from mapie_csa.checks.suspects.repeats import Fingerprint
from mapie_csa.datasets.simulated import make_confounded_study
from mapie_csa.fitting.challenger import challenge


def compare(name: str, ours: Task, theirs: Task, rounds: int = 5) -> Comparison:
    mine, other = best_times(ours, theirs, rounds=rounds)
    detail = f"{format_seconds(mine)} against {format_seconds(other)}"
    return Comparison(name, detail, mine / other)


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
    )
    yield compare(
        "`effect_interval`, one observed row, against the two models that it needs",
        partial(ite.effect_interval, X, Y=Y, T=T),
        lambda: (outcomes[1 - T[0]].predict(X), treatment.predict_proba(X)),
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
    )
    for who, people in {"observed": observed, "new": {"X": new.X}}.items():
        yield compare(
            f"`sensitivity_summary`, 20 gammas, 100,000 {who} units, against one `effect_interval`",
            partial(ite.sensitivity_summary, gammas=gammas, **people),
            partial(ite.effect_interval, **people),
        )


def _timed(task: Task) -> tuple[float, Any]:
    start, result = perf_counter(), task()
    return perf_counter() - start, result


def _fit(study: Any, **params: Any) -> Task:
    return partial(ConfoundingRobustITE(random_state=0, **params).fit, study.Y, study.T, X=study.X)


def _checks(study: Any) -> None:
    """The checks of the rows and of the propensity, as a default fit makes them."""
    check_study(study.Y, study.T, study.X, Reading(labels=(0, 1), defaults=True))
    Fingerprint.of(study.X), Fingerprint.of(study.X, study.Y)
    half = slice(None, None, 2)
    means = np.array([study.mean0, study.mean1])[:, half]
    challenge(study.X[half], study.T[half], study.propensity[half], None, 0, means)


def fitting() -> Iterator[Comparison]:
    for n, rounds in ((3000, 3), (100_000, 1)):
        study = make_confounded_study(n, random_state=0)
        name = f"`fit` with `cv=5`, {n:,} rows, against a split"
        yield compare(name, _fit(study, cv=5), _fit(study), rounds)
    study, wide = (
        make_confounded_study(n, n_features=p, random_state=0) for n, p in ((3000, 20), (400, 500))
    )
    yield compare("`fit`, 400 rows of 500 columns, against 3,000 of 20", _fit(wide), _fit(study), 2)
    yield compare(
        "The input checks, 3,000 rows, against `fit`", partial(_checks, study), _fit(study), 2
    )


def econml() -> Iterator[Comparison]:
    from econml.dr import LinearDRLearner

    for n in (3000, 100_000):
        study = make_confounded_study(n, random_state=0)
        ours, theirs = (
            _timed(partial(call, study.Y, study.T, X=study.X))[0]
            for call in (partial(analyze, random_state=0), LinearDRLearner(random_state=0).fit)
        )
        yield versus(f"`analyze`, {n:,} rows, against `LinearDRLearner.fit`", ours, theirs)


def _questions(n: int) -> list[Comparison]:
    study = make_confounded_study(n, random_state=0)
    seconds, result = _timed(partial(analyze, study.Y, study.T, X=study.X, random_state=0))
    found = [_memory("`analyze`", study, seconds)] if n > 100_000 else []
    by = np.arange(n) % 10
    averages = _timed(
        lambda: [result.average_effect(by=by, gamma=g) for g in np.linspace(1, 4, 20)]
    )[0]
    found.append(
        versus(f"Twenty gammas for ten groups, {n:,} rows, against `analyze`", averages, seconds)
    )
    for question in (result.effect_frame, result.effect_shares, result.average_effect):
        question()
        name = f"`{question.__name__}` at a new gamma and level, {n:,} rows, against `analyze`"
        found.append(versus(name, _timed(partial(question, gamma=1.7, alpha=0.2))[0], seconds))
    if n > 100_000:
        found.append(
            compare(
                "`select`, a million rows, against an `argsort`", result.select, study.Y.argsort, 3
            )
        )
        size = len(result.to_html().encode())
        found.append(
            Comparison("The report of a million rows, against 1 MB", format_bytes(size), size / 1e6)
        )
    return found


def questions() -> Iterator[Comparison]:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        for n in (3000, 1_000_000):
            yield from fresh.submit(_questions, n).result()


def calibration() -> Iterator[Comparison]:
    for name in real_studies.available("catheter"):
        study = real_studies.load(name)
        ours = partial(calibrate_gamma, study.X, study.T, random_state=0)
        theirs = partial(analyze, study.Y, study.T, X=study.X, random_state=0)
        yield compare(
            "`calibrate_gamma`, the catheter study's 52 columns, against `analyze`", ours, theirs, 1
        )


def _memory(what: str, study: Any, seconds: float) -> Comparison:
    peak, data = peak_of_process(), study.X.nbytes + study.Y.nbytes + study.T.nbytes
    detail = f"{format_bytes(peak)} against {format_bytes(data)}, in {format_seconds(seconds)}"
    return Comparison(
        f"{what}, a million rows: the process's peak memory against the data", detail, peak / data
    )


def _fit_a_million() -> list[Comparison]:
    study = make_confounded_study(1_000_000, random_state=0)
    seconds, _ = _timed(_fit(study))
    peak, checks = _memory("`fit`", study, seconds), _timed(partial(_checks, study))[0]
    return [peak, versus("The input checks, a million rows, against `fit`", checks, seconds)]


def memory() -> Iterator[Comparison]:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        yield from fresh.submit(_fit_a_million).result()


if __name__ == "__main__":
    # Memory comes first: a new process inherits the peak of the one that starts it.
    parts = {
        part.__name__: part
        for part in (memory, questions, prediction, one_row, analysis, fitting, calibration, econml)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(parts)}; by default all")
    warnings.simplefilter("ignore", FutureWarning)  # from EconML's default models
    print_table(row for name in parser.parse_args().names or parts for row in parts[name]())

"""The one cross-fitter: fit on some rows, predict the others, and hand back plain arrays."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table, take
from mapie_csa.checks.folds import FEWEST_TO_FIT, check_arm_sizes, check_splits
from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.models import Component, CrossFitted, Learner, Name, Predictor
from mapie_csa.nuisance.splits import Fold, assign_folds, folds_of
from mapie_csa.parallel import run_all

Job = tuple[Learner, Fold]


def make_folds(
    cv: Any,
    X: Table,
    t: Ints,
    groups: Ints | None,
    seed: int,
    labels: tuple[Any, ...] | None = None,
) -> list[Fold]:
    """From a checked ``cv``. Each fold has enough rows of every arm to fit on.

    ``labels`` names the arms in the refusal.
    """
    if isinstance(cv, int):
        folds = folds_of(assign_folds(t, groups, cv, seed))
    else:
        folds = [Fold(*split) for split in check_splits(cv, X, t, groups, seed)]
    for fold in folds:
        check_arm_sizes(t, fold.fitting, FEWEST_TO_FIT, "to fit on", labels)
    return folds


def jobs_of(learners: Sequence[Learner], folds: Iterable[Fold]) -> list[Job]:
    return [(learner, fold) for fold in folds for learner in learners]


def given(models: Mapping[Name, Predictor], rows: Ints) -> list[Job]:
    """The job of models that were fitted elsewhere, and never saw these rows."""
    return [(partial(_as_they_are, models), Fold(rows[:0], rows))]


def _as_they_are(models: Mapping[Name, Predictor], rows: Ints) -> Mapping[Name, Predictor]:
    return models


def cross_fit(
    X: Table,
    jobs: Sequence[Job],
    n_jobs: int | None = 1,
    verbose: int = 0,
    what: str = "Fitting models",
) -> tuple[dict[Name, Predictor], dict[Name, Floats]]:
    """Each name's mean model over its folds, and each row's mean held-out prediction, or NaN."""
    tasks = [partial(_run, X, *job, True) for job in jobs]
    models: dict[Name, list[Predictor]] = {}
    totals: dict[Name, Floats] = {}
    for (_, fold), (fitted, predicted) in zip(
        jobs, run_all(tasks, n_jobs, what, verbose), strict=True
    ):
        for name, model in fitted.items():
            models.setdefault(name, []).append(model)
        for name, values in predicted.items():
            sums, counts = totals.setdefault(name, np.zeros((2, X.shape[0])))
            sums[fold.held] += values
            counts[fold.held] += 1
    pooled = {name: m[0] if len(m) == 1 else CrossFitted(tuple(m)) for name, m in models.items()}
    with np.errstate(invalid="ignore"):
        return pooled, {name: sums / counts for name, (sums, counts) in totals.items()}


def cross_fit_rounds(
    X: Table, rounds: Sequence[Sequence[Job]], n_jobs: int | None, verbose: int
) -> list[dict[Name, Floats]]:
    """Each round's held-out predictions. A round holds out each row once, and no model is kept."""
    numbered = [(number, job) for number, jobs in enumerate(rounds) for job in jobs]
    tasks = [partial(_run, X, *job, False) for _, job in numbered]
    results = run_all(tasks, n_jobs, "Fitting models", verbose)
    predictions: list[dict[Name, Floats]] = [{} for _ in rounds]
    for (number, (_, fold)), (_, predicted) in zip(numbered, results, strict=True):
        for name, values in predicted.items():
            predictions[number].setdefault(name, np.empty(X.shape[0]))[fold.held] = values
    return predictions


def _run(
    X: Table, learner: Learner, fold: Fold, keep_models: bool
) -> tuple[Mapping[Name, Predictor], dict[Name, Floats]]:
    models = learner(fold.fitting)
    return models if keep_models else {}, _predict_each(models, take(X, fold.held))


def _predict_each(models: Mapping[Name, Predictor], X: Table) -> dict[Name, Floats]:
    """A model of all arms runs once, however many of its components are asked for."""
    of_all_arms: dict[int, Floats] = {}  # by the identity of the model
    predictions = {}
    for name, model in models.items():
        if isinstance(model, Component):
            if id(model.joint) not in of_all_arms:
                of_all_arms[id(model.joint)] = model.joint.predict(X)
            predictions[name] = of_all_arms[id(model.joint)][model.arm]
        else:
            predictions[name] = model.predict(X)
    return predictions

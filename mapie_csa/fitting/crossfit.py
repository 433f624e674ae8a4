"""The one cross-fitter: fit on some rows, predict the others, and hand back plain arrays."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table, take
from mapie_csa.checks.folds import check_splits
from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.models import Component, CrossFitted, Learner, Name, Predictor
from mapie_csa.nuisance.splits import Fold, assign_folds, folds_of
from mapie_csa.parallel import run_all

Job = tuple[Learner, Fold]
Models = dict[Name, Predictor]
Predictions = dict[Name, Floats]  # each of shape (n,)


def make_folds(cv: Any, X: Table, t: Ints, groups: Ints | None, seed: int) -> list[Fold]:
    """From a checked ``cv``."""
    if isinstance(cv, int):
        return folds_of(assign_folds(t, groups, cv, seed))
    return [Fold(*split) for split in check_splits(cv, X, t, groups, seed)]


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
) -> tuple[Models, Predictions]:
    """Each name's mean model over its folds, and each row's held-out prediction, or NaN."""
    models, (predictions,) = cross_fit_rounds(X, [jobs], True, n_jobs, verbose, what)
    return models, predictions


def cross_fit_rounds(
    X: Table,
    rounds: Sequence[Sequence[Job]],
    keep_models: bool,
    n_jobs: int | None,
    verbose: int,
    what: str = "Fitting models",
) -> tuple[Models, list[Predictions]]:
    """``cross_fit`` for several rounds of jobs, each of which holds out a row at most once."""
    numbered = [(number, job) for number, jobs in enumerate(rounds) for job in jobs]
    tasks = [partial(_run, X, *job, keep_models) for _, job in numbered]
    results = run_all(tasks, n_jobs, what, verbose)
    models: dict[Name, list[Predictor]] = {}
    predictions: list[Predictions] = [{} for _ in rounds]
    for (number, (_, fold)), (fitted, predicted) in zip(numbered, results, strict=True):
        for name, model in fitted.items():
            models.setdefault(name, []).append(model)
        for name, values in predicted.items():
            if name not in predictions[number]:
                predictions[number][name] = np.full(X.shape[0], np.nan)
            predictions[number][name][fold.held] = values
    pooled = {name: m[0] if len(m) == 1 else CrossFitted(tuple(m)) for name, m in models.items()}
    return pooled, predictions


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

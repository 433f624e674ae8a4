"""A file for each seed, with a row for each question, saved as it ends so that a run can resume."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.random_studies.design import draw_design
from benchmarks.random_studies.fitting import fit
from benchmarks.random_studies.questions import QUESTIONS, judge
from benchmarks.random_studies.study import draw_study
from benchmarks.runner import Row

Trial = Callable[[int, list[str]], list[Row]]  # from a seed and the names of questions
NUMBERS = ["held", "held_effect", "estimate", "truth", "truth_lower", "truth_upper", "lower"]
NUMBERS += ["upper", "width", "unbounded", "found", "left_out", "seconds", "fit_seconds"]
TEXTS = ["warnings", "refusal", "error", "fit_warnings", "fit_refusal", "fit_error"]


def trial(seed: int, names: list[str], n_repeats: int | str, fits: Path | None) -> list[Row]:
    study = draw_study(seed)
    study.pool  # noqa: B018, drawn now so that no question's time includes it
    if not any(QUESTIONS[name].needs_analysis for name in names):
        return judge(study, None, names)
    fitted = fit(study, n_repeats, fits)
    keys = ("warnings", "refusal", "error", "seconds")
    of_fit = {f"fit_{key}": getattr(fitted, key) for key in keys}
    return [
        row | of_fit if QUESTIONS[row["question"]].needs_analysis else row
        for row in judge(study, fitted.result, names)
    ]


def run(trial: Trial, wanted: dict[int, list[str]], folder: Path, jobs: int, fresh: bool) -> None:
    """Answer each seed's ``wanted`` questions, but not the saved ones unless ``fresh``."""
    folder.mkdir(parents=True, exist_ok=True)
    todo = []
    for seed, names in wanted.items():
        path = folder / f"{seed}.csv"
        saved = set(_read(path)["question"]) if path.exists() and not fresh else set()
        if missing := [name for name in names if name not in saved]:
            todo.append(delayed(_run_one)(trial, seed, missing, path))
    results = Parallel(n_jobs=jobs, return_as="generator_unordered")(todo)
    for _ in tqdm(results, folder.name, len(todo)):
        pass


def load(folder: Path, seeds: range) -> pd.DataFrame:
    paths = [path for seed in seeds if (path := folder / f"{seed}.csv").exists()]
    if not paths:
        raise FileNotFoundError(f"{folder} has no trials of seeds {seeds[0]} to {seeds[-1]}.")
    return pd.concat(map(_read, paths), ignore_index=True)


def _run_one(trial: Trial, seed: int, names: list[str], path: Path) -> None:
    with threadpool_limits(1):
        rows = pd.DataFrame(trial(seed, names), columns=["question", "answered", *NUMBERS, *TEXTS])
    rows = rows.assign(seed=seed, **draw_design(seed).slices())
    if path.exists():
        rows = pd.concat([_read(path), rows]).drop_duplicates("question", keep="last")
    rows.to_csv(path.with_suffix(".part"), index=False)
    path.with_suffix(".part").replace(path)


def _read(path: Path) -> pd.DataFrame:
    texts = [*TEXTS, *draw_design(0).slices()]
    return pd.read_csv(path, dtype=dict.fromkeys(texts, str) | dict.fromkeys(NUMBERS, float))

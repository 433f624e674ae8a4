"""One analysis of a study with the default models, which can be stored and judged again."""

import pickle
from functools import partial
from pathlib import Path

from benchmarks.random_studies.attempts import Attempt, attempt
from benchmarks.random_studies.study import Study
from mapie_csa import StudyAnalysis, analyze

LEVEL = 0.9


def analyze_study(study: Study, n_repeats: int | str = 1) -> StudyAnalysis:
    call = partial(
        analyze,
        study.Y,
        study.people.arm,
        X=study.people.X,
        gamma=study.design.gamma,
        confidence_level=LEVEL,
        n_repeats=n_repeats,
        random_state=study.seed,
    )
    try:
        return call(**study.keywords)
    except ValueError:
        if study.design.plan != "pairs of clusters":
            raise
    # Groups may split only a few large sites. An analyst who is told so keeps the pairs.
    return call(sites=study.layout.site)


def fit(study: Study, n_repeats: int | str, folder: Path | None) -> Attempt:
    """With a ``folder``, a fit that is stored there is reused, and a new one is stored."""
    path = folder and folder / f"{study.seed}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    fitted = attempt(partial(analyze_study, study, n_repeats))
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(fitted))
        path.with_suffix(".part").replace(path)
    return fitted

"""From a checked study to its held-out predictions, over several rounds of folds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mapie_csa.checks.parameters import is_named, make_rng
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Floats, Ints
from mapie_csa.fitting.crossfit import Job, cross_fit_rounds, jobs_of, make_folds
from mapie_csa.fitting.recipe import Recipe
from mapie_csa.nuisance.models import Name
from mapie_csa.nuisance.splits import draw_seed

Predictions = dict[Name, Floats]
# The folds' noise matters most in a small study, where repeats are also cheapest. So the default
# repeats until about this many rows have been predicted.
_ROWS_TO_PREDICT = 15_000
_MOST_REPEATS = 10
_ROWS_A_RARE_ROW = 25  # a study with a rare arm is as small as that arm makes it


@dataclass(frozen=True)
class Rounds:
    """All the work of the cross-fitter."""

    study: Study
    jobs: list[list[Job]]  # by round
    n_folds: int

    @classmethod
    def plan(
        cls, study: Study, recipe: Recipe, cv: Any, n_repeats: Any, fits_propensity: bool
    ) -> "Rounds":
        repeats = _default_repeats(cv, study.t) if is_named(n_repeats, "auto") else int(n_repeats)
        rounds, rng = [], make_rng(recipe.seed)
        for _ in range(repeats):
            seeded = replace(recipe, seed=draw_seed(rng))
            folds = make_folds(cv, study.X, study.t, study.groups, seeded.seed, recipe.labels)
            jobs = seeded.outcome_jobs(study, folds)
            if fits_propensity:
                jobs += jobs_of([seeded.propensity_learner(study)], folds)
            if not study.seen.all():
                jobs += seeded.response_jobs(study, folds)
            rounds.append(jobs)
        return cls(study, rounds, len(folds))

    def run(self, n_jobs: int | None, verbose: int) -> list[Predictions]:
        return cross_fit_rounds(self.study.X, self.jobs, n_jobs, verbose)


def mean_of(rounds: list[Predictions]) -> Predictions:
    return {
        name: np.asarray(sum(each[name] for each in rounds)) / len(rounds) for name in rounds[0]
    }


def _default_repeats(cv: Any, t: Ints) -> int:
    if not isinstance(cv, int):  # the user's own folds may be the same each time
        return 1
    size = min(len(t), _ROWS_A_RARE_ROW * np.bincount(t).min())
    return int(np.clip(_ROWS_TO_PREDICT // size, 1, _MOST_REPEATS))

"""Trials with a small arm and a skewed outcome, in which the treatment does nothing."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from benchmarks.runner import Experiment, Row, main
from benchmarks.sharp_designs import skewed_outcomes, skewed_shifts
from mapie_csa import analyze

CONTROLS = 2000
OUTCOMES = ("claims", "lognormal", "normal")


def trial(case: str, seed: int) -> Iterator[Row]:
    """``ratio`` is the interval's width over that of Welch's, on the same rows."""
    kind, size = case.split("_")
    rng = np.random.default_rng([seed, int(size)])
    T = np.arange(CONTROLS + int(size)) < int(size)
    Y, X = skewed_outcomes(kind, len(T), rng), rng.normal(size=(len(T), 2))
    study = analyze(Y, T, X=X, n_repeats=1, random_state=seed)
    welch = np.ptp(stats.ttest_ind(Y[T], Y[~T], equal_var=False).confidence_interval(0.9))
    for gamma in (1, 3):
        row, (down, up) = study.average_effect(gamma=gamma).iloc[0], skewed_shifts(kind, gamma)
        lower = -(1 - T.mean()) * down - T.mean() * up
        upper = (1 - T.mean()) * up + T.mean() * down
        yield {
            "outcome": kind,
            "treated": size,
            "gamma": gamma,
            "coverage": row["ci_lower"] <= lower and upper <= row["ci_upper"],
            "ratio": (row["ci_upper"] - row["ci_lower"]) / welch if gamma == 1 else np.nan,
        }


CASES = [f"{kind}_{size}" for kind in OUTCOMES for size in (30, 100)]
EXPERIMENTS = [Experiment("tails", trial, CASES, 100)]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

"""A user's program, written against the second release. It must run on every later one.

Run as a script, it stores its objects, their answers and the public signatures in a file.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from mapie_csa import ConfoundingRobustITE, StudyAnalysis, analyze
from tests.promises import first_program as first

X, T, Y = first.TRAIN
POPULATIONS = ("all", "treated", "control")


def analysis(**params):
    rows = {"Y": Y, "T": T, "X": X, "cv": 3, "n_repeats": 2}
    return analyze(**rows | first.COMMON | first.LINEAR | params)


def default_analysis(**params):
    return analysis(model_regression="auto", model_propensity="auto", n_repeats=1, **params)


def named_analysis():
    index = pd.Index([f"p{k}" for k in range(len(Y))], name="person")
    return default_analysis(
        Y=pd.Series(Y, index, name="cost"),
        T=pd.Series(np.where(T, "drug", "placebo"), index, name="pill"),
        X=first.rows(first.TRAIN, "text")["X"].set_axis(index),
        categories=("placebo", "drug"),
    )


ZEROS = {"Y": np.maximum(Y - 1, 0), "outcome_range": (0, None)}
# With more zeros, the default scale makes one outcome wild, and later releases cut that down.
FEWER_ZEROS = ZEROS | {"Y": np.maximum(Y - 0.5, 0)}
ANALYSES = {
    "analysis": analysis,
    "analysis, binary": partial(analysis, Y=Y > 2, model_regression=LogisticRegression()),
    "analysis, zeros": partial(analysis, **ZEROS),
    "analysis, range": partial(analysis, Y=np.clip(Y, -1, 4), outcome_range=(-1, 4)),
    "analysis, groups": partial(analysis, groups=np.arange(len(Y)) // 2),
    "analysis, known": partial(analysis, model_propensity=expit(X["a"]).to_numpy()),
    "analysis, trial": partial(analysis, X=None, model_propensity=0.5),
    "analysis, pac": partial(analysis, method="pac", delta=0.1, side="lower"),
    "analysis, cssa": partial(analysis, method="cssa"),
    "analysis, doubted": partial(analysis, model_propensity=0.2),
    "auto analysis": named_analysis,
    "auto analysis, binary": partial(default_analysis, Y=Y > 2),
    "auto analysis, zeros": partial(default_analysis, **FEWER_ZEROS),
}
LINEAR_ESTIMATOR = partial(first.estimator, **first.LINEAR)
ESTIMATORS = {
    "pac": partial(LINEAR_ESTIMATOR, method="pac", strategy="bonferroni"),
    "adaptive": partial(LINEAR_ESTIMATOR, conformity_score="adaptive", cv=2),
    "range": partial(LINEAR_ESTIMATOR, outcome_range=(-9, 12)),
    "known": partial(first.estimator, model_regression=LinearRegression(), model_propensity=0.5),
    "auto, adaptive": partial(first.estimator, conformity_score="adaptive"),
    "regressor, adaptive": partial(
        first.regressor, conformity_score="adaptive", method="pac", propensity=0.5
    ),
}
# Of the first program's cases, one for each class that a pickle can name.
SHARED = [
    *(name for name in first.CASES if name.startswith("auto") or name.endswith("cv=None")),
    *("W", "groups", "cqr", "binary", "DR host", "T host", "regressor, half way", "score"),
    *("summary", "overlap", "calibration", "average"),
]
CASES = {
    **ANALYSES,
    **ESTIMATORS,
    **{name: first.CASES[name] for name in SHARED if name != "auto, cqr"},
}


def study_answers(study, with_covariates):
    found = {}
    for gamma in (1, 1.6, 3, 1000):
        for population in POPULATIONS:
            asked, key = {"gamma": gamma, "population": population}, f"{gamma}, {population}"
            found[f"average, {key}"] = study.average_effect(**asked, null=0.2)
            found[f"shares, {key}"] = study.effect_shares(**asked, null=0.25)
            found[f"above, {key}"] = study.select(**asked, fdr=0.3)
            found[f"below, {key}"] = study.select(**asked, direction="below", null=3)
        found[f"by, {gamma}"] = study.average_effect(by=X["c"].to_numpy() > 0, gamma=gamma)
        found[f"persons, {gamma}"] = study.effect_frame(gamma=gamma, alpha=0.3)
    found["summary"] = study.sensitivity_summary().to_frame()
    found["overlap"] = study.overlap_.to_frame()
    if with_covariates:
        found["conditional"] = study.conditional_effect(
            X[["a", "c"]][:20], model_final=LinearRegression()
        )
    assert str(study)
    return found


def answers(name, thing):
    if isinstance(thing, StudyAnalysis):
        found = study_answers(thing, "trial" not in name)
        if name == "analysis":
            calibration = thing.calibrate_gamma(model_propensity=LogisticRegression())
            found["calibration"] = calibration.to_frame()
        return found
    found = first.answers(name, thing)
    if isinstance(thing, ConfoundingRobustITE):
        known = first.rows(first.NEW, "binary" if thing.discrete_outcome else first.FORMS.get(name))
        tables = {key: known[key] for key in ("X", "W") if key in known}
        found["propensity"] = thing.propensity(**tables)
        found["selected, new"] = thing.select(**tables, fdr=0.3)
        found["selected, observed"] = thing.select(**known, fdr=0.3)
        found["own method"] = thing.effect_interval(**known)
    return found


if __name__ == "__main__":
    first.store(CASES, answers, sys.argv[1])

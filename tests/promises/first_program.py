"""A user's program, written against the first release. It must run on every later one.

Run as a script, it stores its objects, their answers and the public signatures in a file.
"""

import inspect
import pickle
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from econml.metalearners import TLearner, XLearner
from mapie.regression import SplitConformalRegressor
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor

import mapie_csa
from mapie_csa import (
    ConfoundingRobustITE,
    SensitivityConformalRegressor,
    SensitivityWeightedConformity,
)


def draw(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=list("abcd"))
    T = rng.binomial(1, expit(X["a"]))
    Y = 3 * (X["a"] * X["b"] > 0.2) + T * (2 + X["c"]) + (1 + X["d"] / 2) * rng.normal(size=n)
    return X, T, Y.to_numpy()


TRAIN, HELD, NEW = draw(700, 0), draw(500, 1), draw(40, 2)
LINEAR = {"model_regression": LinearRegression(), "model_propensity": LogisticRegression()}
COMMON = {"confidence_level": 0.8, "gamma": 1.5, "random_state": 0}


def rows(part, form):
    X, T, Y = part
    if form == "text":
        X = X.assign(b=np.where(X["b"] > 0, "north", "south"))
    tables = {"X": X[["a", "b"]], "W": X[["c", "d"]]} if form == "W" else {"X": X}
    return {"Y": Y > 2 if form == "binary" else Y, "T": T, **tables}


def estimator(form=None, groups=None, **params):
    return ConfoundingRobustITE(**COMMON | params).fit(**rows(TRAIN, form), groups=groups)


def hosted(host, form=None, **params):
    host.fit(**rows(TRAIN, form))
    return ConfoundingRobustITE.from_econml(host, **COMMON | params).conformalize(
        **rows(HELD, form)
    )


def regressor(model=None, finished=True, **params):
    run = SensitivityConformalRegressor(model, **COMMON | {"prefit": False} | params)
    if not run.prefit:
        run.fit(TRAIN[0], TRAIN[2], treatment=TRAIN[1])
    return run.conformalize(HELD[0], HELD[2], treatment=HELD[1]) if finished else run


def prefit():
    return LinearRegression().fit(TRAIN[0][TRAIN[1] == 1], TRAIN[2][TRAIN[1] == 1])


def in_mapie():
    score = SensitivityWeightedConformity(LogisticRegression().fit(*TRAIN[:2]), gamma=2)
    own = HELD[1] == 1
    return SplitConformalRegressor(prefit(), 0.8, score).conformalize(HELD[0][own], HELD[2][own])


CQR = LINEAR | {"model_regression": QuantileRegressor(alpha=0), "conformity_score": "cqr"}
BINARY = LINEAR | {"model_regression": LogisticRegression(), "discrete_outcome": True}
DML = {"model_y": LinearRegression(), "model_t": LogisticRegression(), "random_state": 0}
CASES = {
    **{
        f"{strategy}, cv={cv}": partial(estimator, strategy=strategy, cv=cv, **LINEAR)
        for strategy in ("nested", "nested_exact", "nested_inexact", "bonferroni")
        for cv in (None, 3)
    },
    "W": partial(estimator, "W", **LINEAR),
    "groups": partial(estimator, groups=np.arange(700) // 2, side="lower", **LINEAR),
    "balance": partial(estimator, method="cssa", balance=np.asarray, **LINEAR),
    "cqr": partial(estimator, cv=2, strategy="nested_exact", **CQR),
    "binary": partial(estimator, "binary", **BINARY),
    "binary, exact": partial(estimator, "binary", strategy="nested_exact", **BINARY),
    "auto": partial(estimator, "text"),
    "auto, binary": partial(estimator, "binary", discrete_outcome=True, cv=2),
    "auto, cqr": partial(estimator, conformity_score="cqr", model_propensity="econml"),
    "auto, residual": partial(estimator, conformity_score="residual_normalized"),
    "DR host": lambda: hosted(LinearDRLearner(**LINEAR, random_state=0), "W"),
    "DML host": lambda: hosted(LinearDML(**DML, discrete_treatment=True)),
    "X host": lambda: hosted(XLearner(models=LinearRegression()), strategy="nested_exact"),
    "T host": lambda: hosted(
        TLearner(models=LinearRegression()), model_propensity=LogisticRegression()
    ),
    "regressor": partial(regressor, propensity=LogisticRegression()),
    "regressor, half way": partial(regressor, finished=False, propensity=LogisticRegression()),
    "regressor, cqr": partial(regressor, conformity_score="cqr", propensity=0.5),
    "regressor, prefit": lambda: regressor(prefit(), prefit=True, propensity=LogisticRegression()),
    "auto, regressor": regressor,
    "score": in_mapie,
    "summary": lambda: estimator(**LINEAR).sensitivity_summary(**rows(NEW, None)),
    "overlap": lambda: estimator(**LINEAR).overlap_,
    "calibration": lambda: mapie_csa.calibrate_gamma(
        *TRAIN[:2], model_propensity=LogisticRegression(), random_state=0
    ),
    "average": lambda: mapie_csa.ate_bounds(
        **rows(TRAIN, None), gamma=2, n_bootstrap=30, random_state=0
    ),
}
FORMS = {"W": "W", "DR host": "W", "auto": "text"}


def effect_answers(ite, form):
    known = rows(NEW, "binary" if ite.discrete_outcome else form)
    tables = {name: known[name] for name in ("X", "W") if name in known}
    found = {"effect": ite.effect(known["X"]), "overlap": ite.overlap_.to_frame()}
    found["scores"] = ite.regressors_[1].conformity_scores
    before = ite.method
    for method in ("csa", "crc"):
        ite.set_params(method=method)
        found[f"new, {method}"] = ite.effect_interval(known["X"], gamma=2)
        found[f"observed, {method}"] = ite.effect_interval(**known, alpha=0.3)
    ite.set_params(method=before)
    found["outcome"] = ite.outcome_interval(**tables, arm=0)
    found["new, summary"] = ite.sensitivity_summary(known["X"]).to_frame().iloc[:, :4]
    if before != "cssa":
        found["new, gamma-values"] = ite.gamma_value(known["X"], null=-1)
        found["observed, gamma-values"] = ite.gamma_value(**known)
        found["effect frame"] = ite.effect_frame(**known)
    return found


def answers(name, thing):
    if isinstance(thing, ConfoundingRobustITE):
        return effect_answers(thing, FORMS.get(name))
    if name == "regressor, half way":
        thing = pickle.loads(pickle.dumps(thing)).conformalize(HELD[0], HELD[2], treatment=HELD[1])
    if isinstance(thing, SplitConformalRegressor):
        points, intervals = thing.predict_interval(NEW[0])
        return {"points": points, "intervals": intervals, "scores": thing.conformity_scores}
    assert repr(thing)
    if name == "average":
        return {"bounds": thing.bounds, "interval": thing.interval}
    columns = {"summary": 4, "overlap": 5, "calibration": 2}[name]
    return {"frame": thing.to_frame().iloc[:, :columns]}


def signatures():
    """Each public callable's parameters, as (name, kind, default)."""
    found = {}
    for module in (mapie_csa, mapie_csa.plots, mapie_csa.metrics, mapie_csa.datasets):
        for name in module.__all__:
            thing = getattr(module, name)
            members = {name: thing}
            if isinstance(thing, type):
                members = {f"{name}.{m}": getattr(thing, m) for m in dir(thing) if m[0] != "_"}
                members[name] = thing.__init__
            for label, member in members.items():
                if callable(member) and "mapie_csa" in (getattr(member, "__module__", "") or ""):
                    parameters = inspect.signature(member).parameters.values()
                    found[label] = [(p.name, p.kind.name, repr(p.default)) for p in parameters]
    return found


def store(cases, answers, path, dtype=float):
    warnings.simplefilter("ignore")
    stored = {}
    for name, make in cases.items():
        thing = make()
        said = {key: np.array(value, dtype) for key, value in answers(name, thing).items()}
        stored[name] = pickle.dumps(thing), said
    with open(path, "wb") as file:
        pickle.dump((mapie_csa.__file__, stored, signatures()), file)


if __name__ == "__main__":
    store(CASES, answers, sys.argv[1])

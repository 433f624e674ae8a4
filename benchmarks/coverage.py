"""Coverage and width of effect intervals against known truth, with the default models."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils import Bunch

from benchmarks import pages, studies
from benchmarks.runner import LEVEL, Experiment, Row, main, measure
from benchmarks.studies import simulate
from mapie_csa import ConfoundingRobustITE

ROWS, TARGETS = 3000, 5000
GAMMAS, METHODS = (1, 2, 4), ("csa", "cssa", "crc")
STUDIES = ("homoscedastic", "heteroscedastic", "noisy where rare", "lopsided", "skewed")
SHAPES = ("linear", "nonlinear", "shared baseline", "categorical")
RISKS = {"rare": (-4, 1), "common": (0, 0.5), "predictable": (0, 4)}


def fit(study: Bunch, seed: int, **params: Any) -> ConfoundingRobustITE:
    ite = ConfoundingRobustITE(confidence_level=LEVEL, random_state=seed, **params)
    return ite.fit(study.Y, study.T, X=study.X)


def intervals(ite: ConfoundingRobustITE, new: Bunch, strategy: str, method: str, gamma: int) -> Any:
    if strategy == "observed":
        return ite.set_params(method=method).effect_interval(new.X, Y=new.Y, T=new.T, gamma=gamma)
    return ite.set_params(method=method, strategy=strategy).effect_interval(new.X, gamma=gamma)


def fit_strategies(study: Bunch, seed: int, *more: str, **params: Any) -> dict[str, Any]:
    fits = dict.fromkeys(("observed", "nested", "bonferroni"), fit(study, seed, **params))
    return fits | {name: fit(study, seed, strategy=name, **params) for name in more}


def strategies(name: str, seed: int) -> Iterator[Row]:
    fits = fit_strategies(simulate(name, ROWS, [seed, 0]), seed, "nested_exact", "nested_inexact")
    for gamma in GAMMAS:
        tilts = ("tails", "shift") if gamma > 1 else ("tails",)
        worlds = {
            (tilt, opposed): simulate(name, TARGETS, [seed, 1], gamma, tilt, opposed)
            for tilt, opposed in product(tilts, (False, True))
        }
        for (strategy, ite), method in product(fits.items(), METHODS):
            ends = intervals(ite, worlds["tails", False], strategy, method, gamma)
            for (tilt, opposed), new in worlds.items():
                cell = {"study": name, "gamma": gamma, "tilt": tilt, "opposed": opposed}
                yield (
                    cell | {"strategy": strategy, "method": method} | measure(new.Y1 - new.Y0, ends)
                )


def confounder(case: str, seed: int) -> Iterator[Row]:
    gamma, opposed = int(case[0]), case.endswith("opposed")
    study, new = (
        studies.hidden_confounder(n, [seed, part], gamma, opposed)
        for part, n in enumerate((ROWS, TARGETS))
    )
    fits = fit_strategies(study, seed, "nested_exact", *([] if opposed else ["nested_inexact"]))
    for (strategy, ite), method in product(fits.items(), METHODS):
        cell = {"study": "hidden confounder", "gamma": gamma, "tilt": "trait", "opposed": opposed}
        ends = intervals(ite, new, strategy, method, gamma)
        yield cell | {"strategy": strategy, "method": method} | measure(new.Y1 - new.Y0, ends)


def hosts(kind: str, seed: int) -> Iterator[Row]:
    """The treated take "drug", which sorts first, so EconML treats "placebo" as the treatment."""
    from econml.dml import LinearDML
    from econml.dr import LinearDRLearner
    from econml.metalearners import XLearner

    outcome, treatment = LinearRegression(), LogisticRegression()
    host = {
        "LinearDRLearner": LinearDRLearner(
            model_regression=outcome, model_propensity=treatment, random_state=seed
        ),
        "LinearDML": LinearDML(
            model_y=outcome, model_t=treatment, discrete_treatment=True, random_state=seed
        ),
        "XLearner": XLearner(models=outcome, propensity_model=treatment),
    }[kind]
    name, labels = "noisy where rare", np.array(["placebo", "drug"])
    train, held = (simulate(name, ROWS // 2, [seed, part]) for part in (0, 2))
    host.fit(train.Y, labels[train.T], X=train.X)
    ite = ConfoundingRobustITE.from_econml(host, confidence_level=LEVEL, random_state=seed)
    ite.conformalize(held.Y, labels[held.T], X=held.X)
    for gamma in GAMMAS:
        new = simulate(name, TARGETS, [seed, 1], gamma)
        new.T = labels[new.T]
        for strategy in ("observed", "nested"):
            ends = intervals(ite, new, strategy, "csa", gamma)
            cell = {"host": kind, "gamma": gamma, "strategy": strategy}
            yield cell | measure(new.Y0 - new.Y1, ends)


def binary(kind: str, seed: int) -> Iterator[Row]:
    fits = fit_strategies(
        studies.binary(ROWS, [seed, 0], 1, *RISKS[kind]), seed, discrete_outcome=True
    )
    for gamma in GAMMAS:
        new = studies.binary(TARGETS, [seed, 1], gamma, *RISKS[kind])
        for (strategy, ite), method in product(fits.items(), ("csa", "crc")):
            cell = {"outcome": kind, "gamma": gamma, "strategy": strategy, "method": method}
            yield cell | measure(new.Y1 - new.Y0, intervals(ite, new, strategy, method, gamma))


def _with_dummies(model: Any, X: Any) -> Any:
    if not hasattr(X, "columns"):
        return model
    encoder = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
    return make_pipeline(make_column_transformer((encoder, make_column_selector())), model)


def defaults(case: str, seed: int) -> Iterator[Row]:
    """Observed units at gamma 1, where nothing hides a model's faults."""
    name, rows = case.split("_")
    study, new = simulate(name, int(rows), [seed, 0]), simulate(name, TARGETS, [seed, 1])
    rivals = {
        "linear": (RidgeCV(), LogisticRegression()),
        "boosted": (HistGradientBoostingRegressor(), HistGradientBoostingClassifier()),
    }
    for kind in ("auto", *rivals):
        if kind == "auto":
            ends = intervals(fit(study, seed), new, "observed", "csa", 1)
        else:
            outcome, treatment = (_with_dummies(model, study.X) for model in rivals[kind])
            ite = fit(study, seed, model_regression=outcome, model_propensity=treatment)
            ends = intervals(ite, new, "observed", "csa", 1)
        yield {"study": name, "rows": int(rows), "models": kind} | measure(new.Y1 - new.Y0, ends)


EXPERIMENTS = [
    Experiment("strategies", strategies, STUDIES, 30),
    Experiment("confounder", confounder, [f"{g}{o}" for g in GAMMAS for o in ("", " opposed")], 20),
    Experiment("hosts", hosts, ("LinearDRLearner", "LinearDML", "XLearner"), 30),
    Experiment("binary", binary, tuple(RISKS), 30),
    Experiment("defaults", defaults, [f"{s}_{n}" for s in SHAPES for n in (300, 3000)], 20),
]

if __name__ == "__main__":
    if main(EXPERIMENTS, __doc__):
        pages.write_all()

"""How often the check of a propensity warns, and what it saves an EconML user."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.utils import Bunch

from benchmarks.runner import LEVEL, Experiment, Row, main, measure
from mapie_csa import ConfoundingRobustITE, PropensityWarning
from mapie_csa.core.weights import two_arm_chances
from mapie_csa.fitting.challenger import challenge
from mapie_csa.fitting.crossfit import cross_fit, jobs_of, make_folds
from mapie_csa.nuisance.chance_learners import PropensityLearner
from mapie_csa.nuisance.propensity import PROPENSITY


def rare_treatment(n: int, seed: object, columns: int = 5, slope: float = 1.0) -> Bunch:
    """15% are treated, by a logistic propensity, and the noise grows with it."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, columns))
    e = expit(slope * X[:, 0] - (2.03 if slope else 1.73))
    T = rng.binomial(1, e)
    Y0, Y1 = X[:, 1] + np.array([[0], [1]]) + (0.2 + 5 * e) * rng.normal(size=(2, n))
    return Bunch(X=X, T=T, Y=np.where(T, Y1, Y0), Y0=Y0, Y1=Y1, propensity=e)


def alarms(case: str, seed: int) -> Iterator[Row]:
    """The rows are those that the check sees. Fitted models learn from as many others."""
    design, rows, columns = case.split("_")
    slope, n = float(design == "logistic"), int(rows)
    train, held = (rare_treatment(n, [seed, k], int(columns), slope) for k in (0, 1))

    def fitted(**params: object) -> np.ndarray:
        return LogisticRegression(**params).fit(train.X, train.T).predict_proba(held.X)[:, 1]

    def cross_fitted(model: object) -> np.ndarray:
        learner = PropensityLearner(model, held.X, held.T, None, None, seed)
        folds = make_folds(5, held.X, held.T, None, seed)
        return cross_fit(held.X, jobs_of([learner], folds))[1][PROPENSITY]

    kinds = {"true": held.propensity, "logistic": fitted()}
    if n <= 2000:
        kinds["logistic, cross-fitted"] = cross_fitted(LogisticRegression())
        kinds["auto, cross-fitted"] = cross_fitted("auto")
    if slope and n <= 2000:
        kinds["constant"] = np.full(n, train.T.mean())
        kinds["inverted"] = 1 - held.propensity
        kinds["class-balanced"] = fitted(class_weight="balanced")
        kinds["half the slope"] = expit(held.X[:, 0] / 2 - 1.8)
    for kind, propensity in kinds.items():
        cell = {"design": design, "rows": n, "columns": int(columns), "propensity": kind}
        yield cell | {
            "warned": challenge(held.X, held.T, two_arm_chances(propensity), None, seed).beaten
        }


def never_likely(n: int, seed: object, sign: int = 1) -> Bunch:
    """15% are treated, and no propensity reaches a half, so a constant is as accurate as any.

    The noise grows with the propensity, or falls with it if ``sign`` is -1.
    """
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, size=(n, 5))
    T = rng.binomial(1, expit(1.8 * X[:, 0] - 2.1))
    scale = 0.2 + 5 * expit(sign * 1.8 * X[:, 0] - 2.1)
    Y0, Y1 = X[:, 1] + np.array([[0], [1]]) + scale * rng.normal(size=(2, n))
    return Bunch(X=X, T=T, Y=np.where(T, Y1, Y0), Y0=Y0, Y1=Y1)


DESIGNS = {
    "normal, noise grows": rare_treatment,
    "uniform, noise grows": never_likely,
    "uniform, noise falls": partial(never_likely, sign=-1),
}


def default_hosts(case: str, seed: int) -> Iterator[Row]:
    from econml.dml import LinearDML
    from econml.dr import LinearDRLearner

    design, kind = case.split("_")
    host = LinearDML(discrete_treatment=True) if kind == "LinearDML" else LinearDRLearner()
    host.random_state = seed
    train, held, new = (DESIGNS[design](n, [seed, k]) for k, n in enumerate((1000, 1000, 5000)))
    host.fit(train.Y, train.T, X=train.X)
    for name, params in {"checked": {}, "kept": {"model_propensity": "econml"}}.items():
        ite = ConfoundingRobustITE.from_econml(
            host, confidence_level=LEVEL, strategy="bonferroni", random_state=seed, **params
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ite.conformalize(held.Y, held.T, X=held.X)
        warned = any(w.category is PropensityWarning for w in caught)
        lower, upper = ite.effect_interval(new.X, Y=new.Y, T=new.T)
        for units, rows in {"all": slice(None), "treated": new.T == 1}.items():
            cell = {"design": design, "host": kind, "propensity": name, "units": units}
            found = measure((new.Y1 - new.Y0)[rows], (lower[rows], upper[rows]))
            yield cell | {"warned": warned} | found


HOSTS = ("LinearDRLearner", "LinearDML")
SIZES = ("300_5", "300_20", "500_5", "2000_5", "100000_5")
EXPERIMENTS = [
    Experiment(
        "alarms", alarms, [f"{d}_{s}" for d, s in product(("logistic", "trial"), SIZES)], 100
    ),
    Experiment(
        "default_hosts", default_hosts, [f"{d}_{h}" for d, h in product(DESIGNS, HOSTS)], 30
    ),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

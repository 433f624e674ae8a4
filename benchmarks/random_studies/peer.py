"""DoubleML's average effect, on the plain two-arm studies with nothing hidden."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.random_studies import truth
from benchmarks.random_studies.attempts import attempt
from benchmarks.random_studies.design import draw_design
from benchmarks.random_studies.fitting import LEVEL
from benchmarks.random_studies.questions import mark_interval, row_of
from benchmarks.random_studies.study import Study, draw_study
from benchmarks.runner import Row

# Breiman's defaults for regression, but with few enough trees for hundreds of studies.
FOREST = {"n_estimators": 100, "min_samples_leaf": 5, "max_features": 1 / 3, "random_state": 0}
LEARNERS = {  # a regressor and a classifier
    "linear": (LinearRegression(), LogisticRegression(max_iter=1000)),
    "forest": (RandomForestRegressor(**FOREST), RandomForestClassifier(**FOREST)),
}


def learners_for(seed: int) -> list[str]:
    design = draw_design(seed)
    is_plain = (design.plan, design.arms, design.gamma, design.censored) == ("plain", 2, 1, False)
    return list(LEARNERS) if is_plain else []


def peer_trial(seed: int, names: list[str]) -> list[Row]:
    study, rows = draw_study(seed), []
    for name in names:
        asked = attempt(partial(_average_effect, study, *LEARNERS[name]))
        true = truth.average(study.pool)
        marks = {} if asked.result is None else mark_interval(asked.result, true)
        rows.append(row_of(name, asked, marks))
    return rows


def _average_effect(study: Study, regressor: Any, classifier: Any) -> pd.Series:
    # DoubleML takes only numbers without gaps. Flags for the gaps keep all that the table says.
    dummies = pd.get_dummies(study.people.X, dummy_na=True, drop_first=True, dtype=float)
    imputer = SimpleImputer(strategy="median", add_indicator=True)
    X = make_pipeline(imputer, StandardScaler()).fit_transform(dummies)
    X = X[:, X.std(axis=0) > 0]
    np.random.seed(study.seed)  # noqa: NPY002, as DoubleML draws its folds from the global generator
    model = DoubleMLIRM(
        DoubleMLData.from_arrays(X, study.Y, study.people.arm),
        ml_g=classifier if study.design.noise == "0/1" else regressor,
        ml_m=classifier,
    ).fit()
    lower, upper = model.confint(level=LEVEL).iloc[0]
    return pd.Series({"estimate": model.coef[0], "ci_lower": lower, "ci_upper": upper})

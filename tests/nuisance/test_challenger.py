import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from benchmarks.checks import alarms, rare_treatment
from mapie_csa import PropensityWarning, SensitivityConformalRegressor, ate_bounds
from tests.support import fitted, quick

train, held = rare_treatment(1500, 0), rare_treatment(1500, 1)
WRONG = ["constant", "inverted", "class-balanced"]


def test_wrong_propensities_are_caught_and_sound_ones_are_not():
    rows = pd.DataFrame(
        row
        for seed in range(10)
        for d in ("logistic", "trial")
        for row in alarms(f"{d}_500_5", seed)
    )
    wrong = rows["propensity"].isin(WRONG)
    assert rows["warned"][wrong].mean() >= 0.95
    assert rows["warned"][~wrong & (rows["propensity"] != "half the slope")].mean() <= 0.05


def regressor(propensity):
    run = SensitivityConformalRegressor(prefit=False, propensity=propensity, random_state=0)
    return run.fit(train.X, train.Y, treatment=train.T).conformalize(
        held.X, held.Y, treatment=held.T
    )


@pytest.mark.parametrize(
    "entry",
    [
        regressor,
        lambda model: fitted(train, model_propensity=model, strategy="bonferroni"),
        lambda model: fitted(train, model_propensity=model, strategy="bonferroni", cv=3),
        lambda m: ate_bounds(
            train.Y, train.T, X=train.X, gamma=1, model_propensity=m, n_bootstrap=0
        ),
    ],
)
def test_each_entry_point_warns_once(entry):
    for model in (0.15, LogisticRegression(class_weight="balanced")):
        with pytest.warns(PropensityWarning, match="It was kept") as caught:
            entry(model)
        assert len([w for w in caught if w.category is PropensityWarning]) == 1
    with warnings.catch_warnings(action="error", category=PropensityWarning):
        entry(LogisticRegression())


def test_curved_confounding_is_caught():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, size=(4000, 3))
    hidden = 3 * np.sign(X[:, 0] * X[:, 1])
    T = rng.logistic(size=4000) < hidden / 3
    with pytest.warns(PropensityWarning):
        quick(model_regression="auto").fit(hidden + rng.normal(size=4000), T, X=X)

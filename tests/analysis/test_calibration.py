import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from mapie_csa import calibrate_gamma

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(20_000, 3)), columns=["driver", "b", "c"])
T = rng.logistic(size=20_000) < X["driver"]


@pytest.mark.parametrize("model", ["auto", LogisticRegression()])
def test_the_one_covariate_that_drives_treatment_is_found(model):
    """Leaving it out changes the odds by exp(|x|), whose median is 1.96 and q90 is 5.18."""
    result = calibrate_gamma(X, T, model_propensity=model, random_state=0)
    table = result.to_frame()
    assert table.loc["driver", ["median", "q90"]].tolist() == pytest.approx([1.96, 5.18], rel=0.1)
    assert table.loc[["b", "c"], "median"].tolist() == pytest.approx([1, 1], abs=0.06)
    assert 1 <= result.noise_floor < 1.06


def test_the_noise_floor_shows_what_refitting_alone_does():
    forest = RandomForestClassifier(10, min_samples_leaf=30)
    result = calibrate_gamma(X[:1000], T[:1000], model_propensity=forest, cv=2, random_state=0)
    assert result.noise_floor > 1.08
    assert result.noise_floor == pytest.approx(result.to_frame().loc["b", "median"], rel=0.2)


def test_a_group_finds_what_its_copies_hide_and_a_category_is_one_covariate():
    table = X.assign(copy=X["driver"], c=pd.cut(X["c"], 3))
    alone = calibrate_gamma(table, T, cv=2, random_state=0).to_frame()["median"]
    assert list(alone.index) == list(table) and alone["driver"] < 1.1
    groups = {"both": ["driver", "copy"]}
    together = calibrate_gamma(table, T, feature_groups=groups, cv=2, random_state=0).to_frame()
    assert list(together.index) == ["both", "b", "c"] and together.loc["both", "median"] > 1.7


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"feature_groups": {"g": ["drivr"]}}, "drivr"),
        ({"feature_groups": {"g": []}}, "empty"),
        ({"feature_groups": {"b": ["c"]}}, "Rename"),
        ({"feature_groups": [["b"]]}, "must be a dict"),
        ({"model_propensity": 0.5}, "refits"),
        ({"cv": 1}, "cv must"),
    ],
)
def test_bad_arguments_are_named(params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        calibrate_gamma(X, T, **params)


def test_a_rare_treatment_hides_no_strength_and_each_arm_has_its_columns():
    """A trait of 7% multiplies the odds by 60. Hiding it raises the others' fivefold."""
    trait = rng.uniform(size=20_000) < 0.07
    table, rare = X.assign(trait=trait), rng.logistic(size=20_000) < 4.1 * trait - 6.2
    with warnings.catch_warnings(action="error"):
        found = calibrate_gamma(table, rare, cv=2, random_state=0).to_frame().loc["trait"]
    share, p = rare.mean(), [rare[trait == value].mean() for value in (False, True)]
    control, treated = np.exp(np.abs(logit(p) - logit(share)))
    assert found[["median", "median_control"]].tolist() == pytest.approx([control] * 2, rel=0.2)
    assert found["median_treated"] == pytest.approx(treated, rel=0.2) and control > 4


def test_noise_that_swamps_the_benchmarks_is_warned_of_and_a_quiet_trial_is_not():
    coin = rng.uniform(size=600) < 0.5
    forest = RandomForestClassifier(10, min_samples_leaf=5)
    with pytest.warns(UserWarning, match="Noise swamps"):
        calibrate_gamma(X[:600], coin, model_propensity=forest, cv=2, random_state=0)
    with warnings.catch_warnings(action="error"):
        calibrate_gamma(X[:600], coin, random_state=0)

import numpy as np
import pandas as pd
import pytest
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
    assert table.loc["driver"].tolist() == pytest.approx([1.96, 5.18], rel=0.1)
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

"""Wrappers that do not show their model until they are fitted."""

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.tree import ExtraTreeRegressor

from tests.support import analyzed, fitted, study

data = study()
WEIGHTS = np.random.default_rng(0).uniform(1, 3, len(data.Y))


def search(*models, scoring="neg_mean_squared_error"):
    pipeline = Pipeline([("scale", "passthrough"), ("model", "passthrough")])
    return GridSearchCV(pipeline, {"model": list(models)}, scoring=scoring, cv=2)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_a_search_fills_a_passthrough_step(weights):
    found = analyzed(
        data,
        model_regression=search(LinearRegression()),
        model_propensity=search(LogisticRegression(), scoring="neg_log_loss"),
        sample_weight=weights,
    )
    expected = analyzed(data, sample_weight=weights)
    np.testing.assert_allclose(found.average_effect(), expected.average_effect())


def test_its_models_are_seeded_and_left_as_they_were():
    model = search(ExtraTreeRegressor())
    first, second = (fitted(model_regression=model, strategy="bonferroni") for _ in range(2))
    np.testing.assert_array_equal(first.effect(data.X), second.effect(data.X))
    assert model.param_grid["model"][0].random_state is None


def test_each_of_its_models_must_take_weights():
    model = search(LinearRegression(), KNeighborsRegressor())
    with pytest.raises(TypeError, match="KNeighborsRegressor"):
        analyzed(data, model_regression=model, sample_weight=WEIGHTS)


def test_a_transformed_target_passes_weights_to_its_default():
    found = analyzed(data, model_regression=TransformedTargetRegressor(), sample_weight=WEIGHTS)
    expected = analyzed(data, sample_weight=WEIGHTS)
    np.testing.assert_allclose(found.average_effect(), expected.average_effect())

import numpy as np
import pytest
from scipy.special import softmax

from mapie_csa.nuisance.chance_learners import PropensityLearner


def draw(scores_of, n, p=5):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    chances = softmax(np.array(scores_of(X.T)), axis=0)
    return X, (rng.random(n) > chances.cumsum(axis=0)).sum(axis=0), chances


def fitted_chances(X, t):
    learner = PropensityLearner("auto", X, t, None, None, seed=0, n_arms=t.max() + 1)
    return np.array([model.predict(X) for model in learner(np.arange(len(t))).values()])


def divergence(true, fitted):
    return np.sum(true * np.log(true / fitted), axis=0).mean()


def doses(x):
    return [-x[0] - x[1], 0 * x[0], x[0] + x[1] - 1]


def curves(x):
    return [1.5 * (x[0] > 0.5), x[1] * x[2], np.abs(x[3]), 0 * x[0]]


@pytest.mark.parametrize("scores_of", [doses, curves])
def test_known_chances_are_recovered(scores_of):
    X, t, chances = draw(scores_of, 3000)
    fitted = fitted_chances(X, t)
    np.testing.assert_allclose(fitted.sum(axis=0), 1)
    constant = chances.mean(axis=1, keepdims=True)
    assert divergence(chances, fitted) < divergence(chances, constant) / 10


def test_an_arm_that_a_column_gives_away_keeps_finite_chances():
    X, t, _ = draw(doses, 300)
    fitted = fitted_chances(np.c_[X, t == 2], t)
    assert np.all(fitted > 0) and fitted[2, t == 2].min() > 0.9

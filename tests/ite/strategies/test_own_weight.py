"""A new person's own-weight miscoverage against the formulas of the manual."""

import numpy as np
import pytest

from mapie_csa.core.types import Query
from mapie_csa.ite.strategies.own_weight import OwnWeightModel
from mapie_csa.nuisance.chance_model import ChanceModel
from mapie_csa.nuisance.covariate_range import CovariateRange
from mapie_csa.nuisance.models import Constant
from tests.support import METHODS

TOTALS = np.array([40.0, 90.0])
RANGE = CovariateRange.of(np.arange(1001.0)[:, None])
INSIDE, OUTSIDE = [0.0], [1e6]


def literal_share(odds, total, method, gamma):
    return {
        "csa": gamma * odds / (total / gamma + gamma * odds),
        "cssa": gamma * odds / (total + gamma * odds),
        "crc": min(gamma * odds / (total + odds), 1),
    }[method]


def literal_terms(e, method="csa", gamma=1):
    return (
        e * literal_share(e / (1 - e), TOTALS[0], method, gamma),
        (1 - e) * literal_share((1 - e) / e, TOTALS[1], method, gamma),
    )


def own_weights(e, terms=(), X=(INSIDE,)):
    model = OwnWeightModel(
        TOTALS, ChanceModel((Constant(e),), 0.001), tuple(map(Constant, terms)), RANGE
    )
    return model.predict(np.array(X), (0, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gamma", [1, 3])
@pytest.mark.parametrize("e", [0, 0.02, 0.4, 0.99])
def test_the_miscoverage_and_what_it_leaves_of_alpha(method, gamma, e):
    weights, query = own_weights(e), Query(method, gamma, 0.2)
    own = sum(literal_terms(max(e, 0.001), method, gamma))
    np.testing.assert_allclose(weights.miscoverage(query), own)
    np.testing.assert_allclose(own + (1 - own) * weights.remaining_alpha(query), 0.2)


def test_a_miscoverage_of_exactly_alpha_still_has_a_bound():
    weights = own_weights(0.4)
    (own,) = weights.miscoverage(Query("csa", 2, 0.2))
    assert weights.remaining_alpha(Query("csa", 2, np.nextafter(own, 0))) >= 0
    assert weights.remaining_alpha(Query("csa", 2, own * 0.999)) < 0


def test_nothing_is_left_for_a_person_outside_the_study():
    weights, query = own_weights(0.4, X=[INSIDE, OUTSIDE]), Query("csa", 1, 0.9)
    assert weights.take(np.array([1])).miscoverage(query) == 1
    assert (weights.remaining_alpha(query) < 0).tolist() == [False, True]


@pytest.mark.parametrize("method", METHODS)
def test_without_w_the_miscoverage_is_its_mean_at_gamma_1_and_no_less_beyond(method):
    given_w = [0.01, 0.5, 0.97]  # the propensities at three equally likely values of W
    weights = own_weights(np.mean(given_w), np.mean([literal_terms(e) for e in given_w], axis=0))

    def excess(gamma):
        mean = np.mean([sum(literal_terms(e, method, gamma)) for e in given_w])
        return weights.miscoverage(Query(method, gamma, 0.2))[0] - mean

    assert excess(1) == pytest.approx(0)
    assert min(excess(gamma) for gamma in (1.5, 4, 20)) > -1e-12


def test_a_regression_that_undershoots_cannot_lower_the_odds():
    np.testing.assert_array_equal(own_weights(0.3, (-0.01, 0.0)).odds, own_weights(0.3).odds)

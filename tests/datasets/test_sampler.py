import numpy as np
import pytest
from scipy import stats

from mapie_csa.datasets.sampler import sample_counterfactual

N = 20_000


def assert_follows(draws, cdf):
    assert stats.kstest(draws, cdf).pvalue > 1e-4


@pytest.mark.parametrize("noise", [None, stats.expon(), stats.t(3, loc=1)])
@pytest.mark.parametrize("gamma", [1, 2, 30])
@pytest.mark.parametrize("tilt", ["tails", "shift"])
def test_named_tilts_have_their_exact_distribution(tilt, gamma, noise):
    loc, scale = np.linspace(-5, 5, N), np.linspace(0.5, 3, N)
    y = sample_counterfactual(loc, scale, gamma=gamma, tilt=tilt, noise=noise, random_state=0)
    mass = 1 / (gamma + 1)
    left, right = (mass / 2, mass / 2) if tilt == "tails" else (0, mass)

    def tilted_cdf(u):
        in_tails = np.minimum(u, left) + np.maximum(u - (1 - right), 0)
        return gamma * in_tails + (u - in_tails) / gamma

    assert_follows((noise or stats.norm()).cdf((y - loc) / scale), tilted_cdf)


def test_a_callable_sees_outcomes_and_their_rows():
    loc, direction = np.arange(N), np.where(np.arange(N) % 2, 1, -1)

    def tilt(y, rows):
        return np.where(direction[rows] * (y - loc[rows]) > 0, 1.5, 0.5)

    y = sample_counterfactual(loc, 2, gamma=2, tilt=tilt, random_state=0)
    standard = stats.norm.cdf(direction * (y - loc) / 2)
    assert_follows(standard, lambda u: np.interp(u, [0, 0.5, 1], [0, 0.25, 1]))


def test_a_tilt_that_does_not_average_one_is_normalised():
    y = sample_counterfactual(
        np.zeros(N), gamma=2, tilt=lambda y, rows: np.where(y > 0, 2, 1), random_state=0
    )
    assert_follows(stats.norm.cdf(y), lambda u: np.interp(u, [0, 0.5, 1], [0, 1 / 3, 1]))


def test_discrete_noise_takes_a_callable():
    y = sample_counterfactual(
        np.zeros(N), gamma=2, tilt=lambda y, _: y + 0.5, noise=stats.bernoulli(0.5), random_state=0
    )
    assert y.mean() == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / N))


@pytest.mark.parametrize("n", [0, 1, 50])
def test_the_greatest_gamma_is_served_and_seeded(n):
    first, second = (sample_counterfactual([0] * n, gamma=1000, random_state=3) for _ in range(2))
    assert first.shape == (n,)
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": 1e9}, "limit is 1000"),
        ({"gamma": 0.5}, "logarithm"),
        ({"tilt": "left"}, "'tails', 'shift' or a function"),
        ({"tilt": lambda y, rows: 0 * y}, r"returned 0 .*\[0.5, 2\]"),
        ({"tilt": lambda y, rows: 0 * y + 3}, "returned 3"),
        ({"tilt": lambda y, rows: y * np.nan}, "returned nan"),
        ({"tilt": lambda y, rows: [1.0]}, "one each"),
        ({"tilt": lambda y, rows: 0 * y + 1e-3, "gamma": 1000}, r"limit is 50 \* gamma"),
        ({"scale": 0}, "scale must be above 0"),
        ({"scale": [1, 1]}, "lengths differ"),
        ({"loc": [np.nan]}, "loc has NaN"),
        ({"noise": "normal"}, "frozen"),
        ({"noise": stats.norm([0, 1])}, "one distribution"),
        ({"noise": stats.norm(scale=-1)}, "valid parameters"),
        ({"noise": stats.poisson(2)}, "continuous"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sample_counterfactual(**{"loc": np.zeros(10), "gamma": 2, "random_state": 0} | arguments)

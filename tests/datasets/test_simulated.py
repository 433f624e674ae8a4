import pickle

import numpy as np
import pytest
from scipy import stats

from mapie_csa.datasets.simulated import make_confounded_study

N = 20_000
NOISES = ["homoscedastic", "heteroscedastic"]


def test_means_and_propensity_follow_the_paper():
    study = make_confounded_study(N, random_state=0)
    x1, x2, x3 = study.X[:, :3].T
    mean1 = 2 / (1 + np.exp(-5 * (x1 - 0.5))) * 2 / (1 + np.exp(-5 * (x2 - 0.5)))
    np.testing.assert_allclose(study.mean1, mean1)
    np.testing.assert_allclose(study.mean0, mean1 + 10 * np.sin(x3) / (1 + np.exp(-5 * x3)))
    np.testing.assert_allclose(study.propensity, 0.5 - (5 * x1**4 - 4 * x1**5) / 4)
    for half in (x1 < 0.5, x1 >= 0.5):
        assert abs(np.mean((study.T - study.propensity)[half])) < 4 * 0.5 / np.sqrt(half.sum())


@pytest.mark.parametrize("noise", NOISES)
def test_only_the_counterfactual_is_tilted(noise):
    study = make_confounded_study(N, gamma=3, noise=noise, random_state=0)
    errors = np.array([study.Y0 - study.mean0, study.Y1 - study.mean1]) / study.scale
    factual, counterfactual = errors[study.T, np.arange(N)], errors[1 - study.T, np.arange(N)]
    np.testing.assert_array_equal(study.Y, np.where(study.T, study.Y1, study.Y0))
    assert stats.kstest(factual, "norm").pvalue > 1e-4
    in_tails = np.mean(np.abs(counterfactual) > stats.norm.ppf(7 / 8))
    assert in_tails == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / N))
    assert abs(np.corrcoef(factual, counterfactual)[0, 1]) < 4 / np.sqrt(N)


@pytest.mark.parametrize(("noise", "rho"), [("homoscedastic", 0), ("heteroscedastic", 0.9)])
def test_covariates_and_scales(noise, rho):
    study = make_confounded_study(N, n_features=4, noise=noise, random_state=0)
    assert stats.kstest(study.X, "uniform").pvalue.min() > 1e-4
    found = np.corrcoef(stats.norm.ppf(study.X).T)[np.triu_indices(4, 1)]
    np.testing.assert_allclose(found, rho, atol=4 * (1 - rho**2) / np.sqrt(N))
    if rho:
        assert stats.kstest(study.scale - 0.5, "uniform").pvalue > 1e-4
    else:
        np.testing.assert_array_equal(study.scale, 1)


@pytest.mark.parametrize("noise", NOISES)
def test_what_is_observed_does_not_depend_on_the_confounding(noise):
    plain = make_confounded_study(100, noise=noise, random_state=5)
    tilted = make_confounded_study(100, noise=noise, gamma=4, tilt="shift", random_state=5)
    for name in ("X", "T", "Y", "scale"):
        np.testing.assert_array_equal(plain[name], tilted[name])
    assert not np.array_equal(plain.Y1, tilted.Y1)


def test_the_global_generator_is_untouched():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    make_confounded_study(50, gamma=2)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_samples", 0),
        ("n_samples", 10.5),
        ("n_features", 2),
        ("gamma", np.nan),
        ("noise", "gaussian"),
        ("tilt", "up"),
        ("random_state", -1),
    ],
)
def test_refusals_name_the_argument(name, value):
    with pytest.raises(ValueError, match=name):
        make_confounded_study(**{name: value})

from itertools import product

import numpy as np
import pytest

from benchmarks.studies import hidden_confounder, rare_arm_propensity
from mapie_csa import ate_bounds
from tests.support import study

# From the R package bootsens, with an unpenalised logistic propensity on the eight covariates.
BOOTSENS = [
    (1, "all", (1.8554, 1.8554)),
    (1, "treated", (2.0932, 2.0932)),
    (2, "all", (1.1323, 2.5521)),
    (2, "treated", (1.3857, 2.7086)),
]


@pytest.mark.parametrize(("gamma", "population", "expected"), BOOTSENS)
def test_the_fish_study_matches_bootsens(fish, gamma, population, expected):
    result = ate_bounds(fish.Y, fish.T, X=fish.X, gamma=gamma, population=population, n_bootstrap=0)
    assert result.bounds == pytest.approx(expected, abs=0.003)


def test_the_fish_interval_matches_bootsens(fish):
    """A 5% quantile of 1,000 resamples has an error near 0.01 here, in their figure and in ours."""
    result = ate_bounds(fish.Y, fish.T, X=fish.X, gamma=2, random_state=0)
    assert result.interval == pytest.approx((0.92, 2.72), abs=0.04)


@pytest.mark.parametrize("population", ["all", "treated", "control"])
def test_the_bounds_are_the_extremes_over_every_corner(population):
    data = study(12)
    e, means = rare_arm_propensity(data.X), []
    for arm, p in enumerate((1 - e, e)):
        own = arm == data.T
        moved = np.array(list(product([1 / 3, 3], repeat=own.sum()))) * ((1 - p) / p)[own]
        same = population == ("control", "treated")[arm]
        weights = 1 + moved if population == "all" else 1 + 0 * moved if same else moved
        means.append(weights @ data.Y[own] / weights.sum(axis=1))
    settings = {"population": population, "model_propensity": rare_arm_propensity}
    result = ate_bounds(data.Y, data.T, X=data.X, gamma=3, n_bootstrap=0, **settings)
    effects = np.subtract.outer(means[1], means[0])
    assert result.bounds == pytest.approx((effects.min(), effects.max()))


def test_the_interval_holds_the_true_average_unless_confounding_is_ignored():
    data = hidden_confounder(2000, 0, gamma=2)
    for gamma in (1, 2):
        result = ate_bounds(data.Y, data.T, X=data.X, gamma=gamma, n_bootstrap=50, random_state=0)
        assert (result.interval[0] < np.mean(data.Y1 - data.Y0) < result.interval[1]) == (
            gamma == 2
        )


def test_groups_are_resampled_whole():
    data, people = study(150), np.repeat(np.arange(150), 9)
    rows = {"Y": data.Y[people], "T": data.T[people], "X": data.X[people]}
    widths = [
        np.ptp(ate_bounds(**rows, gamma=1, groups=groups, n_bootstrap=100, random_state=0).interval)
        for groups in (None, people)
    ]
    assert widths[1] > 2 * widths[0]

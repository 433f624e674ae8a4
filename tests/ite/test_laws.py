"""Properties that every strategy, method, score and side must have."""

from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from mapie.conformity_scores import AbsoluteConformityScore
from sklearn.linear_model import LogisticRegression, QuantileRegressor

from benchmarks.studies import binary
from tests.support import METHODS, STRATEGIES, fitted, study

pytestmark = pytest.mark.filterwarnings("ignore::mapie_csa.UnboundedIntervalWarning")
SETTINGS = {
    "absolute": {},
    "asymmetric": {"conformity_score": AbsoluteConformityScore(sym=False)},
    "gamma": {"conformity_score": "gamma"},
    "residual": {"conformity_score": "residual_normalized"},
    "cqr": {"conformity_score": "cqr", "model_regression": QuantileRegressor(alpha=0), "cv": 2},
    "binary": {"discrete_outcome": True, "model_regression": LogisticRegression()},
}
CASES = list(product(SETTINGS, ("observed", *STRATEGIES)))


def draw(setting, n, seed):
    if setting == "binary":
        return binary(n, seed, 1, base=0, slope=3)
    data = study(n, seed)
    data.Y = data.Y + 5
    return data


@cache
def estimator(setting, strategy):
    return fitted(draw(setting, 600, 0), strategy=strategy, **SETTINGS[setting])


def prepare(setting, strategy, n, **params):
    """The estimator, and the arguments that name some of n people."""
    ite = estimator(setting, "nested" if strategy == "observed" else strategy)
    new = draw(setting, n, 1)
    names = ("X", "Y", "T") if strategy == "observed" else ("X",)
    ite.set_params(**{"method": "csa", "side": "both"} | params)
    return ite, lambda rows=slice(None): {name: new[name][rows] for name in names}


def assert_within(narrow, wide):
    assert np.all(wide[0] <= narrow[0]) and np.all(narrow[0] <= narrow[1])
    assert np.all(narrow[1] <= wide[1])


@pytest.mark.parametrize(("setting", "strategy"), CASES)
def test_more_gamma_or_confidence_never_narrows_and_cssa_is_within_csa(setting, strategy):
    for method, side in product(METHODS, ("both", "lower")):
        ite, people = prepare(setting, strategy, 50, method=method, side=side)
        by_gamma = [ite.effect_interval(**people(), gamma=g) for g in (1, 1.1, 2, 5, 40, 1e6)]
        by_level = [ite.effect_interval(**people(), gamma=2, alpha=a) for a in (0.5, 0.2, 0.01)]
        for narrow, wide in (*pairwise(by_gamma), *pairwise(by_level)):
            assert_within(narrow, wide)
        if method == "cssa":
            assert_within(
                by_gamma[2], ite.set_params(method="csa").effect_interval(**people(), gamma=2)
            )


@pytest.mark.parametrize(("setting", "strategy"), CASES)
def test_an_interval_excludes_the_null_just_below_its_gamma_value_only(setting, strategy):
    overturned = 0
    for method, side in product(METHODS, ("both", "lower", "upper")):
        ite, people = prepare(setting, strategy, 6, method=method, side=side)
        null = 0 if setting == "binary" else 4.5 if side == "upper" else -2.5
        null = null if setting != "binary" or side == "both" else -1 if side == "lower" else 1
        for row, value in enumerate(ite.gamma_value(**people(), null=null)):
            for gamma, expected in ((value * 1.001, True), (min(value / 1.001, 1e20), False)):
                if 1 <= gamma < np.inf:
                    (lower,), (upper,) = ite.effect_interval(**people([row]), gamma=gamma)
                    assert (lower <= null <= upper) == expected
                    overturned += not expected
    assert overturned


@pytest.mark.parametrize(("setting", "strategy"), CASES)
def test_a_row_does_not_depend_on_the_other_rows(setting, strategy):
    ite, people = prepare(setting, strategy, 80, method="cssa")
    together = np.array(ite.effect_interval(**people(), gamma=2))
    for rows in ([], [7], np.arange(80)[::-1]):
        apart = ite.effect_interval(**people(rows), gamma=2)
        np.testing.assert_allclose(apart, together[:, rows], rtol=1e-12, atol=1e-12)
    assert ite.effect_frame(**people([])).shape == (0, 4)
    assert ite.set_params(method="csa").gamma_value(**people([])).shape == (0,)


@pytest.mark.parametrize("strategy", ["observed", *STRATEGIES])
def test_swapping_the_labels_negates_the_effect(strategy):
    ite, people = prepare("absolute", strategy, 9, side="upper")
    _, upper = ite.effect_interval(**people())
    ite.set_params(side="lower")
    lower, _ = ite.effect_interval(**people())
    np.testing.assert_array_equal(ite.effect_interval(**people(), T0=1, T1=0)[0], -upper)
    T0, T1 = np.tile([0, 1, 1], 3), np.tile([1, 0, 1], 3)
    expected = np.select([T1 > T0, T1 < T0], [lower, -upper], 0)
    np.testing.assert_array_equal(ite.effect_interval(**people(), T0=T0, T1=T1)[0], expected)
    X = people()["X"]
    np.testing.assert_array_equal(ite.effect(X, T0=T0, T1=T1), (T1 - T0) * ite.effect(X))


def test_effects_are_built_from_the_two_mapie_runs():
    ite, people = prepare("absolute", "observed", 60)
    X, Y, T = people().values()

    def outcome(arm, population):
        run = ite.regressors_[arm]
        ends = run.predict_interval(X, gamma=2, population=population)[1][:, :, 0].T
        ours = ite.outcome_interval(X, arm=arm, population=population, gamma=2)
        np.testing.assert_array_equal(ours, ends)
        return ends

    expected = np.where(T, Y - outcome(0, "treated")[::-1], outcome(1, "control") - Y)
    np.testing.assert_allclose(ite.effect_interval(X, Y=Y, T=T, gamma=2), expected)
    treated, control = (np.array(ite.outcome_interval(X, arm=a, alpha=0.1)) for a in (1, 0))
    bonferroni = estimator("absolute", "bonferroni").set_params(method="csa", side="both")
    np.testing.assert_allclose(bonferroni.effect_interval(X), treated - control[::-1])

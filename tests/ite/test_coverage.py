"""Quick versions of benchmarks/coverage.py."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.utils import Bunch

from benchmarks.coverage import RISKS, STUDIES, intervals
from benchmarks.studies import binary, hidden_confounder
from mapie_csa import ConfoundingRobustITE
from mapie_csa.datasets.sampler import sample_counterfactual
from mapie_csa.metrics import coverage, mean_width, share_negative, share_positive, share_unbounded
from tests.support import METHODS, assert_fails, assert_holds, fitted, quick, study

pytestmark = pytest.mark.filterwarnings("ignore::mapie_csa.UnboundedIntervalWarning")
TRIALS = range(8)


def covered(new, ends):
    return coverage(new.Y1 - new.Y0, *ends)


@pytest.mark.parametrize("name", [*STUDIES, "hidden confounder"])
def test_each_strategy_holds_its_level_and_ignoring_confounding_does_not(name):
    def draw(n, seed, tilt="tails", opposed=False):
        if name == "hidden confounder":
            return hidden_confounder(n, seed, gamma=3)
        return study(n, seed, name, gamma=3, tilt=tilt, opposed=opposed)

    results, ignored = defaultdict(list), []
    for seed in TRIALS:
        data = draw(1600, [seed, 0])
        fits = dict.fromkeys(("observed", "nested", "bonferroni"), fitted(data))
        fits["nested_exact"] = fitted(data, strategy="nested_exact")
        worlds = {w: draw(2000, [seed, 1], *w) for w in product(("tails", "shift"), (False, True))}
        new = worlds["tails", False]
        ignored.append(covered(new, intervals(fits["observed"], new, "observed", "csa", 1)))
        for (strategy, ite), method in product(fits.items(), METHODS):
            ends = intervals(ite, new, strategy, method, 3)
            for (tilt, opposed), world in worlds.items():
                if not (opposed and strategy == "nested"):
                    results[strategy, method, tilt, opposed].append(covered(world, ends))
    for strategy in fits:
        cells = [values for key, values in results.items() if key[0] == strategy]
        assert_holds(min(cells, key=np.mean))  # the strategy's worst cell
    assert_fails(ignored)


@pytest.mark.parametrize("params", [{}, {"cv": 3}, {"side": "lower"}, {"side": "upper"}])
def test_the_nested_band_is_sharp_without_confounding(params):
    results = []
    for seed in TRIALS:
        new = study(3000, [seed, 1])
        results.append(
            covered(new, fitted(study(1200, [seed, 0]), **params).effect_interval(new.X))
        )
    assert_holds(results)
    assert np.mean(results) < 0.84


def test_the_papers_band_undercovers_where_one_arm_has_the_noise():
    results = []
    for seed in range(4):
        ite = fitted(study(1200, [seed, 0], "lopsided"), strategy="nested_inexact")
        new = study(1000, [seed, 1], "lopsided")
        results.append(covered(new, ite.effect_interval(new.X)))
    assert_fails(results)


def test_controls_in_w_are_adjusted_for_but_not_needed_for_new_units():
    results = []
    for seed in TRIALS:
        data, new = (study(1500, [seed, k], "noisy where rare") for k in (0, 1))
        ite = quick().fit(data.Y, data.T, X=data.X[:, 1:], W=data.X[:, :1])
        observed = ite.effect_interval(new.X[:, 1:], W=new.X[:, :1], Y=new.Y, T=new.T)
        results.append([covered(new, ite.effect_interval(new.X[:, 1:])), covered(new, observed)])
    for coverages in np.transpose(results):
        assert_holds(coverages)


@pytest.mark.parametrize("kind", ["zeros", "counts", "constant arm"])
def test_ties_count_as_covered(kind):
    def draw(seed):
        rng, data = np.random.default_rng([seed, 9]), study(1200, seed)
        outcomes = {
            "zeros": 0.1 * rng.exponential(size=(2, 1200)) * (rng.uniform(size=(2, 1200)) < 0.2),
            "counts": rng.poisson(0.3 + data.X[:, 0], size=(2, 1200)),
            "constant arm": [np.full(1200, 0.1), data.Y1],
        }
        data.Y0, data.Y1 = outcomes[kind]
        data.Y = np.where(data.T, data.Y1, data.Y0)
        return data

    results = []
    for seed in TRIALS:
        ite, new = fitted(draw(seed)), draw(100 + seed)
        results.append(
            [covered(new, intervals(ite, new, s, "csa", 1)) for s in ("observed", "nested")]
        )
    for coverages in np.transpose(results):
        assert_holds(coverages)


@pytest.mark.parametrize("kind", RISKS)
def test_a_binary_outcome_is_covered_by_labels_that_say_something(kind):
    results, widths = defaultdict(list), []
    for seed in range(6):
        data = binary(1500, [seed, 0], 1, *RISKS[kind])
        ite = fitted(data, model_regression=LogisticRegression(), discrete_outcome=True)
        for gamma, strategy in product((1, 3), ("observed", "nested", "bonferroni")):
            new = binary(2000, [seed, 1], gamma, *RISKS[kind])
            ends = intervals(ite, new, strategy, "crc", gamma)
            assert np.isin(ends, [-1, 0, 1]).all()
            results[gamma, strategy].append(covered(new, ends))
            widths.append(mean_width(*ends))
    for coverages in results.values():
        assert_holds(coverages)
    assert np.mean(widths) < (1.5 if kind == "common" else 0.6)


def test_groups_keep_a_memorising_model_honest():
    results = defaultdict(list)
    for seed in range(6):
        data, new = study(300, [seed, 0]), study(1000, [seed, 1])
        people = np.repeat(np.arange(300), 4)
        for name, groups in {"grouped": people, "ungrouped": None}.items():
            ite = quick(model_regression=KNeighborsRegressor(1))
            ite.fit(data.Y[people], data.T[people], X=data.X[people], groups=groups)
            results[name].append(covered(new, ite.effect_interval(new.X, Y=new.Y, T=new.T)))
    assert_holds(results["grouped"])
    assert_fails(results["ungrouped"])


def test_the_fish_study_with_default_models(fish):
    ite = ConfoundingRobustITE(confidence_level=0.8, cv=5, random_state=0)
    train, new = np.split(np.random.default_rng(0).permutation(1107), [885])
    ite.fit(fish.Y[train], fish.T[train], X=fish.X.iloc[train])
    X, known = fish.X.iloc[new], {"Y": fish.Y[new], "T": fish.T[new]}
    above = [share_positive(*ite.effect_interval(X, gamma=g, **known)) for g in (1, 2, 3)]
    assert above[0] > above[1] > above[2] > 0.1
    assert share_negative(*ite.effect_interval(X)) == 0
    assert share_unbounded(*ite.effect_interval(X, gamma=2, **known)) <= 0.05


def test_the_band_withstands_confounding_that_follows_a_control():
    """The effect depends on W, which the band cannot see, and each tilt points away from it."""

    def draw(seed):
        rng = np.random.default_rng(seed)
        X, W, T = rng.normal(size=(3000, 1)), rng.choice([-1, 1], 3000), rng.integers(2, size=3000)
        seen, hidden = (
            rng.normal(size=3000),
            W * sample_counterfactual(0 * W, gamma=3, tilt="shift", random_state=rng),
        )
        Y1, Y0 = 4 * W + np.where(T, seen, hidden), np.where(T, -hidden, seen)
        return Bunch(X=X, W=W, T=T, Y=np.where(T, Y1, Y0), Y0=Y0, Y1=Y1)

    results = []
    for seed in range(6):
        data, new = draw([seed, 0]), draw([seed, 1])
        ite = quick(model_propensity=0.5).fit(data.Y, data.T, X=data.X, W=data.W)
        results.append([covered(new, intervals(ite, new, "nested", m, 3)) for m in METHODS])
    for coverages in np.transpose(results):
        assert_holds(coverages)

"""Poor overlap, uneven noise, bounded outcomes, and one data set at hand."""

import warnings

import numpy as np
import pytest
from econml.metalearners import XLearner
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

from benchmarks.robustness import third_apart
from benchmarks.studies import observe
from mapie_csa import (
    ConfoundingRobustITE,
    SensitivityConformalRegressor,
    SensitivityWeightedConformity,
    UnboundedIntervalWarning,
)
from mapie_csa.ite.strategies.weight_cap import cap_weights
from mapie_csa.metrics import coverage, mean_width
from tests.support import STRATEGIES, Untouchable, assert_fails, assert_holds, fitted, quick, study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def apart(n, seed):
    rng = np.random.default_rng(seed)
    return observe(third_apart(n, rng), rng)


def known(X):
    return np.where(X[:, 0] < 1 / 3, 1e-5, 0.3 + 0.4 * X[:, 1])


def unbounded_message(call, *args, **params):
    with pytest.warns(UnboundedIntervalWarning) as caught:
        call(*args, **params)
    (message,) = (str(w.message) for w in caught if w.category is UnboundedIntervalWarning)
    return message


def test_those_with_overlap_are_covered_and_the_others_unbounded():
    results, bounded_far = [], []
    for seed in range(6):
        new = apart(3000, [seed, 1])
        ite = fitted(apart(3000, [seed, 0]), model_regression="auto", model_propensity="auto")
        ends, inside = np.array(ite.effect_interval(new.X)), new.X[:, 0] > 1 / 3
        bounded = np.isfinite(ends[0])
        far = new.X[:, 0] < 0.25  # the border itself must be estimated
        assert bounded[inside].mean() > 0.97
        bounded_far.append(bounded[far].mean())  # a few are, in about one study in ten
        results.append(coverage((new.Y1 - new.Y0)[bounded], *ends[:, bounded]))
    assert_holds(results)
    assert np.mean(bounded_far) < 0.05


def test_overlap_is_judged_with_a_binary_outcome_and_with_w_withheld():
    data, new = apart(1500, 0), apart(500, 1)
    inside, far = new.X[:, 0] > 0.4, new.X[:, 0] < 0.25
    binary = quick(
        model_propensity=known, discrete_outcome=True, model_regression=LogisticRegression()
    )
    widths = np.ptp(binary.fit(data.Y > 3.5, data.T, X=data.X).effect_interval(new.X), axis=0)
    assert widths[far].min() == 2 and widths[inside].mean() < 1
    ite = quick(model_propensity=known).fit(data.Y, data.T, X=data.X[:, :2], W=data.X[:, 2:])
    bounded = np.isfinite(ite.effect_interval(new.X[:, :2])[0])
    assert bounded[inside].all() and not bounded[far].any()


def test_nobody_far_outside_the_study_gets_an_interval():
    ite, X = fitted(study(800), model_propensity=0.45), study(100, 1).X
    with warnings.catch_warnings(action="error"):
        expected = np.array(ite.effect_interval(X))
    X[0, 4] = 12
    assert "For 1, a covariate lies far outside" in unbounded_message(ite.effect_interval, X)
    ends = np.array(ite.effect_interval(X))
    assert np.isinf(ends[:, 0]).all()
    np.testing.assert_array_equal(ends[:, 1:], expected[:, 1:])


@pytest.mark.parametrize("seed", range(8))
def test_no_capped_weight_is_over_its_share_and_no_other_moves(seed):
    rng = np.random.default_rng(seed)
    odds = rng.lognormal(sigma=rng.choice([0.1, 4]), size=rng.choice([3, 15, 200]))
    expected, share = odds.copy(), max(0.1, 2 / len(odds))
    for _ in range(2000):
        expected = np.minimum(odds, share * expected.sum())
    np.testing.assert_allclose(cap_weights(odds), expected)


def test_the_advice_fits_the_cause():
    data, new = apart(1500, 0), apart(300, 1)
    ite, lacking = fitted(data, model_propensity=known), np.sum(new.X[:, 0] < 1 / 3)
    message = unbounded_message(ite.effect_interval, new.X, Y=new.Y, T=new.T)
    assert f"{lacking} of 300 intervals (0 treated, {lacking} controls)" in message
    assert (
        "treated only" in message and "ite.propensity(X)" in message and "few rows" not in message
    )
    np.testing.assert_array_equal(ite.propensity(new.X), known(new.X))
    with warnings.catch_warnings(action="error"):
        ite.effect_interval(new.X[ite.propensity(new.X) > 0.05])
    few = fitted(study(60), model_propensity=0.45, confidence_level=0.99)
    message = unbounded_message(few.effect_interval, new.X)
    assert "too few rows" in message and "overlap" not in message


def uneven(kind, score, seed):
    data, held = (study(1500, [seed, k], "noisy where rare") for k in (0, 1))
    params = {"conformity_score": score, "model_propensity": 0.5, "strategy": "bonferroni"}
    if kind == "host":
        host = XLearner(models=LinearRegression())
        host.fit(held.Y, held.T, X=held.X)
        ite = ConfoundingRobustITE.from_econml(host, confidence_level=0.8, random_state=0, **params)
        return ite.conformalize(data.Y, data.T, X=data.X)
    models = {"auto": "auto", "own": LinearRegression(), "cv": KNeighborsRegressor(40)}
    return fitted(data, model_regression=models[kind], cv=3 if kind == "cv" else None, **params)


@pytest.mark.parametrize("kind", ["auto", "own", "cv", "host"])
def test_the_adaptive_score_survives_a_flat_propensity_and_the_absolute_does_not(kind):
    results = {"adaptive": [], "absolute": []}
    for seed in range(5):
        new = study(2000, [seed, 2], "noisy where rare", gamma=2)
        for score, values in results.items():
            ite = uneven(kind, score, seed).set_params(method="crc", gamma=2)
            values.append(coverage(new.Y1 - new.Y0, *ite.effect_interval(new.X, Y=new.Y, T=new.T)))
    assert_holds(results["adaptive"], 0.78)
    assert_fails(results["absolute"], 0.7)


def test_the_adaptive_regressor():
    train, held, new = (study(3000, seed, "noisy where rare") for seed in range(3))
    run = SensitivityConformalRegressor(None, 0.8, "adaptive", prefit=False, random_state=0)
    run.fit(train.X, train.Y, {"sample_weight": np.ones(3000)}, treatment=train.T)
    lower, upper = (
        run.conformalize(held.X, held.Y, treatment=held.T).predict_interval(new.X)[1].T[0]
    )
    quiet = new.X[:, 0] > 0.7
    assert len(run.conformity_scores) == held.T.sum()
    assert mean_width(lower[quiet], upper[quiet]) < 0.5 * mean_width(lower[~quiet], upper[~quiet])
    prefit = SensitivityConformalRegressor(LinearRegression().fit(new.X, new.Y), 0.8, "adaptive")
    for call in (
        lambda: prefit.conformalize(held.X, held.Y, treatment=held.T),
        lambda: SensitivityWeightedConformity(0.5, score="adaptive"),
    ):
        with pytest.raises(ValueError, match="prefit=False"):
            call()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_range_cuts_the_intervals_and_loses_no_effect(strategy):
    data, new = study(600), study(300, 1)
    for part in (data, new):
        part.update({name: np.clip(part[name], 0, 2) for name in ("Y", "Y0", "Y1")})
    plain, cut = (fitted(data, strategy=strategy, outcome_range=r) for r in (None, (0, 2)))
    np.testing.assert_array_equal(
        cut.outcome_interval(new.X, arm=0), np.clip(plain.outcome_interval(new.X, arm=0), 0, 2)
    )
    assert np.abs(cut.effect_interval(new.X)).max() <= 2
    observed = {"X": new.X, "Y": new.Y, "T": new.T}
    for people in [observed, *[{"X": new.X}] * (strategy in ("nested", "bonferroni"))]:
        covered = [
            coverage(new.Y1 - new.Y0, *ite.effect_interval(**people)) for ite in (plain, cut)
        ]
        # Cutting each outcome takes away slack that Bonferroni's difference had by luck.
        assert covered[1] >= (0.8 if strategy == "bonferroni" and len(people) == 1 else covered[0])
    assert "outcome_range" in unbounded_message(cut.effect_interval, new.X, gamma=100)
    table = cut.sensitivity_summary(**observed, gammas=[1, 100]).to_frame()
    assert table["share_unbounded"].tolist() == [0, 1] and table["median_width"].max() == 2


def test_a_range_in_the_regressor_and_ranges_that_are_refused():
    data = study(400)
    y = np.maximum(data.Y, 0)
    run = SensitivityConformalRegressor(
        LinearRegression().fit(data.X, y), propensity=0.5, outcome_range=(0, None)
    )
    assert run.conformalize(data.X, y).predict_interval(data.X)[1].min() == 0
    with pytest.raises(ValueError, match="ends of outcome_range"):
        run.predict_interval(data.X, gamma=100)
    for value, words in [
        ((0, None), "outside outcome_range"),
        ((1, 1), "empty"),
        ((np.nan, 9), "NaN"),
        (0, "low, high"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            fitted(data, model_regression=Untouchable(), outcome_range=value)
        with pytest.raises((TypeError, ValueError), match=words):
            SensitivityConformalRegressor(Untouchable(), prefit=False, outcome_range=value).fit(
                data.X, data.Y, treatment=data.T
            )


def test_pac_serves_observed_units_and_bonferroni_and_the_nested_strategies_refuse():
    new, ite = study(50, 1), fitted(study(3000), method="pac", gamma=1.5, model_propensity=0.45)
    observed = {"X": new.X, "Y": new.Y, "T": new.T}
    frame = ite.effect_frame(**observed)
    assert "all but 5% of data sets" in " ".join(str(ite.sensitivity_summary(**observed)).split())
    with pytest.raises(ValueError, match="bonferroni"):
        ite.effect_interval(new.X)
    ends = ite.set_params(strategy="bonferroni").effect_interval(new.X)
    ite.set_params(delta=0.025)
    treated, control = (np.array(ite.outcome_interval(new.X, arm=a, alpha=0.1)) for a in (1, 0))
    np.testing.assert_allclose(ends, treated - control[::-1])
    sharp = ite.set_params(method="crc").effect_frame(**observed)
    assert (frame["lower"] < sharp["lower"]).all() and (
        frame["gamma_value"] <= sharp["gamma_value"]
    ).all()


def test_cross_fitted_default_models_learn_nothing_from_pure_noise():
    ratios = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, Y, T = rng.normal(size=(600, 30)), rng.normal(size=600), rng.integers(2, size=600)
        ite = ConfoundingRobustITE(cv=5, strategy="bonferroni", random_state=0).fit(Y, T, X=X)
        scores = np.concatenate([run.conformity_scores for run in ite.regressors_.values()])
        ratios.append(scores.mean() / np.abs(Y).mean())
    assert 0.985 < np.mean(ratios) < 1.03


def test_with_a_split_the_conformalization_rows_reach_no_score_model():
    data = study(600)
    params = {
        "model_regression": "auto",
        "model_propensity": "auto",
        "conformity_score": "adaptive",
    }
    first = fitted(data, **params)
    _, held = np.nonzero(
        np.isclose(first.overlap_.propensity[:, None], first.propensity(data.X), 0, 1e-12)
    )
    data.Y[held] += 50 * data.X[held, 2]
    second = fitted(data, **params)
    for arm in (0, 1):
        np.testing.assert_array_equal(
            *(i.regressors_[arm].predict(data.X) for i in (first, second))
        )

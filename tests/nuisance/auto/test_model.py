import io
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.coverage import SHAPES
from benchmarks.studies import POPULATIONS
from mapie_csa.nuisance.auto.encoding import Encoded
from mapie_csa.nuisance.auto.model import Link, fit_auto
from mapie_csa.nuisance.splits import assign_folds, hold_out
from tests.support import study


@pytest.mark.parametrize("name", SHAPES)
def test_the_defaults_learn_outcomes_and_propensities_of_each_shape(name):
    data, truth = study(2000, name=name), POPULATIONS[name](2000, np.random.default_rng(1))
    outcomes, _ = fit_auto(data.X, data.Y, arms=data.T, seed=0)
    for model, mean in zip(outcomes, truth.means, strict=True):
        assert np.mean((model.predict(truth.X) - mean) ** 2) < 0.2 * np.var(mean)
    (propensity,), _ = fit_auto(data.X, data.T.astype(float), binary=True, seed=0)
    error = np.mean((propensity.predict(truth.X) - truth.propensity) ** 2)
    assert error < 0.4 * np.var(truth.propensity)


def test_the_propensity_of_a_trial_stays_nearly_flat_among_many_columns():
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(2, 300, 100)), rng.binomial(1, 0.3, 300).astype(float)
    (model,), _ = fit_auto(X[0], t, binary=True, seed=0)
    assert np.std(model.predict(X[1])) < 0.1


def test_missingness_is_learned_from():
    rng = np.random.default_rng(0)
    X = np.where(rng.uniform(size=(1000, 2)) < 0.3, np.nan, rng.normal(size=(1000, 2)))
    truth = expit(np.where(np.isnan(X[:, 0]), 2, X[:, 0]))
    (model,), _ = fit_auto(X, rng.binomial(1, truth).astype(float), binary=True, seed=0)
    assert np.mean(np.abs(model.predict(X) - truth)) < 0.05


@pytest.mark.parametrize("seed", range(5))
def test_splits_balance_the_arms_and_never_part_a_group(seed):
    rng = np.random.default_rng(seed)
    t, groups = rng.binomial(1, 0.2, 300), rng.integers(60, size=300)
    for arm in (0, 1):
        assert np.ptp(np.bincount(assign_folds(t, None, 4, seed)[t == arm])) <= 1
        assert abs(hold_out(t, None, 0.3, seed)[t == arm].sum() - 0.3 * sum(t == arm)) <= 0.5
    for sides in (assign_folds(t, groups, 4, seed), hold_out(t, groups, 0.3, seed)):
        assert len(set(zip(groups, sides, strict=True))) == len(set(groups))


@pytest.mark.parametrize(
    "truth",
    [
        lambda X: 3.0 * (X[:, 0] > 0.37),
        lambda X: 2 * X[:, 0] * X[:, 1],
        lambda X: 3 * (X[:, 0] > 0) * X[:, 2],
        lambda X: np.exp(X[:, :6].sum(axis=1) / 3),
    ],
)
def test_steps_products_and_exponentials_are_found(truth):
    rng = np.random.default_rng(0)
    X, new = np.clip(rng.normal(size=(2, 1500, 10)), -2.5, 2.5)
    (model,), _ = fit_auto(X, truth(X) + rng.normal(size=1500), seed=0)
    assert np.mean((model.predict(new) - truth(new)) ** 2) < 0.08 * np.var(truth(new))


def test_a_confounder_with_250_levels_is_adjusted_for():
    rng = np.random.default_rng(0)
    site, level = rng.integers(250, size=6000), rng.normal(size=250)
    X, t = pd.DataFrame({"site": [f"s{k}" for k in site]}), rng.binomial(1, expit(level[site]))
    (control, treated), _ = fit_auto(X, 3 * level[site] + rng.normal(size=6000), arms=t, seed=0)
    assert abs(np.mean(treated.predict(X) - control.predict(X))) < 0.1
    (propensity,), _ = fit_auto(X, t.astype(float), binary=True, seed=0)
    assert np.corrcoef(propensity.predict(X), expit(level[site]))[0, 1] > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_rare_events_get_small_probabilities(seed):
    rng = np.random.default_rng(seed)
    X = rng.exponential(size=(12_000, 3))
    t = rng.binomial(1, expit(-2 - 12 * X[:, 0])).astype(float)
    (model,), _ = fit_auto(X, t, binary=True, seed=0)
    # Beyond the last event the data show only that the rate is under one in those rows.
    beyond = X[:, 0] > 1
    assert 0 < np.median(model.predict(X[beyond])) < 3 / beyond.sum()


def test_rows_of_one_person_count_as_one():
    rng = np.random.default_rng(0)
    X, y, people = rng.normal(size=(150, 10)), rng.normal(size=150), np.repeat(np.arange(150), 8)
    (model,), _ = fit_auto(X[people], y[people], groups=people, seed=0)
    assert np.std(model.predict(rng.normal(size=(500, 10)))) < 0.25


def test_the_link_learns_a_curve_for_each_arm_and_is_flat_beyond_its_predictions():
    rng = np.random.default_rng(0)
    arms = rng.integers(2, size=4000)
    index = rng.uniform(-1, 1, 4000) + arms
    curve = np.where(arms == 1, np.sin(2 * index), index**2)
    for own in (arms == 0, arms == 1):  # as the smooth fit leaves no trend
        curve[own] -= np.polyval(np.polyfit(index[own], curve[own], 1), index[own])
    link = Link.fit(index, curve + 0.1 * rng.normal(size=4000), arms, design_effect=1.0)
    assert np.mean((link.predict(np.c_[arms, index]) - curve) ** 2) < 0.01 * np.var(curve)
    for arm in (0, 1):
        own = index[arms == arm]
        at_edges = link.predict(np.array([[arm, own.min()], [arm, own.max()]]))
        np.testing.assert_array_equal(link.predict(np.array([[arm, -9.0], [arm, 9.0]])), at_edges)


def test_the_link_adds_next_to_nothing_to_residuals_of_noise():
    index, noise = np.random.default_rng(0).normal(size=(2, 2000))
    link = Link.fit(index, noise, None, design_effect=1.0)
    assert np.std(link.predict(np.c_[np.zeros(2000), index])) < 3 / np.sqrt(2000)


def test_the_link_does_not_undo_shrinkage():
    rng, errors = np.random.default_rng(0), []
    for _ in range(8):
        X, slopes = rng.normal(size=(2, 300, 100)), rng.normal(0, 0.1, 100)
        (model,), _ = fit_auto(X[0], X[0] @ slopes + rng.normal(size=300), seed=0)
        both = model, replace(model, link=None)
        errors.append([np.mean((each.predict(X[1]) - X[1] @ slopes) ** 2) for each in both])
    with_link, without = np.mean(errors, axis=0)
    assert with_link < 1.05 * without


def test_left_out_predictions_err_as_much_as_those_of_new_rows():
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(15):
        X, slopes = rng.normal(size=(2, 150, 40)), rng.normal(0, 0.3, 40)
        y = X @ slopes + rng.normal(size=(2, 150))
        (model,), left_out = fit_auto(X[0], y[0], plain=True, seed=0)
        residuals = y[0] - model.predict(X[0]), y[0] - left_out, y[1] - model.predict(X[1])
        errors.append(np.mean(np.square(residuals), axis=1))
    fitted, left_out, new = np.mean(errors, axis=0)
    assert fitted < 0.7 * new
    assert left_out == pytest.approx(new, rel=0.15)


def test_an_outcome_in_other_units_gives_the_same_model():
    data = study(300, name="nonlinear")
    (model,), _ = fit_auto(data.X, data.Y, seed=0)
    (other,), _ = fit_auto(data.X, 1e6 * data.Y + 5, seed=0)
    np.testing.assert_allclose((other.predict(data.X) - 5) / 1e6, model.predict(data.X), atol=1e-9)


@pytest.mark.parametrize(("binary", "constant"), [(False, 0.0), (True, 0.5 / 51)])
def test_an_arm_whose_outcome_never_varies_gets_a_constant(binary, constant):
    rng = np.random.default_rng(0)
    X, arms = rng.normal(size=(100, 2)), np.repeat([0, 1], 50)
    y = arms * (X[:, 0] > 0).astype(float)
    (control, treated), left_out = fit_auto(X, y, arms=arms, binary=binary, seed=0)
    np.testing.assert_array_equal([control.predict(X[:50]), left_out[:50]], constant)
    assert np.ptp(treated.predict(X)) > 0.5


def test_a_pickled_model_names_only_the_classes_that_are_kept_for_pickles():
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("mapie_csa"):
                named.add(f"{module.rpartition('.')[2]}.{name}")
            return super().find_class(module, name)

    X = np.random.default_rng(0).normal(size=(300, 2))
    encoder = Encoded(np.zeros(2, dtype=bool))
    models, _ = fit_auto(X, X[:, 0] * X[:, 1], encoder=encoder, seed=0)
    Recorder(io.BytesIO(pickle.dumps(models))).load()
    kept = {"model.AutoModel", "model.Link", "tables.Smooth", "tables.Axis", "encoding.Encoded"}
    assert named == kept

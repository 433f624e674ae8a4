from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, softmax

from mapie_csa.fitting import recalibration
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.fitting.recalibration import recalibrated_chances


def flattened(n, slopes, seed=0):
    """A study whose propensity is right but for its tails, and the true one."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    truth, flat = (softmax(np.outer(slopes, x), axis=0) for x in (X[:, 0], X[:, 0].clip(-1, 1)))
    t, zeros = (rng.uniform(size=n) > truth.cumsum(axis=0)).sum(axis=0), np.zeros_like(truth)
    rows = {"X": X, "XW": X, "y": X[:, 1], "t": t, "labels": tuple(range(len(slopes)))}
    study = PredictedStudy(**rows, means=zeros, scales=zeros + 1, chances=flat)
    return study, truth


def log_error(chances, truth):
    return np.sqrt(np.mean(np.log(chances / truth) ** 2))


@pytest.mark.parametrize("slopes", [[0, 1.5], [0, 1, -1]])
@pytest.mark.parametrize("rows_at_a_time", [25_000, 1500])
def test_flat_tails_are_mended_whether_or_not_arms_are_sampled(slopes, rows_at_a_time, monkeypatch):
    monkeypatch.setattr(recalibration, "_ROWS_AT_A_TIME", rows_at_a_time)
    study, truth = flattened(6000, slopes)
    found = recalibrated_chances(study, study.X)
    np.testing.assert_allclose(found.sum(axis=0), 1)
    assert log_error(found, truth) < log_error(study.chances, truth) / 2


def test_with_sampling_weights_it_is_the_populations_propensity():
    study, truth = flattened(12_000, [0, 1.5])
    rows = np.flatnonzero((study.t == 1) | (np.arange(12_000) % 4 == 0))
    sample = replace(study.take(rows), weights=np.where(study.t[rows] == 1, 1.0, 4.0))
    assert log_error(recalibrated_chances(sample, sample.X), truth[:, rows]) < 0.15


def test_ten_villages_are_not_parted_by_a_covariate_that_happens_to_part_them():
    study, village = flattened(1000, [0, 0])[0], np.arange(1000) // 100
    X, overfitted = village[:, None] - 4.5, expit(village - 4.5)
    study = replace(study, t=village // 5, chances=np.array([1 - overfitted, overfitted]))
    assert recalibrated_chances(study, X).min() < 0.01
    assert recalibrated_chances(replace(study, groups=village), X).min() > 0.1


@pytest.mark.parametrize("n_arms", [2, 3])
def test_the_arm_is_not_read_from_the_lean_of_predictions_that_left_each_row_out(n_arms):
    study, truth = flattened(1000, [0, 1, -1][:n_arms])
    in_arm = study.t == np.arange(n_arms)[:, None]
    leaning = softmax(np.log(truth) - 0.05 * (in_arm - truth), axis=0)
    found = recalibrated_chances(replace(study, chances=leaning), study.X)
    assert log_error(found, truth) < 0.25
    assert np.mean(np.log(found / truth)[in_arm]) < 0.02

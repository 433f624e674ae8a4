"""The rounds of folds stop once the seed hardly matters."""

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from mapie_csa.analysis.seeds import _share_changed
from tests.support import analyzed, study

DATA = study(1500, name="homoscedastic")


def test_the_share_changed_is_that_of_drawing_two_seeds():
    rng = np.random.default_rng(0)
    margins, deviations = rng.normal(-1, 1, 20_000), rng.uniform(0, 0.3, 20_000)
    first, second = rng.normal(margins, deviations, (2, 20_000)) > 0
    literal = np.sum(first != second) / np.sum(first | second)
    assert _share_changed(margins, deviations) == pytest.approx(literal, abs=0.015)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_stable_models_stop_early_with_the_numbers_of_that_many_rounds(n_jobs):
    stopped = analyzed(DATA, n_repeats="auto", cv=5, n_jobs=n_jobs)
    assert stopped._run.n_repeats < 10
    fixed = analyzed(DATA, n_repeats=stopped._run.n_repeats, cv=5)
    np.testing.assert_array_equal(stopped.effect_frame(), fixed.effect_frame())


def test_unstable_models_get_every_round():
    noisy = analyzed(study(), n_repeats="auto", cv=2, model_regression=ExtraTreesRegressor(1))
    assert noisy._run.n_repeats == 10

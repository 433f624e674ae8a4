"""Imputed effects against the full table of targets by residuals."""

import numpy as np
import pytest

from mapie_csa.ite.band import BandFit
from mapie_csa.ite.strategies.imputation import Imputation, impute_effects
from mapie_csa.ite.strategies.stand_ins import StandIns, Tilt, Weighted


def all_effects(imputation):
    return imputation.offset[:, None] + imputation.slope[:, None] * imputation.residuals


@pytest.mark.parametrize("side", ["both", "lower", "upper"])
def test_misses_are_counted_as_in_the_full_table(side):
    rng = np.random.default_rng(0)  # of whole numbers, so that many effects lie on an end
    residuals, offset = np.sort(rng.integers(-4, 5, 30)), rng.integers(-3, 4, 20)
    imputation = Imputation(residuals, np.ones(30), offset, rng.integers(1, 3, 20), 1.0)
    effects = all_effects(imputation)
    scores = {"both": abs(effects), "lower": -effects, "upper": effects}[side]
    for multiple in (0, 1, 2.5, 4, 20):
        expected = (scores > multiple).sum(axis=0)
        np.testing.assert_array_equal(imputation.count_misses(multiple, side), expected)
    assert imputation.sample_scores(1, side).max() == scores.max()


def test_each_row_is_imputed_with_each_residual_of_the_other_arm():
    rng, n = np.random.default_rng(0), 64
    t, y, centre = np.arange(n) % 2, rng.exponential(size=n), rng.normal(size=n)
    means, spreads = rng.normal(size=(2, n)), rng.uniform(1, 2, (2, n))
    scale, odds = rng.uniform(1, 2, n), rng.uniform(1, 2, n)
    by_arm = [np.flatnonzero(t == arm) for arm in (0, 1)]
    own = [Weighted(arm, rows, np.ones(len(rows)), 0) for arm, rows in enumerate(by_arm)]
    donors = [Weighted(arm, rows, odds[rows], 0) for arm, rows in enumerate(by_arm)]
    parts = [StandIns(own[1], donors[0], 0.3, Tilt()), StandIns(own[0], donors[1], 0.7, Tilt())]
    imputations = impute_effects(y, BandFit(None, centre, scale, means, spreads), parts)
    np.testing.assert_allclose([each.share for each in imputations], [0.3 / 4] * 4 + [0.7 / 4] * 4)

    expected_effect = (means[1] - means[0] - centre) / scale
    for arm, strata in enumerate([imputations[:4], imputations[4:]]):
        targets = sorted(np.flatnonzero(t != arm), key=lambda i: expected_effect[i])
        for stratum, rows in zip(strata, np.reshape(targets, (4, -1)), strict=True):
            literal = []
            for i in rows:
                for j in np.flatnonzero(t == arm):
                    residual = (y[j] - means[arm, j]) / spreads[arm, j]
                    missing = means[arm, i] + spreads[arm, i] * residual
                    effect = missing - y[i] if arm == 1 else y[i] - missing
                    literal.append(((effect - centre[i]) / scale[i], odds[j]))
            found = zip(all_effects(stratum).ravel(), np.tile(stratum.odds, len(rows)), strict=True)
            np.testing.assert_allclose(sorted(found), sorted(literal))

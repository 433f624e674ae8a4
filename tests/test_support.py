"""The checks of a level must be able to fail."""

import numpy as np
import pytest
from scipy import stats

from tests.support import FEWEST_TRIALS, assert_fails, assert_hits, assert_holds, assert_misses


def passes(check, *arguments):
    try:
        check(*arguments)
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize("level", [0.8, 0.9])
def test_the_fewest_trials_pass_the_level_and_catch_half_the_margin(level):
    counts = np.arange(FEWEST_TRIALS + 1)
    trials = [np.arange(FEWEST_TRIALS) < count for count in counts]
    passed = np.array([passes(assert_hits, hits, level) for hits in trials])
    assert [passes(assert_misses, hits, level) for hits in trials] == list(~passed)
    halved = 2 * stats.norm.cdf(stats.norm.ppf((1 + level) / 2) / 2) - 1
    assert stats.binom.pmf(counts, FEWEST_TRIALS, level) @ passed > 0.999
    assert stats.binom.pmf(counts, FEWEST_TRIALS, halved) @ passed < 0.15


def test_a_few_hits_prove_nothing_and_cannot_pass_for_shares():
    with pytest.raises(ValueError, match="too few"):
        assert_hits([True] * 8, 0.9)
    with pytest.raises(TypeError, match="assert_hits"):
        assert_holds([True] * 8, 0.9)


def test_scattered_shares_earn_no_more_tolerance():
    assert_holds([0.78, 0.78, 0.78])
    for shares in ([0.76, 0.76, 0.76], [0.9, 0.9, 0.48], [np.nan, 0.9, 0.9]):
        assert not passes(assert_holds, shares)
    assert_fails([0.9, 0.9, 0.48])

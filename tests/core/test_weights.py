from itertools import product

import numpy as np
import pytest

from mapie_csa.core.weights import effective_sample_size, greatest_mean


@pytest.mark.parametrize("seed", range(20))
def test_greatest_mean_is_the_best_corner_of_the_box(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    values, low = rng.integers(-3, 4, n).astype(float), rng.uniform(0.1, 2, n)
    high = low * rng.choice([1, 2, 50], n)
    corners = product(*zip(low, high, strict=True))
    expected = max(np.average(values, weights=corner) for corner in corners)
    assert greatest_mean(values, low, high) == pytest.approx(expected)


@pytest.mark.parametrize(("weights", "size"), [([3, 3, 3], 3), ([5, 0, 0], 1), ([1, 3], 1.6)])
def test_effective_sample_size(weights, size):
    assert effective_sample_size(np.array(weights, dtype=float)) == pytest.approx(size)

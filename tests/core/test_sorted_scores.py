import pickle

import numpy as np
import pytest

from mapie_csa.core.cutoffs import SortedScores
from mapie_csa.core.types import Query
from mapie_csa.core.weights import Weighting

COUNTERFACTUAL = Weighting.of(1, "control")


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("method", ["csa", "cssa", "crc"])
def test_earlier_queries_and_pickling_change_no_answer(method, columns):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=600), rng.lognormal(size=600), rng.normal(size=(600, columns))
    used = SortedScores(*rows)
    for gamma in [2, 2, 2, *range(3, 12), 2]:
        query, targets = Query(method, gamma, 0.3), rng.lognormal(sigma=2, size=3)
        expected = SortedScores(*rows).cutoff(targets, query, COUNTERFACTUAL)
        np.testing.assert_array_equal(used.cutoff(targets, query, COUNTERFACTUAL), expected)
        used = pickle.loads(pickle.dumps(used))


@pytest.mark.parametrize("method", ["csa", "crc"])
def test_the_closed_form_gamma_value_is_where_the_cutoff_reaches_the_null(method):
    rng = np.random.default_rng(0)
    table = SortedScores(rng.normal(size=300).round(1), rng.lognormal(size=300))
    odds, nulls = rng.lognormal(size=60), rng.uniform(0, 4, 60).round(1)
    values = table.gamma_value(odds, Query(method, 1, 0.2), lambda cutoffs: cutoffs >= nulls)

    def holds_null(i, gamma):
        return table.cutoff(odds[[i]], Query(method, gamma, 0.2), COUNTERFACTUAL)[0] >= nulls[i]

    assert values.min() == 1 < values.max()
    for i, value in enumerate(values):
        assert holds_null(i, value * (1 + 1e-6))
        assert value == 1 or not holds_null(i, value * (1 - 1e-6))

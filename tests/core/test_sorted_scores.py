import pickle

import numpy as np
import pytest

from mapie_csa.core.cutoffs import SortedScores
from mapie_csa.core.types import Query
from mapie_csa.core.weights import EVERYONE, RowWeights, Weighting

COUNTERFACTUAL = Weighting.of(1, "control")


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("method", ["csa", "cssa", "crc"])
def test_earlier_queries_and_pickling_change_no_answer(method, columns):
    rng = np.random.default_rng(0)
    rows = (
        rng.normal(size=600),
        RowWeights(rng.lognormal(size=600)),
        rng.normal(size=(600, columns)),
    )
    used = SortedScores(*rows)
    for gamma in [2, 2, 2, *range(3, 12), 2]:
        query, targets = Query(method, gamma, 0.3), RowWeights(rng.lognormal(sigma=2, size=3))
        expected = SortedScores(*rows).cutoff(targets, query, COUNTERFACTUAL)
        np.testing.assert_array_equal(used.cutoff(targets, query, COUNTERFACTUAL), expected)
        used = pickle.loads(pickle.dumps(used))


@pytest.mark.parametrize("method", ["csa", "crc"])
def test_the_closed_form_gamma_value_is_where_the_cutoff_reaches_the_null(method):
    rng = np.random.default_rng(0)
    table = SortedScores(rng.normal(size=300).round(1), RowWeights(rng.lognormal(size=300)))
    odds, nulls = RowWeights(rng.lognormal(size=60)), rng.uniform(0, 4, 60).round(1)
    values = table.gamma_value(odds, Query(method, 1, 0.2), lambda cutoffs: cutoffs >= nulls)

    def holds_null(i, gamma):
        return (
            table.cutoff(odds.take([i]), Query(method, gamma, 0.2), COUNTERFACTUAL)[0] >= nulls[i]
        )

    assert values.min() == 1 < values.max()
    for i, value in enumerate(values):
        assert holds_null(i, value * (1 + 1e-6))
        assert value == 1 or not holds_null(i, value * (1 - 1e-6))


@pytest.mark.parametrize("weighting", [COUNTERFACTUAL, EVERYONE])
@pytest.mark.parametrize("method", ["csa", "cssa", "crc"])
def test_whole_design_weights_count_as_repeated_rows(method, weighting):
    rng, query = np.random.default_rng(0), Query(method, 2, 0.2)
    scores, odds, copies = rng.normal(size=200), rng.lognormal(size=200), rng.integers(1, 5, 200)
    targets = RowWeights(rng.lognormal(size=30))
    weighted = SortedScores(scores, RowWeights(odds, 1.0 * copies))
    repeated = SortedScores(np.repeat(scores, copies), RowWeights(np.repeat(odds, copies)))
    np.testing.assert_array_equal(
        weighted.cutoff(targets, query, weighting), repeated.cutoff(targets, query, weighting)
    )

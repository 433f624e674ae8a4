import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mapie_csa.checks.suspects.cells import MOST_LEVELS
from mapie_csa.nuisance.auto.encoding import Design, Encoder


def test_each_kind_of_column_becomes_one_column_of_floats():
    X = pd.DataFrame(
        {
            "number": pd.array([1, None, 3, 4, 5], dtype="Int64"),
            "flag": [True, False, True, True, False],
            "date": pd.to_datetime(["1970-01-02", None, "1970-02-01", "1969-12-31", "1970-01-01"]),
            "wait": pd.to_timedelta([12, 24, 48, 0, None], unit="h"),
            "text": ["b", None, "once", None, "b"],
        }
    )
    encoder, gap = Encoder.of(X), np.nan
    assert encoder.categorical.tolist() == [False, False, False, False, True]
    expected = [
        [1, gap, 3, 4, 5],
        [1, 0, 1, 1, 0],
        [1, gap, 31, -1, 0],
        [0.5, 1, 2, 0, gap],
        [0, 1, 2, 1, 0],
    ]
    np.testing.assert_array_equal(encoder.encode(X).T, expected)


def test_rare_and_unseen_levels_share_the_last_code():
    twice, thrice = [f"a{k}" for k in range(9)], [f"b{k}" for k in range(MOST_LEVELS)]
    encoder = Encoder.of(pd.DataFrame({"site": 2 * twice + 3 * thrice}))
    codes = encoder.encode(pd.DataFrame({"site": ["b0", "b7", "a0", "new"]}))
    assert codes.ravel().tolist() == [0, 7, MOST_LEVELS, MOST_LEVELS]


def test_text_and_categories_agree_as_do_sparse_and_dense():
    text = pd.DataFrame({"site": list("cabbac")})
    categories = text.astype("category")
    assert Encoder.of(text) == Encoder.of(categories)
    np.testing.assert_array_equal(Encoder.of(text).encode(categories).ravel(), [0, 1, 2, 2, 1, 0])
    matrix = sparse.csr_matrix(np.eye(3))
    np.testing.assert_array_equal(Encoder.of(matrix).encode(matrix), np.eye(3))


def test_infinity_is_refused_unless_it_may_be_read_as_missing():
    X = np.array([[1.0], [np.inf]])
    with pytest.raises(ValueError, match="(?i)infinit"):
        Encoder.of(X).encode(X)
    np.testing.assert_array_equal(Encoder.of(X).encode(X, lenient=True), [[1], [np.nan]])


@pytest.mark.parametrize("unit", [1.0, 1e200])
def test_the_design_is_standardised_numbers_and_then_indicators(unit):
    x, site = np.array([1, 2, np.nan, 7, 4, 9]), np.array(list("abcabc"))
    X = pd.DataFrame({"site": site, "x": unit * x, "constant": 3.0})
    standardised = np.nan_to_num((x - np.nanmean(x)) / np.nanstd(x))
    literal = np.c_[standardised, np.zeros(6), np.isnan(x), site == "b", site == "c"]
    np.testing.assert_allclose(Design.of(X).encode(X), literal, atol=1e-12)

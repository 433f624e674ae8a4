import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression

from mapie_csa.nuisance.chance_tables import known_chances
from mapie_csa.nuisance.propensity import check_propensity_model

LABELS = ("none", "low", "high")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(30, 2)))
T = pd.Series(np.tile(LABELS, 10))
TABLE = RNG.dirichlet([5, 5, 5], 30)
FRAME = pd.DataFrame(TABLE, columns=LABELS)
SHARES = {"high": 0.2, "none": 0.5, "low": 0.3}


def read(source, labels=LABELS):
    check_propensity_model(source, "model_propensity", stored=True)
    return known_chances(source, X, {"T": T}, labels)


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(
    "source", [TABLE, TABLE.tolist(), FRAME.iloc[:, ::-1], dict(FRAME.iloc[:, ::-1].items())]
)
def test_each_form_gives_the_arms_in_the_order_of_the_labels(source, as_function):
    chances = read((lambda X: source) if as_function else source)
    np.testing.assert_array_equal(chances, TABLE.T)
    assert not np.shares_memory(chances, TABLE)


def test_one_number_for_each_label():
    for source in (SHARES, pd.Series(SHARES), lambda X: SHARES):
        np.testing.assert_array_equal(read(source), np.tile([[0.5], [0.3], [0.2]], 30))
    np.testing.assert_allclose(read(dict.fromkeys(LABELS, 0.333)), 1 / 3)


def test_polars_columns_name_numeric_labels_as_text():
    frame = pytest.importorskip("polars").DataFrame(TABLE, schema=["2", "0", "1"], orient="row")
    np.testing.assert_array_equal(read(frame, (0, 1, 2)), TABLE.T[[1, 2, 0]])


def test_a_frozen_classifier_is_read_by_its_classes_and_others_are_left_to_be_fitted():
    model = LogisticRegression().fit(X, T)  # whose classes are sorted
    np.testing.assert_allclose(read(FrozenEstimator(model)), model.predict_proba(X).T[::-1])
    assert read(model) is None and read("auto") is None


def test_two_arms_take_the_propensity_alone_or_both_chances():
    e, calls = TABLE[:, 0], []
    forms = e, e[:, None], lambda X: calls.append(1) or e, np.c_[1 - e, e], {"b": e, "a": 1 - e}
    for source in forms:
        np.testing.assert_array_equal(read(source, ("a", "b")), [1 - e, e])
    assert len(calls) == 1
    np.testing.assert_array_equal(read(0.25, ("a", "b"))[:, 0], [0.75, 0.25])


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (0.3, "With 3 arms.*is one number"),
        (lambda X: 0.3, "its result is one number"),
        (TABLE[:, 0], "must give the probability of each"),
        ([0.5, 0.3, 0.2], "mapping from label"),
        ({"none": 0.5, "low": 0.5}, r"lacks \['high'\]"),
        (SHARES | {"top": 0}, r"unknown \['top'\]"),
        (pd.DataFrame(TABLE), r"lacks.*unknown \[0, 1, 2\]"),
        (FRAME[[*LABELS, "low"]], r"repeats \['low'\]"),
        (SHARES | {"high": 0.3}, "sum to 1"),
        (SHARES | {"high": np.nan}, r"\['high'\] is NaN"),
        (SHARES | {"high": "0.2"}, "must hold numbers"),
        ({"none": 0.5, "low": 0.5, "high": 0}, "'high' a probability of 0"),
        (TABLE.T, r"shape \(3, 30\)"),
        (TABLE[1:], "lengths differ"),
        ([TABLE[:, 0], 0.1, 0.2], "unequal lengths"),
        (FRAME.iloc[::-1], "indices"),
        (pd.get_dummies(T), "exactly 0 or 1"),
        (FrozenEstimator(LogisticRegression().fit(X, np.arange(30) % 3)), "has the classes"),
    ],
)
def test_faults_are_refused(source, words):
    with pytest.raises(ValueError, match=words):
        read(source)


@pytest.mark.parametrize("source", [SHARES, TABLE, FRAME])
def test_stored_values_are_refused_where_new_rows_will_come(source):
    with pytest.raises(TypeError):
        check_propensity_model(source, "model_propensity")

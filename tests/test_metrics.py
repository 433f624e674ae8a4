import numpy as np
import pandas as pd
import pytest

from mapie_csa import metrics

INF = np.inf
LOWER = [-INF, -INF, 1.0, 0.0, -3.0, 2.0, -1.0]
UPPER = [INF, -1.0, INF, 2.0, 0.0, 2.0, 0.0]


def call(name, lower, upper):
    if name == "shrinkage_margin":
        return metrics.shrinkage_margin(np.zeros(len(lower)), lower, upper, confidence_level=0.5)
    truth = [np.zeros(len(lower))] if name == "coverage" else []
    return getattr(metrics, name)(*truth, lower, upper)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("coverage", 4 / 7),
        ("mean_width", INF),
        ("median_width", 3),
        ("share_unbounded", 3 / 7),
        ("share_positive", 2 / 7),
        ("share_negative", 1 / 7),
        ("shrinkage_margin", 0),
    ],
)
def test_closed_intervals_with_infinite_ends(name, expected):
    assert call(name, LOWER, UPPER) == expected
    assert call(name, np.array(LOWER)[:, None], pd.Series(UPPER)) == expected


def test_median_width_of_mostly_unbounded_intervals():
    assert metrics.median_width([0, 0, 0, 0], [1, INF, INF, INF]) == INF


@pytest.mark.parametrize("name", metrics.__all__)
@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([0, np.nan], [1, 1], "lower is NaN.*row 1"),
        ([0, 0], [np.nan, 1], "upper is NaN.*row 0"),
        ([INF], [INF], r"lower is NaN or \+inf"),
        ([0, 2], [1, 1], "lower is above upper in 1 of 2"),
        ([0, 0], [1], "lengths differ"),
        ([], [], "empty"),
        (pd.Series([0, 0]), pd.Series([1, 1], index=[1, 0]), "indices"),
    ],
)
def test_bad_intervals_are_refused(name, lower, upper, message):
    with pytest.raises(ValueError, match=message):
        call(name, lower, upper)


@pytest.mark.parametrize(("y", "message"), [([np.nan], "y_true has NaN"), ([0, 0], "lengths")])
def test_bad_truth_is_refused(y, message):
    with pytest.raises(ValueError, match=message):
        metrics.coverage(y, [0], [1])


@pytest.mark.parametrize(("size", "sign"), [(0.5, -1), (4.0, 1)])
@pytest.mark.parametrize("level", [0.55, 0.8, 0.903])
def test_shrinkage_margin_is_the_last_shrinkage_that_keeps_the_level(size, sign, level):
    rng = np.random.default_rng(0)
    centre, half = rng.normal(size=200), size * rng.uniform(0.5, 1.5, 200)
    half[:10] = INF
    y = centre + rng.normal(size=200)
    margin = metrics.shrinkage_margin(y, centre - half, centre + half, confidence_level=level)

    def covered(shrinkage):
        return np.mean(np.abs(y - centre) <= (1 - shrinkage) * half)

    assert np.sign(margin) == sign
    assert covered(margin + 1e-9) < level <= covered(margin - 1e-9)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"), [(0, 0, 1), (1, 1, -INF), (-1, INF, 1), (1, INF, -INF)]
)
def test_shrinkage_margin_of_intervals_that_cannot_be_scaled(lower, upper, expected):
    assert call("shrinkage_margin", [lower], [upper]) == expected


def test_shrinkage_margin_refuses_a_percentage():
    with pytest.raises(ValueError, match="pass 0.8"):
        metrics.shrinkage_margin([0], [0], [1], confidence_level=80)

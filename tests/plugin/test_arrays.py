"""The laws that cutoffs obey, and their inputs. Their values are tested in core/."""

import math
import re
import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mapie_csa.exceptions import OverlapWarning, UnboundedIntervalWarning
from mapie_csa.plugin.arrays import conformal_cutoff, min_miscoverage

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::mapie_csa.exceptions.UnboundedIntervalWarning"
)
each_method = pytest.mark.parametrize("method", ["csa", "cssa", "crc"])
each_setting = pytest.mark.parametrize(
    "setting",
    [{"arm": arm, "population": who} for arm in (0, 1) for who in ("all", "treated", "control")],
    ids=lambda setting: "{arm}-{population}".format(**setting),
)


def draw(n=200, m=100, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=n), rng.uniform(0.1, 0.9, n), rng.uniform(0.02, 0.98, m)


def never_falls(rows):
    rows = np.array(rows)
    return np.all(rows[1:] >= rows[:-1])


@each_method
@pytest.mark.parametrize("level", ["0.5", "0.7", "0.8", "0.9", "0.95", "0.999"])
def test_equal_weights_give_the_usual_rank(method, level):
    for n in [1, 3, 4, 8, 9, 10, 18, 19, 20, 99, 998, 999, 99_999]:
        rank = math.ceil((n + 1) * Fraction(level))
        rows = np.arange(n, 0, -1), np.full(n, 0.3), [0.3]
        found = conformal_cutoff(*rows, gamma=1, confidence_level=float(level), method=method)
        assert found == (rank if rank <= n else np.inf)


@each_method
@each_setting
def test_more_gamma_or_confidence_never_narrows(method, setting):
    def cutoff(gamma, level):
        return conformal_cutoff(
            *draw(), gamma=gamma, confidence_level=level, method=method, **setting
        )

    assert never_falls([cutoff(gamma, 0.7) for gamma in (1, 1 + 1e-12, 1.1, 2, 5, 1e3, 1e100)])
    assert never_falls([cutoff(2, level) for level in (1e-9, 0.1, 0.5, 0.8, 0.95, 1 - 1e-9)])


@each_setting
def test_each_balancing_function_can_only_narrow(setting):
    rows, balance = draw(m=20), np.random.default_rng(1).uniform(size=(200, 4))
    setting = setting | {"gamma": 2, "confidence_level": 0.7}
    cssa = [
        conformal_cutoff(*rows, method="cssa", balance=balance[:, :k], **setting) for k in (4, 1)
    ]
    assert never_falls([*cssa, conformal_cutoff(*rows, **setting)])


@pytest.mark.filterwarnings("ignore::mapie_csa.exceptions.OverlapWarning")
@pytest.mark.parametrize("seed", range(40))
def test_cssa_lies_between_no_confounding_and_csa_on_extreme_inputs(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([5, 60, 700])
    propensity = np.append(0.5, rng.choice([0, 1e-9, 1e-4, 0.3, 0.5, 1 - 1e-4, 1], n - 1))
    rows = rng.integers(20, size=n), propensity, [0, 1e-3, 0.5, 0.999, 1]
    balance = [None, rng.normal(size=n), rng.normal(size=(n, 3)) * [1e-9, 1, 1e9]][seed % 3]
    setting = {"arm": seed % 2, "population": rng.choice(["all", "treated", "control"])}
    setting["confidence_level"] = rng.uniform(0.05, 0.95)
    gamma = rng.choice([1 + 1e-9, 1.5, 20, 1e6])
    assert never_falls(
        [
            conformal_cutoff(*rows, gamma=1, **setting),
            conformal_cutoff(*rows, gamma=gamma, method="cssa", balance=balance, **setting),
            conformal_cutoff(*rows, gamma=gamma, **setting),
        ]
    )


@each_method
@pytest.mark.parametrize(("n", "m"), [(200, 100), (3000, 50_000)])
def test_row_order_and_other_targets_do_not_matter(method, n, m):
    scores, propensity, targets = draw(n, m)
    order = np.random.default_rng(1).permutation(n)

    def cutoff(rows, chosen):
        return conformal_cutoff(
            scores.round(2)[rows], propensity[rows], chosen, gamma=2, method=method
        )

    together = cutoff(slice(None), targets)
    assert_array_equal(cutoff(order, targets[::-1]), together[::-1])
    for i in [targets.argmin(), targets.argmax(), *range(0, m, m // 20)]:
        assert cutoff(order, targets[[i]]) == together[i]


@each_setting
@pytest.mark.parametrize(
    ("method", "columns"), [("csa", 0), ("crc", 0), ("cssa", 0), ("cssa", 1), ("cssa", 3)]
)
def test_min_miscoverage_is_the_threshold_of_boundedness(method, columns, setting):
    scores, propensity, targets = draw(n=80, m=3)
    balance = np.random.default_rng(1).normal(size=(80, columns)) if columns else None
    setting = setting | {"gamma": 2, "method": method, "balance": balance}
    for target, least in zip(targets, min_miscoverage(propensity, targets, **setting), strict=True):
        at, under = (
            conformal_cutoff(scores, propensity, [target], confidence_level=1 - alpha, **setting)
            for alpha in (least, least * (1 - 1e-6))
        )
        assert (at, under) == (scores.max(), np.inf)


def test_min_miscoverage_is_one_where_no_level_would_do():
    assert min_miscoverage([0.5] * 3, [0.01], gamma=5, method="crc") == 1


@each_method
def test_memory_does_not_grow_with_scores_times_targets(method):
    rows = draw(n=2000, m=1_000_000)
    tracemalloc.start()
    conformal_cutoff(*rows, gamma=2, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * sum(array.nbytes for array in rows)


@each_method
@pytest.mark.parametrize("m", [0, 1])
def test_one_target_or_none(method, m):
    scores, propensity, targets = draw(m=m)
    assert conformal_cutoff(scores, propensity, targets, gamma=2, method=method).shape == (m,)
    assert min_miscoverage(propensity, targets, gamma=2, method=method).shape == (m,)


@pytest.mark.parametrize(
    "convert",
    [list, pd.Series, pd.DataFrame, np.float32, np.vstack, lambda v: pd.array(v, "Float64")],
)
def test_containers_give_identical_cutoffs(convert):
    rows = [array.astype(np.float32).astype(float) for array in draw()]
    assert_array_equal(
        conformal_cutoff(*map(convert, rows), gamma=2), conformal_cutoff(*rows, gamma=2)
    )


@each_method
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_cutoffs_scale_with_the_scores_and_inputs_are_not_written_to(method, unit):
    scores, *rest = rows = draw()
    for array in rows:
        array.flags.writeable = False
    plain, scaled = (
        conformal_cutoff(s, *rest, gamma=2, method=method) for s in (scores, unit * scores)
    )
    assert_array_equal(scaled, unit * plain)


SHARED_REFUSALS = [
    ({"gamma": 0.7}, "logarithm"),
    ({"gamma": np.nan}, "gamma must be a finite"),
    ({"gamma": np.inf}, "gamma must be a finite"),
    ({"gamma": [1, 2]}, "gamma must be one number"),
    ({"method": "CSA"}, "method must be one of"),
    ({"arm": 2}, "arm must be"),
    ({"population": "everyone"}, "population must be one of"),
    ({"min_propensity": 0}, "min_propensity"),
    ({"propensity": [0, 1, 1]}, "labels"),
    ({"propensity": [0.5, -1.2, 3]}, "propensity is NaN or outside .* 2 of 3 .*logits"),
    ({"propensity": [0.5, np.nan, 0.5]}, "propensity is NaN"),
    ({"propensity": np.full((3, 2), 0.5)}, r"shape \(3, 2\)"),
    ({"target_propensity": [1.5]}, "target_propensity is NaN or outside"),
    ({"target_propensity": [0, 1] * 10}, "target_propensity .*labels"),
    ({"method": "cssa", "balance": np.ones((2, 1))}, r"shape \(3, K\)"),
    ({"method": "cssa", "balance": np.ones((3, 101))}, "limit is 100"),
    ({"method": "cssa", "balance": [1, np.nan, 1]}, "balance has NaN"),
    ({"method": "cssa", "balance": pd.DataFrame([1, 2, 3], index=[2, 1, 0])}, "indices"),
]
SCORE_REFUSALS = [
    ({"confidence_level": 80}, "pass 0.8"),
    ({"scores": [1, np.nan, np.inf]}, "scores has NaN .* 2 of 3 .*row 1"),
    ({"scores": ["1,5", "2", "3"]}, "scores must hold numbers"),
    ({"scores": [1, 2]}, "lengths differ"),
    ({"scores": [], "propensity": []}, "empty"),
    ({"scores": pd.Series([1, 2, 3], index=[2, 1, 0])}, "indices"),
]
GOOD = {"propensity": pd.Series([0.4, 0.5, 0.6]), "target_propensity": [0.5], "gamma": 2}


@pytest.mark.parametrize(("bad", "message"), SHARED_REFUSALS + SCORE_REFUSALS)
def test_conformal_cutoff_refuses(bad, message):
    with pytest.raises((ValueError, TypeError), match=message):
        conformal_cutoff(**GOOD | {"scores": [1, 2, 3]} | bad)


@pytest.mark.parametrize(("bad", "message"), SHARED_REFUSALS)
def test_min_miscoverage_refuses(bad, message):
    with pytest.raises((ValueError, TypeError), match=message):
        min_miscoverage(**GOOD | bad)


@each_method
def test_clipping_gives_one_warning_and_no_nan(method):
    scores, propensity, targets = draw()
    propensity[:2], targets[:3] = [0, 1], [0, 1, 0]
    with pytest.warns(OverlapWarning, match="2 of 200.*effective sample size.*3 of 100") as caught:
        found = conformal_cutoff(scores, propensity, targets, gamma=2, method=method)
    assert [w.filename for w in caught if w.category is OverlapWarning] == [__file__]
    assert not np.isnan(found).any()


def test_a_few_heavy_rows_are_warned_of():
    with pytest.warns(OverlapWarning, match="a few rows carry most of the weight"):
        min_miscoverage([1e-4] + [0.5] * 99, [0.5], gamma=1)


@each_method
def test_too_few_rows_are_unbounded_and_the_advice_works(method):
    def cutoff(n, level):
        rows = np.arange(n), np.full(n, 0.5), [0.5, 0.4]
        return conformal_cutoff(*rows, gamma=2, confidence_level=level, method=method)

    with pytest.warns(UnboundedIntervalWarning, match="2 of 2 intervals") as caught:
        assert_array_equal(cutoff(10, 0.95), np.inf)
    (warning,) = caught
    level, factor = re.search(r"of ([\d.]+) or less; about ([\d.]+)", str(warning.message)).groups()
    assert np.isfinite(cutoff(10, float(level))).all()
    assert np.isfinite(cutoff(round(10 * float(factor)), 0.95)).all()


def test_an_unused_balance_is_warned_of():
    with pytest.warns(UserWarning, match="balance has no effect"):
        conformal_cutoff(*draw(), gamma=2, balance=np.ones(200))


@pytest.mark.filterwarnings("ignore::mapie_csa.exceptions.OverlapWarning")
@pytest.mark.parametrize("gamma", [1 + 2e-16, 1e6, 1e20, 1e100])
def test_several_balancing_functions_are_solved_at_any_gamma(gamma):
    rng = np.random.default_rng(0)
    for _ in range(15):
        propensity = 1 / (1 + np.exp(rng.normal(scale=20, size=60)))
        sparse_columns = rng.normal(size=(60, 3)) * rng.integers(2, size=(60, 3))
        balance = np.column_stack([propensity, sparse_columns])
        rows = np.arange(60), propensity, [0.01, 0.5, 0.99]
        setting = {"confidence_level": rng.uniform(0.05, 0.95)}
        assert never_falls(
            [
                conformal_cutoff(*rows, gamma=1, **setting),
                conformal_cutoff(*rows, gamma=gamma, method="cssa", balance=balance, **setting),
                conformal_cutoff(*rows, gamma=gamma, **setting),
            ]
        )

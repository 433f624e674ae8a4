"""The average's 90% interval holds its level in each design, over many small studies.

In every population the effect averages 1. Each design returns the arguments of ``analyze``, and
those of a twin that ignores the design.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.linear_model import LinearRegression, LogisticRegression

from mapie_csa import analyze
from tests.support import assert_hits, assert_misses

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LEVEL, N, TWIN_TRIALS = 0.9, 400, 15
QUICK = {
    "model_regression": LinearRegression(),
    "model_propensity": LogisticRegression(),
    "confidence_level": LEVEL,
    "cv": 2,
    "n_repeats": 1,
}


def people(rng, n=N, level=0.0, slope=1.0):
    """The first covariate confounds, and so does ``level``. The effect grows with the second."""
    X = rng.uniform(-1.5, 1.5, (n, 2))
    T = rng.binomial(1, expit(0.6 * X[:, 0] + 0.7 * level))
    Y = X[:, 0] + 2 * level + T * (1 + slope * X[:, 1]) + rng.normal(size=n)
    return {"Y": Y, "T": T, "X": X}


def only(rows, kept):
    return {name: rows[name][kept] for name in ("Y", "T", "X")}


def plain(rng):
    rows = people(rng)
    return rows, rows | {"X": None}


def sites(rng, size=10):
    """The effect is the same for all, so that it does not matter which sites have both arms."""
    labels = np.arange(N) // size
    rows = people(rng, level=rng.normal(size=N)[labels], slope=0)
    return rows | {"sites": labels}, rows


def pairs(rng):
    return sites(rng, size=2)


def large_sites(rng):
    return sites(rng, size=100)


def clusters(rng):
    """Forty villages are assigned whole."""
    villages, X = np.arange(2 * N) // 20, rng.normal(size=(2 * N, 2))
    T = rng.permutation(np.arange(40) % 2)[villages]
    Y = X[:, 0] + T + 2 * rng.normal(size=40)[villages] + rng.normal(size=2 * N)
    rows = {"Y": Y, "T": T, "X": X, "model_propensity": 0.5}
    return rows | {"groups": villages}, rows


def sampled(rng, rows):
    """Those who gain most are sampled most."""
    chances = np.where(rows["X"][:, 1] > 0, 0.8, 0.2)
    kept = rng.uniform(size=len(chances)) < chances
    return only(rows, kept), {"sample_weight": 1 / chances[kept]}


def weights(rng):
    rows, design = sampled(rng, people(rng, 2 * N))
    return rows | design, rows


def with_gaps(rng, rows):
    """Those who gain most are lost most."""
    lost = rng.uniform(size=len(rows["Y"])) < expit(1.2 * rows["X"][:, 1] - 1)
    return rows | {"Y": np.where(lost, np.nan, rows["Y"]), "gamma_missing": 1}, only(rows, ~lost)


def gaps(rng):
    return with_gaps(rng, people(rng, slope=2))


def three_arms(rng, n):
    """Both treatments work alike, and those who gain most tend to get the second."""
    X = rng.uniform(-1.5, 1.5, (n, 2))
    chances = softmax(np.column_stack([np.zeros(n), 0.5 * X[:, 0], 0.9 * X[:, 1]]), axis=1)
    T = rng.multinomial(1, chances).argmax(axis=1)
    return {"Y": X[:, 0] + (T > 0) * (1 + 2 * X[:, 1]) + rng.normal(size=n), "T": T, "X": X}


def arms(rng):
    rows = three_arms(rng, 600)
    return rows | {"categories": (0, 1, 2)}, only(rows, rows["T"] < 2)


def arms_weights_and_gaps(rng):
    """The twin ignores only the weights, since the three biases would partly cancel."""
    rows, design = sampled(rng, three_arms(rng, 2000))
    rows = with_gaps(rng, rows)[0] | {"categories": (0, 1, 2)}
    return rows | design, rows


def poor_overlap(rng):
    """A third are never treated, and their outcomes lie far above the others' line."""
    rows = people(rng, 2 * N, slope=0)
    never = rows["X"][:, 1] > 0.5
    rows["Y"] = rows["Y"] + never * (5 - rows["T"])
    rows["T"] = rows["T"] * ~never
    return rows | {"model_propensity": "auto"}, rows | {"X": rows["X"][:, :1]}


# The design, its trials, and the population that it can answer for.
DESIGNS = [
    (plain, 100, "all"),
    (sites, 100, "overlap"),
    (clusters, 100, "all"),
    (weights, 100, "all"),
    (gaps, 100, "all"),
    (arms, 100, "all"),
    (pairs, 40, "overlap"),
    (large_sites, 40, "overlap"),
    (arms_weights_and_gaps, 40, "all"),
    (poor_overlap, 40, "overlap"),
]


def averages(studies, population):
    """For each arm against the control, a frame with a row a study."""
    frames = [
        analyze(**QUICK | arguments, random_state=seed)
        .average_effect(population=population)
        .reset_index()
        for seed, arguments in enumerate(studies)
    ]
    found = pd.concat(frames)
    assert found["estimate"].notna().all()  # or a twin could miss by giving no answer
    return [of_arm for _, of_arm in found.groupby(level=0)]


def hits(found, margin=1.0):
    """Whether each interval holds the truth, if it keeps this share of its margin of error."""
    lower, upper = (
        found["estimate"] + margin * (found[limit] - found["estimate"])
        for limit in ("ci_lower", "ci_upper")
    )
    return (lower <= 1) & (upper >= 1)


@pytest.mark.parametrize(
    ("design", "trials", "population"), DESIGNS, ids=[each[0].__name__ for each in DESIGNS]
)
def test_the_average_holds_its_level_unless_the_design_is_ignored(design, trials, population):
    studies, twins = zip(*(design(np.random.default_rng(k)) for k in range(trials)), strict=True)
    for found in averages(studies, population):
        assert_hits(hits(found), LEVEL)
        if trials >= 100:  # enough to show that the interval is not twice as wide as it needs to be
            assert_misses(hits(found, margin=0.5), LEVEL)
    for ignoring in averages(twins[:TWIN_TRIALS], "all"):
        assert_misses(hits(ignoring), LEVEL)

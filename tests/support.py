"""Small studies and quick estimators that many tests share."""

import numpy as np
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

from benchmarks.studies import simulate
from mapie_csa import ConfoundingRobustITE, analyze

STRATEGIES = ("nested", "nested_exact", "nested_inexact", "bonferroni")
METHODS = ("csa", "cssa", "crc")

FALSE_ALARM = 0.001  # of one claim about hits. The suite makes dozens
FEWEST_TRIALS = 40  # which catch a halved margin of error about nine times in ten
# A trial's share varies with the rows that set its cutoff, which are worth about this many.
ROWS_A_TRIAL = 200
GREATEST_SHORTFALL = 0.03  # of a mean share from its level, however few the trials


def study(n=400, seed=0, name="skewed", **params):
    return simulate(name, n, seed, **params)


def quick(**params):
    defaults = {
        "model_regression": LinearRegression(),
        "model_propensity": LogisticRegression(),
        "confidence_level": 0.8,
        "random_state": 0,
    }
    return ConfoundingRobustITE(**defaults | params)


def fitted(data=None, **params):
    data = study() if data is None else data
    return quick(**params).fit(data.Y, data.T, X=data.X)


def analyzed(data, **params):
    defaults = {"Y": data.Y, "T": data.T, "X": data.X, "n_repeats": 1, "cv": 3}
    models = {name: getattr(quick(), name) for name in ("model_regression", "model_propensity")}
    return analyze(**defaults | models | {"confidence_level": 0.8, "random_state": 0} | params)


def words(study):
    return " ".join(str(study).split())


def _chance_of_so_few(hits, level):
    """The exact binomial tail, if each independent trial hits with the chance ``level``."""
    if not np.isin(hits, (0, 1)).all():
        raise TypeError("These are no hits and misses. Shares go to assert_holds or assert_fails.")
    return stats.binom.cdf(int(np.sum(hits)), len(hits), level)


def assert_hits(hits, level=0.8):
    """For independent trials that each hit or miss, such as an average's interval."""
    if len(hits) < FEWEST_TRIALS:
        raise ValueError(f"{len(hits)} trials are too few to show a fault. Run {FEWEST_TRIALS}.")
    assert _chance_of_so_few(hits, level) >= FALSE_ALARM, f"{np.sum(hits)} of {len(hits)} hit"


def assert_misses(hits, level=0.8):
    """Its opposite, for a twin. Few trials can only make this one harder to pass."""
    assert _chance_of_so_few(hits, level) < FALSE_ALARM, f"{np.sum(hits)} of {len(hits)} hit"


def _least_mean(shares, level):
    """The level less three of its binomial errors. The shares' own values have no say in it."""
    if np.asarray(shares).dtype == bool:
        raise TypeError("These are hits and misses. They go to assert_hits or assert_misses.")
    error = np.sqrt(level * (1 - level) / (ROWS_A_TRIAL * len(shares)))
    return level - min(3 * error, GREATEST_SHORTFALL)


def assert_holds(shares, level=0.8):
    """For trials that each give a share of many people, such as those whom intervals cover."""
    assert np.mean(np.asarray(shares)) >= _least_mean(shares, level), np.mean(shares)


def assert_fails(shares, level=0.8):
    """Its opposite, for a twin."""
    assert np.mean(np.asarray(shares)) < _least_mean(shares, level), np.mean(shares)


class Counting(LinearRegression):
    """Counts the calls to all of its clones."""

    fits = predictions = 0

    def fit(self, X, y, sample_weight=None):
        Counting.fits += 1
        return super().fit(X, y, sample_weight)

    def predict(self, X):
        Counting.predictions += 1
        return super().predict(X)


class Untouchable(LinearRegression):
    def fit(self, X, y):
        raise AssertionError("a model was fitted before the input was refused")

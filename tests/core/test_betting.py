"""PAC's cutoff against its definition, its laws, and its promise."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.robustness import pac
from mapie_csa import conformal_cutoff, min_miscoverage

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
POPULATIONS = {"all": (1, 1), "treated": (1, 0), "control": (0, 1)}


def literal(scores, e, targets, gamma, alpha, delta, population):
    own, other = POPULATIONS[population]
    odds = other * (1 - e) / e
    top = min(np.flatnonzero(odds == odds.max()), key=lambda i: scores[i])
    rest = np.arange(len(e)) != top
    cutoff = np.inf
    for v in np.sort(scores[rest])[::-1]:
        wealths = []
        for g in (gamma, 1) if own and other else (gamma,):
            z = alpha * (own + odds) - (own + g * odds) * (scores > v)
            bound = own + g * odds[top] - alpha * (own + odds[top])
            stakes = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)
            wealths.append([np.prod(1 + b * z[rest] / bound) for b in stakes])
        if np.min(wealths, axis=0).mean() >= 1 / delta:
            cutoff = v
    return np.where(other * (1 - targets) / targets > odds[top], np.inf, cutoff)


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("seed", range(12))
def test_the_cutoff_is_the_literal_one(population, seed):
    rng = np.random.default_rng(seed)
    n, gamma = rng.choice([1, 20, 150, 400]), rng.choice([1, 1.5, 3])
    scores, e = rng.exponential(size=n).round(rng.choice([1, 9])), rng.uniform(0.3, 0.8, n)
    e, targets = e.round(rng.choice([1, 9])), rng.uniform(0.25, 0.8, 30)
    params = {"gamma": gamma, "method": "pac", "population": population, "delta": 0.1}
    ours = conformal_cutoff(scores, e, targets, confidence_level=0.7, **params)
    np.testing.assert_array_equal(ours, literal(scores, e, targets, gamma, 0.3, 0.1, population))
    least = min_miscoverage(e, targets, **params)
    np.testing.assert_array_equal(least <= 0.3, np.isfinite(ours))


@pytest.mark.parametrize("population", ["all", "control"])
@pytest.mark.parametrize("n", [300, 60_000])
def test_more_gamma_confidence_or_certainty_never_narrows(population, n):
    """With many rows and one heavy one, the plain bet for everyone gains from a larger gamma."""
    rng = np.random.default_rng(0)
    scores, e = rng.normal(size=n), np.append(0.6, rng.uniform(0.99, 0.9999, n - 1))
    grids = {
        "gamma": np.geomspace(1, 30, 12),
        "confidence_level": (0.5, 0.8, 0.9),
        "delta": (0.5, 0.1, 0.01),
    }
    for name, values in grids.items():
        params = {"gamma": 2, "method": "pac", "population": population, "confidence_level": 0.6}
        cutoffs = [conformal_cutoff(scores, e, [0.995], **params | {name: v})[0] for v in values]
        assert cutoffs == sorted(cutoffs)


def test_few_data_sets_fall_under_the_level_and_with_crc_many_do():
    rows = pd.DataFrame(row for seed in range(60) for row in pac(500, seed))
    under = rows.groupby(["method", "population", "gamma"])["under"].mean()
    assert under["pac"].max() <= 0.1 < 0.25 < under["crc"].mean()

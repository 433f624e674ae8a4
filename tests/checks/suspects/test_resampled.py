"""A survey that was resampled by its weights is told from one whose rounded answers tie."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from mapie_csa import DataWarning, ate_bounds


def survey(n, rng):
    """A third of the people have no income on record, so that many share all their covariates."""
    X = pd.DataFrame(
        {
            "sex": rng.integers(2, size=n),
            "race": rng.choice(list("abcde"), n),
            "school": rng.integers(5, size=n),
            "age": rng.integers(20, 81, n),
            "income": np.where(rng.uniform(size=n) < 1 / 3, 0, rng.uniform(0, 5, n).round(2)),
        }
    )
    T = rng.binomial(1, expit(1 - X["age"] / 50))
    return rng.normal(26 + X["age"] / 20 + X["sex"] - T, 6), T, X


@pytest.mark.filterwarnings("error::mapie_csa.DataWarning")
@pytest.mark.parametrize("n", [1000, 10_000])
@pytest.mark.parametrize(
    ("columns", "outcome"),
    [(5, lambda y: y.round(2)), (5, lambda y: y > 30), (3, lambda y: y.round(1))],
    ids=["fine", "0/1 outcome", "coarse covariates"],
)
def test_copies_are_warned_of_and_ties_are_not(n, columns, outcome):
    rng = np.random.default_rng(0)
    Y, T, X = survey(n, rng)
    Y, X, weights = outcome(Y), X.iloc[:, :columns], rng.lognormal(0, 0.8, n)
    rows = rng.choice(n, n, p=weights / weights.sum())
    settings = {"gamma": 1, "n_bootstrap": 0}
    ate_bounds(Y, T, X=X, **settings)
    ate_bounds(Y[rows], T[rows], X=X.iloc[rows], groups=rows, **settings)
    with pytest.warns(DataWarning, match="groups=.*sample_weight="):
        ate_bounds(Y[rows], T[rows], X=X.iloc[rows], **settings)

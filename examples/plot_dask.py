"""
Score a Dask data frame
=======================

A person's interval never depends on the other rows of a call. So a fitted estimator scores any
number of partitions, wherever they are, with ``map_partitions``.
"""

import dask.dataframe as dd
import matplotlib.pyplot as plt
import pandas as pd

from mapie_csa import ConfoundingRobustITE, plots
from mapie_csa.datasets.simulated import make_confounded_study


def as_frame(n_samples: int, seed: int) -> pd.DataFrame:
    study = make_confounded_study(n_samples, n_features=5, random_state=seed)
    return pd.DataFrame(study.X, columns=list("abcde")).assign(Y=study.Y, T=study.T)


train, columns = as_frame(3000, seed=0), list("abcde")
ite = ConfoundingRobustITE(gamma=2, confidence_level=0.8, method="crc", random_state=0)
ite.fit(train["Y"], train["T"], X=train[columns])

# %%
# This runs on Dask's local threads. With a ``distributed.Client`` open, the same lines run on
# its cluster.


def score(part: pd.DataFrame) -> pd.DataFrame:
    return ite.effect_frame(part[columns], Y=part["Y"], T=part["T"])


people = as_frame(200_000, seed=1)
scores = dd.from_pandas(people, npartitions=8).map_partitions(score, meta=score(people[:0]))
scores = scores.compute()
print(scores.head().round(2))
print("Identical to one call:", scores.equals(score(people)))

plots.GammaValueDisplay(scores["gamma_value"]).plot()
plt.show()

# %%
# The partitions give exactly the result of one call, so only memory decides how to split the work.

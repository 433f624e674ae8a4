"""
Intervals that follow the noise
===============================

Where the noise grows with a covariate, one width is too wide for some people and too narrow for
others. Conformalized quantile regression (CQR) lets the width vary.
"""

import matplotlib.pyplot as plt
import numpy as np

from mapie_csa import ConfoundingRobustITE
from mapie_csa.datasets.sampler import sample_counterfactual
from mapie_csa.metrics import coverage, mean_width

rng = np.random.default_rng(0)
x = np.sort(rng.uniform(size=8000))
T = rng.binomial(1, 0.3 + 0.4 * x)
mean, scale = 2 * np.sin(4 * x), 0.1 + 1.5 * x
hidden = sample_counterfactual(mean, scale, gamma=2, random_state=rng)
Y1 = np.where(T, rng.normal(mean, scale), hidden)
Y = np.where(T, Y1, rng.normal(size=len(x)))
X, train, new = x[:, None], slice(0, None, 2), slice(1, None, 2)

# %%
# ``conformity_score="cqr"`` works with the default models, and with any quantile forest or
# booster. Here are the intervals for the outcome under treatment.

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, score in zip(axes, ["absolute", "cqr"], strict=True):
    ite = ConfoundingRobustITE(
        gamma=2, confidence_level=0.8, conformity_score=score, random_state=0
    )
    lower, upper = ite.fit(Y[train], T[train], X=X[train]).outcome_interval(X[new], arm=1)
    noisy = x[new] > 0.75
    print(
        f"{score:<8} covers {coverage(Y1[new], lower, upper):.0%} of everyone and "
        f"{coverage(Y1[new][noisy], lower[noisy], upper[noisy]):.0%} of the noisiest quarter; "
        f"mean width {mean_width(lower, upper):.2f}"
    )
    ax.plot(x[new], Y1[new], ".", color="#555555", markersize=1)
    ax.fill_between(x[new], lower, upper, color="#0072B2", alpha=0.35, linewidth=0)
    ax.set(title=f'conformity_score="{score}"', xlabel="x")
axes[0].set_ylabel("Outcome under treatment")
plt.show()

# %%
# Both hold their level on average, but CQR comes much closer to holding it for each kind of
# person.

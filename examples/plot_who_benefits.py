"""
Who benefits?
=============

In this simulated study the treatment helps a fifth of the people and does nothing for the rest.
The treated would also have done better anyway, by as much as a gamma of 2 allows.
"""

import matplotlib.pyplot as plt
import numpy as np

from mapie_csa import ConfoundingRobustITE, analyze, plots
from mapie_csa.datasets.sampler import sample_counterfactual

rng = np.random.default_rng(0)
X = rng.uniform(size=(3000, 4))
T, helped = rng.binomial(1, 0.25 + 0.5 * X[:, 0]), X[:, 1] < 0.2
lucky = sample_counterfactual(np.zeros(3000), gamma=2, tilt="shift", random_state=rng)
Y = X[:, 0] + np.where(T, lucky + 5 * helped, rng.normal(size=3000))

study = analyze(Y, T, X=X, gamma=2, confidence_level=0.8, random_state=0)
print(study.effect_shares().round(2))

# %%
# An interval that excludes zero is no finding. ``select`` keeps the expected share of wrong names
# under a tenth, provided that gamma is large enough.

lists = {
    "Interval above zero, gamma 1": study.effect_frame(gamma=1)["lower"] > 0,
    "select, gamma 1": study.select(gamma=1)["selected"],
    "select, gamma 2": study.select()["selected"],
}
for name, named in lists.items():
    print(f"{name:<29} names {named.sum()}, of whom {np.mean(~helped[named]):.0%} were not helped")
plots.SelectionDisplay.from_estimator(study)

# %%
# Whom should we treat next? The estimator selects among new people from their covariates alone.

new = rng.uniform(size=(1000, 4))
named = ConfoundingRobustITE(gamma=2, random_state=0).fit(Y, T, X=X).select(new)["selected"]
print(
    f"{named.sum()} of 1,000 new people are named; {np.mean(new[named, 1] < 0.2):.0%} will benefit"
)
plt.show()

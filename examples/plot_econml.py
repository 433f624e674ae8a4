"""
Add individual intervals to a fitted EconML estimator
=====================================================

EconML's interval is for the average effect of people with the same covariates. One more line
gives an interval for each person's own effect, from the models that are already fitted.
"""

import matplotlib.pyplot as plt
import numpy as np
from econml.dr import LinearDRLearner
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

from mapie_csa import ConfoundingRobustITE
from mapie_csa.datasets.simulated import make_confounded_study
from mapie_csa.metrics import coverage

train, held, new = (
    make_confounded_study(2000, n_features=5, gamma=2, random_state=seed) for seed in range(3)
)
# The effect depends on the third covariate. The others are controls.
modifier, controls = [2], [0, 1, 3, 4]
learner = LinearDRLearner(
    model_regression=GradientBoostingRegressor(random_state=0),
    model_propensity=LogisticRegression(),
    random_state=0,
).fit(train.Y, train.T, X=train.X[:, modifier], W=train.X[:, controls])

# %%
# The rows for ``conformalize`` must be ones that the learner has not seen.

ite = ConfoundingRobustITE.from_econml(learner, gamma=2, confidence_level=0.8, random_state=0)
ite.conformalize(held.Y, held.T, X=held.X[:, modifier], W=held.X[:, controls])

order = np.argsort(new.X[:, 2])
X, truth = new.X[order][:, modifier], (new.Y1 - new.Y0)[order]
bands = {
    "mapie-csa: a person's own effect": (ite.effect_interval(X), "#9ECAE1"),
    "EconML: the average effect": (learner.effect_interval(X, alpha=0.2), "#D55E00"),
}
figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
for name, (ends, colour) in bands.items():
    ax.fill_between(X[:, 0], *ends, color=colour, linewidth=0, label=name)
    print(f"{name:<33} holds {coverage(truth, *ends):.0%} of individual effects")
ax.plot(X[:, 0], truth, ".", color="#333333", markersize=1.5, label="True individual effects")
ax.set(xlabel="Covariate", ylabel="Effect, with 80% intervals")
ax.legend(frameon=False)
plt.show()

# %%
# Both intervals have the same centre. They answer different questions, and only the wide one
# speaks about a person.

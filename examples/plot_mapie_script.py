"""
Add ``method="csa"`` to a MAPIE script
======================================

A MAPIE model of the outcome under treatment is learned from the treated. Its intervals do not
hold for the untreated, who differ in ways that were measured and in ways that were not.
"""

import matplotlib.pyplot as plt
from mapie.regression import SplitConformalRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression

from mapie_csa import SensitivityConformalRegressor, SensitivityWeightedConformity
from mapie_csa.datasets.simulated import make_confounded_study
from mapie_csa.metrics import coverage

train, held, new = (make_confounded_study(3000, gamma=2, random_state=seed) for seed in range(3))
X_treated, y_treated = held.X[held.T == 1], held.Y[held.T == 1]
X_untreated, y_had_they_been_treated = new.X[new.T == 0], new.Y1[new.T == 0]

# %%
# The script as it was:

forest = RandomForestRegressor(min_samples_leaf=5, max_features=0.3, random_state=0)
forest.fit(train.X[train.T == 1], train.Y[train.T == 1])
plain = SplitConformalRegressor(forest, confidence_level=0.8).conformalize(X_treated, y_treated)

# %%
# Either give MAPIE's own class one more argument:

propensity = LogisticRegression().fit(train.X, train.T)
score = SensitivityWeightedConformity(propensity, method="csa", gamma=2, population="control")
scored = SplitConformalRegressor(forest, confidence_level=0.8, conformity_score=score)
scored.conformalize(X_treated, y_treated)

# %%
# Or change the class name. Given both arms, it also learns the propensity.

renamed = SensitivityConformalRegressor(
    forest, confidence_level=0.8, method="csa", gamma=2, population="control", random_state=0
)
renamed.conformalize(held.X, held.Y, treatment=held.T)

# %%
# How often does each cover the outcome that the untreated would have had?

coverages = {}
for name, model in {"MAPIE alone": plain, "With our score": scored, "Our class": renamed}.items():
    points, intervals = model.predict_interval(X_untreated)
    coverages[name] = coverage(y_had_they_been_treated, intervals[:, 0, 0], intervals[:, 1, 0])
    print(f"{name:<15} covers {coverages[name]:.0%}")

figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
bars = ax.bar(list(coverages), list(coverages.values()), color=["#D55E00", "#0072B2", "#0072B2"])
ax.bar_label(bars, fmt="{:.0%}", label_type="center", color="white")
ax.axhline(0.8, color="black", linestyle="--", label="Promised")
ax.set(ylabel="Coverage among the untreated", ylim=(0, 1))
ax.legend(frameon=False, loc="upper left")
plt.show()

# %%
# Either change restores the promised 80% for people whom the outcome model never saw.

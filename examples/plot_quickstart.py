"""
Quickstart: intervals that survive hidden confounding
=====================================================

In this simulated study something unmeasured changes people's odds of treatment by up to a
factor of 4. We know everyone's true effect, so we can count how often an interval holds it.
"""

import matplotlib.pyplot as plt
import numpy as np

from mapie_csa import ConfoundingRobustITE
from mapie_csa.datasets.simulated import make_confounded_study
from mapie_csa.metrics import coverage, mean_width

study = make_confounded_study(3000, gamma=4, random_state=0)
new = make_confounded_study(5000, gamma=4, random_state=1)
truth = new.Y1 - new.Y0

ite = ConfoundingRobustITE(gamma=4, confidence_level=0.8, random_state=0)
ite.fit(study.Y, study.T, X=study.X)

# %%
# ``gamma=1`` assumes that nothing is hidden. Changing gamma refits nothing.

intervals = {
    "Confounding ignored (gamma=1)": ite.effect_interval(new.X, gamma=1),
    "Confounding allowed for (gamma=4)": ite.effect_interval(new.X),
}
print("80% intervals for the effects of 5,000 new people")
for name, ends in intervals.items():
    print(f"{name:<34} cover {coverage(truth, *ends):.0%}, mean width {mean_width(*ends):.2f}")

# %%
# The first 60 people, in the order of their estimated effect:

people = np.argsort(ite.effect(new.X[:60]))
place, effect = np.arange(len(people)), truth[people]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for ax, (name, (lower, upper)) in zip(axes, intervals.items(), strict=True):
    held = (lower[people] <= effect) & (effect <= upper[people])
    ax.vlines(place, lower[people], upper[people], color="#9ECAE1", lw=3, label="80% interval")
    ax.plot(place[held], effect[held], ".", color="#08306B", label="True effect, covered")
    ax.plot(place[~held], effect[~held], "x", color="#D55E00", label="True effect, missed")
    ax.set_title(f"{name}\ncovers {coverage(truth, lower, upper):.0%} of 5,000 people")
    ax.set(xlabel="60 of the people", xticks=[])
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("Treatment effect")
figure.legend(
    *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
)

print("Intervals that ignore the confounder fall short of 80%; ours hold, by being wider.")
plt.show()

# %%
# No data can tell you gamma. You choose it, and the intervals hold if the truth is no worse.

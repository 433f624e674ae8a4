"""
CSA, CSSA and CRC compared
==========================

All three withstand hidden confounding of strength gamma. They differ in how much width they pay
for it. Here the confounder is as harmful as gamma allows.
"""

import matplotlib.pyplot as plt
import numpy as np

from mapie_csa import ConfoundingRobustITE
from mapie_csa.datasets.simulated import make_confounded_study
from mapie_csa.metrics import coverage, mean_width

study = make_confounded_study(20_000, n_features=5, random_state=0)
ite = ConfoundingRobustITE(confidence_level=0.8, random_state=0).fit(study.Y, study.T, X=study.X)

# %%
# One fit serves every method and gamma. These are people whose outcome is known, so only the
# other outcome is uncertain.

gammas = [1, 1.5, 2, 3, 4]
worlds = {g: make_confounded_study(20_000, n_features=5, gamma=g, random_state=1) for g in gammas}
lines = {
    "CSA": ("csa", "#0072B2", "o-"),
    "CSSA": ("cssa", "#009E73", "s-"),
    "CRC": ("crc", "#E69F00", "^--"),
    "Confounding ignored": ("csa", "#555555", "x:"),
}
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, (method, colour, style) in lines.items():
    results = []
    for gamma, new in worlds.items():
        ite.set_params(method=method, gamma=1 if name == "Confounding ignored" else gamma)
        ends = ite.effect_interval(new.X, Y=new.Y, T=new.T)
        results.append([coverage(new.Y1 - new.Y0, *ends), mean_width(*ends)])
    print(f"{name:<20} at gamma 4: coverage {results[-1][0]:.2f}, width {results[-1][1]:.2f}")
    for ax, values in zip(axes, np.transpose(results), strict=True):
        ax.plot(gammas, values, style, color=colour, label=name)
axes[0].axhline(0.8, color="black", linewidth=0.8)
axes[0].set(xlabel="Gamma", ylabel="Coverage of 80% intervals")
axes[1].set(xlabel="Gamma", ylabel="Mean width")
axes[0].legend(frameon=False)
plt.show()

# %%
# CSA pays for more coverage than was asked. CSSA and CRC stay near 80%, and CRC does so with a
# finite-sample guarantee.

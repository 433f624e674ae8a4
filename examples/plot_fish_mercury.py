"""
Does eating fish raise this person's blood mercury?
===================================================

NHANES 2013-2014 (US National Center for Health Statistics), as prepared by Zhao, Small and
Rosenbaum: 234 people who ate more than 12 servings of fish in a month, and 873 who ate at most
one. The outcome is log2 of blood mercury, so an effect of 1 is a doubling.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from mapie_csa import ConfoundingRobustITE, ate_bounds, calibrate_gamma, plots
from mapie_csa.datasets import fetch_nhanes_fish

try:
    fish = fetch_nhanes_fish()
except OSError as error:
    print(f"This example needs the fish data. {error}")
    sys.exit()

X, labels = fish.X, ("low", "high")
Y = pd.Series(fish.Y, name="log2 mercury")
T = pd.Series(np.take(labels, fish.T), name="fish eating")

# %%
# Which gamma is plausible?
# -------------------------
# Had we failed to measure one of the covariates, how much confounding would that have left?

calibration = calibrate_gamma(X, T, categories=labels, random_state=0)
print(calibration)
plots.GammaCalibrationDisplay(calibration).plot()

# %%
# Like the paper, we take gammas from 1 to 3 as plausible.
#
# Whose effect is clear?
# ----------------------
# The study is small, so we cross-fit. A fifth of the people are kept aside as targets.

X_fit, X_new, Y_fit, Y_new, T_fit, T_new = train_test_split(X, Y, T, test_size=0.2, random_state=0)
ite = ConfoundingRobustITE(confidence_level=0.8, cv=5, categories=labels, random_state=0)
ite.fit(Y_fit, T_fit, X=X_fit)
plots.OverlapDisplay.from_estimator(ite)

known = {"Y": Y_new, "T": T_new}
print(ite.sensitivity_summary(X_new, **known, gammas=[1, 2, 3]))

# %%
# Few high consumers resemble some of the low consumers, so at a large gamma their intervals are
# unbounded, and a warning says so.

plots.IntervalDisplay.from_estimator(ite, X_new, **known, gammas=[1, 2, 3])
plots.SignShareDisplay.from_estimator(ite, X_new, **known, gammas=np.linspace(1, 3, 17))

# %%
# Without a person's own mercury level both outcomes are uncertain, and fewer effects are clear.

print("\nThe same people, from their covariates alone")
print(ite.sensitivity_summary(X_new, gammas=[1, 2, 3]).to_frame().round(3))

# %%
# How much confounding would overturn it?
# ---------------------------------------

values = ite.gamma_value(X_new, **known)
plots.GammaValueDisplay(values, calibration=calibration, outcome_name=Y.name).plot()
print(f"\n{np.mean(values > 2):.0%} of people's conclusions survive a gamma of 2.")
for gamma in (1, 2, 3):
    print(ate_bounds(Y, T, X=X, gamma=gamma, n_bootstrap=400, categories=labels, random_state=0))
plt.show()

# %%
# The average effect survives every plausible gamma, and so does the sign of many people's own.

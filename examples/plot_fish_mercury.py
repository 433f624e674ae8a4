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

from mapie_csa import analyze, plots
from mapie_csa.datasets.fish import fetch_nhanes_fish

try:
    fish = fetch_nhanes_fish()
except OSError as error:
    print(f"This example needs the fish data. {error}")
    sys.exit()

X, labels = fish.X, ("low", "high")
Y = pd.Series(fish.Y, name="log2 mercury")
T = pd.Series(np.take(labels, fish.T), name="fish eating")
study = analyze(Y, T, X=X, categories=labels, gamma=1.5, random_state=0)
print(study)

# %%
# Which gamma is plausible?
# -------------------------
# Had we failed to measure one of the covariates, how much confounding would that have left?

calibration = study.calibrate_gamma()
print(calibration)
plots.GammaCalibrationDisplay(calibration).plot()

# %%
# For how many, and for whom?
# ---------------------------
# The average survives every plausible gamma. The share who are affected survives less, and a list
# of names less again.

plots.AverageEffectDisplay.from_estimator(study)
plots.EffectShareDisplay.from_estimator(study)
plots.SelectionDisplay.from_estimator(study)

# %%
# Each person's interval
# ----------------------
# The paper reports the share of intervals that exclude zero. Read it beside the share that chance
# alone could give. It is far greater here, even at a gamma of 3.

print(study.sensitivity_summary(alpha=0.2, gammas=[1, 2, 3]))
plots.SignShareDisplay.from_estimator(study)
plots.GammaValueDisplay.from_estimator(study, calibration=calibration)
plt.show()

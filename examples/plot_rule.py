"""
Whom to treat
=============

``treatment_rule`` learns a small tree on half of a study, and tests on the other half whether it
beats a baseline. We ask it first where the truth is known, and then of a real experiment.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from causaldata import thornton_hiv

from mapie_csa import analyze, plots
from mapie_csa.datasets.sampler import sample_counterfactual

# %%
# A simulated study
# -----------------
# The drug helps severe cases, harms mild cases over the age of 60, and does nothing for the rest.
# The treated would also have done better anyway, by a gamma of 1.25. We allow for 1.5.

rng, n = np.random.default_rng(0), 4000
X = pd.DataFrame({"age": rng.integers(20, 90, n), "case": rng.choice(["mild", "severe"], n)})
is_severe = X["case"] == "severe"
effect = np.select([is_severe, X["age"] > 60], [1.5, -1.5], default=0)
T = pd.Series(np.where(rng.random(n) < 0.4 + 0.2 * is_severe, "drug", "rest"), name="care")
lucky = sample_counterfactual(np.zeros(n), gamma=1.25, tilt="shift", random_state=rng)
Y = pd.Series(np.where(T == "drug", lucky + effect, rng.normal(size=n)), name="recovery")

study = analyze(Y, T, X=X, categories=("rest", "drug"), gamma=1.5, random_state=0)
rule = study.treatment_rule(better="higher")
print(rule)
plots.TreatmentRuleDisplay.from_estimator(rule)

# %%
# For young, mild cases the drug only seems to help, by no more than hidden confounding could
# explain. So the rule leaves their care as it is.
#
# A real experiment
# -----------------
# Thornton (2008) paid people in Malawi to collect the result of their HIV test. The mean small
# offer was 0.6, and the mean large one 2.0. Suppose that one more result collected is worth 5 of
# that money. Dividing by 5 puts the offers' costs in the outcome's units.

data = thornton_hiv.load_pandas().data.dropna(subset=["tinc", "villnum"])
arms = ("none", "small", "large")
offer = pd.cut(data["tinc"], [-np.inf, 0, 1, np.inf], labels=arms).rename("offer")
experiment = analyze(
    data["got"].rename("collection rate"),
    offer,
    X=data[["age", "distvct"]],
    categories=arms,
    groups=data["villnum"],
    gamma_missing=1,
    random_state=0,
)
cost = {"small": 0.6 / 5, "large": 2.0 / 5}
print(experiment.treatment_rule(better="higher", baseline="none", cost=cost))
plt.show()

# %%
# The large offer does not earn its cost, and the data give no reason to treat some people
# differently from others. A rule that asks no question is a common answer, and a useful one.

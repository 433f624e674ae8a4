"""
When individual effects cannot be signed
========================================

Does quitting smoking make people gain weight? The NHANES I Epidemiologic Follow-up Study (US
National Center for Health Statistics), as used by Hernán and Robins in *Causal Inference: What
If*, followed 1,566 smokers from 1971 to 1982. The frame goes in as it comes, categories and all.
"""

import matplotlib.pyplot as plt
from causaldata import nhefs_complete
from sklearn.model_selection import train_test_split

from mapie_csa import ConfoundingRobustITE, ate_bounds, plots

data = nhefs_complete.load_pandas().data.rename(columns={"wt82_71": "weight gain (kg)"})
covariates = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise"]
covariates += ["active", "wt71"]

# %%
# On average, quitters gained more, though a gamma a little over 1.5 could explain it.

for gamma in (1, 1.25, 1.5):
    Y, T, X = data["weight gain (kg)"], data["qsmk"], data[covariates]
    print(ate_bounds(Y, T, X=X, gamma=gamma, n_bootstrap=200, random_state=0))

# %%
# But people's weight changes by far more for reasons that the covariates do not capture.

train, new = train_test_split(data, test_size=0.2, random_state=0)
ite = ConfoundingRobustITE(confidence_level=0.8, cv=5, random_state=0)
ite.fit(train["weight gain (kg)"], train["qsmk"], X=train[covariates])
print(ite.sensitivity_summary(new[covariates], gammas=[1, 1.5, 2]))
plots.IntervalDisplay.from_estimator(ite, new[covariates], gammas=[1, 2])
plt.show()

# %%
# Even with no hidden confounding, these data cannot tell a smoker whether quitting would raise
# or lower their own weight: a clear average is not a clear individual effect.

"""An arm's survival curve, had a whole population got it ("Censored times" in the manual)."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import isotonic_regression

from mapie_csa.analysis.averages.arm_means import ArmMeans
from mapie_csa.analysis.averages.unseen_noise import unseen_events_variance
from mapie_csa.core.survival.completion import Prognosis, completed_events, steps_of
from mapie_csa.core.types import Floats


def survival_curve(means: ArmMeans, arm: int, times: Floats, alpha: float) -> pd.DataFrame:
    """The share without the event at each time. It is NaN where the arm's mean is refused."""
    study, population = means.study, means.population
    followed, rows = study.follow_up_of(arm), study.arm(arm)
    prognosis = Prognosis.of(followed, np.union1d(steps_of(followed), times), study.kind.is_binary)
    ratios, risks, errors = prognosis.ratios_of(study.means[arm], len(study)), [], []
    for step, events in enumerate(completed_events(followed, prognosis, ratios[rows])):
        terms = population.doubly_robust_terms(study, arm, events, prognosis.risks[ratios, step])
        risk = means.subgroups.mean(terms, means.members)
        risks.append(risk.value.item())
        errors.append(risk.error.item())
    # Each time has its own estimate, so noise could make the curve rise.
    asked = prognosis.times.searchsorted(times)
    estimates = np.clip(1 - isotonic_regression(risks).x, 0, 1)[asked]
    unseen = unseen_events_variance(np.maximum(means.support.effective_rows[arm], 1)) * (times > 0)
    margins = stats.t.isf(alpha / 2, means.degrees_of_freedom) * np.sqrt(
        np.square(errors)[asked] + unseen
    )
    if means.support.obstacle(0) is not None:
        estimates = np.full(len(times), np.nan)

    own = np.flatnonzero(population.rows_of(study, (arm,))[rows])
    crude = followed.rows.take(own)
    columns = {
        "crude": 1 - crude.incidence(times, followed.weights[own])[0] if len(own) else np.nan,
        "estimate": estimates,
        "ci_lower": np.maximum(estimates - margins, 0),
        "ci_upper": np.minimum(estimates + margins, 1),
        "at_risk": len(own) - np.sort(crude.time).searchsorted(times),
    }
    return pd.DataFrame(columns, pd.Index(times, name="time"))

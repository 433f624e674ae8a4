"""What a release promises to keep: its public names, and what its pickles hold."""

import io
import pickle
from pathlib import Path

import numpy as np
from econml.metalearners import XLearner
from mapie.regression import SplitConformalRegressor
from sklearn.linear_model import LinearRegression

import mapie_csa
from benchmarks.studies import rare_arm_propensity
from tests.support import fitted, quick, study

RECORD = Path(__file__).parent / "data" / "pickled_classes.txt"
MAPIES_OWN = set(vars(SplitConformalRegressor()))


def estimators():
    data, rough = study(400), study(1500, name="nonlinear")
    host = XLearner(models=LinearRegression())
    host.fit(data.Y, data.T, X=data.X)
    yield fitted(rough, model_regression="auto", conformity_score="cqr", model_propensity="econml")
    yield fitted(data, cv=2, strategy="nested_exact", conformity_score="residual_normalized")
    yield fitted(data, strategy="nested_inexact", model_propensity=rare_arm_propensity)
    yield quick(discrete_outcome=True).fit(data.Y > 1, data.T, X=data.X)
    yield mapie_csa.ConfoundingRobustITE.from_econml(host).conformalize(data.Y, data.T, X=data.X)
    yield mapie_csa.SensitivityConformalRegressor(prefit=False).fit(
        data.X, data.Y, treatment=data.T
    )


def pickled_classes():
    found = {}

    class Recorder(pickle.Pickler):
        def persistent_id(self, value):
            cls = type(value)
            if cls.__module__.startswith("mapie_csa"):
                state = vars(value) if isinstance(value, np.ndarray) else value.__getstate__()
                fields = found.setdefault(f"{cls.__module__}.{cls.__name__}", set())
                fields |= set(state) - MAPIES_OWN

    for estimator in estimators():
        Recorder(io.BytesIO()).dump(estimator)
    return "".join(f"{name}: {' '.join(sorted(found[name]))}\n" for name in sorted(found))


def test_pickles_hold_the_recorded_classes_and_fields():
    assert pickled_classes() == RECORD.read_text()


def test_the_public_names():
    assert set(mapie_csa.__all__) == {
        *("ConfoundingRobustITE", "SensitivityConformalRegressor", "SensitivityWeightedConformity"),
        *("ate_bounds", "calibrate_gamma", "conformal_cutoff", "min_miscoverage"),
        *("OverlapWarning", "UnboundedIntervalWarning", "datasets", "metrics", "plots"),
    }

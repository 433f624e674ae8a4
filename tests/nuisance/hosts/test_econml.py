import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostClassifier, CatBoostRegressor
from dowhy import CausalModel
from dowhy.causal_estimators.econml import Econml
from econml import dml, dr, metalearners
from econml.iv.dml import OrthoIV
from mapie.regression import SplitConformalRegressor
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures

from benchmarks.coverage import hosts
from mapie_csa import (
    ConfoundingRobustITE,
    DataWarning,
    PropensityWarning,
    SensitivityConformalRegressor,
    SensitivityWeightedConformity,
)
from mapie_csa.metrics import coverage
from tests.support import Counting, assert_holds, fitted, quick, study

train, held, new = (study(1000, seed, "noisy where rare") for seed in range(3))
LABELS = np.array(["placebo", "drug"])
DR = {"model_regression": Counting(), "model_propensity": LogisticRegression(), "random_state": 0}
DML = {"model_y": Counting(), "model_t": LogisticRegression(), "discrete_treatment": True}
DML["random_state"] = 0
HOSTS = {
    "DRLearner": lambda **k: dr.DRLearner(**DR, cv=3, mc_iters=2, **k),
    "LinearDRLearner": lambda **k: dr.LinearDRLearner(**DR, **k),
    "ForestDRLearner": lambda **k: dr.ForestDRLearner(**DR, n_estimators=40, n_jobs=1, **k),
    "LinearDML": lambda **k: dml.LinearDML(**DML, cv=3, mc_iters=2, **k),
    "NonParamDML": lambda **k: dml.NonParamDML(**DML, model_final=LinearRegression(), **k),
    "CausalForestDML": lambda **k: dml.CausalForestDML(**DML, n_estimators=40, n_jobs=1, **k),
    "XLearner": lambda **k: metalearners.XLearner(models=Counting(), **k),
    "DomainAdaptationLearner": lambda **k: metalearners.DomainAdaptationLearner(
        models=Counting(), final_models=LinearRegression(), **k
    ),
    "TLearner": lambda **k: metalearners.TLearner(models=Counting(), **k),
    "SLearner": lambda **k: metalearners.SLearner(overall_model=Counting(), **k),
}


def wrap(host, **params):
    return ConfoundingRobustITE.from_econml(host, confidence_level=0.8, random_state=0, **params)


@pytest.mark.parametrize("name", HOSTS)
@pytest.mark.parametrize("naming", ["alphabet", "host", "ours"])
def test_each_host_is_reused_with_the_right_arms(name, naming):
    order = {"categories": list(LABELS)}
    host = HOSTS[name](**order if naming == "host" else {})
    host.fit(train.Y + 5 * train.T, LABELS[train.T], X=train.X)
    params = order if naming == "ours" else {}
    if name in ("TLearner", "SLearner"):
        params = params | {"model_propensity": LogisticRegression()}
    fits = Counting.fits
    ite = wrap(host, **params).conformalize(held.Y + 5 * held.T, LABELS[held.T], X=held.X)
    assert Counting.fits == fits
    control, treated = LABELS[::-1] if naming == "alphabet" else LABELS
    assert ite.categories_ == (control, treated)
    effect = host.effect(new.X, T0=control, T1=treated)
    np.testing.assert_array_equal(ite.effect(new.X), effect)
    np.testing.assert_allclose(np.mean(ite.effect_interval(new.X), axis=0), effect)
    drug = int(treated == "drug")
    assert ite.regressors_[drug].predict(new.X).mean() == pytest.approx(6.5, abs=0.6)
    assert ite.regressors_[1 - drug].predict(new.X).mean() == pytest.approx(0.5, abs=0.6)
    overlap = ite.overlap_
    assert np.corrcoef(overlap.propensity, overlap.treatment)[0, 1] > 0.3
    assert f"'{treated}' (treated)" in " ".join(str(ite.sensitivity_summary(new.X)).split())


@pytest.mark.filterwarnings("ignore::mapie_csa.UnboundedIntervalWarning")
@pytest.mark.parametrize("kind", ["LinearDRLearner", "LinearDML", "XLearner"])
def test_coverage_holds_with_labels_that_sort_the_wrong_way(kind):
    rows = pd.concat(pd.DataFrame(hosts(kind, seed)) for seed in range(6))
    for _, cell in rows.groupby(["gamma", "strategy"]):
        assert_holds(cell["coverage"])


def frames(part):
    frame = pd.DataFrame(part.X, columns=list("abcde"))
    return {"X": frame[["b", "c"]], "W": frame[["a", "d", "e"]]}


@pytest.mark.parametrize("name", ["LinearDRLearner", "LinearDML"])
def test_frames_controls_reuse_and_copies(name):
    host = HOSTS[name]().fit(train.Y, train.T, cache_values=True, **frames(train))
    ite = wrap(host)
    with pytest.raises(NotFittedError, match="conformalize"):
        ite.effect_interval(frames(new)["X"])
    with pytest.raises(ValueError, match="1000 of these 1000 rows were used"):
        ite.conformalize(train.Y, train.T, **frames(train))
    with pytest.raises(ValueError, match="in that order"):
        ite.conformalize(held.Y, held.T, X=frames(held)["X"][["c", "b"]], W=frames(held)["W"])
    with pytest.raises(ValueError, match="X and .*W"):
        ite.conformalize(held.Y, held.T, X=frames(held)["X"])
    with pytest.raises(ValueError, match="instead of fit"):
        ite.fit(held.Y, held.T, **frames(held))
    ite.conformalize(held.Y, held.T, **frames(held))
    expected = ite.effect_interval(frames(new)["X"])
    for twin in (
        pickle.loads(pickle.dumps(ite)),
        clone(ite).conformalize(held.Y, held.T, **frames(held)),
    ):
        np.testing.assert_array_equal(twin.effect_interval(frames(new)["X"]), expected)


def test_a_host_with_controls_alone_and_a_binary_outcome():
    host = dr.LinearDRLearner(
        **DR | {"model_regression": LogisticRegression()}, discrete_outcome=True
    )
    host.fit(train.Y > 1, train.T, W=train.X)
    ite = wrap(host).conformalize(held.Y > 1, held.T, X=None, W=held.X)
    assert np.isin(ite.effect_interval(W=new.X, Y=new.Y > 1, T=new.T), [-1, 0, 1]).all()
    np.testing.assert_allclose(ite.effect(), host.effect().ravel())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        *((make, "not fitted") for make in HOSTS.values()),
        (
            lambda: dml.LinearDML(model_y=Counting(), model_t=Counting()).fit(
                train.Y, train.X[:, 0]
            ),
            "continuous",
        ),
        (lambda: HOSTS["LinearDML"]().fit(train.X[:, :2], train.T, X=train.X), "several outcomes"),
        (lambda: HOSTS["XLearner"]().fit(train.X[:, :2], train.T, X=train.X), "several outcomes"),
        (lambda: HOSTS["TLearner"]().fit(train.Y, train.T, X=train.X), "no propensity model"),
        (OrthoIV, "instrument"),
        (LinearRegression, "not supported"),
    ],
)
def test_unsuitable_hosts_are_refused_by_name(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        wrap(make())


def test_a_host_serves_as_the_propensity_of_the_plugin():
    host = HOSTS["LinearDRLearner"]().fit(train.Y, train.T, X=train.X)
    model, own = LinearRegression().fit(train.X, train.Y), held.T == 1

    def by_hand(X):
        return np.mean([m.predict_proba(X)[:, 1] for m in host.models_propensity[0]], axis=0)

    runs = [
        SplitConformalRegressor(model, 0.8, SensitivityWeightedConformity(p, gamma=2))
        for p in (by_hand, host)
    ]
    runs.append(SensitivityConformalRegressor(model, 0.8, propensity=host, gamma=2))
    expected, *others = (
        r.conformalize(held.X[own], held.Y[own]).predict_interval(new.X)[1] for r in runs
    )
    np.testing.assert_allclose(others, [expected] * 2)


def test_econmls_own_choice_of_propensity():
    overlap = fitted(train, model_propensity="econml").overlap_
    assert np.corrcoef(overlap.propensity, overlap.treatment)[0, 1] > 0.3


def test_importing_the_package_imports_no_extra():
    extras = {"econml", "matplotlib", "rdata", "dask"}
    code = f"import sys, mapie_csa; assert not {extras} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("modifiers", [["b", "c"], []])
def test_dowhys_wrapper_accepts_the_estimator(modifiers):
    frame = pd.DataFrame(train.X, columns=list("abcde")).assign(y=train.Y, t=train.T)
    causal = CausalModel(frame, "t", "y", common_causes=list("ade"), effect_modifiers=modifiers)
    estimand = causal.identify_effect(proceed_when_unidentifiable=True)
    wrapper = Econml(estimand, econml_estimator=quick(gamma=2), confidence_intervals=True)
    estimate = wrapper.fit(frame, effect_modifier_names=modifiers).estimate_effect(frame)
    assert estimate.value == pytest.approx(1, abs=0.4)
    lower, upper = np.squeeze(estimate.effect_intervals)
    assert np.all(lower < estimate.cate_estimates.ravel()) and np.all(lower < upper)


def test_columns_are_checked_through_a_featurizer_and_a_refit_host_moves_nothing():
    host = HOSTS["LinearDML"](featurizer=PolynomialFeatures(include_bias=False))
    ite, (X, W) = wrap(host.fit(train.Y, train.T, **frames(train))), frames(held).values()
    with pytest.raises(ValueError, match="in that order"):
        ite.conformalize(held.Y, held.T, X=X[["c", "b"]], W=W)
    with pytest.raises(ValueError, match="same X and W"):
        ite.conformalize(held.Y, held.T, X=X.join(W))
    expected = ite.conformalize(held.Y, held.T, X=X, W=W).effect_interval(X)
    host.fit(100 * train.Y, train.T, X=train.X[:, 1:3], W=train.X[:, [0, 3, 4]])
    np.testing.assert_array_equal(ite.effect_interval(X), expected)
    assert wrap(host).conformalize(held.Y, held.T, X=X, W=W).effect(X).mean() > 50


def test_a_meta_learner_takes_no_w_and_its_text_labels_are_pointed_out():
    host = HOSTS["XLearner"]().fit(train.Y, LABELS[train.T], X=train.X)
    with pytest.raises(ValueError, match="takes no W"):
        wrap(host).conformalize(held.Y, LABELS[held.T], **frames(held))
    with pytest.warns(UserWarning, match="'placebo' for the treated label"):
        SensitivityWeightedConformity(host)


def summary_of(ite, **rows):
    return " ".join(str(ite.sensitivity_summary(**rows)).split())


def test_a_beaten_default_is_replaced_and_a_choice_is_kept():
    host = dr.LinearDRLearner(**DR | {"model_propensity": DummyClassifier()})
    host.fit(train.Y, train.T, X=train.X)
    default = copy.copy(host)
    default.model_propensity = "auto"  # as when EconML's search picks a constant
    for ite, words, flat in [
        (wrap(host), "It was kept", True),
        (wrap(default, model_propensity="econml"), "It was kept", True),
        (clone(wrap(default)), "in its place", False),
    ]:
        with pytest.warns(PropensityWarning, match=words) as caught:
            ite.conformalize(held.Y, held.T, X=held.X)
        assert len(caught) == 1 and (np.ptp(ite.overlap_.propensity) < 0.01) == flat
        assert ("so ours was used" in summary_of(ite, X=new.X)) != flat


@pytest.mark.parametrize("labels", [("alive", "dead"), (1, 2)])
def test_a_hosts_outcome_labels_are_followed(labels):
    host = dml.LinearDML(**DML | {"model_y": LogisticRegression()}, discrete_outcome=True)
    coded = [np.where(part.Y > 1, *labels[::-1]) for part in (train, held, new)]
    host.fit(coded[0], train.T, X=train.X, cache_values=True)
    ite = wrap(host).conformalize(coded[1], held.T, X=held.X)
    expected = ite.effect_interval(new.X, Y=coded[2], T=new.T)
    assert f"counts {labels[1]!r} as 1" in summary_of(ite, X=new.X)
    with pytest.warns(DataWarning, match="flips the sign"):
        np.testing.assert_array_equal(ite.effect_interval(new.X, Y=new.Y > 1, T=new.T), expected)
    with pytest.raises(ValueError, match="were used to fit"):
        wrap(host).conformalize(coded[0], train.T, X=train.X)


@pytest.mark.parametrize("names", [list("abcde"), list(range(5)), [f"X{j}" for j in range(5)]])
@pytest.mark.parametrize("make", [HOSTS["LinearDRLearner"], lambda: dml.KernelDML(**DML)])
def test_reordered_columns_are_refused_where_names_tell(names, make):
    host = make().fit(train.Y, train.T, X=pd.DataFrame(train.X, columns=names))
    X = pd.DataFrame(held.X, columns=names)
    with pytest.raises(ValueError, match="in that order"):
        wrap(host).conformalize(held.Y, held.T, X=X[names[::-1]])
    assert np.isfinite(wrap(host).conformalize(held.Y, held.T, X=X).effect(X)).all()


def test_dowhys_wrappers_are_unwrapped_and_w_is_ordered_by_name():
    def table(part):
        frame = pd.DataFrame(part.X, columns=list("abcde")).assign(y=part.Y, t=part.T)
        return frame.assign(e=np.where(frame["e"] > 0.5, "north", "south"))

    causal = CausalModel(table(train), "t", "y", common_causes=list("ade"), effect_modifiers=["b"])
    estimand = causal.identify_effect(proceed_when_unidentifiable=True)
    wrapper = Econml(estimand, econml_estimator=HOSTS["LinearDRLearner"]())
    estimate = wrapper.fit(table(train), effect_modifier_names=["b"]).estimate_effect(table(train))
    estimate.add_estimator(wrapper)
    rows = table(held)
    cases = [(model, {"X": rows[["b"]], "W": rows[list("eda")]}) for model in (wrapper, estimate)]
    cases.append((wrapper, {"X": rows[["b"]], "W": rows[list("ade")]}))
    own = HOSTS["LinearDML"]().dowhy.fit(train.Y, train.T, **frames(train))
    arrays = HOSTS["LinearDML"]().dowhy.fit(train.Y, train.T, X=train.X[:, 3:], W=train.X[:, :3])
    cases += [(own, frames(held)), (arrays, {"X": held.X[:, 3:], "W": held.X[:, :3]})]
    for model, tables in cases:
        ite = pickle.loads(pickle.dumps(wrap(model).conformalize(held.Y, held.T, **tables)))
        assert np.corrcoef(ite.overlap_.propensity, ite.overlap_.treatment)[0, 1] > 0.4
        assert np.isfinite(ite.effect_interval(tables["X"])).all()
    with pytest.raises(ValueError, match="DoWhy fitted the estimator on a column 'a'"):
        wrap(wrapper).conformalize(held.Y, held.T, X=rows[["b"]], W=rows[list("de")])


def odd_tables(kind, part):
    frame = pd.DataFrame(part.X, columns=list("abcde"))
    X, W = frame[["b", "c"]], frame[["a", "d"]]
    digits = (frame["e"] * 3).astype(int).astype(str)
    return {
        "nullable": {"X": X.convert_dtypes(), "W": W.convert_dtypes().mask(W > 0.95)},
        "digits in W": {"X": X, "W": W.assign(e=digits)},
        "array and frame": {"X": X.to_numpy(), "W": W},
        "frame and array": {"X": X, "W": W.to_numpy()},
    }[kind]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", ["dr", "dml"])
@pytest.mark.parametrize("kind", ["nullable", "digits in W", "array and frame", "frame and array"])
def test_whatever_the_host_took_works(family, kind):
    digits = make_column_transformer((OneHotEncoder(), [4]), remainder="passthrough")
    first = digits if kind == "digits in W" else SimpleImputer()
    outcome, treatment = (
        make_pipeline(first, model) for model in (LinearRegression(), LogisticRegression())
    )
    if family == "dr":
        host = dr.DRLearner(
            model_regression=outcome, model_propensity=treatment, allow_missing=True
        )
    else:
        host = dml.NonParamDML(
            model_y=outcome,
            model_t=treatment,
            model_final=LinearRegression(),
            discrete_treatment=True,
            allow_missing=True,
        )
    host.fit(train.Y, train.T, cache_values=True, **odd_tables(kind, train))
    ite = wrap(host).conformalize(held.Y, held.T, **odd_tables(kind, held))
    ends = ite.effect_interval(Y=new.Y, T=new.T, **odd_tables(kind, new))
    assert coverage(new.Y1 - new.Y0, *ends) > 0.72
    with pytest.raises(ValueError, match="were used to fit"):
        wrap(host).conformalize(train.Y, train.T, **odd_tables(kind, train))


def test_a_host_with_catboost_models():
    small = {"iterations": 20, "verbose": 0, "allow_writing_files": False, "thread_count": 1}
    models = {
        "model_regression": CatBoostRegressor(**small),
        "model_propensity": CatBoostClassifier(**small),
    }
    host = dr.LinearDRLearner(**models).fit(train.Y, train.T, X=train.X)
    assert np.isfinite(
        wrap(host).conformalize(held.Y, held.T, X=held.X).effect_interval(new.X)
    ).all()

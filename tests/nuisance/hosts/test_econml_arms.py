"""One comparison out of an EconML estimator with three arms."""

import copy
import pickle
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from dowhy.causal_estimators.econml import Econml
from econml import dml, dr, metalearners
from scipy.special import softmax
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from mapie_csa import (
    ConfoundingRobustITE,
    OverlapWarning,
    PropensityWarning,
    SensitivityWeightedConformity,
)
from mapie_csa.datasets.sampler import sample_counterfactual
from mapie_csa.metrics import coverage
from mapie_csa.nuisance.hosts.econml import Host, HostOutcome
from tests.support import assert_fails, assert_holds

pytestmark = pytest.mark.filterwarnings(
    "error::mapie_csa.PropensityWarning",
    "error::mapie_csa.DataWarning",
    "error::mapie_csa.OverlapWarning",
    "ignore::mapie_csa.UnboundedIntervalWarning",
)

ARMS = ["usual", "low", "high"]  # against the alphabet, so that order cannot be right by luck
PAIRS = [(control, treated) for control in ARMS for treated in ARMS if control != treated]
PAIR = ("low", "high")
ADDITIVE = {"model_regression": LinearRegression(), "model_propensity": LogisticRegression()}
DML = {"model_y": LinearRegression(), "model_t": LogisticRegression(), "discrete_treatment": True}
HOSTS = {
    "dr": lambda **k: dr.LinearDRLearner(**ADDITIVE | k, random_state=0),
    "dml": lambda **k: dml.LinearDML(**DML | k, random_state=0),
    "forest": lambda **k: dml.CausalForestDML(
        **DML, n_estimators=8, drate=False, n_jobs=1, random_state=0, **k
    ),
    "x": lambda **k: metalearners.XLearner(models=LinearRegression(), **k),
    "adaptation": lambda **k: metalearners.DomainAdaptationLearner(
        models=LinearRegression(), final_models=LinearRegression(), **k
    ),
    "t": lambda **k: metalearners.TLearner(models=LinearRegression(), **k),
    "s": lambda **k: metalearners.SLearner(overall_model=LinearRegression(), **k),
}


@dataclass
class People:
    X: np.ndarray
    T: np.ndarray
    Y: np.ndarray
    outcomes: pd.DataFrame  # a column an arm

    def of(self, pair):
        rows = np.isin(self.T, pair)
        return People(self.X[rows], self.T[rows], self.Y[rows], self.outcomes[rows])


def true_probabilities(X):
    log_odds = np.column_stack([0 * X[:, 0], 0.8 * X[:, 0], 0.6 * X[:, 1] - 0.5 * X[:, 0]])
    return pd.DataFrame(softmax(log_odds, axis=1), columns=ARMS)


def true_means(X):
    effects = np.column_stack([0 * X[:, 0], 3 + 0.5 * X[:, 1], 7 - 0.5 * X[:, 2]])
    return pd.DataFrame(X[:, [0]] + effects, columns=ARMS)


def draw(n, seed, gamma=1):
    """The outcomes that a person does not show have tails that are ``gamma`` times as likely."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1.5, 1.5, (n, 3))
    got = rng.multinomial(1, true_probabilities(X)).astype(bool)
    unseen = sample_counterfactual(np.zeros(3 * n), gamma=gamma, random_state=rng).reshape(n, 3)
    noise = np.where(got, rng.normal(size=(n, 3)), unseen)
    # The noise depends on what drives the choice of arm, so the propensity matters.
    outcomes = true_means(X) + noise * np.exp(0.5 * X[:, [0]])
    return People(X, np.array(ARMS)[got.argmax(axis=1)], outcomes.to_numpy()[got], outcomes)


train, held, new = draw(3000, 0), draw(600, 1), draw(200, 2)


@cache
def fitted_host(family):
    return HOSTS[family](categories=ARMS).fit(train.Y, train.T, X=train.X)


def wrap(host, pair=PAIR, **params):
    defaults = {"confidence_level": 0.8, "random_state": 0, "model_final": LinearRegression()}
    return ConfoundingRobustITE.from_econml(host, categories=pair, **defaults | params)


def conformalized(host, pair=PAIR, **params):
    return wrap(host, pair, **params).conformalize(held.Y, held.T, X=held.X)


@cache
def compared():
    return conformalized(fitted_host("dr"))


def ratio(probabilities, pair):
    control, treated = (probabilities[label].to_numpy() for label in pair)
    return treated / (control + treated)


def own_probabilities(folds, XW):
    return pd.DataFrame(np.mean([m.predict_proba(XW) for m in folds[0]], axis=0), columns=ARMS)


def own_outcome(family, host, label, pair, X):
    """One arm's mean, written out from the host's public models."""
    indicators = np.tile(np.array(ARMS) == label, (len(X), 1))
    if family == "dr":
        table = np.hstack([X, indicators[:, 1:]])
        return np.mean([m.predict(table) for m in host.models_regression[0]], axis=0)
    if family in ("dml", "forest"):
        e = own_probabilities(host.models_t, X)
        overall = np.mean([m.predict(X) for m in host.models_y[0]], axis=0)
        return overall + sum(e[arm] * host.effect(X, T0=arm, T1=label) for arm in ARMS)
    if family == "s":
        return host.overall_model.predict(np.hstack([X, indicators]))
    if family == "adaptation":
        models = host.models_control if label == "usual" else host.models_treated
        (arm,) = set(pair) - {"usual"} if label == "usual" else {label}
        return models[ARMS[1:].index(arm)].predict(X)
    return host.models[ARMS.index(label)].predict(X)


@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
@pytest.mark.parametrize("family", HOSTS)
def test_outcomes_and_effects_are_the_hosts_own(family, pair):
    estimator = fitted_host(family)
    host = Host.of(estimator, pair, several_arms=True)
    np.testing.assert_array_equal(
        host.predict(new.X), estimator.effect(new.X, T0=pair[0], T1=pair[1])
    )
    for arm, label in enumerate(pair):
        mean = HostOutcome(host, arm, 3).predict(new.X)
        np.testing.assert_allclose(mean, own_outcome(family, estimator, label, pair, new.X))
        # The arms' true means lie 3 or more apart, so this tells them from each other.
        assert np.abs(mean - true_means(new.X)[label]).mean() < 1


@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
@pytest.mark.parametrize("family", ["dr", "dml", "x", "adaptation"])
def test_the_propensity_is_the_hosts_own_within_the_pair(family, pair):
    host = fitted_host(family)
    if family in ("dr", "dml"):
        folds = host.models_propensity if family == "dr" else host.models_t
        probabilities = own_probabilities(folds, new.X)
    elif "usual" in pair:
        (arm,) = set(pair) - {"usual"}
        model = host.propensity_models[ARMS[1:].index(arm)]
        probabilities = pd.DataFrame(model.predict_proba(new.X), columns=["usual", arm])
    else:
        with pytest.raises(ValueError, match="against its baseline, 'usual'.*model_propensity="):
            wrap(host, pair)
        return
    found = Host.of(host, pair, several_arms=True).propensity().predict(new.X)
    np.testing.assert_allclose(found, ratio(probabilities, pair))
    np.testing.assert_allclose(found, ratio(true_probabilities(new.X), pair), atol=0.1)


@pytest.mark.parametrize("family", ["dml", "x", "adaptation", "t", "s"])
def test_each_family_compares_two_arms_that_are_not_its_baseline(family):
    host, pair = fitted_host(family), ("high", "low")
    params = {} if family == "dml" else {"model_propensity": LogisticRegression()}
    ite = conformalized(host, pair, **params)
    effect = host.effect(new.X, T0="high", T1="low")
    assert ite.categories_ == pair
    np.testing.assert_array_equal(ite.effect(new.X), effect)
    np.testing.assert_allclose(np.mean(ite.effect_interval(new.X), axis=0), effect)
    assert np.abs(ite.propensity(new.X) - ratio(true_probabilities(new.X), pair)).mean() < 0.1


def test_reversing_the_pair_mirrors_the_intervals():
    people, reverse = new.of(PAIR), conformalized(fitted_host("dr"), PAIR[::-1])
    lower, upper = compared().effect_interval(people.X, Y=people.Y, T=people.T)
    found = reverse.effect_interval(people.X, Y=people.Y, T=people.T)
    np.testing.assert_allclose(found, (-upper, -lower))


def tables(people):
    index = np.arange(len(people.T))[::-1] // 2  # out of order, and with repeats
    frame = pd.DataFrame(people.X, index, list("abc"))
    Y, T = pd.Series(people.Y, index, name="pain"), pd.Series(people.T, index, "category", "dose")
    return {"Y": Y, "T": T, "X": frame[["b", "c"]], "W": frame[["a"]]}


@pytest.mark.parametrize("family", ["dr", "dml"])
def test_other_arms_rows_play_no_part_and_copies_agree(family):
    host = HOSTS[family]().fit(**tables(train), cache_values=True)
    rows, X = tables(held), tables(new)["X"]
    rows["groups"] = pd.Series(np.arange(600) // 3, rows["X"].index)
    kept = np.isin(held.T, PAIR)
    expected = wrap(host).conformalize(**{name: v[kept] for name, v in rows.items()})
    gaps = {name: rows[name].where(kept) for name in ("Y", "groups")}
    ite = clone(expected).conformalize(**rows | gaps)
    for twin in (ite, pickle.loads(pickle.dumps(ite))):
        np.testing.assert_array_equal(twin.effect_interval(X), expected.effect_interval(X))
    assert len(ite.overlap_.propensity) == kept.sum()
    assert (ite.outcome_name_, ite.treatment_name_) == ("pain", "dose")
    with pytest.raises(ValueError, match="indices of Y and T differ"):
        ite.conformalize(**rows | {"T": rows["T"].reset_index(drop=True)})
    n = np.isin(train.T, PAIR).sum()
    with pytest.raises(ValueError, match=f"{n} of these {n} rows were used"):
        ite.conformalize(**tables(train))


def test_fitted_rows_of_another_arm_are_no_reuse():
    host = HOSTS["dr"]().fit(train.Y, train.T, X=train.X, cache_values=True)
    parts = held, train.of(["usual"])
    Y, T, X = (np.concatenate([getattr(part, name) for part in parts]) for name in "YTX")
    assert len(wrap(host).conformalize(Y, T, X=X).overlap_.treatment) == len(held.of(PAIR).T)


def test_a_host_with_controls_alone_numbers_for_labels_and_a_labelled_outcome():
    def rows(people):
        dose = pd.Series(people.T).map({"usual": 0, "low": 10, "high": 20}).to_numpy()
        return {"Y": np.where(people.Y > 4, "well", "ill"), "T": dose, "W": people.X}

    host = HOSTS["dml"](model_y=LogisticRegression(), discrete_outcome=True).fit(**rows(train))
    ite = wrap(host, (20, 10)).conformalize(**rows(held))
    means = [ite.regressors_[arm].predict(new.X) for arm in (0, 1)]
    np.testing.assert_allclose(means[1] - means[0], host.effect(T0=20, T1=10).item())
    assert np.isin(ite.effect_interval(**rows(new.of(PAIR))), [-1, 0, 1]).all()


def summary_of(ite):
    return " ".join(str(ite.sensitivity_summary(new.X, gammas=[1])).split())


def test_the_summary_says_whom_the_guarantee_is_for():
    assert "guarantee is for people who get 'low' or 'high'" in summary_of(compared())
    assert "who get 'usual' were left out" in summary_of(compared())
    two = train.of(PAIR)
    ite = wrap(HOSTS["dr"]().fit(two.Y, two.T, X=two.X))
    with pytest.raises(ValueError, match="3 distinct"):
        ite.conformalize(held.Y, held.T, X=held.X)
    two = held.of(PAIR)
    assert "left out" not in summary_of(ite.conformalize(two.Y, two.T, X=two.X))


@pytest.mark.parametrize("kind", ["all labels", "two labels", "0/1", "function", "econml"])
def test_a_given_propensity_is_read_for_the_pair(kind):
    two = train.of(PAIR)
    if kind == "function":
        source = lambda X: ratio(true_probabilities(X), PAIR)  # noqa: E731
        expected = source(new.X)
    elif kind == "econml":
        source, expected = fitted_host("dr"), compared().propensity(new.X)
    else:
        X, T = {"all labels": (train.X, train.T), "two labels": (two.X, two.T)}.get(
            kind, (two.X, two.T == "high")
        )
        source = LogisticRegression().fit(X, T)
        labels = PAIR if kind == "0/1" else source.classes_
        expected = ratio(pd.DataFrame(source.predict_proba(new.X), columns=labels), PAIR)
    ite = conformalized(fitted_host("t"), model_propensity=source)
    np.testing.assert_allclose(ite.propensity(new.X), expected)


@pytest.mark.parametrize(
    ("arms", "pair", "classes"),
    [
        ([0, 1, 2], (0, 2), [0, 1]),  # another comparison, or this one recoded
        ([1, 2, 3], (1, 2), [0, 1, 2]),  # positions, which overlap with the labels
        (ARMS, PAIR, ["low", "usual"]),
    ],
)
def test_a_classifier_of_other_labels_is_refused(arms, pair, classes):
    host = HOSTS["t"]().fit(held.Y, np.resize(arms, 600), X=held.X)
    classifier = DummyClassifier().fit(held.X, np.resize(classes, 600))
    with pytest.raises(ValueError, match="Fit it on the labels themselves"):
        wrap(host, pair, model_propensity=classifier)


def test_a_function_that_forgets_the_ratio_is_told_of_it():
    host, formula = fitted_host("t"), r"P\('high'\) / \(P\('low'\) \+ P\('high'\)\)"
    with pytest.raises(ValueError, match=f"3 columns.*{formula}"):
        conformalized(host, model_propensity=true_probabilities)
    with pytest.warns(PropensityWarning, match=formula):
        conformalized(host, model_propensity=lambda X: true_probabilities(X)["high"])


def test_a_beaten_default_is_replaced_by_a_model_of_the_pair():
    host = HOSTS["dr"](model_propensity=DummyClassifier()).fit(train.Y, train.T, X=train.X)
    host.model_propensity = "auto"  # as when EconML's search picks a constant
    with pytest.warns(PropensityWarning, match="in its place"):
        ite = conformalized(host)
    assert np.abs(ite.propensity(new.X) - ratio(true_probabilities(new.X), PAIR)).mean() < 0.1
    assert "so ours was used" in summary_of(ite)
    assert summary_of(ite).count("were left out") == 1


def test_no_chance_of_either_arm_is_warned_of():
    T = np.where(train.X[:, 2] > 1, "usual", train.T)
    tree = DecisionTreeClassifier(max_depth=2, random_state=0)
    host = Host.of(
        HOSTS["dr"](model_propensity=tree).fit(train.Y, T, X=train.X), PAIR, several_arms=True
    )
    with pytest.warns(OverlapWarning, match="no chance of either"):
        assert host.propensity().predict(np.array([[0, 0, 1.4]])) == 0.5


def test_hosts_and_labels_that_name_no_comparison_are_refused():
    host = fitted_host("dr")
    with pytest.raises(ValueError, match="two of those"):
        wrap(host, ("usual", "medium"))
    # Nothing but from_econml leaves out the other arms' rows.
    with pytest.raises(ValueError, match="multi-valued"):
        SensitivityWeightedConformity(host)
    two = held.of(PAIR)
    with pytest.raises(ValueError, match="multi-valued"):
        ConfoundingRobustITE(model_propensity=host, categories=PAIR).fit(two.Y, two.T, X=two.X)


@pytest.mark.parametrize("label", ["Low", None, np.nan, pd.NA])
def test_an_unknown_label_is_not_taken_for_another_arm(label):
    T = held.T.astype(object)
    T[7] = label
    with pytest.raises(ValueError, match="not fitted on, in 1 of 600 rows .the first is row 7"):
        wrap(fitted_host("dr")).conformalize(held.Y, T, X=held.X)


def test_faults_in_the_compared_rows_are_refused():
    ite, without = wrap(fitted_host("dr")), held.of(["usual", "low"])
    with pytest.raises(ValueError, match="has T = 'high'"):
        ite.conformalize(without.Y, without.T, X=without.X)
    with pytest.raises(ValueError, match="(?s)Y has NaN.*counted among those whose T is 'low' or"):
        ite.conformalize(np.where(held.T == "low", np.nan, held.Y), held.T, X=held.X)


@pytest.mark.parametrize(
    "call", ["effect_interval", "gamma_value", "effect_frame", "sensitivity_summary", "select"]
)
def test_people_of_a_third_arm_are_refused(call):
    with pytest.raises(ValueError, match="T has another arm.*'usual'.*compares 'high' with 'low'"):
        getattr(compared(), call)(new.X, Y=new.Y, T=new.T)


def test_another_contrast_needs_another_conformalization():
    for call in (compared().effect, compared().effect_interval):
        with pytest.raises(ValueError, match="T0 is 'usual'.*other categories"):
            call(new.X, T0="usual", T1="high")
    ite = copy.copy(compared()).set_params(categories=("usual", "high"))
    with pytest.raises(ValueError, match="Conformalize again"):
        ite.effect(new.X)
    np.testing.assert_array_equal(
        ite.conformalize(held.Y, held.T, X=held.X).effect(new.X),
        fitted_host("dr").effect(new.X, T0="usual", T1="high"),
    )


@pytest.mark.parametrize("family", ["dml", "x"])
def test_a_host_that_dowhy_fitted(family):
    def table(people):
        dose = pd.Series(people.T).map(ARMS.index)
        return pd.DataFrame(people.X, columns=list("abc")).assign(y=people.Y, t=dose)

    causal = CausalModel(table(train), "t", "y", common_causes=list("ac"), effect_modifiers=["b"])
    estimand = causal.identify_effect(proceed_when_unidentifiable=True)
    wrapper = Econml(estimand, econml_estimator=HOSTS[family]())
    wrapper.fit(table(train), effect_modifier_names=["b"])
    estimate = wrapper.estimate_effect(table(train), treatment_value=2, control_value=0)
    rows = table(held)
    X, W = (rows[["b"]], rows[list("ca")]) if family == "dml" else (rows[list("cba")], None)
    ite = wrap(estimate, (0, 2)).conformalize(rows["y"], rows["t"], X=X, W=W)
    np.testing.assert_allclose(ite.effect(X), wrapper.effect(rows).ravel())
    truth = ratio(true_probabilities(held.X), ("usual", "high"))
    np.testing.assert_allclose(ite.propensity(X, W=W), truth, atol=0.1)


def trial(family, pair, seed, n=900, **params):
    """Coverage among people of the two arms, by (true gamma, assumed gamma, who)."""
    first, second = draw(n, [seed, 0]), draw(n, [seed, 1])
    host = HOSTS[family](categories=ARMS).fit(first.Y, first.T, X=first.X)
    ite = wrap(host, pair, **params).conformalize(second.Y, second.T, X=second.X)
    found = {}
    for true, assumed in [(1, 1), (2, 2), (2, 1)]:
        people = draw(1500, [seed, 2], true).of(pair)
        effects = people.outcomes[pair[1]] - people.outcomes[pair[0]]
        for who, known in {"observed": {"Y": people.Y, "T": people.T}, "new": {}}.items():
            ends = ite.effect_interval(people.X, gamma=assumed, **known)
            found[true, assumed, who] = coverage(effects, *ends)
    return found


@pytest.mark.filterwarnings("ignore::mapie_csa.PropensityWarning")
@pytest.mark.parametrize(
    ("family", "pair"), [("dr", PAIR), ("dml", PAIR), ("x", ("high", "usual"))]
)
def test_coverage_holds_and_fails_where_confounding_is_ignored(family, pair):
    trials = pd.DataFrame([trial(family, pair, seed) for seed in range(6)])
    for (true, assumed, _), coverages in trials.items():
        (assert_holds if assumed == true else assert_fails)(coverages)

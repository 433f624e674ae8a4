"""The estimator under sampling weights, missing outcomes and a third arm."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from econml.metalearners import DomainAdaptationLearner, SLearner, TLearner, XLearner
from scipy.special import ndtr
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression

from benchmarks import new_people
from mapie_csa import ConfoundingRobustITE, analyze, plots
from tests.support import Untouchable, assert_fails, assert_holds, fitted, quick, study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ARMS, EVERY_DESIGN = ("placebo", "low", "high"), new_people.DESIGNS[-1]
LINEAR = {"model_regression": LinearRegression(), "model_propensity": LogisticRegression()}


def draw(n, seed):
    """The arms add 0, 1 and 3. The rows are as for ``fit``."""
    rng = np.random.default_rng(seed)
    X, t = rng.uniform(-1, 1, (n, 3)), rng.integers(3, size=n)
    outcomes = X[:, 0] + np.array([[0], [1], [3]]) + 0.5 * rng.normal(size=(3, n))
    Y = np.where(rng.random(n) < 0.2 + 0.1 * X[:, 1], np.nan, outcomes[t, np.arange(n)])
    rows = {"Y": Y, "T": np.array(ARMS)[t], "X": X, "sample_weight": np.exp(0.3 * X[:, 2])}
    return rows, outcomes


ROWS, (NEW, OUTCOMES) = draw(1500, 0)[0], draw(600, 1)
KNOWN = {name: NEW[name] for name in ("X", "Y", "T")}


@cache
def estimator(**params):
    return quick(**{"categories": ARMS, "gamma_missing": 1} | params).fit(**ROWS)


def covers(ends, truth):
    return np.mean((ends[0] <= truth) & (truth <= ends[1]))


@pytest.mark.parametrize(("design", "gamma"), zip(new_people.DESIGNS, (1, 2, 2, 1), strict=True))
def test_the_level_holds_where_a_twin_that_ignores_the_design_misses(design, gamma):
    # The third arm's people rest on few rows of the others, so a trial's share varies more.
    seeds = range(24 if design == "three arms" else 6)
    rows = [row for seed in seeds for row in new_people.covered((design, gamma), seed)]
    shares = pd.DataFrame(rows).groupby(["analysis", "interval"])["coverage"].agg(list)
    for own in shares["declared"]:
        assert_holds(own)
    assert_fails(shares["ignored", "nested"])
    assert_fails(shares["ignored", "one outcome"])


@pytest.mark.parametrize("strategy", ["nested", "bonferroni"])
def test_a_binary_outcome_is_covered_under_every_design(strategy):
    shares = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        people, new = (new_people.population(EVERY_DESIGN, n, rng) for n in (6000, 2000))
        people.Y = np.where(np.isnan(people.Y), np.nan, people.Y > 1)
        params = {"discrete_outcome": True, "strategy": strategy}
        ite = new_people.fitted(EVERY_DESIGN, people, 3000, seed, **params)
        events = 1 * (new.outcomes > 1)
        shares.append(covers(ite.effect_interval(new.X, T0=2, T1=1), events[1] - events[2]))
    assert_holds(shares)


@pytest.mark.parametrize("design", new_people.DESIGNS)
def test_selection_keeps_its_rate(design):
    rows = pd.DataFrame(row for seed in range(2) for row in new_people.selected((design, 1), seed))
    assert rows["fdr"].max() < new_people.FDR and rows["selected"].max() > 0.1


def test_a_design_that_changes_nothing_gives_the_plain_numbers():
    data, X = study(), study(30, 1).X
    declared = quick(gamma_missing=3, gamma=1.5)
    declared.fit(data.Y, data.T, X=data.X, sample_weight=np.full(400, 7.0))
    pd.testing.assert_frame_equal(declared.effect_frame(X), fitted(gamma=1.5).effect_frame(X))


def test_rows_of_weight_zero_are_left_out():
    kept = np.arange(1500) % 5 > 0
    zeroed = clone(estimator()).fit(**ROWS | {"sample_weight": kept * ROWS["sample_weight"]})
    cut = clone(estimator()).fit(**{name: values[kept] for name, values in ROWS.items()})
    np.testing.assert_allclose(*(ite.effect_interval(NEW["X"], T1="low") for ite in (zeroed, cut)))


def test_an_outcomes_cutoff_is_the_literal_one():
    ite, gamma, missing = estimator(method="crc"), 1.5, 2
    scored, X = ite._fitted.scored, NEW["X"][:5]
    new, rows = ite._fitted.chance_model.predict(X), scored.rows[2]

    def weights(w, e, r):
        return w / (e * r), w * (1 + gamma * (1 - e) / e) * (1 + missing * (1 - r) / r)

    base, high = weights(scored.weights[rows], scored.chances[2, rows], scored.responses[2, rows])
    scores, literal = np.abs(scored.raw_residuals[rows]), []
    for own_base, own_high in np.transpose(weights(new.sampling, new.of_arms[2], new.responses[2])):
        budget = 0.2 * (base.sum() + own_base) - own_high
        literal.append(min(v for v in scores if high[scores > v].sum() <= budget))
    ends = ite.outcome_interval(X, arm="high", gamma=gamma, gamma_missing=missing)
    np.testing.assert_allclose(np.ptp(ends, axis=0) / 2, literal)
    assert np.mean(scored.weights <= new.sampling[0]) > 0.85


@pytest.mark.parametrize("params", [{}, {"cv": 3}, {"conformity_score": "adaptive"}])
@pytest.mark.parametrize("pair", [(0, 2), (2, 1)])
def test_each_pair_of_arms_has_its_own_effect(params, pair):
    ite, asked = estimator(**params), {"T0": ARMS[pair[0]], "T1": ARMS[pair[1]]}
    truth, frame = OUTCOMES[pair[1]] - OUTCOMES[pair[0]], ite.effect_frame(NEW["X"], **asked)
    np.testing.assert_allclose(frame["effect"], ite.effect(NEW["X"], **asked))
    assert abs(frame["effect"].mean() - truth.mean()) < 0.15
    assert 0.72 < covers((frame["lower"], frame["upper"]), truth) < 0.9
    direction = "above" if truth.mean() > 0 else "below"
    assert ite.select(NEW["X"], **asked, direction=direction, fdr=0.2)["selected"].mean() > 0.5
    assert len(ite.overlap(**asked).to_frame()) == 2


@pytest.mark.parametrize("rows", [{"X": NEW["X"]}, KNOWN])
def test_the_reverse_effect_is_the_mirror_image_and_labels_may_differ_by_row(rows):
    ite, asked = estimator(), np.array(ARMS)[np.arange(600) % 3]
    by_label = [np.array(ite.effect_interval(**rows, T0="low", T1=label)) for label in ARMS]
    np.testing.assert_allclose(by_label[0], -np.array(ite.effect_interval(**rows, T1="low"))[::-1])
    expected = np.choose(np.arange(600) % 3, by_label)
    np.testing.assert_allclose(ite.effect_interval(**rows, T0="low", T1=asked), expected)
    assert not by_label[1].any()


def test_only_those_seen_in_a_compared_arm_are_judged():
    ite, judged = estimator(), (NEW["T"] != "low") & ~np.isnan(NEW["Y"])
    frame = ite.effect_frame(**KNOWN, T1="high")
    alone = ite.effect_frame(**{name: values[judged] for name, values in KNOWN.items()}, T1="high")
    np.testing.assert_array_equal(frame[judged], alone)
    assert frame[~judged].drop(columns="effect").isna().all(axis=None)
    np.testing.assert_array_equal(ite.gamma_value(**KNOWN, T1="high"), frame["gamma_value"])
    np.testing.assert_array_equal(ite.select(**KNOWN, T1="high")["p_value"].notna(), judged)
    assert f"{judged.sum()} people" in str(ite.sensitivity_summary(**KNOWN, T1="high"))


@pytest.mark.parametrize("method", ["csa", "cssa", "crc", "pac"])
@pytest.mark.parametrize("rows", [{"X": NEW["X"][:50]}, KNOWN])
def test_more_informative_dropout_never_narrows(method, rows):
    ite = estimator(method=method, strategy="bonferroni" if method == "pac" else "nested")
    ends = [ite.effect_interval(**rows, T1="high", gamma_missing=factor) for factor in (1, 1.5, 4)]
    widths = np.minimum(np.ptp(ends, axis=1), 1e9)
    assert not np.any(np.diff(widths, axis=0) < 0) and np.any(widths[0] < widths[2])


@pytest.mark.parametrize("method", ["csa", "crc"])
def test_the_closed_gamma_value_is_where_the_interval_reaches_zero(method):
    ite, asked = estimator(method=method), {"T1": "low", "gamma_missing": 1.3}
    values = ite.gamma_value(**KNOWN, **asked)
    for gamma in (1.2, 2):
        lower, upper = ite.effect_interval(**KNOWN, **asked, gamma=gamma)
        np.testing.assert_array_equal((lower > 0) | (upper < 0), values > gamma)


def test_each_arms_regressor_and_a_pickle_answer_as_the_estimator_does():
    ite, X = estimator(gamma_missing=2), NEW["X"][:20]
    expected = np.transpose(pickle.loads(pickle.dumps(ite)).outcome_interval(X, arm="high"))
    np.testing.assert_array_equal(ite.regressors_[2].predict_interval(X)[1][:, :, 0], expected)
    np.testing.assert_allclose(ite.propensity(X).sum(axis=1), 1)
    text = " ".join(str(ite.sensitivity_summary(X, T1="high")).split())
    assert "sampling weight is not known" in text and "'high' (treated)" in text


def test_controls_and_groups_combine_with_every_design():
    rows = ROWS | {"X": ROWS["X"][:, :1], "W": ROWS["X"][:, 1:], "groups": np.arange(1500) // 2}
    ends = clone(estimator()).fit(**rows).effect_interval(NEW["X"][:, :1], T1="high")
    assert 0.72 < covers(ends, OUTCOMES[2] - OUTCOMES[0]) < 0.9


@pytest.mark.parametrize(
    "source",
    [
        dict.fromkeys(ARMS, 1 / 3),
        lambda X: np.full((len(X), 3), 1 / 3),
        FrozenEstimator(LogisticRegression(C=1e-9).fit(NEW["X"], np.resize(ARMS, 600))),
    ],
)
def test_a_known_propensity_gives_each_arms_chance(source):
    ite = clone(estimator()).set_params(model_propensity=source).fit(**ROWS)
    np.testing.assert_allclose(ite.propensity(NEW["X"][:1]), 1 / 3, atol=1e-4)


HOSTS = {
    "dr": lambda: LinearDRLearner(**LINEAR),
    "dml": lambda: LinearDML(
        model_y=LinearRegression(), model_t=LogisticRegression(), discrete_treatment=True
    ),
    "x": lambda: XLearner(models=LinearRegression()),
    "adaptation": lambda: DomainAdaptationLearner(
        models=LinearRegression(), final_models=LinearRegression()
    ),
    "t": lambda: TLearner(models=LinearRegression()),
    "s": lambda: SLearner(overall_model=LinearRegression()),
}


@pytest.mark.parametrize("family", HOSTS)
def test_an_econml_host_serves_all_of_its_arms(family):
    """The host has the arms in the order of the alphabet, which is not ours."""
    train = draw(1000, 2)[0]
    Y, T, X = (train[name][~np.isnan(train["Y"])] for name in ("Y", "T", "X"))
    host = HOSTS[family]().fit(Y, T, X=X)
    params = {"categories": ARMS, "gamma_missing": 1, "confidence_level": 0.8, "random_state": 0}
    if family not in ("dr", "dml"):
        with pytest.raises(ValueError, match='model_propensity="auto"'):
            ConfoundingRobustITE.from_econml(host, **params)
        params["model_propensity"] = "auto"
    ite = ConfoundingRobustITE.from_econml(host, **params).conformalize(**ROWS)
    asked, X = {"T0": "low", "T1": "high"}, NEW["X"]
    np.testing.assert_allclose(ite.effect(X, **asked), host.effect(X, **asked))
    assert 0.72 < covers(ite.effect_interval(X, **asked), OUTCOMES[2] - OUTCOMES[1]) < 0.9
    for label, outcomes in zip(ARMS, OUTCOMES, strict=True):
        lower, upper = ends = ite.outcome_interval(X, arm=label)
        assert covers(ends, outcomes) > 0.72 and 2 * ndtr(np.mean(upper - lower)) - 1 < 0.92


@pytest.mark.parametrize(
    "display", [plots.IntervalDisplay, plots.GammaValueDisplay, plots.SignShareDisplay]
)
def test_the_plots_take_a_comparison(display):
    for source, rows in ((estimator(), KNOWN), (analysis(), {})):
        assert display.from_estimator(source, **rows, T1="high", gamma_missing=1.2).ax_.has_data()
        overlap = plots.OverlapDisplay.from_estimator(source, T0="low", T1="high")
        assert overlap.categories == ("low", "high")
    plt.close("all")


@cache
def analysis():
    return analyze(**ROWS, **LINEAR, categories=ARMS, gamma_missing=1, n_repeats=1, random_state=0)


@pytest.mark.parametrize(
    "question", ["effect", "effect_interval", "gamma_value", "effect_frame", "select"]
)
def test_with_several_arms_an_effect_must_be_named(question):
    with pytest.raises(ValueError, match="T1 must say whose effect"):
        getattr(estimator(), question)(NEW["X"])
    with pytest.raises(ValueError, match="one of the labels"):
        getattr(estimator(), question)(NEW["X"], T1="medium")


@pytest.mark.parametrize(
    ("params", "changes", "message"),
    [
        ({"gamma_missing": None}, {}, "gamma_missing=1"),
        ({"gamma_missing": 0.5}, {}, "gamma_missing"),
        ({"categories": ARMS[:2]}, {}, "categories lacks 'high'"),
        ({"model_propensity": 0.3}, {}, "probability of each"),
        ({"strategy": "nested_exact"}, {}, "cannot take sample_weight, missing outcomes or over"),
        ({"strategy": "nested_inexact"}, {}, "cannot take"),
        ({"conformity_score": "cqr", "model_regression": "auto"}, {}, "takes no sample_weight"),
        ({}, {"sample_weight": -np.ones(1500)}, "sample_weight is negative"),
        ({}, {"sample_weight": ROWS["T"] != "low"}, "0 in all"),
        ({}, {"Y": np.where(ROWS["T"] == "low", np.nan, 1.0)}, "No outcome is seen"),
        ({}, {"sites": np.arange(1500) % 4}, "put the site in X"),
    ],
)
def test_a_bad_design_is_refused_and_changes_nothing(params, changes, message):
    ite = pickle.loads(pickle.dumps(estimator()))
    before = ite._fitted
    ite.set_params(**{"model_regression": WeightedUntouchable()} | params)
    with pytest.raises((ValueError, TypeError), match=message):
        ite.fit(**ROWS | changes)
    assert ite._fitted is before


class WeightedUntouchable(Untouchable):
    def fit(self, X, y, sample_weight=None):
        super().fit(X, y)


def test_a_sound_study_of_every_design_gets_no_warning(recwarn):
    ite = ConfoundingRobustITE(categories=ARMS, gamma_missing=1, random_state=0).fit(**ROWS)
    ite.effect_frame(NEW["X"], T1="high")
    assert not recwarn.list

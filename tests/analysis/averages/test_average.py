import warnings

import numpy as np
import pandas as pd
import pytest
from econml.dr import LinearDRLearner
from scipy.optimize import linprog
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold
from sklearn.utils import Bunch

from benchmarks import averages, real_studies
from benchmarks.selection import with_known_models
from mapie_csa import OverlapWarning, UnboundedIntervalWarning, analyze
from mapie_csa.core.sharp import WeightedQuantiles, greatest_risk, tilted
from tests.support import FEWEST_TRIALS, analyzed, assert_hits, assert_misses

ENDS = ["ci_lower", "lower", "estimate", "upper", "ci_upper"]
data = averages.draw("B-Learner", 5000, 0, 1)
data.X = data.X.assign(kind=np.where(data.X["b"] > 0, "high", "low"), flag=data.X["c"] > 0)
result = analyze(data.Y, data.T, X=data.X, n_repeats=1, cv=3, random_state=0)


def programme(y, gamma, weights=None):
    """The greatest mean under a tilt between 1 / gamma and gamma that averages 1."""
    w = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    return -linprog(-w * y, A_eq=[w], b_eq=[1], bounds=(1 / gamma, gamma)).fun


@pytest.mark.parametrize("seed", range(10))
def test_the_terms_solve_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    z, w, gamma = (
        rng.exponential(size=25).round(seed % 3),
        rng.uniform(0.1, 3, 25),
        rng.uniform(1, 6),
    )
    for sign in (1, -1):
        h = tilted(sign * z, WeightedQuantiles(z, w).cut(gamma, sign), gamma)
        assert np.average(h, weights=w) == pytest.approx(programme(sign * z, gamma, w))
    event = 1.0 * (z > rng.choice(z))
    assert greatest_risk(event.mean(), gamma) == pytest.approx(programme(event, gamma))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("population", ["all", "treated", "control"])
def test_the_bounds_are_those_of_a_programme_in_each_cell(binary, population):
    """Each cell of a discrete covariate has the same residuals, at its own location and scale."""
    rng, gamma = np.random.default_rng(0), 2
    shapes, cells = rng.exponential(size=(2, 20)), []
    for x, copies in enumerate([(1, 3), (2, 2), (4, 1)]):
        for t in (0, 1):
            y = np.tile(x * (1 + t) + (1 + x) * shapes[t], copies[t])
            cells.append(
                pd.DataFrame({"x": x, "t": t, "y": 1.0 * (y > 1.2 * x + 1) if binary else y})
            )
    rows = pd.concat(cells, ignore_index=True)
    by_cell = rows.groupby(["t", "x"])["y"].mean().unstack().to_numpy()
    x = rows["x"].to_numpy()
    part = Bunch(X=rows[["x"]], Y=rows["y"].to_numpy(), T=rows["t"].to_numpy(), means=by_cell[:, x])
    part.e = rows.groupby("x")["t"].transform("mean").to_numpy()
    part.scales = np.tile(np.ones(len(x)) if binary else 1.0 + x, (2, 1))
    chosen = rows[rows["t"].isin({"all": [0, 1], "treated": [1], "control": [0]}[population])]
    found = with_known_models(part).average_effect(gamma=gamma, population=population)
    for name, sign in (("lower", -1), ("upper", 1)):
        total = 0
        for (x, t), cell in chosen.groupby(["x", "t"]):
            other, turn = rows.query(f"x == {x} and t != {t}")["y"].to_numpy(), 1 - 2 * t
            total += (
                len(cell) * sign * programme(sign * turn * other, gamma) - turn * cell["y"].sum()
            )
        assert found[name].item() == pytest.approx(total / len(chosen), abs=1e-9)


def test_at_gamma_one_it_is_econmls_doubly_robust_estimate():
    part = averages.draw("Dorn", 4000, 0, 1)
    Y = part.X["a"] + part.T * (1 + part.X["b"]) + np.random.default_rng(1).normal(size=4000)
    splits = list(KFold(5).split(Y))

    class ByArm(LinearRegression):
        def fit(self, X, y, sample_weight=None):
            return super().fit(np.c_[X, X[:, :-1] * X[:, -1:]], y)

        def predict(self, X):
            return super().predict(np.c_[X, X[:, :-1] * X[:, -1:]])

    theirs = LinearDRLearner(
        model_regression=ByArm(), model_propensity=LogisticRegression(), cv=splits
    )
    theirs = theirs.fit(Y, part.T, W=part.X).ate_inference()
    ours = analyzed(part, Y=Y, cv=splits, confidence_level=0.9).average_effect().iloc[0]
    error = (ours["ci_upper"] - ours["estimate"]) / 1.645
    assert abs(ours["estimate"] - theirs.mean_point) < 0.1 * error
    assert abs(error - theirs.stderr_mean) < 0.1 * error


@pytest.mark.parametrize("design", ["Dorn", "0-1 outcome", "clusters", "zeros"])
def test_the_interval_holds_both_sharp_bounds_with_a_wrong_outcome_model(design):
    truth, held, ignored = averages.sharp(design, 2, 200_000), {"all": [], "treated": []}, []
    for seed in range(FEWEST_TRIALS):
        part = averages.draw(design, 1500, seed, 1)
        found = analyzed(
            part,
            model_regression=DummyRegressor(),
            model_propensity=part.e,
            groups=part.groups,
            cv=2,
        )
        for who, rows in held.items():
            rows.append(
                averages.compare(found.average_effect(gamma=2, population=who).iloc[0], truth[who])
            )
        ignored.append(averages.compare(found.average_effect().iloc[0], truth["all"]))
    for rows in held.values():
        assert_hits([row["coverage"] for row in rows], 0.8)
    assert_misses([row["coverage"] for row in ignored], 0.8)


def test_default_models_come_near_the_sharp_bounds_overall_and_given_x():
    truth = averages.sharp("B-Learner", np.e, 200_000)
    assert averages.compare(result.average_effect(gamma=np.e).iloc[0], truth.all)[
        "ratio"
    ] == pytest.approx(1, abs=0.05)
    curves = result.conditional_effect(truth.X[["a"]], gamma=np.e)
    assert np.sqrt(np.mean((curves[["lower", "upper"]].to_numpy().T - truth.given_x) ** 2)) < 0.25
    assert (np.diff(curves[["lower", "estimate", "upper"]]) >= 0).all()
    line = result.conditional_effect(truth.X["a"][5:9], model_final=LinearRegression())
    assert line.index.tolist() == [5, 6, 7, 8] and line["lower"].equals(line["upper"])
    with pytest.raises(ValueError, match="which the study does not"):
        result.conditional_effect(pd.DataFrame({"z": [1]}))


def test_clustered_errors_count_people_and_not_rows():
    part = averages.draw("Dorn", 600, 0, 1)
    part.update(X=part.X.to_numpy(), means=np.zeros((2, 600)))
    rows = np.repeat(np.arange(600), 3)
    thrice = Bunch(X=part.X[rows], Y=part.Y[rows], T=part.T[rows], e=part.e[rows], groups=rows)
    thrice.means = np.zeros((2, 1800))
    once, again = (with_known_models(p).average_effect(gamma=2)[ENDS] for p in (part, thrice))
    np.testing.assert_allclose(again, once, rtol=1 / 600)  # clusters get n - 1 in place of n


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_more_gamma_never_narrows_and_the_gamma_value_is_the_crossing():
    by = pd.Categorical(np.arange(5000) % 60)
    frames = np.array(
        [result.average_effect(by=by, gamma=g)[ENDS] for g in np.geomspace(1, 40, 90)]
    )
    frames = frames[:, ~np.isnan(frames[0, :, 0])]
    assert (frames[1:, :, :2] <= frames[:-1, :, :2]).all() and (
        frames[1:, :, 3:] >= frames[:-1, :, 3:]
    ).all()
    for null in (0, 1.5, 3):
        value = result.average_effect(null=null)["gamma_value"].item()
        for gamma, holds in ((value / 1.001, False), (value * 1.001, True)):
            row = result.average_effect(gamma=gamma).iloc[0]
            assert (row["ci_lower"] <= null <= row["ci_upper"]) == holds


def test_groups_by_name_by_several_names_and_by_label():
    whole, kinds = result.average_effect(), result.average_effect(by="kind")
    assert list(whole) == ["n", "estimate", "lower", "upper", "ci_lower", "ci_upper", "gamma_value"]
    assert kinds.index.tolist() == ["high", "low"] and kinds.index.name == "kind"
    assert np.average(kinds["estimate"], weights=kinds["n"]) == pytest.approx(
        whole["estimate"].item()
    )
    np.testing.assert_array_equal(result.average_effect(by=data.X["kind"].tolist()), kinds)
    both = result.average_effect(by=["kind", "flag"], population="treated")
    assert both.index[0] == ("high", False) and both["n"].sum() == data.T.sum()
    gaps = result.average_effect(by=data.X["kind"].where(data.X["flag"]))
    assert pd.isna(gaps.index[2]) and gaps["n"].iloc[2] == np.sum(~data.X["flag"])
    for by, words in [
        ("a", "conditional_effect"),
        ("z", "does not have"),
        (np.ones(9), "lengths"),
        (data.X["kind"][::-1], "indices"),
    ]:
        with pytest.raises(ValueError, match=words):
            result.average_effect(by=by)


def test_groups_that_cannot_be_answered_say_why():
    rows = np.arange(5000)
    by = np.select([(rows < 300) & (data.T == 1), rows >= 4985], ["one arm", "tiny"], "rest")
    with pytest.warns(
        OverlapWarning, match="'one arm' is not known: it has no control rows.*'tiny'.*worth"
    ):
        frame = result.average_effect(by=by)
    assert frame.drop(columns="n").isna().all(axis=1).to_dict() == {
        "one arm": True,
        "rest": False,
        "tiny": True,
    }
    with pytest.warns(UnboundedIntervalWarning, match="too few rows lie in the tail"):
        assert np.isinf(result.average_effect(gamma=1e4)[["lower", "ci_upper"]]).all(axis=None)
    with warnings.catch_warnings(action="error"):
        result.average_effect(by="kind", gamma=4)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_bounds_respect_the_range():
    part = averages.draw("Dorn", 600, 0, 1)
    Y = np.clip(part.Y, 0, 1.5)
    found = analyzed(part, Y=Y, outcome_range=(0, 1.5))
    worst = np.mean(np.where(part.T, Y - 1.5, -Y))
    for gamma in (8, 1e6):
        row = found.average_effect(gamma=gamma).iloc[0]
        assert worst - 1e-12 <= row["lower"] and row["upper"] <= worst + 1.5 + 1e-12
        assert np.abs(row[ENDS]).max() <= 1.5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_job_training_is_answered_for_the_treated_alone():
    """LaLonde's experiment found 1,794 dollars."""
    jobs = real_studies.load("cps")
    found = analyze(jobs.Y, jobs.T, X=jobs.X, outcome_range=(0, None), n_repeats=1, random_state=0)
    with pytest.warns(OverlapWarning, match='population="treated" can be answered'):
        assert np.isnan(found.average_effect()["estimate"].item())
    treated = found.average_effect(population="treated").iloc[0]
    assert treated["ci_lower"] < 1794 < treated["ci_upper"]
    assert np.isfinite(found.effect_frame()["lower"][jobs.T == 1]).mean() >= 0.95
    assert "for everyone is not known" in " ".join(str(found).split())


def test_a_subgroup_of_one_arm_and_a_flat_mean_derail_no_model():
    rng = np.random.default_rng(0)
    site, T = rng.choice(list("abcdefghij"), 1000), rng.integers(2, size=1000)
    site[:30], T[:30] = "z", 1
    found = analyze(
        rng.normal(size=1000) + 5 * (site == "z"), T, X=site, n_repeats=1, random_state=0
    )
    assert abs(found.average_effect()["estimate"].item()) < 0.3
    scales = analyze(rng.normal(size=1000), T, n_repeats=1, random_state=0)._study.scales
    np.testing.assert_allclose(scales, 0.8, atol=0.1)


def test_an_arm_without_events_is_no_finding():
    held = []
    for seed in range(100):
        T, Y = np.arange(1040) < 40, 1.0 * (np.random.default_rng(seed).uniform(size=1040) < 0.03)
        means = np.array([np.full(1040, Y[arm == T].mean()) for arm in (0, 1)])
        part = Bunch(X=np.empty((1040, 0)), Y=Y, T=1 * T, means=means, e=np.full(1040, T.mean()))
        held.append(with_known_models(part).average_effect()["gamma_value"].item() == 1)
    assert_hits(held, 0.9)


def test_labels_that_confound_beyond_the_covariates_get_no_number():
    hidden = (np.random.default_rng(0).uniform(size=5000) < 0.7) == data.T
    with pytest.warns(OverlapWarning, match="add it to X"):
        assert result.average_effect(by=hidden)["estimate"].isna().all()
    with warnings.catch_warnings(action="error"):
        assert len(result.average_effect(by=[data.X["a"] > 0, data.X["flag"]]).dropna()) == 4
    with pytest.warns(UnboundedIntervalWarning):
        assert np.isinf(result.conditional_effect(data.X[:2], gamma=1e5)["upper"]).all()


def test_without_covariates_it_is_the_difference_of_the_means():
    """LaLonde's experiment, in which a third earned nothing."""
    trial = real_studies.load("nsw")
    found = analyze(trial.Y, trial.T, random_state=0).average_effect()
    assert found["estimate"].item() == pytest.approx(1794, abs=10)

"""Several arms, sampling weights and missing outcomes."""

import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from econml.dr import LinearDRLearner
from scipy.optimize import linprog
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import designs
from benchmarks.design_studies import draw
from mapie_csa import DataWarning, StudyAnalysis, analyze, plots
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Query
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.discoveries import q_values
from mapie_csa.report.record import Run
from tests.support import Untouchable, analyzed, assert_fails, assert_holds, words

ENDS = ["ci_lower", "lower", "estimate", "upper", "ci_upper"]
LINEAR = {"model_regression": LinearRegression(), "model_propensity": LogisticRegression()}
data = draw("all three", 900, 0)
DESIGN = {"categories": (0, 1, 2), "sample_weight": data.weights, "gamma_missing": 1}
study = analyzed(data, **DESIGN)


def answers(pair):
    frames = pair.average_effect(), pair.effect_shares(), pair.effect_frame(), pair.select()
    return np.concatenate([frame.to_numpy(dtype=float).ravel() for frame in frames])


def test_equal_weights_and_no_gaps_change_nothing():
    plain = draw("gaps", 400, 0)
    plain.Y = np.nan_to_num(plain.Y)
    changed = analyzed(plain, sample_weight=np.full(400, 7.0), gamma_missing=3, gamma=2)
    np.testing.assert_array_equal(answers(changed), answers(analyzed(plain, gamma=2)))


def test_the_weights_scale_and_the_arms_order_change_nothing():
    splits = list(KFold(3).split(data.Y))
    first = analyzed(data, **DESIGN, cv=splits, gamma=1.5)
    changes = {"sample_weight": 1e6 * data.weights, "categories": (2, 1, 0)}
    second = analyzed(data, **DESIGN | changes, cv=splits, gamma=1.5)
    np.testing.assert_allclose(answers(first.compare(1)), answers(second.compare(1, 0)), atol=1e-4)


def test_rows_of_weight_zero_are_left_out_of_all_but_the_index():
    kept, index = np.arange(1000) % 10 > 0, pd.RangeIndex(1000)[::-1]

    def padded(values, filler):
        whole = np.full((1000, *np.shape(values)[1:]), filler, dtype=float)
        whole[kept] = values
        return whole

    changes = {"sample_weight": padded(data.weights, 0), "X": padded(data.X, 9)}
    Y, T = pd.Series(padded(data.Y, np.inf), index), padded(data.T, np.nan)
    pair, expected = analyzed(data, Y=Y, T=T, **DESIGN | changes).compare(1), study.compare(1)
    frame = pair.effect_frame()
    assert frame.index.equals(index) and frame[~kept].isna().all(axis=None)
    np.testing.assert_allclose(frame[kept], expected.effect_frame())
    assert not (pair.select()["selected"] | pair.has_overlap_)[~kept].any()
    by = data.X[:, 0] > 0
    np.testing.assert_allclose(
        pair.average_effect(by=padded(by, 5)), expected.average_effect(by=by)
    )


def test_comparisons_add_up_and_the_study_has_a_row_an_arm():
    frame = study.average_effect()
    assert frame.index.names == ["arm", "population"] and frame["n"].tolist() == [900, 900]
    between = study.compare(2, 1).average_effect()["estimate"].item()
    assert between == pytest.approx(frame["estimate"].diff().iloc[1])
    assert study.compare(2, 1).average_effect(population="control")["n"].item() == sum(data.T == 1)
    there, back = (study.compare(*arms).average_effect(gamma=2) for arms in ((1, 0), (0, 1)))
    np.testing.assert_allclose(there[ENDS], -back[ENDS[::-1]])
    assert np.shares_memory(study.compare(0, 2)._study.means, study._study.means)


@pytest.mark.filterwarnings("ignore::mapie_csa.UnboundedIntervalWarning")
def test_bounds_never_narrow_as_either_gamma_grows():
    pair, gammas = study.compare(1), [1, 1.05, 1.4, 1.41, 2, 6, 1e4]
    asked = [
        {"gamma": gamma, "gamma_missing": missing} for gamma, missing in product(gammas, gammas)
    ]
    averages = [pair.average_effect(**each)[["lower", "upper"]].to_numpy() for each in asked]
    persons = [pair.effect_frame(**each)[["lower", "upper"]].dropna().to_numpy() for each in asked]
    for ends in (averages, persons):
        outwards = np.reshape(ends, (7, 7, -1, 2)) * [-1, 1]
        assert (outwards[1:] >= outwards[:-1] - 1e-12).all()
        assert (outwards[:, 1:] >= outwards[:, :-1] - 1e-12).all()


def greatest_means(y, weights, response, gamma, gamma_missing):
    """Of an arm's outcome among its own people and among others, as literal linear programmes.

    The unknowns are each value's mass among the dropouts, and among the people of another arm.
    """
    seen, zero, one = weights / weights.sum(), np.zeros(len(y)), np.eye(len(y))
    limits = [*zip(seen / gamma_missing, seen * gamma_missing, strict=True), *[(0, 1)] * len(y)]
    problem = {
        "A_ub": np.block(
            [[-gamma * (1 - response) * one, one], [(1 - response) / gamma * one, -one]]
        ),
        "b_ub": np.concatenate([gamma * response * seen, -response / gamma * seen]),
        "A_eq": np.kron(np.eye(2), np.ones(len(y))),
        "b_eq": [1, 1],
        "bounds": limits,
    }
    of_dropouts, of_others = (-linprog(-np.r_[c], **problem).fun for c in ((y, zero), (zero, y)))
    return response * seen @ y + (1 - response) * of_dropouts, of_others


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("population", ["all", "treated"])
@pytest.mark.parametrize(("gamma", "gamma_missing"), [(2, 1), (1, 2), (2, 3)])
def test_the_terms_solve_the_linear_programme(binary, population, gamma, gamma_missing):
    """Each cell of a discrete covariate has the same residuals, at its own location and scale."""
    rng, cells = np.random.default_rng(0), []
    shapes, weights = rng.exponential(size=(3, 30)), rng.uniform(0.5, 2, size=(3, 30))
    for (x, copies), t in product(enumerate([(1, 3, 1), (2, 2, 1), (3, 1, 2)]), range(3)):
        y = x * (1 + t) + (1 + x) * shapes[t]
        y = 1.0 * (y > 1.2 * x + 1) if binary else y
        cell = {"x": x, "t": t, "y": np.r_[y, np.full(10, np.nan)]}
        cell["w"] = np.r_[weights[t], np.full(10, weights[t].sum() / (10 + 20 * t))]
        cells += [pd.DataFrame(cell)] * copies[t]
    rows = pd.concat(cells, ignore_index=True)
    rows["w"] /= rows["w"].mean()
    seen, x = rows.dropna(), rows["x"].to_numpy()

    def totals(values):
        return values.groupby([rows["t"], rows["x"]]).sum().unstack().to_numpy()

    sizes, seen_sizes = totals(rows["w"]), totals(seen["w"])
    predicted = PredictedStudy(
        X=np.empty((len(rows), 0)),
        XW=np.empty((len(rows), 0)),
        labels=(0, 1, 2),
        y=rows["y"].to_numpy(),
        t=rows["t"].to_numpy(),
        means=(totals(seen["w"] * seen["y"]) / seen_sizes)[:, x],
        scales=np.tile(1.0 if binary else 1.0 + x, (3, 1)) * np.ones(len(x)),
        chances=(sizes / sizes.sum(axis=0))[:, x],
        responses=(seen_sizes / sizes)[:, x],
        weights=rows["w"].to_numpy(),
        kind=OutcomeKind(binary),
    )
    run, query = Run("known", "known", 0, 0, None, {}, ()), Query("crc", gamma, 0.1)
    whole = StudyAnalysis(predicted, run, query, "both", ("Y", "T"), gamma_missing)
    found = whole.compare(1).average_effect(population=population)
    people = sizes * ([[1], [1], [1]] if population == "all" else [[0], [1], [0]])
    for name, side in (("lower", -1), ("upper", 1)):
        total = 0
        for (t, cell), part in seen.query("t < 2").groupby(["t", "x"]):
            y, response = side * (2 * t - 1) * part["y"], seen_sizes[t, cell] / sizes[t, cell]
            own, others = greatest_means(
                y.to_numpy(), part["w"].to_numpy(), response, gamma, gamma_missing
            )
            total += side * (
                people[t, cell] * own + (people[:, cell].sum() - people[t, cell]) * others
            )
        assert found[name].item() == pytest.approx(total / people.sum(), abs=1e-8)


class ByArm(LinearRegression):
    """A line for each arm, from EconML's columns: the covariates, and then two dummies."""

    def _design(self, X):
        return np.c_[X, X[:, :-2] * X[:, [-2]], X[:, :-2] * X[:, [-1]]]

    def fit(self, X, y, sample_weight=None):
        return super().fit(self._design(X), y)

    def predict(self, X):
        return super().predict(self._design(X))


def test_three_arms_at_gamma_one_are_econmls_doubly_robust_estimates():
    part = draw("arms", 3000, 0)
    splits = list(KFold(3).split(part.Y))
    theirs = LinearDRLearner(
        model_regression=ByArm(), model_propensity=LogisticRegression(), cv=splits
    )
    theirs.fit(part.Y, part.T, W=part.X)
    ours = analyzed(part, categories=(0, 1, 2), cv=splits, confidence_level=0.9).average_effect()
    for (arm, _), row in ours.iterrows():
        error, expected = (row["ci_upper"] - row["estimate"]) / 1.645, theirs.ate_inference(T1=arm)
        assert abs(row["estimate"] - expected.mean_point) < 0.05 * error
        assert abs(error - expected.stderr_mean) < 0.05 * error


def test_weights_at_gamma_one_give_the_literal_weighted_estimate():
    part = draw("weights", 3000, 0)
    X, Y, T, w = part.X, part.Y, part.T, part.weights / part.weights.mean()
    splits, terms = list(KFold(3).split(Y)), np.zeros(len(Y))
    for (fit, held), arm in product(splits, (0, 1)):
        own = fit[T[fit] == arm]
        chance = LogisticRegression().fit(X[fit], T[fit], w[fit]).predict_proba(X[held])[:, arm]
        mean = LinearRegression().fit(X[own], Y[own], w[own]).predict(X[held])
        terms[held] += (2 * arm - 1) * (mean + (T[held] == arm) * (Y[held] - mean) / chance)
    estimate = np.average(terms, weights=w)
    error = np.linalg.norm(w * (terms - estimate)) / w.sum()
    in_pipeline = make_pipeline(StandardScaler(), LinearRegression())
    params = {"model_regression": in_pipeline, "cv": splits, "confidence_level": 0.9}
    row = analyzed(part, sample_weight=part.weights, **params).average_effect().iloc[0]
    assert abs(row["estimate"] - estimate) < 0.05 * error
    assert (row["ci_upper"] - row["estimate"]) / 1.645 == pytest.approx(error, rel=0.05)


def test_whole_weights_select_as_repeated_rows_do():
    rng = np.random.default_rng(0)
    p, copies = rng.uniform(size=50) ** 3, rng.integers(1, 5, 50)
    repeated = q_values(np.repeat(p, copies), None)
    np.testing.assert_allclose(np.repeat(q_values(p, 1.0 * copies), copies), repeated)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_all_three_together_hold_their_levels_unless_they_are_ignored():
    rows, ignoring, dropping = [], [], []
    for seed in range(8):
        part = draw("all three", 2000, seed)
        pair = designs.analysis(part, seed, cv=2)
        rows.append(designs.average(pair, "all three", 2, 3) | designs.persons(pair, part, 2, 3))
        frame, truth = pair.effect_frame(), designs.effects(part, 2, 3)
        ignoring.append(
            ((frame["lower"] <= truth) & (truth <= frame["upper"]))[~np.isnan(truth)].mean()
        )
        seen = ~np.isnan(part.Y)
        complete = {"Y": part.Y[seen], "T": part.T[seen], "X": part.X[seen], "sample_weight": None}
        twin = designs.analysis(part, seed, cv=2, **complete, **LINEAR)
        dropping.append(designs.average(twin, "all three", 1, 1)["error"])
    rows = pd.DataFrame(rows)
    assert_holds(rows["persons"], 0.9)
    assert_holds(1 - rows["fdr"], 0.9)
    assert rows["ratio"].mean() == pytest.approx(1, abs=0.08)
    assert_fails(ignoring, 0.9)
    assert abs(rows["error"].mean()) < 0.1 < min(dropping)


def test_people_without_either_outcome_are_not_judged():
    pair, unjudged = study.compare(1), np.isnan(data.Y) | (data.T == 2)
    frame, chosen = pair.effect_frame(), pair.select()
    assert (frame["lower"].isna() == unjudged).all() and frame["effect"].notna().all()
    assert (chosen["p_value"].isna() == unjudged).all() and not chosen["selected"][unjudged].any()
    assert pair.overlap_.to_frame()["rows"].sum() == np.sum(~unjudged)
    for question in (study.select, study.effect_frame, study.effect_shares):
        with pytest.raises(ValueError, match=r"compare\(1\)"):
            question()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["0/1", "range"])
def test_every_design_combines_and_survives_jobs_and_pickles(kind):
    outcome = {"Y": np.sign(np.maximum(data.Y, 0))}
    if kind == "range":
        outcome = {"Y": np.clip(data.Y, 0, 4), "outcome_range": (0, 4)}
    params = outcome | DESIGN | {"sites": np.arange(900) // 15, "groups": np.arange(900) // 30}
    params |= {"gamma": 1.5, "gamma_missing": 2, "X": data.X, "cv": 2, "n_repeats": 1}
    first, second = (analyze(T=data.T, n_jobs=n, random_state=0, **params) for n in (1, 2))
    pair = pickle.loads(pickle.dumps(second)).compare(1)
    np.testing.assert_array_equal(answers(first.compare(1)), answers(pair))
    assert (np.diff(pair.average_effect(population="overlap")[ENDS]) > 0).all()
    assert "nan" not in str(first) and "sampling weights" in pair.to_html()
    assert np.isfinite(pair.conditional_effect(data.X[:3])).all(axis=None)
    assert np.isfinite(pair.calibrate_gamma(cv=2).to_frame()).all(axis=None)
    assert plots.GammaValueDisplay.from_estimator(pair).ax_.lines


def test_known_chances_are_a_mapping_or_a_table():
    labels = np.array(["none", "low", "high"])
    params = DESIGN | {"T": labels[data.T], "categories": tuple(labels)}
    mapping = {"high": 0.3, "none": 0.35, "low": 0.35}
    with warnings.catch_warnings(action="ignore"):
        first, second = (
            analyzed(data, model_propensity=known, **params).compare("high").effect_frame()
            for known in (mapping, pd.DataFrame(mapping, index=range(900)))
        )
    pd.testing.assert_frame_equal(first, second)
    np.testing.assert_allclose(first["propensity"], 0.3)


def test_a_trial_says_how_strong_dropout_must_be():
    rng = np.random.default_rng(0)
    T = rng.integers(2, size=800)
    Y = np.where(rng.uniform(size=800) < 0.25, np.nan, 0.5 * T + rng.normal(size=800))
    with warnings.catch_warnings(action="error"):
        trial = analyze(Y, T, gamma_missing=1, model_propensity=0.5, n_repeats=1, random_state=0)
    text = words(trial)
    assert f"The {np.isnan(Y).sum()} whose outcome is missing" in text
    value = float(text.split("odds of dropout by a factor of over ")[1].split(". ")[0])
    limits = [
        trial.average_effect(gamma_missing=m)["ci_lower"].item() for m in (value, value + 0.02)
    ]
    assert limits[0] > 0 > limits[1]


def changed(values, value):
    return np.where(np.arange(900) == 5, value, values)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"categories": (0, 1)}, "categories lacks 2"),
        ({"categories": "auto"}, "name every arm"),
        ({"categories": (0, 1, 2, 3)}, r"No row has \[3\]"),
        ({"categories": (0, 1, 1)}, "different labels"),
        ({"categories": tuple(range(11))}, "dose"),
        ({"T": np.arange(900) % 12}, "dose"),
        ({"T": changed(data.T, np.nan)}, "row 5"),
        ({"T": changed(data.T % 2, 2)}, "too small|No outcome is seen"),
        ({"Y": np.where(data.T == 2, np.nan, data.Y)}, "No outcome is seen in the arm 2"),
        ({"gamma_missing": None}, "Do not drop.*gamma_missing"),
        ({"gamma_missing": 0.5}, "gamma_missing must be 1 or more"),
        ({"Y": changed(data.Y, np.inf)}, "infinite"),
        *(({"sample_weight": changed(1, bad)}, "row 5") for bad in (-1, np.nan, np.inf)),
        ({"sample_weight": np.zeros(900)}, "0 in every row"),
        ({"sample_weight": data.weights, "model_regression": KNeighborsRegressor()}, "KNeighbors"),
    ],
)
def test_a_bad_design_is_refused_before_any_fit(params, message):
    design = DESIGN | {"sample_weight": None, "model_regression": Untouchable()}
    with pytest.raises((TypeError, ValueError), match=message):
        analyzed(data, **design | params)


def test_lopsided_weights_are_warned_of():
    with pytest.warns(DataWarning, match="carry most of the total"):
        analyzed(data, **DESIGN | {"sample_weight": changed(1, 2000)})
    with warnings.catch_warnings(action="error"):
        analyzed(data, **DESIGN | {"sample_weight": np.random.default_rng(0).lognormal(size=900)})

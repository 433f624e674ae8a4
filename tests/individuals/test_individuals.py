"""Selection, and the shares who benefit."""

import warnings
from itertools import chain

import numpy as np
import pandas as pd
import pytest
from econml.metalearners import XLearner
from scipy.stats import false_discovery_control
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor

from benchmarks import real_studies
from benchmarks.selection import helped_study, known, with_known_models
from benchmarks.studies import binary
from mapie_csa import ConfoundingRobustITE, DataWarning, analyze
from mapie_csa.analysis.shares.benefit import LOG_GAMMAS, EffectShares
from mapie_csa.analysis.terms.population import Population
from mapie_csa.individuals.positivity import Positivity
from tests.support import (
    FEWEST_TRIALS,
    analyzed,
    assert_fails,
    assert_hits,
    assert_holds,
    assert_misses,
    fitted,
    quick,
    study,
)

pytestmark = pytest.mark.filterwarnings("ignore::mapie_csa.UnboundedIntervalWarning")
data = helped_study("plain", 0.3, 2, 3, 0)
result = with_known_models(data)


def rows_of(kind, seed):
    part = binary(300, seed, 1, 0, 2) if kind == "binary" else study(300, seed)
    if kind == "counts":
        part.Y = np.clip(np.round(part.Y), 0, 3)
    params = {"binary": {"discrete_outcome": True}, "counts": {"outcome_range": (0, 3)}}
    return part, params.get(kind, {})


@pytest.mark.parametrize("entry", ["study", "estimator", "cqr"])
@pytest.mark.parametrize("kind", ["numbers", "counts", "binary"])
@pytest.mark.parametrize("direction", ["above", "below"])
def test_a_p_value_is_the_least_miscoverage_of_a_one_sided_interval(entry, kind, direction):
    (part, params), (new, _) = rows_of(kind, 0), rows_of(kind, 1)
    params = params | {
        "side": "lower" if direction == "above" else "upper",
        "method": "crc",
        "gamma": 1.3,
    }
    if entry == "cqr" and kind != "binary":
        params |= {"conformity_score": "cqr", "model_regression": QuantileRegressor(alpha=0)}
    people = {} if entry == "study" else {"X": new.X, "Y": new.Y, "T": new.T}
    source = (analyzed if entry == "study" else fitted)(part, **params)
    for null in (0, 0.5, -1, 4):
        with warnings.catch_warnings(action="ignore"):
            p = source.select(**people, direction=direction, null=null)["p_value"].to_numpy()
        for alpha in (0.0531, 0.2137, 0.7719):
            frame = source.effect_frame(**people, alpha=alpha)
            beyond = frame["lower"] > null if direction == "above" else frame["upper"] < null
            np.testing.assert_array_equal(p <= alpha, beyond)


def test_the_selection_is_benjamini_and_hochbergs_within_the_population():
    frame = result.select(gamma=2, population="treated")
    assert list(frame) == ["p_value", "q_value", "selected"] and frame["selected"].dtype == bool
    assert (
        frame[data.T == 0].iloc[:, :2].isna().all(axis=None)
        and not frame["selected"][data.T == 0].any()
    )
    tested = frame[data.T == 1]
    np.testing.assert_array_equal(tested["q_value"], false_discovery_control(tested["p_value"]))
    assert tested["selected"].any() and tested["selected"].equals(tested["q_value"] <= 0.1)


def test_a_new_units_p_value_is_the_literal_one():
    train, new, gamma, null = study(300), study(20, 1), 1.5, 0.4
    ite = fitted(train, conformity_score="adaptive")
    scored, runs = ite._fitted.scored, ite.regressors_
    (m0, m1), (s0, s1), e = scored.means, scored.scales, scored.chances[1]
    apart = (m1 - m0 - null) / (s0 + s1)
    bad = np.where(scored.t, scored.y - null <= m0 + s0 * apart, scored.y > m0 + s0 * apart)
    scales = sum(run.estimator.scale.predict(new.X) for run in runs.values())
    theirs, expected = (
        (runs[1].predict(new.X) - runs[0].predict(new.X) - null) / scales,
        np.zeros(20),
    )
    for j, target in enumerate(ite.propensity(new.X)):
        for arm, (odds, own) in enumerate(
            [(e / (1 - e), target / (1 - target)), ((1 - e) / e, (1 - target) / target)]
        ):
            rows = scored.t == arm
            top = np.sum((1 + gamma * odds)[rows & bad & (apart >= theirs[j])]) + 1 + gamma * own
            expected[j] += top / (np.sum(1 + odds[rows]) + 1 + own)
    np.testing.assert_allclose(
        ite.select(new.X, gamma=gamma, null=null)["p_value"], np.minimum(expected, 1)
    )
    mirrored = quick(conformity_score="adaptive").fit(-train.Y, train.T, X=train.X)
    below = mirrored.select(new.X, gamma=gamma, null=-null, direction="below")
    np.testing.assert_allclose(below["p_value"], np.minimum(expected, 1))


@pytest.mark.filterwarnings("ignore:The study is too small")
@pytest.mark.parametrize(
    "case",
    [
        "plain_0_3_3",
        "plain_0.1_3_3",
        "0-1 outcome_0.3_2_3",
        "poor overlap_0.3_2_3",
        "ten rows a person_0_1_3",
        "opposed noises_0.3_2_3",
    ],
)
def test_false_discoveries_are_controlled_and_the_shares_hold(case):
    rows = pd.DataFrame(row for seed in range(FEWEST_TRIALS) for row in known(case, seed))
    by_people = dict(list(rows.groupby("people")))
    for people in ("own", "new"):
        assert_holds(1 - by_people[people]["fdr"], 0.9)
    assert_hits(by_people["own"]["coverage"].astype(bool), 0.9)
    if case == "plain_0.1_3_3":
        assert_fails(1 - by_people["ignoring"]["fdr"], 0.9)
        assert by_people["own"]["power"].mean() > 0.9
        assert abs(by_people["own"]["at_least"].mean() - 0.1) < 0.04


def test_a_persons_rows_count_as_one_piece_of_evidence():
    """Without groups, one extreme person of forty rows would be a list of discoveries."""
    found = {"grouped": [], "ungrouped": []}
    for seed in range(40):
        part = helped_study("300 rows", 0, 1, 0, seed)
        rows = np.repeat(np.arange(300), 40)
        part.update(X=part.X[rows], Y=part.Y[rows], T=part.T[rows], e=part.e[rows])
        part.means = part.means[:, rows]
        for name, part.groups in {"grouped": rows, "ungrouped": None}.items():
            found[name].append(not with_known_models(part).select()["selected"].any())
    assert_hits(found["grouped"], 0.9)
    assert_misses(found["ungrouped"], 0.9)


def test_the_shares_of_a_binary_trial_are_frechets_bounds():
    rng = np.random.default_rng(0)
    T = rng.integers(2, size=20_000)
    shares = analyze(rng.uniform(size=20_000) < 0.2 + 0.4 * T, T, random_state=0).effect_shares()
    np.testing.assert_allclose(shares[["at_least", "at_most"]], [[0.4, 0.6], [0, 0.2]], atol=0.02)
    assert list(shares.index) == ["above", "below"]


def test_the_shares_mirror_and_find_people_whom_no_covariate_names():
    rng = np.random.default_rng(0)
    T = rng.integers(2, size=8000)
    Y = rng.normal(size=8000) + 8 * T * (rng.uniform(size=8000) < 0.25)
    up, down = (
        analyze(sign * Y, T, random_state=0).effect_shares(null=sign * 0.1) for sign in (1, -1)
    )
    assert up["at_least"]["above"] == pytest.approx(0.25, abs=0.04)
    np.testing.assert_allclose(up, down[::-1], atol=1e-3)


@pytest.mark.parametrize("design", ["plain", "0-1 outcome", "poor overlap"])
def test_the_counts_at_all_gammas_equal_the_sums_of_their_terms(design):
    rows = with_known_models(helped_study(design, 0.3, 2, 2, 0))._study
    points = np.r_[0:400:7, 400 : len(LOG_GAMMAS) : 500]
    shares = EffectShares(rows, Positivity.of(rows), 0.0, Population("all", (0, 1)))
    for count in chain(*chain(*shares.counts.values())):
        literal = [count.terms(gamma).sum() for gamma in np.exp(LOG_GAMMAS[points])]
        np.testing.assert_allclose(count.totals[points], literal, rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("design", ["300 rows", "0-1 outcome", "poor overlap"])
def test_more_confounding_never_narrows_the_shares(design):
    for seed, population in enumerate(("all", "treated", "control")):
        found = with_known_models(helped_study(design, 0.3, 1, 0.7, seed))
        gammas = [*np.geomspace(1, 8, 40), 1e12]
        shares = np.array([found.effect_shares(population=population, gamma=g) for g in gammas])
        assert (np.diff(shares[..., 0], axis=0) <= 0).all()
        assert (np.diff(shares[..., 1], axis=0) >= 0).all()
        assert (np.diff(shares[..., [2, 0, 1, 3]]) >= 0).all()


def test_a_shuffled_treatment_finds_nobody():
    nhefs, found = real_studies.load("nhefs"), []
    for seed in range(8):
        T = np.random.default_rng(seed).permutation(nhefs.T)
        shuffled = analyze(nhefs.Y, T, X=nhefs.X, cv=2, n_repeats=1, random_state=seed)
        found += [shuffled.select(direction=d)["selected"].any() for d in ("above", "below")]
        found += list(shuffled.effect_shares()["ci_lower"] > 0)
    assert np.mean(found) <= 0.1


def test_the_fish_study_has_findings(fish):
    found = analyze(fish.Y, fish.T, X=fish.X, n_repeats=2, random_state=0)
    assert (
        0.45 < found.select()["selected"].mean() < 0.65
        and not found.select(gamma=3)["selected"].any()
    )
    assert 0.45 < found.effect_shares()["at_least"]["above"] < 0.6


def test_a_host_selects_new_people_and_fitted_rows_are_warned_of():
    held, new = (helped_study("plain", 0.6, 1, 6, seed) for seed in (1, 2))
    host = XLearner(models=LinearRegression(), propensity_model=LogisticRegression())
    host.fit(held.Y, held.T, X=held.X)
    part = helped_study("plain", 0.6, 1, 6, 3)
    ite = ConfoundingRobustITE.from_econml(host).conformalize(part.Y, part.T, X=part.X)
    with warnings.catch_warnings(action="error"):
        chosen = ite.select(pd.DataFrame(new.X))["selected"]
        assert ite.select(new.X[:0]).shape == (0, 3)
    assert chosen.mean() > 0.3 and np.mean(new.effect[chosen] > 0) > 0.88
    with pytest.warns(DataWarning, match="passed to fit"):
        ite.select(part.X, Y=part.Y, T=part.T)


def test_an_empty_selection_is_ordinary_unless_the_study_is_too_small():
    with warnings.catch_warnings(action="error"):
        assert not result.select(direction="below")["selected"].any()
    with pytest.warns(UserWarning, match="too small for anyone"):
        result.select(gamma=400)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"fdr": 10}, "pass 0.1"),
        ({"fdr": 0}, "fdr"),
        ({"direction": "up"}, "'above', 'below'"),
        ({"null": np.nan}, "null"),
    ],
)
def test_bad_questions(params, message):
    for call in (result.select, lambda **k: fitted().select(np.zeros((3, 5)), **k)):
        with pytest.raises(ValueError, match=message):
            call(**params)


def test_cross_fitting_does_not_halve_new_peoples_p_values():
    """Whatever their covariate, 16% are not helped."""
    rng = np.random.default_rng(0)
    u, T, X = rng.uniform(size=4000), rng.integers(2, size=4000), rng.integers(2, size=(4000, 1))
    ite = quick(cv=5, discrete_outcome=True, strategy="bonferroni").fit(
        u < np.where(T, 0.92, 0.08), T, X=X
    )
    assert ite.select(X[:200])["p_value"].min() > 0.12


@pytest.mark.filterwarnings("ignore:The study is too small")
def test_clusters_give_no_findings_in_the_estimator_or_the_shares():
    def draw(sizes, seed):
        rng, groups = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
        Y = rng.normal(size=len(sizes))[groups] + 0.3 * rng.normal(size=len(groups))
        return {"Y": Y, "T": groups % 2, "X": rng.normal(size=(len(Y), 1)), "groups": groups}

    quiet = []
    for seed in range(10):
        ite = quick(strategy="bonferroni", model_propensity=0.5).fit(**draw([20] * 60, [seed, 0]))
        quiet.append(not ite.select(**(rows := draw([20] * 60, [seed, 1])))["selected"].any())
        lopsided = analyze(
            **draw([300, 300] + [3] * 58, seed),
            model_propensity=0.5,
            n_repeats=1,
            cv=2,
            random_state=0,
        )
        quiet.append(not lopsided.effect_shares()["ci_lower"].any())
    assert np.mean(quiet) >= 0.9
    with pytest.warns(DataWarning, match="Pass groups="):
        ite.select(rows["X"])


def test_an_effect_that_ties_with_the_null_at_the_end_of_the_range_is_no_discovery():
    """Every effect is exactly 0.1, and in floating point 1 - 0.9 is less."""
    rng = np.random.default_rng(0)
    T = rng.integers(2, size=800)
    Y = (rng.integers(0, 10, 800) + T) / 10
    settings = {"model_propensity": 0.5, "outcome_range": (0, 1), "random_state": 0}
    found = analyze(Y, T, n_repeats=1, **settings)
    assert not found.select(direction="below", null=0.1)["selected"].any()
    assert np.isfinite(found.effect_frame(null=0.1)["gamma_value"]).all()
    ite = ConfoundingRobustITE(**settings).fit(Y[:400], T[:400])
    assert not ite.select(Y=Y[400:], T=T[400:], direction="below", null=0.1)["selected"].any()

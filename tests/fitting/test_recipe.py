"""Held-out predictions for studies with several arms, sampling weights and missing outcomes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from mapie_csa.checks.study import Study
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.fitting.crossfit import cross_fit, jobs_of, make_folds
from mapie_csa.fitting.plan import plan_folds
from mapie_csa.fitting.recipe import Recipe
from mapie_csa.nuisance.chance_learners import ResponseLearner
from mapie_csa.nuisance.outcomes import OutcomeLearner, fit_final
from mapie_csa.nuisance.propensity import PROPENSITY, chances_of
from mapie_csa.nuisance.splits import assign_folds

LABELS = ("none", "low", "high")


def population(n, n_arms=3, seed=0):
    """A study, and its true chances and means."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    slopes = np.linspace(-0.6, 0.6, n_arms)[:, None]
    chances, means = softmax(slopes * X[:, 0], axis=0), X[:, 0] + 2 * slopes * (1 + X[:, 1])
    t = (rng.random(n) > chances.cumsum(axis=0)).sum(axis=0)
    y = means[t, np.arange(n)] + rng.normal(size=n)
    return Study(X=X, XW=X, y=y, t=t, labels=(*LABELS, *range(3, 10))[:n_arms]), chances, means


def recipe_of(regression, propensity, labels=None, **options):
    models = {"model_regression": regression, "model_propensity": propensity}
    return Recipe(**models, labels=labels, seed=0, **options)


def predict(study, what, regression="auto", propensity="auto", labels=None, **options):
    recipe = recipe_of(regression, propensity, labels or study.labels, **options)
    learners = {
        "propensity": [recipe.propensity_learner(study)],
        "seen": [ResponseLearner(study, recipe.seed)],
    }.get(what) or OutcomeLearner(study, regression, 0, recipe.adaptive).learners()
    folds = make_folds(3, study.X, study.t, study.groups, 0)
    predictions = cross_fit(study.X, jobs_of(learners, folds))[1]
    if what == "propensity":
        return chances_of(predictions, len(study.arms))
    return np.array([predictions[what, arm] for arm in study.arms])


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def with_gaps(study, missing):
    return replace(study, y=np.where(missing, np.nan, study.y))


@pytest.mark.parametrize("regression", ["auto", LinearRegression()])
def test_every_arms_mean_and_scale_are_learned_from_the_seen_outcomes(regression):
    study, _, means = population(1800)
    study = with_gaps(study, np.arange(1800) % 4 == 0)
    assert rms(predict(study, "mean", regression, adaptive=True) - means) < 0.2
    assert rms(predict(study, "scale", regression, adaptive=True) - np.sqrt(2 / np.pi)) < 0.15


@pytest.mark.parametrize("regression", ["auto", LogisticRegression()])
def test_a_binary_outcome_has_a_probability_in_each_of_ten_arms(regression):
    study, _, means = population(3000, n_arms=10)
    y = np.random.default_rng(1).binomial(1, expit(means[study.t, np.arange(3000)])) * 1.0
    fitted = predict(replace(study, y=y, kind=OutcomeKind(is_binary=True)), "mean", regression)
    assert rms(fitted - expit(means)) < 0.08


@pytest.mark.parametrize("what", ["mean", "scale", "propensity", "seen"])
def test_the_order_of_the_arms_changes_nothing(what):
    study, _, _ = population(900)
    rng = np.random.default_rng(1)
    study = with_gaps(study, rng.random(900) < np.array([0.2, 0, 0.3])[study.t])
    study = replace(study, groups=np.arange(900) // 3, weights=rng.uniform(0.5, 1.5, 900))
    codes = np.array([2, 0, 1])
    recoded = predict(replace(study, t=codes[study.t]), what, adaptive=True)
    # The arms' chances are divided by their sum, whose last bit depends on their order.
    np.testing.assert_array_max_ulp(recoded[codes], predict(study, what, adaptive=True), 4)


@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize("model", ["auto", LogisticRegression()])
def test_sampling_on_the_arm_and_the_outcome_is_undone(model, n_arms):
    everyone, chances, _ = population(16_000, n_arms)
    sampled = np.where(everyone.t == 0, 0.15, 0.5) * np.where(everyone.y > 0, 1, 0.4)
    rows = np.flatnonzero(np.random.default_rng(1).random(16_000) < sampled)
    study = everyone.take(rows)
    weighted = replace(study, weights=1 / sampled[rows] / np.mean(1 / sampled[rows]))
    assert rms(predict(weighted, "propensity", propensity=model) - chances[:, rows]) < 0.04
    assert rms(predict(study, "propensity", propensity=model) - chances[:, rows]) > 0.1


@pytest.mark.parametrize("regression", ["auto", LinearRegression()])
def test_means_and_scales_are_the_populations(regression):
    everyone, _, means = population(9000)
    noise = everyone.y - means[everyone.t, np.arange(9000)]
    sampled = np.where(noise > 1, 1, 0.25)
    rows = np.flatnonzero(np.random.default_rng(1).random(9000) < sampled)
    study = replace(everyone.take(rows), weights=1 / sampled[rows] / np.mean(1 / sampled[rows]))
    assert abs(np.mean(predict(study, "mean", regression, adaptive=True) - means[:, rows])) < 0.08
    scale = predict(study, "scale", regression, adaptive=True).mean()
    assert scale == pytest.approx(np.sqrt(2 / np.pi), abs=0.05)


@pytest.mark.parametrize("n_arms", [2, 3])
def test_without_covariates_the_models_are_weighted_shares_and_means(n_arms):
    study, _, _ = population(900, n_arms)
    none, w = study.X[:, :0], np.exp(study.y / 2)
    study = with_gaps(replace(study, X=none, XW=none, weights=w), np.arange(900) % 5 == 0)
    fold = make_folds(3, none, study.t, None, 0)[0]
    part = study.take(fold.fitting)
    for arm in range(n_arms):
        own = part.take(part.arm(arm))
        literal = {
            "propensity": own.weights.sum() / part.weights.sum(),
            "seen": np.average(own.seen, weights=own.weights),
            "mean": np.average(own.y[own.seen], weights=own.weights[own.seen]),
        }
        for what, value in literal.items():
            np.testing.assert_allclose(predict(study, what)[arm, fold.held], value, atol=1e-5)
    final = fit_final("auto", none, np.arange(900.0), None, 0, w)
    assert final.predict(none[:1]) == pytest.approx(np.average(np.arange(900), weights=w))


@pytest.mark.parametrize("model", ["auto", LinearRegression()])
def test_the_final_model_is_weighted(model):
    X, high = np.random.default_rng(0).normal(size=(400, 2)), np.arange(400) % 2
    fitted = fit_final(model, X, high * 1.0, None, 0, 1.0 + 8 * high).predict(X)
    assert fitted.mean() == pytest.approx(0.9, abs=0.02)


def test_who_is_seen_is_learned_and_is_exactly_one_in_an_arm_without_gaps():
    study, _, _ = population(3000)
    x = study.X[:, 2]
    truth = np.array([expit(1 + x), np.ones(3000), expit(2 - x)])
    missing = np.random.default_rng(1).random(3000) > truth[study.t, np.arange(3000)]
    fitted = predict(with_gaps(study, missing), "seen")
    assert np.all(fitted[1] == 1) and rms(fitted - truth) < 0.04
    alone = predict(with_gaps(study, missing & (study.t == 2)), "seen")
    assert np.all(alone[:2] == 1) and rms(alone[2] - truth[2]) < 0.05


@pytest.mark.parametrize("n_gaps", [1, 2, 5, 20])
def test_a_few_gaps_give_chances_near_one_and_under_it(n_gaps):
    study, _, _ = population(600)
    fitted = predict(with_gaps(study, np.isin(np.arange(600), study.arm(1)[:n_gaps])), "seen")
    assert np.all(fitted[[0, 2]] == 1) and 0.5 < fitted[1].min() <= fitted[1].max() < 1
    assert fitted[1].mean() == pytest.approx(1 - n_gaps / len(study.arm(1)), abs=0.02)


class Counting(LogisticRegression):
    calls = 0

    def predict_proba(self, X):
        Counting.calls += 1
        return super().predict_proba(X)


def test_a_classifier_is_read_by_its_classes_once_a_fold():
    study, chances, _ = population(1500)
    model = Counting(class_weight={"none": 1, "low": 1, "high": 1})  # sorted, they are reversed
    assert rms(predict(study, "propensity", propensity=model) - chances) < 0.04
    assert Counting.calls == 3


@pytest.mark.parametrize("labels", [LABELS, (2, 0, 1), (0.5, 0.1, 2.5), ("a", 1, None)])
def test_a_classifier_gives_the_same_under_any_labels(labels):
    model = pytest.importorskip("xgboost").XGBClassifier(n_estimators=3, n_jobs=1)
    study, _, _ = population(300)
    coded = predict(study, "propensity", propensity=model, labels=(0, 1, 2))
    ours = predict(study, "propensity", propensity=model, labels=labels)
    np.testing.assert_allclose(ours, coded, atol=1e-5)
    np.testing.assert_allclose(ours.sum(axis=0), 1, atol=1e-11)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n_arms", [2, 3])
def test_econmls_choice_takes_several_arms_and_weights(n_arms):
    pytest.importorskip("econml")
    study, _, _ = population(300, n_arms)
    study = replace(study, weights=np.where(study.t == 0, 2.0, 0.5))
    models = recipe_of("auto", "econml").propensity_learner(study)(np.arange(300))
    chances = chances_of({name: m.predict(study.X) for name, m in models.items()}, n_arms)
    shares = np.bincount(study.t, study.weights) / study.weights.sum()
    np.testing.assert_allclose(chances @ study.weights / study.weights.sum(), shares, atol=0.07)


def test_two_arms_chances_are_exactly_the_propensity_and_its_complement():
    e = np.array([0.1, 0.7])
    np.testing.assert_array_equal(chances_of({PROPENSITY: e}, 2), [1 - e, e])


def test_a_model_without_weights_is_refused_by_name_unless_it_is_not_to_be_fitted():
    weighted = replace(population(30)[0], weights=np.linspace(0.5, 1.5, 30))
    with pytest.raises(TypeError, match=r"model_regression.*KNeighborsRegressor"):
        recipe_of(KNeighborsRegressor(), "auto").check_models(weighted)
    with pytest.raises(TypeError, match=r"model_propensity.*KNeighborsClassifier"):
        recipe_of("auto", KNeighborsClassifier()).check_models(weighted)
    with pytest.raises(TypeError, match=r"model_final.*KNeighborsRegressor"):
        fit_final(KNeighborsRegressor(), np.eye(9), np.ones(9), None, 0, np.ones(9))
    for known in (0.5, "econml", {"a": 0.5, "b": 0.5}, np.ones(3), lambda X: 0.5):
        recipe_of(LinearRegression(), known).check_models(weighted)


def test_folds_spread_each_of_several_arms_and_the_groups_that_hold_a_rare_one():
    t = np.random.default_rng(0).choice(4, 200)
    for arm in range(4):
        assert np.ptp(np.bincount(assign_folds(t, None, 5, 0)[t == arm])) <= 1
    groups, t = np.arange(600) // 6, np.tile([0, 2], 300)  # each group's mean code is 1
    t[:30:6] = 1
    for seed in range(5):
        folds = assign_folds(t, groups, 5, seed)
        assert sorted(folds[t == 1]) == [0, 1, 2, 3, 4]
        assert np.all(np.ptp(folds.reshape(100, 6), axis=1) == 0)


def test_a_small_arm_is_refused_by_its_label():
    def plan(study):
        return plan_folds(study, recipe_of("auto", "auto"), 3, [0])

    study, _, _ = population(300)
    with pytest.raises(ValueError, match="arm 'high' has 3 rows, which leaves 2 to fit on"):
        plan(study.take(np.r_[np.flatnonzero(study.t < 2), study.arm(2)[:3]]))
    with pytest.raises(ValueError, match="arm 'high' has 0 rows"):
        plan(study.take(np.flatnonzero(study.t < 2)))
    with pytest.raises(ValueError, match="rows of arm 'low', 2 have an outcome"):
        plan(with_gaps(study, np.isin(np.arange(300), study.arm(1)[2:])))

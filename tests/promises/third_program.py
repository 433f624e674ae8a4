"""A user's program, written against the third release. It must run on every later one.

Run as a script, it stores its objects, their answers and the public signatures in a file. An
answer's key is (question, arguments, column), so a test can single out what a correction moves.
"""

import sys
from contextlib import ExitStack, contextmanager
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from econml.metalearners import TLearner, XLearner
from scipy.special import expit, softmax
from sklearn.linear_model import LinearRegression, LogisticRegression

import mapie_csa
from mapie_csa import ConfoundingRobustITE, StudyAnalysis, analyze
from tests.promises import first_program as first
from tests.promises import second_program as second

ARMS = ("usual", "low", "high")  # against the alphabet, so that order cannot be right by luck


def draw(n, seed):
    """Outcomes are positive, so that they have a ratio. T has two arms, and dose has three."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), columns=list("abc"))
    a, b, c = X.to_numpy().T
    sites = np.arange(n) // 15
    level = rng.normal(scale=0.5, size=n)[sites]
    chances = softmax(np.column_stack([0 * a, 0.7 * a + level, 0.5 * b]), axis=1)
    arm, T = rng.multinomial(1, chances).argmax(axis=1), rng.binomial(1, expit(a + level))
    untreated = 8 + a + 2 * (b > 0.3) + level + (1 + c / 2) * rng.normal(size=n)
    return SimpleNamespace(
        X=X,
        T=T,
        Y=untreated + T * (3 + c),
        dose=np.array(ARMS)[arm],
        dosed=untreated + arm * (2 + c),
        chances=pd.DataFrame(chances, columns=ARMS),
        sites=sites,
        weights=np.where(np.arange(n) % 25 == 3, 0, np.exp(0.5 * c + 0.3 * rng.normal(size=n))),
        lost=rng.uniform(size=n) < expit(b - 2),
        region=rng.choice(["north", "south", "east", "west"], n),
    )


DATA, HELD, NEW = draw(600, 0), draw(480, 1), draw(40, 2)
ROWS = np.arange(600)


def with_gaps(Y):
    return {"Y": np.where(DATA.lost, np.nan, Y), "gamma_missing": 1.3}


def analysis(**params):
    rows = {"Y": DATA.Y, "T": DATA.T, "X": DATA.X, "cv": 2, "n_repeats": 1}
    return analyze(**rows | first.COMMON | first.LINEAR | params)


def poor_overlap():
    """Nobody with a high ``a`` is treated."""
    T = DATA.T * (DATA.X["a"] < 0.4).to_numpy()
    return analysis(T=T, Y=DATA.Y - 3 * (DATA.T - T), **AUTO)


AUTO = {"model_regression": "auto", "model_propensity": "auto"}
THREE = {"Y": DATA.dosed, "T": DATA.dose, "categories": ARMS}
WEIGHTS = {"sample_weight": DATA.weights}
WEIGHTS_AND_GAPS = WEIGHTS | with_gaps(DATA.Y)
EVERY_DESIGN = THREE | WEIGHTS | with_gaps(DATA.dosed) | {"sites": DATA.sites, "groups": ROWS // 30}
RAW = DATA.X.assign(region=DATA.region, b=DATA.X["b"].mask(ROWS % 20 == 0))
ANALYSES = {
    "plain": partial(analysis, cv=3, n_repeats=2),
    "trial": partial(analysis, X=None, model_propensity=0.5),
    "arms": partial(analysis, **THREE, n_repeats=2),
    "arms, compared": lambda: analysis(**THREE, model_propensity=DATA.chances).compare(
        "high", "low"
    ),
    "small sites": partial(analysis, sites=DATA.sites),
    "large sites": partial(analysis, sites=ROWS // 120),
    "groups": partial(analysis, groups=DATA.sites),
    "weights": partial(analysis, **WEIGHTS),
    "gaps": partial(analysis, **with_gaps(DATA.Y)),
    "every design": partial(analysis, **EVERY_DESIGN),
    "doubted": partial(analysis, model_propensity=0.2),
    "binary": partial(analysis, Y=DATA.Y > 10, model_regression=LogisticRegression()),
    "range and ties": partial(analysis, Y=np.clip(DATA.Y.round(), 8, 13), outcome_range=(8, 13)),
    "csa": partial(analysis, **WEIGHTS_AND_GAPS, method="csa"),
    "cssa": partial(analysis, **WEIGHTS_AND_GAPS, method="cssa"),
    "pac": partial(analysis, **WEIGHTS_AND_GAPS, method="pac", delta=0.2, side="lower"),
    "auto, poor overlap": poor_overlap,
    "auto, arms": partial(analysis, **THREE | AUTO, X=RAW),
    "auto, binary, sites, weights and gaps": partial(
        analysis, **AUTO | WEIGHTS | with_gaps(DATA.Y > 10), sites=DATA.sites
    ),
}

LARGE = draw(1600, 3)
PEOPLE = LARGE.X.assign(region=LARGE.region)


def rule(effect, T=LARGE.T, **params):
    noise = np.random.default_rng(0).normal(size=len(T))
    Y = LARGE.X["b"] + effect * T + noise
    return analysis(Y=Y, T=T, X=PEOPLE, **AUTO).treatment_rule(**{"better": "higher"} | params)


BY_NUMBER = np.where(PEOPLE["c"] > 0.2, 3, -3)
RULES = {
    "rule, number": partial(rule, BY_NUMBER, cost=0.2),
    "rule, category": partial(
        rule, np.where(PEOPLE["region"].isin(["north", "east"]), 3, -3), better="lower", baseline=0
    ),
    "rule, poor overlap": partial(rule, BY_NUMBER, LARGE.T * (PEOPLE["a"] < 0.4).to_numpy()),
    "rule, baseline": partial(rule, 0),
    "rule, every design": lambda: analysis(**EVERY_DESIGN).treatment_rule(better="higher"),
}


def dosed(part):
    return {"Y": part.dosed, "T": part.dose, "X": part.X}


def hosted_arms(host, pair, **params):
    ite = ConfoundingRobustITE.from_econml(
        host.fit(**dosed(DATA)), categories=pair, **first.COMMON | params
    )
    return ite.conformalize(**dosed(HELD))


def t_host_arms(propensity):
    host = TLearner(models=LinearRegression(), categories=list(ARMS))
    return hosted_arms(host, ("low", "high"), model_propensity=propensity)


def rough(n, seed):
    """Steps in several columns at once, which only trees follow, and a category with gaps."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=list("abcd"))
    corner = (X > -0.4).all(axis=1)
    T = rng.binomial(1, expit(2 * corner - 0.5))
    X["region"] = rng.choice(["north", "south", "east", None], n)
    Y = 8 * corner + T * (2 + 2 * (X["region"] == "north")) + 0.5 * rng.normal(size=n)
    return {"Y": Y.to_numpy(), "T": T, "X": X}


def through_dowhy():
    host = LinearDML(**first.DML, discrete_treatment=True)
    rows = first.rows(first.TRAIN, "W")
    host = host.dowhy.fit(rows["Y"], rows["T"], X=rows["X"], W=rows["W"])
    ite = ConfoundingRobustITE.from_econml(host, **first.COMMON)
    return ite.conformalize(**first.rows(first.HELD, "W"))


ESTIMATORS = {
    "auto, trees": lambda: ConfoundingRobustITE(**first.COMMON).fit(**rough(2000, 0)),
    "DR host, arms": lambda: hosted_arms(
        LinearDRLearner(**first.LINEAR, categories=list(ARMS), random_state=0), ("low", "high")
    ),
    "X host, arms": lambda: hosted_arms(
        XLearner(models=LinearRegression(), categories=list(ARMS)), ("usual", "high")
    ),
    "T host, arms, classifier": lambda: t_host_arms(LogisticRegression().fit(DATA.X, DATA.dose)),
    "T host, arms, function": lambda: t_host_arms(
        LinearRegression().fit(DATA.X, 0.5 + 0.1 * DATA.X["b"]).predict
    ),
    "DoWhy host": through_dowhy,
    **second.ESTIMATORS,
    **{
        name: make
        for name, make in first.CASES.items()
        if name in (*second.SHARED, "nested, cv=3", "balance", "regressor, prefit")
    },
}
CALIBRATIONS = {
    "calibration, sites and weights": lambda: mapie_csa.calibrate_gamma(
        RAW, DATA.T, sites=DATA.sites, **WEIGHTS, cv=2, random_state=0
    ),
}
STUDIES = {f"study, {name}": make for name, make in ANALYSES.items()}
CASES = STUDIES | RULES | ESTIMATORS | CALIBRATIONS


class Answers(dict):
    """From (question, arguments, column) to an array, of floats or of labels."""

    def ask(self, method, *tables, **asked):
        named = (f"{k}={v}" for k, v in asked.items() if isinstance(v, str | int | float | list))
        self.note(method.__name__, ", ".join(named), method(*tables, **asked))

    def note(self, question, arguments, answer):
        if hasattr(answer, "to_frame"):
            answer = answer.to_frame()
        columns = {"value": answer}
        if isinstance(answer, pd.DataFrame):
            columns = {"index": [str(label) for label in answer.index], **answer}
        for column, values in columns.items():
            values = np.asarray(values)
            assert (question, arguments, column) not in self
            kind = float if values.dtype.kind in "biuf" else str
            self[question, arguments, column] = values.astype(kind)


def study_answers(name, study):
    found, has_covariates = Answers(), name != "trial"
    population = "overlap" if "poor overlap" in name else "all"
    for who in ("all", "treated", "control", "overlap"):
        found.ask(study.average_effect, population=who, null=0.2)
    for gamma in (1, 4):
        found.ask(study.average_effect, population=population, gamma=gamma, gamma_missing=gamma)
    found.ask(study.average_outcome, population=population)
    found.ask(study.average_ratio, population=population, alpha=0.1)
    found.note("has_overlap_", "", study.has_overlap_)
    if has_covariates:
        by = DATA.X["c"].to_numpy() > 0
        found.ask(study.average_effect, by=by, population=population)
        found.ask(study.average_effect, by=by, reference=False, population=population)
        found.ask(study.effect_curve, column="c")
        found.ask(study.balance, population=population)

    pair = study.compare("high") if len(study.categories_) > 2 else study
    found.ask(pair.effect_shares, population=population, null=0.5)
    found.ask(pair.effect_shares, population="treated", gamma=1)
    found.ask(pair.select, population=population, null=0.5, fdr=0.3)
    found.ask(pair.select, population="treated", direction="below", null=6, gamma=1.2)
    found.ask(pair.effect_frame, null=0.5)
    found.ask(pair.sensitivity_summary, gammas=[1, 2])
    found.note("overlap_", "", pair.overlap_)
    if has_covariates:
        found.ask(pair.conditional_effect, NEW.X[["a", "c"]], model_final=LinearRegression())
    if name in ("plain", "large sites", "every design"):
        found.ask(pair.calibrate_gamma, model_propensity=LogisticRegression(), cv=2)
    if name == "every design":
        found.ask(pair.conditional_effect, NEW.X[["c"]], model_final="auto")
    return found


def rule_answers(name, rule):
    found = Answers()
    people = NEW.X
    if name != "rule, every design":  # with a gap, and a level that the rule has not seen
        region = np.where(np.arange(40) == 1, "abroad", NEW.region)
        people = people.assign(region=region, c=people["c"].mask(people.index == 0))
    found.note("predict", "", rule.predict(people).rename("action"))
    found.ask(rule.to_frame)
    numbers = ("gain", "ci_lower", "gamma_value", "gamma", "gamma_missing", "confidence_level")
    found.note("attributes", "", pd.DataFrame({each: [getattr(rule, each)] for each in numbers}))
    return found


def new_rows(name, ite):
    if name == "auto, trees":
        return rough(40, 1)
    if "arms" in name:
        kept = np.isin(NEW.dose, ite.categories_)
        return {key: values[kept] for key, values in dosed(NEW).items()}
    form = (first.FORMS | {"DoWhy host": "W"}).get(name)
    return first.rows(first.NEW, "binary" if ite.discrete_outcome else form)


def estimator_answers(name, ite):
    found, known = Answers(), new_rows(name, ite)
    tables = {key: known[key] for key in ("X", "W") if key in known}
    found.ask(ite.effect, known["X"])
    found.ask(ite.propensity, **tables)
    found.ask(ite.outcome_interval, **tables, arm=0)
    found.note("overlap_", "", ite.overlap_)
    found.note("conformity_scores", "", ite.regressors_[1].conformity_scores)
    for who, rows in (("new", {"X": known["X"]}), ("observed", known)):
        found.note("effect_interval", who, ite.effect_interval(**rows))
        found.note("effect_interval", f"{who}, gamma=2", ite.effect_interval(**rows, gamma=2))
        if ite.method != "cssa":  # whose gamma-values take seconds
            found.note("effect_frame", who, ite.effect_frame(**rows, alpha=0.3))
    found.note("select", "new", ite.select(**tables, fdr=0.3))
    found.note("select", "observed", ite.select(**known, direction="below", null=5))
    return found


def uses_whole_default(name):
    return "auto" in name or name in RULES or name in CALIBRATIONS


@contextmanager
def common_default(name):
    """Scales and bands come from the default model, which a release may improve.

    So that all else can be pinned, most cases cut it down to what the releases have in common.
    """
    common = {
        "forward_selection._MOST_ROUNDS": 0,
        "boosting.FEWEST_ROWS": np.inf,
        "smooth.arm_precisions": lambda residuals, *_: np.ones(len(residuals)),
    }
    with ExitStack() as stack:
        for target, value in {} if uses_whole_default(name) else common.items():
            stack.enter_context(patch(f"mapie_csa.nuisance.auto.{target}", value, create=True))
        yield


CASES = {name: common_default(name)(make) for name, make in CASES.items()}


def answers(name, thing):
    with common_default(name):
        return _answers(name, thing)


def _answers(name, thing):
    assert repr(thing)
    if isinstance(thing, StudyAnalysis):
        return study_answers(name.removeprefix("study, "), thing)
    if isinstance(thing, ConfoundingRobustITE):
        return estimator_answers(name, thing)
    if name in RULES:
        return rule_answers(name, thing)
    found = Answers()
    if name.startswith("calibration"):
        found.note("odds_ratios", "", thing.odds_ratios)
        found.note("noise_floor", "", [thing.noise_floor, thing.noise_floor_q90])
    if hasattr(thing, "to_frame"):
        found.ask(thing.to_frame)
    else:
        for question, answer in first.answers(name, thing).items():
            found.note(question, "", answer)
    return found


if __name__ == "__main__":
    first.store(CASES, answers, sys.argv[1], dtype=None)

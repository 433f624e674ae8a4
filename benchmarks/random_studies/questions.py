"""The questions that each study is asked, and whether their answers hold.

``held`` should average 0.9 or more for each. It is 0 or 1 for a confidence interval, which under
hidden confounding must hold both sharp bounds, as the manual promises. For persons and new people
it is the share whose own effect is covered, and for a selection the share of it that is right.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.random_studies import truth
from benchmarks.random_studies.attempts import Attempt, attempt
from benchmarks.random_studies.covariates import CURVE_COLUMN, GROUP_COLUMN
from benchmarks.random_studies.design import Design
from benchmarks.random_studies.fitting import LEVEL
from benchmarks.random_studies.population import TREATED
from benchmarks.random_studies.study import Study
from benchmarks.random_studies.truth import Truth
from benchmarks.runner import Row
from mapie_csa import ConfoundingRobustITE, StudyAnalysis

NEW_PEOPLE = 2000  # measure one study's coverage to 0.007, well under its spread between studies
TIE = 1e-9  # a true value this near a limit is on it, but for rounding


@dataclass(frozen=True)
class Question:
    ask: Callable[[Study, StudyAnalysis], Any]
    mark: Callable[[Study, Any], Row]  # of the answer; empty if that is NaN
    applies: Callable[[Design], bool] = lambda design: True
    needs_analysis: bool = True


def judge(
    study: Study, analysis: StudyAnalysis | None, names: Iterable[str] | None = None
) -> list[Row]:
    """A row for each of these questions that applies to the study; by default, of all.

    Without an analysis, as after a refusal, the questions that need one have no answer.
    """
    rows = []
    for name in applicable(study.design, names):
        question = QUESTIONS[name]
        if analysis is None and question.needs_analysis:
            rows.append({"question": name, "answered": False})
            continue
        asked = attempt(partial(question.ask, study, analysis))
        if asked.result is None:
            rows.append(row_of(name, asked, {}))
            continue
        marked = attempt(partial(question.mark, study, asked.result))
        if marked.result is None:
            asked = replace(asked, error=f"In marking: {marked.refusal or marked.error}")
        rows.append(row_of(name, asked, marked.result or {}))
    return rows


def applicable(design: Design, names: Iterable[str] | None = None) -> list[str]:
    return [name for name in names or QUESTIONS if QUESTIONS[name].applies(design)]


def row_of(name: str, asked: Attempt, marks: Row) -> Row:
    notes = {key: getattr(asked, key) for key in ("warnings", "refusal", "error", "seconds")}
    return {"question": name, "answered": bool(marks), **marks, **notes}


def mark_interval(answer: pd.Series, true: Truth, null: float = 0.0) -> Row:
    lower, upper = answer["ci_lower"], answer["ci_upper"]
    if np.isnan(lower) or np.isnan(upper):
        return {}
    return {
        "held": float(lower - TIE <= true.lower and true.upper <= upper + TIE),
        "held_effect": float(lower - TIE <= true.value <= upper + TIE),
        "estimate": answer["estimate"],
        "truth": true.value,
        "truth_lower": true.lower,
        "truth_upper": true.upper,
        "lower": lower,
        "upper": upper,
        "width": upper - lower,
        "unbounded": float(np.isinf(upper - lower)),
        "found": float(lower > null or upper < null),
    }


def _pair(analysis: StudyAnalysis) -> StudyAnalysis:
    return analysis.compare(TREATED) if len(analysis.categories_) > 2 else analysis


def _ask_average(study: Study, analysis: StudyAnalysis, population: str = "all") -> pd.Series:
    return _pair(analysis).average_effect(population=population).iloc[0]


def _mark_average(study: Study, answer: pd.Series) -> Row:
    return mark_interval(answer, truth.average(study.pool))


def _mark_treated(study: Study, answer: pd.Series) -> Row:
    return mark_interval(answer, truth.average(study.pool, study.pool.arm == TREATED))


def _ask_overlap(study: Study, analysis: StudyAnalysis) -> tuple[pd.Series, np.ndarray]:
    return _ask_average(study, analysis, "overlap"), _pair(analysis).has_overlap_.to_numpy(bool)


def _mark_overlap(study: Study, answer: tuple[pd.Series, np.ndarray]) -> Row:
    """This estimand is the average effect of the very rows that are kept."""
    interval, kept = answer
    if not kept.any():
        return {}
    marks = mark_interval(interval, truth.average(study.people, study.weights * kept))
    return marks and marks | {"left_out": 1 - kept.mean()}


def _ask_difference(study: Study, analysis: StudyAnalysis) -> pd.Series:
    return _pair(analysis).average_effect(by=GROUP_COLUMN, reference=0).iloc[0]


def _mark_difference(study: Study, answer: pd.Series) -> Row:
    return mark_interval(answer, truth.difference(study.pool))


def _ask_ratio(study: Study, analysis: StudyAnalysis) -> pd.Series:
    return _pair(analysis).average_ratio().iloc[0]


def _mark_ratio(study: Study, answer: pd.Series) -> Row:
    """Its width is on the log scale."""
    marks = mark_interval(answer, truth.ratio(study.pool), null=1.0)
    if not marks:
        return {}
    width = np.log(marks["upper"] / marks["lower"]) if marks["lower"] > 0 else np.inf
    return marks | {"width": width, "unbounded": float(np.isinf(width))}


def _ask_curve(study: Study, analysis: StudyAnalysis) -> tuple[pd.DataFrame, np.ndarray]:
    pair = _pair(analysis)
    return pair.effect_curve(CURVE_COLUMN), pair.has_overlap_.to_numpy(bool)


def _mark_curve(study: Study, answer: tuple[pd.DataFrame, np.ndarray]) -> Row:
    """The band must hold at every point that has one. Other figures are medians over points."""
    frame, kept = answer
    band = frame.dropna(subset=["ci_lower", "ci_upper"])
    if band.empty:
        return {}
    true = np.transpose(truth.curve(study, kept, band.index.to_numpy(float)))
    points = pd.DataFrame(
        mark_interval(point, Truth(*values))
        for (_, point), values in zip(band.iterrows(), true, strict=True)
    )
    return {
        **points.median(),
        **points[["held", "held_effect"]].min(),
        "found": points["found"].max(),
        "unbounded": points["unbounded"].mean(),
        "left_out": 1 - kept.mean(),
    }


def _ask_shares(study: Study, analysis: StudyAnalysis) -> pd.Series:
    return _pair(analysis).effect_shares().loc["above"].rename({"at_least": "estimate"})


def _mark_shares(study: Study, answer: pd.Series) -> Row:
    share = np.mean(study.pool.effect > 0)
    return mark_interval(answer, Truth(share, share, share))


def _ask_rule(study: Study, analysis: StudyAnalysis) -> Any:
    """Among all of the arms, since present practice has them all."""
    return analysis.treatment_rule(better="higher")


def _mark_rule(study: Study, rule: Any) -> Row:
    """Without a finding the rule changes nothing, and holds."""
    found = rule.ci_lower > 0
    gain = truth.gain(study, rule.predict(study.pool.X)) if found else 0.0
    return {
        "held": float(not found or gain >= rule.ci_lower),
        "estimate": rule.gain,
        "truth": gain,
        "lower": rule.ci_lower,
        "width": rule.gain - rule.ci_lower if found else np.nan,
        "found": float(found),
    }


def _ask_persons(study: Study, analysis: StudyAnalysis) -> pd.DataFrame:
    return _pair(analysis).effect_frame()


def _mark_persons(study: Study, frame: pd.DataFrame) -> Row:
    lower, upper = frame["lower"].to_numpy(), frame["upper"].to_numpy()
    rows = ~np.isnan(lower)  # dropouts and the people of other arms have no interval
    if not rows.any():
        return {}
    return _coverage(study.people.effect[rows], lower[rows], upper[rows], study.weights[rows])


def _ask_selection(study: Study, analysis: StudyAnalysis) -> pd.DataFrame:
    return _pair(analysis).select(fdr=round(1 - LEVEL, 10))


def _mark_selection(study: Study, frame: pd.DataFrame) -> Row:
    """``held`` is 1 less the false discovery proportion, and ``estimate`` the share selected."""
    if frame["p_value"].isna().all():
        return {}
    selected = study.weights * frame["selected"].to_numpy(bool)
    return {
        "held": np.average(study.people.effect > 0, weights=selected) if selected.any() else 1.0,
        "estimate": selected.sum() / study.weights.sum(),
        "found": float(selected.any()),
    }


def _ask_new_people(study: Study, analysis: StudyAnalysis | None) -> tuple[np.ndarray, np.ndarray]:
    rows = dict(study.keywords)
    settings = ("categories", "gamma_missing", "horizon", "target")
    design = {name: rows.pop(name) for name in settings if name in rows}
    estimator = ConfoundingRobustITE(
        gamma=study.design.gamma,
        confidence_level=LEVEL,
        discrete_outcome=study.design.noise == "0/1",
        random_state=study.seed,
        **design,
    )
    estimator.fit(study.Y, study.people.arm, X=study.people.X, **rows)
    return estimator.effect_interval(study.pool.X.iloc[:NEW_PEOPLE], T1=TREATED)


def _mark_new_people(study: Study, ends: tuple[np.ndarray, np.ndarray]) -> Row:
    return _coverage(study.pool.effect[:NEW_PEOPLE], *ends, weights=None)


def _coverage(
    effect: np.ndarray, lower: np.ndarray, upper: np.ndarray, weights: np.ndarray | None
) -> Row:
    mean = partial(np.average, weights=weights)
    return {
        "held": mean((lower - TIE <= effect) & (effect <= upper + TIE)),
        "width": np.median(upper - lower),
        "unbounded": mean(np.isinf(upper - lower)),
        "found": mean((lower > 0) | (upper < 0)),
    }


def _is_never_negative(design: Design) -> bool:
    return design.noise in ("skewed", "mostly zero", "0/1")


def _suits_estimator(design: Design) -> bool:
    return not design.has_sites


QUESTIONS = {
    "average": Question(_ask_average, _mark_average, lambda design: design.gamma == 1),
    "bounds": Question(_ask_average, _mark_average, lambda design: design.gamma > 1),
    "treated": Question(partial(_ask_average, population="treated"), _mark_treated),
    "overlap": Question(_ask_overlap, _mark_overlap),
    "difference": Question(_ask_difference, _mark_difference),
    "ratio": Question(_ask_ratio, _mark_ratio, _is_never_negative),
    "curve": Question(_ask_curve, _mark_curve),
    "shares": Question(_ask_shares, _mark_shares),
    "rule": Question(_ask_rule, _mark_rule),
    "persons": Question(_ask_persons, _mark_persons),
    "selection": Question(_ask_selection, _mark_selection),
    "new_people": Question(_ask_new_people, _mark_new_people, _suits_estimator, False),
}

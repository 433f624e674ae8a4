"""The findings as sentences that can go into a paper, and that claim no more than the data show."""

import math
import textwrap

import numpy as np

from mapie_csa.analysis.answers import StudyAnalysis
from mapie_csa.exceptions import quiet
from mapie_csa.words import WHO, notebook_html, number, percent, share, span, withstood

FDR = 0.1
_DOUBTS = {
    "PropensityWarning": "the propensity failed its check",
    "DataWarning": "the data look as if they hold a mistake",
}


def title(study: StudyAnalysis) -> str:
    return f"The effect of {study.treatment_name_} on {study.outcome_name_}"


def answerable(study: StudyAnalysis) -> str | None:
    """The widest population whose average effect the data can tell."""
    return next((who for who in WHO if study._curves(None, who).reasons[0] is None), None)


def sentences(study: StudyAnalysis) -> list[str]:
    with quiet():
        return [
            _design(study),
            *_average(study),
            _shares(study),
            _named(study),
            _overlap(study),
            *_assumed(study),
        ]


def as_text(study: StudyAnalysis) -> str:
    """Users' names are never parted between lines."""
    text, names = (
        " ".join(sentences(study)),
        (study.outcome_name_, study.treatment_name_, *study.categories_),
    )
    for name in map(str, names):
        text = text.replace(name, name.replace(" ", "\0"))
    lines = textwrap.fill(text, 88, break_on_hyphens=False, break_long_words=False)
    return f"{title(study)}\n\n" + lines.replace("\0", " ")


def as_html(study: StudyAnalysis) -> str:
    return notebook_html(title(study), "", [" ".join(sentences(study))])


def _unit(study: StudyAnalysis, count: int = 2) -> str:
    return (("people", "person") if study._evidence.groups is None else ("rows", "row"))[
        int(count == 1)
    ]


def _design(study: StudyAnalysis) -> str:
    counts, name = np.bincount(study._evidence.t), study.treatment_name_
    control, treated = study.categories_
    rows = f"{counts.sum():,} {_unit(study)}"
    return (
        f"Of {rows}, {counts[1]:,} were treated ({name} = {treated}) and {counts[0]:,} were "
        f"controls ({name} = {control})."
    )


def _average(study: StudyAnalysis) -> list[str]:
    population, said = answerable(study), []
    if population != "all":
        reason = str(study._curves(None, "all").reasons[0]).partition(";")[0]
        said.append(f"The average effect for everyone is not known: {reason}.")
    if population is None:
        return said
    plain, own = (study.average_effect(population=population, gamma=g).iloc[0] for g in (1, None))
    who = "" if population == "all" else f" for {WHO[population]}"
    what = (
        f"the probability of {study.outcome_name_}"
        if study._evidence.discrete
        else study.outcome_name_
    )
    interval = f"{percent(study.confidence_level)} confidence interval"
    said.append(
        f"If nothing is hidden, the average effect on {what}{who} is {number(plain['estimate'])} "
        f"({interval} {span(plain['ci_lower'], plain['ci_upper'])})."
    )
    if study.gamma > 1 and math.isinf(own["upper"] - own["lower"]):
        said.append(f"At gamma {study.gamma:g} the data set no bound on it.")
    elif study.gamma > 1:
        said.append(
            f"With hidden confounding of up to gamma {study.gamma:g}, it lies between "
            f"{number(own['lower'])} and {number(own['upper'])} ({interval} "
            f"{span(own['ci_lower'], own['ci_upper'])})."
        )
    side = "above" if plain["estimate"] > 0 else "below"
    if plain["ci_lower"] <= 0 <= plain["ci_upper"]:
        said.append("It cannot be told from zero, even without hidden confounding.")
    elif plain["gamma_value"] < 1.01:
        said.append(f"It is {side} zero only if next to nothing is hidden.")
    else:
        said.append(
            f"It stays {side} zero unless something unmeasured changed people's odds of treatment "
            f"by a factor (gamma) of more than {withstood(plain['gamma_value'])}."
        )
    return said


def _shares(study: StudyAnalysis) -> str:
    found = [
        f"{side} zero for at least {share(row['at_least'])} of {_unit(study)} (lower confidence "
        f"limit {share(row['ci_lower'])})"
        for side, row in study.effect_shares().iterrows()
        if row["ci_lower"] > 0
    ]
    start = "If nothing is hidden," if study.gamma == 1 else f"At gamma {study.gamma:g},"
    if not found:
        nothing = "can be shown to have an effect above zero, or below it"
        return f"{start} no share of {_unit(study)} {nothing}."
    other = "below" if found[0].startswith("above") else "above"
    rest = f"; no share can be shown to lie {other} zero" if len(found) == 1 else ""
    return f"{start} the effect is {' and '.join(found)}{rest}."


def _named(study: StudyAnalysis) -> str:
    above, below = (
        study.select(fdr=FDR, direction=d)["selected"].sum() for d in ("above", "below")
    )
    rate = f"at a false discovery rate of {percent(FDR)}"
    if not above + below:
        small = ": the study is too small for that" if study._too_small(FDR) else ""
        return f"Nobody can be singled out {rate}{small}."
    first, second = (f"{n:,} {_unit(study, n)}" if n else "nobody" for n in (above, below))
    return (
        f"{rate.capitalize()}, {first} can be named with an effect above zero, and {second} below."
    )


def _overlap(study: StudyAnalysis) -> str:
    evidence = study._evidence
    counts = np.bincount(evidence.t[evidence.alone], minlength=2)
    if not counts.any():
        return "Nobody lacks overlap: each person resembles some in the other arm."
    parts = [
        f"{n:,} of {WHO[arm]}" for n, arm in zip(counts, ("control", "treated"), strict=True) if n
    ]
    return f"Overlap is lacking for {' and '.join(parts)}: few in the other arm resemble them."


def _assumed(study: StudyAnalysis) -> list[str]:
    evidence, record = study._evidence, study._record
    units = "people" if evidence.groups is None else "groups"
    assumed = [f"{units} are independent"]
    if evidence.X.shape[1]:
        assumed.append("the covariates were fixed before the treatment")
        assumed.append("the chance of treatment is modelled well")
    said = [
        f"These results are approximate, and assume that {', that '.join(assumed)}"
        f"{',' * (len(assumed) > 1)} and that hidden confounding is no stronger than stated, which "
        "no data can show."
    ]
    if record.doubts:
        doubts = " and ".join(_DOUBTS[name] for name in record.doubts)
        said.append(f"Do not rely on them yet: {doubts} (see the warnings).")
    return said

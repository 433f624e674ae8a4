"""What a study shows, in sentences that claim no more than the data do.

Each function takes the findings of every arm against the control, and says a thing once for all.
"""

from collections.abc import Callable, Sequence

from mapie_csa.report.record import FDR, Findings, excludes_zero
from mapie_csa.words import listed, number, percent, share, withstood


def by_arm(arms: Sequence[Findings], say: Callable[[Findings], str | None]) -> str:
    """What there is to ``say`` of each arm, as a list. Of several, it names them in brackets."""
    named: dict[str, list[str]] = {}
    for each in arms:
        if text := say(each):
            named.setdefault(text, []).append(each.study.arms[1])
    if len(arms) == 1:
        return "".join(named)
    parts = [f"{text} ({listed(names)})" for text, names in named.items()]
    return "; ".join(parts) if any(", " in text for text in named) else listed(parts)


def names_of(some: Sequence[Findings]) -> str:
    return listed([each.study.arms[1] for each in some])


def on_average(arms: Sequence[Findings]) -> list[str]:
    """Whether it worked."""
    several, said = len(arms) > 1, []
    if found := [each for each in arms if each.is_found]:
        said += [_claim(found, several), *_survival_of(found, several)]
    if some := [each for each in arms if each.study.population and not each.is_found]:
        which = f" of {names_of(some)}" * several
        said.append(f"The average effect{which} cannot be told from zero.")
    if some := [each for each in arms if not each.study.population]:
        which = f" of {names_of(some)}" * several
        said.append(f"These data cannot tell the average effect{which}.")
    if levels := by_arm(arms, _levels):
        start = "The risk is" if arms[0].study.kind.is_binary else "By the estimate, people go"
        said.append(f"{start} {levels}.")
    return said + ["The comparisons are not adjusted for their number."] * several


def _claim(found: Sequence[Findings], several: bool) -> str:
    """Of the comparisons that have a finding. ``several`` says that the study has over one."""
    study, clauses = found[0].study, []
    what = f"the probability of {study.outcome}" if study.kind.is_binary else study.outcome
    for verb, sign in (("raise", 1), ("lower", -1)):
        if some := [each for each in found if sign * each.unconfounded["estimate"] > 0]:
            subject = names_of(some) if several or study.labels != (0, 1) else "the treatment"
            clauses.append(f"{subject} {verb}{'s' * (len(some) == 1)} {what}")
            what = "it"
    who = ""
    if any(each.study.population != "all" for each in found):
        who = " for the people in the table" if several else f" for {study.who}"
    condition = ", if nothing is hidden" * study.raises_confounding
    return f"On average{who}, {', and '.join(clauses)}{condition}."


def _levels(findings: Findings) -> str | None:
    if findings.levels is None:
        return None
    study, (control, treated) = findings.study, findings.levels
    both = f"{number(treated)} against {number(control)}"
    if study.kind.is_binary:
        return both
    gain = f"{number(abs(treated - control))} {study.run.time_unit or 'units of time'}"
    return f"{gain} {'longer' if treated > control else 'less'} without the event, {both}"


def _survival_of(found: Sequence[Findings], several: bool) -> list[str]:
    """Whether the findings withstand what the study's own gammas allow."""
    bounded, said = [each for each in found if each.study.is_bounded], []
    for survives, verb in ((True, "survives"), (False, "does not survive")):
        if some := [each for each in bounded if excludes_zero(each.confounded) == survives]:
            which = f" for {names_of(some)}" * several
            why = "" if survives else ": the interval of its bounds holds zero"
            said.append(f"The finding{which} {verb} {some[0].study.hidden}{why}.")
    return said


def what_overturns_it(arms: Sequence[Findings]) -> list[str]:
    """What it takes at the least. More need not do it, and the data may set no bound beyond."""
    study, said = arms[0].study, []
    if study.raises_confounding and (factors := by_arm(arms, _gamma_value)):
        said.append(
            "To overturn the finding, something unmeasured would have to change people's odds of "
            f"being in an arm by a factor of over {factors}: that is the gamma-value."
        )
    if factors := by_arm(arms, dropout_value_of):
        start = "Or" if said else "To overturn the finding,"
        said.append(
            f"{start} the outcome would have to change the odds of {study.dropout} by a factor of "
            f"over {factors}.{' Together, less of each could do it.' * bool(said)}"
        )
    return said


def _gamma_value(findings: Findings) -> str | None:
    return withstood(findings.confounded["gamma_value"]) if findings.is_found else None


def dropout_value_of(findings: Findings) -> str | None:
    value = findings.dropout_value
    return withstood(value) if findings.is_found and value is not None else None


def on_persons(arms: Sequence[Findings]) -> list[str]:
    """For how many the effect is above or below zero, and how many can be named."""
    study = arms[0].study
    start = "Allowing for the same as the bounds, " * any(e.study.is_bounded for e in arms)
    if study.gamma > 1 and study.gamma_missing == 1:
        start = f"At gamma {study.gamma:g}, "
    if shares := by_arm(arms, _shares):
        confidence = f"with {percent(study.confidence_level)} confidence"
        said = f"{start}{confidence}, a person's own effect is {shares}, in the worst case."
    else:
        said = f"{start}no share of {study.unit()} can be shown to gain, or to lose."
    rate = f"at a false discovery rate of {percent(FDR)}"
    if named := by_arm(arms, _named):
        singled_out = f"{rate.capitalize()}, the study can single out {named}."
    elif all(each.too_small_to_name for each in arms):
        overlap = ", or overlaps too little," * any(each.study.overlap.matters for each in arms)
        singled_out = f"Nobody can be singled out {rate}: the study is too small{overlap} for that."
    else:
        singled_out = f"Nobody can be singled out {rate}."
    return [said[0].upper() + said[1:], singled_out]


def _shares(findings: Findings) -> str:
    """They are of everyone, even where the average is not."""
    people = "all " * findings.study.is_for_some + findings.study.unit()
    return listed(
        [
            f"{side} zero for at least {share(row['ci_lower'])} of {people}"
            for side, row in findings.shares.iterrows()
            if row["ci_lower"] > 0
        ]
    )


def _named(findings: Findings) -> str:
    unit = findings.study.unit
    return listed(
        [f"{n:,} {unit(n)} with an effect {side} zero" for side, n in findings.named.items() if n]
    )

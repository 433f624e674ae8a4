"""The findings as paragraphs that can go into a paper, and that claim no more than the data show.

The verdict comes first, then the numbers, then persons, and last who was studied and what is
assumed. Each function takes the findings of every arm against the control.
"""

import textwrap
from collections.abc import Sequence

from mapie_csa.report.record import FDR, Description, Findings
from mapie_csa.report.verdict import numbers, verdict
from mapie_csa.words import in_doubt, listed, notebook_html, percent, share

_WIDTH = 88  # characters a line


def title(arms: Sequence[Findings]) -> str:
    study = arms[0].study
    is_one_of_several = len(arms) == 1 and len(study.arm_sizes) > 2
    which = f" ({study.labels[1]} against {study.labels[0]})" if is_one_of_several else ""
    return f"The effect of {study.treatment}{which} on {study.outcome}"


def paragraphs(arms: Sequence[Findings], in_code: bool = True) -> list[str]:
    studies, several = [each.study for each in arms], len(arms) > 1
    verdicts = [sentence for each in arms for sentence in verdict(each, several)]
    found = [[*in_doubt(studies[0].run.doubts), *verdicts]]
    for each in arms:
        average, persons = numbers(each, in_code), [shares_found(each), people_named(each)]
        if several:
            found.append([f"For {each.study.comparison}:", *average, *persons])
        else:
            found += [average, persons]
    found.append([_design(studies), *_sound_overlap(studies), _assumed(studies)])
    return [" ".join(sentences) for sentences in found if sentences]


def as_text(arms: Sequence[Findings]) -> str:
    """Users' names are never parted between lines."""
    study, blocks = arms[0].study, [title(arms)]
    labels = [label for each in arms for label in each.study.labels]
    for text in paragraphs(arms):
        for name in map(str, (study.outcome, study.treatment, *labels)):
            text = text.replace(name, name.replace(" ", "\0"))
        lines = textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False)
        blocks.append(lines.replace("\0", " "))
    return "\n\n".join(blocks)


def as_html(arms: Sequence[Findings]) -> str:
    return notebook_html(title(arms), "", paragraphs(arms))


def unit(study: Description, count: int = 2) -> str:
    """A group may be one person's rows, but not in a survey, where it is a sampled cluster."""
    one, several = ("row", "rows") if study.grouped and not study.weighted else ("person", "people")
    return one if count == 1 else several


def _design(studies: Sequence[Description]) -> str:
    """The opening sentences: the arms' sizes, then any missing outcomes, weights and sites."""
    study = studies[0]
    (n_control, n_treated, *n_others), (control, treated) = study.arm_sizes, study.labels
    controls = f"{n_control:,} were controls ({study.treatment} = {control})"
    gaps = [f"{study.missing[0]:,} of the controls"]
    if len(studies) == 1:
        arms = [f"{n_treated:,} were treated ({study.treatment} = {treated})", controls]
        arms += [f"{n:,} were in other arms" for n in n_others]
        gaps.insert(0, f"{study.missing[1]:,} of the treated")
    else:
        arms = [controls, *(f"{each.arm_sizes[1]:,} got {each.arms[1]}" for each in studies)]
        gaps += [f"{each.missing[1]:,} who got {each.arms[1]}" for each in studies]
    text = f"Of {sum(study.arm_sizes):,} {unit(study)}, {listed(arms)}."
    if any(any(each.missing) for each in studies):
        lost = "Follow-up ended before the horizon" if study.is_timed else "The outcome is missing"
        text += f" {lost} for {listed(gaps)}, who count in every average."
    if study.weighted:
        text += " Averages and shares are of the population that the sampling weights stand for."
    if study.run.weights_may_be_counts:
        text += (
            " The weights are whole numbers, and were read as sampling weights. If they count "
            "people who were each observed, the intervals are too wide: repeat each row that many "
            "times instead."
        )
    if study.sites is not None and study.sites.total > 1:
        text += f" They are compared within {study.sites.total:,} sites."
    return text


def shares_found(findings: Findings) -> str:
    study = findings.study
    # The shares are of everyone, even where the average is not.
    people = ("all " if study.population not in ("all", None) else "") + unit(study)
    found = {
        side: f"{side} zero for at least {share(row['at_least'])} of {people} (lower confidence "
        f"limit {share(row['ci_lower'])})"
        for side, row in findings.shares.iterrows()
        if row["ci_lower"] > 0
    }
    dropout = (
        f" and {study.dropout} of up to {study.gamma_missing:g}" if study.allows_dropout else ""
    )
    start = f"At gamma {study.gamma:g}{dropout}," if study.is_bounded else "If nothing is hidden,"
    if not found:
        nothing = "can be shown to have an effect above zero, or below it"
        return f"{start} no share of {unit(study)} {nothing}."
    other = "below" if "above" in found else "above"
    rest = f"; no share can be shown to lie {other} zero" if len(found) == 1 else ""
    return f"{start} the effect is {' and '.join(found.values())}{rest}."


def people_named(findings: Findings) -> str:
    counts = findings.named["above"], findings.named["below"]
    rate = f"at a false discovery rate of {percent(FDR)}"
    if not any(counts):
        overlap = ", or overlaps too little," if findings.study.overlap.matters else ""
        small = f": the study is too small{overlap} for that" if findings.too_small_to_name else ""
        return f"Nobody can be singled out {rate}{small}."
    above, below = (f"{n:,} {unit(findings.study, n)}" if n else "nobody" for n in counts)
    return (
        f"{rate.capitalize()}, {above} can be named with an effect above zero, and {below} below."
    )


def _sound_overlap(studies: Sequence[Description]) -> list[str]:
    if any(study.against_everyone is not None for study in studies):
        return []
    if not (most := max(sum(study.overlap.outside) for study in studies)):
        other = "the other arm" if len(studies) == 1 else "every other arm"
        return [f"Nobody lacks overlap: each person resembles some in {other}."]
    count = f"{most:,}" if len(studies) == 1 else f"up to {most:,}"
    return [
        f"Overlap is thin for {count} {unit(studies[0], most)}. Unless their effects are extreme, "
        "the average rests on no extrapolation that could matter."
    ]


def _assumed(studies: Sequence[Description]) -> str:
    study = studies[0]
    units = "clusters" if study.grouped or study.has_groups_of_sites else "people"
    if study.sites is not None and not (study.sites.as_category or study.has_groups_of_sites):
        units = "sites"
    assumed = [f"{units} are independent"]
    if study.n_covariates:
        assumed.append("the covariates were fixed before the treatment")
        known = study.run.propensity_model == "known"
        assumed.append(f"the chance of treatment is {'as given' if known else 'modelled well'}")
    if any(each.allows_dropout for each in studies):
        assumed.append(f"{study.dropout} is no more informative than stated")
    elif any(any(each.missing) for each in studies):
        lost = "censoring is" if study.is_timed else "outcomes are missing"
        assumed.append(f"{lost} at random given the covariates and the arm")
    return (
        f"These results are approximate, and assume that {', that '.join(assumed)}"
        f"{',' * (len(assumed) > 1)} and that hidden confounding is no stronger than stated, which "
        "no data can show."
    )

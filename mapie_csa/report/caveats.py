"""Whom the findings are about, and what they rest on.

Each function takes the findings of every arm against the control, and says a thing once for all.
"""

import math
from collections.abc import Sequence

from mapie_csa.report.layout import estimate_of
from mapie_csa.report.record import Findings
from mapie_csa.report.verdict import by_arm, names_of
from mapie_csa.words import listed

# In standard errors. At this, five seeds typically span a quarter of one.
_NOTICEABLE_SEED = 0.1


def not_for_everyone(arms: Sequence[Findings]) -> list[str]:
    """Why there is no sound average for everyone, whom the overlap leaves out, and its average."""
    if not (fault := by_arm(arms, _fault)):
        return []
    said = [f"The average effect for everyone {fault}."]
    if whom := by_arm(arms, _left_out):
        said.append(f"The overlap leaves out {whom}.")
    overlaps = [each.study.overlap for each in arms]
    if names := list(dict.fromkeys(name for each in overlaps for name in each.parted_by)):
        said.append(f"The arms are parted by {listed(names)}.")
    if names := list(dict.fromkeys(name for each in overlaps for name in each.seen_parted_by)):
        parted = "Those who can be followed to the horizon are parted from the rest"
        if not arms[0].study.is_timed:
            parted = "The seen outcomes are parted from the missing"
        said.append(f"{parted} by {listed(names)}.")
    if estimates := by_arm(arms, _in_overlap):
        said.append(f"The average effect for those in the overlap is {estimates}.")
    return said


def _fault(findings: Findings) -> str | None:
    study = findings.study
    fault = "is not known" if study.everyone_is_refused else "would rest on extrapolation"
    return study.against_everyone and f"{fault}: {study.against_everyone}"


def _left_out(findings: Findings) -> str | None:
    study, overlap = findings.study, findings.study.overlap
    if not overlap.matters:
        return None
    counts = zip(overlap.outside, (*study.places, "in other arms"), strict=False)
    whom = listed([f"{n:,} {study.unit(n)} {place}" for n, place in counts if n])
    if overlap.in_sites_with_one_arm:
        whom += f", of whom {overlap.in_sites_with_one_arm:,} are in sites that lack an arm"
    return whom


def _in_overlap(findings: Findings) -> str | None:
    """Where the table has another population's."""
    row = findings.in_overlap
    if row is None or findings.study.population == "overlap" or math.isnan(row["estimate"]):
        return None
    return estimate_of(row).replace("\n", " ")


def noise(arms: Sequence[Findings], in_code: bool) -> list[str]:
    """Of few rows, and of the seed."""
    said = []
    if rough := [each for each in arms if each.study.is_rough]:
        which = f" for {names_of(rough)}" * (len(arms) > 1)
        said.append(f"The interval{which} is rough, since it rests on so few rows.")
    if (error := max(each.study.seed_error for each in arms)) > _NOTICEABLE_SEED:
        # The seed's variance falls with the number of rounds.
        needed = arms[0].study.run.n_repeats * (2 * error / _NOTICEABLE_SEED) ** 2
        repeats = 10 * math.ceil(needed / 10)
        remedy = f"use n_repeats={repeats}" if in_code else f"cross-fit {repeats} times"
        said.append(
            f"The seed matters: another would move an estimate by about {error:.1f} of its "
            f"standard error. To stop that, {remedy}."
        )
    return said


def design(arms: Sequence[Findings]) -> list[str]:
    """The arms' sizes, then any sites, missing outcomes and weights."""
    study = arms[0].study
    sizes = [f"{study.arm_sizes[0]:,} {study.places[0]}"]
    sizes += [f"{each.study.arm_sizes[1]:,} {each.study.places[1]}" for each in arms]
    if len(arms) == 1:
        sizes += [f"{n:,} in other arms" for n in study.arm_sizes[2:]]
    sites = study.sites.total if study.sites else 1
    within = f", compared within {sites:,} sites" * (sites > 1)
    said = [f"The study has {sum(study.arm_sizes):,} {study.unit()}{within}: {listed(sizes)}."]
    if missing := study.missing[0] + sum(each.study.missing[1] for each in arms):
        lost = "censored before the horizon" if study.is_timed else "whose outcome is missing"
        said.append(f"The {missing:,} {lost}{' (dropouts)' * (not study.is_timed)} still count.")
    if study.weighted:
        said.append("Results are of the population that the sampling weights stand for.")
    if study.n_without_weight:
        said.append(f"Left out are {study.n_without_weight:,} more, with a weight of 0.")
    if study.run.weights_may_be_counts:
        said.append(
            "The weights are whole numbers, and were read as sampling weights. If they count "
            "people who were each observed, the intervals are too wide: repeat each row that many "
            "times instead."
        )
    return said


def assumed(arms: Sequence[Findings]) -> str:
    """One sentence, with only the assumptions that this design needs."""
    study, studies = arms[0].study, [each.study for each in arms]
    units = "clusters" if study.has_clusters else "people"
    if study.sites is not None and not (study.sites.as_category or study.has_groups_of_sites):
        units = "sites"
    assumed = [f"{units} are independent"]
    if study.n_covariates:
        assumed.append("the covariates were fixed beforehand")
        if (model := study.run.propensity_model) != "shares":
            assumed.append(
                f"the propensity is {'as given' if model == 'known' else 'modelled well'}"
            )
    if any(each.allows_dropout for each in studies):
        assumed.append(f"{study.dropout} is no more informative than stated")
    elif any(any(each.missing) for each in studies):
        assumed.append(f"{study.dropout} is at random given the covariates and the arm")
    if study.raises_confounding:
        hidden = "hidden confounding is within gamma" if study.gamma > 1 else "nothing is hidden"
        assumed.append(f"{hidden}, which no data can show")
    *others, last = assumed
    clauses = f"{', '.join(others)}, and {last}" if others else last
    return f"These large-sample results assume that {clauses}."

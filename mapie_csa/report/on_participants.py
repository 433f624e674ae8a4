"""The report on who was studied."""

from collections.abc import Iterable

import pandas as pd

from mapie_csa import plots
from mapie_csa.report.layout import Figure, Part, Section, Table, for_each_arm
from mapie_csa.report.paragraph import unit
from mapie_csa.report.record import Comparing, Report
from mapie_csa.words import number

_OVERLAP = (
    "The overlap leaves out people whose estimated chance of an arm is very small: those whom few "
    "or none in that arm resemble, and those whom the rule of Crump and others trims as too noisy. "
    "They still count in an average for everyone."
)
_CHANCES = (
    "Below is each arm's estimated chance of treatment, among those with an outcome. The legend "
    "says how many equally weighted people would be as informative as the arm is after weighting."
)


def participants(report: Report) -> Section:
    study, text = report.study, _flow(report)
    if study.weighted:
        text.append(
            "Counts, and the percentages under them, are of rows. Means and shares of the "
            "population use the sampling weights."
        )
    has_outsiders = any(any(each.n_outside) for each in report.comparisons)
    text.append(_OVERLAP if has_outsiders else "Nobody lacks overlap.")
    parts = [Part(text, table=Table(["", *report.arms, "All"], _count_rows(report)))]
    if study.n_covariates or study.sites:
        parts += [Part([_CHANCES]), *for_each_arm(report, _overlap)]
    return Section("Who was studied", parts)


def _flow(report: Report) -> list[str]:
    """From the rows that were given to those with an outcome."""
    study, everyone = report.study, report.participants.iloc[-1]
    n, in_table, missing = sum(study.arm_sizes), int(everyone["rows"]), int(everyone["missing"])
    text = [f"All {n:,} {unit(study)} in the data were analysed."]
    if left_out := report.n_without_weight:
        text = [
            f"Of {n + left_out:,} {unit(study)} in the data, {left_out:,} had a sampling weight of "
            f"0 and were left out. The other {n:,} were analysed."
        ]
    if in_table < n:
        text.append(f"The table is of the {in_table:,} in these two arms.")
    if missing and study.is_timed:
        text.append(f"The {missing:,} who were censored before the horizon count in every average.")
    elif missing:
        text.append(
            f"The outcome was seen in {in_table - missing:,}. The {missing:,} without one count "
            "in every adjusted average."
        )
    return [*text, f"The control arm is {report.arms[0]}."]


def _count_rows(report: Report) -> list[list[str]]:
    """A cell's bracket is on a second line, so that several arms fit a narrow screen."""
    counts, outcome = report.participants, report.study.outcome

    def out_of(part: Iterable[float], total: pd.Series) -> list[str]:
        return [f"{n:,.0f}\n({n / size:.1%})" for n, size in zip(part, total, strict=True)]

    rows = [[unit(report.study).capitalize(), *(f"{n:,}" for n in counts["rows"])]]
    if "share" in counts:
        rows.append(["Share of the population", *(f"{value:.1%}" for value in counts["share"])])
    for name in ("sites", "clusters"):
        if name in counts:
            rows.append([name.capitalize(), *(f"{n:,}" for n in counts[name])])
    lost = "Censored before the horizon" if report.study.is_timed else "Outcome missing"
    rows.append([lost, *out_of(counts["missing"], counts["rows"])])
    if report.study.is_timed:
        for name, heading in (("events", "Events"), ("competing", "Competing events")):
            if name in counts:
                rows.append([f"{heading} by the horizon", *out_of(counts[name], counts["rows"])])
        rows.append(["Median time followed", *map(number, counts["follow_up"])])
    elif "events" in counts:
        seen = counts["rows"] - counts["missing"]
        rows.append([f"Events: {outcome}", *out_of(counts["events"], seen)])
    else:
        cells = [f"{number(row['mean'])}\n({number(row['sd'])})" for _, row in counts.iterrows()]
        rows.append([f"{outcome}: mean (SD)", *cells])
    for each in report.comparisons:
        which = f", {each.findings.study.comparison}" if len(report.comparisons) > 1 else ""
        outside = [*each.n_outside, sum(each.n_outside)]
        rows.append([f"Outside the overlap{which}", *out_of(outside, counts["rows"])])
    return rows


def _overlap(comparison: Comparing) -> list[Part]:
    study = comparison.findings.study
    display = plots.OverlapDisplay(
        comparison.overlap, categories=study.labels, treatment_name=study.treatment
    )
    return [Part([], Figure(display, "Each arm's chances of treatment"))]

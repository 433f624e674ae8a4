"""The report on who was studied."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mapie_csa import plots
from mapie_csa.report.layout import Figure, Panel, Part, Section, Table
from mapie_csa.report.record import Findings, Report
from mapie_csa.report.verdict import by_arm
from mapie_csa.words import number

_OVERLAP = (
    "The overlap leaves out people whom few or none in an arm resemble, and those whose chance of "
    "an arm is so small that they would mainly add noise (Crump and others, 2009). They still "
    "count in an average for everyone."
)
_CHANCES = (
    "The estimated propensity, which is the chance of one arm rather than the other, among those "
    "with an outcome. What an arm is worth is its effective sample size after weighting"
)
_PANEL_HEIGHT = 3.2  # inches


def participants(report: Report) -> Section:
    study, text = report.study, _flow(report)
    if study.weighted:
        text.append(
            "Counts, and the percentages under them, are of rows. Means and shares of the "
            "population use the sampling weights."
        )
    if any(any(each.n_outside) for each in report.comparisons):
        text.append(_OVERLAP)
    if alone := by_arm(report.findings, _in_sites_without_an_arm):
        text.append(
            f"Sites that lack an arm hold {alone}, whose outcome in that arm can only be predicted "
            "from other sites."
        )
    table = Table("Participants, by arm", ["", *report.arms, "All"], _count_rows(report))
    return Section("Who was studied", [Part(text, table, _propensities(report))])


def _in_sites_without_an_arm(findings: Findings) -> str:
    count = findings.study.overlap.in_sites_with_one_arm
    return f"{count:,} {findings.study.unit(count)}" if count else ""


def _flow(report: Report) -> list[str]:
    """From the rows that were given to those with an outcome."""
    study, everyone = report.study, report.participants.iloc[-1]
    n, in_table, missing = sum(study.arm_sizes), int(everyone["rows"]), int(everyone["missing"])
    text = [f"All {n:,} {study.unit()} in the data were analysed."]
    if left_out := study.n_without_weight:
        text = [
            f"Of {n + left_out:,} {study.unit()} in the data, {left_out:,} had a sampling weight "
            f"of 0 and were left out. The other {n:,} were analysed."
        ]
    if in_table < n:
        text.append(f"The table is of the {in_table:,} in these two arms.")
    if missing and study.is_timed:
        horizon = f"{study.kind.horizon:,g} {study.run.time_unit or ''}".strip()
        text.append(
            f"The arms are compared up to a horizon of {horizon}. The {missing:,} who were "
            "censored before it still count in every average."
        )
    elif missing:
        text.append(
            f"The outcome was seen in {in_table - missing:,}. The {missing:,} dropouts still "
            "count in every adjusted average."
        )
    within = " within each site" * (study.sites is not None)
    drawn = [f"The arms were assigned at random{within}."] * study.run.randomized
    return [*text, *drawn, f"The control arm is {report.arms[0]}."]


def _count_rows(report: Report) -> list[list[str]]:
    """A cell's bracket is on a second line, so that several arms fit a narrow screen."""
    counts, outcome = report.participants, report.study.outcome

    def out_of(part: Iterable[float], total: pd.Series) -> list[str]:
        return [f"{n:,.0f}\n({n / size:.1%})" for n, size in zip(part, total, strict=True)]

    rows = [[report.study.unit().capitalize(), *(f"{n:,}" for n in counts["rows"])]]
    if "share" in counts:
        rows.append(["Share of the population", *(f"{value:.1%}" for value in counts["share"])])
    for name in ("sites", "clusters"):
        if name in counts:
            rows.append([name.capitalize(), *(f"{n:,}" for n in counts[name])])
    lost = "Censored before the horizon" if report.study.is_timed else "Dropouts"
    if report.has_gaps:
        rows.append([lost, *out_of(counts["missing"], counts["rows"])])
    if report.study.is_timed:
        for name, heading in (("events", "Events"), ("competing", "Competing events")):
            if name in counts:
                rows.append([f"{heading} by the horizon", *out_of(counts[name], counts["rows"])])
        rows.append(["Median time, to the event or censoring", *map(number, counts["follow_up"])])
    elif "events" in counts:
        seen = counts["rows"] - counts["missing"]
        rows.append([f"Events: {outcome}", *out_of(counts["events"], seen)])
    else:
        cells = [f"{number(row['mean'])}\n({number(row['sd'])})" for _, row in counts.iterrows()]
        rows.append([f"{outcome}: mean (SD)", *cells])
    for each in report.comparisons:
        which = f", {each.findings.study.comparison}" if len(report.comparisons) > 1 else ""
        outside = [*each.n_outside, sum(each.n_outside)]
        if any(outside):
            rows.append([f"Outside the overlap{which}", *out_of(outside, counts["rows"])])
    return rows


def _propensities(report: Report) -> Figure:
    """A propensity that is constant, or only a trial's shares, shows nothing."""
    study, panels = report.study, []
    varies = study.run.propensity_model != "shares" and (study.n_covariates or study.sites)
    for each in report.comparisons:
        if varies and not np.allclose(each.overlap.propensity, each.overlap.propensity[0]):
            display = plots.OverlapDisplay(
                each.overlap, categories=each.findings.study.labels, treatment_name=study.treatment
            )
            panels.append(Panel(display, _PANEL_HEIGHT))
    return Figure(_CHANCES, panels)

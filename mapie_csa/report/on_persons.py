"""The report on persons: how many are affected, who can be named, and each one's interval."""

import pandas as pd

from mapie_csa import plots
from mapie_csa.report.layout import HEIGHT, Figure, Panel, Part, Section, Table, at_level
from mapie_csa.report.record import FDR, Comparing, Report
from mapie_csa.words import number, percent, rough_percent, share


def persons(report: Report) -> Section:
    study, chance = report.study, percent(1 - report.study.confidence_level)
    text = [
        "A person's own effect is their outcome in one arm, less that in the control arm. Nobody "
        "is seen in both, so far less can be said of persons than of averages, and finding nobody "
        "does not show that nobody is affected."
    ]
    if study.kind.is_binary:
        text.append(
            "An effect above zero is an event only in that arm, and one below zero an event only "
            "in the control arm. The least shares count only people in the overlap, and have wider "
            "margins, so they can fall short of the risk difference."
        )
    text.append(
        f"Of the people singled out, at most {percent(FDR)} are wrong on average, and the "
        "report only counts them. Everyone with an outcome in the two arms also has an interval. "
        f"Up to {chance} of those are expected to miss, so one that excludes zero is no finding."
    )
    if study.side != "both":
        text.append(f"Only their {study.side} end is bounded.")
    return Section("Persons", [Part(text, _table(report), _intervals(report))])


def _table(report: Report) -> Table:
    study, columns = report.study, [_column(each) for each in report.comparisons]
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    allowing = f", allowing for {study.hidden}" * report.is_bounded
    caption = (
        f"People's own effects against {study.arms[0]}{allowing}. Brackets hold the lower limit of "
        f"the {percent(study.confidence_level)} CI"
    )
    return Table(caption, ["", *report.arms[1:]], rows)


def _column(comparison: Comparing) -> dict[str, str]:
    findings, intervals = comparison.findings, comparison.interval_summary

    def at_least(row: pd.Series) -> str:
        found = f"{share(row['at_least'])} ({share(row['ci_lower'])})"
        return found if row["ci_lower"] > 0 else "none shown"

    cells = {f"Least share {side} zero": at_least(row) for side, row in findings.shares.iterrows()}
    cells |= {f"Singled out, {side} zero": f"{n:,}" for side, n in findings.named.items()}
    if findings.study.side == "both" and not findings.study.kind.is_binary:
        cells["Median width of the intervals"] = number(intervals["median_width"])
    return cells | {"Intervals without a bound": rough_percent(intervals["share_unbounded"])}


def _intervals(report: Report) -> Figure:
    """Only of comparisons with a finding about persons. The others' would show chance alone."""
    study = report.study
    height = 0.7 * HEIGHT if study.kind.is_binary else HEIGHT  # one bar, or many intervals
    panels = [
        Panel(
            plots.IntervalDisplay({study.gamma: each.intervals}, **at_level(study)),
            height,
            report.title_of(each),
        )
        for each in report.comparisons
        if (each.findings.shares["ci_lower"] > 0).any() or any(each.findings.named.values())
    ]
    return Figure(
        "People's intervals for their own effect, where some share gains or loses", panels
    )

"""The report on persons: how many are affected, who can be named, and each one's interval."""

import pandas as pd

from mapie_csa import plots
from mapie_csa.individuals.summary import format_summary
from mapie_csa.report.layout import HEIGHT, Figure, Part, Section, Table, at_level, for_each_arm
from mapie_csa.report.paragraph import people_named, shares_found
from mapie_csa.report.record import FDR, Comparing, Report
from mapie_csa.words import percent, rough_percent, share, share_at_most

_SHARES = ("Gamma", "Share above zero", "Share below zero")
_NAMED = ("Gamma", "Named, above zero", "Named, below zero")


def persons(report: Report) -> Section:
    text = [
        f"A person's effect is their outcome ({report.study.outcome}) under one arm, less the same "
        "under the control. Nobody is seen under both, so far less can be said of persons than of "
        "averages."
    ]
    if report.study.kind.is_binary:
        text.append(
            "An effect above zero is an event only under that arm, and one below zero an event "
            "only under the control."
        )
    parts = for_each_arm(report, lambda each: [_shares(each), _named(each), _intervals(each)])
    return Section("Persons", [Part(text), *parts])


def _shares(comparison: Comparing) -> Part:
    """A sentence, with a figure and a table only if some gamma has a finding."""
    study, shares = comparison.findings.study, comparison.tabulated.shares
    text = [shares_found(comparison.findings)]
    if not (shares["ci_lower"] > 0).any():
        return Part(text)

    def cell(row: pd.Series) -> str:
        bounds = f"{share(row['at_least'])} to {share_at_most(row['at_most'])}"
        return f"{bounds}\n({share(row['ci_lower'])} to {share_at_most(row['ci_upper'])})"

    rows = [
        (f"{gamma:g}", cell(shares.loc[gamma, "above"]), cell(shares.loc[gamma, "below"]))
        for gamma in shares.index.unique("gamma")
    ]
    text.append(
        f"Each cell says at least and at most, with {percent(study.confidence_level)} confidence "
        "limits in brackets. Only a lower limit above 0% is a finding."
    )
    if study.kind.is_binary:
        text.append(
            "The least shares count only people with good overlap, and have wider margins, so they "
            "can fall short of the risk difference."
        )
    display = plots.EffectShareDisplay(comparison.plotted.shares, outcome_name=study.outcome)
    return Part(text, Figure(display, "The least shares over gamma"), Table(_SHARES, rows))


def _named(comparison: Comparing) -> Part:
    study, counts = comparison.findings.study, comparison.tabulated.named
    text = [people_named(comparison.findings)]
    if not counts.any(axis=None):
        return Part([*text, "That does not show that nobody is affected."])
    text.append(
        f"On average, at most {percent(FDR)} of each list is wrong. The table counts the people on "
        "the lists at each gamma, and this report names none of them."
    )
    rows = [(f"{g:g}", f"{row['above']:,}", f"{row['below']:,}") for g, row in counts.iterrows()]
    display = plots.SelectionDisplay(comparison.plotted.named, fdr=FDR, outcome_name=study.outcome)
    return Part(text, Figure(display, "The people named over gamma"), Table(_NAMED, rows))


def _intervals(comparison: Comparing) -> Part:
    """People's intervals, and the shares that exclude zero or are unbounded."""
    study, chance = comparison.findings.study, 1 - comparison.findings.study.confidence_level
    if (comparison.interval_summary["share_unbounded"] == 1).all():
        return Part(["The study is too small, or overlaps too little, to bound anyone's effect."])
    text = [
        f"Each person has an interval for their own effect, and {percent(study.confidence_level)} "
        f"of those hold it, on average over people. So about {percent(chance)} could exclude zero "
        "even if the treatment did nothing, and a single one that does is no finding. The table "
        "has the shares of the intervals."
    ]
    if unbounded := comparison.interval_summary["share_unbounded"].loc[study.gamma]:
        text.append(
            f"For {rough_percent(unbounded)} the data set no bound, since too few in the other arm "
            "resemble them."
        )
    if study.side != "both":
        text.append(f"Only their {study.side} end is bounded.")
    summary = format_summary(comparison.interval_summary, None, study.side)
    if study.kind.is_binary:  # whose widths are only 0 or 1
        summary = summary.drop(columns="median width", errors="ignore")
    table = Table([name.capitalize() for name in summary], summary.to_numpy().tolist())
    display = plots.IntervalDisplay({study.gamma: comparison.intervals}, **at_level(study))
    height = 0.7 * HEIGHT if study.kind.is_binary else HEIGHT  # one bar, or many intervals
    return Part(text, Figure(display, "People's intervals", height), table)

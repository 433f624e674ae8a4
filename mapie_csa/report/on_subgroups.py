"""The report on kinds of people: groups, curves and the rule. Each is there only if asked for."""

import pandas as pd

from mapie_csa import plots
from mapie_csa.analysis.rules.rule import paragraphs_of, steps_of, title_of
from mapie_csa.plots.averages import group_name
from mapie_csa.report.layout import (
    Figure,
    Part,
    Section,
    Table,
    at_level,
    bounds_of,
    estimate_of,
    for_each_arm,
    interval_of,
)
from mapie_csa.report.paragraph import unit
from mapie_csa.report.record import Comparing, Description, Report
from mapie_csa.report.verdict import excludes_zero, hidden
from mapie_csa.words import WHO, counted, percent

_MOST_PLOTTED = 30  # groups in a forest plot; more are left to the table


def groups(report: Report) -> Section:
    return Section("Groups", for_each_arm(report, _groups))


def _allowing(study: Description) -> str:
    return f"Allowing for {hidden(study)}" if study.is_bounded else "If nothing is hidden"


def _groups(comparison: Comparing) -> list[Part]:
    """How many groups have a finding, and their forest plot beside their estimates and bounds."""
    study, averages = comparison.findings.study, comparison.subgroups
    if averages is None or comparison.unconfounded_subgroups is None:
        return []
    found = sum(excludes_zero(row) for _, row in averages.iterrows())
    unknown = int(averages["estimate"].isna().sum())
    if unknown == len(averages):
        return [Part(["The data give no group an average; the warnings say why."])]
    text = [
        f"Average effects for {WHO[study.population or 'all']}, with "
        f"{percent(study.confidence_level)} confidence intervals in brackets. {_allowing(study)}, "
        f"the interval excludes zero in {found or 'none'} of "
        f"{counted(len(averages) - unknown, 'group')}.",
        *[f"For {unknown} more the data give no average; the warnings say why."] * (unknown > 0),
        "The intervals are not adjusted for the number of groups, and a finding in one group "
        "alone does not show that the groups differ.",
    ]
    headings = [", ".join(map(str, averages.index.names)), unit(study).capitalize(), "Estimate"]
    rows = [
        [group_name(label), f"{row['n']:,.0f}", estimate_of(row)]
        for label, row in comparison.unconfounded_subgroups.iterrows()
    ]
    if study.is_bounded:
        headings.append("Bounds")
        for cells, (_, row) in zip(rows, averages.iterrows(), strict=True):
            known = not pd.isna(row["estimate"])
            cells.append(f"{bounds_of(row)}\n({interval_of(row)})" if known else "not known")
    figure = None
    if len(averages) <= _MOST_PLOTTED:
        display = plots.GroupEffectDisplay(averages, gamma=study.gamma, **at_level(study))
        figure = Figure(display, "Each group's average effect", 1.8 + 0.4 * len(averages))
    return [Part(text, figure, Table(headings, rows))]


def curves(report: Report) -> Section:
    def parts_of(comparison: Comparing) -> list[Part]:
        return [_curve(*each, comparison.findings.study) for each in comparison.curves.items()]

    return Section("The effect along a covariate", for_each_arm(report, parts_of))


def _curve(name: str, curve: pd.DataFrame | None, study: Description) -> Part:
    if curve is None:
        return Part([f"The arms overlap too little to tell the effect along {name}."])
    known = curve.dropna(subset="estimate")
    if known.empty:
        return Part([f"The data cannot tell the effect along {name}; the warnings say why."])
    found = sum(excludes_zero(row) for _, row in known.iterrows())
    where = "nowhere" if not found else "everywhere" if found == len(known) else "in part"
    text = [
        f"The average effect at each value of {name}, for {WHO['overlap']}. The band holds for "
        f"the whole curve at once. {_allowing(study)}, it excludes zero {where}."
    ]
    if known["ci_lower"].max() <= known["ci_upper"].min():
        text.append("A flat line fits inside it, so the effect is not shown to vary.")
    display = plots.EffectCurveDisplay(curve, gamma=study.gamma, **at_level(study))
    return Part(text, Figure(display, "The average effect along a covariate"))


def rule(report: Report) -> Section:
    title, found = "Whom to treat", report.rule
    if found is None:
        return Section(title, [])
    if found.setback is not None:
        return Section(title, [Part([f"{title_of(found)}.", *paragraphs_of(found)])])
    aim = [f"{title_of(found)}:"]
    display, height = plots.TreatmentRuleDisplay(found), 2 + 0.7 * len(found.leaves)
    figure = Figure(display, "The least gain of each kind of person", height)
    return Section(title, [Part(aim, items=steps_of(found)), Part(paragraphs_of(found), figure)])

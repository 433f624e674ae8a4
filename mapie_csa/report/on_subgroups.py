"""The report on kinds of people: subgroups, curves and the rule. Each is there if asked for."""

import math

import pandas as pd

from mapie_csa import plots
from mapie_csa.analysis.rules.rule import paragraphs_of, steps_of, title_of
from mapie_csa.plots.averages import group_name
from mapie_csa.report.layout import (
    Figure,
    Panel,
    Part,
    Section,
    Table,
    at_level,
    bounds_of,
    estimate_of,
    with_interval,
)
from mapie_csa.report.record import Findings, Report, Subgroups, excludes_zero
from mapie_csa.report.verdict import by_arm
from mapie_csa.words import WHO, listed, percent

_MOST_PLOTTED = 30  # lines in a forest plot; more are left to the table
_LEAST_P_VALUE = 0.001  # that is printed


def groups(report: Report) -> Section:
    """Each subgroup's average effect, and the test of whether they differ."""
    title, study = "Subgroups", report.study
    found = {each.arm: each.subgroups for each in report.comparisons if each.subgroups}
    if not found:
        return Section(title, [])
    if all(each.bounded["estimate"].isna().all() for each in found.values()):
        return Section(title, [Part(["The data give no subgroup an average; see the warnings."])])
    text = [
        "The intervals are not adjusted for their number, and a finding in one subgroup alone does "
        "not show that the subgroups differ."
    ]
    if p_values := by_arm(report.findings, lambda each: _p_value(found[each.study.arms[1]])):
        text.append(
            "The test of their difference compares every pair of them, with Bonferroni's "
            f"correction (Dunn, 1961){', if nothing is hidden' * study.raises_confounding}. It "
            f"gives {p_values}."
        )
        alpha = 1 - study.confidence_level
        differ = [arm for arm, each in found.items() if each.p_value < alpha]
        which = f" for {listed(differ)}" * (len(found) > 1)
        verdict = f"differs between subgroups{which}" if differ else "is not shown to differ"
        text.append(f"At the {percent(alpha)} level, the effect {verdict}.")
    return Section(title, [Part(text, _groups_table(report, found), _forest(report, found))])


def _p_value(subgroups: Subgroups) -> str | None:
    if math.isnan(p := subgroups.p_value):
        return None
    return f"p < {_LEAST_P_VALUE}" if p < _LEAST_P_VALUE else f"p = {p:.2g}"


def _groups_table(report: Report, found: dict[str, Subgroups]) -> Table:
    study, rows = report.study, []
    for comparison in report.comparisons:
        own = found[comparison.arm]
        for k, (label, row) in enumerate(own.unconfounded.iterrows()):
            bounds = [bounds_of(own.bounded.iloc[k])] * report.is_bounded
            name = report.of_arm(comparison) + group_name(label)
            rows.append([name, f"{row['n']:,.0f}", estimate_of(row), *bounds])
    headings = [
        ", ".join(map(str, own.bounded.index.names)),
        study.unit().capitalize(),
        with_interval("Average effect", study),
        *[with_interval("Bounds", study)] * report.is_bounded,
    ]
    who = "" if report.is_for_everyone else ", within the populations of Table 1"
    return Table(f"Average effects by subgroup, against {study.arms[0]}{who}", headings, rows)


def _forest(report: Report, found: dict[str, Subgroups]) -> Figure | None:
    study = report.study
    averages = pd.concat(
        {arm: each.bounded for arm, each in found.items()}, names=[study.treatment]
    )
    if len(averages) > _MOST_PLOTTED:
        return None
    averages = averages if len(found) > 1 else averages.droplevel(0)
    display = plots.GroupEffectDisplay(averages, gamma=study.gamma, **at_level(study))
    return Figure("Average effects by subgroup", [Panel(display, 1.8 + 0.4 * len(averages))])


def curves(report: Report) -> Section:
    parts = [_curve(report, name) for name in report.comparisons[0].curves]
    return Section("The effect along a covariate", parts)


def _curve(report: Report, name: str) -> Part:
    """For each arm: where its band along a covariate excludes zero, and whether it may be flat."""
    study, curves = report.study, {each.arm: each.curves[name] for each in report.comparisons}
    known = {
        arm: each.dropna(subset="estimate") for arm, each in curves.items() if each is not None
    }
    known = {arm: each for arm, each in known.items() if len(each)}

    def shown(findings: Findings) -> str:
        if (curve := known.get(findings.study.arms[1])) is None:
            return "is not known, for want of data"
        found = sum(excludes_zero(row) for _, row in curve.iterrows())
        where = "nowhere" if not found else "everywhere" if found == len(curve) else "in part"
        is_flat = curve["ci_lower"].max() <= curve["ci_upper"].min()
        varies = "a flat line fits inside it" if is_flat else "no flat line fits inside it"
        return f"excludes zero {where}, and {varies}"

    if not known:
        return Part([f"The data cannot tell the effect along {name}."])
    allowing = f", and allows for {study.hidden}" * report.is_bounded
    text = [
        f"The band along {name} holds for the whole curve at once{allowing}. It "
        f"{by_arm(report.findings, shown)}. The effect is shown to vary only where none fits."
    ]
    panels = [
        Panel(
            plots.EffectCurveDisplay(curves[each.arm], gamma=study.gamma, **at_level(study)),
            title=report.title_of(each),
        )
        for each in report.comparisons
        if each.arm in known
    ]
    caption = f"The average effect at each value of {name}, for {WHO['overlap']}"
    return Part(text, figure=Figure(caption, panels))


def rule(report: Report) -> Section:
    title, found = "Whom to treat", report.rule
    if found is None:
        return Section(title, [])
    if found.setback is not None:
        return Section(title, [Part([f"{title_of(found)}.", *paragraphs_of(found)])])
    aim = Part([f"{title_of(found)}:"], items=steps_of(found))
    panels = [Panel(plots.TreatmentRuleDisplay(found), 2 + 0.7 * len(found.leaves))]
    figure = Figure("The least gain of each kind of person", panels * (len(found.leaves) > 1))
    return Section(title, [aim, Part(paragraphs_of(found), figure=figure)])

"""The report on the average effect, crude and adjusted."""

import numpy as np
import pandas as pd

from mapie_csa import plots
from mapie_csa.plots.survival_curves import height_for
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
from mapie_csa.report.record import Comparing, Report
from mapie_csa.words import WHO

_AFTER_CONTROL = ("treated", "difference", "ratio")  # the kinds of row, in their order


def results(report: Report) -> Section:
    """What the columns mean, then one table of all arms, and any figures."""
    study = report.study
    crude = f"compare the outcomes as they were seen{', in those who have one' * report.has_gaps}"
    if study.is_timed:
        curves = (
            "Kaplan and Meier, 1958" if study.kind.cause is None else "Aalen and Johansen, 1978"
        )
        crude = f"come from each arm's own curve ({curves})"
    text = [
        f"Crude results {crude}. Adjusted ones are what the same people would show in each arm"
        f"{', if nothing is hidden' * study.raises_confounding}."
    ]
    if study.is_timed and not study.kind.is_binary:
        text.append("The restricted mean is the mean time without the event, up to the horizon.")
    if report.is_bounded:
        text.append(f"The bounds allow for {study.hidden}.")
    if not report.is_for_everyone:
        text.append("Crude results are for all in an arm, whomever the adjusted ones are for.")
    adjusted = [each.adjusted for each in report.comparisons]
    if study.kind.is_binary and any(np.isinf(each.loc["ratio", "ci_upper"]) for each in adjusted):
        text.append("The control arm has too few events to set an upper limit on the ratio.")
    return Section("Results", [Part(text, _table(report), _forest(report)), *_survival(report)])


def _table(report: Report) -> Table:
    """A row for each arm and contrast; a column for crude, adjusted and, if any, bounds."""
    study = report.study
    rows = [row for each in report.comparisons for row in _rows(each, report)]
    if report.is_for_everyone:  # so the comparisons share the control's row
        rows = [rows[0], *(row for kind in _AFTER_CONTROL for row in rows if row[0] == kind)]
    headings = ["", "Crude", "Adjusted", *["Bounds"] * report.is_bounded]
    caption = with_interval(f"Results for {study.outcome}", study)
    return Table(caption, headings, [cells for _, cells in rows])


def _rows(comparison: Comparing, report: Report) -> list[tuple[str, list[str]]]:
    """Each with the name of its kind."""
    study = comparison.findings.study
    level = "Risk" if study.kind.is_binary else "Restricted mean" if study.is_timed else "Mean"
    which = f", {study.comparison}" * (len(report.comparisons) > 1)
    names = {
        "control": f"{level}, {study.arms[0]}",
        "treated": f"{level}, {study.arms[1]}",
        "difference": f"Difference{which}",
    } | ({"ratio": f"Risk ratio{which}"} if study.kind.is_binary else {})
    who = f", for {study.who}" * study.is_for_some
    rows = []
    for kind, name in names.items():
        cells = [estimate_of(each.loc[kind]) for each in (comparison.crude, comparison.adjusted)]
        bounds = [bounds_of(comparison.bounded.loc[kind])] * report.is_bounded
        rows.append((kind, [name + who, *cells, *bounds]))
    return rows


def _forest(report: Report) -> Figure | None:
    """Of several comparisons. A single one is plain from the table."""
    study = report.study
    if len(report.comparisons) == 1 or not any(e.study.population for e in report.findings):
        return None
    effects = pd.DataFrame({e.arm: e.findings.confounded for e in report.comparisons}).T
    effects = effects.assign(n=[each.study.arm_sizes[1] for each in report.findings])
    display = plots.GroupEffectDisplay(
        effects.rename_axis(study.treatment), gamma=study.gamma, **at_level(study)
    )
    caption = f"Each arm's average effect against {study.arms[0]}"
    caption += "" if report.is_for_everyone else ", for its population in Table 1"
    return Figure(caption, [Panel(display, 1.6 + 0.4 * len(effects))])


def _survival(report: Report) -> list[Part]:
    if report.survival is None or report.survival["estimate"].isna().all():
        return []
    study, who = report.study, WHO["all" if report.is_for_everyone else "overlap"]
    display = plots.SurvivalDisplay(
        report.survival,
        confidence_level=study.confidence_level,
        treatment_name=study.treatment,
        time_name=(study.run.time_unit or "time").capitalize(),
    )
    panel = Panel(display, height_for(len(report.arms)))
    return [Part([], figure=Figure(f"The share without the event in each arm, for {who}", [panel]))]

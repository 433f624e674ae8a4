"""The report on how much hidden confounding, and how much dropout, the findings withstand."""

from collections.abc import Sequence

import pandas as pd

from mapie_csa import plots
from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.plots.gammas import strength_of
from mapie_csa.report.layout import (
    Figure,
    Panel,
    Part,
    Section,
    Table,
    at_level,
    bounds_of,
    with_interval,
)
from mapie_csa.report.record import Comparing, Findings, Report
from mapie_csa.report.verdict import by_arm, dropout_value_of
from mapie_csa.words import number, some_of, withstood

_MOST_BENCHMARKS = 12  # the strongest covariates
_GAMMA = (
    "Gamma is the greatest factor by which something unmeasured may have changed a person's odds "
    "of being in an arm, from the odds that their covariates give (Tan, 2006). At 1, nothing is "
    "hidden. A finding that withstands this gamma also withstands the same value of the gamma that "
    "compares two matched people (Rosenbaum, 2002)."
)
_BOUNDS = (
    "The bounds are the least and the greatest average effect that a gamma allows. The gamma-value "
    "is where their confidence interval reaches zero, rounded down. Limits are rounded outwards."
)


def sensitivity(report: Report) -> Section:
    """Only a finding can be overturned, so the other comparisons are left out."""
    found = [each for each in report.comparisons if each.findings.is_found]
    confounding = [_confounding(report, found)] if report.study.raises_confounding else []
    dropout, benchmarks = _dropout(report, found), _benchmarks(report)
    what = "what is hidden" if confounding or benchmarks else report.study.dropout
    return Section(f"Sensitivity to {what}", [*confounding, *benchmarks, *dropout])


def _confounding(report: Report, found: list[Comparing]) -> Part:
    """The bounds over gamma, as a table and a figure, of the comparisons with a finding."""
    study = report.study
    if not found:
        return Part([_GAMMA, "Here there is no finding to overturn."])
    text = [_GAMMA, _BOUNDS]
    if report.has_gaps and study.gamma_missing > 1:
        text.append(f"Both allow for informative {study.dropout} of up to {study.gamma_missing:g}.")
    if capped := by_arm(
        report.findings,
        lambda e: withstood(e.confounded["gamma_value"]) if e.gamma_value_is_capped else None,
    ):
        text.append(
            "The interval excludes zero as far as the data set any bound, so that limit is the "
            f"gamma-value: {capped}."
        )
    plotted = pd.concat({each.arm: each.plotted for each in found}).swaplevel()
    populations = {each.findings.study.who for each in found}
    display = plots.AverageEffectDisplay(
        plotted if len(report.comparisons) > 1 else plotted.droplevel(1),
        population=populations.pop() if len(populations) == 1 else "each arm's population",
        **at_level(study),
    )
    table = _bounds_table("Gamma", {each.arm: each.tabulated for each in found}, report)
    return Part(text, table, Figure("The average effect's bounds over gamma", [Panel(display)]))


def _bounds_table(factor: str, averages: dict[str, pd.DataFrame], report: Report) -> Table:
    """A row for each value of the ``factor``, which indexes the frames, and a column an arm."""
    values = next(iter(averages.values())).index
    rows = [(f"{v:g}", *(bounds_of(each.loc[v]) for each in averages.values())) for v in values]
    caption = f"Bounds on the average effect against {report.arms[0]}, by {factor.lower()}"
    return Table(with_interval(caption, report.study), (factor, *averages), rows)


def _dropout(report: Report, found: list[Comparing]) -> list[Part]:
    averages = {each.arm: each.over_dropout for each in found if each.over_dropout is not None}
    if not averages:
        return []
    study = report.study
    text = [
        f"The {study.dropout} factor is the greatest by which the outcome itself may have changed "
        f"a person's odds of {study.dropout}. At 1, {study.dropout} is at random.",
        *["These bounds allow no hidden confounding."] * study.raises_confounding,
    ]
    if capped := by_arm(report.findings, _capped_dropout_value):
        text.append(f"The interval excludes zero as far as the data set any bound: to {capped}.")
    return [Part(text, _bounds_table(f"{study.dropout.capitalize()} factor", averages, report))]


def _capped_dropout_value(findings: Findings) -> str | None:
    return dropout_value_of(findings) if findings.dropout_value_is_capped else None


def _benchmarks(report: Report) -> list[Part]:
    """The strongest covariates, and how they compare with the gamma-value."""
    text = [
        "As a scale for gamma, here is the gamma that each measured covariate would have needed, "
        "had it been hidden. Gamma bounds everyone's odds, so compare it with the 90% quantile, in "
        "the arm where that is greater. A column of random noise shows what chance gives."
    ]
    rows: list[Sequence[str]] = []
    panels = []
    for each in report.comparisons:
        if (calibration := each.calibration) is None:
            continue
        value = float(each.findings.confounded["gamma_value"]) if each.findings.is_found else 1.0
        frame = calibration.to_frame()
        frame = frame.assign(strength=strength_of(frame))
        frame = frame.sort_values("strength", ascending=False, kind="stable")
        shown, of_arm = frame[:_MOST_BENCHMARKS], report.of_arm(each)
        if value > 1:
            text.append(of_arm + _against_benchmarks(frame["strength"], calibration, value))
        rows += [
            (f"{of_arm}{name}", number(row["median"]), number(row["strength"]))
            for name, row in shown.iterrows()
        ]
        noise = calibration.noise_floor, calibration.noise_floor_q90
        rows.append((f"{of_arm}Random noise", *map(number, noise)))
        display = plots.GammaCalibrationDisplay(
            calibration, gamma_value=value if value > 1 else None
        )
        options = {"max_covariates": len(shown)}
        panels.append(Panel(display, 1.9 + 0.24 * len(shown), report.title_of(each), options))
    caption = "The factor by which each covariate changes people's odds of being in an arm"
    table = Table(caption, ("Covariate", "Median", "90% quantile"), rows)
    figure = Figure(f"{caption}; grey if within noise", panels)
    return [Part(text, table, figure)] if panels else []


def _against_benchmarks(strength: pd.Series, calibration: GammaCalibration, value: float) -> str:
    """``strength`` is sorted from the strongest down."""
    stronger = strength[strength > max(value, calibration.noise_floor_q90)]
    if len(stronger):
        names = some_of([str(name) for name in stronger.index], _MOST_BENCHMARKS)
        return (
            f"Stronger than the gamma-value of {withstood(value)}: {names}. "
            "Something hidden that is as strong could overturn the finding, if it also bears on "
            "the outcome."
        )
    if strength.max() <= calibration.noise_floor_q90:
        return "No covariate stands out from noise, so they give no scale for gamma."
    if value <= calibration.noise_floor_q90:
        return (
            f"The gamma-value of {withstood(value)} is within the noise, so these benchmarks "
            "cannot vouch for it."
        )
    return (
        f"No measured covariate is stronger than the gamma-value of {withstood(value)}. To "
        "overturn the finding, something hidden would have to be stronger than each of them."
    )

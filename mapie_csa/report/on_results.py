"""The report on the average effect: crude and adjusted, and then how much it withstands."""

import numpy as np
import pandas as pd

from mapie_csa import plots
from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.plots.gammas import strength_of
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
from mapie_csa.report.record import Comparing, Description, Report
from mapie_csa.report.verdict import excludes_zero, hidden
from mapie_csa.words import WHO, number, percent, some_of, withstood

_MOST_BENCHMARKS = 12  # the strongest covariates
_AS_FAR_AS = "excludes zero as far as the data set any bound, which is up to"
_GAMMA = [
    "Gamma is the greatest factor by which something unmeasured may have changed a person's odds "
    "of treatment, from the odds that their covariates give. At 1, nothing is hidden.",
    "It is not Rosenbaum's gamma, which compares two people with the same covariates. Ours lets "
    "those two differ by up to its square, so a finding that withstands our gamma withstands his "
    "of the same size.",
]


def results(report: Report) -> Section:
    study = report.study
    gaps = any(any(each.findings.study.missing) for each in report.comparisons)
    crude = f"compare the outcomes as they were seen{', in those who have one' * gaps}"
    if study.is_timed:
        crude = f"are {'Kaplan-Meier' if study.kind.cause is None else 'Aalen-Johansen'} estimates"
    text = [
        f"Crude results {crude}. "
        "Adjusted ones are what the same people would show under each arm, if nothing is hidden. "
        f"Brackets hold {percent(study.confidence_level)} confidence intervals."
    ]
    parts = [Part(text), *for_each_arm(report, _results), *_survival(report)]
    return Section("Crude and adjusted results", parts)


def _survival(report: Report) -> list[Part]:
    if report.survival is None:
        return []
    study, who = report.study, WHO[report.survival_population]
    display = plots.SurvivalDisplay(
        report.survival,
        confidence_level=study.confidence_level,
        treatment_name=study.treatment,
        time_name=(study.run.time_unit or "time").capitalize(),
    )
    description = f"The share without the event under each arm, for {who}"
    return [Part([f"{description}."], Figure(display, description, 4.2 + 0.17 * len(report.arms)))]


def _results(comparison: Comparing) -> list[Part]:
    """A row for each arm and contrast; a column for crude, adjusted and, if any, bounds."""
    study = comparison.findings.study
    level = "Risk" if study.kind.is_binary else "Mean"
    names = {
        "control": f"{level}, {study.arms[0]}",
        "treated": f"{level}, {study.arms[1]}",
        "difference": "Difference",
    } | ({"ratio": "Risk ratio"} if study.kind.is_binary else {})
    headings = [study.outcome, "Crude"]
    rows = [[name, estimate_of(comparison.crude.loc[key])] for key, name in names.items()]
    adjusted, bounded = comparison.adjusted, comparison.bounded
    if study.population is None or adjusted is None or bounded is None:
        return [Part([_why_not_known(study)], table=Table(headings, rows))]

    headings.append("Adjusted")
    text = [f"The adjusted results are for {WHO[study.population]}."]
    for row, key in zip(rows, names, strict=True):
        row.append(estimate_of(adjusted.loc[key]))
        if study.is_bounded:
            row.append(f"{bounds_of(bounded.loc[key])}\n({interval_of(bounded.loc[key])})")
    if study.kind.is_binary and not np.isfinite(adjusted.loc["ratio", "ci_upper"]):
        text.append("The control arm has too few events to set an upper limit on the ratio.")
    if study.population != "all":
        text.append("The crude ones are for all who got these arms.")
    if study.is_bounded:
        headings.append("Bounds")
        text.append(f"The bounds allow for {hidden(study)}.")
    return [Part(text, table=Table(headings, rows))]


def _why_not_known(study: Description) -> str:
    return f"No adjusted average is known, even for part of the study: {study.against_everyone}."


def sensitivity(report: Report) -> Section:
    parts = for_each_arm(report, lambda c: [_confounding(c), *_dropout(c), *_benchmarks(c)])
    return Section("Sensitivity to what is hidden", [Part(_GAMMA), *parts])


def _confounding(comparison: Comparing) -> Part:
    """Where the interval reaches zero, and the bounds over gamma; or why there are none."""
    study, plain = comparison.findings.study, comparison.findings.unconfounded
    tabulated, plotted = comparison.tabulated.averages, comparison.plotted.averages
    if study.population is None or plain is None or tabulated is None or plotted is None:
        return Part([_why_not_known(study)])
    if not excludes_zero(plain):
        return Part(["There is no finding to overturn: the interval holds zero even at gamma 1."])
    value = tabulated["gamma_value"].iloc[0]
    dropout = f"With informative {study.dropout} of up to {study.gamma_missing:g}, the"
    start = dropout if study.allows_dropout else "The"
    interval = f"{start} confidence interval for {WHO[study.population]}"
    if value == 1:
        verdict = "holds zero even with no hidden confounding."
    elif comparison.findings.gamma_value_is_capped:
        verdict = f"{_AS_FAR_AS} {withstood(value)}, so that is the gamma-value."
    else:
        verdict = f"reaches zero at a gamma of {withstood(value)}, which is the gamma-value."
    text = [
        f"{interval} {verdict} The bounds are the least and the greatest average effect that each "
        "gamma allows. They leave out sampling error, so they reach zero later."
    ]
    display = plots.AverageEffectDisplay(plotted, population=study.population, **at_level(study))
    figure = Figure(display, "The average effect's bounds over gamma")
    return Part(text, figure, _bounds_table(tabulated, "Gamma", study))


def _bounds_table(averages: pd.DataFrame, factor: str, study: Description) -> Table:
    rows = [(f"{gamma:g}", bounds_of(row), interval_of(row)) for gamma, row in averages.iterrows()]
    return Table((factor, "Bounds", f"{percent(study.confidence_level)} confidence interval"), rows)


def _dropout(comparison: Comparing) -> list[Part]:
    findings, averages = comparison.findings, comparison.over_dropout
    if averages is None or findings.dropout_value is None:
        return []
    word = findings.study.dropout
    text = [
        f"The {word} factor is the greatest by which the outcome itself may have changed a "
        f"person's odds of its being missing. At 1, {word} is at random. These bounds "
        "allow no hidden confounding."
    ]
    if findings.dropout_value > 1:
        verdict = _AS_FAR_AS if findings.dropout_value_is_capped else "reaches zero at"
        text.append(f"Their interval {verdict} {withstood(findings.dropout_value)}.")
    return [
        Part(text, table=_bounds_table(averages, f"{word.capitalize()} factor", findings.study))
    ]


def _benchmarks(comparison: Comparing) -> list[Part]:
    """The strongest covariates, and how they compare with the gamma-value."""
    calibration, averages = comparison.calibration, comparison.tabulated.averages
    if calibration is None:
        return []
    value = 1.0 if averages is None else float(averages["gamma_value"].iloc[0])
    frame = calibration.to_frame()
    strength = strength_of(frame).to_numpy()
    order = (-strength).argsort(kind="stable")
    text = [
        "As a scale for gamma, here is the factor by which each measured covariate changes the "
        "odds of treatment: the gamma that it would have needed, had it been hidden. Gamma bounds "
        "everyone's odds, so compare it with the 90% quantile, in the arm where that is greater. "
        f"A column of noise gets {calibration.noise_floor_q90:.2f} there."
    ]
    if value > 1:
        ranked = pd.Series(strength, frame.index).iloc[order]
        text.append(_against_benchmarks(ranked, calibration, value))
    rows = [
        (str(frame.index[k]), number(frame["median"].iloc[k]), number(strength[k]))
        for k in order[:_MOST_BENCHMARKS]
    ]
    display = plots.GammaCalibrationDisplay(calibration, gamma_value=value if value > 1 else None)
    height = 1.9 + 0.24 * len(rows)
    figure = Figure(display, "Each covariate's strength", height, {"max_covariates": len(rows)})
    return [Part(text, figure, Table(("Covariate", "Median", "90% quantile"), rows))]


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
        return "No covariate stands out from that noise, so they give no scale for gamma."
    if value <= calibration.noise_floor_q90:
        return (
            f"The gamma-value of {withstood(value)} is within that noise, so these benchmarks "
            "cannot vouch for it."
        )
    return (
        f"No measured covariate is stronger than the gamma-value of {withstood(value)}. To "
        "overturn the finding, something hidden would have to be stronger than each of them."
    )

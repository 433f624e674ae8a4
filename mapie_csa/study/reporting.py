"""Ask a study the questions of its report, and write down the answers in the user's words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.analysis.descriptions.covariate_balance import covariate_details
from mapie_csa.analysis.descriptions.crude import crude_results
from mapie_csa.checks.features import column_at
from mapie_csa.checks.strata import check_column
from mapie_csa.exceptions import RecordedWarning, quiet, recorded
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.summary import gammas_to_show
from mapie_csa.plots.asking import (
    Answers,
    averages_over_gamma,
    named_over_gamma,
    shares_over_gamma,
)
from mapie_csa.report.naming import Naming
from mapie_csa.report.record import FDR, FEWEST_IN_A_LEVEL, Balance, Comparing, Findings, OverGamma
from mapie_csa.study.gathering import NOTHING_HIDDEN

_SMALL_GAMMAS = (1.1, 1.25)
_DROPOUT_FACTORS = (1, 1.5, 2, 3, 5)


@dataclass(frozen=True)
class Request:
    """What the user asked a report to add. It collects the warnings that the questions raise."""

    naming: Naming
    by: Any
    curves: list[Any]  # their columns
    warnings: list[str]


def gather_comparison(
    pair: Answers,
    study: PredictedStudy,
    findings: Findings,
    n_outside: tuple[int, ...],
    calibration: GammaCalibration | None,
    request: Request,
) -> Comparing:
    """``pair`` is the comparison's public face, and ``study`` its rows."""
    population, naming = findings.study.population, request.naming
    round_gammas, subgroups, unconfounded = gammas_to_show(None, pair.gamma), None, None
    raised: list[RecordedWarning] = []
    curves: dict[str, pd.DataFrame | None] = {}
    with quiet(), recorded(raised):  # these questions' warnings are listed in the report
        if request.by is not None:
            question = {"by": request.by, "population": population or "all"}
            subgroups = naming.groups(pair.average_effect(**question))
            unconfounded = naming.groups(pair.average_effect(**question, **NOTHING_HIDDEN))
        for column in request.curves:
            name = naming.column(column_at(study.X, check_column(column, study.X)).name)
            curves[name] = pair.effect_curve(column).rename_axis(name) if population else None
    findings = _renamed(findings, naming)
    of_arm = f"For {findings.study.comparison}: " if len(findings.study.arm_sizes) > 2 else ""
    request.warnings.extend(of_arm + each.text for each in raised)
    with quiet():  # the report says by itself what these would warn of
        persons = pair.effect_frame().dropna(subset="lower")
        return Comparing(
            findings=findings,
            crude=crude_results(study, 1 - pair.confidence_level),
            adjusted=_results(pair, population, study.discrete, **NOTHING_HIDDEN),
            bounded=_results(pair, population, study.discrete),
            n_outside=n_outside,
            tabulated=_over_gamma(pair, population, round_gammas, _near_one(findings)),
            plotted=_over_gamma(pair, population, None),
            over_dropout=_over_dropout(pair, findings),
            calibration=None if calibration is None else naming.calibration(calibration),
            subgroups=subgroups,
            unconfounded_subgroups=unconfounded,
            curves=curves,
            interval_summary=pair.sensitivity_summary(gammas=round_gammas).to_frame(),
            intervals=(persons["lower"].to_numpy(), persons["upper"].to_numpy()),
            overlap=pair.overlap_,
        )


def _renamed(findings: Findings, naming: Naming) -> Findings:
    study, (control, treated) = findings.study, findings.study.labels
    parted_by = tuple(map(naming.column, study.overlap.parted_by))
    renamed = replace(
        study,
        outcome=naming.column(study.outcome),
        treatment=naming.column(study.treatment),
        labels=(naming.arm(control), naming.arm(treated)),
        overlap=replace(study.overlap, parted_by=parted_by),
    )
    return replace(findings, study=renamed)


def _results(
    pair: Answers, population: str | None, with_ratio: bool, **gammas: Any
) -> pd.DataFrame | None:
    if population is None:
        return None
    question = {"population": population, **gammas}
    levels = pair.average_outcome(**question)
    rows = {"control": levels.iloc[0], "treated": levels.iloc[1]}
    rows["difference"] = pair.average_effect(**question).iloc[0]
    if with_ratio:
        rows["ratio"] = pair.average_ratio(**question).iloc[0]
    return pd.DataFrame(rows).T


def _near_one(findings: Findings) -> list[float]:
    """More gammas for the average's table, where its finding is lost before the first round one."""
    row = findings.confounded
    return list(_SMALL_GAMMAS) if row is not None and row["gamma_value"] < 1.5 else []


def _over_gamma(
    pair: Answers, population: str | None, gammas: list[float] | None, more: Sequence[float] = ()
) -> OverGamma:
    """Without ``gammas``, each question gets its Display's grid. ``more`` are for the average."""
    for_average = None if gammas is None else sorted({*gammas, *more})
    averages = averages_over_gamma(pair, for_average, population=population) if population else None
    return OverGamma(
        averages=averages,
        shares=shares_over_gamma(pair, gammas),
        named=named_over_gamma(pair, gammas, fdr=FDR),
    )


def _over_dropout(pair: Answers, findings: Findings) -> pd.DataFrame | None:
    study = findings.study
    if study.population is None or not any(study.missing):
        return None
    factors = sorted({*_DROPOUT_FACTORS, study.gamma_missing})
    rows = [
        pair.average_effect(population=study.population, gamma=1, gamma_missing=factor)
        for factor in factors
    ]
    return pd.concat(rows).set_axis(factors)


def gather_balance(
    answers: Answers, study: PredictedStudy, arms: tuple[int, ...], population: str, naming: Naming
) -> Balance:
    """``answers`` and ``study`` are of these ``arms``: all of them, or one comparison's."""
    table, details = answers.balance(population=population), covariate_details(study)
    is_rare = details["fewest_rows"].to_numpy() < FEWEST_IN_A_LEVEL
    is_rare &= details["fewest_rows"].to_numpy() > 0
    # Of two levels, the second says it all. And where one is rare, the other would give it away.
    covariates = pd.Series(table.index.codes[0])
    has_two = covariates.groupby(covariates).transform("size").to_numpy() == 2
    is_rare |= has_two & pd.Series(is_rare).groupby(covariates).transform("any").to_numpy()
    is_needed = ~has_two | covariates.duplicated().to_numpy()
    table = naming.balance(table)
    return Balance(
        arms=arms,
        population=population,
        table=table[is_needed & ~is_rare],
        details=details[is_needed & ~is_rare],
        hidden=table.loc[is_needed & is_rare, ["smd_before", "smd_after"]].droplevel("level"),
    )

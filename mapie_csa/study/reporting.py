"""Ask a study the questions of its report, and write down the answers in the user's words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.analysis.descriptions.covariate_balance import covariate_details
from mapie_csa.analysis.descriptions.crude import count_participants, crude_results
from mapie_csa.analysis.rules.rule import TreatmentRule
from mapie_csa.checks.features import column_at, column_names
from mapie_csa.checks.strata import check_column
from mapie_csa.exceptions import RecordedWarning, quiet, warning_once
from mapie_csa.fitting.predicted import CONTROL, PredictedStudy
from mapie_csa.individuals.summary import gammas_to_show
from mapie_csa.plots.asking import (
    Answers,
    averages_over_gamma,
    named_over_gamma,
    shares_over_gamma,
)
from mapie_csa.report.naming import Naming
from mapie_csa.report.record import (
    FDR,
    FEWEST_IN_A_LEVEL,
    Balance,
    Comparing,
    Findings,
    OverGamma,
    Report,
)
from mapie_csa.study.comparison import Comparison
from mapie_csa.study.gathering import NOTHING_HIDDEN

_SMALL_GAMMAS = (1.1, 1.25)
_DROPOUT_FACTORS = (1, 1.5, 2, 3, 5)


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked of a report. It collects the warnings that the questions raise."""

    title: str | None
    naming: Naming
    by: Any
    curves: list[Any]  # their columns
    calibrations: list[GammaCalibration | None]  # of each arm against the control
    rule: TreatmentRule | None
    warnings: list[str]


class Pair(NamedTuple):
    """One arm against the control."""

    answers: Answers  # its public face
    comparison: Comparison
    findings: Findings


def gather_report(
    answers: Answers, study: PredictedStudy, pairs: list[Pair], request: Request
) -> Report:
    """``answers`` is the public face of the whole ``study``."""
    naming, rule, names = request.naming, request.rule, column_names(study.X)
    comparisons = []
    for pair, calibration in zip(pairs, request.calibrations, strict=True):
        outside = study.t[~pair.comparison.positivity.has_overlap]
        n_outside = tuple(int(np.sum(outside == arm)) for arm in study.arms)
        rows, findings = pair.comparison.study, pair.findings
        comparisons.append(
            _comparing(pair.answers, rows, findings, n_outside, calibration, request)
        )
    populations = {pair.findings.study.population for pair in pairs}
    who, survival = "all" if populations == {"all"} else "overlap", None
    if study.follow_up is not None:
        with quiet():  # the findings say where an average is not known
            survival = answers.average_survival(population=who).rename(naming.arm, level="arm")
    return Report(
        survival=survival,
        survival_population=who,
        title=request.title,
        comparisons=tuple(comparisons),
        participants=count_participants(study),
        n_without_weight=0 if study.kept is None else int(np.sum(~study.kept)),
        covariates=tuple(map(naming.column, names)),
        balances=_balances(answers, study, pairs, naming) if names else (),
        rule=None if rule is None else rule._renamed(naming.column, naming.level),
        warnings=tuple(dict.fromkeys(request.warnings)),
    )


def _balances(
    answers: Answers, study: PredictedStudy, pairs: list[Pair], naming: Naming
) -> tuple[Balance, ...]:
    """One for all the arms if every average is for everyone, and else one a comparison."""
    populations = [pair.findings.study.population or "overlap" for pair in pairs]
    if set(populations) == {"all"}:
        return (_balance(answers, study, tuple(study.arms), "all", naming),)
    return tuple(
        _balance(pair.answers, pair.comparison.study, (CONTROL, arm), population, naming)
        for arm, (pair, population) in enumerate(zip(pairs, populations, strict=True), 1)
    )


def _comparing(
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
    with quiet(), warning_once(raised):  # these questions' warnings are listed in the report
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
            adjusted=_results(pair, population, study.kind.is_binary, **NOTHING_HIDDEN),
            bounded=_results(pair, population, study.kind.is_binary),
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
    seen_parted_by = tuple(map(naming.column, study.overlap.seen_parted_by))
    renamed = replace(
        study,
        outcome=naming.column(study.outcome),
        treatment=naming.column(study.treatment),
        labels=(naming.arm(control), naming.arm(treated)),
        overlap=replace(study.overlap, parted_by=parted_by, seen_parted_by=seen_parted_by),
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


def _balance(
    answers: Answers, study: PredictedStudy, arms: tuple[int, ...], population: str, naming: Naming
) -> Balance:
    """``answers`` and ``study`` are of these ``arms``: all of them, or one comparison's."""
    table, details = answers.balance(population=population), covariate_details(study)
    is_rare = details["fewest_rows"].to_numpy() < FEWEST_IN_A_LEVEL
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
        hidden=table[is_needed & is_rare].filter(regex="^smd_").droplevel("level"),
    )

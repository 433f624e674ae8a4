"""Ask a study the questions of its report, and write down the answers in the user's words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.contrasts import p_of_one_effect
from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.analysis.descriptions.covariate_balance import covariate_details
from mapie_csa.analysis.descriptions.crude import count_participants, crude_results
from mapie_csa.analysis.rules.rule import TreatmentRule
from mapie_csa.checks.features import column_at, column_names
from mapie_csa.checks.strata import check_column, check_strata
from mapie_csa.exceptions import DataWarning, RecordedWarning, quiet, warn, warning_once
from mapie_csa.fitting.predicted import CONTROL, PredictedStudy
from mapie_csa.individuals.summary import gammas_to_show
from mapie_csa.plots.asking import Answers, averages_over_gamma, gammas_past
from mapie_csa.report.naming import Naming
from mapie_csa.report.record import (
    FEWEST_IN_A_LEVEL,
    Balance,
    Comparing,
    Description,
    Findings,
    Report,
    Subgroups,
)
from mapie_csa.study.comparison import Comparison
from mapie_csa.study.gathering import NOTHING_HIDDEN, asked

_FIRST_ROUND_GAMMA = 1.5
_SMALL_GAMMAS = (1.1, 1.25)  # added where a finding is lost before that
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


class _Gammas(NamedTuple):
    tabulated: Sequence[float]
    plotted: Sequence[float]


def gather_report(
    answers: Answers, study: PredictedStudy, pairs: list[Pair], request: Request
) -> Report:
    """``answers`` is the public face of the whole ``study``."""
    naming, rule, names = request.naming, request.rule, column_names(study.X)
    findings = [pair.findings for pair in pairs]
    gammas = _gammas_to_show(answers.gamma, findings)
    comparisons = tuple(
        _comparing(pair, study, calibration, gammas, request)
        for pair, calibration in zip(pairs, request.calibrations, strict=True)
    )
    for_everyone, survival = all(each.study.population == "all" for each in findings), None
    if study.follow_up is not None:
        with quiet():  # the findings say where an average is not known
            curves = answers.average_survival(population="all" if for_everyone else "overlap")
        survival = curves.rename(naming.arm, level="arm")
    return Report(
        title=request.title,
        comparisons=comparisons,
        participants=count_participants(study),
        covariates=tuple(map(naming.column, names)),
        balances=_balances(answers, study, pairs, naming) if names else (),
        survival=survival,
        rule=None if rule is None else rule._renamed(naming.column, naming.level),
        warnings=tuple(dict.fromkeys(request.warnings)),
    )


def _gammas_to_show(own: float, findings: list[Findings]) -> _Gammas:
    """The same for every comparison, so that they can share a table and a figure."""
    values = [each.confounded["gamma_value"] for each in findings if each.is_found]
    is_soon_lost = any(value < _FIRST_ROUND_GAMMA for value in values)
    tabulated = sorted({*gammas_to_show(None, own), *_SMALL_GAMMAS * is_soon_lost})
    return _Gammas(tabulated, gammas_past(max(values, default=1), own))


def _balances(
    answers: Answers, study: PredictedStudy, pairs: list[Pair], naming: Naming
) -> tuple[Balance, ...]:
    """One for all the arms if every average is for everyone, and else one a comparison."""
    if all(pair.findings.study.population == "all" for pair in pairs):
        return (_balance(answers, study, tuple(study.arms), pairs[0].findings.study, naming),)
    return tuple(
        _balance(pair.answers, pair.comparison.study, (CONTROL, arm), pair.findings.study, naming)
        for arm, pair in enumerate(pairs, 1)
    )


def _comparing(
    pair: Pair,
    study: PredictedStudy,
    calibration: GammaCalibration | None,
    gammas: _Gammas,
    request: Request,
) -> Comparing:
    """``study`` is the whole, of which the ``pair`` is one comparison."""
    answers, comparison, findings = pair
    population, naming = findings.study.population, request.naming
    raised: list[RecordedWarning] = []
    curves: dict[str, pd.DataFrame | None] = {}
    with quiet(), warning_once(raised):  # these questions' warnings are listed in the report
        subgroups = None if request.by is None else _subgroups(pair, request.by, naming)
        for column in request.curves:
            name = naming.column(column_at(study.X, check_column(column, study.X)).name)
            curves[name] = answers.effect_curve(column).rename_axis(name) if population else None
    of_arm = f"For {findings.study.comparison}: " if len(findings.study.arm_sizes) > 2 else ""
    request.warnings.extend(of_arm + each.text for each in raised)
    if of_arm and calibration is not None and not calibration._is_of(comparison.study):
        request.warnings.append(f"{of_arm}The calibration is of other rows, or other arms.")
        warn(f"{request.warnings[-1]} Pass that of this arm's compare.", DataWarning)
    is_doubted = findings.is_found and findings.study.raises_confounding
    outside = study.t[~comparison.positivity.has_overlap]
    with quiet():  # the report says by itself what these would warn of
        persons = answers.effect_frame().dropna(subset="lower")
        summary = answers.sensitivity_summary(gammas=[answers.gamma]).to_frame()
        tabulated, plotted = (
            averages_over_gamma(answers, each, population=population)
            if is_doubted
            else pd.DataFrame()
            for each in gammas
        )
        return Comparing(
            findings=findings,
            crude=crude_results(comparison.study, 1 - answers.confidence_level),
            adjusted=_results(answers, findings.study, **NOTHING_HIDDEN),
            bounded=_results(answers, findings.study),
            n_outside=tuple(int(np.sum(outside == arm)) for arm in study.arms),
            tabulated=tabulated,
            plotted=plotted,
            over_dropout=_over_dropout(answers, findings),
            calibration=None if calibration is None else naming.calibration(calibration),
            subgroups=subgroups,
            curves=curves,
            interval_summary=summary.iloc[0],
            intervals=(persons["lower"].to_numpy(), persons["upper"].to_numpy()),
            overlap=answers.overlap_,
        )


def _subgroups(pair: Pair, by: Any, naming: Naming) -> Subgroups:
    rows, population = pair.comparison.study, pair.findings.study.population or "all"
    ask = partial(pair.answers.average_effect, by=by, population=population)
    strata = check_strata(by, rows.X, rows.index, rows.kept)
    return Subgroups(
        bounded=naming.groups(ask()),
        unconfounded=naming.groups(ask(**NOTHING_HIDDEN)),
        p_value=p_of_one_effect(pair.comparison.average(population, strata)),
    )


def _results(pair: Answers, study: Description, **gammas: Any) -> pd.DataFrame:
    levels = asked(pair.average_outcome, study.population, **gammas)
    rows = {"control": levels.iloc[0], "treated": levels.iloc[1]}
    rows["difference"] = asked(pair.average_effect, study.population, **gammas).iloc[0]
    if study.kind.is_binary:
        rows["ratio"] = asked(pair.average_ratio, study.population, **gammas).iloc[0]
    return pd.DataFrame(rows).T


def _over_dropout(pair: Answers, findings: Findings) -> pd.DataFrame | None:
    study = findings.study
    if not (findings.is_found and any(study.missing)):
        return None
    factors = sorted({*_DROPOUT_FACTORS, study.gamma_missing})
    rows = [
        pair.average_effect(population=study.population, gamma=1, gamma_missing=factor)
        for factor in factors
    ]
    return pd.concat(rows).set_axis(factors)


def _balance(
    answers: Answers, study: PredictedStudy, arms: tuple[int, ...], of: Description, naming: Naming
) -> Balance:
    """``answers`` and ``study`` are of these ``arms``: all of them, or one comparison's."""
    of = replace(of, population=of.population or "overlap")
    table, details = answers.balance(population=of.population), covariate_details(study)
    is_rare = details["fewest_rows"].to_numpy() < FEWEST_IN_A_LEVEL
    # Of two levels, the second says it all. And where one is rare, the other would give it away.
    covariates = pd.Series(table.index.codes[0])
    has_two = covariates.groupby(covariates).transform("size").to_numpy() == 2
    is_rare |= has_two & pd.Series(is_rare).groupby(covariates).transform("any").to_numpy()
    is_needed = ~has_two | covariates.duplicated().to_numpy()
    table = naming.balance(table)
    return Balance(
        arms=arms,
        who=of.who,
        table=table[is_needed & ~is_rare],
        details=details[is_needed & ~is_rare],
        hidden=table[is_needed & is_rare].filter(regex="^smd_").droplevel("level"),
    )

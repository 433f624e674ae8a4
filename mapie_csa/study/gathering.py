"""Ask a study the questions of its findings, and write down who was studied and the answers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.refusals import cause_of
from mapie_csa.analysis.descriptions.parting import parting_covariates
from mapie_csa.exceptions import quiet
from mapie_csa.individuals.discoveries import Question
from mapie_csa.plots.asking import Answers, named_over_gamma
from mapie_csa.report.naming import Naming
from mapie_csa.report.record import FDR, Description, Findings, OverlapCount, Run, SiteCount
from mapie_csa.study.comparison import Comparison
from mapie_csa.words import ROLES, is_a_name

NOTHING_HIDDEN: dict[str, Any] = {"gamma": 1, "gamma_missing": 1}
_REPORTED = ("all", "treated", "overlap", "control")  # the findings give the first that is sound


def gather_findings(study: Answers, comparison: Comparison, description: Description) -> Findings:
    """``study`` is the public face of the ``comparison``."""
    in_overlap = dropout_value = levels = None
    gamma_is_capped = dropout_is_capped = False
    persons, population = comparison.persons(description.gamma_missing), description.population
    question = Question(FDR, 1, 0.0, study.gamma)
    least_p_values = question.confounded(persons.least_p_values[persons.judged])
    with quiet():  # the findings say by themselves what a warning would
        unconfounded = asked(study.average_effect, population, **NOTHING_HIDDEN).iloc[0]
        confounded = asked(study.average_effect, population).iloc[0]
        if population is not None:
            average = comparison.average(population)
            gamma_is_capped = 1 < average.support.greatest_gamma[0] <= confounded["gamma_value"]
            if any(description.missing):
                dropout_value = average.dropout_values(1 - description.confidence_level, 0.0).item()
                dropout_is_capped = average.support.greatest_gamma_missing[0] <= dropout_value
            if description.kind.is_binary or description.is_timed:
                means = study.average_outcome(population=population, **NOTHING_HIDDEN)["estimate"]
                levels = means.iloc[0], means.iloc[1]
        if description.overlap.matters:
            in_overlap = study.average_effect(population="overlap", **NOTHING_HIDDEN).iloc[0]
        return Findings(
            study=description,
            unconfounded=unconfounded,
            confounded=confounded,
            in_overlap=in_overlap,
            gamma_value_is_capped=bool(gamma_is_capped),
            dropout_value_is_capped=bool(dropout_is_capped),
            levels=levels,
            shares=study.effect_shares(),
            named=named_over_gamma(study, study.gamma, fdr=FDR).iloc[0].to_dict(),
            dropout_value=dropout_value,
            too_small_to_name=question.out_of_reach(least_p_values),
        )


def asked(
    question: Callable[..., pd.DataFrame], population: str | None, **gammas: Any
) -> pd.DataFrame:
    """The answer for a population, or the same frame full of NaN if none has a sound average."""
    answer = question(population=population or "overlap", **gammas)
    return answer if population else answer * np.nan


def describe(comparison: Comparison, run: Run, naming: Naming, **settings: Any) -> Description:
    """``settings`` has the user's own fields: the outcome, gammas, level, method and side."""
    study, everyone = comparison.study, comparison.average("all").support
    sound = (who for who in _REPORTED if comparison.average(who).support.is_sound(0))
    population, sizes = next(sound, None), np.bincount(study.t)
    labels = tuple(map(naming.arm, study.labels))
    roles = tuple(map(repr, labels)) if all(map(is_a_name, labels)) else ROLES
    sites = None
    if study.sites is not None:
        as_category = study.sites.as_category
        sites = SiteCount(len(as_category), int(as_category.sum()))
    return Description(
        treatment=naming.column(naming.treatment),
        labels=labels,
        arm_sizes=tuple(sizes.tolist()),
        missing=tuple(int(sizes[arm]) - len(study.rows[arm]) for arm in study.arms),
        weighted=study.weights is not None,
        n_without_weight=0 if study.kept is None else int(np.sum(~study.kept)),
        overlap=_count_overlap(comparison, everyone.lacks_overlap(0), naming),
        sites=sites,
        n_covariates=study.X.shape[1],
        grouped=study.groups is not None,
        has_groups_of_sites=study.has_groups_of_sites,
        kind=study.kind,
        run=run,
        seed_error=run.seed_errors.get(1, {}).get(population or "", 0.0),
        against_everyone=cause_of(everyone, 0, roles),
        everyone_is_refused=everyone.obstacle(0) is not None,
        population=population,
        is_rough=population is not None and comparison.average(population).support.is_rough(0),
        **settings,
    )


def _count_overlap(comparison: Comparison, matters: bool, naming: Naming) -> OverlapCount:
    study, positivity = comparison.study, comparison.positivity
    outside = np.bincount(study.t[~positivity.has_overlap], minlength=len(study.chances))

    def names(by_dropout: bool) -> tuple[str, ...]:
        found = parting_covariates(study, positivity, by_dropout=by_dropout) if matters else []
        return tuple(map(naming.column, found))

    return OverlapCount(
        outside=tuple(outside.tolist()),
        in_sites_with_one_arm=int(study.in_one_arm_site.sum()),
        parted_by=names(by_dropout=False),
        seen_parted_by=names(by_dropout=True),
        matters=matters,
    )

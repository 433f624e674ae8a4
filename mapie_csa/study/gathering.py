"""Ask a study the questions of its paragraph, and write down who was studied and the answers."""

from typing import Any

import numpy as np

from mapie_csa.analysis.averages.refusals import cause_of
from mapie_csa.analysis.descriptions.parting import parting_covariates
from mapie_csa.exceptions import quiet
from mapie_csa.individuals.discoveries import Question
from mapie_csa.plots.asking import Answers, named_over_gamma
from mapie_csa.report.record import FDR, Description, Findings, OverlapCount, Run, SiteCount
from mapie_csa.study.comparison import Comparison

NOTHING_HIDDEN: dict[str, Any] = {"gamma": 1, "gamma_missing": 1}
_REPORTED = ("all", "treated", "overlap", "control")  # the paragraph gives the first that is sound


def gather_findings(study: Answers, comparison: Comparison, description: Description) -> Findings:
    """``study`` is the public face of the ``comparison``."""
    unconfounded = confounded = in_overlap = dropout_value = levels = None
    gamma_is_capped = dropout_is_capped = False
    persons = comparison.persons(description.gamma_missing)
    question = Question(FDR, 1, 0.0, study.gamma)
    least_p_values = question.confounded(persons.least_p_values[persons.judged])
    with quiet():  # the paragraph says by itself what a warning would
        if (population := description.population) is not None:
            unconfounded = study.average_effect(population=population, **NOTHING_HIDDEN).iloc[0]
            confounded = study.average_effect(population=population).iloc[0]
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


def describe(comparison: Comparison, run: Run, **settings: Any) -> Description:
    """``settings`` has the fields that the user chose: names, gammas, level, method and side."""
    study, everyone = comparison.study, comparison.average("all").support
    sound = (who for who in _REPORTED if comparison.average(who).support.is_sound(0))
    population, sizes = next(sound, None), np.bincount(study.t)
    sites = None
    if study.sites is not None:
        as_category = study.sites.as_category
        sites = SiteCount(len(as_category), int(as_category.sum()))
    return Description(
        arm_sizes=tuple(sizes.tolist()),
        missing=tuple(int(sizes[arm]) - len(study.rows[arm]) for arm in study.arms),
        weighted=study.weights is not None,
        overlap=_count_overlap(comparison, everyone.lacks_overlap(0)),
        sites=sites,
        n_covariates=study.X.shape[1],
        grouped=study.groups is not None,
        has_groups_of_sites=study.has_groups_of_sites,
        kind=study.kind,
        run=run,
        seed_error=run.seed_errors.get(1, {}).get(population or "", 0.0),
        against_everyone=cause_of(everyone, 0),
        everyone_is_refused=everyone.obstacle(0) is not None,
        population=population,
        is_rough=population is not None and comparison.average(population).support.is_rough(0),
        **settings,
    )


def _count_overlap(comparison: Comparison, matters: bool) -> OverlapCount:
    study, positivity = comparison.study, comparison.positivity
    outside = np.bincount(study.t[~positivity.has_overlap], minlength=len(study.chances))

    def names(by_dropout: bool) -> tuple[str, ...]:
        found = parting_covariates(study, positivity, by_dropout=by_dropout) if matters else []
        return tuple(map(str, found))

    return OverlapCount(
        outside=tuple(outside.tolist()),
        in_sites_with_one_arm=int(study.in_one_arm_site.sum()),
        parted_by=names(by_dropout=False),
        seen_parted_by=names(by_dropout=True),
        matters=matters,
    )

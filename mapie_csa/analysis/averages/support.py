"""Whether the data can support an average: each subgroup's rows, overlap and effective size.

This file judges. ``average.py`` computes, and ``refusals.py`` words what was judged. "Averages" and
"Overlap" in the manual state the rules.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from mapie_csa.analysis.terms.population import Population
from mapie_csa.analysis.terms.term_table import TermTable
from mapie_csa.core.means import Subgroups
from mapie_csa.core.sharp import GREATEST, Gammas
from mapie_csa.core.types import Bools, Floats
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.positivity import Positivity

# These limits are judgement.
FEWEST_EFFECTIVE = 10  # rows of each arm, for a mean that is near enough to normal
FEWEST_UNITS = 2  # clusters of each arm, for one degree of freedom
_MOST_WITHOUT_OVERLAP = 0.15  # the share of a population for whom an arm may be absent
_FEWEST_IN_TAIL = 3  # independent draws beyond the cut of the worst tilt
# In standard errors. Chance gives this in under one subgroup in 100,000.
_CLEAR_IMBALANCE = 4.5
_LEAST_IMBALANCE = 1e-3  # since within a site both it and its error are 0, but for rounding
_ROUNDING = 1e-8  # in an effective number


class Obstacle(Enum):
    """Why a subgroup gets no number. The first that applies is given."""

    EMPTY_ARM = auto()
    NO_OVERLAP = auto()
    NO_SPREAD = auto()  # an arm is a single row or cluster
    TOO_FEW = auto()
    CONFOUNDING_LABEL = auto()


@dataclass(frozen=True, kw_only=True)
class Support:
    """The last axis of each array is the subgroup."""

    n_rows: Floats
    n: Floats  # the population's people: the same, but weighted, as all that follow
    outside: Floats  # those of them who are outside the overlap
    extrapolated: Floats  # those of them for whom an arm that they need is absent
    rows: Floats  # shape (arms, subgroups): seen, and in the population or standing in for it
    effective_rows: Floats  # shape (arms, subgroups): the equal rows that each arm's are worth
    effective_units: Floats  # the same in clusters, or in rows if there are none
    may_be_rough: bool  # whether too small an arm gets an answer with a warning, and no refusal
    greatest_gamma: Floats  # beyond which too few rows lie in the tail that sets a bound
    greatest_gamma_missing: Floats
    extrapolates: Bools  # whether the average rests on extrapolation that could matter
    confounding_label: Bools

    def obstacle(self, subgroup: int) -> Obstacle | None:
        if not self.rows[:, subgroup].all():
            return Obstacle.EMPTY_ARM
        if self.extrapolated[subgroup] > _MOST_WITHOUT_OVERLAP * self.n[subgroup]:
            return Obstacle.NO_OVERLAP
        if self.effective_units[:, subgroup].min() < 1 + _ROUNDING:
            return Obstacle.NO_SPREAD
        if self.is_rough(subgroup) and not self.may_be_rough:
            return Obstacle.TOO_FEW
        return Obstacle.CONFOUNDING_LABEL if self.confounding_label[subgroup] else None

    def beyond_the_data(self, gammas: Gammas) -> Bools:
        beyond = gammas.confounding > self.greatest_gamma
        return beyond | (gammas.missing > self.greatest_gamma_missing)

    def is_rough(self, subgroup: int) -> bool:
        """Whether it has fewer rows or clusters than an interval needs."""
        return self.has_few_rows(subgroup) or bool(
            self.effective_units[:, subgroup].min() < FEWEST_UNITS - _ROUNDING
        )

    def has_few_rows(self, subgroup: int) -> bool:
        return bool(self.effective_rows[:, subgroup].min() < FEWEST_EFFECTIVE - _ROUNDING)

    def is_sound(self, subgroup: int) -> bool:
        return self.obstacle(subgroup) is None and not self.extrapolates[subgroup]

    def lacks_overlap(self, subgroup: int) -> bool:
        return self.obstacle(subgroup) is Obstacle.NO_OVERLAP or bool(self.extrapolates[subgroup])


def judge_support(
    table: TermTable,
    positivity: Positivity,
    population: Population,
    subgroups: Subgroups,
    from_covariates: bool,
) -> Support:
    """``from_covariates`` says that the subgroups are columns which the models have seen."""
    study, members = table.study, population.members(table.study)
    greatest_gamma, greatest_gamma_missing = greatest_gammas(
        study, population, subgroups, study.arms
    )
    n = subgroups.total(members)
    extrapolated = subgroups.total(members * _needs(study, positivity.absent))
    # The overlap is the last resort, so it is answered wherever the arms meet. So is a study of
    # groups, whose few degrees of freedom widen its interval already.
    may_be_rough = subgroups.count == 1 and (
        population.name == "overlap" or study.groups is not None
    )
    return Support(
        n_rows=replace(subgroups, weights=None).total(members),
        n=n,
        outside=subgroups.total(members * ~positivity.has_overlap),
        extrapolated=extrapolated,
        rows=np.array(
            [subgroups.total(study.seen * population.rows_of(study, (arm,))) for arm in study.arms]
        ),
        effective_units=effective_sizes(study, population, subgroups),
        effective_rows=effective_sizes(study, population, replace(subgroups, clusters=None)),
        may_be_rough=may_be_rough,
        greatest_gamma=greatest_gamma,
        greatest_gamma_missing=greatest_gamma_missing,
        extrapolates=_could_matter(
            table,
            population,
            subgroups,
            positivity.has_overlap,
            extrapolated / np.maximum(n, 1e-300),
        ),
        confounding_label=(
            np.zeros(subgroups.count, bool) if from_covariates else _imbalanced(study, subgroups)
        ),
    )


def effective_sizes(study: PredictedStudy, population: Population, subgroups: Subgroups) -> Floats:
    """Shape (arms, subgroups)."""
    return np.array([effective_in(study, population, subgroups, arm) for arm in study.arms])


def effective_in(
    study: PredictedStudy, population: Population, subgroups: Subgroups, arm: int
) -> Floats:
    """Shape (subgroups,). A row stands for itself if it is a member, and for its targets."""
    return subgroups.effective_size(stands_for(study, population, arm))


def stands_for(study: PredictedStudy, population: Population, arm: int) -> Floats:
    """Shape (n,): for how many of the population each row stands that was seen in an arm."""
    weights = _donor_weights(study, population, arm)
    if arm in population.arms:
        weights += study.seen * population.rows_of(study, (arm,)) / study.own_response()
    return weights


def _donor_weights(study: PredictedStudy, population: Population, arm: int) -> Floats:
    """And for how many of the people in other arms."""
    odds = population.odds(study, population.other_arms(arm), arm)
    return np.asarray(study.seen * population.rows_of(study, (arm,)) * odds / study.own_response())


def greatest_gammas(
    study: PredictedStudy, population: Population, subgroups: Subgroups, arms: Sequence[int]
) -> tuple[Floats, Floats]:
    """The greatest gamma and gamma_missing at which the data bound these arms' means."""
    for_other_arms = [_donor_weights(study, population, arm) for arm in arms]
    for_dropouts = [
        stands_for(study, population, arm) * (1 - study.own_response())
        for arm in arms
        if study.responses is not None
    ]
    return (
        _greatest_gamma(study, subgroups, for_other_arms),
        _greatest_gamma(study, subgroups, for_dropouts),
    )


def independent_draws(study: PredictedStudy, subgroups: Subgroups, weights: Floats) -> Floats:
    """Shape (subgroups,): how many tries these rows had at showing a rare outcome.

    One person's rows are extreme together, so they are one try. A village's rows seldom are, so
    they are nearly one each. The residuals' design effect tells which.
    """
    rows = replace(subgroups, clusters=None).effective_size(weights) / study.design_effect
    return rows if study.groups is None else np.maximum(rows, subgroups.effective_size(weights))


def _greatest_gamma(
    study: PredictedStudy, subgroups: Subgroups, donor_weights: list[Floats]
) -> Floats:
    """A share ``1 / (gamma + 1)`` of each arm's donors lies beyond the cut, if it needs any."""
    sizes = [independent_draws(study, subgroups, each) for each in donor_weights if each.any()]
    fewest = np.min([*sizes, np.full(subgroups.count, np.inf)], axis=0)
    return np.asarray(np.maximum(fewest / _FEWEST_IN_TAIL - 1, 1))


def _needs(study: PredictedStudy, lacking: Bools) -> Bools:
    """Whether an arm in which each row was not seen is ``lacking``, of shape (arms, n)."""
    return np.asarray(np.any([lacking[arm] & ~study.seen_in(arm) for arm in study.arms], axis=0))


def _could_matter(
    table: TermTable,
    population: Population,
    subgroups: Subgroups,
    has_overlap: Bools,
    share: Floats,
) -> Bools:
    """Whether an error of one noise scale, for this share of people, exceeds the standard error.

    It is the error among those with overlap, lest the heavy weights at its edge hide the matter.
    """
    if not share.any():
        return np.zeros(subgroups.count, dtype=bool)
    terms = table.of_effect(GREATEST, population)
    error = subgroups.mean(has_overlap * terms, has_overlap * population.members(table.study)).error
    return np.asarray(share * np.sqrt(np.nanmean(table.study.raw_residuals**2)) > error)


def _imbalanced(study: PredictedStudy, subgroups: Subgroups) -> Bools:
    """Whether a subgroup has clearly more or fewer rows of an arm than its propensities say.

    Its label is then a confounder that the models have not seen.
    """
    imbalanced = np.zeros(subgroups.count, dtype=bool)
    for arm in study.arms:
        excess = subgroups.mean((study.t == arm) - study.chances[arm], np.ones(len(study)))
        imbalanced |= np.abs(excess.value) > _CLEAR_IMBALANCE * excess.error + _LEAST_IMBALANCE
    return imbalanced

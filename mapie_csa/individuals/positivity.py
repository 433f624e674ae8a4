"""Who has overlap, found by counting people ("Overlap" in the manual).

A shrunken propensity never reaches a fixed threshold, even among people who are always treated. So
we look for sets of people in which an arm has far fewer rows than its size would give. Each set
here is one of covariates, and holds people of any arm.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.fitting.sites.site_chances import chances_within
from mapie_csa.nuisance.scales import encoder_of

# An arm is absent from a set that would hold this many of its rows, were it spread evenly, and
# holds none. By trial on the designs of benchmarks/overlap.py: ordinary confounding leaves smaller
# gaps.
_EXPECTED_ROWS = 12
_FALSE_ALARMS = 0.01  # the most, in a trial, which raises that number where many sets are tried
_FEWEST_ALIKE = 5  # rows of an arm at a person's chance or under it, or else the arm may be scarce
_UNUSUAL_ODDS = 10  # times the usual odds against an arm, at which it then is
# The chance of reaching the horizon, under which grf warns. Above it, people who never reach the
# horizon have had their event, which is no lack of overlap.
_POOR_FOLLOW_UP = 0.2


@dataclass(frozen=True)
class Positivity:
    absent: Bools  # shape (arms, n): this arm's outcome can only be extrapolated to the row
    scarce: Bools  # shape (arms, n): the arm is absent, or a handful of its rows stand for it
    has_overlap: Bools  # shape (n,): in the population "overlap"
    overlap_chances: (
        Floats | None
    )  # shape (arms, n): the chances for that population, if not the same

    @classmethod
    def of(cls, study: PredictedStudy) -> "Positivity":
        absent = _absent(study)
        scarce = absent | np.array([_has_few_alike(study, arm) for arm in study.arms])
        kept = _trimmed(study, ~scarce.any(axis=0))
        is_bent = absent.any() and study.sites is None
        return cls(absent, scarce, kept, refitted_chances(study, kept) if is_bent else None)


def refitted_chances(study: PredictedStudy, kept: Bools) -> Floats | None:
    """The chances, with the level and the slope that fit the rows that are kept.

    People who are always treated bend a smooth propensity for everyone else too. They bend the
    outcome models as well, so neither would make up for the other.
    """
    if len(np.unique(study.t[kept])) < len(study.chances):
        return None
    chances, rows = np.array(study.chances), np.flatnonzero(kept)
    refitted = chances_within(
        chances[:, rows], study.t[rows], np.zeros(len(rows), np.intp), study.weight(rows)
    )
    chances[:, rows] = np.maximum(refitted, chances[:, rows].min())
    return chances


def _chances_of_being_seen(study: PredictedStudy, arm: int) -> Floats:
    """Shape (n,). An arm says nothing of people who get it, but whose outcomes are all missing."""
    return np.asarray(study.chances[arm] * study.response(arm))


def _absent(study: PredictedStudy) -> Bools:
    """Shape (arms, n). It tries the end of the arm's chances, and both ends of each covariate."""
    encoder = encoder_of(study.X)
    columns = (
        np.empty((len(study), 0)) if encoder is None else encoder.encode(study.X, lenient=True)
    )
    categorical = np.empty(0, bool) if encoder is None else encoder.categorical
    needed = max(_EXPECTED_ROWS, np.log((2 * columns.shape[1] + 1) / _FALSE_ALARMS))
    absent = np.zeros((len(study.arms), len(study)), dtype=bool)
    for arm in study.arms:
        own = study.rows[arm]
        units = len(own) / study.design_effect_of(study.seen_in(arm))  # independent ones
        # A set with a share p of everyone misses all of the arm with chance (1 - p) ** units.
        least_size = -len(study) * np.expm1(-needed / units)
        chances = _chances_of_being_seen(study, arm)
        below = chances < chances[own].min()
        absent[arm] = below & (np.count_nonzero(below) > least_size)
        for column, is_category in zip(columns.T, categorical, strict=True):
            for found in _without_the_arm(column, is_category, own, least_size):
                absent[arm] |= found
        if study.sites is not None:
            absent[arm] |= study.sites.lacking(study.t, arm)
        if study.censoring is not None:
            absent[arm] |= _never_followed(study, arm, needed)
    return absent


def _never_followed(study: PredictedStudy, arm: int, needed: float) -> Bools:
    """Shape (n,): those whose chance of reaching the horizon is under that of any who did.

    Early events among them are seen, and hide that nothing is known of their later time.
    """
    assert study.follow_up is not None
    chances = study.response(arm)
    reached = (study.t == arm) & (study.follow_up.time >= study.follow_up.horizon)
    below = chances < chances[reached].min(initial=_POOR_FOLLOW_UP)
    return below & (reached.sum() * below.mean() > needed)


def _without_the_arm(
    column: Floats, is_category: bool, own: Ints, least_size: float
) -> Iterator[Bools]:
    """A covariate's levels, or its ends, that have many people and no row of an arm."""
    if is_category:
        codes = column.astype(np.intp)
        people = np.bincount(codes)
        yield ((people > least_size) & (np.bincount(codes[own], minlength=len(people)) == 0))[codes]
        return
    column = np.ascontiguousarray(column)
    for beyond in (column < np.fmin.reduce(column[own]), column > np.fmax.reduce(column[own])):
        if np.count_nonzero(beyond) > least_size:
            yield beyond


def _has_few_alike(study: PredictedStudy, arm: int) -> Bools:
    """Shape (n,): unusual odds against an arm, which under five of its own rows reach."""
    chances, own = _chances_of_being_seen(study, arm), study.rows[arm]
    odds, weight_of_own = (1 - chances) / chances, float(study.weight(own).sum())
    usual = max((len(study) - weight_of_own) / weight_of_own, 1.0)
    return odds > max(
        float(np.sort(odds[own])[-min(_FEWEST_ALIKE, len(own))]), _UNUSUAL_ODDS * usual
    )


def _trimmed(study: PredictedStudy, candidates: Bools) -> Bools:
    """Crump, Hotz, Imbens and Mitnik's rule: leave out those who would add more noise than help.

    A person adds ``1 / (e (1 - e))`` to the variance. Keep them up to the greatest such value that
    is at most twice the mean of those kept.
    """
    variances = np.sum([1 / _chances_of_being_seen(study, arm) for arm in study.arms], axis=0)
    rows = np.flatnonzero(candidates)
    if not len(rows):
        return candidates
    rows = rows[np.argsort(variances[rows])]
    ordered, weights = variances[rows], study.weight(rows)
    running_mean = np.cumsum(weights * ordered) / np.cumsum(weights)
    return np.asarray(candidates & (variances <= ordered[ordered <= 2 * running_mean][-1]))

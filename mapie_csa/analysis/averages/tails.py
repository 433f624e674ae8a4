"""The error that an arm cannot show: a tail of large outcomes that its rows happened to miss.

A hundred rows often hold none of the one claim in a hundred that is huge, and then look precise.
The rest of the study shows how large such outcomes are ("Skewed outcomes" in the manual).
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from mapie_csa.analysis.averages.support import effective_in
from mapie_csa.analysis.terms.numeric_terms import atom_of
from mapie_csa.analysis.terms.population import Population
from mapie_csa.core.means import Subgroups
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.fitting.predicted import PredictedStudy

# With 2 such outcomes expected, an arm has none about one time in seven. So allow for that many.
_UNSEEN = 2
# A tail counts in full once it is this much longer than normal noise's. So where one arm is merely
# noisier than the other, the quiet one is not charged for it.
_CLEARLY_HEAVY = 0.25
_MARGIN = 2  # on a design effect, which a few extreme rows show only roughly
_SD_OF_MEAN_ABSOLUTE = np.sqrt(np.pi / 2)  # for normal noise


def unseen_variance(
    study: PredictedStudy, population: Population, subgroups: Subgroups, arm: int, side: int
) -> Floats:
    """Shape (subgroups,): what to add to the variance of an arm's mean, towards one side.

    Each unseen outcome would move the mean by its size, over the arm's effective number of rows.
    """
    effective = _chances_to_see(study, population, subgroups, arm)
    if study.kind.is_binary:
        return unseen_events_variance(effective)
    own = study.seen & population.rows_of(study, (arm,))
    size = np.maximum(
        _event_size(study.y[study.seen]), _tail_size(study, subgroups, own, effective, side)
    )
    return size**2 * unseen_events_variance(effective)


def _chances_to_see(
    study: PredictedStudy, population: Population, subgroups: Subgroups, arm: int
) -> Floats:
    """Shape (subgroups,): how many independent chances an arm had to show a rare outcome.

    Each row of a site is a fresh one. A group is only one if its rows are one person's, but a
    village's or a survey cluster's rows are seldom extreme together, as their design effect shows.
    """
    chances = effective_in(study, population, replace(subgroups, clusters=study.groups), arm)
    if study.groups is not None:
        rows = effective_in(study, population, replace(subgroups, clusters=None), arm)
        chances = np.maximum(chances, rows / (_MARGIN * _design_effect(study, study.groups)))
    return np.asarray(np.maximum(chances, 1))


def unseen_events_variance(effective: Floats) -> Floats:
    """For outcomes of size 1, in an arm that is worth so many independent rows."""
    return _UNSEEN / effective**2


def _design_effect(study: PredictedStudy, groups: Ints) -> float:
    """The factor, at least 1, by which the groups raise the variance of the residuals' sum."""
    residuals = study.weight() * np.nan_to_num(study.residuals)
    totals = np.bincount(groups, residuals)
    return max(float(totals @ totals) / max(float(residuals @ residuals), 1e-300), 1.0)


def tilt_of_tail(study: PredictedStudy, gammas: Gammas) -> float:
    """How many times as common the worst tilts would make an outcome of a missed tail."""
    return gammas.confounding * (1 + study.share_missing * (gammas.missing - 1))


def _event_size(y: Floats) -> float:
    """Where many outcomes are the same, the mean distance of the others from them."""
    atom = atom_of(y)
    if atom is None or not (events := y != atom).any():
        return 0.0
    return float(np.abs(y[events] - atom).mean())


def _tail_size(
    study: PredictedStudy, subgroups: Subgroups, own: Bools, effective: Floats, side: int
) -> Floats:
    """The study's most extreme residuals, less what normal noise of the arm's own spread reaches.

    The extreme ones make a share ``1 / effective``, of which the arm can expect a single row.
    """
    standardised = side * study.residuals[study.seen]
    count = np.maximum(np.rint(np.minimum(1 / effective, 0.5) * len(standardised)), 1).astype(
        np.intp
    )
    share = count / len(standardised)
    normal_tail = stats.norm.pdf(stats.norm.isf(share)) / share  # its mean, in standard deviations

    normal_spread = _SD_OF_MEAN_ABSOLUTE * np.abs(standardised).mean()
    length = _mean_of_largest(standardised, count) / np.maximum(normal_tail * normal_spread, 1e-300)
    heaviness = np.clip((length - 1) / _CLEARLY_HEAVY, 0, 1)

    residuals = side * study.raw_residuals
    own_spread = np.sqrt(
        subgroups.total(np.where(own, residuals**2, 0)) / np.maximum(subgroups.total(own), 1e-300)
    )
    # A treatment that multiplies the outcome multiplies its tail, which the other arm cannot show.
    sizes = np.abs(np.nan_to_num(residuals))
    own_size, usual_size = (
        subgroups.total(rows * sizes) / np.maximum(subgroups.total(rows), 1e-300)
        for rows in (own, study.seen)
    )
    stretch = np.maximum(own_size / np.maximum(usual_size, 1e-300), 1)
    tail = stretch * _mean_of_largest(residuals[study.seen], count)
    return heaviness * np.maximum(tail - normal_tail * own_spread, 0)


def _mean_of_largest(values: Floats, counts: np.ndarray) -> Floats:
    most = int(counts.max())
    largest = np.sort(np.partition(values, -most)[-most:])[::-1]
    return np.asarray(np.cumsum(largest)[counts - 1] / counts)

"""Subgroups that were cut from the study's own outcomes or estimates ("Averages" in the manual).

People who are picked for a large estimate or a good outcome partly owe it to noise, and the same
noise then confirms the choice.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

from mapie_csa.checks.features import spaced
from mapie_csa.checks.site_labels import is_constant
from mapie_csa.checks.strata import Strata
from mapie_csa.core.types import Floats, Ints
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy

_ROWS = 5000  # in which a cut is as plain as in all
_FEWEST = 10  # rows on each side of a cut
# The chance that a row of one subgroup lies above a row of the next. A covariate gets there only by
# moving the outcome by 2.3 standard deviations of its noise, and then belongs in X.
_NEARLY_APART = 0.95
_CLEARLY = 4.5  # standard errors, by which the two subgroups' residuals must differ as well
_NARROW_GAP = 0.05  # standard deviations between two subgroups. A true step leaves a wider one


def is_circular(study: PredictedStudy, by: Strata) -> bool:
    if by.from_covariates:
        return False
    if study.sites is not None and is_constant(by.codes, study.sites.codes).all():
        return False  # effects may well differ between sites, which were fixed beforehand
    rows = spaced(np.flatnonzero(study.seen), _ROWS)
    t, y, means = study.t[rows], study.y[rows], [mean[rows] for mean in study.means]
    residuals, towards_treated = study.raw_residuals[rows], np.where(t == TREATED, 1, -1)
    # The middle of a person's interval, which its ends, gamma-value and p-value all follow.
    own_effect = towards_treated * (y - np.where(t == TREATED, means[CONTROL], means[TREATED]))
    return any(
        _cuts(labels[rows], means[TREATED] - means[CONTROL])
        or _follows_noise(labels[rows], y, residuals)
        or _follows_noise(labels[rows], own_effect, towards_treated * residuals)
        for labels in _each_column(by)
    )


def _each_column(by: Strata) -> list[Ints]:
    if isinstance(by.labels, pd.MultiIndex):
        return [np.asarray(codes)[by.codes] for codes in by.labels.codes]
    return [by.codes]


def _neighbours(labels: Ints, values: Floats) -> Iterator[tuple[Ints, Ints]]:
    """The rows of each subgroup and of the next, in the order of their mean value."""
    subgroups = pd.Series(values).groupby(labels)
    means = subgroups.mean()[subgroups.size() >= _FEWEST]
    return pairwise(subgroups.indices[label] for label in means.sort_values().index)


def _cuts(labels: Ints, values: Floats) -> bool:
    """Whether two subgroups meet at a cut through values that have no gap there."""
    gaps = (values[high].min() - values[low].max() for low, high in _neighbours(labels, values))
    return any(0 < gap < _NARROW_GAP * values.std() for gap in gaps)


def _follows_noise(labels: Ints, values: Floats, noise: Floats) -> bool:
    """Whether two subgroups lie nearly apart in the values, and partly by their noise."""
    for low, high in _neighbours(labels, values):
        chance_above = stats.mannwhitneyu(values[high], values[low]).statistic / (
            len(high) * len(low)
        )
        error = np.sqrt(noise[high].var() / len(high) + noise[low].var() / len(low))
        if (
            chance_above > _NEARLY_APART
            and noise[high].mean() - noise[low].mean() > _CLEARLY * error
        ):
            return True
    return False

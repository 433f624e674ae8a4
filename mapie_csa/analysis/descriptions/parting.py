"""The covariates that part the arms: those that tell who lies outside the overlap."""

from typing import Any

import numpy as np

from mapie_csa.checks.features import column_names, spaced, take
from mapie_csa.core.types import Bools, Floats
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.nuisance.scales import encoder_of

_ROWS = 10_000  # on each side, which is ample to rank the columns
_LEAST_PART = 0.1  # of those for whom some arm is scarce; fewer are not the reason
_MOST_NAMED = 3  # for each arm, so that a sentence stays a sentence
_LEAST_SEPARATION = 0.1  # the share of the difference that a column explains alone
_OF_THE_STRONGEST = 0.4  # and that share over the strongest column's


def parting_covariates(
    study: PredictedStudy, positivity: Positivity, *, by_dropout: bool
) -> list[Any]:
    """Their names, the strongest first. Each arm's gap is looked at apart, lest they cancel.

    They part the arms or, ``by_dropout``, an arm's seen outcomes from its missing ones.
    """
    encoder = encoder_of(study.X)
    found: dict[Any, float] = {}
    if encoder is None or not study.X.shape[1]:
        return []
    names = column_names(study.X)
    for arm in study.arms:
        lacking = positivity.scarce[arm] & (_is_seldom_seen(study, arm) == by_dropout)
        if study.sites is not None:  # whose lack of an arm is no covariate's doing
            lacking = lacking & ~study.sites.lacking(study.t, arm)
        if lacking.sum() < _LEAST_PART * np.sum(positivity.scarce.any(axis=0)):
            continue
        if not lacking.any() or lacking.all():
            continue
        rows = np.concatenate([spaced(np.flatnonzero(s), _ROWS) for s in (lacking, ~lacking)])
        columns = zip(
            encoder.encode(take(study.X, rows), lenient=True).T, encoder.categorical, strict=True
        )
        strengths = np.array([_separation(*column, lacking[rows]) for column in columns])
        for j in np.argsort(-strengths)[:_MOST_NAMED]:
            if strengths[j] >= max(_LEAST_SEPARATION, _OF_THE_STRONGEST * strengths.max()):
                found[names[j]] = max(found.get(names[j], 0), strengths[j] * lacking.sum())
    return sorted(found, key=found.__getitem__, reverse=True)


def _is_seldom_seen(study: PredictedStudy, arm: int) -> Bools:
    """Whether a row's chance of being seen in an arm is more unusually low than of getting it."""
    seen, treated = (chance / chance.mean() for chance in (study.response(arm), study.chances[arm]))
    return np.asarray(seen < np.minimum(treated, 1))


def _separation(column: Floats, is_category: bool, lacking: Bools) -> float:
    """From 0 where a column is alike on both sides, to 1 where it tells them apart.

    It is the triangular discrimination between the two sides' shares in each level or tenth, less
    what chance gives. A gap is a level of its own.
    """
    if not is_category and (seen := ~np.isnan(column)).any():
        sides = [column[seen & side] for side in (lacking, ~lacking)]
        tenths = [np.quantile(side, np.linspace(0, 1, 11)) for side in sides if len(side)]
        column = np.where(seen, np.unique(tenths).searchsorted(column), -1)
    levels, codes = np.unique(column, return_inverse=True)
    one, other = (
        np.bincount(codes[s], minlength=len(levels)) / s.sum() for s in (lacking, ~lacking)
    )
    by_chance = (len(levels) - 1) * (1 / lacking.sum() + 1 / (~lacking).sum()) / 4
    return float(np.sum((one - other) ** 2 / (one + other)) / 2 - by_chance)

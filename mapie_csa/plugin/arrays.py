"""The cutoffs as public functions of arrays."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.checks import parameters, probabilities
from mapie_csa.checks.features import Table
from mapie_csa.checks.vectors import check_finite, check_rows
from mapie_csa.core.cutoffs import SortedScores
from mapie_csa.core.outcome_kind import ANY_NUMBER
from mapie_csa.core.types import Floats
from mapie_csa.core.weights import RowWeights, Weighting, effective_sample_size, odds_against
from mapie_csa.exceptions import warning_once
from mapie_csa.plugin.unbounded import of_one_arm, stranded

_TOO_MANY_FOR_CHANCE = 10


@warning_once()
def conformal_cutoff(
    scores: ArrayLike,
    propensity: ArrayLike,
    target_propensity: ArrayLike,
    *,
    gamma: float,
    confidence_level: float = 0.9,
    method: str = "csa",
    arm: int = 1,
    population: str = "all",
    balance: ArrayLike | None = None,
    min_propensity: float = 1e-6,
    delta: float = 0.05,
) -> Floats:
    """The conformity score that each target stays under, despite hidden confounding.

    Parameters
    ----------
    scores : array of shape (n,)
        Conformity scores of held-out rows of one arm.
    propensity : array of shape (n,)
        P(T=1 | x) of those rows, whichever their arm.
    target_propensity : array of shape (m,)
        P(T=1 | x) of the targets.
    gamma : float
        The strength of hidden confounding, as an odds ratio. 1 is none.
    confidence_level : float, default=0.9
        The coverage, on average over the targets.
    method : {"csa", "cssa", "crc", "pac"}, default="csa"
        ``"csa"`` and ``"crc"`` hold in finite samples given the true propensity, and ``"cssa"``
        in large samples; ``"pac"`` holds for the data set at hand, and not only on average over
        data sets.
    arm : {1, 0}, default=1
        The treatment of the scored rows.
    population : {"all", "treated", "control"}, default="all"
        Who the targets are.
    balance : array of shape (n, K), optional
        CSSA's balancing functions at the scored rows. By default, the probability of ``arm``.
    min_propensity : float, default=1e-6
        Propensities are clipped this far from 0 and 1, with an :class:`OverlapWarning`.
    delta : float, default=0.05
        The share of data sets in which ``"pac"`` may fall under the level.

    Returns
    -------
    ndarray of shape (m,)
        ``+inf``, with an :class:`UnboundedIntervalWarning`, where no score is large enough.

    Examples
    --------
    >>> scores, propensity = range(1, 100), [0.5] * 99
    >>> conformal_cutoff(scores, propensity, [0.5], gamma=1, confidence_level=0.8)
    array([80.])
    >>> conformal_cutoff(scores, propensity, [0.5], gamma=2, confidence_level=0.8)
    array([89.])
    """
    query = parameters.check_query(method, gamma, confidence_level, delta=delta)
    parameters.warn_if_balance_is_unused(balance, method)
    check_rows(_if_indexed(balance), {"scores": scores, "propensity": propensity})
    table, targets, weighting = _prepare(
        check_finite(scores, "scores"),
        propensity,
        target_propensity,
        arm,
        population,
        balance,
        min_propensity,
    )
    cutoffs = table.cutoff(targets, query, weighting)
    if (unbounded := np.isinf(cutoffs)).any():
        least = table.least_miscoverage(targets, query, weighting)[unbounded]
        unlike = stranded(targets.odds[unbounded], table.weights.odds)
        rows = of_one_arm(arm, least, len(targets), unlike)
        rows.warn(query, ANY_NUMBER, "propensities")
    return cutoffs


@warning_once()
def min_miscoverage(
    propensity: ArrayLike,
    target_propensity: ArrayLike,
    *,
    gamma: float,
    method: str = "csa",
    arm: int = 1,
    population: str = "all",
    balance: ArrayLike | None = None,
    min_propensity: float = 1e-6,
    delta: float = 0.05,
) -> Floats:
    """The least miscoverage at which each target's interval is bounded (the paper's alpha*).

    The parameters are those of :func:`conformal_cutoff`. No scores are needed, so this can size
    a study before any outcome is known.

    Returns
    -------
    ndarray of shape (m,)
        One minus the highest confidence level with a finite cutoff; 1 where there is none.

    Examples
    --------
    >>> min_miscoverage([0.5] * 99, [0.5], gamma=1)
    array([0.01])
    """
    query = parameters.check_query(method, gamma, confidence_level=0.5, delta=delta)
    parameters.warn_if_balance_is_unused(balance, method)
    check_rows(_if_indexed(balance), {"propensity": propensity})
    table, targets, weighting = _prepare(
        None, propensity, target_propensity, arm, population, balance, min_propensity
    )
    return table.least_miscoverage(targets, query, weighting)


def _if_indexed(balance: ArrayLike | None) -> dict[str, Table | None]:
    """Balancing functions whose pandas index must agree with that of the scored rows."""
    return {"balance": balance} if isinstance(balance, pd.Series | pd.DataFrame) else {}


def _prepare(
    scores: Floats | None,
    propensity: ArrayLike,
    target_propensity: ArrayLike,
    arm: int,
    population: str,
    balance: ArrayLike | None,
    min_propensity: float,
) -> tuple[SortedScores, RowWeights, Weighting]:
    arm = parameters.check_arm(arm)
    parameters.check_choice(population, "population", parameters.POPULATIONS)
    least = parameters.check_min_propensity(min_propensity)
    scored = probabilities.check_probabilities(propensity, "propensity")
    if not len(scored):
        raise ValueError("propensity is empty; give at least one conformalization row.")
    targets = probabilities.check_probabilities(target_propensity, "target_propensity")
    if len(targets) >= _TOO_MANY_FOR_CHANCE and targets[0] in (0, 1):
        probabilities.refuse_labels(targets, "target_propensity")
    functions = None if balance is None else probabilities.check_balance(balance, len(scored))
    weighting = Weighting.of(arm, population)
    odds = odds_against(probabilities.clip_scored(scored, least, arm, population), arm)
    targets = probabilities.clip_targets(targets, least, effective_sample_size(weighting.at(odds)))
    table = SortedScores(odds if scores is None else scores, RowWeights(odds), functions)
    return table, RowWeights(odds_against(targets, arm)), weighting

"""Checks of propensities and balancing functions."""

from typing import Any

import numpy as np
from scipy import sparse

from mapie_csa.checks.treatments import Labels, check_treatment
from mapie_csa.checks.vectors import as_numbers, describe_rows
from mapie_csa.core.types import Floats
from mapie_csa.core.weights import Weighting, effective_sample_size, odds_against
from mapie_csa.exceptions import OverlapWarning, PropensityWarning, warn
from mapie_csa.words import ROLES

MAX_BALANCING_FUNCTIONS = 100
LEAST_PROPENSITY = 1e-6  # for the functions that take no min_propensity
# If the propensity is right and the rows are independent, the likelihood ratio has mean 1. So by
# Markov's inequality it passes 20 in at most one study of 20.
_MOST_LIKELIHOOD_RATIO = 20
# How far from 1 a row's sum may be: enough for ten chances, each rounded to three decimals.
_SUM_TOLERANCE = 0.005
_ROUNDING = 1e-12  # a sum as near to 1 is not rescaled, which would only move the last digits


def check_probabilities(values: Any, name: str) -> Floats:
    numbers = as_numbers(values, name)
    if len(numbers) and not (numbers.min() >= 0 and numbers.max() <= 1):
        bad = ~((numbers >= 0) & (numbers <= 1))
        raise ValueError(
            f"{name} is NaN or outside [0, 1] in {describe_rows(bad, numbers)}. Are these logits "
            "or labels? Give the probability of treatment."
        )
    return numbers


def refuse_labels(propensity: Floats, name: str) -> None:
    if len(propensity) and np.all((propensity == 0) | (propensity == 1)):
        raise ValueError(
            f"{name} is exactly 0 or 1 in all {len(propensity)} rows. Are these labels, or from "
            "a model that separates the arms? Give the probability of treatment."
        )


def _clip(propensity: Floats, least: float) -> tuple[Floats, int]:
    if not len(propensity) or (propensity.min() >= least and propensity.max() <= 1 - least):
        return propensity, 0
    clipped = np.clip(propensity, least, 1 - least)
    return clipped, int(np.sum(clipped != propensity))


def clip_scored(
    propensity: Floats, least: float, arm: int, population: str, name: str | None = None
) -> Floats:
    """The propensities of one arm's conformalization rows, with a warning on poor overlap.

    ``name`` is that of the arm, if it is not the control or the treated one.
    """
    refuse_labels(propensity, "The propensity")
    clipped, count = _clip(propensity, least)
    weights = Weighting.of(arm, population).at(odds_against(clipped, arm))
    n, size = len(weights), effective_sample_size(weights)
    lopsided = n >= 20 and (
        size < n / 10 or np.partition(weights, -3)[-3:].sum() > weights.sum() / 2
    )
    if count or lopsided:
        clipping = f"{count} of {n} propensities were clipped at min_propensity={least:g}"
        causes = [clipping] * bool(count) + ["a few rows carry most of the weight"] * bool(lopsided)
        warn(
            f"Poor overlap in the {name or ROLES[arm]} arm: {' and '.join(causes)}; the effective "
            f"sample size of its {n} rows is {size:.1f}. Regularise the propensity model, or keep "
            "to people who could have had either treatment.",
            OverlapWarning,
        )
    return clipped


def clip_targets(propensity: Floats, least: float, effective_size: float) -> Floats:
    clipped, count = _clip(propensity, least)
    if count:
        warn(
            f"{count} of {len(propensity)} targets' propensities were clipped at "
            f"min_propensity={least:g}: the data have next to no one like them in one arm. The "
            f"scores' effective sample size is {effective_size:.1f}.",
            OverlapWarning,
        )
    return clipped


def clip_refitted(propensities: Floats) -> Floats:
    """Several models' propensities of the same rows, one model a row."""
    refuse_labels(propensities[0], "The propensity")
    clipped, count = _clip(propensities, LEAST_PROPENSITY)
    if count:
        warn(
            f"{count} of {propensities.size} propensities were clipped at {LEAST_PROPENSITY:g}, "
            "which caps their odds ratios. Regularise the propensity model.",
            OverlapWarning,
        )
    return clipped


def check_balance(values: Any, n: int) -> Floats:
    """The balancing functions as an (n, K) array."""
    values = values.toarray() if sparse.issparse(values) else values
    try:
        balance = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"balance must give numbers, shape ({n}, K): {error}.") from error
    balance = balance[:, None] if balance.ndim == 1 else balance
    if balance.ndim != 2 or len(balance) != n or balance.shape[1] == 0:
        raise ValueError(
            f"balance must have shape ({n}, K), a row for each score; got {balance.shape}."
        )
    if balance.shape[1] > MAX_BALANCING_FUNCTIONS:
        raise ValueError(
            f"balance has {balance.shape[1]} functions; the limit is {MAX_BALANCING_FUNCTIONS}. "
            "Keep a few: each one more costs coverage in a finite sample."
        )
    if (bad := np.asarray(~np.isfinite(balance).all(axis=1))).any():
        raise ValueError(
            f"balance has NaN or infinite values in {describe_rows(bad, balance)}. Impute them."
        )
    return balance


def warn_if_reversed(propensity: Floats, T: Any, labels: Labels, name: str) -> None:
    """Warn if one minus the propensity, of shape (n,), explains the treatments far better.

    This one rival needs fewer rows than the general check of a propensity. It ignores groups, so
    it is left to that check to put the results in doubt.
    """
    if labels != (1, 0):
        return
    treated = check_treatment(T, "T", labels, every_arm=True) == 1
    propensity = np.clip(propensity, LEAST_PROPENSITY, 1 - LEAST_PROPENSITY)
    chance_of_own_arm = np.where(treated, propensity, 1 - propensity)
    log_likelihood_ratio = np.sum(np.log((1 - chance_of_own_arm) / chance_of_own_arm))
    if log_likelihood_ratio > np.log(_MOST_LIKELIHOOD_RATIO):
        warn(
            f"With categories=(1, 0), {name} must give the probability of 0, the treated label, "
            "but it fits the data better as the probability of 1. If it is that, pass one minus "
            "it.",
            PropensityWarning,
        )


def check_chances(chances: Floats, name: str) -> Floats:
    """Probabilities of shape (arms, n) whose sums over the arms are near 1, rescaled to be 1."""
    for of_one_arm in chances:
        check_probabilities(of_one_arm, name)
    sums = chances.sum(axis=0)
    errors = np.abs(sums - 1)
    if (bad := errors > _SUM_TOLERANCE).any():
        raise ValueError(
            f"{name} must sum to 1 over the arms, but does not in {describe_rows(bad, sums)}. "
            "Give the probability of every arm, the control included, without rounding."
        )
    return np.asarray(chances / np.where(errors > _ROUNDING, sums, 1))

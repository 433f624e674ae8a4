"""The check of a propensity: can a simple model predict the held-out treatments better?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.core.types import Floats, Ints
from mapie_csa.exceptions import PropensityWarning, warn
from mapie_csa.nuisance.auto.encoding import Design
from mapie_csa.nuisance.auto.model import one_thread
from mapie_csa.nuisance.auto.ridge import fit_grouped_ridge
from mapie_csa.nuisance.crossfit import folds_of
from mapie_csa.nuisance.splits import assign_folds, at_most

_MOST_ROWS = 20_000
_MOST_COLUMNS = 1000  # of a wider table, only the predicted outcomes are used
_STRONGEST = 24  # columns with a penalty of their own
_MOST_SHARED = 64  # columns that share one
_FEWEST = 10  # rows of each arm
_FOLDS = 5
_MARGIN = 0.01  # of log-loss, under which no coverage is at stake
_LIMIT = 1e-6


@dataclass(frozen=True)
class Challenge:
    """The mean log-loss that the challenger saves, and its standard error."""

    gain: float = 0.0
    error: float = 0.0
    allowance: float = 0.0  # what sampling noise costs a soundly fitted model

    @property
    def beaten(self) -> bool:
        return self.gain - self.allowance > max(_MARGIN, 2 * self.error)

    def describe(self, name: str) -> str:
        return (
            f"{name} misses confounding by the measured covariates, or is miscalibrated: on "
            "held-out rows a logistic regression predicts the treatment better, by "
            f"{self.gain:.3f} in log-loss (standard error {self.error:.3f})."
        )

    def warn_if_beaten(self, argument: str, ours: bool = False) -> None:
        if self.beaten:
            advice = (
                f"Pass your own classifier as {argument}."
                if ours
                else f'Try {argument}="auto". A model must have no class or sample weights, and '
                "must give the probability of the treated label."
            )
            text = (
                f"{self.describe('The propensity')} It was kept, so results may miss their level."
            )
            warn(f"{text} {advice}", PropensityWarning)


def challenge(
    X: Table,
    t: Ints,
    propensity: Floats,
    groups: Ints | None,
    seed: int,
    means: Floats | None = None,
) -> Challenge:
    """``means`` has predicted outcomes, one model a row, which show curved confounding."""
    rows = at_most(np.arange(len(t)), _MOST_ROWS, seed)
    t, groups = t[rows], take_if_given(groups, rows)
    if np.bincount(t, minlength=2).min() < _FEWEST:
        return Challenge()
    claimed = logit(np.clip(propensity[rows], _LIMIT, 1 - _LIMIT))
    tables = [take(X, rows)] if X.shape[1] <= _MOST_COLUMNS else []
    tables += [] if means is None else [means[:, rows].T]
    parts = [Design.of(table).encode(table, lenient=True) for table in tables]
    Z = np.clip(np.column_stack([np.empty((len(t), 0)), *parts]), -5, 5)
    Z, width = Z - Z.mean(axis=0), Z.shape[1]
    Z = np.hstack([Z, (Z**2 - np.mean(Z**2, axis=0))[:, np.abs(Z).max(axis=0) > 1] / 2])
    rival = np.empty(len(t))
    with one_thread():
        for fold in folds_of(assign_folds(t, groups, _FOLDS, seed)):
            if not len(fold.fitting):
                return Challenge()
            rival[fold.held] = _rival(Z, width, claimed, t.astype(np.float64), fold.fitting)[
                fold.held
            ]
    sign = 1 - 2.0 * t
    gains = np.logaddexp(0, sign * claimed) - np.logaddexp(0, sign * rival)
    deviations = gains - gains.mean()
    deviations = deviations if groups is None else np.bincount(groups, deviations)
    # Each coefficient costs about 1 / 2n, and we allow three times that. But a flat claim has no
    # noise to excuse.
    allowance = min(1.5 * (X.shape[1] + 1) / len(t), float(np.var(expit(claimed)) / t.var()))
    return Challenge(float(gains.mean()), float(np.linalg.norm(deviations) / len(t)), allowance)


def _rival(Z: Floats, width: int, claimed: Floats, t: Floats, rows: Ints) -> Floats:
    """Every row's log odds under a penalised logistic regression that learns from ``rows``.

    It rescales the claim first, and then adds covariates. With a negative slope it could subtract a
    cross-fitted claim from the covariates, and so read off each fold's own treatments.
    """
    line = np.column_stack([np.ones(len(t)), claimed - claimed.mean()])
    level, slope = fit_grouped_ridge(line[rows], t[rows], np.arange(2), binary=True, sparsity=0)
    offset = level + max(slope, 0) * line[:, 1]
    evidence = Z[rows] * (t[rows] - expit(offset[rows]))[:, None]
    z = np.abs(evidence.sum(axis=0)) / (np.linalg.norm(evidence, axis=0) + 1e-9)
    strong = np.argsort(-z)[: min(_STRONGEST, np.sum(z**2 > 2 * np.log(len(z) + 1)))]
    weak = np.setdiff1d(np.arange(width if width <= _MOST_SHARED else 0), strong)
    design = np.column_stack([line[:, 0], Z[:, strong], Z[:, weak]])
    groups = np.append(np.arange(len(strong) + 1), np.full(len(weak), len(strong) + 1))
    return offset + design @ fit_grouped_ridge(
        design[rows], t[rows], groups, binary=True, sparsity=0.5, offset=offset[rows]
    )

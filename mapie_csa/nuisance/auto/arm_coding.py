"""How the arms enter one model of them all, and how their rows are weighted."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.auto.row_counts import counted
from mapie_csa.nuisance.auto.tables import Axis, Factor

# Tuned by trial.
# This share of the greatest variance is added to each, so that no arm's rows weigh more than about
# a hundred times another's.
_VARIANCE_FLOOR = 0.01

_TINY = 1e-12  # against 0 / 0 where every arm is fitted exactly


@dataclass(frozen=True)
class ArmCoding:
    """Functions of the arm. A model without arms has none."""

    column: int  # of Z, which holds the arm: the first after the covariates
    indicators: tuple[Factor, ...] = ()  # of each arm: a selected term may be confined to one
    contrasts: tuple[Factor, ...] = ()  # one fewer, centred: for the differences between the arms

    @classmethod
    def of(cls, arms: Ints | None, column: int, row_counts: Floats | None = None) -> "ArmCoding":
        """``arms`` (n,) has codes from 0. Each table holds each arm, and an unused 0 for a gap."""
        if arms is None:
            return cls(column)
        sizes = np.bincount(arms, row_counts, minlength=2)
        n_arms, shares = len(sizes), sizes / sizes.sum()
        axis = Axis(column, np.arange(n_arms, dtype=np.float64))
        indicators = tuple(Factor(axis, table) for table in np.eye(n_arms, n_arms + 1))
        contrasts = tuple(
            Factor(axis, np.append(contrast - shares @ contrast, 0))
            for contrast in _equidistant_contrasts(n_arms)
        )
        return cls(column, indicators, contrasts)


def _equidistant_contrasts(n_arms: int) -> Floats:
    """Shape (arms - 1, arms). Any two columns are a distance of 1 apart.

    Under one ridge penalty, every difference between two arms then has the same prior. Indicators
    of all arms but a reference would shrink the others towards that one.
    """
    if n_arms == 2:
        return np.array([[0.0, 1.0]])
    return np.asarray(helmert(n_arms) / np.sqrt(2))


def arm_precisions(residuals: Floats, arms: Ints, row_counts: Floats | None = None) -> Floats:
    """Each row's weight: one over its arm's residual variance, scaled to a mean of 1.

    Without it a noisy arm would drown a quiet one. All arrays have shape (n,).
    """
    variances = np.bincount(arms, counted(residuals**2, row_counts)) / np.bincount(arms, row_counts)
    variances += _VARIANCE_FLOOR * variances.max() + _TINY
    precisions = (variances.min() / variances)[arms]
    return np.asarray(precisions / np.average(precisions, weights=row_counts))

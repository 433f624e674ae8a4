"""The terms of forward selection, and their weighted least-squares fit.

Each row is multiplied by the root of its weight, which turns
weighted least squares into ordinary least squares. "Weighted" below means multiplied so.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mapie_csa.core.types import Floats
from mapie_csa.nuisance.auto.tables import Product


@dataclass(frozen=True)
class Term:
    """A product of functions of different columns: one regressor."""

    factors: Product
    values: Floats  # (n,) at the rows, not weighted
    cost: float  # the chi-squared that it must exceed; of a parent, what it adds to a product's
    ends_linear: bool = False  # whether its last factor is a line or an indicator
    chi2_over_cost: float = 0.0  # given the terms that had entered before it


def weighted_values(
    terms: Sequence[Term], root_weights: Floats, dtype: type = np.float64
) -> Floats:
    """A row for each of m terms, shape (m, n): the transpose of their weighted design."""
    weighted: Floats = np.empty((len(terms), len(root_weights)), dtype)
    for row, term in zip(weighted, terms, strict=True):
        np.multiply(term.values, root_weights, out=row)
    return weighted


@dataclass(frozen=True)
class LeastSquares:
    """A fit on q terms, kept as an orthonormal basis so that a term is added without a refit."""

    root_weights: Floats  # (n,)
    basis: Floats  # (n, q) orthonormal columns that span the weighted terms
    residuals: Floats  # (n,) weighted, and orthogonal to the basis
    mean_square: np.floating[Any]  # of the residuals: the estimate of the noise variance
    n_effective: float  # what the rows count as in all (row_counts.py); without weights, n

    @classmethod
    def of(
        cls,
        terms: Sequence[Term],
        response: Floats,
        weights: Floats,
        n_effective: float | None = None,
    ) -> "LeastSquares":
        """``response`` and ``weights`` have shape (n,). The weights include the rows' counts."""
        n_effective = n_effective or len(response)
        root_weights = np.sqrt(weights)
        basis = np.ascontiguousarray(np.linalg.qr(weighted_values(terms, root_weights).T).Q)
        residuals = root_weights * response
        residuals -= basis @ (residuals @ basis)
        return cls(root_weights, basis, residuals, np.sum(residuals**2) / n_effective, n_effective)

    def with_direction(self, direction: Floats) -> "LeastSquares":
        """The fit with one more term, given as a unit vector (n,) orthogonal to the basis."""
        basis = np.column_stack([self.basis, direction])
        residuals = self.residuals - direction * (direction @ self.residuals)
        mean_square = np.sum(residuals**2) / self.n_effective
        return LeastSquares(self.root_weights, basis, residuals, mean_square, self.n_effective)

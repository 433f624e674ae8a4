"""The first stage: a ridge regression on every column, and on the terms that a search selects."""

import numpy as np

from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.auto.arm_coding import ArmCoding, arm_precisions
from mapie_csa.nuisance.auto.basis_functions import Column
from mapie_csa.nuisance.auto.block_regression import (
    SmoothFit,
    fit_linear_blocks,
    fit_logistic_blocks,
)
from mapie_csa.nuisance.auto.blocks import background_blocks, selected_blocks
from mapie_csa.nuisance.auto.candidates import make_candidates
from mapie_csa.nuisance.auto.forward_selection import select_terms

_SEARCHED_COLUMNS = 64  # the highest-ranked, among which terms are sought: a limit on the work
# Added to each term's cost for a 0/1 outcome, whose search is by least squares and so only
# approximates the likelihood.
_BINARY_EXTRA_COST = 2


def fit_smooth(
    Z: Floats,
    y: Floats,
    columns: list[Column],
    arm_column: int,
    *,
    arms: Ints | None = None,
    binary: bool = False,
    design_effect: float = 1.0,
    extra_cost: float = 0.0,
    row_counts: Floats | None = None,
) -> SmoothFit:
    """Search for terms, and then fit them together with the background.

    The search has seen every row, so the left-out predictions are a little too good.

    Parameters
    ----------
    Z : shape (n, p or more)
        The p encoded covariates. With ``arms``, the next column holds them too.
    y : shape (n,)
        Standardised, or 0/1 if ``binary``.
    columns
        The covariates that vary, from ``rank_columns``.
    arm_column
        That is p.
    arms : shape (n,), optional
        Each row's arm, for one model of them all.
    design_effect
        How many rows carry the evidence of one independent row.
    extra_cost
        Added to the chi-squared that a term needs.
    row_counts : shape (n,), optional
        How many rows each counts as, where there are sampling weights.
    """
    coding = ArmCoding.of(arms, arm_column, row_counts)
    if binary:
        extra_cost += _BINARY_EXTRA_COST
    candidates = make_candidates(Z, columns, _SEARCHED_COLUMNS, extra_cost)
    terms, residuals = select_terms(Z, y, candidates, coding, design_effect, row_counts)
    blocks = background_blocks(Z, columns, coding, binary) + selected_blocks(terms, design_effect)
    if binary:
        return fit_logistic_blocks(blocks, y, design_effect, row_counts)
    precisions = np.ones(len(y)) if arms is None else arm_precisions(residuals, arms, row_counts)
    return fit_linear_blocks(blocks, y, precisions, design_effect, row_counts)

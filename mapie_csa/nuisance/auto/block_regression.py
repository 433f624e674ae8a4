"""The grouped ridge regression on blocks, with its coefficients turned back into tables."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.auto.blocks import UNPENALISED, Block
from mapie_csa.nuisance.auto.ridge import fit_linear_ridge, fit_logistic_ridge
from mapie_csa.nuisance.auto.row_counts import counted, effective_rows
from mapie_csa.nuisance.auto.tables import Smooth

# Tuned by trial.
# The least divisor 1 - h in a left-out prediction. A row that nearly decides its own prediction
# would otherwise have its residual multiplied without bound.
_LEAST_DIVISOR = 0.2


@dataclass(frozen=True)
class SmoothFit:
    """A model of the mean, or for a 0/1 outcome of the log odds."""

    model: Smooth
    fitted: Floats  # (n,) its values at the rows
    left_out: Floats  # (n,) each row's value had it been left out; of log odds, just ``fitted``
    blocks: list[Block]
    coefficients: Floats  # (q,) of the intercept and the blocks' columns


@dataclass(frozen=True)
class Stacked:
    """The intercept and the blocks side by side: q columns, in G groups."""

    design: Floats  # (n, q)
    groups: Ints  # (q,)
    sparsity: Floats  # (G,)


def fit_linear_blocks(
    blocks: list[Block],
    y: Floats,
    weights: Floats,
    design_effect: float,
    row_counts: Floats | None = None,
) -> SmoothFit:
    """``y`` and its precisions, ``weights``, have shape (n,), as has ``row_counts``."""
    stacked, root_weights = stack_blocks(blocks, len(y)), np.sqrt(counted(weights, row_counts))
    design = stacked.design
    design *= root_weights[:, None]  # in place, as this is the largest array of the fit
    n_effective = effective_rows(len(y), row_counts)
    ridge = fit_linear_ridge(
        design, y * root_weights, stacked.groups, stacked.sparsity, design_effect, n_effective
    )
    fitted = design @ ridge.coefficients / root_weights
    left_out = left_out_predictions(y, fitted, ridge.hat_values(design))
    return SmoothFit(
        as_tables(blocks, ridge.coefficients), fitted, left_out, blocks, ridge.coefficients
    )


def fit_logistic_blocks(
    blocks: list[Block], y: Floats, design_effect: float, row_counts: Floats | None = None
) -> SmoothFit:
    """``y`` has shape (n,), and holds 0 and 1."""
    stacked = stack_blocks(blocks, len(y))
    coefficients = fit_logistic_ridge(
        stacked.design, y, stacked.groups, stacked.sparsity, design_effect, row_counts=row_counts
    )
    log_odds = stacked.design @ coefficients
    return SmoothFit(as_tables(blocks, coefficients), log_odds, log_odds, blocks, coefficients)


def left_out_predictions(y: Floats, fitted: Floats, hat_values: Floats) -> Floats:
    """By the identity y - left_out = (y - fitted) / (1 - h). All shapes are (n,).

    They keep a new person's band honest, whose scale is learned from the rows that calibrate it.
    """
    return fitted - (y - fitted) * hat_values / np.maximum(1 - hat_values, _LEAST_DIVISOR)


def stack_blocks(blocks: list[Block], n: int) -> Stacked:
    design = np.concatenate([np.ones((1, n)), *(block.design.T for block in blocks)]).T
    numbers: dict[Hashable, int] = {UNPENALISED: 0}
    groups = [0]  # the intercept's
    for block in blocks:
        groups += [numbers.setdefault(block.group, len(numbers))] * block.design.shape[1]
    sparsity = np.zeros(len(numbers))
    for block in blocks:
        sparsity[numbers[block.group]] = block.sparsity
    return Stacked(design, np.array(groups), sparsity)


def as_tables(blocks: list[Block], coefficients: Floats) -> Smooth:
    """Blocks with the same knots and multiplier add up to one table, which is quick to predict."""
    tables: dict[Hashable, Floats] = {}
    block_of: dict[Hashable, Block] = {}
    start = 1  # after the intercept
    for block in blocks:
        own = coefficients[start : start + block.design.shape[1]]
        start += len(own)
        if own.any():
            key = id(block.axis), *(id(factor.table) for factor in block.multiplier)
            tables[key] = tables.get(key, 0.0) + block.tables @ own
            block_of[key] = block
    products = tuple(
        (*((axis, table) for axis, table in block.multiplier), (block.axis, tables[key]))
        for key, block in block_of.items()
    )
    return Smooth(products, intercept=float(coefficients[0]))

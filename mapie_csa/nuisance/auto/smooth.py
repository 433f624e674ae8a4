"""The main default model: a ridge regression on every column, and on the terms of a pursuit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mapie_csa.checks.cells import MOST_LEVELS_IN_ALL
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.pursuit import MOST_COLUMNS, Pursuit
from mapie_csa.nuisance.auto.ridge import fit_grouped_ridge
from mapie_csa.nuisance.auto.tables import (
    Axis,
    Column,
    Factor,
    Product,
    Smooth,
    evaluate,
    rank_columns,
)

_MOST_LINES = 500
_MOST_BENDS = 24
_MOST_CURVES = 10
_STANDS_OUT = 4  # times its cost, for a line to get a penalty of its own


@dataclass(frozen=True)
class _Block:
    """Functions of one column, one for each column of ``basis``, times a common factor."""

    penalty: object  # blocks with equal ones share a penalty; None is no penalty
    times: Product
    axis: Axis
    basis: Floats
    design: Floats
    sparsity: float = 0.25  # more for a term that was searched for, and so looks too good

    @classmethod
    def of(
        cls, penalty: object, axis: Axis, basis: Floats, Z: Floats, times: Product = ()
    ) -> "_Block":
        design = axis.look_up(basis, Z)
        design = design[:, None] if basis.ndim == 1 else design
        design = design * evaluate(times, Z)[:, None] if times else design
        return cls(penalty, times, axis, basis.reshape(len(basis), -1), design)


def _background(columns: list[Column], Z: Floats, contrast: Factor | None) -> list[_Block]:
    """Weak effects of many columns. Each kind shares a penalty, so that they add up."""
    blocks, levels = [], 0
    for rank, column in enumerate(columns[:_MOST_LINES]):
        axis, size = column.axis, len(column.axis.knots)
        bases: dict[object, Floats] = {}
        if column.categorical and (levels := levels + size) <= MOST_LEVELS_IN_ALL:
            bases["levels", axis.column] = column.centred(column.indicators())
        elif not column.categorical and size > 1:
            bases["lines"] = column.line()
            if size > 2 and rank < _MOST_BENDS:
                bases["bends"] = column.waves(2)[:, 1]
            if size > 3 and rank < _MOST_CURVES:
                bases["curve", axis.column] = column.waves(5)
        if column.gaps:
            bases["gaps"] = column.centred(column.indicators())
        for penalty, basis in bases.items():
            # Columns that were picked for their association look better than they are.
            picked: dict[object, int] = {
                "lines": _MOST_LINES,
                "bends": _MOST_BENDS,
                ("curve", axis.column): _MOST_CURVES,
            }
            bias = max(np.log(len(columns) / picked.get(penalty, len(columns))), 0)
            sparsity = bias + 0.25
            blocks.append(replace(_Block.of(penalty, axis, basis, Z), sparsity=sparsity))
        if contrast is not None and bases and rank < 3 * _MOST_BENDS and size < 30:
            kind, basis = next(iter(bases.items()))
            blocks.append(_Block.of(("by arm", kind == "lines"), axis, basis, Z, (contrast,)))
    return blocks


def _found(pursuit: Pursuit, columns: list[Column], arm_column: int) -> list[_Block]:
    """Each term with a penalty of its own, and the freedom to bend those of one column."""
    blocks, curves = [], {}
    by_position = {column.axis.column: column for column in columns}
    for k, term in enumerate(pursuit.terms):
        *times, (axis, table) = term.factors
        size = term.values.std() or 1.0
        if not times and term.plain and term.worth < _STANDS_OUT:
            continue  # the background has it
        blocks.append(
            _Block(
                k,
                tuple(times),
                axis,
                table[:, None] / size,
                term.values[:, None] / size,
                term.cost / pursuit.repeats / 3,
            )
        )
        column = by_position[axis.column]
        if axis is column.axis and not column.categorical and len(axis.knots) > 3:
            scope = tuple((a.column, t.tobytes()) for a, t in times)
            curves[scope, axis.column] = column, tuple(times)
    for key, (column, scope_factors) in curves.items():
        waves = column.waves(4 if any(a.column != arm_column for a, _ in scope_factors) else 9)
        blocks.append(_Block.of(key, column.axis, waves, pursuit.Z, scope_factors))
    return blocks


def _fit(
    blocks: list[_Block], y: Floats, weights: Floats, binary: bool, repeats: float
) -> tuple[Smooth, Floats, Floats]:
    """The model, its values at the rows, and their leverages."""
    design = np.concatenate([np.ones((1, len(y))), *(block.design.T for block in blocks)]).T
    widths = [1, *(block.basis.shape[1] for block in blocks)]
    numbers: dict[object, int] = {None: 0}
    groups = [0, *(numbers.setdefault(block.penalty, len(numbers)) for block in blocks)]
    sparsity = np.zeros(len(numbers))
    sparsity[groups[1:]] = [block.sparsity for block in blocks]
    leverage, root = np.zeros(len(y)), np.sqrt(weights)
    design *= root[:, None]
    coefficients = fit_grouped_ridge(
        design,
        y * root,
        np.repeat(groups, widths),
        binary=binary,
        sparsity=sparsity,
        repeats=repeats,
        leverage=None if binary else leverage,
    )
    intercept, *parts = np.split(coefficients, np.cumsum(widths)[:-1])
    merged: dict[object, Product] = {}
    for block, part in zip(blocks, parts, strict=True):
        if part.any():
            key = id(block.axis), *(id(table) for _, table in block.times)
            so_far = merged[key][-1][1] if key in merged else 0.0
            merged[key] = (*block.times, (block.axis, so_far + block.basis @ part))
    return (
        Smooth(tuple(merged.values()), float(intercept[0])),
        design @ coefficients / root,
        leverage,
    )


def fit_smooth(
    Z: Floats,
    y: Floats,
    categorical: Bools,
    arms: Ints | None,
    binary: bool,
    repeats: float,
    caution: float = 0.0,
    breadth: int = MOST_COLUMNS,
) -> tuple[Smooth, Floats]:
    """The model of the mean or the log odds, and each row's prediction had it been left out.

    With ``arms``, they also follow the covariates in Z. ``repeats`` rows count as one. The search
    for terms has seen every row, so the left-out predictions are a little too good.
    """
    columns, width = rank_columns(Z, y, categorical), len(categorical)
    indicators, contrast, fixed = [], None, []
    if arms is not None:
        axis, share = Axis(width, np.array([0.0, 1.0])), arms.mean()
        indicators = [(axis, table) for table in np.eye(2, 3)]
        contrast = axis, np.array([-share, 1 - share, 0])
        fixed = [_Block.of(None, *contrast, Z)]
    background = fixed + _background(columns, Z, contrast)
    pursuit = Pursuit(Z, columns, indicators, caution + 2 * binary, repeats, breadth)
    ones = weights = np.ones(len(y))
    response = y
    pursuit.extend(y, weights)
    for last in (False, True):
        pursuit.prune(response, weights)
        blocks = background + _found(pursuit, columns, width)
        model, fitted, leverage = _fit(blocks, y, ones if binary else weights, binary, repeats)
        if last:
            break
        if binary:
            weights = np.maximum(expit(fitted) * expit(-fitted), 0.02)
            residuals = (y - expit(fitted)) / weights
        else:
            residuals = y - fitted
            weights = ones if arms is None else _precisions(residuals, arms)
        response = fitted + residuals
        if not pursuit.extend(residuals, weights) and (binary or np.ptp(weights) < 0.4):
            break
    return model, fitted - (y - fitted) * leverage / np.maximum(1 - leverage, 0.2)


def _precisions(residuals: Floats, arms: Ints) -> Floats:
    """So that a noisy arm does not drown a quiet one."""
    variances = np.bincount(arms, residuals**2) / np.bincount(arms)
    variances += 0.01 * variances.max() + 1e-12
    return np.asarray(
        (variances.min() / variances)[arms] / np.mean(variances.min() / variances[arms])
    )

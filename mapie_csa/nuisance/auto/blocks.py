"""The columns of the ridge regression, in blocks.

Background blocks carry the weak effects of many columns, which no search could single out. Lines
share a penalty, as do bends and gaps, so that their evidence adds up. Selected blocks carry what
forward selection found, each with a penalty of its own. A block's sparsity is the evidence that its
group needs in order to stay (ridge.py). It is greater for a block that was chosen by looking at the
outcome, since that looks better than it is.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from mapie_csa.checks.suspects.cells import MOST_LEVELS_IN_ALL
from mapie_csa.core.types import Floats
from mapie_csa.nuisance.auto.arm_coding import ArmCoding
from mapie_csa.nuisance.auto.basis_functions import Column
from mapie_csa.nuisance.auto.least_squares import Term
from mapie_csa.nuisance.auto.tables import Axis, Product, evaluate

UNPENALISED = "unpenalised"  # the group of the intercept

_MOST_COLUMNS = 500  # of the highest-ranked, in the background: the time grows as their cube
# Of the columns times the contrasts between arms, for the same reason. It binds from four arms on.
_MOST_CONTRASTED = 144

# Tuned by trial.
# How many of the highest-ranked columns get each richer part of the background. More would let
# columns without an effect dilute those with one.
_MOST_WITH_BEND = 24
_MOST_WITH_CURVE = 10
_MOST_BY_ARM = 72
_TOO_MANY_KNOTS_BY_ARM = 30  # a category with so many levels has few rows of each in an arm
_COSINES = 5  # that make a curve
_BASE_SPARSITY = 0.25  # enough to remove a group that has next to no evidence
_BINARY_CURVE_SPARSITY = 1.0  # added to that of each curve of log odds
_COST_PER_SPARSITY = 3  # a selected term's sparsity is its cost over this
# A selected line or level leaves the background's shared penalty only if its chi-squared is this
# many times its cost. The shared penalty would shrink so strong an effect too much.
_STANDS_OUT = 4


@dataclass(frozen=True)
class Block:
    """m functions of one column with k knots, each times the same product of other factors."""

    group: Hashable  # blocks of one group share a penalty, and must have the same sparsity
    sparsity: float
    multiplier: Product  # empty for a main effect
    axis: Axis
    tables: Floats  # (k + 1, m)
    design: Floats  # (n, m) the values at the rows
    is_new_shape: bool = False  # whether the search found it, and the background has none like it

    @property
    def columns(self) -> set[int]:
        """Those of Z that it reads."""
        return {self.axis.column, *(factor.axis.column for factor in self.multiplier)}


@dataclass(frozen=True)
class _Basis:
    """Functions of one column, and how they are penalised."""

    group: Hashable
    tables: Floats  # (k + 1, m), or (k + 1,) for one function
    sparsity: float = _BASE_SPARSITY

    def block(self, column: Column, multiplier: Product = (), times: Floats | None = None) -> Block:
        """``times`` (n,) has the multiplier's values at the column's rows."""
        tables = self.tables.reshape(len(self.tables), -1)
        design = column.location.look_up(tables)
        if times is not None:
            design *= times[:, None]
        return Block(self.group, self.sparsity, multiplier, column.axis, tables, design)


def background_blocks(
    Z: Floats, columns: list[Column], arms: ArmCoding, binary: bool = False
) -> list[Block]:
    """The difference between the arms, and the ranked ``columns``' main effects and effects by arm.

    Given the order of the columns, they do not depend on the outcome.
    """
    contrasts = [(contrast, evaluate((contrast,), Z)) for contrast in arms.contrasts]
    blocks = [
        Block(UNPENALISED, _BASE_SPARSITY, (), axis, table[:, None], values[:, None])
        for (axis, table), values in contrasts
    ]
    most_by_arm = min(_MOST_BY_ARM, _MOST_CONTRASTED // max(len(arms.contrasts), 1))
    n_levels = 0
    for rank, column in enumerate(columns[:_MOST_COLUMNS]):
        bases = []
        if column.categorical:
            # A random effect, with a variance for each column. One variance for all would double
            # or triple the error where only a few of ten categories matter.
            n_levels += column.n_knots
            if n_levels <= MOST_LEVELS_IN_ALL:
                group = "levels", column.axis.column
                bases.append(_Basis(group, column.centred(column.indicators())))
        else:
            bases += _numeric_bases(column, rank, len(columns), binary)
        if column.has_gaps:
            bases.append(_gaps(column))
        blocks += [basis.block(column) for basis in bases]

        if bases and rank < most_by_arm and column.n_knots < _TOO_MANY_KNOTS_BY_ARM:
            simplest = bases[0]
            kind = "lines by arm" if simplest.group == "lines" else "indicators by arm"
            for contrast, values in contrasts:
                blocks.append(_Basis(kind, simplest.tables).block(column, (contrast,), values))
    return blocks


def _numeric_bases(column: Column, rank: int, n_columns: int, binary: bool) -> list[_Basis]:
    """A line, a U-shaped bend and a free curve, as far as the column's knots and rank allow."""
    bases = []
    if column.n_knots > 1:
        bases.append(_Basis("lines", column.line, _sparsity_of_best(_MOST_COLUMNS, n_columns)))
    if column.n_knots > 2 and rank < _MOST_WITH_BEND:
        two = _curve("bends", column, 2, binary, _sparsity_of_best(_MOST_WITH_BEND, n_columns))
        bases.append(replace(two, tables=two.tables[:, -1]))  # the second is U-shaped
    if column.n_knots > 3 and rank < _MOST_WITH_CURVE:
        sparsity = _sparsity_of_best(_MOST_WITH_CURVE, n_columns)
        bases.append(_curve(("curve", column.axis.column), column, _COSINES, binary, sparsity))
    return bases


def _gaps(column: Column) -> _Basis:
    return _Basis("gaps", column.centred(column.indicators()))


def _curve(
    group: Hashable, column: Column, n_cosines: int, binary: bool, sparsity: float
) -> _Basis:
    """Cosines. For a 0/1 outcome they need more evidence, and cannot stand in for the line.

    Otherwise a propensity with linear log odds is fitted worse than by a logistic regression.
    """
    if binary:
        return _Basis(group, column.bends(n_cosines), sparsity + _BINARY_CURVE_SPARSITY)
    return _Basis(group, column.cosines(n_cosines), sparsity)


def _sparsity_of_best(n_chosen: int, n_columns: int) -> float:
    """For a basis that only the highest-ranked columns get. It grows as the choice narrows."""
    if n_columns <= n_chosen:
        return _BASE_SPARSITY
    return float(np.log(n_columns / n_chosen) + _BASE_SPARSITY)


def selected_blocks(terms: list[Term], design_effect: float) -> list[Block]:
    """A block for each selected term, but for a weak line or level."""
    blocks = []
    for number, term in enumerate(terms):
        multiplier, last = term.factors[:-1], term.factors[-1]
        in_background = not multiplier and term.ends_linear
        if in_background and term.chi2_over_cost < _STANDS_OUT:
            continue
        deviation = term.values.std() or 1.0
        blocks.append(
            Block(
                group=("term", number),
                # The cost holds the design effect, which the ridge regression applies itself.
                sparsity=term.cost / design_effect / _COST_PER_SPARSITY,
                multiplier=multiplier,
                axis=last.axis,
                tables=last.table[:, None] / deviation,
                design=term.values[:, None] / deviation,
                is_new_shape=not in_background,
            )
        )
    return blocks

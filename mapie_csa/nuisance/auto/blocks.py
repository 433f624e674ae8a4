"""The columns of the ridge regression, in blocks ("The ridge design" in the manual).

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
_TERM = "term"  # with a number, the group of a selected term

_MOST_COLUMNS = 500  # of the highest-ranked, in the background: the time grows as their cube
# Of the columns times the contrasts between arms, for the same reason. It binds from four arms on.
_MOST_CONTRASTED = 144

# Tuned by trial ("Constants" in the manual).
# How many of the highest-ranked columns get each richer part of the background. More would let
# columns without an effect dilute those with one.
_MOST_WITH_BEND = 24
_MOST_WITH_CURVE = 10
_MOST_BY_ARM = 72
_TOO_MANY_KNOTS_BY_ARM = 30  # a category with so many levels has few rows of each in an arm
# How many cosines make a curve. The surer and the simpler the effect, the more it may bend.
_BACKGROUND_COSINES = 5
_MAIN_EFFECT_COSINES = 9
_INTERACTION_COSINES = 4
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

    @property
    def columns(self) -> set[int]:
        """Those of Z that it reads."""
        return {self.axis.column, *(factor.axis.column for factor in self.multiplier)}

    @property
    def is_selected(self) -> bool:
        """Whether it is a term that the search found, and that the background lacks."""
        return isinstance(self.group, tuple) and self.group[0] == _TERM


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
            n_levels += column.n_knots
            if n_levels <= MOST_LEVELS_IN_ALL:  # a random effect, with a variance for each column
                group = "levels", column.axis.column
                bases.append(_Basis(group, column.centred(column.indicators())))
        else:
            bases += _numeric_bases(column, rank, len(columns), binary)
        if column.has_gaps:
            bases.append(_Basis("gaps", column.centred(column.indicators())))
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
        group, sparsity = (
            ("curve", column.axis.column),
            _sparsity_of_best(_MOST_WITH_CURVE, n_columns),
        )
        bases.append(_curve(group, column, _BACKGROUND_COSINES, binary, sparsity))
    return bases


def _curve(
    group: Hashable, column: Column, n_cosines: int, binary: bool, sparsity: float = _BASE_SPARSITY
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


def selected_blocks(
    Z: Floats,
    terms: list[Term],
    columns: list[Column],
    arms: ArmCoding,
    design_effect: float,
    binary: bool = False,
) -> list[Block]:
    """A block for each selected term, and then cosines with which its last factor may bend."""
    column_at = {column.axis.column: column for column in columns}
    blocks = []
    to_bend: dict[Hashable, tuple[Column, Product]] = {}
    for number, term in enumerate(terms):
        multiplier, last = term.factors[:-1], term.factors[-1]
        if not multiplier and term.ends_linear and term.chi2_over_cost < _STANDS_OUT:
            continue  # the background has it
        deviation = term.values.std() or 1.0
        blocks.append(
            Block(
                group=(_TERM, number),
                # The cost holds the design effect, which the ridge regression applies itself.
                sparsity=term.cost / design_effect / _COST_PER_SPARSITY,
                multiplier=multiplier,
                axis=last.axis,
                tables=last.table[:, None] / deviation,
                design=term.values[:, None] / deviation,
            )
        )
        column = column_at[last.axis.column]
        is_step = last.axis is not column.axis  # a step has two knots of its own
        if not is_step and not column.categorical and column.n_knots > 3:
            # One curve for each column and multiplier. Multipliers that differ only in where a
            # step cuts count as one, and the last of them gets the curve.
            shape = tuple((factor.axis.column, factor.table.tobytes()) for factor in multiplier)
            to_bend["selected curve", shape, column.axis.column] = column, multiplier

    for group, (column, multiplier) in to_bend.items():
        interacts = any(factor.axis.column != arms.column for factor in multiplier)
        curve = _curve(
            group, column, _INTERACTION_COSINES if interacts else _MAIN_EFFECT_COSINES, binary
        )
        blocks.append(curve.block(column, multiplier, evaluate(multiplier, Z)))
    return blocks

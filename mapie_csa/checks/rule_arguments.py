"""The arguments of ``treatment_rule``."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import Table, column_names
from mapie_csa.checks.parameters import is_named, is_number
from mapie_csa.checks.strata import find_column
from mapie_csa.checks.treatments import Labels, position_of

_MOST_DEPTH = 2
_SIGNS = {"higher": 1, "lower": -1}


@dataclass(frozen=True, kw_only=True)
class Aim:
    """What a rule should do better, and than what."""

    sign: int  # by which the outcome is multiplied, so that higher is better
    baseline: int | None  # an arm, or None for present practice
    costs: tuple[float, ...]  # by arm, in the outcome's units

    @classmethod
    def of(cls, better: Any, baseline: Any, cost: Any, labels: Labels) -> "Aim":
        if not is_named(better, *_SIGNS):
            raise ValueError(
                'better must be "higher" or "lower", to say which outcomes you want; got '
                f"{better!r:.60}."
            )
        return cls(
            sign=_SIGNS[better], baseline=_baseline(baseline, labels), costs=_costs(cost, labels)
        )


def _baseline(baseline: Any, labels: Labels) -> int | None:
    if is_named(baseline, "observed"):
        return None
    return position_of(baseline, labels, 'baseline must be "observed", or else it')


def _costs(cost: Any, labels: Labels) -> tuple[float, ...]:
    """One number is the cost of every arm but the control. Arms that a mapping omits are free."""
    is_mapping = isinstance(cost, Mapping | pd.Series)
    costs = [0.0] * len(labels)
    for label, value in cost.items() if is_mapping else dict.fromkeys(labels[1:], cost).items():
        if not is_number(value) or not math.isfinite(value):
            raise ValueError(
                "cost must be a finite number in the outcome's units, or a mapping from an arm's "
                f"label to one; got {value!r:.60}."
            )
        costs[position_of(label, labels, "Each key of cost")] = float(value)
    return tuple(costs)


def check_max_depth(max_depth: Any) -> int:
    is_whole = is_number(max_depth) and isinstance(max_depth, Integral)
    if not is_whole or not 0 <= max_depth <= _MOST_DEPTH:
        raise ValueError(
            f"max_depth must be 0, 1 or 2; got {max_depth!r:.60}. Deeper trees cannot be searched "
            "exactly: to ask more at once, combine covariates into a new column of X."
        )
    return int(max_depth)


def check_rule_columns(columns: Any, X: Table) -> list[int]:
    """The positions of the columns that a rule may ask about."""
    if columns is None:
        return list(range(X.shape[1]))
    is_list = isinstance(columns, list | tuple | set | pd.Index | np.ndarray | range)
    names = list(columns) if is_list and not find_column(columns, X) else [columns]
    if unknown := [name for name in names if not find_column(name, X)]:
        known = column_names(X)
        raise ValueError(
            f"columns names {unknown[:5]!r:.200}, which X does not have. Choose from "
            f"{list(known)[:30]}."
        )
    return sorted({position for name in names for position in find_column(name, X)})

"""Everything that depends on how DoWhy wraps an EconML estimator. It is never imported here."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import Table, names_of, to_pandas
from mapie_csa.checks.vectors import library_of
from mapie_csa.core.types import Bools

# How a missing value is spelt in a dummy's name. "None" is last, since it may be a true level.
_GAPS = ("nan", "<NA>", "None")


@dataclass(frozen=True)
class Columns:
    """The columns that DoWhy gave the estimator. Their order in W changes between processes."""

    X: tuple[str, ...]
    W: tuple[str, ...]

    def arrange(self, table: Table, with_W: bool) -> pd.DataFrame:
        """These columns, from a table of X and perhaps W in any order. Dummies are rebuilt."""
        frame = to_pandas(table)
        # Unnamed columns get the names that EconML's own wrapper gives them.
        unnamed = {f"x{j}": name for j, name in enumerate(self.X)}
        for j in range(table.shape[1]):
            unnamed[f"w{j}"] = f"W{j}"
            if names_of(table) is None:
                unnamed[f"x{len(self.X) + j}"] = f"W{j}"
        frame = frame.rename(
            columns=lambda c: str(c) if c in self.X + self.W else unnamed.get(c, str(c))
        )
        columns = [_column(frame, name, self.X + self.W) for name in self.X + self.W * with_W]
        return pd.DataFrame(dict(enumerate(columns)), index=range(len(frame)))


def _column(frame: pd.DataFrame, name: str, fitted: tuple[str, ...]) -> Any:
    if name in frame:
        return frame[name].to_numpy()
    for source in sorted(frame, key=len, reverse=True):
        if name.startswith(f"{source}_") and frame[source].dtype.kind == "O":
            gaps = [gap for gap in _GAPS if f"{source}_{gap}" in fitted]
            return _dummy(frame[source], name[len(source) + 1 :], gaps).astype(float)
    raise ValueError(
        f"DoWhy fitted the estimator on a column {name!r}, which is not among {list(frame)}. Pass "
        "data frames with DoWhy's names: the effect modifiers as X, and the common causes as W. "
        "A meta-learner takes all of them as X."
    )


def _dummy(column: pd.Series, level: str, gaps: list[str]) -> Bools:
    """The rows of the level that DoWhy spelt so. ``gaps`` are its spellings of a missing value."""
    codes, values = pd.factorize(column)
    # Whole numbers are spelt "1.0" where the fitted column had a gap, and otherwise "1".
    matches = [
        str(value) == level or (isinstance(value, Real) and level in _spellings(value))
        for value in values
    ]
    dummy = np.array([*matches, False])[codes]
    if level in gaps:
        # None and NaN get a dummy each if both were fitted. Otherwise any gap is the fitted one.
        spelt = [str(cell) for cell in column.to_numpy(dtype=object)[codes < 0]]
        dummy[codes < 0] = [(gap if gap in gaps else gaps[0]) == level for gap in spelt]
    return dummy


def _spellings(number: Any) -> tuple[str, str]:
    return str(float(number)), str(float(number)).removesuffix(".0")


@dataclass(frozen=True)
class Unwrapped:
    estimator: Any
    columns: Columns


def is_wrapper(model: Any) -> bool:
    wrapped = library_of(model) == "dowhy" or type(model).__name__ == "DoWhyWrapper"
    return wrapped or isinstance(model, Unwrapped)


def unwrap(model: Any) -> Any:
    """From an estimator's ``.dowhy``, DoWhy's estimate or its ``Econml``; others pass through."""
    if isinstance(model, Unwrapped) or not is_wrapper(model):
        return model
    wrapper = vars(model).get("estimate_", model)
    if type(wrapper).__name__ == "CausalEstimate":
        wrapper = wrapper.estimator
    # DoWhy has no public way to the tables that it built.
    if "_observed_common_causes" not in vars(wrapper) or not hasattr(wrapper, "estimator"):
        raise ValueError(
            f"This {type(model).__name__} holds no fitted EconML estimator. Fit one through it "
            "first."
        )
    X, W = (
        tuple(map(str, getattr(table, "columns", ())))
        for table in (wrapper._effect_modifiers, wrapper._observed_common_causes)
    )
    takes_W = not type(wrapper.estimator).__module__.endswith("metalearners")
    return Unwrapped(wrapper.estimator, Columns(X, W if takes_W else ()))

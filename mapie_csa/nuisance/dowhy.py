"""Everything that depends on how DoWhy wraps an EconML estimator. It is never imported here."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import Table, names_of, to_pandas
from mapie_csa.checks.vectors import library_of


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
        columns = [_column(frame, name) for name in self.X + self.W * with_W]
        return pd.DataFrame(dict(enumerate(columns)), index=range(len(frame)))


def _column(frame: pd.DataFrame, name: str) -> Any:
    if name in frame:
        return frame[name].to_numpy()
    for source in sorted(frame, key=len, reverse=True):
        if name.startswith(f"{source}_") and frame[source].dtype.kind == "O":
            return np.asarray(frame[source].astype(str) == name[len(source) + 1 :], dtype=float)
    raise ValueError(
        f"DoWhy fitted the estimator on a column {name!r}, which is not among {list(frame)}. Pass "
        "data frames with DoWhy's names: the effect modifiers as X, and the common causes as W. "
        "A meta-learner takes all of them as X."
    )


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

"""The shares of people whose effect has a clear sign."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.checks import parameters
from mapie_csa.ite.estimator import ConfoundingRobustITE
from mapie_csa.plots.canvas import GAMMA, Display, check_ready, percent_axis, shades


class SignShareDisplay(Display):
    """The shares of intervals wholly above and wholly below zero, over gamma and level.

    Parameters
    ----------
    shares : DataFrame
        With the columns ``confidence_level``, ``gamma``, ``share_positive``, ``share_negative``.
    outcome_name : str, default="Y"
    """

    def __init__(self, shares: pd.DataFrame, *, outcome_name: str = "Y") -> None:
        self.shares = shares
        self.outcome_name = outcome_name

    @classmethod
    def from_estimator(
        cls,
        estimator: ConfoundingRobustITE,
        X: Any,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        gammas: ArrayLike | None = None,
        confidence_levels: ArrayLike = (0.6, 0.7, 0.8, 0.9),
        ax: Any = None,
    ) -> Self:
        """Plot ``sensitivity_summary`` at each level, for gammas that default to 1 to 4."""
        check_ready(estimator)
        gammas = np.linspace(1, 4, 25) if gammas is None else gammas
        tables = []
        for value in parameters.as_list(confidence_levels, "confidence_levels"):
            level = parameters.check_fraction(value, "confidence_levels")
            summary = estimator.sensitivity_summary(
                X, W=W, Y=Y, T=T, alpha=1 - level, gammas=gammas
            )
            tables.append(summary.to_frame().reset_index().assign(confidence_level=level))
        shares = pd.concat(tables, ignore_index=True)
        return cls(shares, outcome_name=estimator.outcome_name_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw solid lines for above zero, and dashed lines for below."""
        ax, levels = self._begin(ax), self.shares.sort_values("gamma").groupby("confidence_level")
        signs = ("positive", "above", "Blues", "-"), ("negative", "below", "Oranges", "--")
        for sign, word, colormap, line in signs:
            for (level, rows), colour in zip(
                levels, shades(len(levels), colormap)[::-1], strict=True
            ):
                ax.plot(
                    rows["gamma"],
                    rows[f"share_{sign}"],
                    linestyle=line,
                    marker="o" if len(rows) < 8 else None,
                    color=colour,
                    label=f"{100 * level:g}% {word} 0",
                )
        top = max(self.shares[["share_positive", "share_negative"]].max().max(), 0.05)
        ax.set_ylim(-0.03 * top, 1.03 * top)
        percent_axis(ax)
        self._label(
            GAMMA,
            f"People with a clear effect\non {self.outcome_name}",
            title="Interval",
            title_fontsize="small",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
        return self

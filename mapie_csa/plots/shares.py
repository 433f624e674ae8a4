"""The shares of people whose interval excludes zero."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.checks import parameters
from mapie_csa.plots.asking import compared, is_study
from mapie_csa.plots.canvas import GAMMA, GREY, Display, Source, check_ready, percent_axis, shades
from mapie_csa.words import percent


class SignShareDisplay(Display):
    """The shares of intervals wholly above and wholly below zero, over gamma and level.

    Some exclude zero by chance alone, so these shares are no finding: see ``select``.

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
        estimator: Source,
        X: Any = None,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        event: ArrayLike | None = None,
        gammas: ArrayLike | None = None,
        confidence_levels: ArrayLike = (0.6, 0.7, 0.8, 0.9),
        ax: Any = None,
        T0: Any = None,
        T1: Any = None,
        gamma_missing: float | None = None,
    ) -> Self:
        """Plot ``sensitivity_summary`` at each level, for gammas that default to 1 to 4."""
        rows = check_ready(estimator, X=X, W=W, Y=Y, T=T, event=event)
        gammas = parameters.check_gammas(np.linspace(1, 4, 25) if gammas is None else gammas)
        rows |= {"gamma_missing": gamma_missing}
        if is_study(estimator):
            estimator = compared(estimator, T0, T1)
        else:
            rows |= {"T0": T0, "T1": T1}
        tables = []
        for value in parameters.as_list(confidence_levels, "confidence_levels"):
            level = parameters.check_fraction(value, "confidence_levels")
            summary = estimator.sensitivity_summary(**rows, alpha=1 - level, gammas=gammas)
            tables.append(summary.to_frame().reset_index().assign(confidence_level=level))
        shares = pd.concat(tables, ignore_index=True)
        return cls(shares, outcome_name=estimator.outcome_name_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the shares above zero upwards and those below downwards, one shade a level."""
        ax, levels = self._begin(ax), self.shares.sort_values("gamma").groupby("confidence_level")
        for (level, rows), colour in zip(levels, shades(len(levels), "Blues")[::-1], strict=True):
            style = {"color": colour, "marker": "o" if len(rows) < 8 else None}
            label = f"{percent(level)} (by chance: up to {percent(1 - level)})"
            ax.plot(rows["gamma"], rows["share_positive"], label=label, **style)
            ax.plot(rows["gamma"], -rows["share_negative"], **style)
            at = {"transform": ax.get_yaxis_transform(), "clip_on": False}
            ax.scatter([0.985] * 2, [1 - level, level - 1], marker="<", color=colour, **at)
        chance = 1 - self.shares["confidence_level"].min()
        top, bottom = (
            max(self.shares[f"share_{s}"].max(), chance) for s in ("positive", "negative")
        )
        ax.set_ylim(-1.1 * bottom, 1.1 * top)
        ax.axhline(0, color=GREY, linewidth=0.8)
        percent_axis(ax.yaxis)
        self._label(
            GAMMA,
            f"Intervals for {self.outcome_name}\n\N{LEFTWARDS ARROW} below 0      above 0 "
            f"\N{RIGHTWARDS ARROW}",
            title="Level. Arrows mark chance; to name people, use select",
            title_fontsize="small",
            ncols=2,
        )
        return self

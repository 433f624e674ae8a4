"""How many people have an effect on each side of the null, and how many can be named."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.plots.asking import Answers, named_over_gamma, shares_over_gamma
from mapie_csa.plots.canvas import (
    GAMMA,
    SIDES,
    Display,
    check_is_study,
    gamma_axis,
    percent_axis,
    plain_numbers,
)
from mapie_csa.words import percent

_LINES = {"above": "-", "below": "--"}


class EffectShareDisplay(Display):
    """The least shares of people with an effect above and below the null, over gamma.

    Parameters
    ----------
    shares : DataFrame
        Frames of :meth:`~mapie_csa.StudyAnalysis.effect_shares`, indexed by gamma and side.
    null : float, default=0.0
    outcome_name : str, default="Y"
    """

    def __init__(self, shares: pd.DataFrame, *, null: float = 0.0, outcome_name: str = "Y") -> None:
        self.shares = shares
        self.null = null
        self.outcome_name = outcome_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Answers,
        *,
        null: float = 0.0,
        population: str = "all",
        alpha: float | None = None,
        gammas: ArrayLike | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a study's ``effect_shares``, for gammas that default to 1 to 4."""
        check_is_study(estimator)
        shares = shares_over_gamma(estimator, gammas, null=null, population=population, alpha=alpha)
        return cls(shares, null=null, outcome_name=estimator.outcome_name_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw each least share, shaded down to its confidence limit."""
        ax = self._begin(ax)
        for side, colour in SIDES.items():
            rows = self.shares.xs(side, level=1)
            label = f"Effect {side} {self.null:g}"
            ax.plot(rows.index, rows["at_least"], _LINES[side], color=colour, label=label)
            ax.fill_between(
                rows.index, rows["ci_lower"], rows["at_least"], color=colour, alpha=0.2, linewidth=0
            )
        if not self.shares["ci_lower"].any():
            self._say("No share is clearly above zero.")
        top = 1.1 * max(self.shares["at_least"].max(), 0.1)
        ax.set_ylim(-0.02 * top, top)
        gamma_axis(ax, max(rows.index.max(), 1.05))
        percent_axis(ax.yaxis)
        self._label(
            GAMMA,
            f"At least this share of people\n(effect on {self.outcome_name})",
            title="Shaded down to the confidence limit",
            title_fontsize="small",
            ncols=2,
        )
        return self


class SelectionDisplay(Display):
    """The number of people who can be named at a false discovery rate, over gamma.

    Parameters
    ----------
    counts : DataFrame
        With the columns ``above`` and ``below``, indexed by gamma.
    fdr : float
    null : float, default=0.0
    outcome_name : str, default="Y"
    """

    def __init__(
        self, counts: pd.DataFrame, *, fdr: float, null: float = 0.0, outcome_name: str = "Y"
    ) -> None:
        self.counts = counts
        self.fdr = fdr
        self.null = null
        self.outcome_name = outcome_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Answers,
        *,
        fdr: float = 0.1,
        null: float = 0.0,
        population: str = "all",
        gammas: ArrayLike | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot the size of a study's ``select``, for gammas that default to 1 to 4."""
        check_is_study(estimator)
        counts = named_over_gamma(estimator, gammas, fdr=fdr, null=null, population=population)
        return cls(counts, fdr=fdr, null=null, outcome_name=estimator.outcome_name_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw a line for each direction."""
        ax, counts = self._begin(ax), self.counts
        for side, colour in SIDES.items():
            label = f"Effect {side} {self.null:g}"
            ax.plot(counts.index, counts[side], _LINES[side], color=colour, marker=".", label=label)
        if not counts.any(axis=None):
            self._say("Nobody can be singled out.")
        top = 1.1 * max(counts.max(axis=None), 10)
        ax.set_ylim(-0.02 * top, top)
        gamma_axis(ax, max(counts.index.max(), 1.05))
        plain_numbers(ax.yaxis)
        self._label(
            GAMMA,
            f"People named\n(effect on {self.outcome_name})",
            title=f"False discovery rate {percent(self.fdr)}",
            title_fontsize="small",
            ncols=2,
        )
        return self

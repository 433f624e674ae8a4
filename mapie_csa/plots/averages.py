"""The average effect: its bounds over gamma, and a forest plot of groups."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import textwrap
from itertools import cycle
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.checks.parameters import is_number
from mapie_csa.plots.asking import Answers, averages_over_gamma
from mapie_csa.plots.canvas import (
    ARM_COLOURS,
    BLUE,
    GAMMA,
    GREY,
    VERMILLION,
    Display,
    check_is_study,
    gamma_axis,
    plain_numbers,
)
from mapie_csa.words import WHO, number, percent, withstood

_ENDS = ["ci_lower", "lower", "upper", "ci_upper"]
_LABEL_WIDTH = 26  # characters a line


class AverageEffectDisplay(Display):
    """The sharp bounds on the average effect and their confidence interval, over gamma.

    Parameters
    ----------
    averages : DataFrame
        Rows of :meth:`~mapie_csa.StudyAnalysis.average_effect`, indexed by gamma and, with over two
        arms, by arm.
    confidence_level : float
    population : {"all", "treated", "control", "overlap"} or other words, default="all"
    null : float, default=0.0
    outcome_name : str, default="Y"
    """

    def __init__(
        self,
        averages: pd.DataFrame,
        *,
        confidence_level: float,
        population: str = "all",
        null: float = 0.0,
        outcome_name: str = "Y",
    ) -> None:
        self.averages = averages
        self.confidence_level = confidence_level
        self.population = population
        self.null = null
        self.outcome_name = outcome_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Answers,
        *,
        population: str = "all",
        null: float = 0.0,
        alpha: float | None = None,
        gammas: ArrayLike | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a study's average, by default from gamma 1 to past its gamma-value."""
        check_is_study(estimator)
        return cls(
            averages_over_gamma(estimator, gammas, population=population, null=null, alpha=alpha),
            confidence_level=estimator.confidence_level if alpha is None else 1 - alpha,
            population=population,
            null=null,
            outcome_name=estimator.outcome_name_,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the two bands and mark the gamma-value, of each arm against the control."""
        ax, ends = self._begin(ax), self.averages[_ENDS].to_numpy()
        finite = np.append(ends[np.isfinite(ends)], self.null)
        edges = (
            finite.min() - 0.05 * (np.ptp(finite) or 1),
            finite.max() + 0.05 * (np.ptp(finite) or 1),
        )
        interval = f"{percent(self.confidence_level)} confidence interval"
        legend: dict[str, Any] = {"ncols": 2}
        who = WHO.get(self.population, self.population)
        if np.isnan(ends).all():
            ax.set_yticks([])
            self._say(f"The data cannot tell the average effect for {who}.")
        else:
            if self.averages.index.nlevels == 1:
                self._draw(self.averages, edges, BLUE, ("Bounds", interval))
                self._mark_gamma_value(self.averages, VERMILLION, "Gamma-value")
            else:
                self._draw_arms(edges)
                title = f"Against the control. Dark: bounds. Light: {interval}"
                legend |= {"title": title, "title_fontsize": "small"}
            ax.axhline(self.null, color=GREY, linewidth=0.8)
            plain_numbers(ax.yaxis)
        ax.set_ylim(*edges)
        gamma_axis(ax, max(self.averages.index.get_level_values(0)[-1], 1.05))
        self._label(GAMMA, f"Average effect on {self.outcome_name}\nfor {who}", **legend)
        return self

    def _draw_arms(self, edges: tuple[float, float]) -> None:
        arms = self.averages.groupby(level=1, sort=False)
        for (arm, rows), colour in zip(arms, cycle(ARM_COLOURS)):
            averages = rows.droplevel(1)
            name = f"{arm}: not known" if averages["estimate"].isna().all() else str(arm)
            self._draw(averages, edges, colour, (name, None))
            self._mark_gamma_value(averages, colour, f"{arm}: gamma-value")

    def _draw(
        self,
        averages: pd.DataFrame,
        edges: tuple[float, float],
        colour: str,
        labels: tuple[str, str | None],
    ) -> None:
        """One arm's bounds and their interval, hatched where they are unbounded."""
        ax, gammas, ends = self.ax_, averages.index.to_numpy(), averages[_ENDS].to_numpy().T
        outer, inner = np.clip(ends[::3], *edges), np.clip(ends[1:3], *edges)
        ax.fill_between(gammas, *inner, color=colour, alpha=0.6, linewidth=0, label=labels[0])
        ax.fill_between(gammas, *outer, color=colour, alpha=0.2, linewidth=0, label=labels[1])
        if (unbounded := np.isinf(ends).any(axis=0)).any():
            at = gammas[unbounded.argmax()], gammas[-1]
            label = "Unbounded" if labels[1] else f"{labels[0]}: unbounded"
            ax.axvspan(*at, hatch="//", fill=False, edgecolor=colour, linewidth=0, label=label)

    def _mark_gamma_value(self, averages: pd.DataFrame, colour: str, name: str) -> None:
        if 1 < (value := averages["gamma_value"].iloc[0]) <= averages.index[-1]:
            self.ax_.axvline(
                value, color=colour, linestyle="--", label=f"{name} {withstood(value)}"
            )


class GroupEffectDisplay(Display):
    """A forest plot of the groups' average effects at one gamma.

    Parameters
    ----------
    averages : DataFrame
        From :meth:`~mapie_csa.StudyAnalysis.average_effect` with ``by``.
    gamma, confidence_level : float
    null : float, default=0.0
    outcome_name : str, default="Y"
    """

    def __init__(
        self,
        averages: pd.DataFrame,
        *,
        gamma: float,
        confidence_level: float,
        null: float = 0.0,
        outcome_name: str = "Y",
    ) -> None:
        self.averages = averages
        self.gamma = gamma
        self.confidence_level = confidence_level
        self.null = null
        self.outcome_name = outcome_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Answers,
        *,
        by: Any,
        population: str = "all",
        null: float = 0.0,
        alpha: float | None = None,
        gamma: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a study's ``average_effect(by=by)``."""
        check_is_study(estimator)
        return cls(
            estimator.average_effect(
                by=by, population=population, null=null, alpha=alpha, gamma=gamma
            ),
            gamma=estimator.gamma if gamma is None else gamma,
            confidence_level=estimator.confidence_level if alpha is None else 1 - alpha,
            null=null,
            outcome_name=estimator.outcome_name_,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw a line a group, from the top down."""
        table = self.averages
        ax, rows = self._begin(ax, height=1.8 + 0.4 * len(table)), np.arange(len(table))
        ends = table[_ENDS].to_numpy().T
        label = f"{percent(self.confidence_level)} confidence interval"
        ax.hlines(rows, *ends[::3], color=BLUE, linewidth=1.2, label=label)
        if self.gamma > 1:
            label = f"Bounds at gamma {self.gamma:g}"
            ax.hlines(rows, *ends[1:3], color=BLUE, linewidth=6, alpha=0.6, label=label)
        ax.scatter(table["estimate"], rows, color="black", s=18, zorder=3, label="Estimate")
        for row in np.flatnonzero(~np.isfinite(ends).all(axis=0)):
            words = "not known" if np.isnan(ends[:, row]).all() else "unbounded"
            ax.text(
                0.99,
                row,
                words,
                color=GREY,
                ha="right",
                va="center",
                transform=ax.get_yaxis_transform(),
            )
        ax.axvline(self.null, color=GREY, linewidth=0.8)
        names = [_tick_label(group_name(key), n) for key, n in table["n"].items()]
        ax.set_yticks(rows, names, parse_math=False)
        ax.set_ylim(len(table) - 0.4, -0.6)
        plain_numbers(ax.xaxis)
        self._label(
            f"Average effect on {self.outcome_name}",
            ", ".join(map(str, table.index.names)),
            ncols=2,
        )
        return self


def group_name(key: Any) -> str:
    return ", ".join(map(_part_name, key if isinstance(key, tuple) else (key,)))


def _part_name(part: Any) -> str:
    """A range, as ``pandas.qcut`` makes it, gets no more digits than tell its ends apart."""
    if isinstance(part, pd.Interval) and is_number(part.left):
        for digits in range(3, 17):
            left, right = (_plain(end, digits) for end in (part.left, part.right))
            if left != right:
                return f"{left} to {right}"
    return "missing" if pd.isna(part) else str(part)


def _plain(value: float, digits: int) -> str:
    if np.isinf(value):
        return f"{value:g}"
    text = number(value, digits)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _tick_label(name: str, n: int) -> str:
    """A long one takes more lines, and leaves the plot its width."""
    label = f"{name} (n = {n:,})"
    if len(label) <= _LABEL_WIDTH:
        return label
    return f"{textwrap.fill(name, _LABEL_WIDTH)}\n(n = {n:,})"

"""Each person's interval, sorted."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mapie_csa.checks import parameters
from mapie_csa.core.types import Bools, Ends, Floats, Limits
from mapie_csa.plots.asking import compared, is_estimator, is_study
from mapie_csa.plots.canvas import (
    GREY,
    SIDES,
    VERMILLION,
    Display,
    Source,
    check_ready,
    percent_axis,
    plain_numbers,
    shades,
)
from mapie_csa.words import percent

# The sets of effects on a 0/1 outcome. Those that hold 0 show no effect, so they are grey.
_SETS = {
    (-1, -1): ("-1", SIDES["below"]),
    (-1, 0): ("-1 or 0", "0.72"),
    (0, 0): ("0", "0.35"),
    (-1, 1): ("any", "0.92"),
    (0, 1): ("0 or 1", "0.84"),
    (1, 1): ("1", SIDES["above"]),
}
_FAR_OUT = 3  # times half the spread of the intervals' usual ends, beyond which the axis is cut


class IntervalDisplay(Display):
    """People's effect intervals at one or more gammas. An unbounded end is an arrow.

    So is one that lies far beyond the others, in grey.

    The intervals of a 0/1 outcome are shown as the share of people with each set of effects.

    Parameters
    ----------
    intervals : dict
        From each gamma to ``(lower, upper)``.
    confidence_level : float
    outcome_name : str, default="Y"
    """

    def __init__(
        self, intervals: Mapping[float, Ends], *, confidence_level: float, outcome_name: str = "Y"
    ) -> None:
        self.intervals = intervals
        self.confidence_level = confidence_level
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
        alpha: float | None = None,
        gammas: ArrayLike | None = None,
        max_people: int = 70,
        ax: Any = None,
        T0: Any = None,
        T1: Any = None,
        gamma_missing: float | None = None,
    ) -> Self:
        """Plot the intervals at ``gammas``, by default the estimator's or the study's own."""
        rows, intervals = check_ready(estimator, X=X, W=W, Y=Y, T=T, event=event), {}
        question: dict[str, Any] = {"alpha": alpha, "gamma_missing": gamma_missing}
        for gamma in parameters.check_gammas(estimator.gamma if gammas is None else gammas):
            if is_estimator(estimator):
                ends = estimator.effect_interval(**rows, **question, gamma=gamma, T0=T0, T1=T1)
                intervals[gamma] = ends[0][~np.isnan(ends[0])], ends[1][~np.isnan(ends[0])]
            elif is_study(estimator):
                frame = compared(estimator, T0, T1).effect_frame(**question, gamma=gamma)
                frame = frame.dropna(subset="lower")
                intervals[gamma] = frame["lower"].to_numpy(), frame["upper"].to_numpy()
        level = estimator.confidence_level if alpha is None else 1 - alpha
        display = cls(intervals, confidence_level=level, outcome_name=estimator.outcome_name_)
        return display.plot(ax, max_people=max_people)

    def plot(self, ax: Any = None, *, max_people: int = 70) -> Self:
        """Draw at most ``max_people``, evenly spaced along the sorted order."""
        gammas = sorted(self.intervals)
        ends = np.array([self.intervals[gamma] for gamma in gammas], dtype=np.float64)
        n = ends.shape[2]
        if not n:
            raise ValueError("There are no intervals to plot. Pass at least one row.")
        shown = min(n, parameters.check_count(max_people, "max_people", least=1))
        if np.isin(ends, [-1, 0, 1]).all():
            return self._plot_sets(self._begin(ax, height=2 + 0.5 * len(gammas)), gammas, ends)
        ends = ends[:, :, _order(*ends[0])[np.linspace(0, n - 1, shown).round().astype(int)]]
        edges = _edges(ends)

        ax, people = self._begin(ax), np.arange(1, shown + 1)
        width = float(np.clip(220 / shown, 0.4, 6))
        for gamma, pair, colour in zip(gammas, ends, shades(len(gammas), "Blues"), strict=True):
            lower, upper = np.clip(pair, *edges)
            style = {"color": colour, "zorder": 1 + 1 / gamma}
            label = "Interval" if gammas == [1] else f"Gamma {gamma:g}"
            ax.vlines(people, lower, upper, linewidth=width, label=label, **style)
            ax.scatter(
                people[lower == upper], lower[lower == upper], s=width**2, marker="s", **style
            )
        beyond = np.array([ends[-1][0] < edges[0], ends[-1][1] > edges[1]])
        self._mark(beyond & np.isinf(ends[-1]), edges, "Unbounded", VERMILLION)
        self._mark(beyond & np.isfinite(ends[-1]), edges, "Beyond the axis", GREY)
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=4)
        plain_numbers(ax.yaxis)
        if np.isinf(ends).all():
            ax.set_yticks([0])
            self._say("Every interval is unbounded. Try a lower level or a smaller gamma.")
        ax.set_xticks([])
        self._label(
            f"{n:,} people, sorted" if shown == n else f"{shown} of {n:,} people, sorted",
            f"Effect on {self.outcome_name}\n({100 * self.confidence_level:g}% interval)",
            ncols=5,
        )
        return self

    def _mark(self, marked: Bools, edges: Limits, label: str, colour: str) -> None:
        """Arrows at the axis's two ends. ``marked`` has shape (2, people)."""
        for people, edge, arrow in zip(marked, edges, "v^", strict=True):
            if people.any():
                at = np.flatnonzero(people) + 1, np.full(people.sum(), edge)
                self.ax_.scatter(*at, s=22, marker=arrow, color=colour, zorder=3, label=label)
                label = "_nolegend_"

    def _plot_sets(self, ax: Any, gammas: list[float], ends: Floats) -> Self:
        """For a 0/1 outcome: a bar a gamma, parted by the share with each set of effects."""
        rows, left = np.arange(len(gammas)), np.zeros(len(gammas))
        for pair, (words, colour) in _SETS.items():
            shares = np.mean((ends[:, 0] == pair[0]) & (ends[:, 1] == pair[1]), axis=1)
            if shares.any():
                ax.barh(rows, shares, 0.7, left=left, color=colour, label=words)
            left = left + shares
        ax.set_yticks(rows, [f"Gamma {gamma:g}" * (gammas != [1]) for gamma in gammas])
        ax.set_xlim(0, 1)
        ax.invert_yaxis()
        percent_axis(ax.xaxis)
        self._label(
            f"Share of {ends.shape[2]:,} people. Up to {percent(1 - self.confidence_level)} "
            "exclude 0 by chance.",
            "",
            ncols=6,
            columnspacing=1,
            handlelength=1,
        )
        legend = ax.get_legend()
        legend.set_title(
            f"Effects on {self.outcome_name} in the {percent(self.confidence_level)} interval",
            {"size": "small"},
        )
        legend.get_title().set_parse_math(False)
        return self


def _edges(ends: Floats) -> Limits:
    """Of the axis: room for every finite end but those far out, which would flatten the rest."""
    finite = np.append(ends[np.isfinite(ends)], 0)
    low, high = np.quantile(finite, [0.1, 0.9])
    reach = _FAR_OUT * (high - low) / 2 or np.inf
    usual = np.append(finite[(low - reach <= finite) & (finite <= high + reach)], 0)
    margin = 0.08 * (np.ptp(usual) or 1)
    return usual.min() - margin, usual.max() + margin


def _order(lower: Floats, upper: Floats) -> Any:
    """By midpoint, or by the finite end of a one-sided interval."""
    ends = np.ma.masked_invalid([lower, upper])
    return np.argsort(np.ma.filled(ends.mean(axis=0), np.inf), kind="stable")

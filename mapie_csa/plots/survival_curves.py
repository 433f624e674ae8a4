"""Each arm's survival curve, crude and adjusted, with the numbers at risk."""

from typing import Any, Self

import numpy as np
import pandas as pd

from mapie_csa.plots.asking import Answers
from mapie_csa.plots.canvas import ARM_COLOURS, GREY, Display, check_is_study, percent_axis
from mapie_csa.words import arm_name, percent

_TICKS = 6  # times at which the numbers at risk are given
_LINE = 12  # points between two arms' numbers
_UNDER_AXIS = 44  # points from the axis to the first of them


def height_for(n_arms: int) -> float:
    """In inches: the curves, and a line of numbers at risk for each arm."""
    return 4.2 + 0.17 * n_arms


class SurvivalDisplay(Display):
    """The share without the event: adjusted with its pointwise band, and crude as a dashed line.

    Parameters
    ----------
    curves : result of :meth:`~mapie_csa.StudyAnalysis.average_survival`
    confidence_level : float, default=0.9
    treatment_name : str, default="T"
    time_name : str, default="Time"
    """

    def __init__(
        self,
        curves: pd.DataFrame,
        *,
        confidence_level: float = 0.9,
        treatment_name: str = "T",
        time_name: str = "Time",
    ) -> None:
        self.curves = curves
        self.confidence_level = confidence_level
        self.treatment_name = treatment_name
        self.time_name = time_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Answers,
        *,
        times: Any = None,
        population: str = "all",
        alpha: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a study's ``average_survival``."""
        check_is_study(estimator)
        curves = estimator.average_survival(times, population=population, alpha=alpha)
        level = estimator.confidence_level if alpha is None else 1 - alpha
        return cls(curves, confidence_level=level, treatment_name=estimator.treatment_name_).plot(
            ax
        )

    def plot(self, ax: Any = None) -> Self:
        """Draw the curves, and under the axis each arm's number at risk."""
        arms = self.curves.index.unique("arm")
        ax = self._begin(ax, height=height_for(len(arms)))
        for number, (arm, colour) in enumerate(zip(arms, (GREY, *ARM_COLOURS), strict=False)):
            curve = self.curves.xs(arm, level="arm").sort_index()
            label = arm_name(self.treatment_name, arm)
            ax.plot(curve["estimate"], color=colour, label=label)
            ax.plot(curve["crude"], color=colour, linestyle="--", linewidth=1)
            band = curve["ci_lower"], curve["ci_upper"]
            ax.fill_between(curve.index, *band, color=colour, alpha=0.15, linewidth=0)
            ticks = curve.iloc[
                np.unique(np.linspace(0, len(curve) - 1, _TICKS).round().astype(int))
            ]
            for time, count in ticks["at_risk"].items():
                self._write(f"{count:,}", (time, 0), ax.get_xaxis_transform(), number + 1, colour)
        self._write("Number at risk", (0.5, 0), ax.transAxes, 0, "black")
        ax.set_xticks(ticks.index, [f"{time:,.4g}" for time in ticks.index])
        ax.set_ylim(top=1.01)
        percent_axis(ax.yaxis)
        title = f"Adjusted, with {percent(self.confidence_level)} intervals; crude is dashed"
        self._label(
            self.time_name, "Without the event", title=title, title_fontsize="small", ncols=3
        )
        return self

    def _write(self, text: str, at: tuple[Any, float], system: Any, line: int, colour: str) -> None:
        """In a line of the table under the axis."""
        below = 0, -_UNDER_AXIS - _LINE * line
        style = {"ha": "center", "fontsize": "small", "color": colour, "annotation_clip": False}
        self.ax_.annotate(text, at, below, xycoords=system, textcoords="offset points", **style)

"""What the displays share: the late import of matplotlib, the colours, and literal text."""

import textwrap
from types import ModuleType
from typing import Any

import numpy as np

from mapie_csa.checks.parameters import import_extra
from mapie_csa.plots.asking import Answers, Estimator, is_estimator, is_study

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, VERMILLION, ORANGE, GREY = "#0072B2", "#D55E00", "#E69F00", "#555555"
ARM_COLOURS = BLUE, ORANGE, "#009E73", "#CC79A7", VERMILLION, "#56B4E9", "#F0E442", GREY, "black"
GAMMA = "Gamma: assumed hidden confounding (odds ratio)"
SIDES = {"above": BLUE, "below": ORANGE}  # no red, since either side may be the good one
_ABOVE = {"frameon": False, "fontsize": "small", "loc": "lower center", "bbox_to_anchor": (0.5, 1)}


def pyplot() -> ModuleType:
    return import_extra("matplotlib.pyplot", "plot", "Plotting")


Source = Estimator | Answers


def check_ready(estimator: Any, **rows: Any) -> dict[str, Any]:
    """Fail before any prediction if the plot cannot be drawn. Returns the rows to pass on."""
    pyplot()
    if is_estimator(estimator):
        return rows
    check_is_study(estimator, "a fitted ConfoundingRobustITE or the result of analyze")
    if given := [name for name, value in rows.items() if value is not None]:
        raise ValueError(f"A StudyAnalysis shows its own people. Leave out {' and '.join(given)}.")
    return {}


def check_is_study(study: Any, expected: str = "the result of analyze") -> None:
    pyplot()
    if not is_study(study):
        raise TypeError(f"estimator must be {expected}; got {type(study).__name__}.")


def shades(count: int, colormap: str) -> Any:
    """Colours from dark to light, so that their order survives printing in grey."""
    return pyplot().get_cmap(colormap)(np.linspace(0.95, 0.35, max(count, 2))[:count])


class Display:
    """After ``plot``, ``ax_`` and ``figure_`` are matplotlib's axes and figure."""

    ax_: Any
    figure_: Any

    def _begin(self, ax: Any, height: float = 4.0) -> Any:
        if ax is None:
            _, ax = pyplot().subplots(figsize=(6.4, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = ax, ax.figure
        return ax

    def _say(self, text: str) -> None:
        """Explain why there is little or nothing to see."""
        style = {"ha": "center", "va": "center", "color": GREY, "parse_math": False, "zorder": 9}
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        self.ax_.text(
            0.5, 0.55, textwrap.fill(text, 42), transform=self.ax_.transAxes, bbox=box, **style
        )

    def _label(self, x: str, y: str, **legend: Any) -> None:
        """Label the axes. Users' names are shown as typed, dollar signs too."""
        self.ax_.set_xlabel(x, parse_math=False)
        self.ax_.set_ylabel(y, parse_math=False)
        if self.ax_.get_legend_handles_labels()[0]:
            box = self.ax_.legend(**{**_ABOVE, **legend})
            for text in box.get_texts():
                text.set_parse_math(False)


def percent_axis(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{abs(100 * value):g}%")


def plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value + 0.0:,.10g}")


def gamma_axis(ax: Any, greatest: float) -> None:
    """A logarithmic axis from 1, with plain numbers."""
    steps = (1, 1.25, 1.5, 2, 3, 4, 6) if greatest <= 8 else (1, 2, 5) if greatest <= 300 else (1,)
    ticks = np.outer(10.0 ** np.arange(np.ceil(np.log10(greatest)) + 1), steps).ravel()
    ticks = ticks[ticks <= greatest][:: 1 + len(ticks) // 16]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    ax.set_xlim(greatest**-0.02, greatest)

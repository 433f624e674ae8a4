"""The two arms' propensities."""

from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from mapie_csa.checks.parameters import import_extra
from mapie_csa.checks.treatments import Labels
from mapie_csa.individuals.overlap import Overlap
from mapie_csa.plots.asking import compared, is_estimator, is_study
from mapie_csa.plots.canvas import BLUE, GREY, VERMILLION, Display, Source, check_ready
from mapie_csa.words import arm_name

_TICKS = (1e-6, 1e-4, 0.01, 0.1, 0.5, 0.9, 0.99, 0.9999, 1 - 1e-6)


class OverlapDisplay(Display):
    """Held-out propensities, the treated upwards and the controls downwards.

    Each arm has its own scale of counts, and very small or large propensities get an axis of log
    odds. Where one arm has few rows, the other arm's people get wide or unbounded intervals.

    Parameters
    ----------
    overlap : a fitted estimator's ``overlap_``
    categories : (control, treated), default=(0, 1)
    treatment_name : str, default="T"
    """

    def __init__(
        self, overlap: Overlap, *, categories: Labels = (0, 1), treatment_name: str = "T"
    ) -> None:
        self.overlap = overlap
        self.categories = categories
        self.treatment_name = treatment_name

    @classmethod
    def from_estimator(
        cls, estimator: Source, *, ax: Any = None, T0: Any = None, T1: Any = None
    ) -> Self:
        """Plot the estimator's conformalization rows, or the study's rows, in two arms."""
        check_ready(estimator)
        labels = estimator.categories_
        if is_estimator(estimator):
            overlap = estimator.overlap(T0=T0, T1=T1)
        elif is_study(estimator):
            overlap = compared(estimator, T0, T1).overlap_
        pair = labels[0] if T0 is None else T0, labels[1] if T1 is None else T1
        return cls(overlap, categories=pair, treatment_name=estimator.treatment_name_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the two histograms."""
        ax, overlap = self._begin(ax), self.overlap
        # Chances of 0 and 1, as in sites with one arm, show well enough on the plain axis.
        distances = np.minimum(overlap.propensity, 1 - overlap.propensity)
        stretched = np.mean((distances > 2 * _TICKS[0]) & (distances < 0.02)) > 0.25
        edges = np.linspace(0, 1, 41)
        if stretched:
            low, high = np.quantile(logit(overlap.propensity), [0, 1])
            edges = expit(np.linspace(min(low, -1) - 0.01, max(high, 1) + 0.01, 41))
            ax.set_xscale("logit")
            ticks = [p for p in _TICKS if edges[0] <= p <= edges[-1]]
            ax.set_xticks(ticks, [f"{p:.6f}".rstrip("0") for p in ticks])
            ax.minorticks_off()
        heights = {0.0: "0"}
        names = [arm_name(self.treatment_name, label) for label in self.categories]
        for arm, colour in ((1, VERMILLION), (0, BLUE)):
            own, sign = overlap.propensity[overlap.treatment == arm], 2 * arm - 1
            counts, _ = np.histogram(own, edges)
            size = overlap.effective_sample_size[arm]
            label = f"{names[arm]}: {len(own):,} rows, worth {size:,.0f}"
            ax.stairs(sign * counts / counts.max(), edges, fill=True, color=colour, label=label)
            heights |= {sign * c / counts.max(): f"{c:,}" for c in _round_counts(counts.max())}
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set_xlim(edges[0], edges[-1])
        ax.set_yticks(list(heights), list(heights.values()))
        self._label(
            f"Probability of {names[1]},\ngiven the covariates",
            "People (each arm on its own scale)",
        )
        return self


def _round_counts(most: int) -> list[int]:
    """A few ticks, none of them above the tallest bar."""
    ticker = import_extra("matplotlib.ticker", "plot", "Plotting")
    ticks = ticker.MaxNLocator(4, steps=[1, 2, 5, 10], integer=True).tick_values(0, most)
    return [int(tick) for tick in ticks if 0 < tick <= most]

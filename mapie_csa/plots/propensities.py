"""The two arms' propensities."""

from typing import Any, Self

import numpy as np

from mapie_csa.checks.vectors import Labels
from mapie_csa.ite.estimator import ConfoundingRobustITE
from mapie_csa.ite.overlap import Overlap
from mapie_csa.plots.canvas import BLUE, GREY, VERMILLION, Display, check_ready


class OverlapDisplay(Display):
    """Held-out propensities, the treated upwards and the controls downwards.

    Where one arm has few rows, the other arm's people get wide or unbounded intervals.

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
    def from_estimator(cls, estimator: ConfoundingRobustITE, *, ax: Any = None) -> Self:
        """Plot the estimator's conformalization rows."""
        check_ready(estimator)
        overlap, name = estimator.overlap_, estimator.treatment_name_
        return cls(overlap, categories=estimator.categories_, treatment_name=name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the two histograms."""
        ax, overlap = self._begin(ax), self.overlap
        for arm, word, colour in ((1, "Treated", VERMILLION), (0, "Controls", BLUE)):
            own = overlap.propensity[overlap.treatment == arm]
            counts, edges = np.histogram(own, bins=40, range=(0, 1))
            size = overlap.effective_sample_size[arm]
            label = f"{word} ({self.categories[arm]}): {len(own):,} rows, worth {size:,.0f}"
            ax.stairs((2 * arm - 1) * counts, edges, fill=True, color=colour, label=label)
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set_xlim(0, 1)
        ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        self._label(
            f"Probability that {self.treatment_name} = {self.categories[1]}, given the covariates",
            "People",
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
        )
        return self

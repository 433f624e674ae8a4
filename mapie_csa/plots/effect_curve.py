"""The average effect along one covariate."""

from typing import Any, Self

import numpy as np
import pandas as pd

from mapie_csa.plots.asking import Answers
from mapie_csa.plots.canvas import BLUE, GREY, Display, check_is_study, plain_numbers
from mapie_csa.words import WHO, percent

_ENDS = ["ci_lower", "lower", "upper", "ci_upper"]
_FEW_POINTS = 12  # which are a column's only values, and are marked as such


class EffectCurveDisplay(Display):
    """The bounds on the average effect along a covariate, with a band for the whole curve.

    Parameters
    ----------
    curve : DataFrame
        From :meth:`~mapie_csa.StudyAnalysis.effect_curve`, for one arm against another.
    gamma, confidence_level : float
    null : float, default=0.0
    outcome_name : str, default="Y"
    """

    def __init__(
        self,
        curve: pd.DataFrame,
        *,
        gamma: float,
        confidence_level: float,
        null: float = 0.0,
        outcome_name: str = "Y",
    ) -> None:
        self.curve = curve
        self.gamma = gamma
        self.confidence_level = confidence_level
        self.null = null
        self.outcome_name = outcome_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Answers,
        column: Any,
        *,
        null: float = 0.0,
        alpha: float | None = None,
        gamma: float | None = None,
        gamma_missing: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a study's ``effect_curve(column)``."""
        check_is_study(estimator)
        return cls(
            estimator.effect_curve(column, alpha=alpha, gamma=gamma, gamma_missing=gamma_missing),
            gamma=estimator.gamma if gamma is None else gamma,
            confidence_level=estimator.confidence_level if alpha is None else 1 - alpha,
            null=null,
            outcome_name=estimator.outcome_name_,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the estimate, the bounds and the band. Points that are not known stay blank."""
        if self.curve.index.nlevels > 1:
            raise ValueError(
                "This curve is of several arms, and the plot shows one against another. Choose "
                "them first, with study.compare."
            )
        ax, points = self._begin(ax), self.curve.index.to_numpy()
        if self.curve["estimate"].isna().all():
            ax.set_yticks([])
            self._say("The data cannot tell the average effect at any of these values.")
        else:
            self._draw(points)
        margin = 0.02 * (np.ptp(points) or 1)
        ax.set_xlim(points[0] - margin, points[-1] + margin)
        plain_numbers(ax.xaxis)
        self._label(
            str(self.curve.index.name),
            f"Average effect on {self.outcome_name}\nfor {WHO['overlap']}",
            ncols=2,
        )
        return self

    def _draw(self, points: np.ndarray) -> None:
        """The estimate, the bounds and the band, hatched where they are unbounded."""
        ax, ends, estimate = self.ax_, self.curve[_ENDS].to_numpy().T, self.curve["estimate"]
        finite = np.concatenate([ends[np.isfinite(ends)], estimate.dropna(), [self.null]])
        margin = 0.05 * (np.ptp(finite) or 1)
        edges = finite.min() - margin, finite.max() + margin
        band, bounds = np.clip(ends[::3], *edges), np.clip(ends[1:3], *edges)
        few = len(points) <= _FEW_POINTS

        def shade(limits: np.ndarray, opacity: float, label: str) -> None:
            if few:
                ax.vlines(points, *limits, color=BLUE, alpha=opacity, linewidth=8, label=label)
            else:
                ax.fill_between(points, *limits, color=BLUE, alpha=opacity, lw=0, label=label)

        ax.plot(points, estimate, "o" if few else "-", color="black", label="Estimate")
        if self.gamma > 1:
            shade(bounds, 0.5, f"Bounds at gamma {self.gamma:g}")
        elif not np.allclose(bounds[0] / margin, bounds[1] / margin, equal_nan=True):
            shade(bounds, 0.5, "Bounds, for the missing outcomes")
        shade(band, 0.2, f"{percent(self.confidence_level)} band for the whole curve")
        if (unbounded := np.isinf(ends).any(axis=0)).any():
            hatching = {"hatch": "//", "facecolor": "none", "edgecolor": GREY, "linewidth": 0}
            ax.fill_between(points, *edges, where=unbounded, label="Unbounded", **hatching)
        ax.axhline(self.null, color=GREY, linewidth=0.8)
        ax.set_ylim(*edges)
        plain_numbers(ax.yaxis)

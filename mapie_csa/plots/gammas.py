"""The confounding that would overturn conclusions, and the confounding that is plausible."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mapie_csa.analysis.calibration import GammaCalibration, calibrate_gamma
from mapie_csa.checks.parameters import check_count, is_named
from mapie_csa.checks.vectors import as_numbers
from mapie_csa.exceptions import quiet
from mapie_csa.plots.asking import compared, is_estimator, is_study
from mapie_csa.plots.canvas import (
    BLUE,
    GREY,
    SIDES,
    VERMILLION,
    Display,
    Source,
    check_ready,
    gamma_axis,
    percent_axis,
    pyplot,
)
from mapie_csa.words import percent, withstood

_GREEN = "#009E73"
_DASHES = ("--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))


def _within_noise(calibration: GammaCalibration, medians: Any) -> Any:
    """Whether covariates move the odds less than twice as much as a column of noise, in logs."""
    return medians <= calibration.noise_floor**2


def strength_of(table: pd.DataFrame) -> pd.Series:
    """From a calibration's frame, what to compare gamma with: the greater arm's 90% quantile."""
    return table.filter(like="q90").max(axis=1)


class GammaValueDisplay(Display):
    """The share of people whose conclusion survives each gamma, beside the covariates' strength.

    Parameters
    ----------
    gamma_values : array of shape (n,)
    calibration : result of :func:`~mapie_csa.calibrate_gamma`, optional
        Its strongest covariates are marked at their median odds ratio, in grey if within noise.
    outcome_name : str, default="Y"
    above : array of shape (n,), optional
        Whether each person's interval lies above the null, which parts the two conclusions.
    confidence_level : float, optional
        Draws the share that chance alone could give.
    """

    def __init__(
        self,
        gamma_values: ArrayLike,
        *,
        calibration: GammaCalibration | None = None,
        outcome_name: str = "Y",
        above: ArrayLike | None = None,
        confidence_level: float | None = None,
    ) -> None:
        self.above = above
        self.confidence_level = confidence_level
        self.gamma_values = gamma_values
        self.calibration = calibration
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
        null: float = 0.0,
        calibration: GammaCalibration | None = None,
        max_benchmarks: int = 3,
        ax: Any = None,
        T0: Any = None,
        T1: Any = None,
        gamma_missing: float | None = None,
    ) -> Self:
        """Plot the distribution of ``gamma_value``."""
        rows = check_ready(estimator, X=X, W=W, Y=Y, T=T, event=event)
        question: dict[str, Any] = {"alpha": alpha, "gamma_missing": gamma_missing}
        with quiet():  # an unbounded interval has a gamma-value of 1, like any that holds the null
            if is_estimator(estimator):
                lower, _ = estimator.effect_interval(**rows, **question, gamma=1, T0=T0, T1=T1)
            elif is_study(estimator):
                frame = compared(estimator, T0, T1).effect_frame(**question, gamma=1, null=null)
                lower, values = frame["lower"].to_numpy(), frame["gamma_value"].to_numpy()
        if is_estimator(estimator):
            values = estimator.gamma_value(**rows, **question, null=null, T0=T0, T1=T1)
        judged = ~np.isnan(lower)
        display = cls(
            values[judged],
            calibration=calibration,
            outcome_name=estimator.outcome_name_,
            above=(lower > null)[judged],
            confidence_level=estimator.confidence_level if alpha is None else 1 - alpha,
        )
        return display.plot(ax, max_benchmarks=max_benchmarks)

    def plot(self, ax: Any = None, *, max_benchmarks: int = 3) -> Self:
        """Draw the share of gamma-values above each gamma."""
        values = as_numbers(self.gamma_values, "gamma_values")
        if not len(values):
            raise ValueError("There are no gamma-values to plot. Pass at least one row.")
        count, benchmarks = check_count(max_benchmarks, "max_benchmarks", least=0), {}
        if self.calibration is not None:
            benchmarks = self.calibration.to_frame()["median"].nlargest(count).to_dict()
        # The greatest few would squeeze the rest against the axis.
        finite = np.append(values[np.isfinite(values) & (values > 1)], 1)
        greatest = 1.15 * max(2, np.quantile(finite, 0.99, method="higher"), *benchmarks.values())
        gammas = np.geomspace(1, greatest, 300)

        def surviving(rows: Any) -> Any:
            kept = np.sort(values[rows])
            return (len(kept) - kept.searchsorted(gammas, side="right")) / len(values)

        ax, total = self._begin(ax), surviving(slice(None))
        ax.plot(gammas, total, color="black", linewidth=1)
        if self.above is None:
            ax.fill_between(gammas, total, color=GREY, alpha=0.3, linewidth=0)
        else:
            middle = surviving(np.asarray(self.above, dtype=bool))
            for (side, colour), (low, high) in zip(
                SIDES.items(), ((0, middle), (middle, total)), strict=True
            ):
                label = f"Effect {side} the null"
                ax.fill_between(
                    gammas, low, high, color=colour, alpha=0.6, linewidth=0, label=label
                )
        for k, (name, gamma) in enumerate(benchmarks.items()):
            faint = self.calibration is not None and _within_noise(self.calibration, gamma)
            label = f"Median of {name}: {gamma:.2f}" + ", within noise" * bool(faint)
            style = {"color": "0.75" if faint else "black", "linestyle": _DASHES[k % len(_DASHES)]}
            ax.axvline(gamma, linewidth=1.2, label=label, **style)
        chance = 0.0 if self.confidence_level is None else 1 - self.confidence_level
        if chance:
            label = f"By chance: up to {percent(chance)} (use select)"
            ax.axhline(chance, color=_GREEN, linewidth=1.5, label=label)
        if not total[0]:
            self._say("Every interval holds the null even without hidden confounding.")
        gamma_axis(ax, greatest)
        ax.set_ylim(0, min(1.01, 1.15 * max(total[0], chance, 0.04)))
        percent_axis(ax.yaxis)
        self._label(
            "Gamma-value: the confounding that an interval withstands",
            f"People with a greater one\n(effect on {self.outcome_name})",
            ncols=2,
        )
        return self


class GammaCalibrationDisplay(Display):
    """How much each covariate changes the odds of treatment, beside a column of noise.

    Parameters
    ----------
    calibration : result of :func:`~mapie_csa.calibrate_gamma`
    gamma_value : float, optional
        A finding's, to mark beside the covariates.
    """

    def __init__(self, calibration: GammaCalibration, *, gamma_value: float | None = None) -> None:
        self.calibration = calibration
        self.gamma_value = gamma_value

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        T: ArrayLike | None = None,
        *,
        max_covariates: int = 20,
        ax: Any = None,
        **params: Any,
    ) -> Self:
        """Run and plot :func:`~mapie_csa.calibrate_gamma`, which also gets ``params``.

        ``estimator`` is ``"auto"``, a classifier, or a ``ConfoundingRobustITE`` whose propensity
        model and labels are then used. A ``StudyAnalysis`` brings its own rows.
        """
        pyplot()
        if is_estimator(estimator):
            labels = getattr(estimator, "categories_", estimator.categories)
            params = {"categories": labels, "random_state": estimator.random_state, **params}
            model = estimator.model_propensity
            estimator = "auto" if is_named(model, "econml") else model
        if is_study(estimator):
            check_ready(estimator, X=X, T=T)
            calibration = estimator.calibrate_gamma(**params)
        else:
            calibration = calibrate_gamma(X, T, model_propensity=estimator, **params)  # type: ignore[arg-type]
        return cls(calibration).plot(ax, max_covariates=max_covariates)

    def plot(self, ax: Any = None, *, max_covariates: int = 20) -> Self:
        """Draw the strongest ``max_covariates``, each from its median to its 90% quantile.

        That is the quantile in the arm where it is greater, which gamma is to be compared with.
        """
        calibration, table = self.calibration, self.calibration.to_frame()
        table = table.assign(q90=strength_of(table).to_numpy())
        shown = table.nlargest(check_count(max_covariates, "max_covariates", 1), "q90")[::-1]
        ax, rows = self._begin(ax, height=1.7 + 0.28 * len(shown)), np.arange(len(shown))
        stands_out = shown["q90"] > calibration.noise_floor_q90
        faint = (_within_noise(calibration, shown["median"]) & ~stands_out).to_numpy()
        for kept, colour, label in (
            (~faint, BLUE, "Median person"),
            (faint, "0.7", "Within noise"),
        ):
            if kept.any():
                medians, ends = shown["median"][kept], shown["q90"][kept]
                ax.hlines(rows[kept], medians, ends, color=colour, linewidth=1.2)
                ax.scatter(medians, rows[kept], color=colour, zorder=3, label=label)
        colours = np.where(faint, "0.7", BLUE)
        ax.scatter(shown["q90"], rows, color=colours, marker="|", s=80, label="90% quantile")
        ax.axvline(calibration.noise_floor, color=GREY, linestyle="--", label="Noise (median)")
        if (value := self.gamma_value) is not None:
            ax.axvline(value, color=VERMILLION, label=f"Gamma-value {withstood(value)}")
        ax.set_yticks(rows, [str(name) for name in shown.index], parse_math=False)
        ax.set_ylim(-0.6, len(shown) - 0.4)
        gamma_axis(ax, 1.1 * max(1.5, shown["q90"].max(), calibration.noise_floor, value or 1))
        self._label(
            f"Factor by which it changes the odds of {calibration.treatment_name}",
            "" if len(shown) == len(table) else f"Strongest {len(shown)} of {len(table)}",
            ncols=2,
        )
        return self

"""The confounding that would overturn conclusions, and the confounding that is plausible."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mapie_csa.analysis.calibration import GammaCalibration, calibrate_gamma
from mapie_csa.checks.parameters import check_count, is_named
from mapie_csa.checks.vectors import as_numbers
from mapie_csa.ite.estimator import ConfoundingRobustITE
from mapie_csa.plots.canvas import (
    BLUE,
    GAMMA,
    GREY,
    VERMILLION,
    Display,
    check_ready,
    gamma_axis,
    percent_axis,
    pyplot,
)

_DASHES = ("--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)))


class GammaValueDisplay(Display):
    """The share of people whose conclusion survives each gamma, beside the covariates' strength.

    Parameters
    ----------
    gamma_values : array of shape (n,)
    calibration : result of :func:`~mapie_csa.calibrate_gamma`, optional
        Its strongest covariates are marked at their median odds ratio.
    outcome_name : str, default="Y"
    """

    def __init__(
        self,
        gamma_values: ArrayLike,
        *,
        calibration: GammaCalibration | None = None,
        outcome_name: str = "Y",
    ) -> None:
        self.gamma_values = gamma_values
        self.calibration = calibration
        self.outcome_name = outcome_name

    @classmethod
    def from_estimator(
        cls,
        estimator: ConfoundingRobustITE,
        X: Any,
        *,
        W: Any = None,
        Y: ArrayLike | None = None,
        T: ArrayLike | None = None,
        alpha: float | None = None,
        null: float = 0.0,
        calibration: GammaCalibration | None = None,
        max_benchmarks: int = 3,
        ax: Any = None,
    ) -> Self:
        """Plot the distribution of ``gamma_value``."""
        check_ready(estimator)
        values = estimator.gamma_value(X, W=W, Y=Y, T=T, alpha=alpha, null=null)
        display = cls(values, calibration=calibration, outcome_name=estimator.outcome_name_)
        return display.plot(ax, max_benchmarks=max_benchmarks)

    def plot(self, ax: Any = None, *, max_benchmarks: int = 3) -> Self:
        """Draw the share of gamma-values above each gamma."""
        values = np.sort(as_numbers(self.gamma_values, "gamma_values"))
        if not len(values):
            raise ValueError("There are no gamma-values to plot. Pass at least one row.")
        count, benchmarks = check_count(max_benchmarks, "max_benchmarks", least=0), {}
        if self.calibration is not None:
            benchmarks = self.calibration.to_frame()["median"].nlargest(count).to_dict()
        greatest = 1.15 * max(2, *values[np.isfinite(values)][-1:], *benchmarks.values())
        gammas = np.geomspace(1, greatest, 1000)
        surviving = 1 - values.searchsorted(gammas, side="right") / len(values)

        ax = self._begin(ax)
        ax.plot(gammas, surviving, color=BLUE, linewidth=2)
        ax.fill_between(gammas, surviving, color=BLUE, alpha=0.12, linewidth=0)
        for k, (name, gamma) in enumerate(benchmarks.items()):
            label = f"As strong as {name} (median {gamma:.2f})"
            ax.axvline(gamma, color=VERMILLION, linestyle=_DASHES[k % len(_DASHES)], label=label)
        gamma_axis(ax, greatest)
        ax.set_ylim(0, min(1.01, max(1.15 * surviving[0], 0.05)))
        percent_axis(ax)
        self._label(GAMMA, f"People whose conclusion survives\n(effect on {self.outcome_name})")
        return self


class GammaCalibrationDisplay(Display):
    """How much each covariate changes the odds of treatment, beside a column of noise.

    Parameters
    ----------
    calibration : result of :func:`~mapie_csa.calibrate_gamma`
    """

    def __init__(self, calibration: GammaCalibration) -> None:
        self.calibration = calibration

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        T: ArrayLike,
        *,
        max_covariates: int = 20,
        ax: Any = None,
        **params: Any,
    ) -> Self:
        """Run and plot :func:`~mapie_csa.calibrate_gamma`, which also gets ``params``.

        ``estimator`` is ``"auto"``, a classifier, or a ``ConfoundingRobustITE`` whose propensity
        model and labels are then used.
        """
        pyplot()
        if isinstance(estimator, ConfoundingRobustITE):
            labels = getattr(estimator, "categories_", estimator.categories)
            params = {"categories": labels, "random_state": estimator.random_state, **params}
            model = estimator.model_propensity
            estimator = "auto" if is_named(model, "econml") else model
        calibration = calibrate_gamma(X, T, model_propensity=estimator, **params)
        return cls(calibration).plot(ax, max_covariates=max_covariates)

    def plot(self, ax: Any = None, *, max_covariates: int = 20) -> Self:
        """Draw the strongest ``max_covariates``, each from its median to its 90% quantile."""
        calibration, table = self.calibration, self.calibration.to_frame()
        shown = table.nlargest(check_count(max_covariates, "max_covariates", 1), "median")[::-1]
        ax, rows = self._begin(ax, height=1.7 + 0.28 * len(shown)), np.arange(len(shown))
        ax.hlines(rows, shown["median"], shown["q90"], color=BLUE, linewidth=1.2)
        ax.scatter(shown["median"], rows, color=BLUE, zorder=3, label="Median person")
        ax.scatter(shown["q90"], rows, color=BLUE, marker="|", s=80, label="90% quantile")
        ax.axvline(calibration.noise_floor, color=GREY, linestyle="--", label="Noise (median)")
        ax.set_yticks(rows, [str(name) for name in shown.index], parse_math=False)
        ax.set_ylim(-0.6, len(shown) - 0.4)
        gamma_axis(ax, 1.1 * max(1.5, shown["q90"].max(), calibration.noise_floor))
        self._label(
            f"Factor by which it changes the odds of {calibration.treatment_name}",
            "" if len(shown) == len(table) else f"Strongest {len(shown)} of {len(table)}",
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3,
        )
        return self

"""The paper's figures, and the README's, written to docs/figures/."""

import runpy
import warnings
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.paper_models import effect_estimator, fish_split, outcome_ends, outcome_runs
from benchmarks.runner import HERE, LEVEL, RESULTS
from mapie_csa import UnboundedIntervalWarning, calibrate_gamma, min_miscoverage, plots
from mapie_csa.datasets.sampler import sample_counterfactual
from mapie_csa.datasets.simulated import make_confounded_study

FIGURES = HERE.parent / "docs" / "figures"
COLOURS = ("#555555", "#0072B2", "#56B4E9", "#009E73", "#E69F00")


def grid(rows: int, columns: int, height: float = 2.8, **shared: Any) -> Any:
    return plt.subplots(rows, columns, figsize=(10, height * rows), layout="constrained", **shared)[
        1
    ]


def save(name: str) -> None:
    plt.savefig(FIGURES / f"{name}.png", dpi=90)
    plt.close("all")


def curves(experiment: str) -> None:
    ours, theirs = (pd.read_csv(RESULTS / f"{name}.csv") for name in (experiment, "authors"))
    axes, measures = grid(2, 3, sharex=True), ("coverage", "width", "shrinkage")
    for row, study in zip(axes, ours["study"].unique(), strict=True):
        for ax, measure in zip(row, measures, strict=True):
            for name, colour in zip(ours["interval"].unique(), COLOURS, strict=False):
                mine, other = (
                    t[(t["study"] == study) & (t["interval"] == name)] for t in (ours, theirs)
                )
                ax.errorbar(
                    mine["gamma"], mine[measure], mine[f"{measure}_se"], c=colour, label=name
                )
                if measure in other:
                    ax.plot(other["gamma"], other[measure], "x", c=colour)
            if measure != "width":
                ax.axhline(LEVEL if measure == "coverage" else 0, c="black", lw=0.7, ls=":")
            ax.set(title=study, xlabel="Gamma", ylabel=measure.capitalize())
    axes[0, 0].plot([], [], "kx", label="The authors'")
    plt.figlegend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    save(experiment)


def tilts() -> None:
    def centre(y: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.where(np.abs(y) < stats.norm.ppf(0.6), 4, 0.25)

    named: dict[str, Any] = {"Shifting": "shift", "Tails (adversarial)": "tails", "Centre": centre}
    y = np.linspace(-4, 4, 101)
    for ax, (name, tilt) in zip(grid(1, 3), named.items(), strict=True):
        draws = sample_counterfactual(np.zeros(200_000), gamma=4, tilt=tilt, random_state=0)
        ax.hist(draws, y, density=True, color=COLOURS[2], label="Counterfactual")
        ax.plot(y, stats.norm.pdf(y), c="black", label="Observed")
        ax.set(title=name, xlabel="Y(1) less its observed mean", ylabel="Density")
    ax.legend(frameon=False, fontsize="x-small", loc="upper left")
    save("paper_tilts")


def individuals() -> None:
    runs = outcome_runs(make_confounded_study(random_state=0), seed=0)
    cells = product((1, 3), ("ITE-NUC", "CSA-M", "CSA-Q"))
    for ax, (gamma, name) in zip(grid(2, 3, 2.3, sharey=True).flat, cells, strict=True):
        new = make_confounded_study(70, gamma=gamma, random_state=1)
        lower, upper = outcome_ends(runs, name, new.X, gamma) - new.Y1
        missed = (lower > 0) | (upper < 0)
        for rows, colour, line in ((~missed, COLOURS[1], "-"), (missed, "#D55E00", ":")):
            ax.vlines(np.flatnonzero(rows), lower[rows], upper[rows], colour, line)
        ax.axhline(0, c="black", lw=0.7)
        ax.set(title=f"{name}, gamma {gamma}: {missed.sum()} of 70 miss", xticks=[])
    plt.gcf().supylabel("Interval less the true value")
    save("paper_individuals")


def least_miscoverage() -> None:
    study, sizes = (
        make_confounded_study(20_000, random_state=0),
        np.geomspace(20, 5000, 30).astype(int),
    )
    treated = study.propensity[study.T == 1]
    for ax, method in zip(grid(1, 2, 3.2, sharey=True), ("csa", "crc"), strict=True):
        trial = [min_miscoverage(np.full(n, 0.5), [0.5], gamma=1, method=method) for n in sizes]
        ax.loglog(sizes, trial, "k:", label="1:1 trial, 1 / (n + 1)")
        for gamma, colour in zip((1, 2, 4), COLOURS[1:], strict=False):
            least = [
                min_miscoverage(treated[:n], [0.25], gamma=gamma, method=method) for n in sizes
            ]
            ax.loglog(sizes, least, c=colour, label=f"Gamma {gamma}, propensity 0.25")
        ax.set(
            title=method.upper(), xlabel="Treated conformalization rows", ylabel="Least miscoverage"
        )
    ax.legend(frameon=False, fontsize="small")
    save("paper_least_miscoverage")


def fish() -> None:
    table = pd.read_csv(RESULTS / "paper_fish.csv")
    table = table.rename(
        columns={
            "level": "confidence_level",
            "positive": "share_positive",
            "negative": "share_negative",
        }
    )
    axes, (train, new) = grid(3, 2, 3.4), fish_split(0)
    for column, score in enumerate(("mean", "quantile")):
        plots.SignShareDisplay(table[table["score"] == score], outcome_name="mercury").plot(
            axes[0, column]
        )
        ite = effect_estimator(score, 0, strategy="nested_inexact")
        ite.fit(pd.Series(train.Y, train.X.index, name="log2 mercury"), train.T, X=train.X)
        plots.IntervalDisplay.from_estimator(ite, new.X, gammas=[1, 2], ax=axes[1, column])
    groups = {"race": [name for name in train.X if name.startswith("race")]}
    settings = {"model_propensity": ite.model_propensity, "feature_groups": groups}
    calibration = calibrate_gamma(train.X, train.T, **settings, random_state=0)
    plots.GammaCalibrationDisplay(calibration).plot(axes[2, 0])
    plots.OverlapDisplay.from_estimator(ite, ax=axes[2, 1])
    save("paper_fish")


def draw_all() -> None:
    plt.switch_backend("agg")
    FIGURES.mkdir(exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnboundedIntervalWarning)  # they are drawn as arrows
        warnings.filterwarnings("ignore", ".*non-interactive")
        for experiment in ("paper_outcome", "paper_effect"):
            curves(experiment)
        for figure in (tilts, individuals, least_miscoverage, fish):
            figure()
        runpy.run_path(str(HERE.parent / "examples" / "plot_quickstart.py"))
        save("quickstart")
        runpy.run_path(str(HERE.parent / "examples" / "plot_nhefs.py"))
        plt.figure(plt.get_fignums()[0])
        save("nhefs")


if __name__ == "__main__":
    draw_all()

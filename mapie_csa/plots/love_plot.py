"""The covariates' balance, as a Love plot."""

import textwrap
from typing import Any, Self

import numpy as np
import pandas as pd

from mapie_csa.checks.parameters import check_count
from mapie_csa.plots.asking import Answers
from mapie_csa.plots.canvas import BLUE, GREY, VERMILLION, Display, check_is_study, plain_numbers
from mapie_csa.words import WHO

BALANCED = 0.1  # the customary limit for a standardised difference
_NAME_WIDTH = 32  # characters a line, so that long names do not squeeze the plot
_COLUMNS = ["smd_before", "smd_after"]
OF_MISSING = ["smd_missing_before", "smd_missing_after"]


class BalanceDisplay(Display):
    """A Love plot: each covariate's standardised difference, before and after weighting.

    A covariate's share missing gets a line of its own where its difference is over 0.1.

    Parameters
    ----------
    balance : DataFrame
        From :meth:`~mapie_csa.StudyAnalysis.balance`.
    population : {"all", "treated", "control", "overlap"} or other words, default="all"
    max_rows : int, default=25
        Of more rows than this, those with the largest difference, before or after, are shown. The
        worst after weighting is always among them.
    treatment_name : str, default="T"
    """

    def __init__(
        self,
        balance: pd.DataFrame,
        *,
        population: str = "all",
        max_rows: int = 25,
        treatment_name: str = "T",
    ) -> None:
        self.balance = balance
        self.population = population
        self.max_rows = max_rows
        self.treatment_name = treatment_name

    @classmethod
    def from_estimator(
        cls, estimator: Answers, *, population: str = "all", max_rows: int = 25, ax: Any = None
    ) -> Self:
        """Plot a study's ``balance(population=population)``."""
        check_is_study(estimator)
        return cls(
            estimator.balance(population=population),
            population=population,
            max_rows=max_rows,
            treatment_name=estimator.treatment_name_,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw a line a covariate, from the least balanced before weighting down."""
        differences = with_missing_shares(self.balance)
        sizes = self._shown(differences)
        ax, rows = self._begin(ax, height=2 + 0.24 * len(sizes)), np.arange(len(sizes))
        values = sizes.to_numpy()
        edge = 1.08 * values[np.isfinite(values)].max(initial=1.5 * BALANCED)
        before, after = np.minimum(values, edge).T
        if len(sizes):
            ax.hlines(rows, before, after, color=GREY, linewidth=0.6, alpha=0.5)
            style = {"s": 26, "zorder": 3, "clip_on": False}
            ax.scatter(before, rows, c="white", edgecolors=VERMILLION, label="Before", **style)
            label = f"Weighted to {WHO.get(self.population, self.population)}"
            ax.scatter(after, rows, color=BLUE, label=label, **style)
            ax.axvline(BALANCED, color=GREY, linestyle="--", linewidth=0.8, label="Usual limit")
        else:
            self._say("This study has no covariates.")
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
            words = "not known" if np.isnan(values[row]).any() else "arms wholly apart"
            ax.text(0.97 * edge, row, words, color=GREY, ha="right", va="bottom", size="small")
        ax.set_yticks(rows, [_name(*key) for key in sizes.index], parse_math=False, size="small")
        ax.set_xlim(0, edge)
        ax.set_ylim(max(len(sizes), 1) - 0.4, -0.6)
        plain_numbers(ax.xaxis)
        total = len(differences)
        self._label(
            f"Absolute standardised difference\nbetween the arms of {self.treatment_name}",
            f"{len(sizes)} of {total:,}: the worst before, and after" if len(sizes) < total else "",
            ncols=3,
            columnspacing=1,
            handletextpad=0.3,
        )
        return self

    def _shown(self, differences: pd.DataFrame) -> pd.DataFrame:
        """The sizes of the differences that are drawn, in their order."""
        count, sizes = check_count(self.max_rows, "max_rows", least=1), differences.abs()
        # By rank, since the differences before weighting would crowd out all of those after it.
        ranks = sizes.rank(method="first", ascending=False, na_option="bottom").to_numpy()
        chosen = np.lexsort((ranks[:, 1], ranks.min(axis=1)))[:count]
        return sizes.iloc[chosen].sort_values("smd_before", ascending=False, kind="stable")


def with_missing_shares(balance: pd.DataFrame) -> pd.DataFrame:
    """The standardised differences, and a level "missing" for each unbalanced share missing."""
    gaps = balance.reindex(columns=OF_MISSING).set_axis(_COLUMNS, axis=1)
    covariates = balance.index.get_level_values(0)
    is_large = (gaps.abs() > BALANCED).any(axis=1).to_numpy() & ~covariates.duplicated()
    if not is_large.any():
        return balance[_COLUMNS]
    labels = [covariates[is_large], ["missing"] * is_large.sum()]
    index = pd.MultiIndex.from_arrays(labels, names=balance.index.names)
    return pd.concat([balance[_COLUMNS], gaps[is_large].set_axis(index)])


def row_name(covariate: Any, level: Any) -> str:
    return str(covariate) if level == "" else f"{covariate}: {level}"


def _name(covariate: Any, level: Any) -> str:
    name = row_name(covariate, level)
    return textwrap.fill(name, _NAME_WIDTH, max_lines=2, placeholder="\N{HORIZONTAL ELLIPSIS}")

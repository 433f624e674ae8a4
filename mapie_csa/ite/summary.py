"""The sensitivity summary: a table over gamma, and in plain words what it does and does not say."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.parameters import check_gammas
from mapie_csa.checks.vectors import Labels
from mapie_csa.core.types import Query
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.targets import Targets, unbounded
from mapie_csa.parallel import progress
from mapie_csa.words import notebook_html, number, percent

_GAMMAS = (1.0, 1.5, 2.0, 3.0, 4.0)
_SHOWN = {
    "both": "lies wholly above zero, wholly below it,",
    "lower": "lies above zero",
    "upper": "lies below zero",
}
_HEADINGS = {
    "share_positive": "above zero",
    "share_negative": "below zero",
    "share_unbounded": "unbounded",
    "median_width": "median width",
}


@dataclass(frozen=True, eq=False)
class SensitivitySummary:
    """What ``sensitivity_summary`` returns. Print it, or display it."""

    _title: str
    _table: pd.DataFrame
    _notes: tuple[str, ...]
    _chance: float | None = None  # the share that may exclude zero where nothing has any effect
    _side: str = "both"

    def to_frame(self) -> pd.DataFrame:
        """The table, indexed by gamma.

        The columns are ``share_positive``, ``share_negative``, ``share_unbounded`` and
        ``median_width``.
        """
        return self._table.copy()

    def _formatted(self) -> pd.DataFrame:
        columns = {"gamma": [f"{gamma:.4g}" for gamma in self._table.index]}
        # An open end never excludes zero, and leaves no width.
        hidden = {"lower": "share_negative", "upper": "share_positive"}.get(self._side)
        for name, heading in _HEADINGS.items():
            if name == "share_unbounded" and self._chance is not None:
                columns["by chance"] = [f"up to {percent(self._chance)}"] * len(self._table)
            if name.startswith("share") and name != hidden:
                columns[heading] = [f"{share:.1%}" for share in self._table[name]]
            elif name == "median_width" and hidden is None:
                columns[heading] = [number(width) for width in self._table[name]]
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        table = self._formatted().to_string(index=False, col_space=12)
        notes = [textwrap.fill(note, 88, break_on_hyphens=False) for note in self._notes]
        return "\n\n".join([self._title, table, *notes])

    def _repr_html_(self) -> str:
        return notebook_html(
            self._title, self._formatted().to_html(index=False, border=0), self._notes
        )


@dataclass(frozen=True)
class Analysis:
    """What the words of a summary depend on."""

    n_units: int
    outcome: str
    treatment: str
    labels: Labels
    query: Query
    strategy: str | None  # None for units whose outcome is known
    side: str
    approximations: tuple[str, ...]
    notes: tuple[str, ...] = ()
    reused: float = 0.0  # the share of the people that the estimator learned from
    outcome_labels: Labels | None = None
    out_of_fold: bool = False  # whether the people are the study's own


def gammas_to_show(gammas: Any, own: float) -> list[float]:
    return sorted({*_GAMMAS, own}) if gammas is None else check_gammas(gammas)


def summarise(
    analysis: Analysis, targets: Targets, gammas: list[float], limited: bool, verbose: int = 0
) -> SensitivitySummary:
    rows = {}
    with progress(len(gammas), "Summary", verbose) as bar:
        for gamma in gammas:
            query = replace(analysis.query, gamma=gamma)
            lower, upper = ends = targets.ends(query)
            flags = lower > 0, upper < 0, unbounded(targets, ends, query, analysis.side, limited)
            shares = [np.count_nonzero(flag) / len(lower) for flag in flags]
            rows[gamma] = [*shares, float(np.median(upper - lower))]
            bar.update()
    table = pd.DataFrame.from_dict(rows, orient="index", columns=list(_HEADINGS))
    level, (control, treated) = f"{100 * (1 - analysis.query.alpha):g}%", analysis.labels
    who = "with known outcomes" if analysis.strategy is None else "from their covariates alone"
    title = f"Individual effects on {analysis.outcome}: {analysis.n_units:,} people, {who}"
    sided = "" if analysis.side == "both" else f" Only the {analysis.side} end is bounded."
    if analysis.outcome_labels:
        zero, one = analysis.outcome_labels
        sided += f" {analysis.outcome} counts {one!r} as 1 and {zero!r} as 0."
    notes = (
        f"The effect is {analysis.outcome} under {analysis.treatment} = {treated!r} (treated) "
        f"minus {analysis.outcome} under {analysis.treatment} = {control!r} (control). Gamma is "
        "the greatest factor by which something unmeasured may change a person's odds of "
        f"treatment. The table gives the shares of people whose {level} interval "
        f"{_SHOWN[analysis.side]} or is unbounded.{sided}",
        " ".join([_guarantee(analysis, level), *analysis.notes]),
        "Coverage is on average over people, not for each person or subgroup. If the treatment did "
        f"nothing, up to {percent(analysis.query.alpha)} of the intervals would still exclude zero "
        "by chance, so those that do are no finding. To name people with few of them wrong, use "
        "select.",
    )
    table = table.rename_axis("gamma")
    return SensitivitySummary(title, table, notes, analysis.query.alpha, analysis.side)


def _guarantee(analysis: Analysis, level: str) -> str:
    method, strategy = analysis.query.method, analysis.strategy
    name = f"Method {method}" + ("" if strategy is None else f", strategy {strategy}")
    if analysis.reused:
        return (
            f"{name}: about {analysis.reused:.0%} of these people were among the rows to learn "
            f"from, so there is no guarantee for them, and coverage can be far under {level}. "
            "Pass other people, or use analyze, which judges every row out of fold."
        )
    # Observed units need no strategy, and assume what Bonferroni's does.
    traits = STRATEGIES[strategy or "bonferroni"]
    if not traits.guaranteed:
        return f"{name}: there is no guarantee, and coverage is often under {level}."
    reasons, dependence = list(analysis.approximations), traits.assumption
    if traits.approximation:
        reasons.append(traits.approximation)
    elif method == "cssa":
        reasons.append("CSSA holds only in large samples")
    if method == "pac":
        who = " of each arm's people" if strategy is None else ""
        share = f"{100 * analysis.query.delta:g}%"
        dependence += f" The coverage{who} holds in all but {share} of data sets."
    whom = (
        "This"
        if analysis.out_of_fold
        else "For people who were not among the rows to learn from, this"
    )
    kind = f"approximate, because {' and '.join(reasons)}" if reasons else "a finite-sample one"
    return (
        f"{name}: if hidden confounding is at most gamma and the propensity is right, the "
        f"intervals cover at least {level} of effects. {whom} "
        f"guarantee is {kind}. {dependence} "
        "Errors in an estimated propensity cost coverage, the more so the greater gamma."
    )

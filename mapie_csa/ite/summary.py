"""The sensitivity summary: a table over gamma, and in plain words what it does and does not say."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mapie_csa.checks.vectors import Labels
from mapie_csa.core.types import Bools, Ends, Query
from mapie_csa.ite.strategies import STRATEGIES

_HEADINGS = {
    "share_positive": "above zero",
    "share_negative": "below zero",
    "share_unbounded": "unbounded",
    "median_width": "median width",
}


@dataclass(frozen=True, eq=False)
class SensitivitySummary:
    """What :meth:`ConfoundingRobustITE.sensitivity_summary` returns. Print it, or display it."""

    _title: str
    _table: pd.DataFrame
    _notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The table, indexed by gamma.

        The columns are ``share_positive``, ``share_negative``, ``share_unbounded`` and
        ``median_width``.
        """
        return self._table.copy()

    def _formatted(self) -> pd.DataFrame:
        columns = {"gamma": [f"{gamma:.4g}" for gamma in self._table.index]}
        for name, heading in _HEADINGS.items():
            style = ".1%" if name.startswith("share") else ".3g"
            columns[heading] = [format(value, style) for value in self._table[name]]
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        table = self._formatted().to_string(index=False, col_space=12)
        notes = [textwrap.fill(note, 88, break_on_hyphens=False) for note in self._notes]
        return "\n\n".join([self._title, table, *notes])

    def _repr_html_(self) -> str:
        title, *notes = (html.escape(text) for text in (self._title, *self._notes))
        table = self._formatted().to_html(index=False, border=0)
        body = f"<p><strong>{title}</strong></p>{table}" + "".join(f"<p>{n}</p>" for n in notes)
        # The classes keep MathJax from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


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


def table_row(ends: Ends, unbounded: Bools) -> list[float]:
    lower, upper = ends
    counts = [np.count_nonzero(flags) for flags in (lower > 0, upper < 0, unbounded)]
    return [*(count / len(lower) for count in counts), float(np.median(upper - lower))]


def summarise(analysis: Analysis, rows: dict[float, list[float]]) -> SensitivitySummary:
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
        f"treatment. The table gives the shares of people whose {level} interval lies wholly "
        f"above zero, wholly below it, or is unbounded.{sided}",
        " ".join([_guarantee(analysis, level), *analysis.notes]),
        "Coverage is on average over people, not for each person or subgroup. Those whose interval "
        "excludes zero are a selected group, and their intervals can miss far more often than the "
        "average.",
    )
    return SensitivitySummary(title, table.rename_axis("gamma"), notes)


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
    kind = f"approximate, because {' and '.join(reasons)}" if reasons else "a finite-sample one"
    return (
        f"{name}: if hidden confounding is at most gamma and the propensity is right, the "
        f"intervals cover at least {level} of effects. For people who were not among the rows "
        f"to learn from, this guarantee is {kind}. {dependence} "
        "Errors in an estimated propensity cost coverage, the more so the greater gamma."
    )

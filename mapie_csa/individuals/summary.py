"""The sensitivity summary: a table over gamma, and in plain words what it does and does not say."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.parameters import check_gammas
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Floats, Query
from mapie_csa.individuals.targets import Targets, unbounded
from mapie_csa.parallel import progress
from mapie_csa.words import notebook_html, number, percent

GROUPED = "rows of one group are not independent"
ANY_DEPENDENCE = "It assumes nothing about how a person's two outcomes depend on each other."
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
        """The table as text, with the share that chance alone could give."""
        table, chance, side = self._table, self._chance, self._side
        columns = {"gamma": [f"{gamma:.4g}" for gamma in table.index]}
        # An open end never excludes zero, and leaves no width.
        hidden = {"lower": "share_negative", "upper": "share_positive"}.get(side)
        for name, heading in _HEADINGS.items():
            if name == "share_unbounded" and chance is not None:
                columns["by chance"] = [f"up to {percent(chance)}"] * len(table)
            if name.startswith("share") and name != hidden:
                columns[heading] = [f"{share:.1%}" for share in table[name]]
            elif name == "median_width" and hidden is None:
                columns[heading] = [number(width) for width in table[name]]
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
class Guarantee:
    """What the intervals promise. The defaults are for people whose outcome is known."""

    guaranteed: bool = True
    approximation: str | None = None  # why it is approximate, whatever the method
    assumption: str = ANY_DEPENDENCE


@dataclass(frozen=True)
class Context:
    """What the words of a summary depend on."""

    outcome: str
    treatment: str
    labels: Labels
    query: Query
    side: str
    approximations: tuple[str, ...]
    strategy: str | None = None  # None for units whose outcome is known
    guarantee: Guarantee = Guarantee()
    notes: tuple[str, ...] = ()
    reused: float = 0.0  # the share of the people that the estimator learned from
    outcome_labels: Labels | None = None
    out_of_fold: bool = False  # whether the people are the study's own


def gammas_to_show(gammas: Any, own: float) -> list[float]:
    return sorted({*_GAMMAS, own}) if gammas is None else check_gammas(gammas)


def summarise(
    context: Context,
    targets: Targets,
    gammas: list[float],
    kind: OutcomeKind,
    verbose: int = 0,
    weights: Floats | None = None,
) -> SensitivitySummary:
    """Read the targets' intervals at each gamma."""
    rows = {}
    with progress(len(gammas), "Summary", verbose) as bar:
        for gamma in gammas:
            query = replace(context.query, gamma=gamma)
            lower, upper = ends = targets.ends(query)
            flags = lower > 0, upper < 0, unbounded(targets, ends, query, context.side, kind)
            shares = [np.average(flag, weights=weights) for flag in flags]
            rows[gamma] = [*shares, _median(upper - lower, weights)]
            bar.update()
    table = pd.DataFrame.from_dict(rows, orient="index", columns=list(_HEADINGS))
    level, (control, treated) = f"{100 * (1 - context.query.alpha):g}%", context.labels
    who = "with known outcomes" if context.strategy is None else "from their covariates alone"
    title = f"Individual effects on {context.outcome}: {len(targets):,} people, {who}"
    sided = "" if context.side == "both" else f" Only the {context.side} end is bounded."
    if context.outcome_labels:
        zero, one = context.outcome_labels
        sided += f" {context.outcome} counts {one!r} as 1 and {zero!r} as 0."
    notes = (
        f"The effect is {context.outcome} under {context.treatment} = {treated!r} (treated) "
        f"minus {context.outcome} under {context.treatment} = {control!r} (control). Gamma is "
        "the greatest factor by which something unmeasured may change a person's odds of "
        f"treatment. The table gives the shares of people whose {level} interval "
        f"{_SHOWN[context.side]} or is unbounded.{sided}",
        " ".join([_guarantee(context, level), *context.notes]),
        "Coverage is on average over people, not for each person or subgroup. If the treatment did "
        f"nothing, up to {percent(context.query.alpha)} of the intervals would still exclude zero "
        "by chance, so those that do are no finding. To name people with few of them wrong, use "
        "select.",
    )
    table = table.rename_axis("gamma")
    return SensitivitySummary(title, table, notes, context.query.alpha, context.side)


def _median(values: Floats, weights: Floats | None) -> float:
    if weights is None:
        return float(np.median(values))
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _guarantee(context: Context, level: str) -> str:
    """What is promised of these intervals, and on what assumptions."""
    method, strategy = context.query.method, context.strategy
    name = f"Method {method}" + ("" if strategy is None else f", strategy {strategy}")
    if context.reused:
        return (
            f"{name}: about {context.reused:.0%} of these people were among the rows to learn "
            f"from, so there is no guarantee for them, and coverage can be far under {level}. "
            "Pass other people, or use analyze, which judges every row out of fold."
        )
    traits = context.guarantee
    if not traits.guaranteed:
        return f"{name}: there is no guarantee, and coverage is often under {level}."
    reasons, dependence = list(context.approximations), traits.assumption
    if traits.approximation:
        reasons.append(traits.approximation)
    elif method == "cssa":
        reasons.append("CSSA holds only in large samples")
    if (missing := context.query.gamma_missing) > 1:
        dependence += f" It allows an outcome to change its odds of being missing by {missing:g}."
    if method == "pac":
        who = " of each arm's people" if strategy is None else ""
        share = f"{100 * context.query.delta:g}%"
        dependence += f" The coverage{who} holds in all but {share} of data sets."
    whom = (
        "This"
        if context.out_of_fold
        else "For people who were not among the rows to learn from, this"
    )
    kind = f"approximate, because {' and '.join(reasons)}" if reasons else "a finite-sample one"
    return (
        f"{name}: if hidden confounding is at most gamma and the propensity is right, the "
        f"intervals cover at least {level} of effects. {whom} "
        f"guarantee is {kind}. {dependence} "
        "Errors in an estimated propensity cost coverage, the more so the greater gamma."
    )

"""The result of ``treatment_rule``, and its words. It is pickled, and keeps no rows."""

import html
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR
from typing import Any, Literal

import numpy as np
import pandas as pd

from mapie_csa.analysis.rules.tree import Policy
from mapie_csa.checks.features import Table, as_table, column_at, names_of
from mapie_csa.checks.schema import Schema
from mapie_csa.exceptions import DataWarning, warn
from mapie_csa.words import (
    in_doubt,
    listed,
    notebook_html,
    number,
    percent,
    rough_percent,
    withstood,
)

# Why a rule is the baseline. Pickled rules hold these words.
Setback = Literal["too small", "no overlap", "no candidate", "too few tested", "not confirmed"]
_MANY_GAPS = 20  # in a row, which chance seldom gives even if most values are missing
_WIDTH = 88  # characters a line
_SETBACKS: dict[Setback, str] = {
    "too small": "The study is too small to split into a half that learns a rule and a half that "
    "tests it.",
    "no overlap": "No simple condition on these columns sets apart the people who have overlap.",
    "no candidate": "On the half of the rows that looked for a rule, no change showed a gain.",
    "too few tested": "The best rule from one half of the rows changes people for whom the other "
    "half has too few rows to test it.",
    "not confirmed": "The best rule from one half of the rows was not confirmed on the other half.",
}


@dataclass(frozen=True, kw_only=True)
class RuleLeaf:
    condition: str
    action: Any  # an arm's label, or NaN where present practice stays
    is_baseline: bool
    lacks_overlap: bool
    share: float
    gain: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TreatmentRule:
    """Whom to give which arm, and the least that it gains. Print it for both in words.

    Made by :meth:`~mapie_csa.StudyAnalysis.treatment_rule`. Without a finding it is the baseline.

    Attributes
    ----------
    gain : float
        An estimate of the least gain a person over the baseline, net of costs, under hidden
        confounding of at most ``gamma``. It is in the outcome's units, and positive where the
        outcome is better.
    ci_lower : float
        Its lower confidence limit. Only one above 0 is a finding.
    gamma_value : float
        The greatest gamma at which this rule's limit stays above 0, or 1.
    gamma, gamma_missing, confidence_level : float
    better : {"higher", "lower"}
    outcome_name, treatment_name : str
    """

    leaves: tuple[RuleLeaf, ...]
    notes: tuple[str, ...]  # on where gaps and new levels go
    setback: Setback | None  # None for a finding
    gain: float
    ci_lower: float
    gamma_value: float

    better: str
    baseline: Any  # an arm's label, or None for present practice
    costs: tuple[tuple[Any, float], ...]  # each arm's label and cost, where that is not 0
    gamma: float
    gamma_missing: float
    confidence_level: float
    outcome_name: str
    treatment_name: str

    doubts: tuple[str, ...]  # of the study
    has_gaps: bool  # among its outcomes
    n_tested: int  # rows
    share_unsupported: float  # of people: given an arm without overlap, and counted at their worst
    share_trimmed: float  # given an arm outside the overlap, but with some rows to go by
    share_in_one_arm_sites: float
    only_these_arms: bool  # whether people of the study's other arms are left out
    # Whether "at least" quotes ``ci_lower``. Rules pickled without this field quote ``gain``.
    quotes_limit: bool = False
    randomized: bool = False  # whether its study is a trial

    _policy: Policy
    _schema: Schema

    def predict(self, X: Any) -> pd.Series:
        """Each row's arm, by its label. It is missing where present practice should stay.

        Parameters
        ----------
        X : table
            With the study's columns. The levels 1 and "1" count as one. A column that the rule asks
            about may not be missing in every one of several rows, unless it had gaps in the study.
        """
        table = as_table(X)
        index = table.index if isinstance(table, pd.DataFrame) else None
        table = self._schema.conform(table, "X")
        _check_not_all_missing(table, self._policy)
        leaves = self._policy.leaf_of(table)
        actions = np.array([leaf.action for leaf in self.leaves], dtype=object)
        return pd.Series(actions[leaves], index=index, dtype=object, name=self.treatment_name)

    def to_frame(self) -> pd.DataFrame:
        """A row a leaf.

        Returns
        -------
        DataFrame
            The ``condition``; the ``action``, as :meth:`predict` gives it; the ``share`` of people;
            and the least ``gain`` a person among them. Shares times gains add up to the rule's
            gain. Both come from the rows that tested the rule, and have no confidence limits.
        """
        return pd.DataFrame(
            {
                "condition": [leaf.condition for leaf in self.leaves],
                "action": pd.Series([leaf.action for leaf in self.leaves], dtype=object),
                "share": [leaf.share for leaf in self.leaves],
                "gain": [leaf.gain for leaf in self.leaves],
            }
        ).rename_axis("leaf")

    def _check_is_of(self, X: Table, outcome_name: str, treatment_name: str) -> None:
        """As far as names can tell."""
        columns = self._schema.n_columns, self._schema.names
        is_same = (outcome_name, treatment_name) == (self.outcome_name, self.treatment_name)
        if not is_same or columns != (X.shape[1], names_of(X)):
            raise ValueError(
                "rule was learned on another study, with other columns. Pass the result of this "
                "study's treatment_rule."
            )

    def _renamed(
        self, of_column: Callable[[Any], str], of_level: Callable[[Any, Any], Any]
    ) -> "TreatmentRule":
        """In a report's own words. It is not for predicting."""
        policy, of_arm = self._policy.renamed(of_column, of_level), self.treatment_name
        leaves = tuple(
            replace(leaf, condition=condition, action=of_level(of_arm, leaf.action))
            for leaf, condition in zip(self.leaves, policy.conditions, strict=True)
        )
        return replace(
            self,
            leaves=leaves,
            notes=policy.notes,
            baseline=None if self.baseline is None else of_level(of_arm, self.baseline),
            costs=tuple((of_level(of_arm, label), cost) for label, cost in self.costs),
            outcome_name=of_column(self.outcome_name),
            treatment_name=of_column(self.treatment_name),
        )

    def __repr__(self) -> str:
        steps = [
            textwrap.fill(step, _WIDTH, initial_indent="  ", subsequent_indent="      ")
            for step in steps_of(self)
        ]
        head = "\n".join([f"{title_of(self)}:" if steps else f"{title_of(self)}.", *steps])
        return "\n\n".join([head, *(textwrap.fill(text, _WIDTH) for text in paragraphs_of(self))])

    def _repr_html_(self) -> str:
        steps = "".join(f"<li>{html.escape(step)}</li>" for step in steps_of(self))
        return notebook_html(title_of(self), steps and f"<ul>{steps}</ul>", paragraphs_of(self))


def _check_not_all_missing(X: Table, policy: Policy) -> None:
    """A column that a join or a conversion emptied would send everyone down one branch.

    One person may lack any value. And where the study had gaps, the rule has learned what they
    mean, so the rows may have been picked for them.
    """
    n = X.shape[0]
    for position, condition in policy.asked.items():
        if n < 2 or column_at(X, position).notna().any():
            continue
        finding = f"The rule asks about {condition.name!r}, which is missing in all {n:,} rows of X"
        way_out = "Mend the join or the conversion that emptied it."
        if not condition.had_gaps:
            raise ValueError(f"{finding}, and was in none when the rule was learned. {way_out}")
        if n >= _MANY_GAPS:
            warn(f"{finding}, so all get the answer for a missing value. {way_out}", DataWarning)


def title_of(rule: TreatmentRule) -> str:
    aim = f"to {'raise' if rule.better == 'higher' else 'lower'} {rule.outcome_name}"
    where = " in sites that have every arm" if rule.share_in_one_arm_sites else ""
    return f"Whom to treat{where}, {aim}" if rule.setback is None else f"No rule was found {aim}"


def steps_of(rule: TreatmentRule) -> list[str]:
    """A sentence a leaf."""
    if rule.setback is not None:
        return []
    if len(rule.leaves) == 1:
        return [f"For everyone, {_action(rule, rule.leaves[0])}."]
    return [
        f"If {leaf.condition} ({rough_percent(leaf.share)} of people), {_action(rule, leaf)}"
        + (": too many of them are outside the overlap." if leaf.lacks_overlap else ".")
        for leaf in rule.leaves
    ]


def _action(rule: TreatmentRule, leaf: RuleLeaf) -> str:
    if leaf.is_baseline and rule.baseline is None:
        return "keep present practice"
    return f"{'keep' if leaf.is_baseline else 'give'} {_arm(rule, leaf.action)}"


def paragraphs_of(rule: TreatmentRule) -> list[str]:
    if rule.setback is not None:
        return [_no_finding(rule, rule.setback)]
    limits = " ".join([*_limits(rule), *rule.notes])
    return [*in_doubt(rule.doubts), _guarantee(rule), *filter(None, [limits])]


def _guarantee(rule: TreatmentRule) -> str:
    gain, limit = (number(value, rounding=ROUND_FLOOR) for value in (rule.gain, rule.ci_lower))
    claim = f"{'raises' if rule.better == 'higher' else 'lowers'} {rule.outcome_name} by"
    if rule.costs:  # then the gain may be all saved cost, and the outcome itself get worse
        claim = f"gains, in units of {rule.outcome_name},"
    interval = f"{percent(rule.confidence_level)} confidence interval"
    quoted, evidence = gain, f"The lower limit of its {interval} is {limit}."
    if rule.quotes_limit:
        quoted = limit
        evidence = (
            f"That is the lower limit of the {interval} for its least gain, which is estimated at "
            f"{gain}."
        )
    if _raises_confounding(rule):
        evidence += f" The limit stays above 0 up to a gamma of {withstood(rule.gamma_value)}."
    return (
        f"Against {_baseline(rule)}, this rule {claim} at least {quoted} a person on average"
        f"{_net_of_costs(rule)}{_assumption(rule)}. {evidence} The rule was learned on half of the "
        f"study, and tested on the other {rule.n_tested:,} rows. The guarantee is for the rule as "
        "a whole, in large samples, and not for each person."
    )


def _no_finding(rule: TreatmentRule, setback: Setback) -> str:
    return (
        f"No change can be shown to beat {_baseline(rule)}{_net_of_costs(rule)}"
        f"{_assumption(rule)}. {_SETBACKS[setback]} So the rule is the baseline: for everyone, "
        f"{_action(rule, rule.leaves[0])}. That does not show the baseline to be best."
    )


def _limits(rule: TreatmentRule) -> list[str]:
    limits = []
    if rule.only_these_arms:
        limits.append("It speaks only of people who would get one of these two arms anyway.")
    if rule.share_in_one_arm_sites:
        limits.append(
            f"It is not for sites that lack an arm, which hold "
            f"{rough_percent(rule.share_in_one_arm_sites)} of people: the gain counts them as "
            "unchanged."
        )
    if rule.share_unsupported:
        limits.append(
            f"Its conditions take in {rough_percent(rule.share_unsupported)} of people whom nobody "
            "in their new arm resembles. For them the gain counts the worst outcome in the range, "
            "or in the study."
        )
    if rule.share_trimmed:
        limits.append(
            f"It also reaches {rough_percent(rule.share_trimmed)} of people who are outside the "
            "overlap. Their part of the gain rests on few rows."
        )
    return limits


def _baseline(rule: TreatmentRule) -> str:
    if rule.baseline is None:
        return "present practice"
    return f"giving everyone {_arm(rule, rule.baseline)}"


def _arm(rule: TreatmentRule, label: object) -> str:
    return repr(label) if isinstance(label, str) else f"{rule.treatment_name} = {label}"


def _net_of_costs(rule: TreatmentRule) -> str:
    costs = [f"{cost:,g} for {_arm(rule, label)}" for label, cost in rule.costs]
    return f", net of a cost of {listed(costs)}" if costs else ""


def _raises_confounding(rule: TreatmentRule) -> bool:
    return rule.gamma > 1 or not rule.randomized


def _assumption(rule: TreatmentRule) -> str:
    """Clauses that each begin with a comma."""
    hidden = ", if there is no hidden confounding" * _raises_confounding(rule)
    if rule.gamma > 1:
        hidden = f", under hidden confounding of up to a gamma of {rule.gamma:g}"
    if rule.gamma_missing > 1:
        hidden += f", with informative dropout of up to {rule.gamma_missing:g}"
    elif rule.has_gaps:
        hidden += ", with outcomes missing at random"
    return hidden

"""A treatment rule: a bar for each of its leaves."""

import textwrap
from typing import Any, Self

import numpy as np
import pandas as pd

from mapie_csa.analysis.rules.rule import TreatmentRule
from mapie_csa.plots.asking import Answers
from mapie_csa.plots.canvas import BLUE, GREY, Display, check_is_study, plain_numbers
from mapie_csa.words import listed, percent, rough_percent

_LABEL_WIDTH = 34  # characters a line, which leaves the bars over half of the figure


class TreatmentRuleDisplay(Display):
    """Whom a rule gives which arm, and the least that each kind of person gains.

    Parameters
    ----------
    rule : result of :meth:`~mapie_csa.StudyAnalysis.treatment_rule`
    """

    def __init__(self, rule: TreatmentRule) -> None:
        if not isinstance(rule, TreatmentRule):
            raise TypeError(
                f"rule must be the result of treatment_rule; got {type(rule).__name__}."
            )
        self.rule = rule

    @classmethod
    def from_estimator(
        cls, estimator: Answers | TreatmentRule, *, ax: Any = None, **params: Any
    ) -> Self:
        """Plot a rule, or a study's ``treatment_rule(**params)``, which needs ``better``."""
        if isinstance(estimator, TreatmentRule):
            if params:
                raise ValueError(f"This rule is learned already. Leave out {listed(list(params))}.")
            return cls(estimator).plot(ax)
        check_is_study(estimator, "the result of analyze or of treatment_rule")
        return cls(estimator.treatment_rule(**params)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the leaves from the top down, and under them the whole rule with its limit."""
        rule, leaves = self.rule, self.rule.to_frame()
        labels = [
            self._label_of(*leaf) for leaf in leaves[["condition", "action", "share"]].to_numpy()
        ]
        lines = max(label.count("\n") + 1 for label in labels)
        ax = self._begin(ax, height=1.4 + (0.2 + 0.2 * lines) * (len(leaves) + 1))
        if rule.ci_lower > 0:
            whole = len(leaves)
            ax.barh(np.arange(whole), leaves["gain"], height=0.6, color=BLUE, alpha=0.6)
            ax.barh(whole, rule.gain, height=0.6, color=BLUE)
            label = f"Lower limit of the {percent(rule.confidence_level)} confidence interval"
            ax.vlines(rule.ci_lower, whole - 0.4, whole + 0.4, color="black", label=label)
            ax.axvline(0, color=GREY, linewidth=0.8)
            ax.set_yticks(np.arange(whole + 1), [*labels, "The whole rule"], parse_math=False)
            ax.invert_yaxis()
            plain_numbers(ax.xaxis)
        else:
            ax.set(xticks=[], yticks=[])
            self._say("No rule can be shown to beat the baseline.")
        change = "net gain" if rule.costs else "rise" if rule.better == "higher" else "fall"
        hidden = [f"at gamma {rule.gamma:g}"] * (rule.gamma > 1)
        hidden += [f"dropout {rule.gamma_missing:g}"] * (rule.gamma_missing > 1)
        self._label(", ".join([f"Least {change} in {rule.outcome_name}\na person", *hidden]), "")
        return self

    def _label_of(self, condition: str, action: Any, share: float) -> str:
        given = "as now" if pd.isna(action) else f"{self.rule.treatment_name} = {action}"
        return f"{textwrap.fill(condition, _LABEL_WIDTH)}\n{rough_percent(share)}: {given}"

"""Each person's own effect: an interval, a gamma-value and a p-value."""

import numpy as np
import pandas as pd

from mapie_csa.analysis.evidence import Evidence
from mapie_csa.checks.unbounded import Unbounded, range_note, stranded
from mapie_csa.core.pvalues import observed_p_values
from mapie_csa.core.types import Ends, Query
from mapie_csa.core.weights import by_group
from mapie_csa.exceptions import UnboundedIntervalWarning, warn
from mapie_csa.ite.selection import Question
from mapie_csa.ite.state import gamma_values
from mapie_csa.ite.targets import read
from mapie_csa.plugin.conformity import ROUNDING


def intervals(evidence: Evidence, query: Query, side: str) -> Ends:
    ends, least = read(evidence.units.facing(side), query, side, evidence.limited)
    if len(rows := np.flatnonzero(~np.isnan(least))):
        t = evidence.t[rows]
        control, treated = (
            (t != a) & stranded(evidence.held.odds(a, rows), evidence.arms[a].odds) for a in (0, 1)
        )
        text = Unbounded(len(least), least[rows], (control, treated), None, t).explain(
            query, "propensity (a column of effect_frame)"
        )
        warn(text + range_note(evidence.discrete, evidence.limits), UnboundedIntervalWarning)
    return ends


def effect_frame(evidence: Evidence, query: Query, side: str, null: float) -> pd.DataFrame:
    (lower, upper), (control, treated) = intervals(evidence, query, side), evidence.held.arms
    effect = np.clip(treated.mean, *evidence.range) - np.clip(control.mean, *evidence.range)
    values = gamma_values(evidence.units.facing(side), query, np.full(len(effect), null), 0)
    columns = {"effect": effect, "lower": lower, "upper": upper, "gamma_value": values}
    return pd.DataFrame({"propensity": evidence.held.propensity, **columns}, index=evidence.index)


def p_values(evidence: Evidence, question: Question, arms: tuple[int, ...]) -> Ends:
    """Each row's p-value, and the least that it could have had."""
    p, least = np.ones((2, len(evidence.y)))
    for arm in arms:
        own, other = evidence.arms[arm], evidence.arms[1 - arm]
        # Turned so that the hypothesis needs a missing outcome of at least this much.
        turn = question.sign * (2 * arm - 1)
        needed = turn * (own.y - (2 * arm - 1) * question.null)
        needed = np.ceil(needed - 1e-12) if evidence.discrete else needed
        slack = 2 * ROUNDING * (np.abs(needed) + np.abs(own.other_mean))  # a tie is no evidence
        threshold = (needed - turn * own.other_mean - slack) / own.other_scale
        odds = 1 / own.odds
        if evidence.groups is not None:  # a person's rows are extreme together, so weigh them so
            odds = by_group(odds, evidence.groups[own.rows])
        values = observed_p_values(
            turn * other.residuals, other.odds, threshold, odds, question.gamma
        )
        floor = np.minimum(question.gamma * odds / (other.odds.sum() + odds), 1)
        if evidence.limited:
            low, high = sorted(turn * end for end in evidence.range)
            values[needed - slack <= low], values[needed - slack > high] = 1.0, 0.0
        p[own.rows], least[own.rows] = values, floor
    return p, least


def select(evidence: Evidence, question: Question, population: str) -> pd.DataFrame:
    arms = evidence.arms_of(population)
    tested = None if len(arms) == 2 else evidence.t == arms[0]
    return question.frame(*p_values(evidence, question, arms), evidence.index, tested)

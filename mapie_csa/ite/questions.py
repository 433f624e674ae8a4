"""The work behind a fitted estimator's questions, on checked rows. None of it refits a model."""

import numpy as np

from mapie_csa.core.types import Ends, Floats, Ints, Query
from mapie_csa.exceptions import DataWarning, warn
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.observed import ObservedUnits, gamma_values
from mapie_csa.individuals.summary import GROUPED, Context, Guarantee
from mapie_csa.individuals.targets import OPPOSITE, read
from mapie_csa.ite.selection import NewPeople, new_p_values
from mapie_csa.ite.state import Fitted
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.strategies.protocol import Units


def contrast_interval(
    fitted: Fitted, units: Units, query: Query, side: str, signs: int | Ints
) -> Ends:
    """``signs`` are those of ``Fitted.contrast``: one for all the rows, or one for each."""
    n = units.X.shape[0]
    if isinstance(signs, int) and signs == 1:
        ends, least = read(fitted.effect_targets(units, side), query, side, fitted.kind)
    else:
        ends, least = (np.zeros(n), np.zeros(n)), np.full(n, np.nan)
        for sign, own_side in ((1, side), (-1, OPPOSITE[side])):
            if len(rows := np.flatnonzero(np.broadcast_to(signs, n) == sign)):
                targets = fitted.effect_targets(units, own_side).take(rows)
                part, least[rows] = read(targets, query, own_side, fitted.kind)
                ends[0][rows], ends[1][rows] = (sign * end + 0.0 for end in part[::sign])
    fitted.warn_of_unbounded(least, units, query)
    return ends


def effect_columns(
    fitted: Fitted, units: Units, query: Query, side: str, verbose: int
) -> dict[str, Floats]:
    targets = fitted.effect_targets(units, side)
    (lower, upper), least = read(targets, query, side, fitted.kind)
    fitted.warn_of_unbounded(least, units, query)
    return {
        "effect": fitted.effect(units.shape[0]),
        "lower": lower,
        "upper": upper,
        "gamma_value": gamma_values(targets, query, np.zeros(len(targets)), verbose),
    }


def summary_context(
    fitted: Fitted, units: Units, query: Query, side: str, outcome: str, treatment: str
) -> Context:
    guarantee = Guarantee()
    if units.strategy is not None:
        strategy = STRATEGIES[units.strategy]
        guarantee = Guarantee(strategy.guaranteed, strategy.approximation, strategy.assumption)
    return Context(
        outcome=outcome,
        treatment=treatment,
        labels=fitted.layout.labels,
        query=query,
        side=side,
        approximations=fitted.approximations,
        strategy=units.strategy,
        guarantee=guarantee,
        notes=fitted.summary_notes,
        reused=fitted.reused(units),
        outcome_labels=fitted.layout.outcome_labels,
    )


def p_values_of(fitted: Fitted, units: Units, question: Question, groups: Ints | None) -> Ends:
    """Each unit's p-value, and the least that it could have had."""
    if groups is None and GROUPED in fitted.approximations:
        warn(
            "The estimator was fitted with groups, and these rows have none. If a person has "
            "several, the false discovery rate does not hold. Pass groups=.",
            DataWarning,
        )
    if share := fitted.reused(units, slack=2):
        warn(
            f"About {share:.0%} of these rows were passed to fit, so the false discovery rate "
            "does not hold. Pass other people, or use analyze for the study's own.",
            DataWarning,
        )
    if units.y is not None and units.t is not None:
        known = ObservedUnits.predict(fitted.runs, units.XW, units.y, units.t, "lower", fitted.kind)
        known = known.weighed_by_group(groups)
        p_values = known.p_values(question.sign, question.null)
        return question.confounded(p_values), question.confounded(known.least_p_values())
    if np.isnan(fitted.scored.means).all():
        raise ValueError(
            "This estimator was stored by an earlier release, which kept too little to select "
            "new people. Fit again."
        )
    copies = 1 if groups is None else np.bincount(groups)[groups]
    return new_p_values(fitted.scored, NewPeople.predict(fitted.runs, units.XW), question, copies)

"""The work behind a fitted estimator's questions, on checked rows. None of it refits a model."""

from dataclasses import replace

import numpy as np

from mapie_csa.checks.features import take, take_if_given
from mapie_csa.core.types import Ends, Floats, Ints, Pair, Query
from mapie_csa.exceptions import DataWarning, warn
from mapie_csa.individuals.discoveries import Question
from mapie_csa.individuals.observed import ObservedUnits, gamma_values
from mapie_csa.individuals.summary import GROUPED, Context, Guarantee
from mapie_csa.individuals.targets import read
from mapie_csa.ite.selection import NewPeople, new_p_values
from mapie_csa.ite.state import Fitted
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.strategies.protocol import Units


def intervals(
    fitted: Fitted, units: Units, query: Query, side: str, contrasts: dict[Pair, Ints]
) -> Ends:
    """``contrasts`` has the rows that ask for each effect. That of the other rows is 0."""
    lower, upper = np.zeros((2, len(units)))
    for contrast, rows in contrasts.items():
        part = replace(units.take(rows), contrast=contrast)
        judged = part.take(part.judged)
        ends, least = read(fitted.effect_targets(judged, side), query, side, fitted.kind)
        fitted.warn_of_unbounded(least, judged, query)
        lower[rows], upper[rows] = (_for_all_rows(end, part) for end in ends)
    return lower, upper


def gamma_values_of(
    fitted: Fitted, units: Units, query: Query, side: str, nulls: Floats, verbose: int
) -> Floats:
    """``nulls`` has one value, or one a row."""
    rows = units.judged
    targets = fitted.effect_targets(units.take(rows), side)
    values = gamma_values(targets, query, np.broadcast_to(nulls, len(units))[rows], verbose)
    return _for_all_rows(values, units)


def effect_columns(
    fitted: Fitted, units: Units, query: Query, side: str, verbose: int
) -> dict[str, Floats]:
    judged = units.take(units.judged)
    targets = fitted.effect_targets(judged, side)
    (lower, upper), least = read(targets, query, side, fitted.kind)
    fitted.warn_of_unbounded(least, judged, query)
    values = gamma_values(targets, query, np.zeros(len(targets)), verbose)
    return {
        "effect": fitted.effect(units.shape[0], units.contrast),
        "lower": _for_all_rows(lower, units),
        "upper": _for_all_rows(upper, units),
        "gamma_value": _for_all_rows(values, units),
    }


def _for_all_rows(of_judged: Floats, units: Units) -> Floats:
    """With NaN for the rows that are not judged."""
    if len(of_judged) == len(units):
        return of_judged
    values = np.full(len(units), np.nan)
    values[units.judged] = of_judged
    return values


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
        labels=tuple(fitted.layout.labels[arm] for arm in units.contrast),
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
        rows, missing = units.judged, question.gamma_missing
        judged = take(units.XW, rows), units.y[rows], units.t[rows]
        known = ObservedUnits.predict(fitted.runs, units.contrast, *judged, fitted.kind)
        known = known.weighed_by_group(take_if_given(groups, rows))
        found = known.p_values(question.sign, question.null, missing), known.least_p_values(missing)
        p_values, least = (_for_all_rows(question.confounded(each), units) for each in found)
        return p_values, least
    if np.isnan(fitted.scored.means).all():
        raise ValueError(
            "This estimator was stored by an earlier release, which kept too little to select "
            "new people. Fit again."
        )
    copies = 1 if groups is None else np.bincount(groups)[groups]
    new = NewPeople.predict(fitted.runs, units.contrast, units.XW)
    return new_p_values(fitted.scored, new, question, copies)

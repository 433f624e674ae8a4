"""The terms by which a candidate may be multiplied to make a new term.

As in Friedman's MARS, a new term is a parent times a function of one more column. A parent's cost
is added to that function's, and pays for the choice among the parents.
"""

import numpy as np

from mapie_csa.core.types import Floats
from mapie_csa.nuisance.auto.arm_coding import ArmCoding
from mapie_csa.nuisance.auto.least_squares import Term
from mapie_csa.nuisance.auto.tables import evaluate

# Tuned by trial.
_ARM_COST = 2.0  # of confining a term to one arm, so that a shared term is preferred
_INTERACTION_COST = 1  # on top of the choice of parent, so that a main effect is preferred
_MOST_COVARIATES = 3  # in one term, not counting the arm


def root_parents(Z: Floats, arms: ArmCoding) -> list[Term]:
    """The constant, whose products are main effects, and then the indicator of each arm."""
    constant = Term((), np.ones(len(Z)), cost=0.0)
    if not arms.indicators:
        return [constant]
    # A choice among m costs 2 log m, and the tuned cost pays for a choice between two arms.
    cost = _ARM_COST + 2 * float(np.log(len(arms.indicators) / 2))
    return [constant, *(Term((arm,), evaluate((arm,), Z), cost) for arm in arms.indicators)]


def selected_parents(terms: list[Term], arm_column: int) -> list[Term]:
    """The selected terms that have room for another factor."""
    parents = [
        term
        for term in terms
        if sum(factor.axis.column != arm_column for factor in term.factors) < _MOST_COVARIATES
    ]
    # The greatest of m null chi-squared statistics is about 2 log m. With 2 more, the choice of
    # a lone parent is not free.
    cost = 2 * np.log(len(parents) + 2) + _INTERACTION_COST
    return [Term(term.factors, term.values, cost) for term in parents]

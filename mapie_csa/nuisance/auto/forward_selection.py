"""A greedy search for curves, steps and their products.

It follows Friedman's MARS. A term enters only where its chi-squared exceeds its cost, which is
about what the best of as many tries would reach by chance. Each round screens every product of a
parent (parents.py) and a candidate (candidates.py), and tests the most promising, adjusted for all
terms.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from mapie_csa.core.types import Floats
from mapie_csa.nuisance.auto.arm_coding import ArmCoding
from mapie_csa.nuisance.auto.candidates import Candidates
from mapie_csa.nuisance.auto.cut_points import CutPoints
from mapie_csa.nuisance.auto.least_squares import LeastSquares, Term, weighted_values
from mapie_csa.nuisance.auto.parents import root_parents, selected_parents
from mapie_csa.nuisance.auto.row_counts import counted, effective_rows
from mapie_csa.nuisance.auto.screening import Pair, shortlist_products, shortlist_pure_interactions
from mapie_csa.nuisance.auto.tables import step_values

_ROWS_PER_TERM = 8  # no round starts with fewer, so that the noise variance can be estimated

# Limits on the work.
_MOST_ROUNDS = 12
_MOST_TERMS = 60  # no round starts with as many

# Guards.
_EXACT_FIT = 1e-6  # a mean square, of a standardised outcome, that leaves nothing to explain
_COLLINEARITY_GUARD = 1e-7  # a term that the model already has gains 0, and not 0 / 0
_TINY = 1e-100  # the same for a term that is 0 in every row


def select_terms(
    Z: Floats,
    y: Floats,
    candidates: Candidates,
    arms: ArmCoding,
    design_effect: float = 1.0,
    row_counts: Floats | None = None,
) -> tuple[list[Term], Floats]:
    """The terms that explain ``y`` (n,), and its residuals from them.

    An ordinary round builds on the selected terms. If it adds nothing, the next round tries
    products of two linear candidates. The search ends when that too adds nothing.
    ``design_effect`` is that of groups alone. That of sampling weights is in ``row_counts`` (n,).
    """
    roots, cut_points = root_parents(Z, arms), CutPoints(Z)
    # Always in the regression: the intercept, and all but one of the arms' indicators.
    fixed = roots[: max(len(roots) - 1, 1)]
    weights = counted(np.ones(len(y)), row_counts)
    fit = LeastSquares.of(fixed, y, weights, effective_rows(len(y), row_counts))
    terms: list[Term] = []
    stalled = False
    for _ in range(_MOST_ROUNDS):
        if not candidates.factors or _is_saturated(fit, len(terms)):
            break
        if stalled:
            pairs = shortlist_pure_interactions(roots, candidates, fit, design_effect)
        else:
            parents = roots + selected_parents(terms, arms.column)
            pairs = shortlist_products(parents, candidates, fit, design_effect)
        proposed = (_term_of(pair, Z, candidates, cut_points, fit) for pair in pairs)
        admission = admit([term for term in proposed if term is not None], fit)
        if stalled and not admission.terms:
            break
        terms += admission.terms
        fit, stalled = admission.fit, not admission.terms
    return terms, fit.residuals / fit.root_weights


def _is_saturated(fit: LeastSquares, n_terms: int) -> bool:
    n = min(len(fit.residuals), fit.n_effective)
    if n_terms >= min(_MOST_TERMS, n // _ROWS_PER_TERM):
        return True
    return bool(fit.residuals @ fit.residuals < _EXACT_FIT * n)


def _term_of(
    pair: Pair, Z: Floats, candidates: Candidates, cut_points: CutPoints, fit: LeastSquares
) -> Term | None:
    """The product in full precision. A step gets its best cut point, and is None without any."""
    parent, factor = pair.parent, candidates.factors[pair.candidate]
    if factor is not None:
        values = candidates.values_of(factor)
    else:
        column = int(candidates.columns[pair.candidate])
        factor = cut_points.best_step(column, parent.values, fit, pair.cost)
        if factor is None:
            return None
        values = step_values(factor, Z)
    return Term(
        factors=(*parent.factors, factor),
        values=parent.values * values,
        cost=pair.cost,
        ends_linear=bool(candidates.is_linear[pair.candidate]),
    )


@dataclass(frozen=True)
class Admission:
    terms: list[Term]  # in their order of entry
    fit: LeastSquares  # with those terms added


def admit(proposed: list[Term], fit: LeastSquares) -> Admission:
    """Add the proposed terms one at a time, the greatest net gain first, while any passes.

    After each, the others are made orthogonal to it (Gram-Schmidt), so that each test is adjusted
    for it.
    """
    admitted: list[Term] = []
    if not proposed:
        return Admission(admitted, fit)
    costs = np.array([term.cost for term in proposed])
    directions = weighted_values(proposed, fit.root_weights)  # (m, n)
    raw_squares = np.einsum("ij,ij->i", directions, directions)
    directions = _subtract_product(directions, directions @ fit.basis, fit.basis)
    while True:
        gains, squared_lengths = net_gains(directions, raw_squares, costs, fit)
        best = int(gains.argmax())
        if gains[best] <= 0:
            return Admission(admitted, fit)
        strength = 1 + gains[best] / (costs[best] * fit.mean_square)
        admitted.append(replace(proposed[best], chi2_over_cost=strength))
        direction = directions[best, :, None] / np.sqrt(squared_lengths[best])  # (n, 1)
        fit = fit.with_direction(direction[:, 0])
        directions = _subtract_product(directions, directions @ direction, direction)


def _subtract_product(directions: Floats, coordinates: Floats, basis: Floats) -> Floats:
    """``directions - coordinates @ basis.T``, in place and in one pass over the (m, n) numbers."""
    result = blas.dgemm(-1, basis.T, coordinates.T, 1, directions.T, trans_a=True, overwrite_c=True)
    return np.asarray(result.T)


def net_gains(
    directions: Floats, raw_squares: Floats, costs: Floats, fit: LeastSquares
) -> tuple[Floats, Floats]:
    """Each term's net gain, which is 0 if it fails its test, and its direction's squared length.

    ``directions`` (m, n) are the weighted terms less their projections on the model, and
    ``raw_squares`` (m,) their sums of squares before that. For a direction c and the residuals r,
    the residual sum of squares falls by (c'r)^2 / c'c. The term passes if that exceeds its cost
    times the noise variance. Its net gain is the fall less its cost times the mean square of r.
    """
    squares = np.square(directions)
    squared_lengths = squares.sum(axis=1)
    guarded = squared_lengths + _COLLINEARITY_GUARD * raw_squares + _TINY
    falls = (directions @ fit.residuals) ** 2 / guarded
    # Uneven noise and outliers make a term look surer than it is. So the test takes the sandwich
    # estimate of the variance, sum(c^2 r^2) / c'c, where that is the greater.
    sandwich = squares @ fit.residuals**2 / (squared_lengths + _TINY)
    passes = falls > costs * np.maximum(sandwich, fit.mean_square)
    return np.where(passes, falls - costs * fit.mean_square, 0), squared_lengths

"""A quick score for every product of a parent and a candidate.

It ignores the model's other terms, so a few matrix products score them all. Only the shortlist gets
the exact test, in forward_selection.py.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.candidates import Candidates
from mapie_csa.nuisance.auto.least_squares import LeastSquares, Term, weighted_values

# Tuned by trial.
# Of its cost, for a product to be shortlisted. It is well under 1, because the quick score is too
# low for a product that is correlated with other terms, or whose cut point is still to be moved.
_LEAST_SCORE = 0.55

# Limits on the work of a round.
_SHORTLIST_LENGTH = 24
_MOST_LINEAR_PARENTS = 32  # lines and indicators of the highest-ranked columns

# Guards against rounding in float32, where a candidate is constant among its parent's rows.
_COLLINEARITY_GUARD = 1e-3
_TINY = 1e-9


@dataclass(frozen=True)
class Pair:
    """A shortlisted product."""

    parent: Term
    candidate: int  # its position among the candidates
    cost: float


def shortlist_products(
    parents: list[Term], candidates: Candidates, fit: LeastSquares, design_effect: float
) -> list[Pair]:
    """The most promising products of a parent, which is in the model, and a candidate.

    A product costs its parent's cost plus its candidate's. That is multiplied by the design effect,
    as dependence between rows multiplies a null chi-squared by it.
    """
    scores = screening_scores(parents, candidates, fit)
    costs = design_effect * np.add.outer([parent.cost for parent in parents], candidates.costs)
    listed = shortlist(scores, costs, candidates.columns, candidates.is_step)
    return [Pair(parents[i], j, costs[i, j]) for i, j in listed]


def shortlist_pure_interactions(
    roots: list[Term], candidates: Candidates, fit: LeastSquares, design_effect: float
) -> list[Pair]:
    """Likewise of two linear candidates, selected or not, in everyone or in one arm (``roots``).

    They find a product such as x1 * x2, of which neither column has an effect alone.
    """
    linear = np.flatnonzero(candidates.is_linear)
    first = linear[:_MOST_LINEAR_PARENTS]
    scores = np.vstack([interaction_scores(root, candidates, fit) for root in roots])
    parent_costs = np.add.outer([root.cost for root in roots], candidates.costs[first]).ravel()
    costs = design_effect * np.add.outer(parent_costs, candidates.costs[linear])
    pairs = []
    for i, j in shortlist(scores, costs, candidates.columns[linear], candidates.is_step[linear]):
        root, line = roots[i // len(first)], first[i % len(first)]
        factor = candidates.factors[line]
        assert factor is not None  # which only a step is
        values = root.values * candidates.values_of(factor)
        parent = Term((*root.factors, factor), values, parent_costs[i])
        pairs.append(Pair(parent, linear[j], costs[i, j]))
    return pairs


def screening_scores(parents: list[Term], candidates: Candidates, fit: LeastSquares) -> Floats:
    """The approximate chi-squared of each product, shape (parents, candidates).

    For the weighted parent p, its product c with a candidate, the residuals r and their mean square
    s2, it is (c'r)^2 / (c'c - (c'p)^2 / p'p) / s2. That is exact where p is the model's only term,
    and the candidate is constant within its cells.
    """
    weighted = weighted_values(parents, fit.root_weights, np.float32)
    by_row = np.empty((2, *weighted.shape), dtype=np.float32)
    np.multiply(weighted, fit.residuals.astype(np.float32), out=by_row[0])
    np.square(weighted, out=by_row[1])
    by_cell = candidates.membership @ by_row.reshape(2 * len(parents), -1).T
    with_residuals, with_parent = np.split((candidates.in_cells @ by_cell).T, 2)
    sum_of_squares = (candidates.squares_in_cells @ by_cell[:, len(parents) :]).T
    adjusted = sum_of_squares - with_parent**2 / (by_row[1].sum(axis=1)[:, None] + _TINY)
    guarded = np.abs(adjusted) + _COLLINEARITY_GUARD * sum_of_squares + _TINY
    scores = with_residuals**2 / guarded / fit.mean_square

    for parent_scores, parent in zip(scores, parents, strict=True):
        for factor in parent.factors:  # no term has two functions of one column
            parent_scores[candidates.columns == factor.axis.column] = 0
    return np.asarray(scores)


def interaction_scores(root: Term, candidates: Candidates, fit: LeastSquares) -> Floats:
    """(c'r)^2 / c'c / s2, for each weighted product c of ``root`` and two linear candidates.

    The shape is (the first linear candidates, all of them). A pair is scored once, with the earlier
    as the parent. Otherwise rounding would choose between its two orders.
    """
    weighted = root.values * fit.root_weights
    values, first = candidates.linear_values, slice(_MOST_LINEAR_PARENTS)
    squares = np.square(values)
    with_residuals = (values[first] * (weighted * fit.residuals).astype(np.float32)) @ values.T
    sum_of_squares = (squares[first] * np.square(weighted, dtype=np.float32)) @ squares.T
    scores = with_residuals**2 / (sum_of_squares + _TINY) / fit.mean_square
    columns = candidates.columns[candidates.is_linear]
    return np.triu(np.where(columns[first, None] == columns, 0, scores))


def shortlist(
    scores: Floats, costs: Floats, columns: Ints, is_step: Bools
) -> list[tuple[int, int]]:
    """The positions of the greatest ratios of score to cost, the best first.

    ``scores`` and ``costs`` have shape (parents, m). The rest describes the m candidates.
    """
    ratios = (scores / costs).ravel()
    promising = np.flatnonzero(ratios >= _LEAST_SCORE)
    listed: list[tuple[int, int]] = []
    steps_listed = set()
    for flat in promising[np.argsort(-ratios[promising], kind="stable")].tolist():
        i, j = divmod(flat, len(columns))
        if is_step[j]:
            # Under one parent, all of a column's steps would move to the same cut point.
            if (i, columns[j]) in steps_listed:
                continue
            steps_listed.add((i, columns[j]))
        listed.append((i, j))
        if len(listed) == _SHORTLIST_LENGTH:
            break
    return listed

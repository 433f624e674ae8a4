"""Each step of the search, against regressions that are refitted in full."""

import numpy as np
import pytest

from mapie_csa.nuisance.auto.arm_coding import ArmCoding
from mapie_csa.nuisance.auto.candidates import make_candidates
from mapie_csa.nuisance.auto.cut_points import CutPoints
from mapie_csa.nuisance.auto.forward_selection import admit, select_terms
from mapie_csa.nuisance.auto.least_squares import LeastSquares, Term
from mapie_csa.nuisance.auto.parents import selected_parents
from mapie_csa.nuisance.auto.ranking import rank_columns
from mapie_csa.nuisance.auto.screening import (
    interaction_scores,
    screening_scores,
    shortlist,
    shortlist_products,
)
from mapie_csa.nuisance.auto.tables import evaluate, step

N = 400


def draw(seed, width=4):
    """Covariates, noise and weights."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(N, width)), rng.normal(size=N), rng.uniform(0.5, 2, N)


def term(values, cost=1.0, factors=()):
    return Term(factors, np.asarray(values, dtype=float), cost)


def residuals(terms, y, weights):
    design = np.column_stack([t.values for t in terms]) * np.sqrt(weights)[:, None]
    response = y * np.sqrt(weights)
    return response - design @ np.linalg.lstsq(design, response)[0]


def rss(terms, y, weights):
    return np.sum(residuals(terms, y, weights) ** 2)


def candidates_of(Z, y, breadth=64):
    return make_candidates(Z, rank_columns(Z, y, np.zeros(Z.shape[1], dtype=bool)), breadth)


def selected(Z, y, arms=None, design_effect=1.0):
    candidates, coding = candidates_of(Z, y), ArmCoding.of(arms, Z.shape[1])
    inputs = Z if arms is None else np.c_[Z, arms]
    return select_terms(inputs, y, candidates, coding, design_effect)[0]


def cell_values(candidates):
    """Each candidate at each row, as screening sees it."""
    return (candidates.in_cells @ candidates.membership).toarray()


def columns_of(found):
    return {factor.axis.column for factor in found.factors}


CONSTANT = term(np.ones(N))


def test_candidates_hold_their_factors_values_and_cost_more_for_more_choice():
    Z, noise, _ = draw(0, width=9)
    Z[::7, 2] = np.nan
    candidates = candidates_of(Z, 3 * np.nan_to_num(Z[:, 2]) + noise, breadth=2)
    assert candidates.columns[0] == 2 and len(set(candidates.columns)) == 2
    assert candidates.is_linear.sum() == 3  # two lines, and one indicator of gaps
    literal = []
    for factor, column in zip(candidates.factors, candidates.columns, strict=True):
        if factor is not None:
            literal.append(evaluate([factor], Z))
            jumps = iter(factor.axis.knots[3::2])  # at which this column's steps are screened
        else:
            literal.append(Z[:, column] >= next(jumps))
    literal = np.array(literal)
    np.testing.assert_allclose(candidates.linear_values, literal[candidates.is_linear], atol=1e-6)
    for values, of_cells, column in zip(
        literal, cell_values(candidates), candidates.columns, strict=True
    ):
        x, knots = (
            Z[:, column],
            candidates.factors[list(candidates.columns).index(column)].axis.knots,
        )
        cell = np.where(np.isnan(x), -1, np.digitize(x, knots))
        np.testing.assert_allclose(of_cells, [values[cell == c].mean() for c in cell], atol=1e-5)
    extra = np.select([candidates.is_linear, candidates.is_step], [0, 7], default=4)
    np.testing.assert_allclose(candidates.costs, 2 * np.log(9 + 1) + extra)


def test_parents_are_the_terms_with_room_for_another_factor():
    Z, _, _ = draw(0)
    Z[::7, 1] = np.nan
    steps = [step(j, 0, 1e-9) for j in range(3)]
    two, three = (term(evaluate(steps[:k], Z), factors=tuple(steps[:k])) for k in (2, 3))
    (same,) = selected_parents([two, three], arm_column=4)
    np.testing.assert_array_equal(same.values, two.values)


def test_a_screening_score_is_the_chi_squared_of_a_product_beside_its_parent():
    Z, noise, weights = draw(0)
    y, candidates = Z[:, 0] * Z[:, 1] + noise, candidates_of(Z, noise)
    parent = term(Z[:, 0] > 0, factors=(step(0, 0, 1e-9),))
    fit = LeastSquares.of([parent], y, weights)
    (scores,) = screening_scores([parent], candidates, fit)
    for score, values, column in zip(
        scores, cell_values(candidates), candidates.columns, strict=True
    ):
        fall = rss([parent], y, weights) - rss([parent, term(parent.values * values)], y, weights)
        literal = 0 if column == 0 else fall / fit.mean_square
        # The guard is a thousandth of the product's squares, before the parent is taken out.
        product = term(parent.values * values)
        guard = 1e-3 * np.sum(weights * product.values**2) / rss([parent], product.values, weights)
        assert score == pytest.approx(literal / (1 + guard), rel=2e-3, abs=1e-5)


def test_an_interactions_score_is_the_chi_squared_of_the_product_alone():
    Z, noise, weights = draw(0)
    y, candidates, root = Z[:, 0] * Z[:, 1] + noise, candidates_of(Z, noise), term(Z[:, 3] > 0)
    fit = LeastSquares(np.sqrt(weights), np.empty((N, 0)), y * np.sqrt(weights), 2.0, N)
    lines = candidates.linear_values
    for (i, j), score in np.ndenumerate(interaction_scores(root, candidates, fit)):
        fall = weights @ y**2 - rss([term(root.values * lines[i] * lines[j])], y, weights)
        assert score == pytest.approx(0 if i >= j else fall / 2, rel=1e-4, abs=1e-5)


def test_the_shortlist_is_in_order_of_score_over_cost_with_one_step_a_column():
    costs, ratios = np.arange(5.0, 10)[None], np.array([0.56, 6, 0.54, 4, 5])
    listed = shortlist(ratios * costs, costs, np.zeros(5, dtype=int), np.arange(5) >= 3)
    assert listed == [(0, 1), (0, 4), (0, 0)]


def test_a_product_costs_its_parent_and_its_candidate_times_the_design_effect():
    Z, noise, weights = draw(0)
    candidates, fit = candidates_of(Z, noise), LeastSquares.of([CONSTANT], Z[:, 0], weights)
    pairs = shortlist_products([term(np.ones(N), cost=3)], candidates, fit, design_effect=2)
    assert pairs and all(pair.cost == 2 * (3 + candidates.costs[pair.candidate]) for pair in pairs)


def test_a_sharp_cut_among_thousands_is_found_exactly():
    rng = np.random.default_rng(0)
    x, ones = rng.normal(size=5000), np.ones(5000)
    fit = LeastSquares.of([term(ones), term(x)], (x > 0.37) + 0.05 * rng.normal(size=5000), ones)
    factor = CutPoints(x[:, None]).best_step(0, ones, fit, cost=20)
    assert factor.axis.knots.tolist() == [x[x <= 0.37].max(), x[x > 0.37].min()]


@pytest.mark.parametrize("true_cut", [-2.5, -0.4, 0.7, 2.5])
def test_the_best_cut_is_that_of_refitting_at_every_cut(true_cut):
    Z, noise, weights = draw(1)
    Z = Z.round(1)  # with ties
    Z[::11, 0] = np.nan
    x, parent = Z[:, 0], (Z[:, 1] > -0.5) * Z[:, 2]
    y, model = 5 * parent * (x > true_cut) + noise, [CONSTANT, term(parent), term(Z[:, 3])]
    seen = x[(parent != 0) & ~np.isnan(x)]
    cuts = [cut for cut in np.unique(seen) if min(sum(seen >= cut), sum(seen < cut)) >= 10]
    best = min(cuts, key=lambda cut: rss([*model, term(parent * (x >= cut))], y, weights))
    factor = CutPoints(Z).best_step(0, parent, LeastSquares.of(model, y, weights))
    assert factor.axis.knots.tolist() == [seen[seen < best].max(), best]


@pytest.mark.parametrize(
    ("n_above", "can_cut"), [(9, False), (10, True), (N - 10, True), (N - 9, False)]
)
def test_a_cut_needs_ten_rows_on_each_side(n_above, can_cut):
    _, noise, weights = draw(0)
    Z = (np.arange(N) < n_above).astype(float)[:, None]
    factor = CutPoints(Z).best_step(0, np.ones(N), LeastSquares.of([CONSTANT], noise, weights))
    assert (factor is not None) == can_cut


@pytest.mark.parametrize("seed", range(4))
def test_admission_is_stepwise_regression_with_a_sandwich_test(seed):
    Z, noise, weights = draw(seed, width=12)
    Z += 0.5 * Z[:, :1]
    y = Z[:, :6] @ [0.6, -0.6, 0.5, 0.4, -0.3, 0.2] + noise * (0.5 + np.abs(Z[:, 3]))
    proposed = [term(z, cost=4 + j / 2) for j, z in enumerate(Z.T)]

    def net_gain(new, model):
        r, c = residuals(model, y, weights), residuals(model, new.values, weights)
        fall = r @ r - rss([*model, new], y, weights)
        variance = max(np.average(r**2, weights=c**2), np.mean(r**2))
        return fall - new.cost * np.mean(r**2) if fall > new.cost * variance else 0

    model, waiting = [CONSTANT], list(proposed)
    while True:
        offered = [net_gain(new, model) for new in waiting]
        if max(offered) <= 0:
            break
        model.append(waiting.pop(np.argmax(offered)))

    admission = admit(proposed, LeastSquares.of([CONSTANT], y, weights))
    assert len(model) > 2
    assert [t.cost for t in admission.terms] == [t.cost for t in model[1:]]
    np.testing.assert_allclose(admission.fit.residuals, residuals(model, y, weights), atol=1e-9)


def test_a_term_that_rests_on_one_outlier_is_not_admitted():
    _, noise, _ = draw(0)
    spike = np.arange(N) == 0
    fit = LeastSquares.of([CONSTANT], noise + 50 * spike, np.ones(N))
    assert admit([term(spike, cost=5)], fit).terms == []


def test_the_search_finds_a_step_and_a_product_of_columns_without_main_effects():
    Z, noise, _ = draw(0, width=10)
    truth = 2 * (Z[:, 4] > 0.37) + Z[:, 1] * Z[:, 7]
    terms = selected(Z, truth + 0.2 * noise)
    assert {4} in map(columns_of, terms) and {1, 7} in map(columns_of, terms)
    assert rss([CONSTANT, *terms], truth, np.ones(N)) < 0.01 * N * truth.var()
    for found in terms:
        np.testing.assert_allclose(found.values, evaluate(found.factors, Z), atol=1e-5)


def test_a_term_may_be_confined_to_one_arm():
    Z, noise, _ = draw(0)
    arms = np.arange(N) % 2
    first = selected(Z, 2 * arms * Z[:, 2] + noise, arms)[0]
    assert columns_of(first) == {2, 4}
    assert not first.values[arms == 0].any()


def test_noise_selects_under_one_term_a_study():
    studies = [draw(seed, width=20) for seed in range(30)]
    assert np.mean([len(selected(Z, noise)) for Z, noise, _ in studies]) < 1


def test_dependent_rows_need_more_evidence():
    Z, noise, _ = draw(0)
    y = 0.3 * Z[:, 0] + noise  # a chi-squared of about 33, against a cost of 3.2
    assert selected(Z, y) and not selected(Z, y, design_effect=30)

from collections import Counter

import numpy as np
import pytest

from mapie_csa.nuisance.auto.arm_coding import ArmCoding
from mapie_csa.nuisance.auto.blocks import UNPENALISED, background_blocks, selected_blocks
from mapie_csa.nuisance.auto.least_squares import Term
from mapie_csa.nuisance.auto.ranking import rank_columns
from mapie_csa.nuisance.auto.smooth import fit_smooth
from mapie_csa.nuisance.auto.tables import Factor, evaluate, step


def test_the_background_gives_richer_bases_to_higher_ranks():
    rng = np.random.default_rng(0)
    arms = rng.integers(2, size=100)
    Z = np.c_[rng.normal(size=(100, 80)), arms]
    columns = rank_columns(Z, rng.normal(size=100), np.zeros(80, dtype=bool))
    blocks = background_blocks(Z, columns, ArmCoding.of(arms, 80))
    curves = {("curve", column.axis.column): 1 for column in columns[:10]}
    shared = {UNPENALISED: 1, "lines": 80, "bends": 24, "lines by arm": 72}
    assert Counter(block.group for block in blocks) == shared | curves
    sparsity = {block.group: block.sparsity for block in blocks}
    assert sparsity["lines"] == 0.25
    assert sparsity[next(iter(curves))] == pytest.approx(0.25 + np.log(80 / 10))


def test_a_selected_term_gets_its_own_penalty_unless_it_is_a_weak_line():
    Z = np.random.default_rng(0).normal(size=(100, 1))
    (column,) = rank_columns(Z, Z[:, 0], np.array([False]))
    line = Factor(column.axis, column.line)

    def blocks(factor, strength):
        term = Term((factor,), evaluate([factor], Z), 12.0, factor is line, strength)
        found = selected_blocks([term], design_effect=2)
        return [(block.design.shape[1], block.sparsity) for block in found]

    assert blocks(line, strength=3) == []
    assert blocks(line, strength=5) == [(1, 2)]
    assert blocks(step(0, 0, 0.1), strength=3) == [(1, 2)]


@pytest.mark.parametrize("binary", [False, True])
def test_the_stored_tables_predict_the_regressions_fitted_values(binary):
    rng = np.random.default_rng(0)
    x, level, arms = rng.normal(size=(2, 800)), rng.integers(4, size=800), rng.integers(2, size=800)
    y = 2 * x[0] * (x[1] > 0) + arms * x[1] ** 2 + level % 2 + (1 + arms) * rng.normal(size=800)
    Z = np.c_[x.T, level, arms]
    Z[::9, 0] = np.nan
    y = (y > 1).astype(float) if binary else y / y.std()
    fit = fit_smooth(
        Z, y, rank_columns(Z, y, np.array([False, False, True])), 3, arms=arms, binary=binary
    )
    np.testing.assert_allclose(fit.model.predict(Z), fit.fitted, atol=1e-5)  # screened in float32

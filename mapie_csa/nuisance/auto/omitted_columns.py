"""The smooth fit of a 0/1 outcome, again and again with some covariates omitted.

Most covariates enter only through the background, and to
omit one of those takes just a ridge regression, which starts from the full fit. Where a covariate
is in a selected curve, step or product, others might take its place, so the search is run again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mapie_csa.checks.features import take_if_given
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.auto.basis_functions import Column
from mapie_csa.nuisance.auto.block_regression import SmoothFit, as_tables, stack_blocks
from mapie_csa.nuisance.auto.design_effect import moulton_design_effect
from mapie_csa.nuisance.auto.ranking import rank_columns
from mapie_csa.nuisance.auto.ridge import LogisticRidge, logistic_gram
from mapie_csa.nuisance.auto.row_counts import row_counts_of
from mapie_csa.nuisance.auto.smooth import fit_smooth
from mapie_csa.nuisance.auto.subsampling import subsample
from mapie_csa.nuisance.auto.tables import Smooth
from mapie_csa.parallel import one_thread


@dataclass(frozen=True)
class SmoothChance:
    """The probability of a 1, from an encoded matrix."""

    log_odds: Smooth

    def predict(self, X: Floats) -> Floats:
        return np.asarray(expit(self.log_odds.predict(X)))


def fit_with_omissions(
    Z: Floats,
    y: Floats,
    categorical: Bools,
    omissions: Sequence[set[int]],
    *,
    seed: int,
    groups: Ints | None = None,
    weights: Floats | None = None,
) -> list[SmoothChance]:
    """For each set of columns in ``omissions``, a model of ``y`` (n,) that reads none of them.

    Z (n, p) is encoded. A set that contains the first may share its search. The rest is as in
    ``fit_auto``.
    """
    row_counts = None if weights is None else row_counts_of(weights, y, binary=True)
    design_effect = 1.0
    if groups is not None:
        design_effect = moulton_design_effect(np.delete(Z, list(omissions[0]), axis=1), y, groups)
    sample = subsample(y, None, binary=True, seed=seed)
    Z, y = Z[sample.rows].copy(order="F"), y[sample.rows]
    row_counts = take_if_given(row_counts, sample.rows)

    def search(columns: list[Column], omitted: set[int]) -> _Refitter:
        kept = [column for column in columns if column.axis.column not in omitted]
        fit = fit_smooth(
            Z, y, kept, Z.shape[1], binary=True, design_effect=design_effect, row_counts=row_counts
        )
        return _Refitter(fit, y, design_effect, row_counts)

    models = []
    with one_thread():
        ranked = rank_columns(Z, y, categorical, row_counts)
        full = search(ranked, omissions[0])
        for omitted in omissions:
            shares_search = omitted >= omissions[0] and not omitted & full.selected_columns
            smooth = (full if shares_search else search(ranked, omitted)).without(omitted)
            intercept = smooth.intercept + sample.log_odds_offset
            models.append(SmoothChance(replace(smooth, intercept=intercept)))
    return models


class _Refitter:
    """Ridge regressions on some of a fit's blocks.

    Every model ends with one, even if it drops no block, so that two differ only by the omission.
    """

    def __init__(
        self, fit: SmoothFit, y: Floats, design_effect: float, row_counts: Floats | None
    ) -> None:
        self._fit, self._y = fit, y
        self._design_effect, self._row_counts = design_effect, row_counts
        self._stacked = stack_blocks(fit.blocks, len(y))
        everything = np.arange(len(fit.coefficients))
        self._gram = logistic_gram(self._stacked.design, everything, expit(fit.fitted), row_counts)
        self.selected_columns = {j for b in fit.blocks if b.is_new_shape for j in b.columns}

    def without(self, omitted: set[int]) -> Smooth:
        blocks, stacked = self._fit.blocks, self._stacked
        kept = [True] + [not block.columns & omitted for block in blocks]  # first the intercept
        widths = [1] + [block.design.shape[1] for block in blocks]
        regression = LogisticRidge(
            stacked.design,
            self._y,
            stacked.groups,
            stacked.sparsity,
            self._design_effect,
            self._row_counts,
            active=np.flatnonzero(np.repeat(kept, widths)),
        )
        regression.start_from(self._fit.coefficients, self._gram)
        while not regression.finished:
            regression.step(offset=0.0)
        return as_tables(blocks, regression.coefficients)

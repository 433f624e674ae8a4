"""The cap on the weight of one row, for the strategy "nested" ("Effects" in the manual).

An arm's rows are weighted by their odds of being in the other arm. One stray row among the other
arm's people can have most of that weight. Uncapped, its residual alone would set the band's width,
and it would swell the arm's total so that people without overlap seemed to have some.
"""

import numpy as np

from mapie_csa.core.types import Floats
from mapie_csa.plugin.unbounded import stranded

# The greatest share of an arm's weight on one row, which leaves an effective sample size of at
# least 10. It is a choice: "no_overlap" and "job_training" in benchmarks/robustness.py measure
# who is left unbounded with it.
_GREATEST_SHARE = 0.1
# In an arm of under 20 rows, a row may have this many times the mean weight instead. A tenth would
# force the weights of 10 rows to be equal, and fewer rows could not meet it.
_TIMES_THE_MEAN = 2
_ROUNDING = 1e-9  # keeps an exact tie from being decided by floating-point error


def cap_weights(odds: Floats) -> Floats:
    """``min(odds, cap)``, for the greatest cap that is at most a tenth of the capped total.

    ``odds`` and the result have shape (n,). If the j greatest are cut down to the cap, then
    ``cap = share * (j * cap + sum of the rest)``. We solve that for each j, and take the least j
    at which the rest lie under the cap.
    """
    share = max(_GREATEST_SHARE, _TIMES_THE_MEAN / len(odds))
    if odds.max() <= share * odds.sum():
        return odds
    descending = np.sort(odds)[::-1]
    n_cut = np.arange(np.ceil(1 / share - _ROUNDING))  # each j with j * share < 1
    sum_of_rest = np.cumsum(descending[::-1])[::-1][: len(n_cut)]
    greatest_of_rest = descending[: len(n_cut)]
    caps = share * sum_of_rest / (1 - share * n_cut)
    consistent = greatest_of_rest <= caps * (1 + _ROUNDING)
    return np.minimum(odds, caps[np.argmax(consistent)])


def total_weight(
    arm_odds: Floats, other_odds: Floats, other_weights: Floats | None = None
) -> float:
    """The total weight of an arm's rows, with which a new person's own weight is compared.

    Both arrays hold odds against that arm: ``arm_odds``, of shape (n,), at its own rows, and
    ``other_odds``, of shape (m,), at the rest, which have these sampling weights.
    The sum of ``arm_odds`` estimates m, the number of rows that the arm stands in for. If some of
    those lack overlap, the total is at most the number of the others, and that limit is at least 1
    so that it can be divided by.
    """
    total = float(cap_weights(arm_odds).sum())
    # A row of the other arm lacks overlap here if its odds are over five times this arm's mean odds
    # (`stranded`), and over a tenth of m, so that a row like it would be capped.
    over_cap = other_odds > _GREATEST_SHARE * len(other_odds)
    lack_overlap = stranded(other_odds, arm_odds) & over_cap
    if not lack_overlap.any():
        return total
    counts = np.ones(len(other_odds)) if other_weights is None else other_weights
    return min(total, max(float(counts[~lack_overlap].sum()), 1.0))

"""Whose practice a rule may change: those with overlap ("Whom to treat" in the manual).

A rule keeps no rows and no models, so it must tell a new person's overlap from their covariates, in
words that can be printed. A second small tree does that, and never sees an outcome. It counts
rows, as overlap does, and not sampling weights.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.rules.hull import outside_a_hull
from mapie_csa.analysis.rules.tree import ELIGIBLE, Tree
from mapie_csa.analysis.rules.tree_fitting import fit_tree
from mapie_csa.checks.features import take
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.positivity import Positivity, refitted_chances
from mapie_csa.nuisance.splits import at_most

# The people with overlap whom the tree gives up to keep out one who is unsupported. That one is
# counted at the worst outcome, some five noise scales down, and the others may gain half a scale.
_PRICE_OF_UNSUPPORTED = 10.0
# Trimming takes up to about this share from each end of any sound propensity, such as expit(x) for
# a normal x. A rule does not set so few apart, but says so.
_THIN_TAIL = 0.03
# The tree's leaves hold 5% of its rows. So that it can set apart a smaller group, it learns from a
# sample of the people with overlap, with this many for each person without.
_INSIDE_FOR_ONE_OUTSIDE = 4


@dataclass(frozen=True, kw_only=True)
class Scope:
    """The people who lack overlap, in three kinds. Each array has shape (n,)."""

    unsupported: Bools  # some arm has no rows like them, so their gain is counted at its worst
    trimmed: Bools  # outside ``has_overlap_``, but with some rows to go by
    in_one_arm_site: Bools  # their site lacks an arm, so they count as unchanged
    chances: Floats | None  # shape (arms, n): those that suit the supported, if not the study's

    @classmethod
    def of(cls, study: PredictedStudy, positivity: Positivity) -> "Scope":
        in_one_arm_site = study.in_one_arm_site
        unsupported = (positivity.absent.any(axis=0) | outside_a_hull(study)) & ~in_one_arm_site
        # People who never get an arm bend a smooth propensity for the others too.
        is_bent = unsupported.any() and study.sites is None
        return cls(
            unsupported=unsupported,
            trimmed=~(positivity.has_overlap | unsupported | in_one_arm_site),
            in_one_arm_site=in_one_arm_site,
            chances=refitted_chances(study, ~unsupported) if is_bent else None,
        )

    @property
    def supported(self) -> Bools:
        return ~(self.unsupported | self.in_one_arm_site)


def fit_eligibility(
    study: PredictedStudy, scope: Scope, rows: Ints, columns: list[int]
) -> Tree | None:
    """The tree that sets apart the people who lack overlap, or None if all are eligible.

    It learns from these ``rows``. Had it seen the tested ones, its cuts would dodge those of them
    who lack overlap better than they dodge new people, and the gain would be overstated.
    """
    # An eligible person with overlap is worth 1, and one without it costs their price.
    prices = _PRICE_OF_UNSUPPORTED * scope.unsupported
    if _is_more_than_a_thin_tail(study, scope.trimmed):
        prices[scope.trimmed] = 1
    outside, inside = rows[prices[rows] > 0], rows[prices[rows] == 0]
    if not len(outside):
        return None
    sample = at_most(inside, _INSIDE_FOR_ONE_OUTSIDE * len(outside), study.seed)
    worth = np.append(-prices[outside], np.full(len(sample), len(inside) / max(len(sample), 1)))
    X, rewards = take(study.X, np.append(outside, sample)), np.stack([0 * worth, worth])
    tree = fit_tree(X, rewards, columns=columns, max_depth=2, seed=study.seed)
    return None if all(leaf.action == ELIGIBLE for leaf in tree.leaves) else tree


def _is_more_than_a_thin_tail(study: PredictedStudy, trimmed: Bools) -> bool:
    """Whether many people are ``trimmed`` for want of the same arm."""
    chances = [study.chances[arm] * study.response(arm) for arm in study.arms]
    rarest_arm = np.argmin(chances, axis=0)[trimmed]
    return bool(np.bincount(rarest_arm, minlength=1).max() > _THIN_TAIL * len(study))

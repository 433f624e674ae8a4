"""Whose practice a rule may change: those with overlap ("Whom to treat" in the manual).

A rule keeps no rows and no models, so it must tell a new person's overlap from their covariates, in
words that can be printed. A second small tree does that, and never sees an outcome. It
counts rows, as overlap does, and not sampling weights.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.rules.tree import ELIGIBLE, Tree
from mapie_csa.analysis.rules.tree_fitting import fit_tree
from mapie_csa.checks.features import take
from mapie_csa.core.types import Bools, Floats
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.nuisance.splits import at_most

# These limits are judgement. Trimming takes up to about this share from each end of any sound
# propensity, such as expit(x) for a normal x. A rule does not set so few apart, but says so.
_THIN_TAIL = 0.03
_CHANCE_GAP = 0.015  # the share of people at such an end who often hold no row of an arm
# How many people with overlap the tree gives up, to keep out one person.
_FOR_ONE_UNSUPPORTED = 50.0  # whose gain would be counted at its worst
_FOR_ONE_TRIMMED = 10.0  # whose gain rests on few rows
# Those in sites that lack an arm are kept out only where covariates set them well apart: in all,
# they weigh at most this share of the people with overlap.
_WEIGHT_OF_ONE_ARM_SITES = 0.25
# The tree's leaves hold 5% of its rows. So that it can set apart a smaller group, it learns from a
# sample of the people with overlap: this many for each person without, and no fewer than the least.
_INSIDE_FOR_ONE_OUTSIDE, _LEAST_INSIDE = 4, 300


@dataclass(frozen=True, kw_only=True)
class Scope:
    """Each array has shape (n,).

    The last three part the people outside ``has_overlap_``. The ``eligible`` are the tree's best
    try at the others, and may take in a few of those.
    """

    eligibility: Tree | None  # None where everyone is eligible
    eligible: Bools
    chances: Floats | None  # shape (arms, n): those that suit the supported, if not the study's
    unsupported: Bools  # by their covariates, too few are like them in some arm to tell a gain
    trimmed: Bools  # outside the overlap too, but with some rows to go by
    in_one_arm_site: Bools  # their site lacks an arm, so they count as unchanged

    @property
    def supported(self) -> Bools:
        return ~(self.unsupported | self.in_one_arm_site)


def scope_of(study: PredictedStudy, positivity: Positivity, columns: list[int]) -> Scope:
    """Only these ``columns`` may be asked about."""
    in_one_arm_site = study.in_one_arm_site
    outside = ~positivity.has_overlap & ~in_one_arm_site
    sets_apart = _is_more_than_a_thin_tail(study, positivity, outside)
    unsupported = sets_apart & outside & positivity.scarce.any(axis=0)
    trimmed = outside & ~unsupported

    penalties = _FOR_ONE_UNSUPPORTED * unsupported + _FOR_ONE_TRIMMED * sets_apart * trimmed
    for_all_sites = _WEIGHT_OF_ONE_ARM_SITES * positivity.has_overlap.sum()
    penalties[in_one_arm_site] = min(for_all_sites / max(in_one_arm_site.sum(), 1), 1)
    eligibility, eligible = None, np.ones(len(study), dtype=bool)
    if penalties.any():
        tree = _tree_of_eligibility(study, penalties, columns)
        eligible = tree.actions(study.X) == ELIGIBLE
        eligibility = None if eligible.all() else tree
    return Scope(
        eligibility=eligibility,
        eligible=eligible,
        chances=positivity.overlap_chances if sets_apart else None,
        unsupported=unsupported,
        trimmed=trimmed,
        in_one_arm_site=in_one_arm_site,
    )


def _is_more_than_a_thin_tail(
    study: PredictedStudy, positivity: Positivity, outside: Bools
) -> bool:
    """Whether an arm is absent, or is rare, for many of those ``outside`` the overlap."""
    if (positivity.absent & outside).mean(axis=1).max() > _CHANCE_GAP:
        return True
    chances = [study.chances[arm] * study.response(arm) for arm in study.arms]
    rarest_arm = np.argmin(chances, axis=0)[outside]
    return bool(np.bincount(rarest_arm, minlength=1).max() > _THIN_TAIL * len(study))


def _tree_of_eligibility(study: PredictedStudy, penalties: Floats, columns: list[int]) -> Tree:
    """Each eligible person is worth 1 if they have no penalty, and otherwise costs it."""
    outside, inside = np.flatnonzero(penalties), np.flatnonzero(penalties == 0)
    sample = at_most(inside, max(_INSIDE_FOR_ONE_OUTSIDE * len(outside), _LEAST_INSIDE), study.seed)
    worth = np.append(-penalties[outside], np.full(len(sample), len(inside) / max(len(sample), 1)))
    X, rewards = take(study.X, np.append(outside, sample)), np.stack([0 * worth, worth])
    return fit_tree(X, rewards, columns=columns, max_depth=2, seed=study.seed)

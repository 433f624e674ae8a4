"""How much another ``random_state`` would change, and so how many rounds of folds are needed.

See "The seed" in the manual. All of it is a jackknife over the rounds that have been run.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from mapie_csa.analysis.terms.population import POPULATIONS, Population
from mapie_csa.analysis.terms.term_table import TermTable
from mapie_csa.core.sharp import GREATEST
from mapie_csa.core.types import Floats
from mapie_csa.core.weights import COUNTERFACTUAL
from mapie_csa.fitting.fit import Fit, fit_rounds
from mapie_csa.fitting.plan import Plan
from mapie_csa.fitting.predicted import CONTROL, PredictedStudy
from mapie_csa.individuals.positivity import Positivity

# Two would measure the seed's influence roughly. Averaging four also makes the predictions nearly
# as accurate as averaging ten.
_FIRST_ROUNDS = 4
# In standard errors. Two seeds then differ by under a tenth of one, five times in six.
_SETTLED_AVERAGE = 0.05
# The share of persons' conclusions on which two seeds may differ. Five seeds differ on twice that.
_SETTLED_PERSONS = 0.08
# Of the intervals whose conclusions are watched. It is fixed, so that the fit depends on no level.
_LEVEL = 0.9


@dataclass(frozen=True)
class SeedNoise:
    """Of one comparison."""

    errors: dict[str, float]  # by population: the estimate's deviation, in its standard errors
    changed: float  # the share of persons' conclusions on which two seeds would differ

    @property
    def excess(self) -> float:
        """Over what is tolerated. It falls as the root of the number of rounds."""
        return max(max(self.errors.values()) / _SETTLED_AVERAGE, self.changed / _SETTLED_PERSONS)


def fit_until_settled(
    plan: Plan, may_stop: bool, n_jobs: int | None, verbose: int
) -> tuple[Fit, dict[int, SeedNoise]]:
    """The plan's rounds, or with ``may_stop`` as many of them as matter.

    The noise is by arm, against the control. One round cannot tell it.
    """
    fit, most = None, len(plan.rounds)
    count = min(_FIRST_ROUNDS, most) if may_stop else most
    while True:
        fit = fit_rounds(plan, count, fit, n_jobs, verbose)
        noise = _noise_by_arm(fit) if count > 1 else {}
        excess = max((each.excess for each in noise.values()), default=0.0)
        if count == most or not excess > 1:
            return fit, noise
        count = min(math.ceil(count * min(excess, most) ** 2), most)


def _noise_by_arm(fit: Fit) -> dict[int, SeedNoise]:
    versions = list(fit.without_each_round())
    return {
        arm: seed_noise(
            fit.study.comparison(CONTROL, arm), (each.comparison(CONTROL, arm) for each in versions)
        )
        for arm in fit.study.arms[1:]
    }


def seed_noise(study: PredictedStudy, without_each_round: Iterable[PredictedStudy]) -> SeedNoise:
    """So few rounds measure the change in an estimate roughly.

    The rows' own changes measure it well, but only as far as they are independent. So the greater
    of the two counts.
    """
    # The overlap keeps its people, and takes each version's own chances.
    positivity = replace(Positivity.of(study), overlap_chances=None)
    populations = [Population.named(name, study, positivity) for name in POPULATIONS]
    everyone, weights = study.as_a_whole, study.weight()

    def terms_of(version: PredictedStudy) -> Floats:
        """Shape (populations, n)."""
        table = TermTable(version)
        return np.array([table.of_effect(GREATEST, people) for people in populations])

    terms, margins, count = terms_of(study), _margins(study), 0
    of_totals, of_rows = np.zeros((2, len(populations)))
    of_margins = np.zeros(len(margins))
    for version in without_each_round:
        changes, count = weights * (terms_of(version) - terms), count + 1
        of_totals += changes.sum(axis=1) ** 2
        of_rows += (changes**2).sum(axis=1)
        of_margins += (_margins(version) - margins) ** 2
    inflation = (count - 1) / count  # the jackknife's

    errors, deviations = {}, np.sqrt(inflation * np.maximum(of_totals, of_rows))
    for people, own_terms, deviation in zip(populations, terms, deviations, strict=True):
        members = people.members(study)
        error = everyone.mean(own_terms, members).error.item() + study.rounding
        error_of_total = error * (weights @ members)
        errors[people.name] = float(deviation / error_of_total) if error_of_total > 0 else 0.0
    return SeedNoise(errors, _share_changed(margins, np.sqrt(inflation * of_margins)))


def _margins(study: PredictedStudy) -> Floats:
    """For each seen row, how many scales its outcome lies outside the other arm's interval.

    That is positive where the person's effect is told from 0, if nothing is hidden.
    """
    margins = []
    for arm, (scored, targets) in enumerate(zip(study.rows, study.rows[::-1], strict=True)):
        weights = study.row_weights(arm, scored).under(COUNTERFACTUAL)
        scores = np.abs(study.residuals[scored])
        cutoff = np.quantile(scores, _LEVEL, weights=weights, method="inverted_cdf")
        distances = np.abs(study.y - study.means[arm]) / study.scales[arm]
        margins.append(distances[targets] - cutoff)
    return np.concatenate(margins)


def _share_changed(margins: Floats, deviations: Floats) -> float:
    """Of the people with a conclusion under either of two seeds, the share with it under one."""
    chances = ndtr(margins / np.maximum(deviations, 1e-100))  # of a conclusion, under one seed
    under_one, under_both = np.sum(2 * chances * (1 - chances)), np.sum(chances**2)
    return float(under_one / max(under_one + under_both, 1))

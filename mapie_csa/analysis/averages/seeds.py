"""How much an average would move with another ``random_state`` ("The seed" in the manual)."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mapie_csa.analysis.terms.population import POPULATIONS, Population
from mapie_csa.analysis.terms.term_table import TermTable
from mapie_csa.core.sharp import GREATEST
from mapie_csa.core.types import Floats
from mapie_csa.fitting.fit import Fit
from mapie_csa.fitting.predicted import CONTROL, PredictedStudy
from mapie_csa.individuals.positivity import Positivity


def seed_errors(fit: Fit) -> dict[int, dict[str, float]]:
    """By arm, against the control. One round cannot tell."""
    if len(fit.rounds) < 2:
        return {}
    return {
        arm: _of_comparison(
            fit.study.comparison(CONTROL, arm),
            (version.comparison(CONTROL, arm) for version in fit.without_each_round()),
        )
        for arm in fit.study.arms[1:]
    }


def _of_comparison(
    study: PredictedStudy, without_each_round: Iterable[PredictedStudy]
) -> dict[str, float]:
    """By population, the estimate's standard deviation over seeds, in its own standard errors.

    It is the jackknife over the rounds of folds. So few rounds measure that roughly. The rows' own
    changes measure it well, but only as far as they are independent. So the greater of the two
    counts.
    """
    # The overlap keeps its people, and takes each version's own chances.
    positivity = replace(Positivity.of(study), overlap_chances=None)
    populations = [Population.named(name, study, positivity) for name in POPULATIONS]
    everyone, weights = study.as_a_whole, study.weight()

    def terms_of(version: PredictedStudy) -> Floats:
        """Shape (populations, n)."""
        table = TermTable(version)
        return np.array([table.of_effect(GREATEST, people) for people in populations])

    terms, count = terms_of(study), 0
    of_totals, of_rows = np.zeros((2, len(populations)))
    for version in without_each_round:
        changes, count = weights * (terms_of(version) - terms), count + 1
        of_totals += changes.sum(axis=1) ** 2
        of_rows += (changes**2).sum(axis=1)
    deviations = np.sqrt((count - 1) / count * np.maximum(of_totals, of_rows))
    found = {}
    for people, own_terms, deviation in zip(populations, terms, deviations, strict=True):
        members = people.members(study)
        error_of_total = everyone.mean(own_terms, members).error.item() * (weights @ members)
        found[people.name] = float(deviation / error_of_total) if error_of_total > 0 else 0.0
    return found

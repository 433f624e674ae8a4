"""The conformalization rows, with what models that never saw them predict."""

from dataclasses import dataclass

import numpy as np

from mapie_csa.checks.features import take, take_if_given
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Floats, Ints
from mapie_csa.core.weights import Weighting, odds_against
from mapie_csa.exceptions import warn
from mapie_csa.ite.observed import ObservedUnits, Runs
from mapie_csa.nuisance.models import out_of_fold
from mapie_csa.nuisance.splits import at_most
from mapie_csa.plugin.intervals import OutcomeTargets
from mapie_csa.plugin.regressor import scores_of

MOST_ROWS = 20_000  # of each arm; the bands of new units gain little from more
COUNTERFACTUAL = Weighting(own=0.0, other=1.0)


@dataclass(frozen=True)
class HeldOut:
    study: Study
    folds: Ints | None
    means: Floats  # shape (2, n): each arm's outcome model
    propensity: Floats

    @classmethod
    def predict(cls, runs: Runs, study: Study, folds: Ints | None) -> "HeldOut":
        scores = scores_of(runs[1])
        with out_of_fold(folds):
            means = np.stack([runs[arm].predict(study.XW) for arm in (0, 1)])
            propensity = scores.propensity.predict(study.XW)
        least = scores.min_propensity
        return cls(study, folds, means, np.clip(propensity, least, 1 - least))

    def odds(self, arm: int, rows: Ints) -> Floats:
        return odds_against(self.propensity[rows], arm)

    def as_units(self, runs: Runs, discrete: bool) -> ObservedUnits:
        """Each row as a target of the other arm's run, whose scores never saw it."""
        positions, missing = (self.study.arm(1), self.study.arm(0)), []
        for arm, rows in enumerate(positions):
            scores = scores_of(runs[arm])
            with out_of_fold(take_if_given(self.folds, rows)):
                anchors = scores.scoring.anchors(self.means[arm, rows], take(self.study.XW, rows))
            odds = self.odds(arm, rows)
            missing.append(OutcomeTargets(scores, anchors, odds, COUNTERFACTUAL, "both"))
        return ObservedUnits(tuple(missing), self.study.y, positions, discrete)

    def warn_if_propensity_is_flat(self) -> None:
        """Warn where the treatment plainly follows the predicted outcomes beyond the propensity.

        The thresholds are high: the propensity's own sampling error also moves the statistic.
        """
        surprise = self.study.t - self.propensity
        for mean in self.means:
            if np.ptp(mean) > 1e-9 * np.abs(mean).max() and np.ptp(surprise) > 0:
                correlation = abs(np.corrcoef(surprise, mean / np.abs(mean).max())[0, 1])
                if correlation > max(0.15, 6 / np.sqrt(len(mean))):
                    warn(
                        "The propensity misses confounding by the measured covariates: on "
                        f"held-out rows, T minus the propensity has a correlation of "
                        f"{correlation:.2f} with a predicted outcome. Intervals may miss their "
                        'level. Try model_propensity="auto", or a more flexible model.'
                    )
                    return


def sample_by_arm(study: Study, folds: Ints | None, seed: int) -> tuple[Study, Ints | None]:
    rows = np.sort(np.concatenate([at_most(study.arm(arm), MOST_ROWS, seed) for arm in (0, 1)]))
    return (study, folds) if len(rows) == len(study.y) else subset(study, folds, rows)


def subset(study: Study, folds: Ints | None, rows: Ints) -> tuple[Study, Ints | None]:
    return study.take(rows), take_if_given(folds, rows)

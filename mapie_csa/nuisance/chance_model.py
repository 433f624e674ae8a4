"""The models that give new people their chances, and so their weights among a study's scores."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.checks.probabilities import clip_targets
from mapie_csa.checks.study import Study
from mapie_csa.core.chances import Chances
from mapie_csa.core.types import Floats
from mapie_csa.core.weights import two_arm_chances
from mapie_csa.nuisance.models import Name, Predictor
from mapie_csa.nuisance.propensity import checked

# A new person has no sampling weight. They get one that is at least that of this share of the
# population. The study's greatest would let one stray weight widen every interval.
_SHARE_WITH_LESS_WEIGHT = 0.9


@dataclass(frozen=True)
class ChanceModel:
    propensities: tuple[Predictor, ...]  # of each arm; of two arms, only the treated's
    least: float  # at which the chances are clipped
    responses: tuple[Predictor, ...] = ()  # of each arm, where outcomes go missing
    large_weight: float | None = None  # the sampling weight that a new person is given
    seen_shares: Floats | None = None  # as in ``Chances``

    @classmethod
    def of(
        cls,
        models: Mapping[Name, Predictor],
        study: Study,
        least: float,
        seen_shares: Floats | None,
    ) -> "ChanceModel":
        """From the ``models`` that were fitted on a study."""
        arms, weights, large_weight = study.arms, study.weights, None
        if weights is not None:
            share = _SHARE_WITH_LESS_WEIGHT
            large_weight = float(
                np.quantile(weights, share, weights=weights, method="inverted_cdf")
            )
        return cls(
            tuple(checked(models["propensity", a]) for a in (arms if len(arms) > 2 else [1])),
            least,
            tuple(models["seen", arm] for arm in arms if ("seen", arm) in models),
            large_weight,
            seen_shares,
        )

    def unclipped(self, X: Table) -> Floats:
        """Shape (arms, n): each arm's chance."""
        chances = np.array([model.predict(X) for model in self.propensities])
        return two_arm_chances(chances[0]) if len(chances) == 1 else chances

    def predict(self, X: Table, effective_size: float | None = None) -> Chances:
        """Given the ``effective_size`` of the scores, it warns of any propensity that it clips."""
        of_arms, responses = self.unclipped(X), None
        if effective_size is not None:
            clip_targets(of_arms.min(axis=0), self.least, effective_size)
        if self.responses:
            responses = np.clip([model.predict(X) for model in self.responses], self.least, 1)
        sampling = None if self.large_weight is None else np.full(X.shape[0], self.large_weight)
        of_arms = np.clip(of_arms, self.least, 1 - self.least)
        return Chances(of_arms, responses, sampling, self.seen_shares)

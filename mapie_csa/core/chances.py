"""Some rows' chances of coming to be seen in each arm, from which all of their weights follow."""

from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Floats, Ints
from mapie_csa.core.weights import People, RowWeights, odds_of


@dataclass(frozen=True)
class Chances:
    """Of n rows of a study, or of new people."""

    of_arms: Floats  # shape (arms, n): e, clipped away from 0
    responses: Floats | None = None  # shape (arms, n): r, of being seen in each arm; None for 1
    sampling: Floats | None = None  # shape (n,): w, the sampling weights; None for 1
    # Only for censored times, shape (arms,): the share of each arm that is seen. A response is then
    # a row's chance at its own outcome in its own arm, and at the horizon in any other.
    seen_shares: Floats | None = None

    def take(self, rows: Ints) -> "Chances":
        responses, sampling = (
            p if p is None else p[..., rows] for p in (self.responses, self.sampling)
        )
        return Chances(self.of_arms[:, rows], responses, sampling, self.seen_shares)

    def weights(self, arm: int, people: People) -> RowWeights:
        """Those that carry the rows that are seen in ``arm`` to these people ("Weights")."""
        others = [other for other in people.arms if other != arm]
        odds = odds_of(self.of_arms, others, arm, slice(None))
        if self.responses is None:
            return RowWeights(odds, self.sampling)
        design = (1.0 if self.sampling is None else self.sampling) / self.responses[arm]
        missing = 1 - self.responses[arm]
        if not people.only_seen:
            return RowWeights(odds, design, missing)
        (theirs,) = self.responses[others]
        if self.seen_shares is None:
            return RowWeights(odds, design * theirs, missing, 1 - theirs)
        share = float(self.seen_shares[others].item())
        return RowWeights(odds, design * share, missing, 1 - theirs, share)

    def seen_in(self, arm: int) -> Floats:
        """Shape (n,): the chance of getting an arm, and of having an outcome there."""
        response = 1.0 if self.responses is None else self.responses[arm]
        return np.asarray(self.of_arms[arm] * response)

    def odds_unseen(self, arm: int) -> Floats:
        """Shape (n,): the odds that the outcome under an arm is not seen, for either reason."""
        seen = self.seen_in(arm)
        return (1 - seen) / seen

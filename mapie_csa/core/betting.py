"""The cutoff that holds for the data set at hand: a bet against too much miscoverage.

The row of greatest weight is set aside as a cap, under which the others are independent draws
with bounded weights. Targets above the cap are unbounded.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from mapie_csa.core.balance import split_sums
from mapie_csa.core.types import Bools, Floats, Query
from mapie_csa.core.weights import RowWeights, Weighting

_STAKES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Bet:
    """``weights`` are those of the scores in order. The heaviest, at ``aside``, is the cap."""

    weights: RowWeights
    aside: int
    cap: float  # its weight, without hidden confounding
    weighting: Weighting

    @classmethod
    def of(cls, weights: RowWeights, weighting: Weighting) -> "Bet":
        base = weights.under(weighting)
        aside = int(np.argmax(base))  # of tied rows the least score, which only raises the cutoff
        return cls(weights, aside, float(base[aside]), weighting)

    def admits(self, target_weights: Floats) -> Bools:
        """From the targets' weights without hidden confounding."""
        return target_weights <= self.cap * (1 + 1e-12)

    def _returns(self, query: Query) -> tuple[Floats, Floats]:
        """Each other row's return if its score is covered and if not, which is never under -1."""
        covered = query.alpha * self.weights.under(self.weighting)
        missed = covered - self.weights.greatest(self.weighting, query)
        greatest_loss = -missed[self.aside]
        if self.weights.design is not None:  # a lighter row may then have the greater odds
            tilt = self.weights.greatest_tilt(query.gamma_missing)
            gamma = query.gamma if self.weighting.other else 1.0
            greatest_loss = (gamma * tilt - query.alpha) * self.cap
        return (
            np.delete(covered, self.aside) / greatest_loss,
            np.delete(missed, self.aside) / greatest_loss,
        )

    def _wealth(self, query: Query) -> Floats:
        """For each number of covered scores, from none to all.

        For everyone, a stake's log wealth is concave in a monotone function of gamma. So its least
        value over smaller gammas is at 1 or at gamma, and taking that makes the cutoff monotone.
        """
        both = self.weighting.own and self.weighting.other and query.gamma > 1
        returns = [
            self._returns(q) for q in ([query, replace(query, gamma=1.0)] if both else [query])
        ]
        wealth = np.zeros(len(self.weights))
        for stake in _STAKES:
            logs = [
                split_sums(np.log1p(stake * up), np.log1p(stake * down)) for up, down in returns
            ]
            wealth += np.exp(np.clip(np.minimum.reduce(logs), -700, 700))
        return wealth / len(_STAKES)

    def rank(self, query: Query) -> int:
        """The rank of the cutoff among all n scores, or n + 1."""
        enough = self._wealth(query) >= 1 / query.delta
        k = int(enough.argmax()) if enough.any() else len(enough)
        return k + (k > self.aside or not enough.any())

    def least_miscoverage(self, query: Query) -> float:
        """The least miscoverage with a finite cutoff, or 1."""

        def surplus(alpha: float) -> float:
            logs = np.log1p(np.outer(_STAKES, self._returns(replace(query, alpha=alpha))[0]))
            return float(np.log(query.delta * np.exp(np.minimum(logs.sum(axis=1), 700)).mean()))

        return float(brentq(surplus, 0, 1 - 1e-9, xtol=1e-13)) if surplus(1 - 1e-9) > 0 else 1.0

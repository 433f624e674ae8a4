"""The cutoff that holds for the data set at hand: a bet against too much miscoverage.

The row of greatest weight is set aside as a cap, under which the others are independent draws
with bounded weights. Targets above the cap are unbounded.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from mapie_csa.core.balance import split_sums
from mapie_csa.core.types import Floats, Query
from mapie_csa.core.weights import Weighting

_STAKES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Bet:
    """``odds`` are those of the scores in order, less the one that was set aside."""

    odds: Floats
    cap: float
    aside: int  # its position among all the scores
    weighting: Weighting

    @classmethod
    def of(cls, odds: Floats, weighting: Weighting) -> "Bet":
        # Of tied rows this takes the least score, which can only raise the cutoff.
        aside = int(np.argmax(weighting.at(odds)))
        return cls(np.delete(odds, aside), float(odds[aside]), aside, weighting)

    def admits(self, target_odds: Floats) -> np.ndarray:
        return target_odds <= (self.cap * (1 + 1e-12) if self.weighting.other else np.inf)

    def _returns(self, query: Query) -> tuple[Floats, Floats]:
        """Each row's return if its score is covered and if not, which is never under -1."""
        odds = np.append(self.odds, self.cap)
        covered = query.alpha * self.weighting.at(odds)
        missed = covered - self.weighting.at(odds, query.gamma)
        return covered[:-1] / -missed[-1], missed[:-1] / -missed[-1]

    def _wealth(self, query: Query) -> Floats:
        """For each number of covered scores, from none to all.

        For everyone, a stake's log wealth is concave in a monotone function of gamma. So its least
        value over smaller gammas is at 1 or at gamma, and taking that makes the cutoff monotone.
        """
        both = self.weighting.own and self.weighting.other and query.gamma > 1
        returns = [
            self._returns(q) for q in ([query, replace(query, gamma=1.0)] if both else [query])
        ]
        wealth = np.zeros(len(self.odds) + 1)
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

"""The cutoffs of CSA, CSSA and CRC: one sort, prefix sums, one search.

Each method has a non-decreasing ``room[k]`` that does not depend on the target, and a
``demand`` for each target. The cutoff is the first score whose room meets the demand. PAC's is in
``betting``.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mapie_csa.core.balance import LazyRoom, balanced_programme, search_window, split_sums
from mapie_csa.core.betting import Bet
from mapie_csa.core.types import Bools, Floats, Ints, Query
from mapie_csa.core.weights import COUNTERFACTUAL, RowWeights, Weighting, least_miscoverage

# Room and demand are equal in exact arithmetic where (n + 1)(1 - alpha) is a whole number.
# The slack is far above the rounding error of the sums, and far below one rank.
_SLACK = 1 + 1e-10
_SEARCHES_KEPT = 8

Search = Callable[[Floats], Ints]


def _under_the_cap(bet: Bet, rank: int, unbounded: int, target_weights: Floats) -> Ints:
    return np.where(bet.admits(target_weights), rank, unbounded)


class SortedScores:
    """One arm's conformity scores in order, ready to answer any query.

    ``balance`` has one balancing function a column. None stands for the probability of the arm.
    """

    def __init__(self, scores: Floats, weights: RowWeights, balance: Floats | None = None) -> None:
        order = np.argsort(scores)
        # Indexed by rank, which starts at 1. Rank n + 1 is an unbounded interval.
        self._by_rank = np.concatenate([[-np.inf], scores[order], [np.inf]])
        self.weights = weights.take(order)
        self._balance = None if balance is None else balance[order]
        self._searches: dict[tuple[Query, Weighting], Search] = {}

    def cutoff(self, targets: RowWeights, query: Query, weighting: Weighting) -> Floats:
        """Each target's cutoff, ``+inf`` where no score has room for it."""
        is_bet = query.method == "pac"
        demand = targets.under(weighting) if is_bet else targets.greatest(weighting, query)
        if query.method == "crc":
            demand -= query.alpha * targets.under(weighting)
        search = self._searches.get((query, weighting))
        if search is None:
            search = self._build_search(query, weighting)
            # A new dictionary each time, so that threads can share an estimator.
            recent = list(self._searches.items())[1 - _SEARCHES_KEPT :]
            self._searches = {**dict(recent), (query, weighting): search}
        return self._by_rank[search(demand)]

    def _weights(self, query: Query, weighting: Weighting) -> list[Floats]:
        own = self.weights
        return [own.least(weighting, query), own.under(weighting), own.greatest(weighting, query)]

    def _is_balanced(self, query: Query, low: Floats, high: Floats) -> bool:
        """Whether CSSA's constraint applies. Otherwise CSSA is CSA.

        It needs the true weights to have the plain ones' mean, given the covariates. That fails
        where the targets are the uncensored, whose share is known only for a whole arm.
        """
        is_true = self.weights.targets_share is None
        return query.method == "cssa" and is_true and bool(np.any(low < high))

    def _balancing_functions(self) -> Floats:
        return 1 / (1 + self.weights.odds[:, None]) if self._balance is None else self._balance

    def _build_search(self, query: Query, weighting: Weighting) -> Search:
        if query.method == "pac":
            bet = Bet.of(self.weights, weighting)
            return partial(_under_the_cap, bet, bet.rank(query), len(self.weights) + 1)
        low, base, high = self._weights(query, weighting)
        if query.method == "crc":
            budget = _SLACK * query.alpha * base.sum()
            room = budget - split_sums(np.zeros_like(high), high)
        else:
            rate = _SLACK * query.alpha / (1 - query.alpha)
            room = split_sums(rate * low, -high)
            if self._is_balanced(query, low, high):
                programme = balanced_programme(low, base, high, self._balancing_functions(), rate)
                return LazyRoom(programme, floor=room).search
        return partial(search_window, room)

    def least_miscoverage(self, targets: RowWeights, query: Query, weighting: Weighting) -> Floats:
        """The least miscoverage at which each target's cutoff is finite."""
        if query.method == "pac":
            bet = Bet.of(self.weights, weighting)
            return np.where(bet.admits(targets.under(weighting)), bet.least_miscoverage(query), 1.0)
        low, base, high = self._weights(query, weighting)
        total = float((base if query.method == "crc" else low).sum())
        if self._is_balanced(query, low, high):
            programme = balanced_programme(low, base, high, self._balancing_functions(), 1.0)
            total = max(total, programme.room(len(low)))
        return least_miscoverage(query, weighting, targets, total)

    def gamma_value(
        self, targets: RowWeights, query: Query, holds_null: Callable[[Floats], Bools]
    ) -> Floats:
        """The greatest gamma at which each counterfactual's interval excludes its null.

        For CSA and CRC. ``holds_null`` says, for one cutoff a target, whose intervals hold the
        null. Asking it, and not scoring the null, agrees with the intervals on ties and
        rounding, and serves nulls that a score is not defined for.
        """
        unconfounded, alpha = replace(query, gamma=1.0), query.alpha
        below, rest, total = self._masses(targets, unconfounded, holds_null)
        with np.errstate(divide="ignore"):
            if query.method == "crc":
                gamma = alpha * total / rest
            else:
                gamma = np.sqrt(alpha * below / ((1 - alpha) * rest))
        return np.maximum(gamma, 1.0)

    def p_value(
        self, targets: RowWeights, holds_null: Callable[[Floats], Bools], gamma_missing: float = 1.0
    ) -> Floats:
        """The least miscoverage at which each counterfactual's CRC interval excludes its null.

        That is at gamma 1. Any other gamma multiplies it.
        """
        _, rest, total = self._masses(targets, Query.of_p_values(gamma_missing), holds_null)
        return np.asarray(rest / total)

    def _masses(
        self, targets: RowWeights, query: Query, holds_null: Callable[[Floats], Bools]
    ) -> tuple[Floats, Floats, Floats]:
        """Three weights for each target.

        They are the least weight of the scores too small to reach the null; the greatest of the
        other scores and the target, or 0 where no cutoff at all reaches it; and the plain total.
        """
        n = len(self.weights)
        excluding = np.zeros(len(targets), dtype=np.intp)  # the last rank that excludes
        for power in reversed(range((n + 1).bit_length())):
            rank = np.minimum(excluding + (1 << power), n + 1)
            excluding = np.where(holds_null(self._by_rank[rank]), excluding, rank)
        rank, nothing = np.minimum(excluding, n), np.zeros(n)
        low, base, high = self._weights(query, COUNTERFACTUAL)
        rest = split_sums(nothing, high)[rank] + targets.greatest(COUNTERFACTUAL, query)
        total = base.sum() + targets.under(COUNTERFACTUAL)
        return split_sums(low, nothing)[rank], np.where(excluding > n, 0, rest), total

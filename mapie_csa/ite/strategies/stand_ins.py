"""The rows that stand in for a whole population's effects ("nested" in the manual's "Effects").

Only a row that was seen in one of the two compared arms shows an outcome, beside which the other is
imputed. So those rows are weighted to stand for their arm's dropouts too, and again for the people
of any further arm. For such people neither outcome is seen, so both may be tilted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mapie_csa.core.types import Floats, Ints, Pair, Query
from mapie_csa.core.weights import People, dropout_tilt
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.ite.strategies.weight_cap import cap_weights


@dataclass(frozen=True)
class Tilt:
    """How far some people's two outcomes may be from those of the rows that stand in for them.

    Each field is one number, or an array with one for each row.
    """

    in_neither: Any = False  # whether the people got neither of the two arms
    own_missing: Any = 0.0  # the share that would drop out of the arm of the rows' own outcome
    imputed_missing: Any = 0.0  # and out of the arm whose outcome is imputed

    def of_own(self, query: Query) -> Any:
        """The greatest factor on the chance of any value of the rows' own outcome."""
        return query.gamma**self.in_neither * dropout_tilt(self.own_missing, query.gamma_missing)

    def of_imputed(self, query: Query) -> Any:
        """Likewise of the imputed outcome."""
        return query.gamma * dropout_tilt(self.imputed_missing, query.gamma_missing)


BY_GAMMA_ALONE = Tilt()


@dataclass(frozen=True)
class Weighted:
    """One arm's seen rows, weighted to resemble some people."""

    arm: int
    rows: Ints
    weights: Floats
    missing: float  # the share of those people whose outcome in this arm would be missing

    @classmethod
    def of(cls, sample: PredictedStudy, arm: int, people: People) -> "Weighted":
        rows = sample.rows[arm]
        parts = sample.chances_at(rows).weights(arm, people)
        weights = cap_weights(parts.under(people.weighting(arm)))
        missing = 0.0 if parts.missing is None else np.average(parts.missing, weights=weights)
        return cls(arm, rows, weights, float(missing))


@dataclass(frozen=True)
class StandIns:
    """For a share of the population."""

    own: Weighted  # the rows that show one outcome
    donors: Weighted  # those from which the other is imputed
    share: float
    tilt: Tilt


def stand_ins(sample: PredictedStudy, pair: Pair, arm_shares: Floats) -> list[StandIns]:
    """For the treated, the controls, and the people of other arms. Their shares add up to 1."""

    def of_arms(arms: tuple[int, ...], own_arm: int, imputed_arm: int, share: float) -> StandIns:
        own, donors = (Weighted.of(sample, arm, People(arms)) for arm in (own_arm, imputed_arm))
        return StandIns(own, donors, share, Tilt(own_arm not in arms, own.missing, donors.missing))

    both_ways = pair[::-1], pair
    found = [of_arms((own,), own, imputed, arm_shares[own]) for own, imputed in both_ways]
    if others := tuple(arm for arm in sample.arms if arm not in pair):
        half = arm_shares[list(others)].sum() / 2  # each arm's rows stand for half of them
        found += [of_arms(others, own, imputed, half) for own, imputed in both_ways]
    return found

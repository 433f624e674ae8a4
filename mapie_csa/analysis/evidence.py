"""All that an analysis keeps: the study's rows and their held-out predictions, as plain arrays."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from mapie.conformity_scores import AbsoluteConformityScore

from mapie_csa.checks.features import Table
from mapie_csa.checks.parameters import POPULATIONS, check_choice
from mapie_csa.checks.study import Study
from mapie_csa.checks.unbounded import unusual_odds
from mapie_csa.core.types import NO_LIMITS, Bools, Floats, Ints, Limits
from mapie_csa.core.weights import effective_sample_size
from mapie_csa.ite.observed import ObservedUnits
from mapie_csa.nuisance.heldout import HeldOut
from mapie_csa.nuisance.outcomes import scale_of
from mapie_csa.plugin.arms import ArmScores
from mapie_csa.plugin.conformity import Scoring

_FEWEST_ALIKE = 5  # rows of the other arm, at a person's propensity or beyond


@dataclass(frozen=True)
class Arm:
    """One arm's rows, and what the models say of their outcomes in both arms."""

    rows: Ints
    y: Floats
    odds: Floats  # against being in this arm
    mean: Floats
    scale: Floats
    other_mean: Floats
    other_scale: Floats

    @cached_property
    def residuals(self) -> Floats:
        return (self.y - self.mean) / self.scale


@dataclass(frozen=True)
class Evidence:
    X: Table
    y: Floats
    t: Ints
    groups: Ints | None
    index: Any
    held: HeldOut  # with the propensity clipped
    discrete: bool
    limits: Limits | None
    seed: int

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def range(self) -> Limits:
        return (0.0, 1.0) if self.discrete else self.limits or NO_LIMITS

    @property
    def limited(self) -> bool:
        return self.discrete or self.limits is not None

    @cached_property
    def arms(self) -> list[Arm]:
        arms = []
        for arm in (0, 1):
            rows = np.flatnonzero(self.t == arm)
            own, other = (self.held.arms[a].take(rows) for a in (arm, 1 - arm))
            predicted = own.mean, scale_of(own), other.mean, scale_of(other)
            arms.append(Arm(rows, self.y[rows], self.held.odds(arm, rows), *predicted))
        return arms

    @cached_property
    def scores(self) -> list[ArmScores]:
        scoring = Scoring(AbsoluteConformityScore(), None)
        no_model: Any = None
        return [
            ArmScores(
                k,
                scoring,
                no_model,
                0,
                no_model,
                -arm.residuals,
                arm.residuals,
                arm.odds,
                None,
                self.limits,
            )
            for k, arm in enumerate(self.arms)
        ]

    @cached_property
    def units(self) -> ObservedUnits:
        nothing = np.empty((len(self.y), 0))
        study = Study(nothing, nothing, self.y, self.t)
        return ObservedUnits.of_held_out(self.scores, study, self.held, self.discrete)

    @cached_property
    def reach(self) -> list[float]:
        """By arm, the odds against it beyond which it has next to no rows to stand in."""
        return [
            max(
                np.sort(own.odds)[-min(_FEWEST_ALIKE, len(own.odds))],
                2 * unusual_odds(len(other.rows) / len(own.rows)),
            )
            for own, other in (self.arms, self.arms[::-1])
        ]

    @cached_property
    def alone(self) -> Bools:
        """The rows without overlap."""
        alone = np.zeros(len(self.y), dtype=bool)
        for own, reach in zip(self.arms, self.reach[::-1], strict=True):
            alone[own.rows] = 1 / own.odds > reach
        return alone

    @cached_property
    def fewest(self) -> float:
        """The rows of the smaller arm, or the number of equal groups that they are worth."""
        if self.groups is None:
            return min(len(arm.rows) for arm in self.arms)
        sizes = [np.bincount(self.groups[arm.rows]).astype(np.float64) for arm in self.arms]
        return min(map(effective_sample_size, sizes))

    def arms_of(self, population: Any) -> tuple[int, ...]:
        check_choice(population, "population", POPULATIONS)
        return {"all": (0, 1), "control": (0,), "treated": (1,)}[population]

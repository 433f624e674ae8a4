"""What a strategy is given, and what it must provide."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mapie_csa.checks.features import Table, take_if_given
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Bools, Ends, Floats, Ints, Pair
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.observed import Runs
from mapie_csa.individuals.summary import ANY_DEPENDENCE
from mapie_csa.individuals.targets import Targets
from mapie_csa.ite.band import Band, BandFit
from mapie_csa.nuisance.models import Predictor

MOST_ROWS = 20_000  # of each arm; the bands of new units gain little from more


@dataclass(frozen=True)
class Material:
    """All that a strategy may learn from."""

    runs: Runs
    means: tuple[Predictor, ...]  # each arm's outcome model
    scored: PredictedStudy  # the conformalization rows, without their covariates
    sample: PredictedStudy  # of those, with their covariates
    spare: PredictedStudy | None  # rows used for nothing else; None where all rows are cross-fitted
    bands: dict[Pair, BandFit]  # with their values at the sample
    model_final: Any
    projected: bool  # whether the band sees less than the outcome models do
    arm_shares: Floats  # shape (arms,): of the population
    outcome_size: float  # the magnitude of Y, which sets the rounding error of an effect


@dataclass(frozen=True)
class Units:
    """Checked rows to predict. ``y`` and ``t`` are None for new units."""

    bands: dict[Pair, Band]
    runs: Runs
    kind: OutcomeKind
    X: Table
    XW: Table  # None where W is withheld
    y: Floats | None
    t: Ints | None
    strategy: str | None
    contrast: Pair = (0, 1)  # the effect is that of the second arm against the first

    def __len__(self) -> int:
        return int(self.X.shape[0])

    def take(self, rows: Ints) -> "Units":
        if len(rows) == len(self):
            return self
        X, XW, y, t = (take_if_given(each, rows) for each in (self.X, self.XW, self.y, self.t))
        return replace(self, X=X, XW=XW, y=y, t=t)

    @property
    def pair(self) -> Pair:
        """The same arms in the study's order, which is that of the bands and the strategies."""
        return min(self.contrast), max(self.contrast)

    @property
    def judged(self) -> Ints:
        """The rows that get an interval: new people, or else those seen in one of the two arms."""
        if self.y is None or self.t is None:
            return np.arange(len(self))
        return np.flatnonzero(np.isin(self.t, self.pair) & ~np.isnan(self.y))

    @cached_property
    def shape(self) -> Ends:
        """The band's centre and scale, evaluated once a call."""
        return self.bands[self.pair].shape(self.X)


class Strategy(Protocol):
    """Subclass it, and override what differs."""

    spare: float = 0.0  # the share of the conformalization rows to keep apart
    runs_alone: bool = False  # whether it needs only the two runs: so W, no fit, and any method
    owns_model_final: bool = False  # whether model_final is its own, and not the band's
    serves_designs: bool = True  # sampling weights, missing outcomes, and over two arms
    guaranteed: bool = True
    approximation: str | None = None  # why its guarantee is approximate, whatever the method
    assumption: str = ANY_DEPENDENCE

    def check(self, model_final: Any) -> None:
        """Refuse a ``model_final`` that it cannot use."""
        return None

    def fit(self, material: Material) -> Mapping[Pair, Any]:
        """What it learns for each pair of arms, which is pickled with the estimator."""
        return dict.fromkeys(material.bands)

    def targets(self, learned: Any, units: Units, side: str) -> Targets:
        targets: Targets = learned.predict(units, side)
        return targets

    def outside(self, learned: Any, X: Table) -> Bools | None:
        """The rows to which it gives no bound, because they lie far outside the study."""
        return None

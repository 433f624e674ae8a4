"""The hub of the package: what models that never saw a row predict for it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Floats, Ints
from mapie_csa.core.weights import odds_against
from mapie_csa.nuisance.models import Name
from mapie_csa.nuisance.outcomes import Forecast, scale_of
from mapie_csa.nuisance.propensity import PROPENSITY


@dataclass(frozen=True)
class HeldOut:
    """Plain arrays. Nothing here says whether a split, folds or an EconML host made them."""

    arms: tuple[Forecast, ...]  # of every row's outcome under control, and under treatment
    propensity: Floats

    @classmethod
    def of(cls, predictions: Mapping[Name, Floats]) -> "HeldOut":
        return cls(tuple(Forecast.of(predictions, arm) for arm in (0, 1)), predictions[PROPENSITY])

    @property
    def means(self) -> Floats:
        """Shape (2, n)."""
        return np.stack([arm.mean for arm in self.arms])

    @property
    def scales(self) -> Floats:
        """Shape (2, n), and 1 where the score has none."""
        return np.stack([scale_of(arm) for arm in self.arms])

    def take(self, rows: Ints) -> "HeldOut":
        return HeldOut(tuple(arm.take(rows) for arm in self.arms), self.propensity[rows])

    def clipped(self, least: float) -> "HeldOut":
        return HeldOut(self.arms, np.clip(self.propensity, least, 1 - least))

    def odds(self, arm: int, rows: Ints) -> Floats:
        return odds_against(self.propensity[rows], arm)

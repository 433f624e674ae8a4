"""Names for the values that travel through every layer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Ends = tuple[Floats, Floats]
Pair = tuple[int, int]  # the positions of (control, treated) among a study's arms
Limits = tuple[float, float]  # the range of an outcome; an open end is infinite
NO_LIMITS = -np.inf, np.inf


@dataclass(frozen=True)
class Query:
    """What an interval is asked to withstand. No model depends on it."""

    method: str
    gamma: float
    alpha: float
    delta: float = 0.05  # the share of data sets in which "pac" may fall under its level
    gamma_missing: float = 1.0  # how far an outcome may change the odds of its being missing

    @classmethod
    def of_p_values(cls, gamma_missing: float) -> "Query":
        """CRC's, without hidden confounding. A p-value depends on no level."""
        return cls("crc", 1.0, 1.0, gamma_missing=gamma_missing)

    def halved(self) -> "Query":
        """Spend half of the miscoverage."""
        return replace(self, alpha=self.alpha / 2, delta=self.delta / 2)

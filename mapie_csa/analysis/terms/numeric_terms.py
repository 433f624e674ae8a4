"""The terms of an outcome ``y = m + s z``, whose standardised residuals ``z`` are pooled.

Donors get ``o s (h - k)``, and targets ``m + s k``, where ``h`` is the tilted residual and ``k``
its mean ("Averages" and "Missing outcomes" in the manual). ``side`` is 1 or -1, and the least mean
is the greatest of the mirrored outcome.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.terms.population import Roles
from mapie_csa.core.sharp import WeightedQuantiles, tilted
from mapie_csa.core.types import Floats
from mapie_csa.core.weights import effective_sample_size
from mapie_csa.fitting.predicted import PredictedStudy

# Strata of the distance from an atom. These were set by hand, and are checked on the design "zeros"
# of benchmarks/sharp_designs.py. Too few strata only widen the bounds.
_DONORS_A_STRATUM = 100  # effective ones, so that a stratum's quantile is not mostly noise
_MOST_STRATA = 8
# With a flat model, a row's distance from the atom differs only by its fold, and is least in the
# fold whose own outcomes are greatest. Strata would then sort the rows by their outcomes. So the
# distances must vary by this many times what the folds' means do, which is 1 / sqrt(donors).
_LEAST_VARIATION = 4
# A residual is wild beyond this many scales, which normal noise never reaches, and beyond the root
# of the number of donors, under which it moves their mean by less than a standard error.
_WILD = 10
# Judgement, not tuning: a value that fewer rows share is seldom the quantile that sets a bound.
_LEAST_SHARE = 0.1
_LEAST_COUNT = 5
_ROWS_TO_LOOK_AT = 20_000  # which tell such a share to within half a percent


def atom_of(y: Floats) -> float | None:
    """The commonest value, if it is an atom."""
    values, counts = np.unique(y[:: 1 + len(y) // _ROWS_TO_LOOK_AT], return_counts=True)
    if counts.max() > max(_LEAST_SHARE * counts.sum(), _LEAST_COUNT):
        return float(values[counts.argmax()])
    return None


@dataclass(frozen=True)
class NumericTerms:
    n: int
    strata: list["_Stratum"]

    @classmethod
    def of(cls, study: PredictedStudy, arm: int, roles: Roles) -> "NumericTerms":
        """One stratum, or several where the outcome has an atom.

        With many zeros, the residuals' shape changes with the predicted mean's distance from zero.
        """
        atom = atom_of(study.y[roles.donors])
        if atom is None:
            return cls(len(study), [_Stratum(study, arm, roles, None)])
        distances = (atom - study.means[arm]) / study.scales[arm]
        edges = _edges(distances[roles.donors], roles.odds * study.weight(roles.donors))
        numbers = edges.searchsorted(distances)
        parts = (roles.within(numbers == k) for k in range(len(edges) + 1))
        return cls(len(study), [_Stratum(study, arm, part, distances) for part in parts])

    def terms(self, side: int, gamma: float, gamma_missing: float) -> Floats:
        terms = np.zeros(self.n)
        for stratum in self.strata:
            stratum.write_terms(terms, side, gamma, gamma_missing)
        return terms


class _Stratum:
    """Donors and targets whose standardised residuals are taken to have one distribution."""

    def __init__(
        self, study: PredictedStudy, arm: int, roles: Roles, distances: Floats | None
    ) -> None:
        """``distances``, of shape (n,), has the residual that each row would have at the atom."""
        donors, self._roles, self._scales = roles.donors, roles, study.scales[arm]
        self._target_means = study.means[arm][roles.targets]
        self._target_scales = self._scales[roles.targets]
        # The rest have a value for each donor.
        self._residuals, self._donor_scales = study.residuals[donors], self._scales[donors]
        self._weights = roles.odds * study.weight(donors)
        self._at_atom = None if distances is None else distances[donors]
        self._tame = max(_WILD, np.sqrt(len(donors)))
        self._wild = np.flatnonzero(np.abs(self._residuals) > self._tame)
        # Of a donor's cut from the common one, where their site says more about them.
        levels = study.site_levels
        self._offsets = 0.0 if levels is None else levels.to_cut[donors] / self._donor_scales
        self._own_responses = study.own_response(donors)
        self._quantiles = WeightedQuantiles(self._residuals - self._offsets, self._weights)

    def write_terms(self, terms: Floats, side: int, gamma: float, gamma_missing: float) -> None:
        roles = self._roles
        if roles.responses is None:
            cut = self._cut(side, gamma, self._quantiles, self._weights)
            if_seen = tilted(side * self._residuals, cut, gamma)
            shift: Floats | float = self._mean(if_seen, self._weights)
            terms[roles.donors] = side * roles.odds * self._donor_scales * (if_seen - shift)
        else:
            shift = self._write_with_dropouts(terms, roles.responses, side, gamma, gamma_missing)
        terms[roles.targets] = self._target_means + side * self._target_scales * shift

    def _write_with_dropouts(
        self, terms: Floats, responses: Floats, side: int, gamma: float, gamma_missing: float
    ) -> Floats:
        """Write the terms of the arm's own rows, and return ``k`` for each target."""
        roles, weights, residuals = self._roles, self._weights, side * self._residuals
        dropouts_a_donor = 1 / self._own_responses - 1  # v
        for_dropouts = weights * dropouts_a_donor
        # First the dropouts' worst tilt, with its cut c. Then that of the arm, dropouts and all.
        first_cut = self._cut(
            side, gamma_missing, self._quantiles.under(for_dropouts), for_dropouts
        )
        tilt = np.where(residuals > first_cut, gamma_missing, 1 / gamma_missing)
        for_all = weights + for_dropouts * tilt
        cut = self._cut(side, gamma, self._quantiles.under(for_all), for_all)
        if_seen = tilted(residuals, cut, gamma)  # h
        if_missing = tilted(if_seen, tilted(first_cut, cut, gamma), gamma_missing)  # h'
        mean_if_seen, mean_if_missing = (
            self._mean(if_seen, weights),
            self._mean(if_missing, for_dropouts),
        )

        def shift(rows: np.ndarray) -> Floats:  # k
            return np.asarray(
                responses[rows] * mean_if_seen + (1 - responses[rows]) * mean_if_missing
            )

        filled_in = if_seen + dropouts_a_donor * (if_missing - mean_if_missing)
        for rows, odds, values in (
            (roles.donors, roles.odds, filled_in),
            (roles.dropouts, roles.dropouts_odds, mean_if_missing),
        ):
            terms[rows] = side * odds * self._scales[rows] * (values - shift(rows))
        return shift(roles.targets)

    def _cut(
        self, side: int, gamma: float, quantiles: WeightedQuantiles, weights: Floats
    ) -> Floats | float:
        """Every cut gives a valid bound, so the atom is the cut where that is tighter."""
        quantile = quantiles.cut(gamma, side) + side * self._offsets
        if self._at_atom is None:
            return quantile
        residuals, atom = side * self._residuals, side * self._at_atom
        change = tilted(residuals, atom, gamma) - tilted(residuals, quantile, gamma)
        return atom if change @ (weights * self._donor_scales) < 0 else quantile

    def _mean(self, tilted_residuals: Floats, weights: Floats) -> float:
        """For ``k``. A wild residual is cut down in it.

        Any ``k`` is valid, and the donor's own term keeps all of its residual. But ``k`` is
        multiplied by every target's scale, which the same wild outcome has blown up in the other
        folds.
        """
        wild = self._wild
        excess = tilted_residuals[wild] * (1 - self._tame / np.abs(self._residuals[wild]))
        return float((weights @ tilted_residuals - weights[wild] @ excess) / (weights.sum() or 1))


def _edges(distances: Floats, weights: Floats) -> Floats:
    """The cuts between strata of about equal weight, none of which is empty."""
    count = min(int(effective_sample_size(weights)) // _DONORS_A_STRATUM, _MOST_STRATA)
    if count < 2 or np.std(distances) <= _LEAST_VARIATION / np.sqrt(len(distances)):
        return np.empty(0)
    order = np.argsort(distances)
    cumulative = np.cumsum(weights[order])
    positions = cumulative.searchsorted(cumulative[-1] * np.arange(1, count) / count)
    edges = np.unique(distances[order][positions])
    return edges[edges < distances.max()]

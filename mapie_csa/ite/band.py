"""The shape of a new unit's interval: a centre and a scale, learned once from X."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Ends, Floats, Ints, Query
from mapie_csa.ite.heldout import HeldOut
from mapie_csa.nuisance.auto import fit_auto
from mapie_csa.nuisance.encoding import Encoded, Encoder
from mapie_csa.nuisance.models import Constant, Point, Predictor, fit_model
from mapie_csa.nuisance.quantiles import Floored, fit_spread
from mapie_csa.nuisance.splits import assign_folds
from mapie_csa.plugin.scoring import ROUNDING

_MOST_COLUMNS = 500  # of a wider table, only the outcome models' predictions are used
_FOLDS = 3
_MEAN_ABSOLUTE_NORMAL = 0.8
_CHUNK = 65_536
_QUERIES_KEPT = 64


def encoder_of(X: Table) -> Encoder | None:
    return Encoder.of(X) if X.shape[1] <= _MOST_COLUMNS else None


def features_of(X: Table, encoder: Encoder | None, predictions: Floats) -> tuple[Floats, Encoded]:
    """What the corrections learn from: the covariates, and the first models' predictions."""
    numbers = np.zeros(predictions.shape[1], dtype=bool)
    if encoder is None:
        return predictions, Encoded(numbers)
    Z = np.hstack([encoder.encode(X, lenient=True), predictions])
    return Z, Encoded(np.append(encoder.categorical, numbers))


class Band(Protocol):
    def centre(self, X: Table) -> Floats: ...

    def shape(self, X: Table) -> Ends:
        """The centre and the scale."""


@dataclass(frozen=True)
class DirectBand:
    """The difference of the outcome models, each corrected on the conformalization rows."""

    outcomes: tuple[Predictor, ...]
    encoder: Encoder | None
    shifts: tuple[Predictor, ...]
    spreads: tuple[Predictor, ...]

    def centre(self, X: Table) -> Floats:
        return self.shape(X)[0]

    def shape(self, X: Table) -> Ends:
        if X.shape[0] > _CHUNK:
            parts = [
                self.shape(take(X, slice(i, i + _CHUNK))) for i in range(0, X.shape[0], _CHUNK)
            ]
            centres, scales = zip(*parts, strict=True)
            return np.concatenate(centres), np.concatenate(scales)
        if not X.shape[0]:
            return np.empty(0), np.empty(0)
        means = np.array([model.predict(X) for model in self.outcomes])
        Z, _ = features_of(X, self.encoder, means.T)
        control, treated = means + [shift.predict(Z) for shift in self.shifts]
        return treated - control, np.hypot(*(spread.predict(Z) for spread in self.spreads))


@dataclass(frozen=True)
class ProjectedBand:
    """A band that sees X alone, or whose centre is an EconML estimator's effect."""

    centre_model: Predictor
    scale_model: Predictor

    def centre(self, X: Table) -> Floats:
        return self.centre_model.predict(X)

    def shape(self, X: Table) -> Ends:
        return self.centre(X), self.scale_model.predict(X)


@dataclass(frozen=True)
class BandFit:
    """A band, and its values at the conformalization rows from fits that did not see them."""

    band: Band
    centre: Floats
    scale: Floats
    means: Floats  # shape (2, n): each arm's corrected mean
    spreads: Floats  # shape (2, n): each arm's mean absolute residual


def fit_direct_band(
    held: HeldOut, outcomes: tuple[Predictor, ...], discrete: bool, seed: int
) -> BandFit:
    study = held.study
    encoder = encoder_of(study.XW)
    Z, columns = features_of(study.XW, encoder, held.means.T)
    means, sizes = held.means.copy(), np.empty_like(held.means)
    least = max(1e-13 * np.abs(study.y).max(), 1e-100)
    shifts: list[Predictor] = []
    spreads = []
    for arm in (0, 1):
        own, other = study.arm(arm), study.arm(1 - arm)
        groups = take_if_given(study.groups, own)
        if discrete:  # a shift could carry a probability out of [0, 1]
            shifts.append(Constant(0.0))
        else:
            residuals = study.y[own] - means[arm, own]
            (shift,), own_shift = fit_auto(
                Z[own], residuals, groups=groups, seed=seed, encoder=columns
            )
            means[arm, own] += own_shift
            means[arm, other] += shift.predict(Z[other])
            shifts.append(shift)
        residuals = study.y[own] - means[arm, own]
        spread, own_size = fit_spread(Z[own], residuals, groups, seed, columns)
        spreads.append(replace(spread, least=max(spread.least, least)))
        sizes[arm, own] = np.maximum(own_size, least)
        sizes[arm, other] = spreads[arm].predict(Z[other])
    band = DirectBand(outcomes, encoder, tuple(shifts), tuple(spreads))
    return BandFit(band, means[1] - means[0], np.hypot(*sizes), means, sizes)


def project_band(
    direct: BandFit, study: Study, model: Any, host: Predictor | None, seed: int
) -> BandFit:
    if host is None:
        centre_model, centre = regress_on_x(study, direct.centre, model, seed)
    else:
        centre_model, centre = host, host.predict(study.X)
    sizes = np.hypot(direct.scale, _MEAN_ABSOLUTE_NORMAL * (direct.centre - centre))
    scale_model, scale = regress_on_x(study, sizes, model, seed)
    floored = Floored.of_sizes(scale_model, sizes)
    band = ProjectedBand(centre_model, floored)
    return replace(direct, band=band, centre=centre, scale=np.maximum(scale, floored.least))


def regress_on_x(study: Study, values: Floats, model: Any, seed: int) -> tuple[Predictor, Floats]:
    """``model_final`` fitted to the values, and its held-out predictions."""
    folds = assign_folds(np.zeros_like(study.t), study.groups, _FOLDS, seed)
    if not study.X.shape[1] or folds.max() < _FOLDS - 1:
        return Constant(float(values.mean())), np.full(len(values), values.mean())
    if is_named(model, "auto"):
        (blend,), held_out = fit_auto(
            study.X, values, groups=study.groups, seed=seed, every_row=True
        )
        return blend, held_out

    def fit(rows: Ints) -> Point:
        return Point(fit_model(model, take(study.X, rows), values[rows], seed), "model_final")

    held_out = np.empty(len(values))
    for fold in range(_FOLDS):
        rows = np.flatnonzero(folds == fold)
        held_out[rows] = fit(np.flatnonzero(folds != fold)).predict(take(study.X, rows))
    return fit(np.arange(len(values))), held_out


class Stretch(Protocol):
    """How far a band reaches: the only part of it that depends on gamma and the level."""

    def multiple(self, query: Query, side: str) -> float: ...

    def least_miscoverage(self, query: Query, side: str) -> float: ...


@dataclass(frozen=True)
class StretchedBand:
    band: Band
    stretch: Stretch
    outcome_size: float  # the magnitude of Y, which sets the rounding error of an effect
    _multiples: dict[tuple[Query, str], float] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> Any:
        return StretchedBand, (self.band, self.stretch, self.outcome_size)

    def multiple(self, query: Query, side: str) -> float:
        multiple = self._multiples.get((query, side))
        if multiple is None:
            if len(self._multiples) >= _QUERIES_KEPT:
                self._multiples.clear()
            multiple = self._multiples[query, side] = self.stretch.multiple(query, side)
        return multiple

    def predict(self, X: Table, side: str) -> "BandTargets":
        return BandTargets(self, *self.band.shape(X), side)


@dataclass(frozen=True)
class BandTargets:
    source: StretchedBand
    centre: Floats
    scale: Floats
    side: str

    def __len__(self) -> int:
        return len(self.centre)

    def take(self, rows: Ints) -> "BandTargets":
        return BandTargets(self.source, self.centre[rows], self.scale[rows], self.side)

    def ends(self, query: Query) -> Ends:
        multiple = self.source.multiple(query, self.side)
        reach = (multiple + ROUNDING * abs(multiple)) * self.scale
        reach += ROUNDING * self.source.outcome_size
        lower = self.centre - (np.inf if self.side == "upper" else reach)
        return lower, self.centre + (np.inf if self.side == "lower" else reach)

    def least_miscoverage(self, query: Query) -> Floats:
        return np.full(len(self), self.source.stretch.least_miscoverage(query, self.side))

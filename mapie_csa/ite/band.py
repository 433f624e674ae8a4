"""The shape of a new unit's interval: a centre and a scale, learned once from X."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Ends, Floats, Ints
from mapie_csa.nuisance.adapters import fit_model
from mapie_csa.nuisance.auto.blend import fit_auto
from mapie_csa.nuisance.auto.encoding import Encoded, Encoder
from mapie_csa.nuisance.crossfit import Name, cross_fit, folds_of, jobs_of
from mapie_csa.nuisance.models import Constant, Point, Predictor, in_chunks
from mapie_csa.nuisance.quantiles import Floored, fit_spread
from mapie_csa.nuisance.splits import assign_folds

_MOST_COLUMNS = 500  # of a wider table, only the outcome models' predictions are used
_FOLDS = 3
_MEAN_ABSOLUTE_NORMAL = 0.8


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
        centre, scale = in_chunks(self._shape, X) if X.shape[0] else np.empty((2, 0))
        return centre, scale

    def _shape(self, X: Table) -> Ends:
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
    study: Study, held_means: Floats, outcomes: tuple[Predictor, ...], discrete: bool, seed: int
) -> BandFit:
    encoder = encoder_of(study.XW)
    Z, columns = features_of(study.XW, encoder, held_means.T)
    means, sizes = held_means.copy(), np.empty_like(held_means)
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

    name = "mean", 0

    def learn(rows: Ints) -> dict[Name, Predictor]:
        return {
            name: Point(fit_model(model, take(study.X, rows), values[rows], seed), "model_final")
        }

    _, held = cross_fit(study.X, jobs_of([learn], folds_of(folds)))
    return learn(np.arange(len(values)))[name], held[name]

"""The shape of a new unit's interval: a centre and a scale, learned once from X."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from mapie_csa.checks.features import Table, take_if_given
from mapie_csa.checks.study import Study
from mapie_csa.core.outcome_kind import ANY_NUMBER
from mapie_csa.core.types import Ends, Floats, Ints, Pair
from mapie_csa.nuisance.auto.encoding import Encoded, Encoder
from mapie_csa.nuisance.auto.model import fit_auto
from mapie_csa.nuisance.models import Constant, Predictor, in_chunks
from mapie_csa.nuisance.outcomes import fit_final
from mapie_csa.nuisance.scales import Floored, encoder_of, features_of, fit_spread, least_scale
from mapie_csa.nuisance.splits import Fold, assign_folds, fit_and_hold_out, folds_of
from mapie_csa.plugin.conformity import ROUNDING

_FOLDS = 3
_MEAN_ABSOLUTE_NORMAL = 0.8


class Band(Protocol):
    def centre(self, X: Table) -> Floats: ...

    def shape(self, X: Table) -> Ends:
        """The centre and the scale."""


@dataclass(frozen=True)
class DirectBand:
    """The difference of the outcome models, perhaps corrected on the conformalization rows."""

    outcomes: tuple[Predictor, ...]
    encoder: Encoder | None
    shifts: tuple[Predictor, ...]
    spreads: tuple[Predictor, ...]
    pair: Pair = (0, 1)  # the arms that it compares; the other fields have a model for every arm

    def centre(self, X: Table) -> Floats:
        return self.shape(X)[0]

    def shape(self, X: Table) -> Ends:
        centre, scale = in_chunks(self._shape, X) if X.shape[0] else np.empty((2, 0))
        return centre, scale

    def _shape(self, X: Table) -> Ends:
        means = np.array([model.predict(X) for model in self.outcomes])
        Z, _ = features_of(X, self.encoder, means.T)
        control, treated = (means[arm] + self.shifts[arm].predict(Z) for arm in self.pair)
        return treated - control, np.hypot(*(self.spreads[arm].predict(Z) for arm in self.pair))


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
    means: Floats  # shape (arms, n): each arm's corrected mean
    spreads: Floats  # shape (arms, n): each arm's mean absolute residual


def fit_direct_bands(
    study: Study, first: Floats, outcomes: tuple[Predictor, ...], correct: bool, seed: int
) -> dict[Pair, BandFit]:
    """Of each two arms, the earlier as the control. They share all of their models.

    ``first`` has the held-out predictions of ``outcomes``, which a user's may need corrected.
    """
    encoder, t, everyone = encoder_of(study.XW), study.t, np.arange(len(study.t))
    Z, columns = features_of(study.XW, encoder, first.T)
    shifts: Sequence[Predictor] = [Constant(0.0)] * len(study.arms)
    means = first
    if correct:
        residuals = replace(study, X=Z, XW=Z, y=study.y - first[t, everyone], kind=ANY_NUMBER)
        shifts, held_out = refit_auto(residuals, everyone, seed, columns)
        means = first + held_out
    seen = np.flatnonzero(study.seen)
    spreads, own_size = fit_spread(
        Z[seen],
        study.y[seen] - means[t[seen], seen],
        take_if_given(study.groups, seen),
        seed,
        columns,
        t[seen],
        least_scale(study.y[seen]),
        take_if_given(study.outcome_weights, seen),
    )
    sizes = np.array([spread.predict(Z) for spread in spreads])
    sizes[t[seen], seen] = own_size

    def of_pair(control: int, treated: int) -> BandFit:
        band = DirectBand(outcomes, encoder, tuple(shifts), tuple(spreads), (control, treated))
        scale = np.hypot(sizes[control], sizes[treated])
        return BandFit(band, means[treated] - means[control], scale, means, sizes)

    return {pair: of_pair(*pair) for pair in combinations(study.arms, 2)}


def refit_auto(
    study: Study, held: Ints, seed: int, encoder: Encoded | None = None
) -> tuple[Sequence[Predictor], Floats]:
    """Each arm's default model of all these rows, and held-out predictions of some of them."""

    def fit(rows: Ints) -> list[Predictor]:
        part = study.take(rows[study.seen[rows]])
        if len(np.unique(part.t)) < len(study.arms):
            return [Constant(float(part.y.mean()) if len(part) else 0.0)] * len(study.arms)
        return fit_auto(
            part.XW,
            part.y,
            arms=part.t,
            groups=part.groups,
            weights=part.outcome_weights,
            binary=part.kind.is_binary,
            seed=seed,
            encoder=encoder,
        )[0]

    everyone = np.arange(len(study.t))
    numbers = assign_folds(study.t, study.groups, _FOLDS, seed)
    folds = [Fold(f.fitting, np.intersect1d(f.held, held)) for f in folds_of(numbers)]
    models, held_out = fit_and_hold_out(fit, study.XW, folds, everyone)
    return models, held_out[:, held]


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
    numbers = assign_folds(np.zeros_like(study.t), study.groups, _FOLDS, seed)
    if not study.X.shape[1] or numbers.max() < _FOLDS - 1:
        mean = float(np.average(values, weights=study.weights))
        return Constant(mean), np.full(len(values), mean)

    def fit(rows: Ints) -> list[Predictor]:
        part = study.take(rows)
        return [fit_final(model, part.X, values[rows], part.groups, seed, part.weights)]

    (fitted,), (held,) = fit_and_hold_out(fit, study.X, folds_of(numbers), np.arange(len(values)))
    return fitted, held


def band_ends(
    centre: Floats, scale: Floats, multiple: Floats | float, size: float, side: str
) -> Ends:
    reach = (multiple + ROUNDING * np.abs(multiple)) * scale
    reach += ROUNDING * size
    lower = centre - (np.inf if side == "upper" else reach)
    return lower, centre + (np.inf if side == "lower" else reach)

"""From fitted models and held-out rows to the two MAPIE runs and the band of new units."""

from typing import Protocol

import numpy as np

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import Study
from mapie_csa.core.types import Ints
from mapie_csa.ite.band import Band, StretchedBand, fit_direct_band, project_band
from mapie_csa.ite.fitting import Models, Plan
from mapie_csa.ite.heldout import MOST_ROWS, HeldOut, sample_by_arm, subset
from mapie_csa.ite.nested import NestedStretch
from mapie_csa.ite.nested_discrete import DiscreteBand
from mapie_csa.ite.nested_exact import ExactStretch
from mapie_csa.ite.nested_inexact import InexactBand
from mapie_csa.ite.observed import Runs
from mapie_csa.ite.settings import Settings
from mapie_csa.ite.targets import Targets
from mapie_csa.nuisance.econml import Host
from mapie_csa.nuisance.models import Point, out_of_fold
from mapie_csa.nuisance.splits import at_most
from mapie_csa.plugin.regressor import SensitivityConformalRegressor


class Nesting(Protocol):
    """A fitted strategy that gives new units their intervals from X alone."""

    def predict(self, X: Table, side: str) -> Targets: ...


def run_arms(models: Models, study: Study, plan: Plan, settings: Settings) -> Runs:
    runs = {}
    for arm in (0, 1):
        rows = plan.scored[study.t[plan.scored] == arm]
        runs[arm] = SensitivityConformalRegressor(
            models.outcomes[arm],
            1 - settings.query.alpha,
            settings.score,
            method="cssa",  # so that the balancing functions are kept for any later method
            gamma=settings.query.gamma,
            propensity=models.propensity,
            arm=arm,
            side=settings.side,
            balance=settings.balance,
            min_propensity=settings.min_propensity,
            random_state=settings.seed,
        )
        with out_of_fold(take_if_given(plan.folds, rows)):
            runs[arm].conformalize(take(study.XW, rows), study.y[rows])
        runs[arm].set_params(method=settings.query.method)
    return runs


def fit_nesting(
    runs: Runs, models: Models, study: Study, plan: Plan, settings: Settings, host: Host | None
) -> tuple[Band, Nesting | None]:
    """The band, whose centre is the estimated effect, and the strategy's use of it."""
    seed, final, discrete = settings.seed, settings.model_final, settings.discrete
    held = HeldOut.predict(runs, *sample_by_arm(*subset(study, plan.folds, plan.scored), seed))
    held.warn_if_propensity_is_flat()
    outcomes = tuple(Point(outcome.point) for outcome in models.outcomes)
    fit = fit_direct_band(held, outcomes, discrete, seed)
    inexact = settings.strategy == "nested_inexact"
    has_controls = study.XW is not study.X
    projected = has_controls or not (inexact or is_named(final, "auto"))
    if projected or host is not None:
        fit = project_band(fit, held.study, "auto" if inexact else final, host, seed)
    treated_share, size = float(study.t.mean()), float(np.abs(study.y).max())
    if settings.strategy == "bonferroni":
        return fit.band, None
    if inexact:
        return fit.band, InexactBand.fit(held, held.as_units(runs, discrete), final, seed)
    if settings.strategy == "nested_exact":
        if settings.cv is None:
            rows = at_most(plan.nesting, 2 * MOST_ROWS, seed)
            held = HeldOut.predict(runs, *subset(study, plan.folds, rows))
            centre, scale = fit.band.shape(held.study.X)
            units = held.as_units(runs, discrete)
        else:
            rows = _in_proportion(held.study, treated_share, seed)
            centre, scale = fit.centre[rows], fit.scale[rows]
            units = held.as_units(runs, discrete).take(rows)
        return fit.band, StretchedBand(fit.band, ExactStretch(units, centre, scale), size)
    if discrete:
        model = final if projected else None
        return fit.band, DiscreteBand.fit(held, outcomes, model, treated_share, seed)
    return fit.band, StretchedBand(fit.band, NestedStretch.fit(held, fit, treated_share), size)


def _in_proportion(sample: Study, treated_share: float, seed: int) -> Ints:
    """As many rows as keep the arms' shares, which capping each arm's rows may have changed."""
    shares = np.array([1 - treated_share, treated_share])
    counts = np.rint(shares * np.min(np.bincount(sample.t) / shares)).astype(int)
    return np.sort(np.concatenate([at_most(sample.arm(a), counts[a], seed) for a in (0, 1)]))

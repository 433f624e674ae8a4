"""A fit from end to end: held-out predictions, the two MAPIE runs, the band, the strategy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mapie_csa.checks.features import take, take_if_given
from mapie_csa.checks.parameters import is_named, make_rng
from mapie_csa.checks.schema import Layout
from mapie_csa.checks.study import Study
from mapie_csa.checks.suspects.clusters import warn_of_clusters
from mapie_csa.checks.suspects.repeats import Fingerprint
from mapie_csa.core.types import Ints
from mapie_csa.exceptions import PropensityWarning, warn
from mapie_csa.fitting.challenger import challenge
from mapie_csa.fitting.crossfit import cross_fit
from mapie_csa.fitting.heldout import HeldOut
from mapie_csa.individuals.observed import Runs
from mapie_csa.individuals.summary import GROUPED
from mapie_csa.ite.band import fit_direct_band, project_band, refit_auto
from mapie_csa.ite.plan import Plan, make_plan
from mapie_csa.ite.selection import Screen
from mapie_csa.ite.settings import Settings
from mapie_csa.ite.state import Fitted
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.strategies.protocol import MOST_ROWS, Material, Sample
from mapie_csa.nuisance.hosts.econml import Host
from mapie_csa.nuisance.hosts.given_for_pair import describe_pair_propensity
from mapie_csa.nuisance.models import Point, Predictor
from mapie_csa.nuisance.outcomes import Outcome
from mapie_csa.nuisance.propensity import (
    PROPENSITY,
    Propensity,
    checked,
    is_given,
    is_known,
    needs_fitting,
)
from mapie_csa.nuisance.splits import at_most, draw_seed
from mapie_csa.plugin.regressor import SensitivityConformalRegressor, conformalize_held_out

_ENOUGH_TO_FIT_ON = 100_000  # rows, beyond which more would not narrow the band


def learn(study: Study, layout: Layout, settings: Settings, host: Host | None) -> Fitted:
    """Cross-fit the models, check the propensity, and score the held-out rows for a strategy."""
    plan, seed = make_plan(study, settings, host), settings.seed
    models, predictions = cross_fit(study.XW, plan.jobs, settings.n_jobs, settings.verbose)
    held, outcomes = HeldOut.of(predictions), [Outcome.of(models, arm) for arm in (0, 1)]
    rows = plan.scored
    evidence = take(study.XW, rows), study.t[rows], held.propensity[rows]
    verdict = challenge(*evidence, take_if_given(study.groups, rows), seed, held.means[:, rows])
    if verdict.beaten and settings.replaceable:
        warn(
            f"{verdict.describe('The propensity that EconML chose')} Our default model was "
            "cross-fitted on the held-out rows in its place. To choose for yourself, give the "
            "EconML estimator a propensity model, or pass model_propensity to from_econml.",
            PropensityWarning,
        )
        again = replace(settings, model_propensity="auto", replaceable=False)
        fitted = learn(study, layout, again, host)
        note = "EconML's default propensity failed a check on the held-out rows, so ours was used."
        return replace(fitted, notes=(note, *fitted.notes))
    other_arms = () if host is None else host.other_arms
    if verdict.beaten and other_arms and is_known(settings.model_propensity):
        warn(
            f"{verdict.describe('The propensity')} It was kept, so results may miss their level. "
            f"{describe_pair_propensity(layout.labels)}",
            PropensityWarning,
        )
    else:
        verdict.warn_if_beaten("model_propensity", is_named(settings.model_propensity, "auto"))
    source, fitted_here = settings.model_propensity, _fits_propensity(settings, host)
    warn_of_clusters(study, source, held.propensity, held.means, fitted_here=fitted_here)
    notes = {
        "The propensity is the EconML estimator's.": host is not None
        and is_named(settings.model_propensity, "econml"),
        "The propensity failed its check, so the level is in doubt.": verdict.beaten,
    }
    runs = _run_arms(
        outcomes, checked(models[PROPENSITY]), study, held, plan.by_arm(study.t), settings
    )

    everyone = Sample(study, held.clipped(settings.min_propensity))
    material = _material(runs, outcomes, everyone, plan, settings, host)
    reasons = {
        "models are cross-fitted": any(len(job[1].held) < len(plan.scored) for job in plan.jobs),
        GROUPED: study.groups is not None,
    }
    return Fitted(
        layout,
        runs,
        material.band.band,
        STRATEGIES[settings.strategy].fit(material),
        settings.strategy,
        settings.discrete,
        host is not None,
        tuple(reason for reason, holds in reasons.items() if holds),
        tuple(note for note, holds in notes.items() if holds),
        (Fingerprint.of(study.X), Fingerprint.of(study.X, study.y)),
        settings.limits,
        Screen(
            study.y[plan.scored],
            study.t[plan.scored],
            everyone.held.take(plan.scored),
        ),
        other_arms,
    )


def _fits_propensity(settings: Settings, host: Host | None) -> bool:
    source = settings.model_propensity
    if host is None:
        return not is_given(source)
    return needs_fitting(source) and not is_named(source, "econml")


def _material(
    runs: Runs,
    outcomes: list[Outcome],
    everyone: Sample,
    plan: Plan,
    settings: Settings,
    host: Host | None,
) -> Material:
    """The band, and all else that a strategy learns from."""
    study, seed = everyone.study, settings.seed
    sampled = np.sort(
        np.concatenate([at_most(rows, MOST_ROWS, seed) for rows in plan.by_arm(study.t)])
    )
    sample = everyone.take(sampled)
    means: Sequence[Predictor] = [Point.of(outcome.point) for outcome in outcomes]
    first, ours = sample.held.means, host is None and is_named(settings.model_regression, "auto")
    if ours and plan.fitting is not None and len(plan.fitting) < _ENOUGH_TO_FIT_ON:
        # The band's own guarantee is approximate or rests on spare rows, so it may use both parts.
        rows = np.union1d(plan.fitting, plan.scored)
        means, first = refit_auto(
            study.take(rows), rows.searchsorted(sampled), settings.discrete, seed
        )
    # A correction could carry a probability out of [0, 1].
    band = fit_direct_band(sample.study, first, tuple(means), not (ours or settings.discrete), seed)
    final = "auto" if STRATEGIES[settings.strategy].owns_model_final else settings.model_final
    projected = study.XW is not study.X or not is_named(final, "auto")
    if projected or host is not None:
        band = project_band(band, sample.study, final, host, seed)
    spare = None if plan.spare is None else everyone.take(at_most(plan.spare, 2 * MOST_ROWS, seed))
    return Material(
        runs,
        tuple(means),
        sample,
        spare,
        band,
        settings.model_final,
        projected,
        float(study.t.mean()),
        float(np.abs(study.y).max()),
        settings.discrete,
        seed,
    )


def _run_arms(
    outcomes: list[Outcome],
    propensity: Propensity,
    study: Study,
    held: HeldOut,
    scored: list[Ints],
    settings: Settings,
) -> Runs:
    runs, seed = {}, draw_seed(make_rng(settings.seed))
    for arm, (outcome, rows) in enumerate(zip(outcomes, scored, strict=True)):
        run = SensitivityConformalRegressor(
            outcome,
            1 - settings.query.alpha,
            settings.score,
            method=settings.query.method,
            gamma=settings.query.gamma,
            propensity=propensity,
            arm=arm,
            side=settings.side,
            balance=settings.balance,
            min_propensity=settings.min_propensity,
            delta=settings.query.delta,
            outcome_range=settings.limits,
            random_state=settings.seed,
        )
        arrays = take(study.XW, rows), study.y[rows], held.arms[arm].take(rows)
        runs[arm] = conformalize_held_out(
            run, outcome, propensity, *arrays, held.propensity[rows], seed
        )
    return runs

"""A fit from end to end: held-out predictions, a MAPIE run an arm, the bands, the strategy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mapie_csa.checks.features import take
from mapie_csa.checks.parameters import is_named, make_rng
from mapie_csa.checks.schema import Layout
from mapie_csa.checks.study import Study
from mapie_csa.checks.suspects.repeats import Fingerprint
from mapie_csa.core.types import Floats, Ints
from mapie_csa.exceptions import PropensityWarning, warn
from mapie_csa.fitting.challenger import Challenge
from mapie_csa.fitting.fit import Fit, fit_study
from mapie_csa.fitting.model_checks import check_models, judge_propensity
from mapie_csa.fitting.plan import Plan, plan_folds, plan_hosted, plan_split
from mapie_csa.individuals.summary import GROUPED
from mapie_csa.ite.band import fit_direct_bands, project_band, refit_auto
from mapie_csa.ite.settings import Settings
from mapie_csa.ite.state import Fitted
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.strategies.protocol import MOST_ROWS, Material
from mapie_csa.nuisance.chance_model import ChanceModel
from mapie_csa.nuisance.hosts.econml import Host
from mapie_csa.nuisance.hosts.given_for_pair import describe_pair_propensity
from mapie_csa.nuisance.models import Point, Predictor
from mapie_csa.nuisance.outcomes import Outcome
from mapie_csa.nuisance.propensity import (
    is_known,
)
from mapie_csa.nuisance.splits import at_most, draw_seed
from mapie_csa.plugin.arms import Weighing
from mapie_csa.plugin.regressor import SensitivityConformalRegressor, conformalize_held_out

_ENOUGH_TO_FIT_ON = 100_000  # rows, beyond which more would not narrow the band


def learn(study: Study, layout: Layout, settings: Settings, host: Host | None) -> Fitted:
    """Fit and check the models, and score the held-out rows for a strategy."""
    plan = _plan(study, settings, host)
    fit = fit_study(plan, settings.n_jobs, settings.verbose)
    verdict = judge_propensity(fit, fit.unclipped_chances)  # the model, which might be replaced
    if verdict.beaten and settings.replaceable:
        return _with_our_propensity(study, layout, settings, host, verdict)
    source, other_arms = settings.model_propensity, () if host is None else host.other_arms
    is_of_pair = other_arms and is_known(source)
    check_models(fit, verdict, describe_pair_propensity(layout.labels) if is_of_pair else None)

    material = _material(fit, settings, host)
    approximations = {
        "models are cross-fitted": plan.n_folds > 1,
        GROUPED: study.groups is not None,
        "a new person's sampling weight is not known": study.weights is not None,
        "the chance of having an outcome is estimated": not study.seen.all(),
    }
    notes = {
        "The propensity is the EconML estimator's.": host and is_named(source, "econml"),
        "The propensity failed its check, so the level is in doubt.": verdict.beaten,
    }
    return Fitted(
        layout=layout,
        runs=material.runs,
        scored=material.scored,
        bands={pair: each.band for pair, each in material.bands.items()},
        nestings=STRATEGIES[settings.strategy].fit(material),
        strategy=settings.strategy,
        hosted=host is not None,
        approximations=tuple(reason for reason, holds in approximations.items() if holds),
        notes=tuple(note for note, holds in notes.items() if holds),
        fingerprints=(Fingerprint.of(study.X), Fingerprint.of(study.X, study.y)),
        other_arms=other_arms,
    )


def _plan(study: Study, settings: Settings, host: Host | None) -> Plan:
    recipe, spare_share = settings.recipe, STRATEGIES[settings.strategy].spare
    if host is not None:
        return plan_hosted(study, recipe, host, spare_share)
    if settings.cv is not None:
        return plan_folds(study, recipe, settings.cv, [recipe.seed])
    return plan_split(study, recipe, settings.conformalize_size, spare_share)


def _with_our_propensity(
    study: Study, layout: Layout, settings: Settings, host: Host | None, verdict: Challenge
) -> Fitted:
    """In place of one that EconML chose by itself, and that failed its check."""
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


def _material(fit: Fit, settings: Settings, host: Host | None) -> Material:
    """The MAPIE runs, the bands, and all else that a strategy learns from."""
    study, plan, seed = fit.study, fit.plan, settings.seed
    by_arm = [plan.scored[study.t[plan.scored] == arm] for arm in study.arms]
    seen_shares = None if study.censoring is None else study.censoring.seen_shares
    chance_model = ChanceModel.of(fit.models, study, settings.min_propensity, seen_shares)
    runs = {
        arm: _run_arm(fit, arm, rows[study.seen[rows]], chance_model, settings)
        for arm, rows in enumerate(by_arm)
    }
    sampled = np.sort(np.concatenate([at_most(rows, MOST_ROWS, seed) for rows in by_arm]))
    sample = study.take(sampled)
    are_defaults = host is None and is_named(settings.model_regression, "auto")
    means, held_out = _outcome_models(fit, sampled, refit=are_defaults and not study.is_censored)
    # A user's model may need a correction, but that could carry a probability out of [0, 1].
    correct = not (are_defaults or study.kind.is_binary)
    bands = fit_direct_bands(sample, held_out, tuple(means), correct, seed)
    final = "auto" if STRATEGIES[settings.strategy].owns_model_final else settings.model_final
    projected = study.XW is not study.X or not is_named(final, "auto")
    if projected or host is not None:
        bands = {
            pair: project_band(band, sample, final, host and host.comparing(pair), seed)
            for pair, band in bands.items()
        }
    no_covariates = np.empty((len(study), 0))
    return Material(
        runs=runs,
        means=tuple(means),
        scored=replace(study, X=no_covariates, XW=no_covariates).take(plan.scored),
        sample=sample,
        spare=None if plan.spare is None else study.take(at_most(plan.spare, 2 * MOST_ROWS, seed)),
        bands=bands,
        model_final=settings.model_final,
        projected=projected,
        arm_shares=np.bincount(study.t, study.weights) / study.weight().sum(),
        outcome_size=float(np.nanmax(np.abs(study.y))),
    )


def _outcome_models(fit: Fit, sampled: Ints, refit: bool) -> tuple[Sequence[Predictor], Floats]:
    """The band's model of each arm, and its held-out predictions of the ``sampled`` rows.

    The band's own guarantee is approximate or rests on spare rows, so with ``refit`` it learns
    from both parts of a split. With censoring it cannot, as only one part has held-out weights.
    """
    plan = fit.plan
    if refit and plan.fitting is not None and len(plan.fitting) < _ENOUGH_TO_FIT_ON:
        rows = np.union1d(plan.fitting, plan.scored)
        return refit_auto(plan.study.take(rows), rows.searchsorted(sampled), plan.recipe.seed)
    models = [Point.of(fit.models["mean", arm]) for arm in fit.study.arms]
    return models, fit.study.means[:, sampled]


def _run_arm(
    fit: Fit, arm: int, rows: Ints, chance_model: ChanceModel, settings: Settings
) -> SensitivityConformalRegressor:
    """An arm's MAPIE regressor, conformalized on these rows' held-out predictions."""
    study, outcome = fit.study, Outcome.of(fit.models, arm)
    several = len(study.arms) > 2
    run = SensitivityConformalRegressor(
        outcome,
        1 - settings.query.alpha,
        settings.score,
        method=settings.query.method,
        gamma=settings.query.gamma,
        propensity=chance_model.propensities[arm if several else 0],
        arm=min(arm, 1),  # as for a population, any arm but the control is a treated one
        side=settings.side,
        balance=settings.balance,
        min_propensity=settings.min_propensity,
        delta=settings.query.delta,
        outcome_range=study.kind.limits,
        random_state=settings.seed,
    )
    weighing = Weighing(arm, study.chances_at(rows), chance_model, settings.query.gamma_missing)
    arrays = take(study.XW, rows), study.y[rows], study.forecast(arm, rows)
    seed = draw_seed(make_rng(settings.seed))
    return conformalize_held_out(run, outcome, weighing, *arrays, seed)

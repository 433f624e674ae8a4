"""One study in, and every person in it judged out of fold."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

import copy
from dataclasses import replace
from importlib.metadata import version
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from mapie_csa.analysis.seeds import fit_until_settled
from mapie_csa.checks import parameters
from mapie_csa.checks.event_times import (
    check_endpoint,
    outcome_name,
    refuse_unused,
    split_structured,
    unit_of,
)
from mapie_csa.checks.folds import check_cv
from mapie_csa.checks.sampling import may_be_counts
from mapie_csa.checks.study import Reading, Study, check_study
from mapie_csa.checks.treatments import check_categories
from mapie_csa.checks.vectors import name_of
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.exceptions import RecordedWarning, warning_once
from mapie_csa.fitting.model_checks import check_models, judge_propensity, warn_if_not_by_chance
from mapie_csa.fitting.plan import plan_folds, seeds_of_rounds
from mapie_csa.fitting.recipe import Recipe
from mapie_csa.nuisance.chance_tables import known_chances
from mapie_csa.nuisance.propensity import check_propensity_model
from mapie_csa.nuisance.splits import draw_seed
from mapie_csa.report.record import Run
from mapie_csa.study.answers import StudyAnalysis

_LIBRARIES = ("mapie-csa", "mapie", "scikit-learn", "numpy", "scipy", "pandas")


def analyze(
    Y: ArrayLike,
    T: ArrayLike,
    *,
    X: Any = None,
    gamma: float = 1.0,
    randomized: bool = False,
    confidence_level: float = 0.9,
    method: str = "crc",
    delta: float = 0.05,
    side: str = "both",
    model_regression: Any = "auto",
    model_propensity: Any = "auto",
    categories: Any = "auto",
    discrete_outcome: bool | str = "auto",
    outcome_range: Any = None,
    groups: ArrayLike | None = None,
    sites: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    gamma_missing: float | None = None,
    event: ArrayLike | None = None,
    horizon: Any = None,
    target: str = "time",
    cause: int | None = None,
    cv: Any = 5,
    n_repeats: int | str = "auto",
    min_propensity: float = 1e-6,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> StudyAnalysis:
    """Did the treatment work, for how many people, and for whom, despite hidden confounding?

    Each arm's mean and scale and the propensity are cross-fitted, so that a row's own outcome, and
    its group's, never reach the models that predict it. The ``"auto"`` propensity is then refitted
    on all rows, without the outcome. Guarantees are approximate, as for any cross-fitting.

    Parameters
    ----------
    Y, T : arrays of shape (n,)
        The outcome and the treatment.
    X : table of shape (n, p), optional
        Covariates that were fixed before the treatment. A trial needs none, but they narrow it.
    gamma : float, default=1.0
        The greatest factor by which something unmeasured changes anyone's odds of treatment.
    randomized : bool, default=False
        Whether the arms were assigned by chance. The default propensity is then each arm's share,
        within its site if there are ``sites``, and a warning says if the covariates clearly predict
        the arm. The findings speak of hidden confounding only if ``gamma`` is above 1.
    confidence_level : float, default=0.9
    method, delta, side
        Shape the individual intervals, as in :class:`ConfoundingRobustITE`. The score is adaptive.
    model_regression : "auto" or model, default="auto"
        Your own is fitted four times for each arm, fold and repeat, since the scale needs held-out
        residuals.
    model_propensity : "auto", "econml", classifier, callable, float or array of shape (n,)
        A model to fit, or the known probability of the treated label. With several arms, that is a
        mapping from label to probability, or a table with a column an arm.
    discrete_outcome : "auto" or bool, default="auto"
        By default, an outcome of only 0 and 1, or of booleans, gets probability models.
    sites : array of shape (n,), optional
        Each row's school, village, family or pair. People are then compared only within their own
        site, and sites that lack an arm are outside the overlap. Errors are clustered by site, or
        by ``groups``. If whole clusters within the sites got an arm, as in a trial of paired
        schools, pass those as ``groups`` too. A few large sites count as an ordinary category. Your
        own models get more columns, on each row's site. ``groups`` that ``X`` labels are sites too.
    categories : "auto" or tuple of labels, default="auto"
        The labels in ``T``, where they are not 0 and 1: two to ten, the control's first. With over
        two, see :meth:`StudyAnalysis.compare`.
    sample_weight : array of shape (n,), optional
        Sampling weights, on any scale. Every average and share, coverage and the false discovery
        rate too, is then of the population that they stand for. Your own models must take them. A
        weight of 0 leaves its row out of everything but the index. They are never counts: repeat
        a row that stands for several observed people.
    gamma_missing : float, optional
        Accepts missing outcomes. It is the greatest factor by which the outcome itself changes
        anyone's odds of its being missing: 1 is missing at random, given the covariates and the
        arm. For censored times it bounds informative censoring, and is 1 by default.
    event : array of shape (n,), optional
        Makes ``Y`` a time from the treatment: 1 or True for an event then, and 0 or False for
        someone who was censored then. Leave it out if ``Y`` is scikit-survival's structured array.
    horizon : float or duration, optional
        Needed with ``event``: the time up to which the arms are compared, in the unit of ``Y``.
    target : {"time", "risk"}, default="time"
        The outcome: the time without the event up to the horizon, whose average effect is the
        difference in restricted mean survival time; or whether the event came by then.
    cause : int, optional
        With competing events, the code in ``event`` that the risk is of.
    cv : int, splitter or list of splits, default=5
    n_repeats : "auto" or int, default="auto"
        Rounds of new folds, whose predictions are averaged to take the seed out of the result. By
        default they stop once more would hardly move the average or any person's conclusion, and
        at 10. Beyond 7,500 rows there is one unless an arm is rare, and so for folds of your own.
    verbose : int, default=0
        1 shows a progress bar, in a terminal or a notebook. Ctrl-C stops the fits, workers too.
    outcome_range, groups, min_propensity, n_jobs, random_state
        As in :class:`ConfoundingRobustITE`.

    Returns
    -------
    StudyAnalysis

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> T, noise = rng.integers(2, size=1000), rng.normal(size=1000)
    >>> study = analyze(2 * T + noise, T, gamma=1.5, random_state=0)
    >>> study.average_effect()[["estimate", "lower", "upper"]].round(1).to_numpy()
    array([[2.1, 1.8, 2.4]])
    """
    if random_state is None:  # drawn here, so that the report can state it
        random_state = draw_seed(parameters.make_rng(None))
    seed = draw_seed(parameters.make_rng(random_state))
    query = parameters.check_query(method, gamma, confidence_level, delta=delta)
    parameters.check_choice(side, "side", parameters.SIDES)
    randomized = parameters.check_flag(randomized, "randomized")
    by_shares = randomized and parameters.is_named(model_propensity, "auto")
    cv = _check_rounds(cv, n_repeats)
    min_propensity = parameters.check_min_propensity(min_propensity)
    n_jobs = parameters.check_n_jobs(n_jobs)
    limits, labels = (
        parameters.check_range(outcome_range),
        check_categories(categories, several=True),
    )
    Y, event = split_structured(Y, event)
    endpoint = check_endpoint(horizon, target, cause, OutcomeKind(discrete_outcome is True, limits))
    refuse_unused(endpoint, target, cause, event)
    if gamma_missing is not None or event is not None:
        gamma_missing = parameters.check_gamma_missing(gamma_missing)
    recipe = Recipe(
        model_regression=model_regression,
        model_propensity=model_propensity,
        labels=labels,
        seed=seed,
        min_propensity=min_propensity,
    )
    reading = Reading(
        labels=labels,
        defaults=recipe.uses_defaults,
        discrete_outcome=discrete_outcome,
        limits=limits,
        endpoint=endpoint,
        takes_gaps=gamma_missing is not None,
        takes_arms=True,
        takes_sites=True,
        has_later_rows=False,
    )

    caught: list[RecordedWarning] = []
    with warning_once(caught):
        check_propensity_model(model_propensity, "model_propensity", stored=True)
        study = check_study(
            Y, T, X, reading, groups=groups, sites=sites, sample_weight=sample_weight, event=event
        )
        if by_shares:  # which the fit then ties to the sites, as it does any known propensity
            model_propensity = _shares_of_arms(study)
        recipe = replace(
            recipe,
            model_propensity=model_propensity,
            adaptive=not study.kind.is_binary,  # a risk is its own scale
            # Without covariates there is only the folds' noise to refit.
            recalibrated=parameters.is_named(model_propensity, "auto") and study.XW.shape[1] > 0,
        )
        recipe.check_models(study)
        known = known_chances(model_propensity, X, {"Y": Y, "T": T}, labels)
        if known is not None and study.kept is not None:
            known = known[:, study.kept]
        plan = plan_folds(study, recipe, cv, seeds_of_rounds(study, cv, n_repeats, seed), known)
        fit, noise = fit_until_settled(
            plan, parameters.is_named(n_repeats, "auto"), n_jobs, verbose
        )
        if by_shares or (randomized and known is None):  # known chances may follow the covariates
            warn_if_not_by_chance(fit)
        check_models(fit, None if by_shares else judge_propensity(fit, fit.study.chances))

    given = "shares" if by_shares else "known"
    run = Run(
        randomized=randomized,
        outcome_model=_describe(model_regression),
        propensity_model=_describe(model_propensity) if known is None else given,
        n_folds=plan.n_folds,
        n_repeats=len(fit.rounds),
        seed_errors={arm: each.errors for arm, each in noise.items()},
        seed=int(random_state) if isinstance(random_state, Integral) else None,
        versions={name: version(name) for name in _LIBRARIES},
        warnings=tuple(caught),
        weights_may_be_counts=may_be_counts(sample_weight),
        recalibrated=recipe.recalibrated,
        time_unit=None if endpoint is None else unit_of(Y, endpoint),
    )
    # No model is kept, so neither is its table. Later changes to the user's cannot reach the copy.
    own_table = copy.deepcopy(study.X)
    predicted = replace(fit.study, X=own_table, XW=own_table, y=study.y.copy())
    names = outcome_name(Y, study.kind), name_of(T, "T")
    return StudyAnalysis(predicted, run, query, side, names, gamma_missing)


def _check_rounds(cv: Any, n_repeats: Any) -> Any:
    if not parameters.is_named(n_repeats, "auto"):
        parameters.check_count(n_repeats, "n_repeats", least=1)
    if cv is None:
        raise ValueError("cv is None, but analyze always cross-fits. Pass a number of folds.")
    return check_cv(cv)


def _shares_of_arms(study: Study) -> dict[Any, float]:
    """By label, in the population that any sampling weights stand for."""
    totals = np.bincount(study.t, study.weights)
    return dict(zip(study.labels, totals / totals.sum(), strict=True))


def _describe(model: Any) -> str:
    """Its name, or that of the model which a pipeline or a search ends in."""
    while isinstance(model, Pipeline) or hasattr(model, "param_grid"):
        inner = model[-1] if isinstance(model, Pipeline) else model.estimator
        if inner is None or isinstance(inner, str):  # a step that a search fills
            return "SearchAmongModels"
        model = inner
    return model if isinstance(model, str) else type(model).__name__

"""One study in, and every person in it judged out of fold."""

import copy
from dataclasses import replace
from importlib.metadata import version
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapie_csa.analysis.answers import Record, StudyAnalysis
from mapie_csa.analysis.evidence import Evidence
from mapie_csa.checks import parameters
from mapie_csa.checks.keywords import keywords
from mapie_csa.checks.probabilities import clip_scored
from mapie_csa.checks.study import Study, check_study
from mapie_csa.checks.vectors import check_finite, index_of, name_of
from mapie_csa.core.types import Floats, Ints
from mapie_csa.exceptions import DataWarning, PropensityWarning, recorded
from mapie_csa.ite.estimator import ConfoundingRobustITE
from mapie_csa.ite.plan import fitting_jobs
from mapie_csa.ite.settings import Settings
from mapie_csa.nuisance.challenger import challenge
from mapie_csa.nuisance.crossfit import Job, cross_fit, make_folds
from mapie_csa.nuisance.heldout import HeldOut
from mapie_csa.nuisance.propensity import is_array, known_values
from mapie_csa.nuisance.splits import draw_seed

_ROWS_FOR_REPEATS = 15_000  # over the study's rows, which gives the number of repeats
_ROWS_A_RARE_ROW = 25  # a study with a rare arm is as small as that arm makes it
_MOST_REPEATS = 10
_LIBRARIES = ("mapie-csa", "mapie", "scikit-learn", "numpy", "scipy", "pandas")


@keywords()
def analyze(
    Y: ArrayLike,
    T: ArrayLike,
    *,
    X: Any = None,
    gamma: float = 1.0,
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
    cv: Any = 5,
    n_repeats: int | str = "auto",
    min_propensity: float = 1e-6,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> StudyAnalysis:
    """Did the treatment work, for how many people, and for whom, despite hidden confounding?

    Each arm's mean and scale and the propensity are cross-fitted, so that a row's own outcome, and
    its group's, never reach the models that predict it. Guarantees are approximate, as for any
    cross-fitting.

    Parameters
    ----------
    Y, T : arrays of shape (n,)
        The outcome and the binary treatment.
    X : table of shape (n, p), optional
        Covariates that were fixed before the treatment. None serves a trial.
    gamma : float, default=1.0
        The greatest factor by which something unmeasured changes anyone's odds of treatment.
    confidence_level : float, default=0.9
    method, delta, side
        Shape the individual intervals, as in :class:`ConfoundingRobustITE`. The score is adaptive.
    model_regression : "auto" or model, default="auto"
        Your own is fitted four times for each arm, fold and repeat, since the scale needs held-out
        residuals.
    model_propensity : "auto", "econml", classifier, callable, float or array of shape (n,)
        A model to fit, or the known probability of the treated label.
    discrete_outcome : "auto" or bool, default="auto"
        By default, an outcome of only 0 and 1, or of booleans, gets probability models.
    cv : int, splitter or list of splits, default=5
    n_repeats : "auto" or int, default="auto"
        Rounds of new folds, whose predictions are averaged to take the seed out of the result. By
        default 10 for up to 1,500 rows, falling to 1 beyond 7,500 unless an arm is rare, and 1 for
        folds of your own.
    categories, outcome_range, groups, min_propensity, n_jobs, random_state, verbose
        As in :class:`ConfoundingRobustITE`.

    Returns
    -------
    StudyAnalysis

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> T, noise = rng.integers(2, size=1000), rng.normal(size=1000)
    >>> study = analyze(2 * T + noise, T, gamma=1.5, random_state=0)
    >>> study.average_effect()[["estimate", "lower", "upper"]].round(1).to_numpy()
    array([[2.1, 1.8, 2.4]])
    """
    caught: list[Warning] = []
    if random_state is None:  # drawn here, so that the report can state it
        random_state = draw_seed(parameters.make_rng(None))
    with recorded(caught):
        if parameters.is_named(discrete_outcome, "auto"):
            y = check_finite(Y, "Y")
            discrete_outcome = bool(np.all((y == 0) | (y == 1)))
        if not parameters.is_named(n_repeats, "auto"):
            parameters.check_count(n_repeats, "n_repeats", least=1)
        if cv is None:
            raise ValueError("cv is None, but analyze always cross-fits. Pass a number of folds.")
        arguments = ConfoundingRobustITE(
            model_regression,
            0.5 if is_array(model_propensity) else model_propensity,
            gamma=gamma,
            confidence_level=confidence_level,
            method=method,
            conformity_score="adaptive",
            side=side,
            cv=cv,
            categories=categories,
            discrete_outcome=discrete_outcome,  # type: ignore[arg-type]
            min_propensity=min_propensity,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            delta=delta,
            outcome_range=outcome_range,
        )
        settings = Settings.of(arguments)
        labels = settings.labels or (0, 1)
        study, _ = check_study(Y, T, X, None, groups, labels, defaults=settings.uses_defaults)
        known = known_values(model_propensity, study.X, {"Y": Y, "T": T}, labels)
        if known is not None:
            settings = replace(settings, model_propensity=0.5)  # whose values are then replaced
        settings.check_study(study)
        repeats = _count_repeats(n_repeats, settings.cv, study.t)
        jobs, n_folds = _jobs(study, settings, repeats)
    with recorded(caught):
        held = _hold_out(study, settings, jobs, known)
        verdict = challenge(
            study.X, study.t, held.propensity, study.groups, settings.seed, held.means
        )
        verdict.warn_if_beaten("model_propensity", parameters.is_named(model_propensity, "auto"))
    evidence = Evidence(
        copy.deepcopy(study.X),
        study.y.copy(),
        study.t,
        study.groups,
        index_of(X, Y, T),
        held,
        settings.discrete,
        settings.limits,
        settings.seed,
    )
    _ = evidence.arms  # which every question reads
    record = Record(
        _describe(model_regression),
        "known" if known is not None else _describe(model_propensity),
        n_folds,
        repeats,
        int(random_state) if isinstance(random_state, Integral) else None,
        {name: version(name) for name in _LIBRARIES},
        tuple(str(warning) for warning in caught),
        tuple(
            c.__name__
            for c in (PropensityWarning, DataWarning)
            if any(type(w) is c for w in caught)
        ),
    )
    names = name_of(Y, "Y"), name_of(T, "T")
    return StudyAnalysis(evidence, record, settings.query, settings.side, labels, names)


def _count_repeats(n_repeats: Any, cv: Any, t: Ints) -> int:
    if not parameters.is_named(n_repeats, "auto"):
        return int(n_repeats)
    n = min(len(t), _ROWS_A_RARE_ROW * np.bincount(t).min())
    return int(np.clip(_ROWS_FOR_REPEATS // n, 1, _MOST_REPEATS)) if isinstance(cv, int) else 1


def _jobs(study: Study, settings: Settings, repeats: int) -> tuple[list[Job], int]:
    """All the rounds' work, and the number of folds in one."""
    jobs, rng = [], parameters.make_rng(settings.seed)
    for _ in range(repeats):
        seed = draw_seed(rng)
        folds = make_folds(settings.cv, study.X, study.t, study.groups, seed)
        jobs += fitting_jobs(folds, np.arange(len(study.y)), study, replace(settings, seed=seed))
    return jobs, len(folds)


def _hold_out(study: Study, settings: Settings, jobs: list[Job], known: Floats | None) -> HeldOut:
    _, predictions = cross_fit(study.X, jobs, settings.n_jobs, settings.verbose, keep_models=False)
    held = HeldOut.of(predictions)
    propensity = held.propensity if known is None else known
    for arm in (0, 1):
        rows = study.arm(arm)
        propensity[rows] = clip_scored(propensity[rows], settings.min_propensity, arm, "all")
    return replace(held, propensity=propensity)


def _describe(model: Any) -> str:
    return model if isinstance(model, str) else type(model).__name__

"""The average effect under the same gamma (Zhao, Small and Bhattacharya, arXiv:1711.11286)."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.linear_model import LogisticRegression

from mapie_csa.checks import parameters
from mapie_csa.checks.features import Table, take
from mapie_csa.checks.folds import check_arm_sizes
from mapie_csa.checks.parameters import keywords
from mapie_csa.checks.probabilities import LEAST_PROPENSITY, clip_scored
from mapie_csa.checks.study import Reading, check_study
from mapie_csa.checks.suspects.clusters import warn_of_clusters
from mapie_csa.checks.treatments import check_categories
from mapie_csa.core.types import Floats, Ints
from mapie_csa.core.weights import Weighting, greatest_mean, odds_against, two_arm_chances
from mapie_csa.exceptions import warning_once
from mapie_csa.fitting.challenger import challenge, propensity_advice
from mapie_csa.nuisance.auto.encoding import Design
from mapie_csa.nuisance.chance_learners import PropensityLearner
from mapie_csa.nuisance.chance_tables import known_values
from mapie_csa.nuisance.propensity import PROPENSITY, check_propensity_model, is_array
from mapie_csa.nuisance.splits import draw_seed
from mapie_csa.parallel import one_thread, run_all
from mapie_csa.words import WHO, percent, span

_RESAMPLES_A_TASK = 25
# Too weak to move an estimate, and enough to keep collinear columns solvable.
_NO_PENALTY = LogisticRegression(C=1e6, solver="newton-cholesky", tol=1e-7)


@dataclass(frozen=True)
class AverageEffectBounds:
    """What :func:`ate_bounds` returns.

    Attributes
    ----------
    bounds : (low, high)
        Conservative bounds on the estimate under hidden confounding of strength ``gamma``.
    interval : (low, high), or None without resamples
        The percentile-bootstrap confidence interval, valid in large samples.
    gamma, alpha, population
        As given.
    """

    bounds: tuple[float, float]
    interval: tuple[float, float] | None
    gamma: float
    alpha: float
    population: str

    def __repr__(self) -> str:
        who = WHO[self.population]
        text = f"Average effect for {who} at gamma {self.gamma:g}: {span(*self.bounds, 4)}"
        if self.interval is None:
            return text
        return f"{text} ({percent(1 - self.alpha)} confidence interval {span(*self.interval, 4)})"


@dataclass(frozen=True)
class _Problem:
    X: Table
    y: Floats
    t: Ints
    groups: Ints | None
    source: PropensityLearner | Floats  # a way to fit the propensity, or its known values
    gamma: float
    population: str

    def propensity(self, rows: Ints) -> Floats:
        if isinstance(self.source, np.ndarray):
            return self.source[rows]
        return self.source(rows)[PROPENSITY].predict(take(self.X, rows))

    def bounds(self, rows: Ints, propensity: Floats) -> tuple[float, float]:
        least, greatest = [], []
        for arm in (0, 1):
            own = self.t[rows] == arm
            y, odds = self.y[rows][own], odds_against(propensity[own], arm)
            weighting = Weighting.of(arm, self.population)
            box = weighting.at(odds, 1 / self.gamma), weighting.at(odds, self.gamma)
            greatest.append(greatest_mean(y, *box))
            least.append(min(-greatest_mean(-y, *box), greatest[arm]))
        return least[1] - greatest[0], greatest[1] - least[0]

    def resample(self, rng: np.random.Generator) -> Ints:
        """Rows, or whole groups, drawn with replacement until both arms are among them."""
        members = np.arange(len(self.t)) if self.groups is None else self.groups
        size = int(members.max()) + 1
        while True:
            copies = np.bincount(rng.integers(size, size=size), minlength=size)[members]
            rows = np.repeat(np.arange(len(self.t)), copies)
            if np.ptp(self.t[rows]):
                return rows

    def bootstrap(self, count: int, seed: int) -> list[tuple[float, float]]:
        rng = np.random.default_rng(seed)
        limits = LEAST_PROPENSITY, 1 - LEAST_PROPENSITY
        with one_thread():
            samples = (self.resample(rng) for _ in range(count))
            return [self.bounds(rows, np.clip(self.propensity(rows), *limits)) for rows in samples]


@keywords()
@warning_once()
def ate_bounds(
    Y: ArrayLike,
    T: ArrayLike,
    *,
    X: Any = None,
    gamma: float,
    population: str = "all",
    alpha: float = 0.1,
    n_bootstrap: int = 1000,
    model_propensity: Any = None,
    categories: Any = "auto",
    groups: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> AverageEffectBounds:
    """Zhao, Small and Bhattacharya's conservative bounds on the average effect, by weighting.

    They are not sharp: they drop the constraint that the weights keep their mean at each x, and can
    be several times too wide. For the sharp ones, by group and without a bootstrap, use
    :func:`analyze` and :meth:`StudyAnalysis.average_effect`.

    Parameters
    ----------
    Y, T : arrays of shape (n,)
    X : table of shape (n, p), optional
    gamma : float
        The greatest factor by which something unmeasured changes anyone's odds of treatment.
    population : {"all", "treated", "control"}, default="all"
    alpha : float, default=0.1
        One minus the confidence level of ``interval``.
    n_bootstrap : int, default=1000
        Resamples, each of which refits the propensity. 0 gives the bounds alone.
    model_propensity : classifier, "auto", callable, float or array of shape (n,), optional
        By default an unpenalised logistic regression, with categories as dummies. The model
        predicts the rows that it was fitted on, so it must be too simple to overfit them. Our check
        of the propensity can then tell only if it is too simple.
    groups : array of shape (n,), optional
        Rows with the same value are resampled together.
    categories, n_jobs, random_state, verbose
        As in :class:`ConfoundingRobustITE`.

    Examples
    --------
    >>> Y, T = [1, 2, 3, 4, 5, 6], [0, 0, 0, 1, 1, 1]
    >>> ate_bounds(Y, T, X=np.ones((6, 1)), gamma=2, n_bootstrap=0)
    Average effect for everyone at gamma 2: 2.500 to 3.500
    """
    gamma, alpha = parameters.check_gamma(gamma), parameters.check_fraction(alpha, "alpha")
    parameters.check_choice(population, "population", parameters.POPULATIONS)
    parameters.check_count(n_bootstrap, "n_bootstrap", least=0)
    parameters.check_n_jobs(n_jobs)
    rng, labels = parameters.make_rng(random_state), check_categories(categories)
    if not (model_propensity is None or is_array(model_propensity)):
        check_propensity_model(model_propensity, "model_propensity")
    defaults = model_propensity is None or parameters.is_named(model_propensity, "auto", "econml")
    study = check_study(Y, T, X, Reading(labels=labels, defaults=defaults), groups=groups)
    table, everyone = study.X, np.arange(len(study.t))
    check_arm_sizes(study.t, everyone, 2, "to average over")
    seed, ours = draw_seed(rng), parameters.is_named(model_propensity, "auto")
    if model_propensity is None:
        table, model_propensity = Design.of(table).encode(table), _NO_PENALTY
    known = known_values(model_propensity, table, {"Y": Y, "T": T}, labels)
    source = (
        PropensityLearner(model_propensity, table, study.t, study.groups, labels, seed)
        if known is None
        else known
    )
    problem = _Problem(table, study.y, study.t, study.groups, source, gamma, population)

    propensity = problem.propensity(everyone).copy()
    verdict = challenge(study.X, study.t, two_arm_chances(propensity), study.groups, seed)
    verdict.warn_if_beaten(propensity_advice("model_propensity", ours))
    warn_of_clusters(study, propensity, None, ours=defaults, fitted_here=known is None)
    for arm in (0, 1):
        rows = study.arm(arm)
        propensity[rows] = clip_scored(propensity[rows], LEAST_PROPENSITY, arm, population)
    interval = None
    if n_bootstrap:
        counts = np.diff([*range(0, n_bootstrap, _RESAMPLES_A_TASK), n_bootstrap])
        tasks = [partial(problem.bootstrap, count, draw_seed(rng)) for count in counts]
        lows, highs = np.concatenate(run_all(tasks, n_jobs, "Bootstrap", verbose)).T
        interval = float(np.quantile(lows, alpha / 2)), float(np.quantile(highs, 1 - alpha / 2))
    bounds = problem.bounds(everyone, propensity)
    return AverageEffectBounds(bounds, interval, gamma, alpha, population)

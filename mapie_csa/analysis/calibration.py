"""Benchmarks for gamma: how much each measured covariate moves the odds of treatment."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logit

from mapie_csa.checks import parameters
from mapie_csa.checks.columns import check_feature_groups, with_columns, with_constant_columns
from mapie_csa.checks.features import (
    Table,
    as_tables,
    only,
    refuse_cells,
    refuse_too_many_cells,
    take,
    take_if_given,
)
from mapie_csa.checks.folds import FEWEST_TO_FIT, check_arm_sizes, check_cv, splits_among
from mapie_csa.checks.probabilities import clip_refitted
from mapie_csa.checks.sampling import check_arms, check_labels, check_sampling
from mapie_csa.checks.site_labels import SiteLabels, check_sites, holds_several_arms
from mapie_csa.checks.suspects import warn_of_suspects
from mapie_csa.checks.suspects.clusters import warn_of_confounding_levels
from mapie_csa.checks.treatments import check_categories
from mapie_csa.checks.vectors import check_rows, name_of
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.core.weights import two_arm_chances
from mapie_csa.exceptions import warn
from mapie_csa.fitting.crossfit import cross_fit, jobs_of, make_folds
from mapie_csa.fitting.predicted import NEITHER, PredictedStudy
from mapie_csa.fitting.sites.site_chances import chances_within
from mapie_csa.fitting.sites.site_levels import with_site_columns
from mapie_csa.nuisance.auto.encoding import Encoder
from mapie_csa.nuisance.auto.omitted_columns import fit_with_omissions
from mapie_csa.nuisance.chance_learners import PropensityLearner
from mapie_csa.nuisance.hosts.econml import is_econml
from mapie_csa.nuisance.models import Name, Predictor
from mapie_csa.nuisance.propensity import PROPENSITY, check_propensity_model, is_known
from mapie_csa.nuisance.splits import Fold, draw_seed
from mapie_csa.nuisance.weight_routing import check_takes_weights
from mapie_csa.parallel import run_all

_PROGRESS = "Calibrating gamma"
_LOUD = 1.2  # a median odds ratio that would mislead a choice of gamma


def _quantile(ratios: Floats, level: float, weights: Floats | None) -> float:
    """Over the rows that have a ratio."""
    if weights is None:
        return float(np.nanquantile(ratios, level))
    known = ~np.isnan(ratios)
    return float(np.quantile(ratios[known], level, weights=weights[known], method="inverted_cdf"))


@dataclass(frozen=True, eq=False)
class GammaCalibration:
    """What :func:`calibrate_gamma` returns.

    Attributes
    ----------
    odds_ratios : DataFrame of shape (n, n_covariates)
        For each person and covariate, the factor by which leaving it out changes the odds of
        treatment, or its inverse if that is greater.
    noise_floor, noise_floor_q90 : float
        The median and the 90% quantile of the same factor for an added column of noise.
    treatment_name : str
    """

    odds_ratios: pd.DataFrame
    noise_floor: float
    noise_floor_q90: float
    treatment_name: str
    _treated: Bools | None = None
    _weights: Floats | None = None

    def _is_of(self, study: PredictedStudy) -> bool:
        """Whether its rows have the arms of this comparison's, as far as it can tell."""
        t = study.t[study.t != NEITHER]
        return self._treated is None or np.array_equal(self._treated, t == 1)

    def to_frame(self) -> pd.DataFrame:
        """The ``median`` and the ``q90`` of each covariate's odds ratios, and the same by arm.

        Gamma bounds everyone's odds, so compare it with ``q90``; a gamma under the ``median`` would
        not even allow for the typical person. For a question about one arm, use that arm's columns,
        such as ``q90_treated``. With a rare treatment, ``q90`` speaks mostly of the controls, so
        take the greater of the two arms'.
        """
        ratios, parts = self.odds_ratios, {"": np.arange(len(self.odds_ratios))}
        if self._treated is not None:
            parts["_treated"] = np.flatnonzero(self._treated)
            parts["_control"] = np.flatnonzero(~self._treated)
        columns = {
            name + arm: [
                _quantile(column[rows], level, take_if_given(self._weights, rows))
                for column in ratios.to_numpy().T
            ]
            for arm, rows in parts.items()
            for name, level in (("median", 0.5), ("q90", 0.9))
        }
        table = pd.DataFrame(columns, index=ratios.columns)
        return table.set_axis(table.index.to_flat_index()).rename_axis("covariate")

    def __repr__(self) -> str:
        table = self.to_frame().sort_values("median", ascending=False).rename_axis(None)
        return (
            f"Factor by which each covariate changes the odds of {self.treatment_name}\n\n"
            f"{table.to_string(float_format='%.2f')}\n\n"
            f"A column of noise: median {self.noise_floor:.2f}, q90 {self.noise_floor_q90:.2f}\n"
            "Gamma bounds everyone's odds, so compare it with q90, in the arm where that is "
            "greater."
        )


def calibrate_gamma(
    X: Any,
    T: ArrayLike,
    *,
    model_propensity: Any = "auto",
    feature_groups: Mapping[Any, Any] | None = None,
    cv: Any = 5,
    categories: Any = "auto",
    groups: ArrayLike | None = None,
    sites: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> GammaCalibration:
    """The gamma that each measured covariate would have needed, had it been hidden.

    The propensity is predicted out of fold with and without each covariate. This suggests a
    scale for gamma. It cannot show that nothing stronger is hidden.

    Parameters
    ----------
    X : table of shape (n, p)
        A categorical column counts as one covariate.
    T : array of shape (n,)
    model_propensity : "auto", "econml" or classifier, default="auto"
        A covariate is left out by making it constant, so pipelines that select columns work.
        ``"auto"`` is the default model without its trees, which would add noise to every ratio.
    feature_groups : dict, optional
        From a name to columns that are left out together, such as the dummies of one variable.
        Each other column is still its own covariate.
    sites : array of shape (n,), optional
        As in :func:`analyze`. The odds are then those within a site, and NaN where it has one arm.
    sample_weight : array of shape (n,), optional
        As in :func:`analyze`. Rows of weight 0 are left out.
    cv : int, splitter or list of splits, default=5
    verbose : int, default=0
        1 shows a progress bar, in a terminal or a notebook.
    categories, groups, n_jobs, random_state
        As in :class:`ConfoundingRobustITE`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["age", "height"])
    >>> T = rng.logistic(size=2000) < X["age"]
    >>> calibrate_gamma(X, T, random_state=0).to_frame()["median"].round().to_dict()
    {'age': 2.0, 'height': 1.0}
    """
    cv, rng = check_cv(cv), parameters.make_rng(random_state)
    parameters.check_n_jobs(n_jobs)
    check_propensity_model(model_propensity, "model_propensity")
    if is_known(model_propensity) or is_econml(model_propensity):
        raise TypeError(
            "calibrate_gamma refits the propensity without each covariate, so model_propensity "
            f'must be "auto" or a classifier; got {model_propensity!r:.60}.'
        )
    table, labels = as_tables(X, None, {"T": T})[0], check_categories(categories)
    check_rows(
        {"X": table}, {"T": T, "groups": groups, "sites": sites, "sample_weight": sample_weight}
    )
    kept, weights = check_sampling(sample_weight)
    if weights is not None and not isinstance(model_propensity, str):
        check_takes_weights(model_propensity, "model_propensity")
    table, t = only(table, kept), check_arms(T, labels, kept)
    if defaults := isinstance(model_propensity, str):
        refuse_too_many_cells(table, "X")
    members = check_labels(groups, "groups", kept)
    index = table.index if isinstance(X, pd.DataFrame) else None
    covariates = check_feature_groups(feature_groups, table)
    found, table = check_sites(check_labels(sites, "sites", kept), table, t, members)
    members = members if found is None else found.clusters
    seed = draw_seed(rng)
    folds = make_folds(splits_among(cv, kept), table, t, members, seed)
    for fold in folds:
        check_arm_sizes(t, fold.fitting, FEWEST_TO_FIT, "to fit on")
    if defaults:
        refuse_cells(table, "X")
    warn_of_suspects(table, "X", None, t, defaults=defaults, if_repeated=None)
    if defaults:
        warn_of_confounding_levels(table, t, None, members)
    if found is not None:
        table, means_of = with_site_columns(table, t, found)
        covariates = {
            name: columns + [k for j in columns for k in means_of.get(j, [])]
            for name, columns in covariates.items()
            if not set(columns) <= set(found.columns)  # which cannot move the odds within a site
        }
        if not covariates:
            raise ValueError("X only labels the sites. Pass covariates that differ within them.")

    learner = PropensityLearner(model_propensity, table, t, members, labels, seed, weights)
    # From a seed of its own, in case the user drew X from a generator with random_state's.
    noise_column = np.random.default_rng(draw_seed(rng)).normal(size=len(t))
    refit = _refit_default if parameters.is_named(model_propensity, "auto") else _refit_each
    propensities = refit(learner, noise_column, list(covariates.values()), folds, n_jobs, verbose)
    if found is not None:
        propensities = np.array([_within_sites(each, t, found, weights) for each in propensities])
    comparable = slice(None) if found is None else holds_several_arms(t, found.codes)
    log_odds = np.full(propensities.shape, np.nan)
    log_odds[:, comparable] = logit(clip_refitted(propensities[:, comparable]))
    noise, *ratios = np.exp(np.abs(log_odds[1:] - log_odds[0]))
    frame = pd.DataFrame(
        dict(zip(covariates, ratios, strict=True)),
        index=index,
    )
    noise_median, noise_q90 = (_quantile(noise, level, weights) for level in (0.5, 0.9))
    strongest = float(frame.median().max())
    # In log odds, the noise is then over half of the strongest covariate.
    if noise_median > _LOUD and noise_median**2 > strongest:
        warn(
            f"Noise swamps these benchmarks: a column of noise changes the odds by "
            f"{noise_median:.2f} at the median, and the strongest covariate by {strongest:.2f}. "
            "Use a more regular model_propensity, such as a logistic regression, or join columns "
            "in feature_groups."
        )
    return GammaCalibration(
        frame, noise_median, noise_q90, name_of(T, "treatment"), t == 1, weights
    )


def _refit_each(
    learner: PropensityLearner,
    noise: Floats,
    omissions: list[list[int]],
    folds: list[Fold],
    n_jobs: int | None,
    verbose: int,
) -> Floats:
    """Held-out propensities: as they are, with ``noise`` (n,) added, and without each omission.

    The shape is (2 + omissions, n).
    """
    X = learner.X
    variants: list[tuple[Table, list[int]]] = [
        (X, []),
        (with_columns(X, {"added_noise": noise}), []),
    ]
    variants += [(X, columns) for columns in omissions]
    tasks = [partial(_out_of_fold, learner, *variant, folds) for variant in variants]
    return np.array(run_all(tasks, n_jobs, _PROGRESS, verbose))


def _out_of_fold(
    learner: PropensityLearner, X: Table, without: list[int], folds: list[Fold]
) -> Floats:
    X = with_constant_columns(X, without)
    return cross_fit(X, jobs_of([replace(learner, X=X)], folds))[1][PROPENSITY]


def _refit_default(
    learner: PropensityLearner,
    noise: Floats,
    omissions: list[list[int]],
    folds: list[Fold],
    n_jobs: int | None,
    verbose: int,
) -> Floats:
    """``_refit_each`` for the default model, whose fits in one fold share their work."""
    encoder = Encoder.of(learner.X)
    Z, categorical = np.c_[encoder.encode(learner.X), noise], np.append(encoder.categorical, False)
    no_noise = {Z.shape[1] - 1}
    omitted = [no_noise, set(), *(no_noise | set(columns) for columns in omissions)]
    fit = partial(_fit_default, replace(learner, X=Z), categorical, omitted)
    _, held_out = cross_fit(Z, jobs_of([fit], folds), n_jobs, verbose, _PROGRESS)
    return np.array(list(held_out.values()))


def _fit_default(
    learner: PropensityLearner, categorical: Bools, omitted: list[set[int]], rows: Ints
) -> dict[Name, Predictor]:
    models = fit_with_omissions(
        learner.X[rows],
        learner.t[rows].astype(np.float64),
        categorical,
        omitted,
        seed=learner.seed,
        groups=take_if_given(learner.groups, rows),
        weights=take_if_given(learner.weights, rows),
    )
    return {("variant", number): model for number, model in enumerate(models)}


def _within_sites(propensity: Floats, t: Ints, sites: SiteLabels, weights: Floats | None) -> Floats:
    weights = np.ones(len(t)) if weights is None else weights
    return np.asarray(chances_within(two_arm_chances(propensity), t, sites.codes, weights)[1])


def calibrate_on(study: PredictedStudy, treatment: str, params: dict[str, Any]) -> GammaCalibration:
    """On the rows of a comparison's two arms, with its design unless ``params`` say otherwise."""
    rows = np.flatnonzero(study.t != NEITHER)
    X = take(study.X, rows)
    index = X.index if isinstance(X, pd.DataFrame) else None
    T = pd.Series(pd.Series(study.labels).to_numpy()[study.t[rows]], index, name=treatment)
    has_large_sites = study.sites is not None and study.sites.as_category.any()
    design: dict[str, Any] = {
        "categories": study.labels,
        "groups": take_if_given(study.groups if has_large_sites else study.clusters, rows),
        "sites": None if study.sites is None else study.sites.codes[rows],
        "sample_weight": take_if_given(study.weights, rows),
        "random_state": study.seed,
    }
    return calibrate_gamma(X, T, **design | params)

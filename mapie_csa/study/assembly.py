"""From the models' held-out predictions to the study that every question reads."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mapie_csa.checks.design import StudyDesign
from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.probabilities import clip_scored
from mapie_csa.checks.sampling import only
from mapie_csa.checks.site_labels import holds_several_arms
from mapie_csa.checks.study import Study
from mapie_csa.checks.suspects.clusters import (
    warn_of_confounding_groups,
    warn_of_confounding_levels,
)
from mapie_csa.core.types import Floats, Ints, Limits
from mapie_csa.fitting.challenger import challenge, challenge_arms
from mapie_csa.fitting.predicted import PredictedStudy, Sites
from mapie_csa.fitting.recipe import Recipe
from mapie_csa.fitting.sites.site_chances import chances_within, responses_within, with_site_slopes
from mapie_csa.fitting.sites.site_doubts import (
    warn_if_lost_sites_differ,
    warn_if_small_sites_keep_selection,
)
from mapie_csa.fitting.sites.site_levels import SiteLevels, numbers_in, with_site_columns
from mapie_csa.nuisance.outcomes import Forecast, scale_of
from mapie_csa.nuisance.propensity import chances_of
from mapie_csa.study.crossfitting import Predictions


@dataclass(frozen=True)
class Assembly:
    design: StudyDesign
    recipe: Recipe
    known_chances: Floats | None  # shape (arms, n), where the propensity needs no fitting
    limits: Limits | None
    min_propensity: float
    index: Any

    @cached_property
    def for_models(self) -> Study:
        """The rows as the models see them: with what their site shows, where there are sites."""
        rows, sites = self.design.rows, self.design.sites
        if sites is None:
            return rows
        table, _ = with_site_columns(rows.X, rows.t, sites)
        return replace(rows, X=table, XW=table)

    def study(self, predictions: Predictions) -> PredictedStudy:
        """Add each site's level to the means, and tie the chances and responses to the sites."""
        rows, labels = self.design.rows, self.design.sites
        forecasts = [Forecast.of(predictions, arm) for arm in range(rows.n_arms)]
        means, sites = np.stack([forecast.mean for forecast in forecasts]), None
        if labels is not None:
            residuals = rows.y - means[rows.t, np.arange(len(rows.y))]
            levels = SiteLevels.of(residuals, rows.t, labels.codes, self.recipe.seed)
            means = means + levels.for_persons
            sites = Sites(labels, levels)
        return PredictedStudy(
            X=self._own_covariates,
            y=rows.y.copy(),
            t=rows.t,
            means=means,
            scales=np.stack([scale_of(forecast) for forecast in forecasts]),
            chances=self._chances(predictions),
            responses=self._responses(predictions),
            weights=rows.weights,
            kept=self.design.kept,
            groups=self.design.groups,
            sites=sites,
            index=self.index,
            discrete=self.recipe.discrete,
            limits=self.limits,
            seed=self.recipe.seed,
        )

    def check_models(self, study: PredictedStudy) -> None:
        """Warn where the held-out rows show confounding that the models have left."""
        rows, source = self._comparable, self.recipe.model_propensity
        # With sites, the means hold other rows' outcomes, which tell of the treatments.
        means = study.means if study.sites is None else np.empty((0, len(study)))
        verdict = challenge_arms(
            self._covariates_of(rows),
            study.t[rows],
            study.chances[:, rows],
            take_if_given(study.clusters, rows),
            study.seed,
            means[:, rows] if len(means) else None,
            take_if_given(study.weights, rows),
        )
        verdict.warn_if_beaten(
            "model_propensity",
            is_named(source, "auto"),
            n_arms=len(study.arms),
            weighted=study.weights is not None,
        )
        if study.responses is not None:
            self._check_responses(study, study.responses, means)
            if (sites := study.sites) is not None:
                residuals = study.raw_residuals + sites.levels.for_persons
                warn_if_lost_sites_differ(
                    residuals, study.responses, study.t, sites.labels.codes, self._weights
                )
        warn_if_small_sites_keep_selection(study)
        X, t, y, fitted_here = self.design.rows.X, study.t, study.y, self.known_chances is None
        if study.sites is None:
            warn_of_confounding_groups(X, t, y, study.groups, study.chances.T, study.means)
        is_default = is_named(source, "auto", "econml") and study.sites is None
        theirs = None if is_default else study.chances.T
        warn_of_confounding_levels(X, t, y, study.clusters, theirs, fitted_here=fitted_here)

    def _check_responses(self, study: PredictedStudy, responses: Floats, means: Floats) -> None:
        """The check of a propensity, for the chance of being seen, in the arms that have gaps."""
        rows = np.flatnonzero(np.isin(study.t, study.t[~study.seen]))
        arms = [1.0 * (study.t[rows] == arm) for arm in np.unique(study.t[rows])]
        verdict = challenge(
            self._covariates_of(rows),
            study.seen[rows].astype(np.int8),
            responses[study.t[rows], rows],
            take_if_given(study.clusters, rows),
            study.seed,
            np.vstack([means[:, rows], *arms]),
            take_if_given(study.weights, rows),
        )
        verdict.warn_if_beaten("gamma_missing", response=True)

    def _covariates_of(self, rows: Ints) -> Table:
        table = self.for_models.X
        return table if len(rows) == table.shape[0] else take(table, rows)

    @cached_property
    def _own_covariates(self) -> Table:
        return copy.deepcopy(only(self.design.given_X, self.design.kept))

    @cached_property
    def _comparable(self) -> Ints:
        """All rows but those of sites with one arm, whose chance of any other is truly 0."""
        t, sites = self.design.rows.t, self.design.sites
        return (
            np.arange(len(t))
            if sites is None
            else np.flatnonzero(holds_several_arms(t, sites.codes))
        )

    def _chances(self, predictions: Predictions) -> Floats:
        rows, sites, least = self.design.rows, self.design.sites, self.min_propensity
        chances, is_known = self.known_chances, self.known_chances is not None
        if chances is None:
            chances = chances_of(predictions, rows.n_arms)
        if sites is not None:
            chances = chances_within(chances, rows.t, sites.codes, self._weights, is_known)
            if not is_known:
                covariates = [values for _, values in numbers_in(rows.X)]
                chances = with_site_slopes(chances, rows.t, sites.codes, self._weights, covariates)
        for arm, label in enumerate(self.recipe.labels or ()):  # for the warnings
            own = self._comparable[rows.t[self._comparable] == arm]
            name = ("control", "treated")[arm] if rows.n_arms == 2 else repr(label)
            clip_scored(chances[arm][own], least, 1, "all", name)
        return np.clip(chances, least, 1 - least)

    def _responses(self, predictions: Predictions) -> Floats | None:
        rows = self.design.rows
        if rows.seen.all():
            return None
        responses = np.stack([predictions["seen", arm] for arm in range(rows.n_arms)])
        responses = np.clip(responses, self.min_propensity, 1)
        if (sites := self.design.sites) is not None:
            responses = responses_within(responses, rows.seen, rows.t, sites.codes, self._weights)
        return responses

    @cached_property
    def _weights(self) -> Floats:
        rows = self.design.rows
        return np.ones(len(rows.t)) if rows.weights is None else rows.weights

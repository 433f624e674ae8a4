"""The estimator's arguments, checked before anything is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    BaseRegressionScore,
    GammaConformityScore,
    ResidualNormalisedScore,
)

from mapie_csa.checks import parameters
from mapie_csa.checks.event_times import check_endpoint
from mapie_csa.checks.folds import check_cv
from mapie_csa.checks.study import Reading, Study
from mapie_csa.checks.treatments import Labels, named_categories
from mapie_csa.checks.vectors import describe_rows
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Query
from mapie_csa.fitting.recipe import Recipe
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.nuisance import quantiles
from mapie_csa.nuisance.adapters import check_model
from mapie_csa.nuisance.auto.model import AutoRegressor
from mapie_csa.nuisance.chance_tables import known_chances
from mapie_csa.nuisance.hosts.econml import Host, is_econml
from mapie_csa.nuisance.propensity import check_known, check_propensity_model
from mapie_csa.nuisance.splits import draw_seed
from mapie_csa.plugin.conformity import AdaptiveScore, check_score, needs_quantiles
from mapie_csa.words import listed


@dataclass(frozen=True)
class Settings:
    model_regression: Any
    model_propensity: Any
    model_final: Any
    query: Query
    score: BaseRegressionScore
    strategy: str
    side: str
    balance: Any
    conformalize_size: float
    cv: Any
    labels: Labels | None
    kind: OutcomeKind
    min_propensity: float
    n_jobs: int | None
    seed: int
    verbose: int
    takes_gaps: bool
    replaceable: bool = False  # whether nobody chose the propensity of an EconML host

    @classmethod
    def of(cls, ite: Any) -> "Settings":
        """Check an estimator's parameters, and draw the seed of this fit."""
        seed = draw_seed(parameters.make_rng(ite.random_state))
        score = check_score(ite.conformity_score, "conformity_score")
        if parameters.is_named(ite.conformity_score, "residual_normalized"):
            score = ResidualNormalisedScore(AutoRegressor(seed))  # MAPIE's default takes no text
        is_binary = parameters.check_flag(ite.discrete_outcome, "discrete_outcome")
        stated = OutcomeKind(is_binary, parameters.check_range(ite.outcome_range))
        kind = check_endpoint(ite.horizon, ite.target, ite.cause, stated) or stated
        if isinstance(score, AdaptiveScore) and kind.is_binary:
            score = AbsoluteConformityScore()  # a probability is its own scale
        query = parameters.check_query(ite.method, ite.gamma, ite.confidence_level, delta=ite.delta)
        settings = cls(
            ite.model_regression,
            ite.model_propensity,
            ite.model_final,
            replace(query, gamma_missing=parameters.check_gamma_missing(ite.gamma_missing)),
            score,
            parameters.check_choice(ite.strategy, "strategy", STRATEGIES),
            parameters.check_choice(ite.side, "side", parameters.SIDES),
            ite.balance,
            parameters.check_fraction(ite.conformalize_size, "conformalize_size"),
            None if ite.cv is None else check_cv(ite.cv),
            named_categories(ite.categories, several=True),
            kind,
            parameters.check_min_propensity(ite.min_propensity),
            parameters.check_n_jobs(ite.n_jobs),
            seed,
            ite.verbose,
            ite.gamma_missing is not None,
        )
        parameters.check_balance_function(ite.balance)
        parameters.warn_if_balance_is_unused(ite.balance, ite.method)
        settings._check_models()
        return settings

    @property
    def cqr(self) -> bool:
        return needs_quantiles(self.score)

    def reading(self, host: Host | None) -> Reading:
        """An EconML host's own models read the covariates, and it may have coded the outcome."""
        return Reading(
            labels=self.labels or (0, 1),
            defaults=host is None and self.recipe.uses_defaults,
            discrete_outcome=self.kind.is_binary,
            limits=self.kind.limits,
            outcome_labels=None if host is None else host.outcome_labels,
            endpoint=None if self.kind.horizon is None else self.kind,
            takes_gaps=self.takes_gaps,
            takes_arms=host is None or len(host.labels) > 2,
        )

    @property
    def recipe(self) -> Recipe:
        return Recipe(
            model_regression=self.model_regression,
            model_propensity=self.model_propensity,
            labels=self.labels,
            seed=self.seed,
            min_propensity=self.min_propensity,
            adaptive=isinstance(self.score, AdaptiveScore),
            levels=quantiles.quantile_levels(self.query.alpha, self.side) if self.cqr else None,
            positive=isinstance(self.score, GammaConformityScore),
        )

    def _check_models(self) -> None:
        source = self.model_propensity
        if not (isinstance(source, Mapping) and all(map(parameters.is_number, source.values()))):
            check_propensity_model(source, "model_propensity")
        self.recipe.check_outcome_model(self.kind)
        if not parameters.is_named(self.model_final, "auto"):
            check_model(self.model_final, "model_final")
        STRATEGIES[self.strategy].check(self.model_final)
        if self.kind.is_binary and not (
            type(self.score) is AbsoluteConformityScore and self.score.sym
        ):
            raise ValueError(
                'With discrete_outcome=True, conformity_score must be "absolute", which ranks the '
                f"two outcomes by their probability; got {type(self.score).__name__}."
            )

    def check_study(self, study: Study) -> None:
        """Refuse rows that these arguments cannot serve."""
        y = study.y
        self.recipe.check_models(study)
        if isinstance(self.score, GammaConformityScore) and np.any(y <= 0):
            raise ValueError(
                f"The gamma score needs Y above 0, which fails in {describe_rows(y <= 0, y)}. Use "
                'conformity_score="residual_normalized" or "cqr".'
            )
        self._check_strategy(study)
        source = self.model_propensity
        if len(study.arms) == 2 and not isinstance(source, Mapping):
            check_known(source, study.XW)
        elif not is_econml(source):
            known_chances(source, study.XW, {"T": study.t}, study.labels)

    def _check_strategy(self, study: Study) -> None:
        designs = {
            "sample_weight": study.weights is not None,
            "censored times" if study.is_censored else "missing outcomes": not study.seen.all(),
            "over two arms": len(study.arms) > 2,
        }
        found = [name for name, holds in designs.items() if holds]
        if found and not STRATEGIES[self.strategy].serves_designs:
            raise ValueError(
                f'strategy={self.strategy!r} cannot take {listed(found, "or")}. Use "nested", or '
                '"bonferroni", which holds for any dependence between a person\'s outcomes.'
            )

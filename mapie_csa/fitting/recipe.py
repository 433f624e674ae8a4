"""Which models to fit, as the user chose them, and their learners."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.probabilities import LEAST_PROPENSITY
from mapie_csa.checks.study import Study
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.nuisance.adapters import check_model, is_classifier
from mapie_csa.nuisance.censoring_learner import CensoredLearner
from mapie_csa.nuisance.chance_learners import PropensityLearner, ResponseLearner
from mapie_csa.nuisance.models import Learner
from mapie_csa.nuisance.outcomes import OutcomeLearner
from mapie_csa.nuisance.propensity import is_given
from mapie_csa.nuisance.quantiles import quantile_parameter
from mapie_csa.nuisance.weight_routing import check_takes_weights


@dataclass(frozen=True, kw_only=True)
class Recipe:
    model_regression: Any
    model_propensity: Any
    labels: Labels | None  # None where the user named none
    seed: int
    min_propensity: float = LEAST_PROPENSITY
    adaptive: bool = False  # whether each arm also gets a model of its scale
    recalibrated: bool = False  # whether the propensity is refitted on the study's own rows
    levels: tuple[float, float] | None = None  # of each arm's two quantile models
    positive: bool = False  # whether the predicted outcomes will be divided by

    @property
    def uses_defaults(self) -> bool:
        models = self.model_regression, self.model_propensity
        return any(is_named(model, "auto", "econml") for model in models)

    def check_outcome_model(self, kind: OutcomeKind) -> None:
        if is_named(self.model_regression, "auto"):
            return
        check_model(self.model_regression, "model_regression")
        if is_classifier(self.model_regression) and not kind.is_binary:
            raise ValueError(
                "model_regression is a classifier. For a 0/1 outcome pass "
                "discrete_outcome=True, and otherwise a regressor."
            )
        if self.levels:
            quantile_parameter(self.model_regression, "model_regression")

    def check_models(self, study: Study) -> None:
        """Refuse a user's model that cannot be fitted to this outcome, or with its weights."""
        self.check_outcome_model(study.kind)
        if study.weights is not None or study.is_censored:
            self._check_weighted_outcome_model(study)
        source = self.model_propensity
        if study.weights is not None and not (isinstance(source, str) or is_given(source)):
            check_takes_weights(source, "model_propensity")

    def _check_weighted_outcome_model(self, study: Study) -> None:
        if self.levels:
            raise ValueError(
                'conformity_score="cqr" takes no sample_weight, and no censored times. Use '
                '"adaptive", whose width also follows the covariates.'
            )
        if isinstance(self.model_regression, str):
            return
        try:
            check_takes_weights(self.model_regression, "model_regression")
        except (TypeError, ValueError) as error:
            if study.is_censored:
                error.add_note("With censored times, the seen rows are weighted to stand for all.")
            raise

    def learners(self, study: Study) -> list[Learner]:
        """Of all that is to be fitted.

        For each arm a, they predict ("mean", a); if adaptive, ("scale", a); and if outcomes are
        missing, ("seen", a). ``chances_of`` reads the propensity's predictions.
        """
        learners = self.for_outcomes(study, self._outcome_learners)
        if not is_given(self.model_propensity):
            learners.append(self.propensity_learner(study))
        return learners

    def for_outcomes(
        self, study: Study, of_seen: Callable[[Study], list[Learner]]
    ) -> list[Learner]:
        """The learners ``of_seen`` outcomes, with that of whose outcome is seen."""
        if study.is_censored:
            return [CensoredLearner(study, of_seen, self.seed)]
        return of_seen(study) + ([] if study.seen.all() else [ResponseLearner(study, self.seed)])

    def _outcome_learners(self, study: Study) -> list[Learner]:
        outcomes = OutcomeLearner(
            study, self.model_regression, self.seed, self.adaptive, self.levels, self.positive
        )
        return outcomes.learners()

    def propensity_learner(self, study: Study) -> PropensityLearner:
        return PropensityLearner(
            self.model_propensity,
            study.XW,
            study.t,
            study.clusters,
            self.labels,
            self.seed,
            study.weights,
            len(study.arms),
        )

"""Which models to fit, as the user chose them, and the cross-fitter's jobs for them."""

from dataclasses import dataclass
from typing import Any

from mapie_csa.checks.folds import FEWEST_TO_FIT, check_arm_sizes
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.study import Study
from mapie_csa.fitting.crossfit import Job, jobs_of
from mapie_csa.nuisance.adapters import check_model, is_classifier
from mapie_csa.nuisance.chance_learners import PropensityLearner, ResponseLearner
from mapie_csa.nuisance.outcomes import OutcomeLearner
from mapie_csa.nuisance.propensity import is_given
from mapie_csa.nuisance.quantiles import quantile_parameter
from mapie_csa.nuisance.splits import Fold
from mapie_csa.nuisance.weight_routing import check_takes_weights


@dataclass(frozen=True)
class Recipe:
    model_regression: Any
    model_propensity: Any
    labels: tuple[Any, ...] | None  # one for each arm
    seed: int
    discrete: bool = False  # whether the outcome is 0 or 1
    adaptive: bool = False  # whether each arm also gets a model of its scale
    levels: tuple[float, float] | None = None  # of each arm's two quantile models
    positive: bool = False  # whether the predicted outcomes will be divided by

    @property
    def uses_defaults(self) -> bool:
        models = self.model_regression, self.model_propensity
        return any(is_named(model, "auto", "econml") for model in models)

    def check_outcome_model(self) -> None:
        if is_named(self.model_regression, "auto"):
            return
        check_model(self.model_regression, "model_regression")
        if is_classifier(self.model_regression) and not self.discrete:
            raise ValueError(
                "model_regression is a classifier. For a 0/1 outcome pass "
                "discrete_outcome=True, and otherwise a regressor."
            )
        if self.levels:
            quantile_parameter(self.model_regression, "model_regression")

    def check_takes_weights(self) -> None:
        """Refuse a user's model that is to be fitted, and cannot be with sampling weights."""
        if not isinstance(self.model_regression, str):
            check_takes_weights(self.model_regression, "model_regression")
        if not (isinstance(self.model_propensity, str) or is_given(self.model_propensity)):
            check_takes_weights(self.model_propensity, "model_propensity")

    def outcome_jobs(self, study: Study, folds: list[Fold]) -> list[Job]:
        """They predict ("mean", a), and if adaptive ("scale", a), for each arm a."""
        check_fold_sizes(study, folds, self.labels)
        outcomes = OutcomeLearner(
            study,
            self.model_regression,
            self.seed,
            self.discrete,
            self.adaptive,
            self.levels,
            self.positive,
        )
        return jobs_of(outcomes.learners(), folds)

    def response_jobs(self, study: Study, folds: list[Fold]) -> list[Job]:
        """They predict ("seen", a): the chance that a row's outcome would be seen in arm a."""
        return jobs_of([ResponseLearner(study, self.seed)], folds)

    def propensity_learner(self, study: Study) -> PropensityLearner:
        """``chances_of`` reads its predictions."""
        return PropensityLearner(
            self.model_propensity,
            study.XW,
            study.t,
            study.groups,
            self.labels,
            self.seed,
            study.weights,
            study.n_arms,
        )


def check_fold_sizes(
    study: Study, folds: list[Fold], labels: tuple[Any, ...] | None = None
) -> None:
    """Refuse folds that leave an arm too few outcomes to fit on."""
    labels, seen = labels or tuple(range(study.n_arms)), study.seen
    for fold in folds:
        check_arm_sizes(study.t, fold.fitting, FEWEST_TO_FIT, "to fit on", labels, seen)

"""What pickles of earlier releases name, mapped to today's code. No other module knows of it.

The second release stored the first one's classes again under this module's own name, so it must go
on importing them.
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.observed import ObservedUnits
from mapie_csa.ite.estimator import ConfoundingRobustITE
from mapie_csa.ite.state import Fitted
from mapie_csa.ite.strategies.miscoverage_table import MiscoverageTable
from mapie_csa.ite.strategies.nested import NestedBand
from mapie_csa.ite.strategies.nested_discrete import DiscreteBand
from mapie_csa.ite.strategies.own_weight import OwnWeightModel
from mapie_csa.migrations import stored_rules, third_format
from mapie_csa.migrations.first_format import (
    Additive,
    Blend,
    PooledDiscreteBand,
    PooledStretch,
    Stored,
    Trees,
)
from mapie_csa.migrations.second_format import Evidence, HeldOut, Record, study_state
from mapie_csa.nuisance.covariate_range import CovariateRange
from mapie_csa.plugin.arms import OutcomeTargets, Scores
from mapie_csa.plugin.regressor import SensitivityConformalRegressor
from mapie_csa.plugin.score import SensitivityWeightedConformity
from mapie_csa.report.record import Run as Run
from mapie_csa.study.answers import StudyAnalysis

_MOVED_MODULES = {
    "averages": "analysis.ate",
    "calibration": "analysis.calibration",
    "cutoffs": "plugin.arrays",
    "ite.observed": "individuals.observed",
    "ite.overlap": "individuals.overlap",
    "ite.summary": "individuals.summary",
    "ite.targets": "individuals.targets",
    "ite.fitted": "ite.state",
    "ite.nested_exact": "ite.strategies.nested_exact",
    "ite.nested_inexact": "ite.strategies.nested_inexact",
    "checks.repeats": "checks.suspects.repeats",
    "ite.strategies.stretch": "ite.strategies.nested_exact",
    "nuisance.dowhy": "nuisance.hosts.dowhy",
    "nuisance.econml": "nuisance.hosts.econml",
    "nuisance.encoding": "nuisance.auto.encoding",
    "nuisance.given_for_pair": "nuisance.hosts.given_for_pair",
    "nuisance.pairwise": "nuisance.hosts.econml",
    "nuisance.sites": "fitting.sites.site_levels",
    "plots.overlap": "plots.propensities",
    "plugin.intervals": "plugin.arms",
    "plugin.scoring": "plugin.conformity",
}
# To the class, or to the module that has it now.
_MOVED_CLASSES: dict[str, str | type] = {
    "analysis.answers.Record": Record,
    "analysis.answers.StudyAnalysis": StudyAnalysis,
    "analysis.evidence.Evidence": Evidence,
    "checks.features.Schema": "checks.schema",
    "checks.study.Layout": "checks.schema",
    "ite.band.StretchedBand": "ite.strategies.nested_exact",
    "ite.nested.Imputation": "ite.strategies.imputation",
    "ite.nested.NestedStretch": PooledStretch,
    "ite.nested_discrete.DiscreteBand": PooledDiscreteBand,
    "ite.selection.Screen": Stored,
    "ite.strategies.nested.Imputation": "ite.strategies.imputation",
    "ite.strategies.nested.NestedStretch": MiscoverageTable,
    "ite.strategies.reach.Reach": OwnWeightModel,
    "nuisance.additive.Additive": Additive,
    "nuisance.additive.Axis": "nuisance.auto.tables",
    "nuisance.auto.AutoRegressor": "nuisance.auto.model",
    "nuisance.auto.Blend": Blend,
    "nuisance.candidates.Trees": Trees,
    "nuisance.heldout.HeldOut": HeldOut,
    "nuisance.predicted.PredictedStudy": PredictedStudy,
    "nuisance.predicted.Sites": Stored,
    "nuisance.propensity.OnDesign": "nuisance.chance_learners",
    "nuisance.quantiles.Outcome": "nuisance.outcomes",
    "nuisance.quantiles.Floored": "nuisance.scales",
}
_ADDED_PARAMETERS = {"delta": 0.05, "outcome_range": None}
_ADDED_DESIGNS = {"gamma_missing": None, "horizon": None, "target": "time", "cause": None}


def _regressor_state(state: dict[str, Any]) -> dict[str, Any]:
    if "_mapie_regressor" in state:  # where format 1 kept the scores
        state["_scores"] = state.pop("_mapie_regressor").conformity_scores_
    return _ADDED_PARAMETERS | state


def _renamed(state: dict[str, Any], **names: str) -> dict[str, Any]:
    return {names.get(name, name): value for name, value in state.items()}


def _own_weight_state(state: dict[str, Any]) -> dict[str, Any]:
    if "edges" in state:  # where format 2 kept the covariates' lower and upper limits
        state["covariate_range"] = CovariateRange(state.pop("encoder"), *state.pop("edges"))
    state = _renamed(state, totals="total_weights", least="min_propensity", unseen="term_models")
    return third_format.own_weight_state(state)


# From the state that any release stored, to today's.
_STATES: dict[Any, Callable[[dict[str, Any]], dict[str, Any]]] = {
    ConfoundingRobustITE: lambda state: _ADDED_PARAMETERS | _ADDED_DESIGNS | state,
    SensitivityConformalRegressor: _regressor_state,
    SensitivityWeightedConformity: lambda state: {"delta": 0.05} | state,
    StudyAnalysis: lambda state: third_format.with_labels(study_state(state)),
    PredictedStudy: third_format.predicted_state,
    Fitted: third_format.fitted_state,
    Scores: third_format.scores_state,
    OutcomeTargets: third_format.scores_state,
    ObservedUnits: third_format.units_state,
    NestedBand: partial(_renamed, stretch="miscoverage_table", reach="own_weight_model"),
    DiscreteBand: lambda state: third_format.discrete_band_state(
        _renamed(state, reach="own_weight_model")
    ),
    OwnWeightModel: _own_weight_state,
}


def _restorer(migrate: Callable[[dict[str, Any]], dict[str, Any]]) -> Any:
    def restore(self: Any, state: dict[str, Any]) -> None:
        vars(self).update(migrate(dict(state)))

    return restore


def install() -> None:
    stored_rules.install()
    for old, new in _MOVED_MODULES.items():
        sys.modules[f"mapie_csa.{old}"] = import_module(f"mapie_csa.{new}")
    for path, home in _MOVED_CLASSES.items():
        old, _, name = f"mapie_csa.{path}".rpartition(".")
        cls = getattr(import_module(f"mapie_csa.{home}"), name) if isinstance(home, str) else home
        setattr(sys.modules.setdefault(old, ModuleType(old)), name, cls)
    for cls, migrate in _STATES.items():
        cls.__setstate__ = _restorer(migrate)

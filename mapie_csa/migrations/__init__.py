"""What pickles of earlier releases name, mapped to today's code. No other module knows of it.

The second release stored the first one's classes again under this module's own name, so it must go
on importing them.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from mapie_csa.ite.estimator import ConfoundingRobustITE
from mapie_csa.ite.strategies.miscoverage_table import MiscoverageTable
from mapie_csa.ite.strategies.nested import NestedBand
from mapie_csa.ite.strategies.nested_discrete import DiscreteBand
from mapie_csa.ite.strategies.own_weight import OwnWeightModel
from mapie_csa.migrations import stored_rules
from mapie_csa.migrations.first_format import (
    Additive,
    Blend,
    PooledDiscreteBand,
    PooledStretch,
    Trees,
)
from mapie_csa.migrations.second_format import Evidence, Record, restore_study
from mapie_csa.nuisance.covariate_range import CovariateRange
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
    "nuisance.dowhy": "nuisance.hosts.dowhy",
    "nuisance.econml": "nuisance.hosts.econml",
    "nuisance.encoding": "nuisance.auto.encoding",
    "nuisance.given_for_pair": "nuisance.hosts.given_for_pair",
    "nuisance.heldout": "fitting.heldout",
    "nuisance.pairwise": "nuisance.hosts.econml",
    "nuisance.predicted": "fitting.predicted",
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
    "ite.band.StretchedBand": "ite.strategies.stretch",
    "ite.nested.Imputation": "ite.strategies.imputation",
    "ite.nested.NestedStretch": PooledStretch,
    "ite.nested_discrete.DiscreteBand": PooledDiscreteBand,
    "ite.strategies.nested.Imputation": "ite.strategies.imputation",
    "ite.strategies.nested.NestedStretch": MiscoverageTable,
    "ite.strategies.reach.Reach": OwnWeightModel,
    "nuisance.additive.Additive": Additive,
    "nuisance.additive.Axis": "nuisance.auto.tables",
    "nuisance.auto.AutoRegressor": "nuisance.auto.model",
    "nuisance.auto.Blend": Blend,
    "nuisance.candidates.Trees": Trees,
    "nuisance.propensity.OnDesign": "nuisance.chance_learners",
    "nuisance.quantiles.Outcome": "nuisance.outcomes",
    "nuisance.quantiles.Floored": "nuisance.scales",
}
_ADDED_PARAMETERS: dict[Any, dict[str, Any]] = {
    ConfoundingRobustITE: {"delta": 0.05, "outcome_range": None},
    SensitivityConformalRegressor: {"delta": 0.05, "outcome_range": None},
    SensitivityWeightedConformity: {"delta": 0.05},
}
_RENAMED_FIELDS: dict[Any, dict[str, str]] = {
    NestedBand: {"stretch": "miscoverage_table", "reach": "own_weight_model"},
    DiscreteBand: {"reach": "own_weight_model"},
    OwnWeightModel: {"totals": "total_weights", "least": "min_propensity", "unseen": "term_models"},
}


def _restorer(added: dict[str, Any]) -> Any:
    def restore(self: Any, state: dict[str, Any]) -> None:
        state = added | state
        if "_mapie_regressor" in state:  # where format 1 kept the regressor's scores
            state["_scores"] = state.pop("_mapie_regressor").conformity_scores_
        vars(self).update(state)

    return restore


def _renamer(names: dict[str, str]) -> Any:
    def restore(self: Any, state: dict[str, Any]) -> None:
        state = {names.get(name, name): value for name, value in state.items()}
        if "edges" in state:  # where Reach kept the covariates' lower and upper limits
            state["covariate_range"] = CovariateRange(state.pop("encoder"), *state.pop("edges"))
        vars(self).update(state)

    return restore


def install() -> None:
    stored_rules.install()
    for old, new in _MOVED_MODULES.items():
        sys.modules[f"mapie_csa.{old}"] = import_module(f"mapie_csa.{new}")
    for path, home in _MOVED_CLASSES.items():
        old, _, name = f"mapie_csa.{path}".rpartition(".")
        cls = getattr(import_module(f"mapie_csa.{home}"), name) if isinstance(home, str) else home
        setattr(sys.modules.setdefault(old, ModuleType(old)), name, cls)
    for cls, added in _ADDED_PARAMETERS.items():
        cls.__setstate__ = _restorer(added)
    StudyAnalysis.__setstate__ = restore_study  # type: ignore[attr-defined]
    for cls, names in _RENAMED_FIELDS.items():
        cls.__setstate__ = _renamer(names)

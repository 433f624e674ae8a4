"""What pickles of earlier releases name, mapped to today's code. No other module knows of it.

Format 1 is that of the first release.
"""

import sys
from importlib import import_module
from typing import Any

from mapie_csa.plugin.regressor import SensitivityConformalRegressor

_MOVED_MODULES = {
    "averages": "analysis.ate",
    "calibration": "analysis.calibration",
    "cutoffs": "plugin.arrays",
    "ite.fitted": "ite.state",
    "plots.overlap": "plots.propensities",
    "plugin.intervals": "plugin.arms",
    "plugin.scoring": "plugin.conformity",
    **{
        f"ite.{name}": f"ite.strategies.{name}"
        for name in ("nested", "nested_discrete", "nested_exact", "nested_inexact")
    },
    **{f"nuisance.{n}": f"nuisance.auto.{n}" for n in ("additive", "candidates", "encoding")},
}
# From a module that still exists and a name that it has lost, to that name's module.
_MOVED_CLASSES = {
    ("checks.features", "Schema"): "checks.schema",
    ("ite.band", "StretchedBand"): "ite.strategies.stretch",
    ("nuisance.auto", "AutoRegressor"): "nuisance.auto.blend",
    ("nuisance.auto", "Blend"): "nuisance.auto.blend",
    ("nuisance.quantiles", "Outcome"): "nuisance.outcomes",
}


def _module(name: str) -> Any:
    return import_module(f"mapie_csa.{name}")


def _restore_regressor(self: Any, state: dict[str, Any]) -> None:
    """Format 1 kept the scores inside a MAPIE run."""
    if "_mapie_regressor" in state:
        state = {**state, "_scores": state["_mapie_regressor"].conformity_scores_}
        del state["_mapie_regressor"]
    self.__dict__.update(state)


def install() -> None:
    for old, new in _MOVED_MODULES.items():
        sys.modules[f"mapie_csa.{old}"] = _module(new)
    for (old, name), new in _MOVED_CLASSES.items():
        setattr(_module(old), name, getattr(_module(new), name))
    SensitivityConformalRegressor.__setstate__ = _restore_regressor

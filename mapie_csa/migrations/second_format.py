"""Format 2, of the second release. Its studies kept the same arrays in other classes."""

from typing import Any

import numpy as np

from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.weights import two_arm_chances
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.migrations.first_format import Stored
from mapie_csa.migrations.stored_warnings import record_of_stored
from mapie_csa.report.record import Run


class HeldOut(Stored):
    def arrays(self) -> dict[str, Any]:
        """As the fields of a ``PredictedStudy``."""
        ones = np.ones(len(self.propensity))
        return {
            "means": np.stack([arm.mean for arm in self.arms]),
            "scales": np.stack([ones if arm.scale is None else arm.scale for arm in self.arms]),
            "chances": two_arm_chances(self.propensity),
        }


class Evidence(Stored):
    def as_predicted_study(self) -> PredictedStudy:
        kept = {name: getattr(self, name) for name in ("X", "y", "t", "groups", "index", "seed")}
        kind = OutcomeKind(self.discrete, self.limits)
        return PredictedStudy(XW=self.X, kind=kind, **self.held.arrays(), **kept)


class Record(Stored):
    def as_run(self) -> Run:
        kept = ("outcome_model", "propensity_model", "n_folds", "n_repeats", "seed", "versions")
        warnings = tuple(dict.fromkeys(map(record_of_stored, self.warnings)))
        return Run(warnings=warnings, **{name: getattr(self, name) for name in kept})


def study_state(state: dict[str, Any]) -> dict[str, Any]:
    if "_evidence" in state:
        state["_study"] = state.pop("_evidence").as_predicted_study()
        state["_run"] = state.pop("_record").as_run()
        state |= {"gamma_missing": None, "_comparisons": state.pop("_kept")}
    return state

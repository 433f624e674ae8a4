"""Format 2, of the second release. Its studies kept the same arrays in other classes."""

from typing import Any

from mapie_csa.core.weights import two_arm_chances
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.migrations.first_format import Stored
from mapie_csa.migrations.stored_warnings import record_of_stored
from mapie_csa.report.record import Run
from mapie_csa.study.answers import StudyAnalysis


class Evidence(Stored):
    def as_predicted_study(self) -> PredictedStudy:
        kept = ("X", "y", "t", "groups", "index", "discrete", "limits", "seed")
        return PredictedStudy(
            means=self.held.means,
            scales=self.held.scales,
            chances=two_arm_chances(self.held.propensity),
            **{name: getattr(self, name) for name in kept},
        )


class Record(Stored):
    def as_run(self) -> Run:
        kept = ("outcome_model", "propensity_model", "n_folds", "n_repeats", "seed", "versions")
        warnings = tuple(dict.fromkeys(map(record_of_stored, self.warnings)))
        return Run(warnings=warnings, **{name: getattr(self, name) for name in kept})


def restore_study(self: StudyAnalysis, state: dict[str, Any]) -> None:
    state = dict(state)
    if "_evidence" in state:
        state["_study"] = state.pop("_evidence").as_predicted_study()
        state["_run"] = state.pop("_record").as_run()
        state |= {"gamma_missing": None, "_comparisons": state.pop("_kept")}
    vars(self).update(state)

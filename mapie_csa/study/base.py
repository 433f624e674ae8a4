"""What a study keeps, and what all of its questions start from."""

from typing import Any

import numpy as np

from mapie_csa.checks import parameters
from mapie_csa.checks.treatments import ArmLabels
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Bools, Query
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from mapie_csa.report.record import Run
from mapie_csa.study.comparison import Comparison


class StudyBase:
    def __init__(
        self,
        study: PredictedStudy,
        run: Run,
        query: Query,
        side: str,
        labels: ArmLabels,
        names: tuple[str, str],
        gamma_missing: float | None = None,
    ) -> None:
        self._study, self._run = study, run
        self.gamma, self.method, self.delta = query.gamma, query.method, query.delta
        self.confidence_level, self.side = float(f"{1 - query.alpha:.13g}"), side
        self.gamma_missing = gamma_missing
        self.categories_, (self.outcome_name_, self.treatment_name_) = labels, names
        self._comparisons: dict[tuple[int, int], Comparison] = {}  # by (control, treated)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_comparisons": {}}

    def _query(self, alpha: float | None = None, gamma: float | None = None) -> Query:
        parameters.check_choice(self.side, "side", parameters.SIDES)
        gamma = self.gamma if gamma is None else gamma
        return parameters.check_query(self.method, gamma, self.confidence_level, alpha, self.delta)

    def _gammas(self, gamma: float | None, gamma_missing: float | None) -> Gammas:
        given = self.gamma_missing if gamma_missing is None else gamma_missing
        missing = 1.0 if given is None else parameters.check_gamma(given, "gamma_missing")
        return Gammas(
            self._query(None, gamma).gamma, 1.0 if self._study.responses is None else missing
        )

    def _comparison(self, control: int, treated: int) -> Comparison:
        if (control, treated) not in self._comparisons:
            self._comparisons[control, treated] = Comparison(
                self._study.comparison(control, treated)
            )
        return self._comparisons[control, treated]

    def _comparisons_with_control(self) -> list[Comparison]:
        return [self._comparison(CONTROL, arm) for arm in self._study.arms[1:]]

    def _in_every_overlap(self) -> Bools:
        each = [pair.positivity.has_overlap for pair in self._comparisons_with_control()]
        return np.asarray(np.all(each, axis=0))

    @property
    def _pair(self) -> Comparison:
        """For the questions that are about two arms."""
        if len(self.categories_) > 2:
            control, first = self.categories_[:2]
            raise ValueError(
                f"This study has {len(self.categories_)} arms, and the question is about two. "
                f"Choose them first: study.compare({first!r}) is that arm against {control!r}, "
                "and answers every question."
            )
        return self._comparison(CONTROL, TREATED)

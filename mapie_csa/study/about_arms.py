"""A study's questions about its arms: which to compare, where they overlap, what parts them."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mapie_csa.analysis.calibration import GammaCalibration, calibrate_gamma
from mapie_csa.checks.features import take, take_if_given
from mapie_csa.checks.treatments import position_of
from mapie_csa.fitting.predicted import CONTROL, NEITHER, TREATED
from mapie_csa.study.base import StudyBase


class ArmQuestions(StudyBase):
    def _each_arm(self) -> list[Self]:
        """Against the control."""
        return [self.compare(label) for label in self.categories_[1:]]

    def compare(self, T1: Any, T0: Any = None) -> Self:
        """The arm with the label ``T1`` against that with ``T0``, which by default is the control.

        The result shares this study's arrays, and answers every question. Its population ``"all"``
        is still the whole study, so comparisons add up. ``"treated"`` and ``"control"`` are those
        who got ``T1`` and ``T0``. People who got neither have no interval or p-value of their own.
        """
        labels = self.categories_
        treated = position_of(T1, labels, "T1")
        control = CONTROL if T0 is None else position_of(T0, labels, "T0")
        if control == treated:
            raise ValueError(f"T1 and T0 are both {labels[control]!r}. Name two of {list(labels)}.")
        result, comparison = copy.copy(self), self._comparison(control, treated)
        result._study, result._comparisons = comparison.study, {(CONTROL, TREATED): comparison}
        result.categories_ = labels[control], labels[treated]
        seed_errors = self._run.seed_errors.get(treated, {}) if control == CONTROL else {}
        result._run = replace(self._run, seed_errors={TREATED: seed_errors})
        return result

    @property
    def has_overlap_(self) -> pd.Series:
        """Whether each row is in ``population="overlap"``, on the input's index.

        That leaves out the people whom few or none of the other arm resemble, and those whose
        chance of an arm is so small that they would add more noise to an average than they take
        out.

        With over two arms, each comparison has its own, and these are the people in all of them.
        """
        return self._study.frame_of({"has_overlap": self._in_every_overlap()})["has_overlap"]

    def calibrate_gamma(self, **params: Any) -> GammaCalibration:
        """:func:`~mapie_csa.calibrate_gamma` on the rows of the two arms, with these arguments."""
        study, labels = self._pair.study, self.categories_
        rows = np.flatnonzero(study.t != NEITHER)
        X = take(study.X, rows)
        index = X.index if isinstance(X, pd.DataFrame) else None
        T = pd.Series(pd.Series(labels).to_numpy()[study.t[rows]], index, name=self.treatment_name_)
        has_large_sites = study.sites is not None and study.sites.labels.as_category.any()
        defaults: dict[str, Any] = {
            "categories": labels,
            "groups": take_if_given(study.groups if has_large_sites else study.clusters, rows),
            "sites": None if study.sites is None else study.sites.labels.codes[rows],
            "sample_weight": take_if_given(study.weights, rows),
            "random_state": study.seed,
        }
        return calibrate_gamma(X, T, **defaults | params)

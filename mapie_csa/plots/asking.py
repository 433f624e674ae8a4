"""What the displays ask of a study or an estimator: its public questions, at several gammas."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeGuard

import numpy as np
import pandas as pd

from mapie_csa.checks.parameters import check_gammas
from mapie_csa.core.types import Ends, Floats
from mapie_csa.exceptions import quiet

_POINTS = 25  # of a curve over gamma


class Answers(Protocol):
    """The public face of a ``StudyAnalysis``, which lies above the plots and the report."""

    gamma: float
    confidence_level: float
    categories_: Any
    outcome_name_: str
    treatment_name_: str

    @property
    def overlap_(self) -> Any: ...

    def average_effect(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def effect_curve(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def balance(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def average_outcome(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def average_survival(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def average_ratio(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def effect_shares(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def select(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def effect_frame(self, *args: Any, **question: Any) -> pd.DataFrame: ...

    def sensitivity_summary(self, *args: Any, **question: Any) -> Any: ...

    def compare(self, T1: Any, T0: Any = None) -> "Answers": ...

    def treatment_rule(self, *args: Any, **question: Any) -> Any: ...

    def calibrate_gamma(self, *args: Any, **params: Any) -> Any: ...


class Estimator(Protocol):
    """The public face of a ``ConfoundingRobustITE``, which lies above them too."""

    gamma: float
    confidence_level: float
    categories: Any
    categories_: Any
    model_propensity: Any
    random_state: Any
    outcome_name_: str
    treatment_name_: str

    @property
    def overlap_(self) -> Any: ...

    def overlap(self, *args: Any, **question: Any) -> Any: ...

    def effect_interval(self, *args: Any, **question: Any) -> Ends: ...

    def gamma_value(self, *args: Any, **question: Any) -> Floats: ...

    def sensitivity_summary(self, *args: Any, **question: Any) -> Any: ...


def is_estimator(value: Any) -> TypeGuard[Estimator]:
    return hasattr(value, "effect_interval") and hasattr(value, "gamma_value")


def is_study(value: Any) -> TypeGuard[Answers]:
    return hasattr(value, "average_effect") and hasattr(value, "effect_shares")


def compared(study: Answers, T0: Any, T1: Any) -> Answers:
    """The study's comparison of these two arms, as an estimator reads ``T0`` and ``T1``."""
    if T1 is None and (T0 is None or len(study.categories_) > 2):
        return study  # which refuses a question about two arms, if it has more
    return study.compare(study.categories_[1] if T1 is None else T1, T0)


def gamma_grid(gammas: Any, greatest: float) -> list[float]:
    return sorted(check_gammas(np.geomspace(1, greatest, _POINTS) if gammas is None else gammas))


def gammas_past(gamma_value: float, own: float) -> list[float]:
    """A grid to a little past a gamma-value, which may be NaN, and to a study's own gamma."""
    return gamma_grid(None, np.nanmax([3, own, 1.3 * gamma_value]))


def averages_over_gamma(study: Answers, gammas: Any = None, **question: Any) -> pd.DataFrame:
    """By default from gamma 1 to a little past the gamma-value. Several arms are a second level."""
    value = study.average_effect(**question, gamma=1)["gamma_value"].max()
    grid = gammas_past(value, study.gamma) if gammas is None else sorted(check_gammas(gammas))
    with quiet():
        frames = [study.average_effect(**question, gamma=gamma) for gamma in grid]
    if len(study.categories_) == 2:
        return pd.concat(frames).set_axis(pd.Index(grid, name="gamma"))
    arms = pd.Index(study.categories_[1:], dtype=object)
    return pd.concat(frames).set_axis(
        pd.MultiIndex.from_product([grid, arms], names=["gamma", "arm"])
    )


def shares_over_gamma(study: Answers, gammas: Any = None, **question: Any) -> pd.DataFrame:
    frames = {
        gamma: study.effect_shares(**question, gamma=gamma) for gamma in _to_four(study, gammas)
    }
    return pd.concat(frames, names=["gamma"])


def named_over_gamma(study: Answers, gammas: Any = None, **question: Any) -> pd.DataFrame:
    """The number of people selected in each direction."""
    grid = _to_four(study, gammas)
    counts = {direction: np.zeros(len(grid), dtype=np.int64) for direction in ("above", "below")}
    with quiet():
        for direction, named in counts.items():
            for k, gamma in enumerate(grid):
                named[k] = study.select(**question, direction=direction, gamma=gamma)[
                    "selected"
                ].sum()
                if not named[k]:  # nor will a greater gamma select anyone
                    break
    return pd.DataFrame(counts, index=pd.Index(grid, name="gamma"))


def _to_four(study: Answers, gammas: Any) -> Sequence[float]:
    return gamma_grid(gammas, max(4, study.gamma))

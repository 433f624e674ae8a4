"""A study's tables of averages, over all of its arms, with their warnings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import compress

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.refusals import (
    warn_of_circular_groups,
    warn_of_empty_stretches,
    warn_of_means_near_zero,
    warn_of_partial_curve,
    warn_of_thin_tails,
    warn_of_weak_support,
)
from mapie_csa.analysis.averages.survival import survival_curve
from mapie_csa.checks.strata import Strata
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Floats
from mapie_csa.fitting.predicted import CONTROL, TREATED
from mapie_csa.study.comparison import CommonComparison, Comparison, in_every_overlap


@dataclass(frozen=True)
class Averaging:
    """What a question about averages is asked of, and what its answer must withstand."""

    comparisons: list[Comparison]  # of each arm against the control
    labels: Labels
    population: str
    strata: Strata | None
    gammas: Gammas
    alpha: float

    @property
    def of_arms(self) -> list[str]:
        """For each comparison, the words that tell it from the others in a warning."""
        others = self.labels[1:]
        return [f" (arm {label!r})" for label in others] if len(others) > 1 else [""]

    def stacked(self, answer: Callable[[Comparison, str], pd.DataFrame]) -> pd.DataFrame:
        """The answer of each comparison, under a first index level if there are several."""
        frames = list(map(answer, self.comparisons, self.of_arms))
        if len(frames) == 1:
            return frames[0]
        return pd.concat(frames, keys=self.labels[1:], names=["arm"])


def effect_table(asked: Averaging, reference: int | None, null: float) -> pd.DataFrame:
    """``reference`` is the position of the group whose effect is taken off the others'."""

    def answer(comparison: Comparison, of_arm: str) -> pd.DataFrame:
        _warn_of_doubts("average effect", comparison, of_arm, asked)
        if reference is None:
            effects = comparison.average(asked.population, asked.strata)
            return effects.frame(asked.gammas, asked.alpha, null)
        differences = comparison.differences(asked.population, asked.strata, reference)
        return differences.frame(asked.gammas, asked.alpha, null)

    return asked.stacked(answer)


def outcome_table(asked: Averaging) -> pd.DataFrame:
    def answer(comparison: Comparison) -> list[pd.DataFrame]:
        outcomes = comparison.outcomes(asked.population, asked.strata)
        return [each.frame(asked.gammas, asked.alpha) for each in outcomes]

    table = _for_each_arm("average outcome", asked, answer)
    return table.droplevel("population") if asked.strata is None else table


def survival_table(asked: Averaging, times: Floats) -> pd.DataFrame:
    def answer(comparison: Comparison) -> list[pd.DataFrame]:
        means = comparison.average(asked.population).means
        return [survival_curve(means, arm, times, asked.alpha) for arm in (CONTROL, TREATED)]

    return _for_each_arm("survival curve", asked, answer)


def _for_each_arm(
    what: str, asked: Averaging, answer: Callable[[Comparison], list[pd.DataFrame]]
) -> pd.DataFrame:
    """``answer`` gives the control's frame and the treated's. All are about the same people."""
    comparisons = asked.comparisons
    if len(comparisons) > 1:
        inside = in_every_overlap(comparisons)
        comparisons = [CommonComparison(each, inside) for each in comparisons]
    for comparison, of_arm in zip(comparisons, asked.of_arms, strict=True):
        _warn_of_doubts(what, comparison, of_arm, asked)
    controls, others = zip(*map(answer, comparisons), strict=True)
    # The control's is known if any comparison gives it.
    known = reduce(lambda first, second: first.where(first.notna(), second), controls)
    return pd.concat([known, *others], keys=asked.labels, names=["arm"])


def ratio_table(asked: Averaging, null: float) -> pd.DataFrame:
    def answer(comparison: Comparison, of_arm: str) -> pd.DataFrame:
        _warn_of_doubts("ratio", comparison, of_arm, asked)
        ratio = comparison.ratio(asked.population, asked.strata, asked.alpha)
        frame = ratio.frame(asked.gammas, null)
        average = comparison.average(asked.population, asked.strata)
        names = [name + of_arm for name in average.means.names]
        bounded = ~average.estimand.is_unbounded(asked.gammas)  # the others have had their warning
        ends = {CONTROL: frame["ci_upper"] == np.inf, TREATED: frame["ci_lower"] == 0}
        for arm, has_no_limit in ends.items():
            warn_of_means_near_zero(list(compress(names, has_no_limit & bounded)), arm)
        return frame

    return asked.stacked(answer)


def curve_table(asked: Averaging, position: int) -> pd.DataFrame:
    """Along the column at this position."""

    def answer(comparison: Comparison, of_arm: str) -> pd.DataFrame:
        curve = comparison.curve(position, asked.alpha)
        frame, stretches = curve.frame(asked.gammas), curve.stretches
        names = [name + of_arm for name in curve.names]
        warn_of_partial_curve(comparison.average("all").support, of_arm)
        warn_of_empty_stretches(curve.in_hole.sum(), f"{frame.index.name!r}{of_arm}")
        warn_of_weak_support("average effect", names, "overlap", lambda _: stretches.support)
        thin = stretches.estimand.is_unbounded(asked.gammas)
        warn_of_thin_tails(list(compress(names, thin)), asked.gammas)
        return frame

    return asked.stacked(answer)


def _warn_of_doubts(what: str, comparison: Comparison, of_arm: str, asked: Averaging) -> None:
    """The warnings that all functions of the arms' means share. ``what`` names the one asked."""
    average = comparison.average(asked.population, asked.strata)
    if average.means.is_circular:
        warn_of_circular_groups()
    names = [name + of_arm for name in average.means.names]
    warn_of_weak_support(
        what, names, asked.population, lambda who: comparison.average(who, asked.strata).support
    )
    thin = average.estimand.is_unbounded(asked.gammas)
    warn_of_thin_tails(list(compress(names, thin)), asked.gammas)

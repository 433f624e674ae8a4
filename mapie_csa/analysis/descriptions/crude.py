"""The arms as they were seen: counts and outcomes, with no adjustment but the sampling weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mapie_csa.analysis.averages.unseen_noise import unseen_events_variance
from mapie_csa.core.survival.censoring import ArmFollowUp
from mapie_csa.core.survival.completion import completed_outcomes
from mapie_csa.core.survival.follow_up import COMPETING, EVENT
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy

_SIDES = np.array([0, -1, 1])  # the estimate, and its two limits


@dataclass(frozen=True)
class _ArmMean:
    value: float
    influence: Floats  # shape (n,)
    effective: float  # rows or clusters
    unseen_variance: float  # from events that the arm may have missed, of a 0/1 outcome

    @classmethod
    def of(cls, study: PredictedStudy, arm: int) -> "_ArmMean":
        everyone, y = study.as_a_whole, crude_outcomes(study, study.t == arm)
        own = (study.t == arm) & ~np.isnan(y)
        seen, outcomes = own.astype(float), np.where(own, y, 0)
        value, effective = everyone.mean(outcomes, seen).value.item(), everyone.effective_size(seen)
        unseen = unseen_events_variance(effective) * study.kind.is_binary
        influence = (outcomes - seen * value) / np.average(seen, weights=study.weights)
        return cls(value, influence, effective.item(), unseen.item())


def crude_outcomes(study: PredictedStudy, rows: Bools, groups: Ints | None = None) -> Floats:
    """Shape (n,): the outcomes, but for censored times those that give Kaplan and Meier's mean.

    Each of the ``groups`` of these rows has its own curve, and NaN if that ends before the horizon.
    """
    if study.censoring is None or study.follow_up is None:
        return study.y
    y, positions = np.full(len(study), np.nan), pd.Series(np.flatnonzero(rows))
    for _, part in positions.groupby(0 * positions if groups is None else groups[positions]):
        own = part.to_numpy()
        followed = study.follow_up.take(own)
        if not followed.is_censored[followed.time == followed.time.max()].any():
            arm = ArmFollowUp.crude(followed, study.weight(own))
            y[own] = completed_outcomes(arm, None, study.kind.is_binary)
    return y


def crude_results(study: PredictedStudy, alpha: float) -> pd.DataFrame:
    """Of a comparison: each arm's mean, their difference and their ratio.

    The columns are ``estimate``, ``ci_lower`` and ``ci_upper``. Errors are clustered as for any
    average. The ratio's limits are formed on the log scale, and are NaN unless both means are
    positive.
    """
    arms = control, treated = _ArmMean.of(study, CONTROL), _ArmMean.of(study, TREATED)

    def with_limits(value: float, *multiples: float) -> Floats:
        """For a function of the two means, with these derivatives by each."""
        used = [(k, arm) for k, arm in zip(multiples, arms, strict=True) if k]
        influence = np.sum([k * arm.influence for k, arm in used], axis=0)
        variance = study.as_a_whole.mean(influence, np.ones(len(study))).error ** 2
        variance += sum(k**2 * arm.unseen_variance for k, arm in used)
        degrees_of_freedom = max(min(arm.effective for _, arm in used) - 1, 1)
        return value + stats.t.isf(alpha / 2, degrees_of_freedom) * np.sqrt(variance) * _SIDES

    ratio = np.full(3, np.nan)
    if control.value > 0 and treated.value > 0:
        log_ratio = np.log(treated.value / control.value)
        ratio = np.exp(with_limits(log_ratio, -1 / control.value, 1 / treated.value))
    elif control.value > 0 == treated.value:
        ratio[0] = 0
    rows = {
        "control": np.clip(with_limits(control.value, 1, 0), *study.kind.range),
        "treated": np.clip(with_limits(treated.value, 0, 1), *study.kind.range),
        "difference": with_limits(treated.value - control.value, -1, 1),
        "ratio": ratio,
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "ci_lower", "ci_upper"])


def count_participants(study: PredictedStudy) -> pd.DataFrame:
    """A row for each arm, and then one for all. Columns that the design lacks are left out."""
    arms = [study.t == arm for arm in study.arms]
    return pd.DataFrame([_counts(study, rows) for rows in (*arms, np.any(arms, 0))])


def _counts(study: PredictedStudy, rows: Bools) -> dict[str, Any]:
    """One line of the table of participants. Its entries follow the design and the outcome."""
    counts: dict[str, Any] = {"rows": rows.sum()}
    seen = rows & study.seen
    if study.weights is not None:
        counts["share"] = np.average(rows, weights=study.weights)
    if study.sites is not None:
        counts["sites"] = len(np.unique(study.sites.codes[rows]))
    clusters = study.clusters if study.groups is None else study.groups
    if clusters is not None and (study.sites is None or study.has_groups_of_sites):
        counts["clusters"] = len(np.unique(clusters[rows]))
    counts["missing"] = rows.sum() - seen.sum()
    if (followed := study.follow_up) is not None:
        counts["events"] = np.sum(rows & followed.had(EVENT))
        if study.kind.cause is not None:
            counts["competing"] = np.sum(rows & followed.had(COMPETING))
        counts["follow_up"] = np.median(followed.time[rows])
    elif study.kind.is_binary:
        counts["events"] = study.y[seen].sum()
    else:
        weights = study.weight()[seen]
        counts["mean"] = np.average(study.y[seen], weights=weights)
        counts["sd"] = np.sqrt(np.average((study.y[seen] - counts["mean"]) ** 2, weights=weights))
    return counts

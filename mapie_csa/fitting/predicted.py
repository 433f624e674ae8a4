"""The first hub of an analysis: a study's rows with their held-out predictions."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import Table
from mapie_csa.checks.site_labels import SiteLabels
from mapie_csa.core.means import Subgroups
from mapie_csa.core.types import NO_LIMITS, Bools, Floats, Ints, Limits
from mapie_csa.core.weights import odds_of
from mapie_csa.fitting.sites.site_levels import SiteLevels

# The arms of a comparison. The last holds the people of all the study's other arms, if it has any.
CONTROL, TREATED, NEITHER = 0, 1, 2


@dataclass(frozen=True)
class Sites:
    """A study's sites. Its means hold their level ``for_persons``, and averages want the others."""

    labels: SiteLabels
    levels: SiteLevels

    @property
    def to_mean(self) -> Floats:
        """Shape (n,): what to add to the study's means, for those with the whole site's level."""
        return self.levels.whole - self.levels.for_persons

    @property
    def to_cut(self) -> Floats:
        """And for those with the level of the site's other rows, which place a row's cut."""
        return self.levels.of_others - self.levels.for_persons

    def lacking(self, t: Ints, arm: int) -> Bools:
        return self.labels.lacking(t, arm)


@dataclass(frozen=True, kw_only=True)
class PredictedStudy:
    """Plain arrays, all in the study's own row order. No model saw the row that it predicts.

    Every question reads a ``comparison`` of two arms. A study with no others is one already.
    """

    X: Table
    y: Floats  # shape (n,): NaN where it is missing
    t: Ints  # shape (n,): each row's arm, from 0
    means: Floats  # shape (arms, n): each row's expected outcome in each arm, were it seen
    scales: Floats  # shape (arms, n): the expected size of its residual there
    chances: Floats  # shape (arms, n): its chance of each arm, NEITHER too, clipped away from 0
    responses: Floats | None = None  # shape (arms, n): its chance of being seen there; None for 1
    weights: Floats | None = None  # shape (n,): sampling weights, with a mean of 1
    groups: Ints | None = None  # shape (n,): rows with the same number are extreme together
    sites: Sites | None = None
    index: Any = None  # of the user's pandas objects
    kept: Bools | None = None  # which of the user's rows these are, if some had a weight of 0
    discrete: bool = False  # whether the outcome is 0 or 1
    limits: Limits | None = None  # the user's outcome_range
    seed: int = 0

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.y)

    def comparison(self, control: int, treated: int) -> "PredictedStudy":
        """The same people, with these two arms as ``CONTROL`` and ``TREATED``. It shares arrays."""
        if (control, treated, len(self.means)) == (CONTROL, TREATED, 2):
            return self
        both = slice(control, None, treated - control)  # a slice, so that no row is copied
        renumbered = np.full(len(self.chances), NEITHER, dtype=np.int8)
        renumbered[[control, treated]] = CONTROL, TREATED
        t = renumbered[self.t]
        return replace(
            self,
            y=np.where(t == NEITHER, np.nan, self.y),
            t=t,
            means=self.means[both][:2],
            scales=self.scales[both][:2],
            chances=np.array(
                [self.chances[renumbered == a].sum(axis=0) for a in np.unique(renumbered)]
            ),
            responses=None if self.responses is None else self.responses[both][:2],
        )

    @property
    def arms(self) -> range:
        """Those whose outcomes are predicted, which ``NEITHER`` is not."""
        return range(len(self.means))

    def other_arms(self, arm: int) -> list[int]:
        return [other for other in range(len(self.chances)) if other != arm]

    @property
    def clusters(self) -> Ints | None:
        """Shape (n,): rows with the same number are not independent."""
        return self.groups if self.sites is None else self.sites.labels.clusters

    @property
    def has_groups_of_sites(self) -> bool:
        """Whether a study with sites has the user's ``groups`` too, such as their districts."""
        if self.sites is None or self.clusters is None:
            return False
        labels = self.sites.labels
        return self.groups is not None or self.clusters.max() < labels.codes.max()

    @property
    def in_one_arm_site(self) -> Bools:
        """Shape (n,): whether the row's site lacks one of the ``arms``."""
        if self.sites is None:
            return np.zeros(len(self), dtype=bool)
        return np.asarray(np.any([self.sites.lacking(self.t, arm) for arm in self.arms], axis=0))

    @property
    def as_a_whole(self) -> Subgroups:
        """For averages over all rows, with their weights and their clusters."""
        return Subgroups(clusters=self.clusters, weights=self.weights)

    @property
    def outcome_range(self) -> Limits:
        return (0.0, 1.0) if self.discrete else self.limits or NO_LIMITS

    @property
    def has_range(self) -> bool:
        return self.discrete or self.limits is not None

    @cached_property
    def seen(self) -> Bools:
        return ~np.isnan(self.y)

    @cached_property
    def share_missing(self) -> float:
        """Of the outcomes in the ``arms``."""
        return float(np.mean(~self.seen[self.t < len(self.arms)]))

    def seen_in(self, arm: int) -> Bools:
        return np.asarray(self.seen & (self.t == arm))

    @cached_property
    def rows(self) -> list[Ints]:
        """By arm, the positions of the rows whose outcome was seen in it."""
        return [np.flatnonzero(self.seen_in(arm)) for arm in self.arms]

    def response(self, arm: int, rows: Ints | slice = slice(None)) -> Floats:
        """``r``: these rows' chance that their outcome would be seen in an arm."""
        if self.responses is None:
            return np.broadcast_to(1.0, len(self))[rows]
        return np.asarray(self.responses[arm][rows])

    def weight(self, rows: Ints | slice = slice(None)) -> Floats:
        return (np.broadcast_to(1.0, len(self)) if self.weights is None else self.weights)[rows]

    @cached_property
    def residuals(self) -> Floats:
        """Shape (n,): ``z = (y - m) / s``, with the mean and the scale of each row's own arm."""
        return self.raw_residuals / self._of_own_arm(self.scales)

    @cached_property
    def raw_residuals(self) -> Floats:
        return self.y - self._of_own_arm(self.means)

    def _of_own_arm(self, values: Floats) -> Floats:
        """Any value serves the rows of ``NEITHER``, whose outcome is NaN."""
        return values[np.minimum(self.t, len(values) - 1), np.arange(len(self))]

    def odds(self, of: Iterable[int], against: int, rows: Ints | slice = slice(None)) -> Floats:
        """These rows' odds of being in one of some arms rather than in the arm ``against``.

        A row of ``against`` stands in for that many people of those arms.
        """
        return odds_of(self.chances, of, against, rows)

    def frame_of(self, columns: dict[str, Any]) -> pd.DataFrame:
        """One value a row, on the user's index. Rows of weight 0 get NaN, or False."""
        if self.kept is not None:
            for name, values in columns.items():
                columns[name] = np.full(len(self.kept), False if values.dtype == bool else np.nan)
                columns[name][self.kept] = values
        return pd.DataFrame(columns, index=self.index)

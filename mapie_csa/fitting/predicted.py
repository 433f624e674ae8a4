"""The hub of the package: a study's rows with their held-out predictions."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mapie_csa.checks.features import take_if_given
from mapie_csa.checks.site_labels import is_constant
from mapie_csa.checks.study import Study
from mapie_csa.core.chances import Chances
from mapie_csa.core.means import Subgroups
from mapie_csa.core.survival.censoring import ArmFollowUp, CensoringCurve
from mapie_csa.core.survival.completion import completed_outcomes
from mapie_csa.core.types import Bools, Ends, Floats, Ints
from mapie_csa.core.weights import People, RowWeights, by_group, odds_of
from mapie_csa.fitting.sites.site_levels import SiteLevels
from mapie_csa.nuisance.outcomes import Forecast

# The arms of a comparison. The last holds the people of all the study's other arms, if it has any.
CONTROL, TREATED, NEITHER = 0, 1, 2
_RELATIVE_ROUNDING = 1e-12  # of the largest outcome


@dataclass(frozen=True)
class Censoring:
    """What a study keeps of its model of censoring. Its ``responses`` are then ``K(horizon)``."""

    curves: tuple[CensoringCurve, ...]  # of each arm
    seen_shares: Floats  # shape (arms,): the share of each arm whose outcome is seen
    multiples: Floats  # shape (periods, n): of each row's hazard, in its own arm
    own: Floats  # shape (n,): a seen row's chance of lasting to its own time; else to the horizon
    least: float  # at which those are clipped

    def take(self, rows: Ints) -> "Censoring":
        return replace(self, multiples=self.multiples[:, rows], own=self.own[rows])

    def of_arms(self, arms: list[int]) -> "Censoring":
        curves = tuple(self.curves[arm] for arm in arms)
        return replace(self, curves=curves, seen_shares=self.seen_shares[arms])


@dataclass(frozen=True, kw_only=True)
class PredictedStudy(Study):
    """Plain arrays, all in the study's own row order. No model saw the row that it predicts.

    The exceptions have few parameters: ``recalibration.py`` and ``sites/`` refit the chances.
    Nothing here says whether a split, folds or an EconML host made them. Every question reads a
    ``comparison`` of two arms. A study with no others is one already.
    """

    means: Floats  # shape (arms, n): each row's expected outcome in each arm, were it seen
    scales: Floats  # shape (arms, n): the expected size of its residual there, or 1
    chances: Floats  # shape (arms, n): its chance of each arm, NEITHER too, clipped away from 0
    responses: Floats | None = None  # shape (arms, n): its chance of being seen there; None for 1
    quantiles: Ends | None = None  # each of shape (arms, n), for the estimator's "cqr" score
    site_levels: SiteLevels | None = None  # of which the means hold those for persons
    censoring: Censoring | None = None
    seed: int = 0

    def take(self, rows: Ints) -> Self:
        """For a study without sites, whose levels would be those of other rows."""
        quantiles = self.quantiles and (self.quantiles[0][:, rows], self.quantiles[1][:, rows])
        return replace(
            super().take(rows),
            means=self.means[:, rows],
            scales=self.scales[:, rows],
            chances=self.chances[:, rows],
            responses=None if self.responses is None else self.responses[:, rows],
            quantiles=quantiles,
            censoring=self.censoring and self.censoring.take(rows),
        )

    def forecast(self, arm: int, rows: Ints) -> Forecast:
        quantiles = self.quantiles and (self.quantiles[0][arm, rows], self.quantiles[1][arm, rows])
        return Forecast(self.means[arm, rows], quantiles, self.scales[arm, rows])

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
            labels=(self.labels[control], self.labels[treated]),
            means=self.means[both][:2],
            scales=self.scales[both][:2],
            chances=np.array(
                [self.chances[renumbered == a].sum(axis=0) for a in np.unique(renumbered)]
            ),
            responses=None if self.responses is None else self.responses[both][:2],
            censoring=self.censoring and self.censoring.of_arms([control, treated]),
        )

    def other_arms(self, arm: int) -> list[int]:
        return [other for other in range(len(self.chances)) if other != arm]

    @property
    def has_groups_of_sites(self) -> bool:
        """Whether a study with sites has the user's ``groups`` too, such as their districts."""
        if self.sites is None or self.clusters is None:
            return False
        return self.groups is not None or self.clusters.max() < self.sites.codes.max()

    @property
    def in_one_arm_site(self) -> Bools:
        """Shape (n,): whether the row's site lacks one of the ``arms``."""
        if self.sites is None:
            return np.zeros(len(self), dtype=bool)
        return np.asarray(np.any([self.sites.lacking(self.t, arm) for arm in self.arms], axis=0))

    @property
    def as_a_whole(self) -> Subgroups:
        """For averages over all rows, with their weights and their clusters."""
        return Subgroups(clusters=self.clusters, weights=self.weights, leverages=self.leverages)

    @cached_property
    def leverages(self) -> Floats | None:
        """Shape (n,): each group's share of the large site whose level it helps to set, or 0."""
        if self.sites is None or self.groups is None:
            return None
        sites = self.sites.codes
        cells = pd.factorize(self.groups.astype(np.int64) * (sites.max() + 1) + sites)[0]
        shares = by_group(self.weight(), cells) / by_group(self.weight(), sites)
        # The level of a site that is one cluster cancels between its arms.
        is_parted = self.sites.as_category[sites] & ~is_constant(self.groups, sites)[sites]
        return np.where(is_parted, shares, 0)

    def design_effect_of(self, values: Floats | Bools) -> float:
        """The factor, at least 1, by which ``groups`` raise the variance of the values' sum."""
        if self.groups is None:
            return 1.0
        deviations = values - values.mean()
        totals = np.bincount(self.groups, deviations)
        return max(float(totals @ totals) / max(float(deviations @ deviations), 1e-300), 1.0)

    @cached_property
    def design_effect(self) -> float:
        """That of the weighted residuals."""
        residuals = self.weight() * np.nan_to_num(self.raw_residuals)
        return self.design_effect_of(residuals / (np.abs(residuals).max() or 1))

    @cached_property
    def share_missing(self) -> float:
        """Of the outcomes in the ``arms``."""
        return float(np.mean(~self.seen[self.t < len(self.arms)]))

    @property
    def rounding(self) -> float:
        """An average under this is the sums' rounding error."""
        return _RELATIVE_ROUNDING * float(np.nanmax(np.abs(self.y)))

    def seen_in(self, arm: int) -> Bools:
        return np.asarray(self.seen & (self.t == arm))

    @cached_property
    def rows(self) -> list[Ints]:
        """By arm, the positions of the rows whose outcome was seen in it."""
        return [np.flatnonzero(self.seen_in(arm)) for arm in self.arms]

    def response(self, arm: int, rows: Ints | slice = slice(None)) -> Floats:
        """``r``: these rows' chance, given their covariates, of being seen in an arm."""
        if self.responses is None:
            return np.broadcast_to(1.0, len(self))[rows]
        return np.asarray(self.responses[arm][rows])

    def own_response(self, rows: Ints | slice = slice(None)) -> Floats:
        """These rows' chance of having been seen as they were, whose inverse is their weight.

        It may depend on a row's own outcome, where ``response`` may not. For dropout they agree.
        """
        return self._own_responses[rows]

    @cached_property
    def _own_responses(self) -> Floats:
        if self.responses is None:
            return np.broadcast_to(1.0, len(self))
        return self._of_own_arm(self.responses) if self.censoring is None else self.censoring.own

    @property
    def outcome_weights(self) -> Floats | None:
        """Censoring follows the outcome, so a seen row must stand for the censored too."""
        return self.weights if self.censoring is None else self.weight() / self.censoring.own

    def follow_up_of(self, arm: int) -> ArmFollowUp:
        """The rows of an arm, of a time to an event."""
        assert self.follow_up is not None
        rows = self.arm(arm)
        follow_up, weights = self.follow_up.take(rows), self.weight(rows)
        if self.censoring is None:
            return ArmFollowUp.crude(follow_up, weights)
        multiples, curve = self.censoring.multiples[:, rows], self.censoring.curves[arm]
        return ArmFollowUp(follow_up, weights, multiples, curve, self.censoring.least)

    @property
    def completed(self) -> "PredictedStudy":
        """For means alone: the same study, in which every row has its completed outcome."""
        return self if self.censoring is None else self._completed

    @cached_property
    def _completed(self) -> "PredictedStudy":
        y = np.full(len(self), np.nan)
        for arm in self.arms:
            means = self.means[arm][self.arm(arm)]
            y[self.arm(arm)] = completed_outcomes(
                self.follow_up_of(arm), means, self.kind.is_binary
            )
        return replace(self, y=y, responses=None, censoring=None, follow_up=None)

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

    def chances_at(self, rows: Ints) -> Chances:
        """From which these rows' weights among any arm's scores follow."""
        responses = None if self.responses is None else self.responses[:, rows]
        chances = Chances(self.chances[:, rows], responses, take_if_given(self.weights, rows))
        if self.censoring is None or responses is None:
            return chances
        in_arm = self.t[rows] == np.arange(len(responses))[:, None]
        responses = np.where(in_arm, self.censoring.own[rows], responses)
        return replace(chances, responses=responses, seen_shares=self.censoring.seen_shares)

    def row_weights(self, arm: int, rows: Ints, other: int | None = None) -> RowWeights:
        """Of any rows, among the scores of ``arm``, as those stand in for the seen of ``other``.

        By default that is the second arm of a comparison.
        """
        people = People((1 - arm if other is None else other,), only_seen=True)
        return self.chances_at(rows).weights(arm, people)

    def frame_of(self, columns: dict[str, Any]) -> pd.DataFrame:
        """One value a row, on the user's index. Rows of weight 0 get NaN, or False."""
        if self.kept is not None:
            for name, values in columns.items():
                columns[name] = np.full(len(self.kept), False if values.dtype == bool else np.nan)
                columns[name][self.kept] = values
        return pd.DataFrame(columns, index=self.index)

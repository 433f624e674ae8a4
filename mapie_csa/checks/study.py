"""The one checked study, which ``analyze``, the estimator and ``ate_bounds`` all start from."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mapie_csa.checks.event_times import check_follow_up, check_horizon, refuse_no_horizon
from mapie_csa.checks.features import (
    Table,
    as_tables,
    join,
    only,
    refuse_cells,
    refuse_too_many_cells,
    take,
    take_if_given,
)
from mapie_csa.checks.outcome_values import as_typed, check_kind, check_outcome, code_outcome
from mapie_csa.checks.sampling import check_arms, check_labels, check_sampling
from mapie_csa.checks.site_labels import SiteLabels, check_sites
from mapie_csa.checks.suspects import warn_of_suspects
from mapie_csa.checks.suspects.extremes import warn_of_odd_outcomes
from mapie_csa.checks.suspects.leaks import warn_of_copied_events
from mapie_csa.checks.treatments import Labels
from mapie_csa.checks.vectors import as_vector, index_of, refuse_no_rows
from mapie_csa.core.outcome_kind import ANY_NUMBER, OutcomeKind
from mapie_csa.core.survival.follow_up import FollowUp
from mapie_csa.core.types import Bools, Floats, Ints, Limits


@dataclass(frozen=True, kw_only=True)
class Study:
    """Checked rows, with the design by which they were gathered. None has a weight of 0."""

    X: Table
    XW: Table  # what the models see: X and then W, less any columns that only label a site
    y: Floats  # shape (n,): NaN where it is missing
    t: Ints  # shape (n,): each row's arm, as a position among the labels
    labels: Labels = (0, 1)
    kind: OutcomeKind = ANY_NUMBER
    weights: Floats | None = None  # shape (n,): sampling weights with a mean of 1; None if equal
    # Shape (n,): rows with the same number are extreme together. None where all sites are small,
    # since the groups then share no more than those sites' levels. See ``clusters``.
    groups: Ints | None = None
    sites: SiteLabels | None = None
    follow_up: FollowUp | None = None  # of a time to an event. The censored have no outcome
    index: Any = None  # of the user's pandas objects
    kept: Bools | None = None  # which of the user's rows these are, if some had a weight of 0

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Ints) -> Self:
        X = take(self.X, rows)
        return replace(
            self,
            X=X,
            XW=X if self.XW is self.X else take(self.XW, rows),
            y=self.y[rows],
            t=self.t[rows],
            weights=take_if_given(self.weights, rows),
            groups=take_if_given(self.groups, rows),
            sites=None if self.sites is None else self.sites.take(rows),
            follow_up=self.follow_up and self.follow_up.take(rows),
            index=None,
            kept=None,
        )

    @property
    def arms(self) -> range:
        return range(len(self.labels))

    @property
    def clusters(self) -> Ints | None:
        """Shape (n,): rows with the same number are not independent, so no split parts them."""
        return self.groups if self.sites is None else self.sites.clusters

    @cached_property
    def seen(self) -> Bools:
        """Which rows have an outcome."""
        return ~np.isnan(self.y)

    @property
    def is_censored(self) -> bool:
        """Whether any row is. Otherwise a time to an event is an outcome like any other."""
        return self.follow_up is not None and bool(self.follow_up.is_censored.any())

    @property
    def outcome_weights(self) -> Floats | None:
        """Shape (n,): those with which a model of the outcome is fitted to the seen rows."""
        return self.weights

    def arm(self, arm: int) -> Ints:
        """The positions of its rows, seen or not."""
        return np.flatnonzero(self.t == arm)

    def weight(self, rows: Ints | slice = slice(None)) -> Floats:
        return (np.broadcast_to(1.0, len(self)) if self.weights is None else self.weights)[rows]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How an entry point reads the rows: the user's arguments, and the designs that it takes."""

    labels: Labels
    defaults: bool  # whether the default models will read the covariates
    discrete_outcome: bool | str = "auto"
    limits: Limits | None = None
    outcome_labels: Labels | None = None  # those that an EconML estimator counts as 0 and 1
    endpoint: OutcomeKind | None = None  # where the outcome is a time to an event
    takes_gaps: bool = False  # in the outcome
    takes_arms: bool = False  # over two
    takes_sites: bool = False
    has_later_rows: bool = True  # to predict, which must then be read as these were


def check_study(
    Y: Any,
    T: Any,
    X: Any,
    reading: Reading,
    *,
    W: Any = None,
    groups: Any = None,
    sites: Any = None,
    sample_weight: Any = None,
    event: Any = None,
) -> Study:
    """The rows to learn from. X is None in a trial without covariates, or where W has all."""
    index, name = index_of(X, Y, T), "X" if W is None else "X and W"
    by_row = {"Y": Y, "T": T, "groups": groups, "sites": sites, "sample_weight": sample_weight}
    X, W = as_tables(X, W, by_row | {"event": event})
    refuse_no_rows(X.shape[0])
    kept, weights = check_sampling(sample_weight)

    # The arm comes first: a row that lacks it must go, whether or not it has an outcome.
    t = check_arms(T, reading.labels, kept, several=reading.takes_arms)
    follow_up = _checked_follow_up(Y, event, t, kept, reading)
    if follow_up is None or reading.endpoint is None:
        given_y = check_outcome(code_outcome(Y, reading.outcome_labels), kept, reading.takes_gaps)
        if not reading.has_later_rows:  # this looks at all of the values at once
            given_y = as_typed(given_y, as_vector(Y, "Y").dtype)
        y = only(given_y, kept)
    else:
        y = follow_up.outcome(as_risk=reading.endpoint.is_binary)
    _refuse_unseen_arms(y, t, reading.labels)

    X = only(X, kept)
    XW, members, found = join(X, only(W, kept)), check_labels(groups, "groups", kept), None
    if reading.defaults:
        refuse_too_many_cells(XW, name)
    if reading.takes_sites:
        found, XW = check_sites(check_labels(sites, "sites", kept), XW, t, members)
    if found is not None and not found.as_category.any():
        members = None  # groups that hold whole sites share nothing more than the sites' levels
    if reading.defaults:
        refuse_cells(XW, name)

    if (kind := reading.endpoint) is None:
        warn_of_odd_outcomes(given_y, "Y")
        kind = check_kind(given_y, reading.discrete_outcome, reading.limits)
    study = Study(
        X=X,
        XW=XW,
        y=y,
        t=t,
        labels=reading.labels,
        kind=kind,
        weights=weights,
        groups=members,
        sites=found,
        follow_up=follow_up,
        index=index,
        kept=kept,
    )
    advice = "Pass each row's person as groups=, or drop the repeats."
    if_repeated = advice if study.clusters is None else None
    if follow_up is not None:
        warn_of_copied_events(XW, name, follow_up.status, t)
    recorded = y if follow_up is None else follow_up.time
    warn_of_suspects(XW, name, recorded, t, defaults=reading.defaults, if_repeated=if_repeated)
    return study


def _checked_follow_up(
    Y: Any, event: Any, t: Ints, kept: Bools | None, reading: Reading
) -> FollowUp | None:
    """Of the rows that are kept, if the outcome is a time to an event."""
    kind = reading.endpoint
    if kind is None:
        if event is not None:
            refuse_no_horizon(Y, t, kept)
        return None
    follow_up = check_follow_up(Y, event, kept, kind)
    follow_up = follow_up if kept is None else follow_up.take(np.flatnonzero(kept))
    check_horizon(follow_up, t, reading.labels, kind)
    return follow_up


def _refuse_unseen_arms(y: Floats, t: Ints, labels: Labels) -> None:
    if unseen := [label for arm, label in enumerate(labels) if np.isnan(y[t == arm]).all()]:
        raise ValueError(
            f"No outcome is seen in the arm {unseen[0]!r}, so nothing can be said of it. Leave out "
            "that arm, and its rows."
        )

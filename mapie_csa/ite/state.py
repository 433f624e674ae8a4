"""All that the estimator learns, and the targets that it makes of new rows."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table
from mapie_csa.checks.parameters import check_choice
from mapie_csa.checks.probabilities import explain_unbounded
from mapie_csa.checks.repeats import Fingerprint
from mapie_csa.checks.study import Layout
from mapie_csa.checks.vectors import (
    by_row,
    check_binary_outcome,
    check_finite,
    check_treatment,
    code_outcome,
)
from mapie_csa.core.types import Bools, Ends, Floats, Query
from mapie_csa.exceptions import UnboundedIntervalWarning, warn
from mapie_csa.ite.band import Band
from mapie_csa.ite.observed import ObservedUnits, Runs
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.strategies.protocol import Units
from mapie_csa.ite.targets import Snapped, Targets, search_gamma_values
from mapie_csa.plugin.arms import is_unbounded
from mapie_csa.plugin.regressor import mean_of, scores_of


@dataclass(frozen=True)
class Fitted:
    layout: Layout
    runs: Runs
    band: Band
    nesting: Any  # what the strategy learned
    strategy: str
    discrete: bool
    hosted: bool
    approximations: tuple[str, ...]
    notes: tuple[str, ...] = ()  # on the propensity, for the summary
    fingerprints: tuple[Fingerprint, Fingerprint] | None = None  # of X, and of X with Y

    def reused(self, units: Units) -> float:
        """The share of these rows that it learned from, as far as their values tell."""
        if self.fingerprints is None:
            return 0.0
        return self.fingerprints[units.y is not None].reused(units.X, units.y, slack=0)

    def units(self, X: Any, W: Any, Y: Any, T: Any, strategy: str, **vectors: Any) -> Units:
        """``vectors`` are further arguments that may have one value a row."""
        if (Y is None) != (T is None):
            raise ValueError(
                f"{'T' if Y is None else 'Y'} was given alone. Pass both Y and T for people whose "
                "outcome is known, and neither for new people."
            )
        vectors, make = by_row(**vectors), partial(Units, self.band, self.runs, self.discrete)
        if Y is None:
            runs_alone = STRATEGIES[check_choice(strategy, "strategy", STRATEGIES)].runs_alone
            if strategy != self.strategy and not runs_alone:
                raise ValueError(
                    f"strategy is {strategy!r}, but was {self.strategy!r} when fitting. Fit again."
                )
            needs_W = f"{strategy.capitalize()} intervals" if runs_alone else None
            return make(*self.layout.tables(X, W, vectors, needs_W), None, None, strategy)
        tables = self.layout.tables(X, W, {"Y": Y, "T": T, **vectors}, "Observed units' intervals")
        y = check_finite(code_outcome(Y, self.layout.outcome_labels), "Y")
        t = check_treatment(T, "T", self.layout.labels, both_arms=False)
        if self.discrete:
            check_binary_outcome(y, "Y")
        return make(*tables, y, t, None)

    def effect(self, centre: Floats) -> Floats:
        return np.clip(centre, -1, 1) if self.discrete and not self.hosted else centre

    def effect_targets(self, units: Units, side: str) -> Targets:
        if units.y is not None and units.t is not None:
            return ObservedUnits.predict(self.runs, units.XW, units.y, units.t, side, self.discrete)
        targets = STRATEGIES[str(units.strategy)].targets(self.nesting, units, side)
        return Snapped(targets, -1) if self.discrete else targets

    def outcome_targets(self, XW: Table, arm: int, population: str, side: str) -> Targets:
        run = self.runs[arm]
        targets = scores_of(run).targets(mean_of(run, XW), XW, population, side)
        return Snapped(targets, 0) if self.discrete else targets

    def unbounded(self, targets: Targets, ends: Ends, query: Query, side: str) -> Bools:
        """A 0/1 outcome has no infinite ends: there, the rows for which the data set none."""
        if self.discrete:
            return targets.least_miscoverage(query) > query.alpha * (1 + 1e-9)
        return is_unbounded(ends, side)

    def warn_of_unbounded(self, least: Floats, n: int, query: Query) -> None:
        """``least`` has the least miscoverage of each unbounded row."""
        if len(least):
            more = "" if self.hosted or self.approximations else "; cv=5, which scores every row"
            span = " Their ends come from the range of a 0/1 outcome." if self.discrete else ""
            warn(explain_unbounded(least, n, query, more) + span, UnboundedIntervalWarning)

    def read(self, targets: Targets, query: Query, side: str) -> tuple[Ends, Floats]:
        """The intervals, and the least miscoverages of the unbounded ones."""
        ends = targets.ends(query)
        unbounded = self.unbounded(targets, ends, query, side)
        return ends, targets.least_miscoverage(query)[unbounded] if unbounded.any() else np.empty(0)


def gamma_values(targets: Targets, query: Query, null: Floats, verbose: int) -> Floats:
    if isinstance(targets, ObservedUnits) and query.method != "cssa":
        return targets.gamma_value(query, null)
    return search_gamma_values(targets, query, null, verbose)

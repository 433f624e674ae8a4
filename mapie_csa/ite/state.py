"""All that the estimator learns, and the targets that it makes of new rows."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.other_arms import refuse_other_arms
from mapie_csa.checks.outcome_values import (
    check_binary_outcome,
    check_in_range,
    check_outcome,
    code_outcome,
)
from mapie_csa.checks.parameters import check_choice
from mapie_csa.checks.schema import Layout
from mapie_csa.checks.suspects.repeats import Fingerprint
from mapie_csa.checks.treatments import check_contrast, check_treatment
from mapie_csa.checks.vectors import by_row
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Bools, Floats, Ints, Query
from mapie_csa.core.weights import COUNTERFACTUAL, odds_against
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.observed import ObservedUnits, Runs, rows_with_scores
from mapie_csa.individuals.overlap import Overlap, measure_overlap
from mapie_csa.individuals.targets import Possible, Targets
from mapie_csa.ite.band import Band
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.strategies.protocol import Units
from mapie_csa.plugin.regressor import mean_of, scores_of
from mapie_csa.plugin.unbounded import Unbounded, stranded


@dataclass(frozen=True, kw_only=True)
class Fitted:
    layout: Layout
    runs: Runs
    scored: PredictedStudy  # the conformalization rows, without their covariates
    band: Band
    nesting: Any  # what the strategy learned
    strategy: str
    hosted: bool
    approximations: tuple[str, ...]
    notes: tuple[str, ...] = ()  # on the propensity, for the summary
    fingerprints: tuple[Fingerprint, Fingerprint] | None = None  # of X, and of X with Y
    other_arms: tuple[Any, ...] = ()  # the labels of an EconML estimator that are not compared

    @property
    def kind(self) -> OutcomeKind:
        return self.scored.kind

    @property
    def summary_notes(self) -> tuple[str, ...]:
        if not self.other_arms:
            return self.notes
        control, treated = self.layout.labels
        others = " or ".join(map(repr, self.other_arms))
        population = (
            f"The guarantee is for people who get {control!r} or {treated!r}, and gamma is about "
            f"their odds of one against the other. People who get {others} were left out, and "
            "there is no guarantee for them."
        )
        return (population, *self.notes)

    def contrast(self, T0: Any, T1: Any) -> int | Ints:
        """1 for treated against control, -1 for the reverse and 0 for a label against itself."""
        refuse_other_arms(self.layout.labels, self.other_arms, T0=T0, T1=T1)
        return check_contrast(T0, T1, self.layout.labels)

    def reused(self, units: Units, slack: int = 0) -> float:
        """The share of these rows that it learned from, as far as their values tell."""
        if self.fingerprints is None:
            return 0.0
        return self.fingerprints[units.y is not None].reused(units.X, units.y, slack)

    def units(
        self,
        X: Any,
        W: Any,
        Y: Any,
        T: Any,
        strategy: str,
        method: str,
        call: str = "",
        **vectors: Any,
    ) -> Units:
        """``vectors`` are further arguments that may have one value a row."""
        if (Y is None) != (T is None):
            raise ValueError(
                f"{'T' if Y is None else 'Y'} was given alone. Pass both Y and T for people whose "
                "outcome is known, and neither for new people."
            )
        vectors, make = by_row(**vectors), partial(Units, self.band, self.runs, self.kind)
        if Y is None:
            runs_alone = STRATEGIES[check_choice(strategy, "strategy", STRATEGIES)].runs_alone
            if strategy != self.strategy and not runs_alone:
                raise ValueError(
                    f"strategy is {strategy!r}, but was {self.strategy!r} when fitting. Fit again."
                )
            if method == "pac" and not runs_alone:
                raise ValueError(
                    f"strategy={strategy!r} has no guarantee for the data set at hand, which "
                    'method="pac" promises. For new people, set strategy="bonferroni".'
                )
            needs_W = (call or f"{strategy.capitalize()} intervals") if runs_alone else None
            return make(*self.layout.tables(X, W, vectors, needs_W), None, None, strategy)
        tables = self.layout.tables(X, W, {"Y": Y, "T": T, **vectors}, "Observed units' intervals")
        refuse_other_arms(self.layout.labels, self.other_arms, T=T)
        t = check_treatment(T, "T", self.layout.labels, every_arm=False)
        y = check_outcome(code_outcome(Y, self.layout.outcome_labels), None, allows_gaps=False)
        if self.kind.is_binary:
            check_binary_outcome(y, "Y")
        check_in_range(y, "Y", self.kind.limits)
        return make(*tables, y, t, None)

    def effect(self, centre: Floats) -> Floats:
        greatest = self.kind.greatest_effect
        return centre if self.hosted else np.clip(centre, -greatest, greatest)

    def propensity(self, XW: Table) -> Floats:
        return scores_of(self.runs[1]).propensity.predict(XW)

    def effect_targets(self, units: Units, side: str) -> Targets:
        if units.y is not None and units.t is not None:
            return ObservedUnits.predict(self.runs, units.XW, units.y, units.t, side, self.kind)
        targets = STRATEGIES[str(units.strategy)].targets(self.nesting, units, side)
        return Possible(targets, self.kind.possible_effects)

    def outcome_targets(self, XW: Table, arm: int, population: str, side: str) -> Targets:
        run = self.runs[arm]
        targets = scores_of(run).targets(mean_of(run, XW), XW, population, side)
        return Possible(targets, self.kind.possible_outcomes)

    def overlap(self, query: Query, side: str) -> Overlap:
        study, least = self.scored, np.full(len(self.scored), np.nan)
        for arm, rows in enumerate(rows_with_scores(self.runs, study)):
            others, own = scores_of(self.runs[1 - arm]), study.row_weights(1 - arm, rows)
            least[rows] = others.least_miscoverage(own, query, COUNTERFACTUAL, side)
        return measure_overlap(study, least)

    def warn_of_unbounded(
        self, least: Floats, units: Units, query: Query, arm: int | None = None
    ) -> None:
        """``arm`` is given for intervals of one outcome."""
        rows = np.flatnonzero(~np.isnan(least))
        if not len(rows):
            return
        t, outside = take_if_given(units.t, rows), None
        unlike: list[Bools | None] = [None, None]
        if units.XW is not None:
            e = np.clip(self.propensity(take(units.XW, rows)), 1e-15, 1 - 1e-15)
            for a in (0, 1) if arm is None else (arm,):
                needed = True if t is None else t != a
                unlike[a] = needed & stranded(
                    odds_against(e, a), scores_of(self.runs[a]).weights.odds
                )
        if units.strategy is not None:
            outside = STRATEGIES[units.strategy].outside(self.nesting, take(units.X, rows))
        more = "" if self.hosted or self.approximations else "; cv=5, which scores every row"
        found = Unbounded(len(least), least[rows], (unlike[0], unlike[1]), outside, t)
        found.warn(query, self.kind, "ite.propensity(X)", more)

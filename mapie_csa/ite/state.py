"""All that the estimator learns, and the targets that it makes of new rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mapie_csa.checks.event_times import check_follow_up, split_structured
from mapie_csa.checks.features import Table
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
from mapie_csa.core.types import Bools, Floats, Ints, Pair, Query
from mapie_csa.core.weights import COUNTERFACTUAL, People
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.observed import ObservedUnits, Runs, rows_with_scores
from mapie_csa.individuals.overlap import Overlap, measure_overlap
from mapie_csa.individuals.targets import OPPOSITE, Mirrored, Possible, Targets
from mapie_csa.ite.band import Band
from mapie_csa.ite.strategies import STRATEGIES
from mapie_csa.ite.strategies.protocol import Units
from mapie_csa.nuisance.chance_model import ChanceModel
from mapie_csa.plugin.regressor import mean_of, scores_of
from mapie_csa.plugin.unbounded import Unbounded, stranded


@dataclass(frozen=True, kw_only=True)
class Fitted:
    layout: Layout
    runs: Runs
    scored: PredictedStudy  # the conformalization rows, without their covariates
    bands: dict[Pair, Band]  # of each two arms, the earlier as the control
    nestings: Mapping[Pair, Any]  # what the strategy learned for them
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

    def contrasts(self, T0: Any, T1: Any, n: int) -> dict[Pair, Ints]:
        """The rows that ask for each effect, where ``T0`` and ``T1`` may have a label a row.

        Rows that compare an arm with itself are left out.
        """
        controls, treated = self._arms_of(T0, T1)
        found: dict[Pair, Ints] = {}
        n_arms = len(self.runs)
        numbers = controls.astype(np.intp) * n_arms + treated
        for number in np.unique(numbers[controls != treated]).tolist():
            found[divmod(number, n_arms)] = np.flatnonzero(np.broadcast_to(numbers == number, n))
        return found

    def contrast(self, T0: Any, T1: Any) -> Pair:
        """For a question about one effect."""
        control, treated = self._arms_of(T0, T1)
        if control.ndim or treated.ndim or control == treated:
            raise ValueError(
                f"T0 and T1 must be two different labels among {list(self.layout.labels)}, the "
                "same for every row. Only effect and effect_interval take one a row."
            )
        return int(control), int(treated)

    def _arms_of(self, T0: Any, T1: Any) -> tuple[Ints, Ints]:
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
        event: Any,
        strategy: str,
        method: str,
        call: str = "",
        **vectors: Any,
    ) -> Units:
        """``vectors`` are further arguments that may have one value a row."""
        Y, event = split_structured(Y, event)
        if event is not None and (Y is None or self.kind.horizon is None):
            raise ValueError("event goes with Y, for an estimator that was fitted with a horizon.")
        if (Y is None) != (T is None):
            raise ValueError(
                f"{'T' if Y is None else 'Y'} was given alone. Pass both Y and T for people whose "
                "outcome is known, and neither for new people."
            )
        vectors, make = by_row(**vectors), partial(Units, self.bands, self.runs, self.kind)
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
        tables = self.layout.tables(
            X, W, {"Y": Y, "T": T, "event": event, **vectors}, "Observed units' intervals"
        )
        refuse_other_arms(self.layout.labels, self.other_arms, T=T)
        labels = self.layout.labels
        t = check_treatment(T, "T", labels, every_arm=False, several=len(labels) > 2)
        if self.kind.horizon is not None:
            y = check_follow_up(Y, event, None, self.kind).outcome(self.kind.is_binary)
            return make(*tables, y, t, None)
        y = check_outcome(code_outcome(Y, self.layout.outcome_labels), None, self.layout.takes_gaps)
        if self.kind.is_binary:
            check_binary_outcome(np.nan_to_num(y), "Y")
        check_in_range(y, "Y", self.kind.limits)
        return make(*tables, y, t, None)

    def effect(self, centre: Floats, contrast: Pair) -> Floats:
        """From the centre of the band of these two arms."""
        greatest, sign = self.kind.greatest_effect, 1 if contrast[0] < contrast[1] else -1
        return sign * (centre if self.hosted else np.clip(centre, -greatest, greatest)) + 0.0

    @property
    def chance_model(self) -> ChanceModel:
        return scores_of(self.runs[0]).weighing.model

    def effect_targets(self, units: Units, side: str) -> Targets:
        """Of units that are all judged."""
        if units.y is not None and units.t is not None:
            rows = units.XW, units.y, units.t
            return ObservedUnits.predict(self.runs, units.contrast, *rows, self.kind).facing(side)
        strategy, learned = STRATEGIES[str(units.strategy)], self.nestings[units.pair]
        if units.contrast == units.pair:
            targets = strategy.targets(learned, units, side)
        else:
            targets = Mirrored(strategy.targets(learned, units, OPPOSITE[side]))
        return Possible(targets, self.kind.possible_effects)

    def outcome_targets(self, XW: Table, arm: int, population: str, side: str) -> Targets:
        run, people = self.runs[arm], People.named(population, len(self.runs))
        targets = scores_of(run).targets(mean_of(run, XW), XW, people, side)
        return Possible(targets, self.kind.possible_outcomes)

    def overlap(self, query: Query, side: str, contrast: Pair) -> Overlap:
        study, least = self.scored, np.full(len(self.scored), np.nan)
        by_arm = rows_with_scores(self.runs, study)
        for arm, other in (contrast, contrast[::-1]):
            scores = scores_of(self.runs[arm]).towards(People((other,), only_seen=True))
            own = study.row_weights(arm, by_arm[other], other)
            least[by_arm[other]] = scores.least_miscoverage(own, query, COUNTERFACTUAL, side)
        return measure_overlap(study.comparison(*contrast), least)

    def warn_of_unbounded(
        self, least: Floats, units: Units, query: Query, arm: int | None = None
    ) -> None:
        """``arm`` is given for intervals of one outcome."""
        rows = np.flatnonzero(~np.isnan(least))
        if not len(rows):
            return
        units, outside = units.take(rows), None
        # By role, 0 for the controls and 1 for the treated: the arm whose outcome is needed.
        arms = dict(enumerate(units.contrast)) if arm is None else {min(arm, 1): arm}
        unlike: list[Bools | None] = [None, None]
        if units.XW is not None:
            chances = self.chance_model.predict(units.XW)
            for role, own in arms.items():
                needed = True if units.t is None else units.t != own
                usual = scores_of(self.runs[own]).weighing.scored.odds_unseen(own)
                unlike[role] = needed & stranded(chances.odds_unseen(own), usual)
        if units.strategy is not None:
            outside = STRATEGIES[units.strategy].outside(self.nestings[units.pair], units.X)
        more = "" if self.hosted or self.approximations else "; cv=5, which scores every row"
        is_treated = None if units.t is None else (units.t == units.contrast[1]).astype(np.int8)
        found = Unbounded(len(least), least[rows], (unlike[0], unlike[1]), outside, is_treated)
        found.warn(query, self.kind, "ite.propensity(X)", more)

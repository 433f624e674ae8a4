"""How many people's effects lie on each side of a null ("Who benefits" in the manual).

The least share is 1 less the risks of two spoiling events (``makarov.py``). For the people of one
arm, their own arm's event is seen. The other arm's is a counterfactual, whose greatest risk has the
terms of any 0/1 outcome. For people who got neither arm, both events are counterfactuals.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from mapie_csa.analysis.shares.makarov import Claim, spoiling_events
from mapie_csa.analysis.terms.counterfactuals import Events
from mapie_csa.analysis.terms.population import Population
from mapie_csa.core.sharp import greatest_risk
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.fitting.predicted import NEITHER, PredictedStudy
from mapie_csa.individuals.positivity import Positivity

# The study itself says where the bound looks positive. Where it is truly 0, that can double the
# variance, even out of fold.
_ERROR_INFLATION = np.sqrt(2)
# A donor who stood for more than this share of an arm's people would make the count too noisy.
_HEAVIEST_DONOR = 0.1
_SIGNS = {"above": 1, "below": -1}
_STEP = 0.005  # in log gamma, so that neighbours differ by half a percent
LOG_GAMMAS = _STEP * np.arange(4000)  # up to a gamma of 5e8


@dataclass(frozen=True)
class PiecewiseTerms:
    """A term is ``a + b * gamma`` under ``switch``, then ``c + d / gamma``, and 0 from ``end`` on.

    Each array has a value a row. The greatest risk of an event has this form.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    switch: Floats
    end: Floats

    def totals(self) -> Floats:
        """The sum of the terms at each of ``LOG_GAMMAS``."""
        last = _points_under(self.end)
        turn = np.minimum(_points_under(self.switch), last)
        a, b = (_sum_until(turn, values) for values in (self.a, self.b))
        c, d = (_sum_until(last, values) - _sum_until(turn, values) for values in (self.c, self.d))
        gammas = np.exp(LOG_GAMMAS)
        return a + b * gammas + c + d / gammas


def _points_under(gammas: Floats) -> Ints:
    """How many points of the grid lie under each gamma."""
    points = np.ceil(np.log(np.maximum(gammas, 1)) / _STEP)
    return np.minimum(points, len(LOG_GAMMAS)).astype(np.intp)


def _sum_until(points: Ints, values: Floats) -> Floats:
    """At each point of the grid, the sum of the values that count for their first ``points``."""
    ending = np.bincount(points, values, len(LOG_GAMMAS) + 1)
    return np.cumsum(ending[:0:-1], dtype=np.float64)[::-1]


@dataclass(frozen=True)
class LeastCount:
    """Terms whose sum is the least number of one arm's people of whom a claim is true.

    Those people are the targets, and the rows of another arm are the donors. A bound may count any
    rows that the covariates pick, so it counts those with overlap whose predicted bound is
    positive. Each array has a value for each target or donor that is counted at gamma 1.
    """

    rows: Ints
    is_target: Bools
    unspoiled: Floats  # of a target, before the donors' event is taken off
    events: Events  # the donors' spoiling event
    odds: Floats  # of being a target rather than a donor
    last_gamma: Floats  # at which the predicted bound reaches 0, and the row stops counting
    weights: Floats

    def terms(self, gamma: float) -> Floats:
        as_target = self.unspoiled - greatest_risk(self.events.risks, gamma)
        as_donor = -self.events.donor_terms(self.odds, gamma)
        return np.where(self.is_target, as_target, as_donor) * (gamma < self.last_gamma)

    @cached_property
    def totals(self) -> Floats:
        """The sum of ``terms`` at each of ``LOG_GAMMAS``.

        The greatest risk is ``gamma * risk`` up to a switch, and ``1 - (1 - risk) / gamma`` after.
        A target's term is ``unspoiled`` less that. A donor's is ``gamma * correction``, and then
        ``correction / gamma``.
        """
        target, risk, weights = self.is_target, self.events.risks, self.weights
        correction = self.odds * (risk - self.events.happened)
        with np.errstate(divide="ignore"):
            switch = (1 - risk) / risk
        return PiecewiseTerms(
            a=weights * np.where(target, self.unspoiled, 0),
            b=weights * np.where(target, -risk, correction),
            c=weights * np.where(target, self.unspoiled - 1, 0),
            d=weights * np.where(target, 1 - risk, correction),
            switch=switch,
            end=self.last_gamma,
        ).totals()


def _least_counts(
    study: PredictedStudy,
    positivity: Positivity,
    events: list[Events],
    arm: int,
    region: Population,
) -> list[LeastCount]:
    """For the people of ``arm``: a count for each arm whose event is a counterfactual to them."""
    donor_arms = [other for other in study.arms if other != arm]
    odds = {other: region.odds(study, [arm], other) for other in donor_arms}
    counted = events[0].risks + events[1].risks < 1
    if region.inside is not None:
        counted &= region.inside
    most_people = _HEAVIEST_DONOR * study.weight()[study.t == arm].sum()
    for other in donor_arms:
        a_donor = study.weight(study.rows[other]).mean() / study.response(other)
        counted &= (a_donor * odds[other] <= most_people) & ~positivity.scarce[other]

    counts = []
    for other in donor_arms:
        rows = np.flatnonzero(counted & ((study.t == arm) | (study.t == other)))
        spared, risk = 1 - events[1 - other].risks[rows], events[other].risks[rows]
        with np.errstate(divide="ignore"):  # solves greatest_risk(risk, gamma) = spared
            last_gamma = np.maximum(spared / risk, (1 - risk) / (1 - spared))
        if arm == NEITHER:  # both risks are tilted, and the two counts share each person
            last_gamma = _gamma_that_fills(1 - spared, risk, np.sqrt(last_gamma))
            unspoiled = np.full(len(rows), 0.5)
        else:
            unspoiled = 1 - events[arm].happened[rows]
        counts.append(
            LeastCount(
                rows=rows,
                is_target=study.t[rows] == arm,
                unspoiled=unspoiled,
                events=events[other].take(rows),
                odds=odds[other][rows],
                last_gamma=last_gamma,
                weights=study.weight(rows),
            )
        )
    return counts


def _gamma_that_fills(first: Floats, second: Floats, one_of_each: Floats) -> Floats:
    """At which two greatest risks sum to 1.

    Each is the lesser of ``gamma * risk`` and ``1 - (1 - risk) / gamma``, so it is the greatest of
    the gammas for both in the first form, both in the second, and ``one_of_each``.
    """
    with np.errstate(divide="ignore"):
        return np.asarray(np.max([1 / (first + second), 2 - first - second, one_of_each], axis=0))


@dataclass(frozen=True)
class _LeastShare:
    estimate: float
    lower_limit: float


def _smaller_arm(study: PredictedStudy, clusters: Ints | None, inside: Bools | None) -> float:
    """Its rows, or the number of equal clusters that they are worth."""
    everyone, counted = (
        replace(study.as_a_whole, clusters=clusters),
        True if inside is None else inside,
    )
    sizes = [
        everyone.effective_size(np.where(counted & study.seen_in(arm), 1.0, 0.0))
        for arm in study.arms
    ]
    return max(float(np.min(sizes)), 1)


class EffectShares:
    """The shares on each side of one null, for any gamma and level.

    It serves the populations that lie within the same set of the covariates as ``region``.
    """

    def __init__(
        self,
        study: PredictedStudy,
        positivity: Positivity,
        null: float,
        region: Population,
        gamma_missing: float = 1.0,
    ) -> None:
        self._study, self._null = study, null
        self._everyone = study.as_a_whole
        self._degrees_of_freedom = max(_smaller_arm(study, study.clusters, region.inside) - 1, 1)
        self._smaller_arm = _smaller_arm(study, study.groups, region.inside)
        self.counts: dict[Claim, list[list[LeastCount]]] = {}  # and then by arm
        for sign, inclusive in product(_SIGNS.values(), (False, True)):
            claim = Claim(sign, null, inclusive)
            events = spoiling_events(study, claim, self._smaller_arm)
            if study.responses is not None:
                events = [events[a].filled_in(study, a, gamma_missing) for a in study.arms]
            self.counts[claim] = [
                _least_counts(study, positivity, events, arm, region)
                for arm in range(len(study.chances))
            ]

    def frame(self, population: Population, gamma: float, alpha: float) -> pd.DataFrame:
        """The greatest share on one side is 1 less the least share of everyone else."""
        members, rows = population.members(self._study), {}
        multiple = stats.t.isf(alpha / 2, self._degrees_of_freedom)
        for name, sign in _SIGNS.items():
            beyond, rest = (
                self._least_share(claim, population, members, gamma, multiple)
                for claim in (Claim(sign, self._null, False), Claim(-sign, self._null, True))
            )
            rows[name] = {
                "at_least": beyond.estimate,
                "at_most": max(beyond.estimate, 1 - rest.estimate),
                "ci_lower": beyond.lower_limit,
                "ci_upper": max(beyond.estimate, 1 - rest.lower_limit),
            }
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="effect"))

    def _least_share(
        self, claim: Claim, population: Population, members: Floats, gamma: float, multiple: float
    ) -> _LeastShare:
        """Its confidence limit lies ``multiple`` standard errors lower."""
        counts = [count for arm in population.arms for count in self.counts[claim][arm]]
        terms, people = np.zeros(len(members)), self._everyone.total(members).item()
        for count in counts:
            terms[count.rows] += count.terms(gamma)
        if not terms.any():
            error, at_gamma = 0.0, 0.0
        else:
            mean = self._everyone.mean(terms, members)
            # Terms that all agree have no spread, but one more row could differ.
            error = np.hypot(_ERROR_INFLATION * mean.error.item(), gamma / self._smaller_arm)
            at_gamma = mean.value.item()
        # Noise can lift the total as rows stop counting, but more confounding never shows more.
        falling = np.minimum.accumulate(np.sum([count.totals for count in counts], axis=0))
        estimate = np.interp(np.log(gamma), LOG_GAMMAS, falling, right=0) / (people or 1)
        # The error is that of the terms at this very gamma, so the limit starts no higher than
        # they.
        limit = min(estimate, at_gamma) - multiple * error
        return _LeastShare(*np.clip([estimate, limit], 0, 1))

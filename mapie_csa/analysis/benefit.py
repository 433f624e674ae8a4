"""How many people's effects lie on each side of a null, at least and at most (Makarov's bound).

For any cut c(x), P(effect > 0) is at least P(Y(1) > c) - P(Y(0) > c): an average effect on an
event.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from mapie_csa.analysis.evidence import Evidence
from mapie_csa.analysis.terms import atom_of, event_terms
from mapie_csa.core.pvalues import separation
from mapie_csa.core.sharp import ratio_errors
from mapie_csa.core.totals import LOG_GAMMAS, totals_by_gamma
from mapie_csa.core.types import Bools, Floats, Ints

_POINTS = 256  # of the table of an arm's residuals
_STEPS = (-2, -1, 1, 2)  # scales from the middle, at which other cuts are tried
# The study itself says where the bound looks positive. Where it is truly 0, that can double the
# variance, even out of fold.
_REUSE = np.sqrt(2)
_HEAVIEST = 0.1  # of the other arm, beyond which one row's weight makes a term too noisy


@dataclass(frozen=True)
class _Outcome:
    """One arm's outcome, less the null if treated, and turned towards the side in question."""

    values: Floats  # of the arm's own rows
    mean: Floats  # of all rows, the controls first
    scale: Floats
    support: tuple[float, float]
    table: Floats | None  # quantiles of the residuals; None for a 0/1 outcome

    @classmethod
    def of(cls, evidence: Evidence, arm: int, sign: int, null: float) -> "_Outcome":
        own, parts = evidence.arms[arm], list(enumerate(evidence.arms))
        mean = np.concatenate([a.mean if k == arm else a.other_mean for k, a in parts])
        scale = np.concatenate([a.scale if k == arm else a.other_scale for k, a in parts])
        values = sign * (own.y - null * arm)
        low, high = values.min(), values.max()
        table = np.quantile(
            sign * own.residuals[:: 1 + len(values) // 50_000], np.linspace(0, 1, _POINTS)
        )
        if evidence.discrete:
            low, high = sorted(sign * (end - null * arm) for end in (0, 1))
        return cls(
            values,
            sign * (mean - null * arm),
            scale,
            (low, high),
            None if evidence.discrete else table,
        )

    def chance_above(self, cut: Floats) -> Floats:
        low, high = self.support
        if self.table is None:
            chance = np.clip(self.mean - low, 0, 1)
        else:
            chance = 1 - np.interp(
                (cut - self.mean) / self.scale, self.table, np.linspace(0, 1, _POINTS)
            )
        return np.where(cut < low, 1.0, np.where(cut >= high, 0.0, chance))


def _just_under(cut: Floats) -> Floats:
    return np.nextafter(cut, -np.inf)


@dataclass(frozen=True)
class Events:
    """Whether each row's own outcome is above its cut, and both outcomes' predicted chances."""

    happened: Floats  # of all rows, the controls first
    chances: tuple[Floats, ...]  # by arm, of all rows

    @classmethod
    def of(cls, evidence: Evidence, sign: int, null: float, ties: bool) -> "Events":
        """For effects beyond the null on the side of ``sign``, or with ``ties`` also at it."""
        control, treated = outcomes = [_Outcome.of(evidence, arm, sign, null) for arm in (0, 1)]
        middle = separation(
            np.array([o.mean for o in outcomes]), np.array([o.scale for o in outcomes])
        )[1]
        atoms = {end for o in outcomes for end in o.support} if evidence.discrete else set()
        atoms |= {atom for o in outcomes if (atom := atom_of(o.values)) is not None}
        others = [np.full(len(middle), atom) for atom in sorted(atoms)]
        others += [] if ties else [_just_under(cut) for cut in others]
        if not evidence.discrete:
            others += [middle + step * (control.scale + treated.scale) / 2 for step in _STEPS]

        def cuts(cut: Floats) -> tuple[Floats, Floats]:
            return cut, _just_under(cut) if ties else cut

        def promise(cut: Floats) -> Floats:
            return treated.chance_above(cuts(cut)[1]) - control.chance_above(cut)

        # Another cut must be clearly better, because the same rows then measure it.
        best, most = middle, promise(middle) + 1.5 / np.sqrt(evidence.fewest)
        for cut in others:
            better = (gain := promise(cut)) > most
            best, most = np.where(better, cut, best), np.where(better, gain, most)
        by_arm = slice(None, len(control.values)), slice(len(control.values), None)
        parts = list(zip(outcomes, cuts(best), by_arm, strict=True))
        happened = np.concatenate([o.values > cut[rows] for o, cut, rows in parts], dtype=float)
        return cls(happened, tuple(o.chance_above(cut) for o, cut, _ in parts))


@dataclass(frozen=True)
class _Count:
    """Terms whose sum bounds from below the number of such people in one arm.

    It keeps only the rows that have overlap, and whose predicted bound is positive at gamma 1.
    """

    rows: Ints
    own: Bools
    event: Floats
    lacked: Floats  # the chance of the event under the arm that these people lack
    odds: Floats  # of being in this arm
    end: Floats  # the gamma at which the predicted bound reaches 0

    @classmethod
    def of(cls, evidence: Evidence, events: Events, arm: int) -> "_Count":
        arms = evidence.arms
        odds = np.concatenate([1 / a.odds if k == arm else a.odds for k, a in enumerate(arms)])
        # For a control, the event is that the outcome lies at or under the cut.
        seen, lacked, event = (
            v if arm else 1 - v
            for v in (events.chances[arm], events.chances[1 - arm], events.happened)
        )
        heaviest = min(_HEAVIEST * len(arms[arm].rows), evidence.reach[1 - arm])
        rows = np.flatnonzero((seen > lacked) & (odds <= heaviest))
        seen, lacked = seen[rows], lacked[rows]
        with np.errstate(divide="ignore"):
            end = np.maximum(seen / lacked, (1 - lacked) / (1 - seen))
        own = (rows >= len(arms[0].rows)) == arm
        return cls(rows, own, event[rows], lacked, odds[rows], end)

    def terms(self, gamma: float) -> Floats:
        helpers, risk = event_terms(self.event, self.lacked, self.odds, gamma)
        return np.where(self.own, self.event - risk, -helpers) * (gamma < self.end)

    @cached_property
    def totals(self) -> Floats:
        """The sum of the terms at each gamma of the grid."""
        own, p = self.own, self.lacked
        surprise = self.odds * (p - self.event)
        with np.errstate(divide="ignore"):
            switch = (1 - p) / p
        before = own * self.event, np.where(own, -p, surprise)
        after = own * (self.event - 1), np.where(own, 1 - p, surprise)
        return totals_by_gamma(switch, self.end, before, after)


Counts = dict[tuple[int, bool], list[_Count]]  # by side and by whether ties count, then by arm


def all_counts(evidence: Evidence, null: float) -> Counts:
    counts: Counts = {}
    for sign, ties in product((1, -1), (False, True)):
        events = Events.of(evidence, sign, null, ties)
        counts[sign, ties] = [_Count.of(evidence, events, arm) for arm in (0, 1)]
    return counts


def effect_shares(
    evidence: Evidence,
    counts: Counts,
    population: str,
    gamma: float,
    alpha: float,
) -> pd.DataFrame:
    arms, order = evidence.arms_of(population), np.concatenate([a.rows for a in evidence.arms])
    members = np.isin(evidence.t[order], arms).astype(np.float64)
    clusters = None if evidence.groups is None else evidence.groups[order]
    multiple = stats.t.isf(alpha / 2, max(evidence.fewest - 1, 1))

    def least(sign: int, ties: bool) -> Floats:
        """The least share, and its lower confidence limit."""
        parts, terms = [counts[sign, ties][arm] for arm in arms], np.zeros(len(order))
        for part in parts:
            terms[part.rows] += part.terms(gamma)
        (error,) = ratio_errors(terms, members, np.zeros(len(terms), dtype=np.intp), clusters, 1)
        # Terms that all agree have no spread, but one more row could differ.
        error = np.hypot(_REUSE * error, gamma / evidence.fewest) if terms.any() else 0.0
        # Noise can lift the total as rows drop out, but more confounding never shows more.
        falling = np.minimum.accumulate(np.sum([part.totals for part in parts], axis=0))
        total = np.interp(np.log(gamma), LOG_GAMMAS, falling, right=0)
        limit = min(total, terms.sum()) / members.sum() - multiple * error
        return np.clip([total / members.sum(), limit], 0, 1)

    rows = {}
    for name, sign in (("above", 1), ("below", -1)):
        low, high = least(sign, False), 1 - least(-sign, True)
        rows[name] = low[0], max(low[0], high[0]), low[1], max(low[0], high[1])
    columns = ["at_least", "at_most", "ci_lower", "ci_upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("effect")

"""A study's rows as terms of the sharp bounds. Controls come first, and then the treated."""

from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.evidence import Evidence
from mapie_csa.core.sharp import Tail, greatest_risk, tilted, tilted_event
from mapie_csa.core.types import Ends, Floats, Ints
from mapie_csa.core.weights import effective_sample_size

_COMMON = 0.1  # the share of an arm's rows at which one value is an atom
_ROWS_A_STRATUM = 100
_MOST_STRATA = 8
_CLEARLY = 4


def event_terms(event: Floats, p: Floats, odds: Floats, gamma: float) -> Ends:
    """For the greatest risk of an event: a row's term if its outcome is seen, and if not."""
    risk = greatest_risk(p, gamma)
    return odds * (tilted_event(event, p, gamma) - risk), risk


def atom_of(y: Floats) -> float | None:
    """A value that many rows share, such as earnings of zero."""
    values, counts = np.unique(y[:: 1 + len(y) // 20_000], return_counts=True)
    return float(values[counts.argmax()]) if counts.max() > max(_COMMON * counts.sum(), 5) else None


@dataclass(frozen=True)
class _Stratum:
    own: Ints | slice
    others: Ints | slice
    tail: Tail


class Missing:
    """The outcomes under one arm that the other arm's rows lack.

    Where many rows share a value, the residuals' shape changes with the distance from it. There
    the quantile is found in strata of that distance, and may be the shared value itself.
    """

    def __init__(self, evidence: Evidence, arm: int) -> None:
        self._own, self._others = own, others = evidence.arms[arm], evidence.arms[1 - arm]
        self._discrete, self._atom = evidence.discrete, None
        if evidence.discrete:
            return
        self._weights = own.odds * own.scale
        self._strata = [_Stratum(slice(None), slice(None), Tail(own.residuals, own.odds))]
        if (atom := atom_of(own.y)) is not None:
            self._atom = (atom - own.mean) / own.scale
            count = min(int(effective_sample_size(own.odds)) // _ROWS_A_STRATUM, _MOST_STRATA)
            # Distances that vary only between folds would sort the rows by their own outcomes.
            count = count if np.std(self._atom) > _CLEARLY / np.sqrt(len(own.y)) else 1
            order = np.argsort(self._atom)
            mass = np.cumsum(own.odds[order])
            edges = np.unique(
                self._atom[order][mass.searchsorted(mass[-1] * np.arange(1, count) / max(count, 1))]
            )
            edges = edges[edges < self._atom.max()]
            theirs = (atom - others.other_mean) / others.other_scale
            cells = [edges.searchsorted(distance) for distance in (self._atom, theirs)]
            self._strata = []
            for cell in range(len(edges) + 1):
                rows, targets = (np.flatnonzero(c == cell) for c in cells)
                self._strata.append(
                    _Stratum(rows, targets, Tail(own.residuals[rows], own.odds[rows]))
                )

    def terms(self, gamma: float, sign: int) -> Ends:
        """The own rows' terms and the others', for the greatest total, or with -1 the least."""
        own, others = self._own, self._others
        if self._discrete:
            values = [np.clip(v, 0, 1) for v in (own.y, own.mean, others.other_mean)]
            event, p, others_p = values if sign > 0 else (1 - v for v in values)
            mine, theirs = event_terms(event, p, own.odds, gamma)[0], greatest_risk(others_p, gamma)
            return (mine, theirs) if sign > 0 else (-mine, 1 - theirs)
        mine, shift = np.empty(len(own.y)), np.empty(len(others.y))
        for stratum in self._strata:
            z, odds = sign * own.residuals[stratum.own], own.odds[stratum.own]
            h = tilted(z, stratum.tail.quantile(gamma, sign), gamma)
            if self._atom is not None:
                at_atom = tilted(z, sign * self._atom[stratum.own], gamma)
                h = at_atom if (at_atom - h) @ self._weights[stratum.own] < 0 else h
            k = odds @ h / odds.sum()
            mine[stratum.own], shift[stratum.others] = sign * (h - k), sign * k
        return self._weights * mine, others.other_mean + others.other_scale * shift


class Terms:
    def __init__(self, evidence: Evidence) -> None:
        self._arms, self._missing = evidence.arms, [Missing(evidence, arm) for arm in (0, 1)]
        self.order = np.concatenate([arm.rows for arm in evidence.arms])
        # Where most outcomes are the same, the size of one that is not.
        atom, self.jump = atom_of(evidence.y), float(evidence.discrete)
        if atom is not None and not evidence.discrete and (rest := evidence.y != atom).any():
            self.jump = float(np.abs(evidence.y[rest] - atom).mean())

    def missing(self, arm: int, gamma: float, sign: int) -> Floats:
        """Terms whose sum bounds the total of the outcomes that the rows of ``arm`` lack."""
        helpers, own = self._missing[1 - arm].terms(gamma, sign)
        return np.concatenate([helpers, own] if arm else [own, helpers])

    def observed(self, arm: int) -> Floats:
        return np.concatenate([part.y * (k == arm) for k, part in enumerate(self._arms)])

    def effects(self, gamma: float, sign: int) -> Floats:
        """For everyone, in the study's order: the greatest effect's, or with -1 the least's."""
        terms = np.empty(len(self.order))
        treated = self.observed(1) - self.missing(1, gamma, -sign)
        terms[self.order] = treated + self.missing(0, gamma, sign) - self.observed(0)
        return terms

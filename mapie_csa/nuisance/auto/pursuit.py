"""A greedy search for curves, steps and their products, after Friedman's MARS.

A term enters only where it explains more than the best of as many tries would by chance.
"""

from dataclasses import dataclass, replace

import numpy as np

from mapie_csa.core.types import Floats
from mapie_csa.nuisance.auto.tables import Column, Factor, Product, evaluate, step

MOST_COLUMNS = 64  # the strongest, among which terms are sought
_MOST_LEVELS = 12  # of a column whose levels may interact
_MOST_TERMS = 60
_MOST_PARENTS = 14
_DEEPEST = 3
_ROUNDS = 12
_SHORTLIST = 24


@dataclass(frozen=True)
class Term:
    factors: Product
    cost: float  # the chi-squared that it must exceed
    values: Floats
    plain: bool = False  # whether its last factor is a line or a level
    worth: float = 0.0  # its chi-squared over its cost, when last pruned


def _is_step(factor: Factor) -> bool:
    return len(factor[0].knots) == 2 and set(factor[1].tolist()) == {0.0, 1.0}


class Pursuit:
    """``arms`` has the indicator of each arm, to which any term may be confined."""

    def __init__(
        self,
        Z: Floats,
        columns: list[Column],
        arms: list[Factor],
        caution: float,
        repeats: float,
        breadth: int,
    ) -> None:
        self.Z, self.repeats, self.terms = Z, repeats, list[Term]()
        self._scopes = [Term((arm,), 2.0, evaluate((arm,), Z)) for arm in arms]
        self._scopes.insert(0, Term((), 0.0, np.ones(len(Z))))
        self._arm_column = arms[0][0].column if arms else -1
        self._orders: dict[int, np.ndarray] = {}
        self._atoms: list[Factor] = []
        blocks: list[np.ndarray] = [np.empty((0, len(Z)))]
        costs, plain, movable = [], [], []
        choice = 2 * np.log(len(columns) + 1) + caution
        for column in columns[:breadth]:
            axis, size = column.axis, len(column.axis.knots)
            lines = [] if column.categorical or size < 2 else [column.line()]
            if column.gaps or (column.categorical and size <= _MOST_LEVELS + 1):
                lines += list(column.indicators().T)
            curves, steps = [], []
            if not column.categorical and size > 2:
                line = np.clip(lines[0], -4, 4)
                curves = [*column.waves(4).T, line**2, np.exp(line / 2), np.exp(-line / 2)]
                pairs = list(zip(axis.knots[:-1], axis.knots[1:], strict=True))
                steps = [step(axis.column, *p) for p in (pairs if size < 12 else pairs[2:-1:2])]
            if not lines:
                continue
            self._atoms += [(axis, table) for table in (*lines, *curves)] + steps
            blocks.append(axis.look_up(np.column_stack([*lines, *curves]), Z).T)
            blocks.append(Z[:, axis.column] >= np.array([a.knots[1] for a, _ in steps])[:, None])
            costs += [choice] * len(lines) + [choice + 4] * len(curves) + [choice + 7] * len(steps)
            plain += [True] * len(lines) + [False] * (len(curves) + len(steps))
            movable += [False] * (len(lines) + len(curves)) + [True] * len(steps)
        self._table = np.concatenate(blocks, dtype=np.float32)
        self._squares = np.square(self._table)
        self._costs, self._plain, self._movable = np.array(costs), np.flatnonzero(plain), movable
        self._columns = np.array([axis.column for axis, _ in self._atoms])

    def extend(self, residuals: Floats, weights: Floats) -> bool:
        """Add terms that explain the residuals, and say whether there were any."""
        if not self._atoms:
            return False
        root, before = np.sqrt(weights), len(self.terms)
        basis = np.linalg.qr(self._design(root))[0]
        rest = root * residuals
        rest -= basis @ (rest @ basis)
        wide = False
        for _ in range(_ROUNDS):
            count = len(self.terms)
            if count >= min(_MOST_TERMS, len(rest) // 8) or rest @ rest < 1e-6 * len(rest):
                break
            basis, rest = self._admit(self._shortlist(wide, root, basis, rest), root, basis, rest)
            if wide and len(self.terms) == count:
                break
            wide = len(self.terms) == count
        return len(self.terms) > before

    def prune(self, response: Floats, weights: Floats) -> None:
        """Drop the terms that later ones made needless."""
        root, fixed = np.sqrt(weights), min(len(self._scopes), 2)
        design, y = self._design(root), root * response
        gram, moment = design.T @ design, y @ design
        gram += np.diag(1e-9 * gram.diagonal() + 1e-12)
        while self.terms:
            inverse = np.linalg.inv(gram)
            fit = inverse @ moment
            noise = max(float(y @ y - fit @ moment), 1e-6 * len(y)) / max(len(y) - len(fit), 1)
            worth = (fit**2 / inverse.diagonal())[fixed:] / noise / [t.cost for t in self.terms]
            if worth.min() > 0.7:
                self.terms = [replace(t, worth=w) for t, w in zip(self.terms, worth, strict=True)]
                return
            keep = np.arange(len(fit)) != fixed + worth.argmin()
            gram, moment = gram[np.ix_(keep, keep)], moment[keep]
            del self.terms[worth.argmin()]

    def _design(self, root: Floats) -> Floats:
        return (np.array([term.values for term in (*self._scopes[:2], *self.terms)]) * root).T

    def _parents(self, wide: bool) -> list[Term]:
        """The wide search tries products of lines that have no effect alone."""
        if wide:
            return [
                Term(
                    (*s.factors, self._atoms[k]), s.cost + self._costs[k], s.values * self._table[k]
                )
                for s in self._scopes
                for k in self._plain[: MOST_COLUMNS // 2]
            ]
        parents = []
        for term in self.terms:
            if sum(axis.column != self._arm_column for axis, _ in term.factors) < _DEEPEST:
                parents.append((term.factors, term.values))
                if _is_step(last := term.factors[-1]):
                    flipped = (*term.factors[:-1], (last[0], 1 - last[1]))
                    parents.append((flipped, evaluate(term.factors[:-1], self.Z) - term.values))
        if len(parents) > 2 * _MOST_PARENTS:
            parents = parents[:_MOST_PARENTS] + parents[-_MOST_PARENTS:]
        cost = 2 * np.log(len(parents) + 2) + 1
        return self._scopes + [Term(factors, cost, values) for factors, values in parents]

    def _shortlist(self, wide: bool, root: Floats, basis: Floats, rest: Floats) -> list[Term]:
        """The most promising products, by a quick score that ignores the other terms."""
        parents = self._parents(wide)
        atoms = self._plain if wide else np.arange(len(self._atoms))
        table, squares = (t[atoms] if wide else t for t in (self._table, self._squares))
        P = (np.array([parent.values for parent in parents]) * root).astype(np.float32)
        P2 = np.square(P)
        sums = np.vstack([P * rest.astype(np.float32), P2]) @ table.T
        total = P2 @ squares.T
        norms = total - (not wide) * sums[len(P) :] ** 2 / (P2.sum(axis=1)[:, None] + 1e-9)
        scores = sums[: len(P)] ** 2 / (np.abs(norms) + 1e-3 * total + 1e-9) / np.mean(rest**2)
        costs = self._costs[atoms] + np.array([parent.cost for parent in parents])[:, None]
        costs *= self.repeats
        for row, parent in zip(scores, parents, strict=True):
            for axis, _ in parent.factors:
                row[self._columns[atoms] == axis.column] = 0
        shortlist, seen = list[Term](), set()
        for flat in np.argsort(-scores / costs, axis=None)[: 12 * _SHORTLIST]:
            i, j = divmod(flat, len(atoms))
            k, parent = atoms[j], parents[i]
            if scores[i, j] < 0.3 * costs[i, j] or len(shortlist) >= _SHORTLIST:
                break
            factor, movable = self._atoms[k], self._movable[k]
            if (key := (i, factor[0].column if movable else -1 - k)) in seen:
                continue
            seen.add(key)
            if movable:
                factor = self._best_step(factor, parent.values * root, basis, rest)
            values = parent.values * factor[0].look_up(factor[1], self.Z)
            shortlist.append(Term((*parent.factors, factor), costs[i, j], values, k in self._plain))
        return shortlist

    def _best_step(self, near: Factor, parent: Floats, basis: Floats, rest: Floats) -> Factor:
        """Of all the places to cut a column, the one that adds most to the terms so far."""
        column = near[0].column
        if column not in self._orders:
            values = self.Z[:, column]
            self._orders[column] = np.argsort(-values)[: np.sum(~np.isnan(values))]
        order = self._orders[column]
        order = order[parent[order] != 0]
        x, parent = self.Z[order, column], parent[order]
        cuts = np.flatnonzero(x[:-1] > x[1:])
        cuts = cuts[(cuts >= 9) & (cuts < len(x) - 10)]
        if not len(cuts):
            return near
        total = np.cumsum(parent**2)[cuts]
        known = np.cumsum(basis[order] * parent[:, None], axis=0)[cuts]
        norms = total * (1 + 1e-6) - np.einsum("ij,ij->i", known, known)
        best = cuts[np.argmax(np.cumsum(parent * rest[order])[cuts] ** 2 / norms)]
        return step(column, x[best + 1], x[best])

    def _admit(
        self, shortlist: list[Term], root: Floats, basis: Floats, rest: Floats
    ) -> tuple[Floats, Floats]:
        if not shortlist:
            return basis, rest
        C = np.array([term.values for term in shortlist]) * root
        sizes = np.einsum("ij,ij->i", C, C)
        C -= (C @ basis) @ basis.T
        costs, first = np.array([term.cost for term in shortlist]), None
        while True:
            squares = np.square(C)
            norms = squares.sum(axis=1)
            gains = (C @ rest) ** 2 / (norms + 1e-7 * sizes + 1e-100)
            # Uneven noise and outliers make a term look surer than it is.
            noise = np.maximum(squares @ rest**2 / (norms + 1e-100), np.mean(rest**2))
            merit = np.where(gains > costs * noise, gains - costs * np.mean(rest**2), 0)
            best = int(merit.argmax())
            first = first or merit[best]
            # A much weaker term waits for the next round, which may offer a better one.
            if merit[best] <= 0.15 * first:
                return basis, rest
            self.terms.append(shortlist[best])
            unit = C[best] / np.sqrt(norms[best])
            basis, rest = np.column_stack([basis, unit]), rest - unit * (unit @ rest)
            C -= np.outer(C @ unit, unit)

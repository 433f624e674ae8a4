"""A learned tree, and the policy made of two. Pickled rules hold these classes, and no rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mapie_csa.analysis.rules.conditions import Condition, InLevels, joined
from mapie_csa.checks.features import Table, column_at
from mapie_csa.core.types import Ints

BASELINE = 0  # the action whose reward is 0 for every row
ELIGIBLE = 1  # the action of the tree of eligibility for those whom a rule may change


@dataclass(frozen=True)
class Leaf:
    """The people who meet all the conditions, of which each column has at most one."""

    conditions: tuple[Condition, ...]
    action: int

    @property
    def text(self) -> str:
        """Such as "30 < age <= 50", "age > 40 and sex is 'F'" or "everyone"."""
        several = len(self.conditions) > 1
        parts = [
            f"({condition.text})" if several and _needs_brackets(condition) else condition.text
            for condition in self.conditions
        ]
        return " and ".join(parts) or "everyone"

    @property
    def is_impossible(self) -> bool:
        return any(condition.is_impossible for condition in self.conditions)

    def narrowed(self, other: "Leaf") -> "Leaf":
        """The people who are in both leaves, with the other's action."""
        conditions = self.conditions
        for later in other.conditions:
            conditions = joined(conditions, later)
        return Leaf(conditions, other.action)


@dataclass(frozen=True)
class Split:
    """Those who meet the ``question`` go to ``yes``. The others meet ``question.opposite()``."""

    question: Condition
    yes: "Split | Leaf"
    no: "Split | Leaf"


@dataclass(frozen=True)
class Tree:
    """Gives each row an action. It reads columns by position, and each row on its own."""

    root: Split | Leaf

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        """Those under a "yes" come before those under its "no"."""
        return tuple(node for node, _ in _walk(self.root) if isinstance(node, Leaf))

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on where those values go that the leaves' texts do not mention."""
        notes: list[str] = []
        for node, path in _walk(self.root):
            if isinstance(node, Split):
                notes += _notes_on(node.question, path)
        return tuple(dict.fromkeys(notes))

    def leaf_of(self, X: Table) -> Ints:
        """Shape (n,): each row's position in ``leaves``."""
        return _leaf_of(self.root, X)

    def actions(self, X: Table) -> Ints:
        """Shape (n,): each row's action."""
        return np.array([leaf.action for leaf in self.leaves])[self.leaf_of(X)]


def _needs_brackets(condition: Condition) -> bool:
    has_list = isinstance(condition, InLevels) and len(condition.levels) > 1
    return has_list or condition.has_alternative


def _walk(
    node: Split | Leaf, path: tuple[Condition, ...] = ()
) -> Iterator[tuple[Split | Leaf, tuple[Condition, ...]]]:
    """Each node, with the answers that lead to it."""
    yield node, path
    if isinstance(node, Split):
        yield from _walk(node.yes, (*path, node.question))
        yield from _walk(node.no, (*path, node.question.opposite()))


def _leaf_of(node: Split | Leaf, X: Table) -> Ints:
    if isinstance(node, Leaf):
        return np.zeros(X.shape[0], dtype=np.intp)
    says_yes = node.question.holds(column_at(X, node.question.column))
    leaves_before = len(Tree(node.yes).leaves)
    return np.where(says_yes, _leaf_of(node.yes, X), leaves_before + _leaf_of(node.no, X))


def _notes_on(question: Condition, path: tuple[Condition, ...]) -> Iterator[str]:
    gaps_get_here = all(step.takes_gaps for step in path if step.column == question.column)
    if gaps_get_here and not question.had_gaps:
        answer = question if question.takes_gaps else question.opposite()
        where = f"Where {path[0].text}, a" if path else "A"
        yield f'{where} missing {question.name} counts as "{answer.text_of_values}".'
    if isinstance(question, InLevels) and question.levels:
        yield f"A new level of {question.name} counts as none of those that are named."


def split_or_merge(question: Condition, yes: Split | Leaf, no: Split | Leaf) -> Split | Leaf:
    """The node that asks the question, or one leaf if both answers lead to the same action."""
    if isinstance(yes, Leaf) and isinstance(no, Leaf) and yes.action == no.action:
        return Leaf((), yes.action)
    return Split(question, _given(question, yes), _given(question.opposite(), no))


def _given(condition: Condition, node: Split | Leaf) -> Split | Leaf:
    """The node, with the condition put first in each of its leaves."""
    if isinstance(node, Split):
        return Split(node.question, _given(condition, node.yes), _given(condition, node.no))
    return Leaf((condition,), node.action).narrowed(node)


@dataclass(frozen=True)
class Policy:
    """Its leaves are the tree's, and then one for all who are not eligible, if there are any."""

    tree: Tree
    eligibility: Tree | None = None

    @property
    def actions(self) -> Ints:
        """By leaf."""
        others = [] if self.eligibility is None else [BASELINE]
        return np.array([leaf.action for leaf in self.tree.leaves] + others)

    @property
    def conditions(self) -> list[str]:
        """By leaf. Each stands alone."""
        if self.eligibility is None:
            return [leaf.text for leaf in self.tree.leaves]
        gates = self.eligibility.leaves
        eligible = [gate for gate in gates if gate.action == ELIGIBLE]
        within = [_any_of([g.narrowed(leaf) for g in eligible]) for leaf in self.tree.leaves]
        return [*within, _any_of([gate for gate in gates if gate.action != ELIGIBLE])]

    @property
    def asked(self) -> dict[int, Condition]:
        """A condition on each column that it asks about, by the column's position."""
        leaves = self.tree.leaves + (() if self.eligibility is None else self.eligibility.leaves)
        return {condition.column: condition for leaf in leaves for condition in leaf.conditions}

    @property
    def notes(self) -> tuple[str, ...]:
        others = () if self.eligibility is None else self.eligibility.notes
        return tuple(dict.fromkeys(self.tree.notes + others))

    def leaf_of(self, X: Table) -> Ints:
        """Shape (n,)."""
        leaves = self.tree.leaf_of(X)
        if self.eligibility is None:
            return leaves
        return np.where(self.eligibility.actions(X) == ELIGIBLE, leaves, len(self.tree.leaves))

    def renamed(
        self, of_column: Callable[[Any], str], of_level: Callable[[Any, Any], Any]
    ) -> "Policy":
        """For a report. Only its words are of use, since its levels are no longer the data's."""

        def condition(old: Condition) -> Condition:
            if isinstance(old, InLevels):
                old = replace(old, levels=tuple(of_level(old.name, level) for level in old.levels))
            return replace(old, name=of_column(old.name))

        def node(old: Split | Leaf) -> Split | Leaf:
            if isinstance(old, Leaf):
                return Leaf(tuple(map(condition, old.conditions)), old.action)
            return Split(condition(old.question), node(old.yes), node(old.no))

        eligibility = None if self.eligibility is None else Tree(node(self.eligibility.root))
        return Policy(Tree(node(self.tree.root)), eligibility)


NO_CHANGE = Policy(Tree(Leaf((), BASELINE)))


def _any_of(leaves: list[Leaf]) -> str:
    possible = [leaf for leaf in leaves if not leaf.is_impossible]
    if len(possible) == 1:
        return possible[0].text
    return " or ".join(f"({leaf.text})" for leaf in possible)

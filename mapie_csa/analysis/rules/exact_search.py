"""The best trees of depth 2 or less, among all that some yes/no questions can make.

A leaf is worth the total reward of its best action.

With the rows' answers as the columns of Q, entry (j, k) of ``Q' diag(reward) Q`` is the total of
those who answer yes to both j and k, and the other three leaves of that pair follow by subtraction.
Q is never formed: the block of two columns' questions comes from their joint histogram.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mapie_csa.core.types import Bools, Floats, Ints

LEAF_PERCENT = 5  # the least share of the rows in a leaf: a smaller group is hard to confirm
# Scores closer than this much a row are tied, where the largest reward is 1. It is far above the
# rounding of a sum, so that neither the rows' order nor the rewards' unit breaks a tie.
_TIE = 1e-12


@dataclass(frozen=True)
class Sums:
    """Sums over sets of rows, of which the smallest are single rows.

    They are stacked so that one operation adds up them all: the number of rows, and then the
    weighted reward of each action but the baseline.
    """

    stacked: Floats  # shape (actions, *sets)

    @classmethod
    def of_rows(cls, rewards: Floats) -> "Sums":
        """``rewards`` has shape (actions - 1, n), and is weighted already."""
        return cls(np.vstack([np.ones(rewards.shape[1]), rewards]))

    @property
    def rows(self) -> Floats:
        return np.asarray(self.stacked[0])

    @property
    def rewards(self) -> Floats:
        return self.stacked[1:]

    def take(self, sets: Ints) -> "Sums":
        return Sums(self.stacked.take(sets, axis=1))

    def by(self, codes: Ints, count: int) -> "Sums":
        """The sums over the sets that share a code, from 0 to ``count - 1``."""
        return Sums(np.array([np.bincount(codes, values, count) for values in self.stacked]))

    def scores(self, fewest_rows: int) -> Floats:
        """Shape (*sets): the worth of each set as a leaf, or minus infinity if it is too small."""
        return np.where(self.rows >= fewest_rows, self.rewards.max(0, initial=0), -np.inf)

    def best_actions(self) -> Ints:
        """Shape (sets,). Of tied actions the first is taken, so the baseline before any other."""
        totals = np.vstack([np.zeros_like(self.rows), self.rewards])
        return first_best(totals, self.tolerance(), axis=0)

    def tolerance(self) -> float:
        """For ties among scores, from sums over sets that hold each row once."""
        return _TIE * float(self.rows.sum())


def fewest_rows_of(n: int) -> int:
    """The size of the smallest leaf that n rows allow."""
    return max(1, math.ceil(n * LEAF_PERCENT / 100))


def first_best(scores: Floats, tolerance: float, axis: int = -1) -> Ints:
    """The position of the first score that ties with the greatest."""
    return np.asarray(np.argmax(scores >= scores.max(axis, keepdims=True) - tolerance, axis))


@dataclass(frozen=True)
class ColumnQuestions:
    bins: Ints  # shape (n,): each row's bin
    says_yes: Bools  # shape (questions, bins)


class Layout(NamedTuple):
    """The question at each place of a tree, numbered through all columns, or None for none."""

    root: int | None = None
    if_yes: int | None = None
    if_no: int | None = None


def best_layouts(columns: list[ColumnQuestions], by_row: Sums, max_depth: int) -> list[Layout]:
    """The best tree with at most 1 leaf, with at most 2, and so on up to ``2 ** max_depth``.

    Ties go to the tree with fewer leaves, and then to the earlier question.
    """
    if not columns or max_depth == 0:
        return [Layout()] * 2**max_depth
    fewest, tolerance = fewest_rows_of(len(by_row.rows)), by_row.tolerance()
    everyone = by_row.stacked.sum(axis=1, keepdims=True)
    yes = np.hstack([sums_of_yes(column, by_row).stacked for column in columns])
    no = everyone - yes
    yes_as_leaf, no_as_leaf = Sums(yes).scores(fewest), Sums(no).scores(fewest)

    def best_root(scores: Floats) -> tuple[float, int]:
        root = int(first_best(scores, tolerance))
        return scores[root], root

    score, root = best_root(yes_as_leaf + no_as_leaf)
    contenders = [[(Sums(everyone).scores(fewest)[0], Layout())], [(score, Layout(root))]]
    if max_depth == 2:
        yes_yes = _sums_of_pairs(columns, by_row)
        no_yes = yes[:, None, :] - yes_yes
        yes_split, after_yes = _best_second_questions(yes, yes_yes, fewest, tolerance)
        no_split, after_no = _best_second_questions(no, no_yes, fewest, tolerance)

        score, root = best_root(yes_split + no_as_leaf)
        contenders.append([(score, Layout(root, if_yes=after_yes[root]))])
        score, root = best_root(yes_as_leaf + no_split)
        contenders[-1].append((score, Layout(root, if_no=after_no[root])))
        score, root = best_root(yes_split + no_split)
        contenders.append([(score, Layout(root, after_yes[root], after_no[root]))])

    layouts, best_score, best = [], -np.inf, Layout()
    for of_one_size in contenders:
        for score, layout in of_one_size:
            if score > best_score + tolerance:
                best_score, best = score, layout
        layouts.append(best)
    return layouts


def sums_of_yes(column: ColumnQuestions, by_row: Sums) -> Sums:
    """For each question, the sums over the rows that answer yes."""
    return Sums(by_row.by(column.bins, column.says_yes.shape[1]).stacked @ column.says_yes.T)


def _best_second_questions(
    side: Floats, side_and_yes: Floats, fewest: int, tolerance: float
) -> tuple[Floats, list[int]]:
    """For one side of each root, the score of its best split and the question that makes it.

    ``side`` has shape (sums, roots), and ``side_and_yes`` (sums, roots, second questions).
    """
    side_and_no = side[:, :, None] - side_and_yes
    scores = Sums(side_and_yes).scores(fewest) + Sums(side_and_no).scores(fewest)
    return scores.max(axis=1), first_best(scores, tolerance).tolist()


def _sums_of_pairs(columns: list[ColumnQuestions], by_row: Sums) -> Floats:
    """Shape (sums, questions, questions): ``Q' diag(values) Q`` for each kind of value."""
    says_yes = [column.says_yes.astype(np.float64) for column in columns]
    ends = np.cumsum([len(questions) for questions in says_yes])
    blocks = [slice(end - len(one), end) for end, one in zip(ends, says_yes, strict=True)]
    widest = max(questions.shape[1] for questions in says_yes)
    pairs = np.empty((len(by_row.stacked), ends[-1], ends[-1]))
    for j, first in enumerate(columns):
        n_bins = first.says_yes.shape[1]
        first_cell = first.bins.astype(np.intp) * widest
        for k, second in enumerate(columns[: j + 1]):
            histogram = by_row.by(first_cell + second.bins, n_bins * widest).stacked
            histogram = histogram.reshape(-1, n_bins, widest)[:, :, : says_yes[k].shape[1]]
            block = says_yes[j] @ histogram @ says_yes[k].T
            pairs[:, blocks[j], blocks[k]] = block
            pairs[:, blocks[k], blocks[j]] = block.transpose(0, 2, 1)
    return pairs

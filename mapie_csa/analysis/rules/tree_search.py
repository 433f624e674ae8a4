"""Choose a tree's questions: list the candidates, search them, and cross-validate the size.

The sets of levels and the choice among many columns look at the rewards. So each fold of the
cross-validation makes its own list, or noise would pass for a finding.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.rules.binned_columns import BinnedColumn
from mapie_csa.analysis.rules.conditions import Condition
from mapie_csa.analysis.rules.exact_search import (
    ColumnQuestions,
    Layout,
    Sums,
    best_layouts,
    fewest_rows_of,
    first_best,
)
from mapie_csa.core.means import Subgroups
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.splits import assign_folds

# The search's time grows with the square of each, and its memory with that of the questions: with
# 11 actions, a matrix of sums takes 32 MB. Twenty numeric columns with gaps have 460 questions.
MOST_COLUMNS = 60
MOST_QUESTIONS = 600
PLACES = 4  # for a leaf: the answers yes and yes, yes and no, no and yes, no and no
_FOLDS = 5
# The standard errors by which the best size must beat a smaller tree. The folds' trees share rows,
# so the error is understated, and the best of three sizes is taken. On pure noise, the usual 1
# leaves a split in over a third of the trees, and 2 in a sixth. More than 2 loses faint gains.
_ERRORS_TO_SPLIT = 2


@dataclass(frozen=True)
class Candidate:
    column: BinnedColumn
    says_yes: Bools  # shape (bins,)

    def answers(self) -> Bools:
        """Shape (n,), for all the rows that were binned."""
        return self.says_yes[self.column.bins]

    def condition(self) -> Condition:
        return self.column.condition(self.says_yes)


def shortlist(
    columns: list[BinnedColumn], rows: Ints, by_row: Sums
) -> tuple[list[ColumnQuestions], list[Candidate]]:
    """The questions by column, for the search, and the same one by one.

    ``by_row`` is of these ``rows`` alone. Where there are too many questions, the columns are kept
    across which the mean reward differs most.
    """
    fewest = fewest_rows_of(len(rows))
    found, contrasts = [], []
    for column in columns:
        bins = column.bins[rows]
        by_bin = by_row.by(bins, len(column.sizes))
        questions = column.questions(by_bin)
        n_yes = questions @ by_bin.rows
        questions = questions[np.minimum(n_yes, len(rows) - n_yes) >= fewest]
        if len(questions):
            found.append((column, ColumnQuestions(bins, questions)))
            contrasts.append(_greatest_contrast(questions, by_bin))

    ranked = np.argsort(-np.round(contrasts, 9), kind="stable")[:MOST_COLUMNS]  # keeps ties
    running_count = np.cumsum([len(found[k][1].says_yes) for k in ranked])
    kept = [found[k] for k in np.sort(ranked[running_count <= MOST_QUESTIONS])]
    candidates = [Candidate(column, one) for column, asked in kept for one in asked.says_yes]
    return [asked for _, asked in kept], candidates


def _greatest_contrast(questions: Bools, by_bin: Sums) -> float:
    """The greatest difference of two sides' mean rewards, over its error at unit variance."""
    yes, no = Sums(by_bin.stacked @ questions.T), Sums(by_bin.stacked @ ~questions.T)
    difference = yes.rewards / yes.rows - no.rewards / no.rows
    return float(np.max(np.abs(difference) / np.sqrt(1 / yes.rows + 1 / no.rows)))


def places_of(root: Bools, if_yes: Bools, if_no: Bools) -> Ints:
    """Shape (n,): each row's place, from its answers. A question that is not asked gets a yes."""
    return np.where(root, 1 - if_yes, 3 - if_no)


def choose_questions(
    columns: list[BinnedColumn], by_row: Sums, clusters: Ints | None, max_depth: int, seed: int
) -> list[Condition | None]:
    """The questions at the root, after its yes and after its no, with None where none is asked."""
    asked, candidates = shortlist(columns, np.arange(len(by_row.rows)), by_row)
    layouts = best_layouts(asked, by_row, max_depth)
    chosen = layouts[0]
    if layouts[-1] != chosen:
        folds = _folds(columns, by_row, clusters, seed)
        if folds.any():  # one cluster cannot be cross-validated
            rewards = _held_out_rewards(columns, by_row, folds, max_depth)
            chosen = layouts[_smallest_adequate(rewards, clusters, by_row.tolerance())]
    return [None if k is None else candidates[k].condition() for k in chosen]


def _folds(columns: list[BinnedColumn], by_row: Sums, clusters: Ints | None, seed: int) -> Ints:
    """Each row's fold. The rows are ranked by their contents, so their order does not matter."""
    # Single precision hides the last digits, which change with the unit of rewards and weights.
    order = np.lexsort([*(column.bins for column in columns), *by_row.rewards.astype(np.float32)])
    units = np.argsort(order)
    if clusters is not None:
        first_rank = np.full(clusters.max() + 1, len(order))
        np.minimum.at(first_rank, clusters, units)
        units = first_rank[clusters]
    return assign_folds(np.zeros(len(order), dtype=np.intp), units, _FOLDS, seed)


def _held_out_rewards(
    columns: list[BinnedColumn], by_row: Sums, folds: Ints, max_depth: int
) -> Floats:
    """Shape (sizes, n): each row's reward from the tree of each size that the other folds chose."""
    n = len(folds)
    rewards = np.vstack([np.zeros(n), by_row.rewards])
    held_out = np.empty((2**max_depth, n))
    for fold in np.unique(folds):
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        training = by_row.take(train)
        asked, candidates = shortlist(columns, train, training)
        for size, layout in enumerate(best_layouts(asked, training, max_depth)):
            places = _places(layout, candidates, n)
            actions = training.by(places[train], PLACES).best_actions()
            held_out[size, test] = rewards[actions[places[test]], test]
    return held_out


def _places(layout: Layout, candidates: list[Candidate], n: int) -> Ints:
    return places_of(*(np.ones(n, bool) if k is None else candidates[k].answers() for k in layout))


def _smallest_adequate(rewards: Floats, clusters: Ints | None, tolerance: float) -> int:
    """The first size whose held-out reward is not clearly less than the best size's.

    The error is that of the difference, to which only the rows add that the two treat differently.
    """
    best = int(first_best(rewards.sum(axis=1), tolerance))
    everyone = np.ones(rewards.shape[1])
    for size in range(best):
        loss = Subgroups(clusters=clusters).mean(rewards[best] - rewards[size], everyone)
        if loss.value[0] <= _ERRORS_TO_SPLIT * loss.error[0]:
            return size
    return best

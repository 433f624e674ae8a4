"""Learn a tree of depth 0 to 2 that gives each row the action with the greatest reward.

1. Cut each column into bins, of which the questions are sets (``binned_columns``).
2. Find the best tree of each size (``exact_search``), and choose the size (``tree_search``).
3. On all the rows, move each cut to the best round number on a finer grid.
4. Set the actions, and merge needless leaves.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from mapie_csa.analysis.rules.binned_columns import bin_column, bins_of, thresholds_near
from mapie_csa.analysis.rules.column_values import numbers_of
from mapie_csa.analysis.rules.conditions import Condition, InRange
from mapie_csa.analysis.rules.exact_search import Sums, fewest_rows_of, first_best
from mapie_csa.analysis.rules.tree import BASELINE, Leaf, Split, Tree, split_or_merge
from mapie_csa.analysis.rules.tree_search import MOST_COLUMNS, PLACES, choose_questions, places_of
from mapie_csa.checks.features import Table, column_at, take
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.nuisance.splits import at_most

# The search adds each row's sums to a histogram for each pair of columns. A sample of the rows
# keeps it to this many additions, which is 40,000 rows of 20 columns with 2 actions.
_MOST_ADDITIONS = 16_800_000
_SMALLEST_SAMPLE = 20_000  # whatever it costs, so that the smallest leaf has 1,000 rows
# A cut in every half percent of the rows. The stretches touch, so no round number is passed over.
_STRETCHES = 200
_FINE_QUANTILES = (np.arange(_STRETCHES) + 0.5) / _STRETCHES


def fit_tree(
    X: Table,
    rewards: Floats,
    *,
    columns: Sequence[int],
    max_depth: int,
    weights: Floats | None = None,
    clusters: Ints | None = None,
    seed: int,
) -> Tree:
    """The tree with the greatest weighted total reward, as far as the rows give evidence of it.

    Parameters
    ----------
    X : table of shape (n, p)
    rewards : array of shape (actions, n)
        What each row gains from each action. Action 0 is the baseline, with rewards of 0.
    columns : sequence of int
        The positions of the columns that the tree may ask about.
    max_depth : {0, 1, 2}
    weights : array of shape (n,), optional
    clusters : array of shape (n,), optional
        Rows with the same number are not independent.
    seed : int
        For the folds, and for the sample that chooses the questions in a large table. Short of
        such a sample, the tree does not depend on the order of the rows.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"age": np.arange(600) % 60 + 20})
    >>> rewards = np.array([np.zeros(600), np.where(X["age"].between(31, 50), 1.0, -1.0)])
    >>> tree = fit_tree(X, rewards, columns=[0], max_depth=2, seed=0)
    >>> sorted((leaf.action, leaf.text) for leaf in tree.leaves)
    [(0, 'age <= 30'), (0, 'age > 50'), (1, '30 < age <= 50')]
    """
    weighted = rewards[1:] if weights is None else rewards[1:] * weights  # without the baseline
    if not (weighted > 0).any():
        return Tree(Leaf((), BASELINE))
    weighted = weighted / np.abs(weighted).max()  # a unit in which no square overflows
    if clusters is not None:
        clusters = np.unique(clusters, return_inverse=True)[1]

    questions: list[Condition | None] = [None, None, None]
    if max_depth and len(columns):
        questions = _search(X, weighted, sorted(set(columns)), clusters, max_depth, seed)
    by_row = Sums.of_rows(weighted)
    questions, answers = _refine(X, questions, by_row)
    questions = [_with_gaps_noted(question, X) for question in questions]
    return _tree_of(questions, answers, by_row)


def _search(
    X: Table, rewards: Floats, columns: list[int], clusters: Ints | None, max_depth: int, seed: int
) -> list[Condition | None]:
    searched = min(len(columns), MOST_COLUMNS)
    histograms = searched * (searched + 1) // 2 if max_depth == 2 else len(columns)
    most_rows = max(_SMALLEST_SAMPLE, _MOST_ADDITIONS // (histograms * (1 + len(rewards))))
    if X.shape[0] > most_rows:
        rows = at_most(np.arange(X.shape[0]), most_rows, seed)
        X, rewards = take(X, rows), rewards[:, rows]
        clusters = None if clusters is None else clusters[rows]
    if sparse.issparse(X):
        X = X.tocsc()  # or reading each column would pass over the whole matrix
    binned = [column for j in columns if (column := bin_column(X, int(j)))]
    return choose_questions(binned, Sums.of_rows(rewards), clusters, max_depth, seed)


def _with_gaps_noted(question: Condition | None, X: Table) -> Condition | None:
    """The sample that chose the question may have had none of its column's gaps."""
    if question is None:
        return None
    return replace(question, had_gaps=bool(column_at(X, question.column).isna().any()))


def _tree_of(questions: list[Condition | None], answers: list[Bools], by_row: Sums) -> Tree:
    """Give each leaf its action, and drop the needless questions."""
    fewest = fewest_rows_of(len(by_row.rows))
    says_yes, everyone = answers[0], np.ones_like(answers[0])
    questions, answers = list(questions), list(answers)
    for k, reached in enumerate([everyone, says_yes, ~says_yes]):
        # A leaf that was just large enough in a sample of the rows can be too small in them all.
        if min(np.sum(reached & answers[k]), np.sum(reached & ~answers[k])) < fewest:
            questions[k], answers[k] = None, everyone
    root, if_yes, if_no = questions
    places = np.zeros(len(everyone), dtype=np.intp) if root is None else places_of(*answers)
    actions = by_row.by(places, PLACES).best_actions()
    leaves = [Leaf((), int(action)) for action in actions]

    def side(question: Condition | None, yes: Leaf, no: Leaf) -> Split | Leaf:
        return yes if question is None else split_or_merge(question, yes, no)

    if root is None:
        return Tree(leaves[0])
    return Tree(split_or_merge(root, side(if_yes, *leaves[:2]), side(if_no, *leaves[2:])))


def _refine(
    X: Table, questions: list[Condition | None], by_row: Sums
) -> tuple[list[Condition | None], list[Bools]]:
    """The questions at the root, after its yes and after its no, and all rows' answers to them.

    Each cut is moved once, from the root down, while the other questions stay as they are.
    """
    everyone = np.ones(X.shape[0], dtype=bool)
    questions = list(questions)
    answers = [everyone if q is None else q.holds(column_at(X, q.column)) for q in questions]
    for k, question in enumerate(questions):
        if not isinstance(question, InRange) or math.isinf(question.high):
            continue
        rows = np.flatnonzero([everyone, answers[0], ~answers[0]][k])
        all_yes, all_no = list(answers), list(answers)
        all_yes[k], all_no[k] = everyone, ~everyone
        if_yes, if_no = places_of(*all_yes)[rows], places_of(*all_no)[rows]
        values = numbers_of(column_at(X, question.column), question.scale)
        fewest = fewest_rows_of(len(values))
        question = _best_cut(question, values[rows], if_yes, if_no, by_row.take(rows), fewest)
        if not np.isnan(values).any():  # later gaps go with the majority
            says_yes = question.holds_for_numbers(values[rows])
            question = replace(question, takes_gaps=bool(2 * says_yes.sum() > len(rows)))
        questions[k], answers[k] = question, question.holds_for_numbers(values)
    return questions, answers


def _best_cut(
    question: InRange, values: Floats, if_yes: Ints, if_no: Ints, by_row: Sums, fewest: int
) -> InRange:
    """``if_yes`` and ``if_no`` are each row's place in the tree after either answer."""
    ordered = np.sort(values[~np.isnan(values)])
    if not len(ordered):
        return question
    grid = thresholds_near(ordered, question.scale, _FINE_QUANTILES, 0.5 / _STRETCHES)
    cuts = np.union1d(grid, [question.high])
    bins, n_bins = bins_of(values, cuts), len(cuts) + 2
    says_yes = np.tri(len(cuts), n_bins)  # shape (cuts, bins)
    says_yes[:, -1] = question.takes_gaps

    scores = np.zeros(len(cuts))
    for places, reaches in ((if_yes, says_yes), (if_no, 1 - says_yes)):
        by_bin = by_row.by(places * n_bins + bins, PLACES * n_bins).stacked
        leaves = Sums(by_bin.reshape(-1, PLACES, n_bins) @ reaches.T)  # sets: (places, cuts)
        scores += leaves.scores(fewest)[np.bincount(places, minlength=PLACES) > 0].sum(axis=0)
    if np.isinf(scores).all():
        return question
    return replace(question, high=float(cuts[first_best(scores, by_row.tolerance())]))

"""The search against a literal one, which lists every tree."""

import math

import numpy as np
import pandas as pd
import pytest

from mapie_csa.analysis.rules.binned_columns import bin_column
from mapie_csa.analysis.rules.exact_search import Sums, best_layouts
from mapie_csa.analysis.rules.tree_search import shortlist


def worth(leaf, rewards):
    if leaf.sum() < 0.05 * len(leaf):
        return -math.inf
    return max(0, *(sum(r) for r in rewards[:, leaf]))


def parts(rows, answers):
    return [rows] if answers is None else [rows & answers, rows & ~answers]


def every_tree(answers, rewards):
    """Each tree's number of leaves and its score."""
    yield 1, worth(np.ones(rewards.shape[1], bool), rewards)
    for root in answers:
        yes, no = (
            [[worth(leaf, rewards) for leaf in parts(side, second)] for second in [None, *answers]]
            for side in (root, ~root)
        )
        yield from ((len(left + right), sum(left + right)) for left in yes for right in no)


@pytest.mark.parametrize("seed", range(12))
def test_the_best_tree_of_each_size_is_found(seed):
    rng, n = np.random.default_rng(seed), 70
    X = pd.DataFrame(
        {
            "dose": rng.choice([0, 1, 2.5, 7, np.nan], n),
            "site": rng.choice(np.array(["a", "b", "c", None]), n),
            "smokes": rng.random(n) < 0.3,
        }
    )
    X["copy"] = X["smokes"]  # whose questions tie
    rewards = rng.integers(-2, 3, (1 + seed % 4, n)) * (rng.random(n) < 0.8) * 1.0
    rewards *= rng.uniform(0.2, 3, n) if seed % 3 else 1
    by_row = Sums.of_rows(rewards)
    asked, candidates = shortlist([bin_column(X, j) for j in range(4)], np.arange(n), by_row)
    conditions = [candidate.condition() for candidate in candidates]
    answers = [condition.holds(X[condition.name]) for condition in conditions]
    assert len(answers) >= 14
    trees = list(every_tree(answers, rewards))

    layouts = best_layouts(asked, by_row, 2)
    assert best_layouts(asked, by_row, 1) == layouts[:2]
    for most_leaves, layout in enumerate(layouts, 1):
        root, *seconds = (None if k is None else answers[k] for k in layout)
        sides = parts(np.ones(n, bool), root)
        leaves = [leaf for pair in zip(sides, seconds, strict=False) for leaf in parts(*pair)]
        best = max(score for size, score in trees if size <= most_leaves)
        assert sum(worth(leaf, rewards) for leaf in leaves) == pytest.approx(best)
        assert len(leaves) == min(size for size, score in trees if score > best - 1e-9)
        assert all(conditions[k].name != "copy" for k in layout if k is not None)

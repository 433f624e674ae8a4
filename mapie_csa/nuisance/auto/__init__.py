"""The default models. They take raw tables, and need no tuning.

Start at ``fit_auto`` in model.py, which runs these steps:

1. encoding.py turns the table into floats, and subsampling.py samples a large study.
2. ranking.py orders the columns. Each gets knots (basis_functions.py), and every function of it is
   stored as its values there (tables.py).
3. forward_selection.py searches for terms. It multiplies parents.py by candidates.py, shortlists
   the products in screening.py, places steps in cut_points.py, and tests in least_squares.py.
4. blocks.py lays out the background and those terms, for block_regression.py and ridge.py.
5. model.py adds the link curve, and boosting.py the trees.

Arms, groups and sampling weights enter through arm_coding.py, design_effect.py and row_counts.py.

A constant that is "tuned by trial" has no derivation, and is not known to be the best. After
changing one, run ``benchmarks.stages`` and the random studies' development seeds. The search is
greedy, so even a change in rounding can select other terms, and move a seeded result.
"""

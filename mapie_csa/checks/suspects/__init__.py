"""Warnings that guess at mistakes in the data. Unlike a refusal, each can be wrong.

``warn_of_suspects`` gives all that the rows alone can show. Those of ``clusters.py`` need a
propensity, so they follow the fit.
"""

import numpy as np

from mapie_csa.checks.features import Table, only
from mapie_csa.checks.suspects.cells import warn_about_columns, warn_of_empty_rows
from mapie_csa.checks.suspects.extremes import warn_of_codes_in_columns
from mapie_csa.checks.suspects.leaks import warn_of_leaks
from mapie_csa.checks.suspects.repeats import warn_of_repeats
from mapie_csa.core.types import Floats, Ints


def warn_of_suspects(
    X: Table, name: str, y: Floats | None, t: Ints, *, defaults: bool, if_repeated: str | None
) -> None:
    """Of the covariates called ``name``, and of ``y``, which is NaN where it is not known.

    ``defaults`` says that the default models will read the covariates. ``if_repeated`` is the
    advice for rows that repeat, or None where they may.
    """
    warn_about_columns(X, name, defaults)
    warn_of_empty_rows(X, name)
    warn_of_leaks(X, name, y, t)
    warn_of_codes_in_columns(X, name)
    if y is not None and if_repeated is not None:
        seen = ~np.isnan(y) if np.isnan(y).any() else None
        warn_of_repeats(only(X, seen), only(y, seen), only(t, seen), if_repeated)

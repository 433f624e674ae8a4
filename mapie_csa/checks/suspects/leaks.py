"""The outcome, its being missing or the treatment, left among the covariates in some form."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.features import Table, names_of, spaced, take, to_pandas
from mapie_csa.core.types import Floats, Ints
from mapie_csa.exceptions import DataWarning, warn

_ROWS = 1000  # of each arm
_MOST_SPARSE_COLUMNS = 2000
_FEWEST_THAT_DIFFER = 8  # from a variable's commonest value, or order could be chance
_COPY = "is a copy or a recoding of {}, or decides it"
_PARTS_THE_SEEN = "parts the seen outcomes from the missing, so it was probably measured later"


def warn_of_leaks(X: Table, name: str, y: Floats | None, t: Ints) -> None:
    """``y`` is NaN where it is not known."""
    targets: dict[str, Any] = {_COPY.format("the treatment"): t}
    if y is not None:
        targets |= {_COPY.format("the outcome"): y, _PARTS_THE_SEEN: np.isnan(y)}
    _warn_of_recodings(X, name, t, targets)


def warn_of_copied_events(X: Table, name: str, status: Ints, t: Ints) -> None:
    """The codes of how each time ended may be in another order, so each is tried alone."""
    for code in np.unique(status):
        _warn_of_recodings(X, name, t, {_COPY.format("event"): status == code})


def _warn_of_recodings(X: Table, name: str, t: Ints, variables: dict[str, Any]) -> None:
    """``variables`` has what is found of a column that recodes each."""
    if sparse.issparse(X) and X.shape[1] > _MOST_SPARSE_COLUMNS:
        return
    rows = np.concatenate([spaced(np.flatnonzero(t == arm), _ROWS) for arm in np.unique(t)])
    targets = {finding: values[rows].astype(np.float64) for finding, values in variables.items()}
    targets = {finding: values for finding, values in targets.items() if values.any()}
    for j, (label, column) in enumerate(to_pandas(take(X, rows)).items()):
        ordered = column.dtype.kind in "biuf"
        if ordered:
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = np.where(column.isna(), np.nan, pd.factorize(column.astype(str))[0])
        gaps = np.isnan(values)
        forms = [(values, ordered), *([(gaps.astype(np.float64), True)] if gaps.any() else [])]
        shown = repr(label if names_of(X) else j)
        for finding, target in targets.items():
            if any(_recodes(*form, target) for form in forms):
                warn(
                    f"Column {shown} of {name} {finding}. Results would be confident and wrong. "
                    "Keep only covariates that were fixed before the treatment.",
                    DataWarning,
                    doubt=f"column {shown} {finding}",
                )
                break


def _recodes(values: Floats, ordered: bool, target: Floats) -> bool:
    """Whether one is a monotone function of the other. Levels may be put in any order."""
    known = ~(np.isnan(values) | np.isnan(target))
    values, target = values[known], target[known]
    if len(values) < 3 * _FEWEST_THAT_DIFFER:
        return False
    if not ordered:
        codes = pd.factorize(values)[0]
        if codes.max() > len(codes) / 5:
            return False
        values = (np.bincount(codes, target) / np.bincount(codes))[codes]
    return _follows(values, target) or _follows(target, values)


def _follows(first: Floats, second: Floats) -> bool:
    order = np.argsort(first)
    first, second = first[order], second[order]
    with np.errstate(invalid="ignore"):
        steps = np.diff(second)
    if not ((steps >= 0).all() or (steps <= 0).all()) or steps[first[1:] == first[:-1]].any():
        return False
    return bool(np.sum(second != np.median(second)) >= _FEWEST_THAT_DIFFER)

"""Values far from all the others: codes for "no answer", and slips of the hand."""

import numpy as np
from scipy import sparse

from mapie_csa.checks.features import Table, spaced, take
from mapie_csa.checks.suspects.covariates import read_covariates
from mapie_csa.checks.vectors import describe_rows
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.exceptions import DataWarning, warn

_FALSE_ALARMS = 1e-4  # the chance under which a pattern is not put down to luck
_FEWEST_ORDINARY = 30  # values, without which nothing can be called far from the rest
_SAMPLE = 10_000  # rows of the covariates

# What surveys write for "refused", "don't know" and "not asked": 7, 8, 9, 77, 88, 96 to 99, 777,
# 888, 996 to 999 and so on, 99.9 and its like, and the negatives of these and of 1 to 6.
_NINES = 10.0 ** np.arange(2, 11) - 1
_HIGH_CODES = np.concatenate(
    [
        np.array([7.0, 8.0, 9.0]),
        _NINES / 9 * 7,
        _NINES / 9 * 8,
        *(_NINES - k for k in range(4)),
        *(_NINES[:4] + decimals for decimals in (0.9, 0.99)),
    ]
)
_CODES = np.concatenate([_HIGH_CODES, -_HIGH_CODES, -np.arange(1.0, 7)])
_FAR = 5  # ranges of the answers, beyond which even one code is no answer
_FEWEST_IN_A_COVARIATE = 3  # rows, since among hundreds of columns one may end on a code by luck
_MANY_VALUES = 20  # distinct ones, which make a measurement rather than a short list of amounts

# An outlier lies so many times as far from the median as any ordinary value. One row in a hundred
# may be a true large claim, so it takes the greater factor; the rarer, the less it takes.
_LEAST_FACTOR, _GREATEST_FACTOR = 20, 100
_SHARE_AT_GREATEST_FACTOR = 0.004
_MOST_OUTLIERS = 0.01  # as a share of the rows, though 3 rows are always allowed


def warn_of_odd_outcomes(y: Floats, name: str) -> None:
    """``y`` is NaN where it is not known."""
    if (coded := _find_codes(y, far_only=False)).any():
        advice = "If they stand for no answer, they are missing outcomes and must not be averaged."
        warn(
            f"{name} has {_list(y[coded])} in {describe_rows(coded, y)}, apart from its other "
            f"values, which run from {_span(y[~coded])}. Surveys use such codes. {advice} Replace "
            "them with NaN.",
            DataWarning,
            for_report=f"{name} has values that look like a survey's codes in {coded.sum()} of "
            f"{len(y)} rows. {advice}",
            doubt="some outcomes look like a survey's codes for no answer",
        )
    elif (far := _find_outliers(y)).any():
        advice = "So few rows can decide an average. Mend them if they are errors or codes."
        warn(
            f"{name} is extreme in {describe_rows(far, y)}: its other values run from "
            f"{_span(y[~far])}. {advice}",
            DataWarning,
            for_report=f"{name} is far from all its other values in {far.sum()} of {len(y)} rows. "
            f"{advice}",
            doubt="a few extreme outcomes may decide them",
        )


def warn_of_codes_in_columns(X: Table, name: str) -> None:
    """Only codes far from the answers, since a nearer one does a model little harm."""
    if sparse.issparse(X):  # which holds counts and dummies, not a survey's answers
        return
    found = {
        covariate.label: covariate.values[coded]
        for covariate in read_covariates(take(X, spaced(np.arange(X.shape[0]), _SAMPLE)))
        if not covariate.is_category
        and (coded := _find_codes(covariate.values, far_only=True)).any()
    }
    if found:
        labels = list(found)
        columns = ", ".join(labels[:5]) + (f" and {len(labels) - 5} more" if labels[5:] else "")
        subject = (
            f"Columns {columns} of {name} have" if labels[1:] else f"Column {columns} of {name} has"
        )
        finding = (
            "far from the other values, like a survey's codes for no answer. Read as quantities, "
            "they hide the differences between the true answers. Replace them with NaN."
        )
        warn(
            f"{subject} {_list(np.concatenate(list(found.values())))}, {finding}",
            DataWarning,
            for_report=f"{subject} some numbers {finding}",
        )


def _list(values: Floats) -> str:
    return ", ".join(f"{value:.12g}" for value in np.unique(values.round(2))[:6])


def _span(values: Floats) -> str:
    return f"{np.nanmin(values):.6g} to {np.nanmax(values):.6g}"


def _is_code(values: Floats) -> Bools:
    """With the tolerance of single precision, in which 99.9 is not exact."""
    exact = np.isin(values, _CODES)
    with np.errstate(over="ignore"):
        return exact | np.isin(values, _CODES[_CODES % 1 != 0].astype(np.float32))


def _find_codes(column: Floats, far_only: bool) -> Bools:
    """The rows that hold a usual code for no answer, set apart from the answers by a gap."""
    known = column[~np.isnan(column)]
    if len(known) < _FEWEST_ORDINARY or not _is_code(np.array([known.min(), known.max()])).any():
        return np.zeros(len(column), dtype=bool)
    values, counts = np.unique(known, return_counts=True)
    is_code = _is_code(values)
    # The answers span the values that are no codes, and go on while the steps are at most 1, as
    # a scale from 1 to 9 does.
    ordinary = np.flatnonzero(~is_code)
    symmetric = values[0] == -values[-1] and values[-1] < 9  # such as -2, -1, 1, 2
    if len(ordinary) < 2 or symmetric:
        return np.zeros(len(column), dtype=bool)
    first, last = ordinary[0], ordinary[-1]
    while first > 0 and values[first] - values[first - 1] <= 1:
        first -= 1
    while last < len(values) - 1 and values[last + 1] - values[last] <= 1:
        last += 1
    # Of the others, the nearest may be the sparse tail of a count, with true codes beyond it.
    codes = [
        *_codes_beyond(values[first:], counts[first:], last - first, far_only),
        *-_codes_beyond(-values[last::-1], counts[last::-1], last - first, far_only),
    ]
    return np.isin(column, codes)


def _codes_beyond(values: Floats, counts: Ints, last: int, far_only: bool) -> Floats:
    """Of rising distinct values, those after position ``last`` that stand apart as codes."""
    for start in range(last + 1, len(values)):
        answers, codes = values[:start], values[start:]
        width, gap = answers[-1] - answers[0], codes[0] - answers[-1]
        # A short list of amounts, such as prices of 0, 29 and 99, has gaps everywhere.
        dense = len(answers) >= min(_MANY_VALUES, (width + 1) / 2)
        if not dense or counts[:start].sum() < _FEWEST_ORDINARY:
            continue
        enough = not far_only or counts[start:].sum() >= _FEWEST_IN_A_COVARIATE
        if gap >= _FAR * width and abs(codes[0]) > 9 and enough:
            return codes
        # Among incomes, -9 stands apart by its sign, although the gap is small.
        other_sign = answers[-1] <= 0 < codes[0]
        # If the tail thinned out, a row beyond the answers would hit a code with at most this
        # chance, among the whole numbers up to the last code.
        chance = min(len(codes) / (codes[-1] - answers[-1]), 1.0)
        unlikely = chance ** counts[start:].sum() < _FALSE_ALARMS
        if not far_only and unlikely and (other_sign or gap >= width / 2):
            return codes
    return values[:0]


def _find_outliers(y: Floats) -> Bools:
    """The few rows beyond a gap that the tail of the other values cannot explain."""
    known, nobody = ~np.isnan(y), np.zeros(len(y), dtype=bool)
    distances = np.abs(y / 2 - np.median(y[known] / 2))  # halved, so that nothing overflows
    ordered = np.sort(distances[distances > 0])[::-1]
    most = min(max(3, int(_MOST_OUTLIERS * known.sum())), len(ordered) - _FEWEST_ORDINARY - 1)
    if most < 1:
        return nobody
    # Under a power-law tail, which is heavier than the lognormal's, the k-th gap between the
    # logarithms, times k, is exponential with the same mean for every k (Renyi's representation).
    gaps = -np.diff(np.log(ordered[: most + _FEWEST_ORDINARY + 1]))
    scaled = gaps * np.arange(1, len(gaps) + 1)
    counts = np.arange(1, most + 1)
    factors = _GREATEST_FACTOR * counts / (_SHARE_AT_GREATEST_FACTOR * known.sum())
    wide = gaps[:most] > np.log(np.clip(factors, _LEAST_FACTOR, _GREATEST_FACTOR))
    for count in counts[wide][::-1]:
        # Without the widest, which may be that below a few true large claims.
        usual = np.sort(scaled[count : count + _FEWEST_ORDINARY])[:-1].mean()
        if scaled[count - 1] > -np.log(_FALSE_ALARMS) * usual:
            return distances >= ordered[count - 1]
    return nobody

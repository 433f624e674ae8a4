"""Values far from all the others: codes for "no answer", and slips of the hand."""

import numpy as np
from scipy import sparse, stats

from mapie_csa.checks.features import Table, spaced, take
from mapie_csa.checks.suspects.covariates import read_covariates
from mapie_csa.checks.vectors import describe_rows
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.exceptions import DataWarning, warn

_FALSE_ALARMS = 1e-4  # the chance under which a pattern is not put down to luck
_TAIL = 30  # rows before a gap, from which the tail's length is estimated
_SHORTEST_TAIL = 0.25  # as for a power of 4. Rows that tie would otherwise show no tail at all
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

# Gaps, in units of the distance from the middle of the other values to their end.
_FAR = 10  # a code that is nearer does a model little harm in a covariate
_EXTREME = 30  # for one value that is no code. Several may be true large claims, and need more
_MOST_OUTLIERS = 0.1  # of the rows. More are a part of the distribution, as its zeros often are
_LOPSIDED = 2 / 3  # one count over another. A treatment seldom tilts a scale of -1, 0 and 1 further


def warn_of_odd_outcomes(y: Floats, name: str) -> None:
    """``y`` is NaN where it is not known."""
    if not (odd := _set_apart(y, code_gap=1)).any():
        return
    count, others = f"{odd.sum()} of {len(y)} rows", _span(y[~odd])
    if _is_code(y[odd]).all():
        advice = "If they stand for no answer, they are missing outcomes and must not be averaged."
        warn(
            f"{name} has {_list(y[odd])} in {describe_rows(odd, y)}, apart from its other values, "
            f"which run from {others}. Surveys use such codes. {advice} Replace them with NaN.",
            DataWarning,
            for_report=f"{name} has values that look like a survey's codes in {count}. {advice}",
            doubt="some outcomes look like a survey's codes for no answer",
        )
    else:
        advice = "So few rows can decide an average. Mend them if they are errors or codes."
        warn(
            f"{name} is extreme in {describe_rows(odd, y)}: its other values run from {others}. "
            f"{advice}",
            DataWarning,
            for_report=f"{name} is far from all its other values in {count}. {advice}",
            doubt="a few extreme outcomes may decide them",
        )


def warn_of_codes_in_columns(X: Table, name: str) -> None:
    """One warning for the numeric columns with a code, such as -9, far from their other values."""
    if sparse.issparse(X):  # which holds counts and dummies, not a survey's answers
        return
    found = {
        covariate.label: covariate.values[coded]
        for covariate in read_covariates(take(X, spaced(np.arange(X.shape[0]), _SAMPLE)))
        if not covariate.is_category
        and (is_code := _is_code(covariate.values)).any()
        and (coded := is_code & _set_apart(covariate.values, code_gap=_FAR)).any()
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


def _set_apart(column: Floats, code_gap: float) -> Bools:
    """The rows at either end that lie beyond a gap which is wide, and too unlikely to be luck."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 3 or _is_signed_scale(values, counts):
        return np.zeros(len(column), dtype=bool)
    high = _beyond_a_gap(values, counts, code_gap)
    low = -_beyond_a_gap(-values[::-1], counts[::-1], code_gap, sign=-1)
    return np.isin(column, [*low, *high])


def _is_signed_scale(values: Floats, counts: Ints) -> bool:
    """Such as -2, -1, 1, 2. But -1, 0, 1 with one end much the rarest is 0/1 with a code."""
    if values.tolist() == [-1, 0, 1]:
        end, other = min(counts[0], counts[2]), np.median(counts)
        by_luck = stats.binom.cdf(end, end + other, 0.5)
        return bool(end > _LOPSIDED * other or by_luck > _FALSE_ALARMS)
    return bool(values[0] == -values[-1] and values[-1] < 9)


def _beyond_a_gap(values: Floats, counts: Ints, code_gap: float, sign: int = 1) -> Floats:
    """Of rising distinct values, which are the data's times ``sign``, those that are set apart."""
    # Each array has an entry for each gap, with at least two values before it.
    starts = np.arange(2, len(values))
    edges, gaps = values[starts - 1], np.diff(values)[1:]
    middles = (values[(starts - 1) // 2] + values[starts // 2]) / 2
    reaches, rows = edges - middles, counts.sum() - np.cumsum(counts)[starts - 1]
    distinct = len(values) - starts

    are_codes = np.logical_and.accumulate(_is_code(sign * values[::-1]))[::-1][starts]
    # A short list of amounts, such as prices of 0, 29 and 99, has gaps everywhere.
    are_codes &= starts > np.minimum(_TAIL, reaches)
    # A scale goes on in steps of 1, unless it is that of a 0/1 outcome.
    other_sign = (edges <= 0) & (values[starts] > 0)
    are_codes &= (gaps > 1) | (other_sign & (len(values) == 3))
    # Among incomes, -9 stands apart by its sign, although the gap is small.
    least_gaps = np.where(other_sign & (code_gap < _FAR), 0, code_gap)
    least_gaps = np.where(are_codes, least_gaps, _EXTREME * np.sqrt(distinct))
    are_few = rows <= _MOST_OUTLIERS * counts.sum()

    for k in np.flatnonzero((gaps >= least_gaps * reaches) & (are_codes | are_few)):
        before = np.repeat(values[: starts[k]] - middles[k], counts[: starts[k]])
        chance = _chance_of_gap(before[before > 0], gaps[k], rows[k])
        if are_codes[k]:  # and that each row then hits one, among the whole numbers up to the last
            chance *= min(distinct[k] / (values[-1] - edges[k]), 1.0) ** rows[k]
        if chance < _FALSE_ALARMS:
            return values[starts[k] :]
    return values[:0]


def _chance_of_gap(distances: Floats, gap: float, rows: int) -> float:
    """That so many rows lie so far past the last of these rising distances from the middle.

    Under a power law, which is heavier than the lognormal, the gap between the logarithms times
    the rows beyond it is exponential, with the same mean everywhere (Renyi's representation).
    The tail estimates that mean, as in Hill's estimator, so their ratio has an F distribution.
    """
    if len(distances) < 2:
        return 1.0
    tail = distances[-_TAIL:] + np.median(distances)  # lest those near 0 have huge logarithms
    logs = np.log(tail)
    usual = max(np.mean(logs[1:] - logs[0]), _SHORTEST_TAIL)
    found = rows * (np.log(tail[-1] + gap) - logs[-1])
    return float(stats.f.sf(found / usual, 2, 2 * (len(tail) - 1)))

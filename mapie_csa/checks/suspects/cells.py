"""Cells of a table that no model can use as meant: blanks, numbers as text, odd levels."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from mapie_csa.checks.features import Table, is_numeric, names_of, spaced, strays, take, to_pandas
from mapie_csa.checks.spellings import twins_among
from mapie_csa.checks.vectors import describe_rows
from mapie_csa.core.types import Bools
from mapie_csa.exceptions import DataWarning, warn

MOST_LEVELS = 500  # of a column, in the default models
MOST_LEVELS_IN_ALL = 1500
FEWEST_TO_JUDGE = 3  # rows to predict: in fewer, a column may be all new or all missing by chance
_SAMPLE = 10_000
# Numbers that are read as categories are still adjusted for, if their values recur. The results
# are in doubt where more than this share of the rows has a value with fewer rows than this. Both
# are round figures: five rows of each arm for a level's effect, and nine rows in ten adjusted for.
_MOST_IN_RARE_LEVELS = 0.1
_FEWEST_IN_A_LEVEL = 10
_TEXT = ("string", "mixed", "mixed-integer")
_NUMBER_AS_TEXT = re.compile(r"\s*[-+]?[$€£]?\s?[.,]?\d[\d\s.,']*([eE][-+]?\d+)?\s?[%$€£]?\s*")
_DATE_AS_TEXT = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b")
_NAMED_LIKE_AN_ID = re.compile(r"(?i)(^|[\W_])(id|seqn|index)$|^unnamed: 0$")


def _sample(X: Table) -> pd.DataFrame:
    return to_pandas(take(X, spaced(np.arange(X.shape[0]), _SAMPLE)))


def _has_levels(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in (*_TEXT, "categorical")


@dataclass(frozen=True)
class _Problem:
    """What is wrong with a column, in words that follow its name."""

    finding: str
    way_out: str
    cells: str = ""  # a sentence that quotes them, and so stays out of the report
    doubt: str | None = None


def warn_about_columns(X: Table, name: str, defaults: bool) -> None:
    """``defaults`` says that the default models will adjust for these columns."""
    if names_of(X) is None and X.dtype.kind != "O":
        return
    sizes = {}
    for label, column in to_pandas(X).items():
        if problem := _problem_with(str(label), column, defaults):
            finding = f"Column {label!r} of {name} {problem.finding}"
            warn(
                " ".join(filter(None, [finding, problem.cells, problem.way_out])),
                DataWarning,
                for_report=f"{finding} {problem.way_out}",
                doubt=problem.doubt and f"column {label!r} {problem.doubt}",
            )
        elif defaults and _has_levels(column):
            sizes[label] = int(np.sum(column.astype(str).value_counts() > 1)) + 3
    if sum(sizes.values()) > MOST_LEVELS_IN_ALL:
        warn(
            f"The columns of {name} have over {MOST_LEVELS_IN_ALL:,} levels in all, so the default "
            "models leave some columns out, and those stay confounded. Merge levels, above all of "
            f"{max(sizes, key=sizes.__getitem__)!r}, or pass your own models.",
            DataWarning,
            doubt="the covariates have too many levels for all of them to be adjusted for",
        )


def _problem_with(label: str, whole: pd.Series, defaults: bool) -> _Problem | None:
    """The first reason to doubt that a column of text, or one named like an id, is a category."""
    declared = isinstance(whole.dtype, pd.CategoricalDtype)
    kind = pd.api.types.infer_dtype(whole.cat.categories if declared else whole)
    text = kind in _TEXT
    if not (text or declared or (kind == "integer" and _NAMED_LIKE_AN_ID.search(label))):
        return None
    column = whole.iloc[:_SAMPLE].dropna()
    values = column.astype(str).unique()
    if text and (not declared or len(values) > 20):
        if len(values) > 20 and all(_DATE_AS_TEXT.match(value) for value in values[:20]):
            return _Problem(
                "is text that looks like dates, so it is read as categories.",
                "Convert it with pandas.to_datetime.",
                f"It has values such as {values[0]!r}.",
                _doubt_of_text(whole, "dates") if defaults else None,
            )
        numbers = [value for value in values if _NUMBER_AS_TEXT.fullmatch(value)]
        if len(numbers) > max(1, 0.6 * len(values)):
            cells = f"It has values such as {numbers[0]!r}."
            if (bad := strays(whole)).any():
                rows = describe_rows(bad, whole.to_numpy(dtype=object))
                cells = f"It has other values in {rows}."
            return _Problem(
                "is text that looks like numbers, so it is read as categories.",
                "Convert it to numbers, or drop it if it is an identifier.",
                cells,
                _doubt_of_text(whole, "numbers") if defaults else None,
            )
    documents = text and np.median([value.count(" ") for value in values[:99]] or [0]) >= 2
    if (text or _NAMED_LIKE_AN_ID.search(label)) and len(values) > max(20, 0.5 * len(column)):
        if documents and not defaults:
            return None
        return _Problem(
            f"looks like an identifier: it has {len(values)} distinct values in {len(column)} "
            "rows.",
            "Drop it, or pass it as groups.",
        )
    if not (text or declared):
        return None
    counts = whole.astype(str).value_counts()
    if defaults and (counts > 1).sum() > MOST_LEVELS:
        return _Problem(
            f"has {len(counts)} levels. The default models adjust for the {MOST_LEVELS} most "
            "common and pool the rest, which stay confounded.",
            "Merge levels, or pass your own models.",
            doubt="has too many levels for all of them to be adjusted for",
        )
    if twins := next(twins_among(counts.index[:_SAMPLE]), None):
        return _Problem(  # no doubt, since each spelling is adjusted for
            "has levels which differ only in case or spacing but count as two.",
            "Mend them, for example with .str.strip().str.lower().",
            f"One pair is {twins[0]!r} and {twins[1]!r}.",
        )
    return None


def _doubt_of_text(column: pd.Series, kind: str) -> str | None:
    """Of numbers or dates that the default models read as categories."""
    counts = column.dropna().astype(str).value_counts()
    if counts[counts < _FEWEST_IN_A_LEVEL].sum() > _MOST_IN_RARE_LEVELS * len(column):
        return f"holds {kind} as text, so it is not adjusted for"
    return None


def known_levels(X: Table) -> tuple[tuple[int, frozenset[Any]], ...]:
    """By position, the levels of each text column in which they recur."""
    if is_numeric(X):
        return ()
    found = []
    for j, (_, column) in enumerate(_sample(X).items()):
        if _has_levels(column):
            levels = frozenset(filter(pd.api.types.is_hashable, column.dropna()))
            if 0 < len(levels) <= min(MOST_LEVELS, len(column) / 2):
                found.append((j, levels))
    return tuple(found)


def warn_of_new_levels(X: Table, name: str, known: Iterable[tuple[int, frozenset[Any]]]) -> None:
    """A few new levels are sound. A column of nothing else, or a misspelt one, is not."""
    frame = _sample(X) if known else None
    for j, fitted in known:
        assert frame is not None
        levels = set(map(str, fitted))
        cells = frame.iloc[:, j].to_numpy(dtype=object)
        cells = cells[~pd.isna(cells)]
        found = set(map(str, cells))
        new = sorted(found - levels)
        if not new:
            continue
        twins = next((pair for pair in twins_among([*levels, *new]) if pair[1] in new), None)
        if len(new) == len(found) and len(cells) >= FEWEST_TO_JUDGE:
            problem = f"has only levels that were not fitted, such as {new[0]!r}"
        elif twins:
            problem = f"has the new level {twins[1]!r} beside {twins[0]!r}"
        else:
            continue
        warn(
            f"Column {frame.columns[j]!r} of {name} {problem}, so the models cannot use it there. "
            f"Code it as when fitting: {sorted(levels)[:5]}.",
            DataWarning,
            for_report=f"Column {frame.columns[j]!r} of {name} has levels that were not fitted, so "
            "the models cannot use it there. Code it as when fitting.",
        )


def _blank(column: Any) -> Bools:
    values = np.asarray(column)
    blank = np.asarray(pd.isna(values))
    if values.dtype == object:
        blank[~blank] = [isinstance(value, str) and not value for value in values[~blank]]
    return blank


def warn_of_empty_rows(X: Table, name: str) -> None:
    """Rows without any covariate, unless the other rows' gaps would give as many by chance."""
    if X.shape[1] < 2 or sparse.issparse(X):
        return
    if not _blank(X.iloc[:, 0] if isinstance(X, pd.DataFrame) else X[:, 0]).any():
        return
    blank = np.array([_blank(column) for _, column in to_pandas(X).items()])
    empty = np.asarray(blank.all(axis=0))
    if count := int(empty.sum()):
        rates = (blank.sum(axis=1) - count) / max(len(empty) - count, 1)
        if stats.poisson.sf(count - 1, len(empty) * rates.prod()) < 0.001:
            finding = f"Every column of {name} is empty in {count} of {len(empty)} rows"
            rest = (
                "so nothing is adjusted for there. Drop those rows, or mend the join that made "
                "them."
            )
            warn(
                f"{finding} (the first is row {empty.argmax()}), {rest}",
                DataWarning,
                for_report=f"{finding}, {rest}",
                doubt=f"every covariate is empty in {count} of {len(empty)} rows",
            )

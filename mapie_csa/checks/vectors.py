"""Checks of one value a row: numbers, groups and predictions."""

from collections.abc import Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from mapie_csa.checks.spellings import spells_missing, twins_among
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.exceptions import DataWarning, warn

MOST_LABELS = 12  # enough for a scale from 0 to 10, and few enough to list
# Stata stores a missing value as 8.99e307 and up, and SPSS as -1.797e308. No data come near those.
LARGEST_NUMBER = 1e300
_LARGEST_OUTCOME = LARGEST_NUMBER**0.5  # since outcomes are squared
# A number as a spreadsheet shows it: "1,5", "1 200", "$3.50", "(40)" or "12%".
_FORMATTED_NUMBER = r"\s*[-+\u2212(]?[$€£]?\s?-?[.,]?\d[\d\s.,']*[%$€£)]?\s*"


def library_of(value: Any) -> str:
    """The package that defines a value's type, found without importing it."""
    return type(value).__module__.partition(".")[0]


def refuse_lazy(value: Any, name: str) -> None:
    if library_of(value).startswith("dask") or type(value).__name__ == "LazyFrame":
        raise TypeError(
            f"{name} is a lazy {type(value).__name__}. Call .compute() or .collect() on it, or "
            "score a Dask data frame with frame.map_partitions(estimator.effect_frame)."
        )


def as_vector(values: Any, name: str) -> NDArray[Any]:
    """A flat array. A single column is flattened, and nothing is ever broadcast."""
    if not (type(values) is np.ndarray and values.ndim == 1):
        values = _to_array(values, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"{name} must have one value a row, shape (n,) or (n, 1); got shape {values.shape}. "
            "Pass a single column."
        )
    return values


def _to_array(values: Any, name: str) -> NDArray[Any]:
    refuse_lazy(values, name)
    if values is None or isinstance(values, str | Mapping | Set):
        raise TypeError(f"{name} must be an array with one value a row; got {values!r:.60}.")
    if sparse.issparse(values):
        return values.toarray() if 1 in values.shape else np.broadcast_to(0, values.shape)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths; pass one value a row.") from error
    # NumPy turns a list that mixes text and numbers into text.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def describe_rows(bad: Bools, values: NDArray[Any]) -> str:
    first = int(np.argmax(bad))
    value = values[first : first + 1].tolist()[0]
    return f"{int(bad.sum())} of {len(bad)} rows (the first is row {first}: {value!r})"


def as_numbers(values: Any, name: str) -> Floats:
    """A flat float64 array, with NaN for whatever is missing."""
    vector = as_vector(values, name)
    if vector.dtype.kind in "biuf":
        return with_quiet_nan(vector).astype(np.float64, copy=False)
    if pd.api.types.infer_dtype(vector).startswith(("timedelta", "date")):
        raise ValueError(
            f"{name} holds dates or durations. Give a duration in a unit of your choice, for "
            f'example {name} / pandas.Timedelta("1D") for days.'
        )
    missing = pd.isna(vector)
    numeric = np.zeros(len(vector), dtype=bool)
    if vector.dtype.kind == "O":
        numeric[:] = [isinstance(value, Real | Decimal | np.bool_) for value in vector]
    if (bad := ~(numeric | missing)).any():
        raise ValueError(f"{name} must hold numbers, but {_explain_text(vector, bad, name)}")
    return np.where(missing, np.nan, vector.astype(object)).astype(np.float64)


def with_quiet_nan(values: NDArray[Any]) -> NDArray[Any]:
    """R's missing value is a signalling NaN, at each use of which NumPy warns.

    It returns the same array unless that has one.
    """
    gaps = np.isnan(values)
    try:
        with np.errstate(invalid="raise"):
            np.add(values[gaps], 0)
    except FloatingPointError:
        return np.where(gaps, np.nan, values)
    return values


def refuse_huge(
    values: Floats, name: str, where: Bools | bool = True, largest: float = _LARGEST_OUTCOME
) -> None:
    if (bad := where & np.isfinite(values) & (np.abs(values) > largest)).any():
        raise ValueError(
            f"{name} is too large to compute with in {describe_rows(bad, values)}. SPSS and Stata "
            "store a missing value as such a number. Replace it with NaN."
        )


def check_known_outcomes(values: Any, name: str, where: Bools | None = None) -> Floats:
    """Outcomes that are known in all rows, or in those of ``where``."""
    outcomes = check_finite(values, name, where)
    refuse_huge(outcomes, name, True if where is None else where)
    return outcomes


def _explain_text(vector: NDArray[Any], is_text: Bools, name: str) -> str:
    """What is wrong with cells that are no numbers. One stray turns a whole column into text."""
    cells = pd.Series([str(cell) for cell in vector], dtype=object)
    unread = is_text & pd.to_numeric(cells, errors="coerce").isna().to_numpy()
    if not unread.any():
        return (
            f"has them as text in {describe_rows(is_text, vector)}. Convert it with "
            "pandas.to_numeric."
        )
    words = unread & ~cells.str.fullmatch(_FORMATTED_NUMBER).to_numpy(dtype=bool)
    if not words.any():
        return (
            f"has them as formatted text in {describe_rows(unread, vector)}. Read the file with "
            'read_csv(decimal=",") or read_csv(thousands=","), as it was written, and strip any '
            "currency or percent sign."
        )
    present = ~pd.isna(vector)
    labels = sorted(cells[present].unique())
    in_words = set(cells[words])
    # One word among a few numbers is a stray, however often it occurs.
    if len(labels) <= MOST_LABELS and len(in_words) > len(labels) / 2:
        return f"has the labels {labels}. {recoding(labels, name)}"
    return (
        f"has text or other values in {describe_rows(words, vector)}. Mend those cells, or make "
        f'them missing with pandas.to_numeric({name}, errors="coerce").'
    )


def recoding(labels: list[Any], name: str) -> str:
    """How to turn labels into numbers. Their order is only an example."""
    if len(labels) == 2:
        return (
            "Code the event as 1 and the other as 0, for example with "
            f"({name} == {labels[1]!r}).astype(int) if that is the event."
        )
    scores = ", ".join(f"{label!r}: ..." for label in labels)
    return (
        f"Give each its score with {name}.map({{{scores}}}), or code an event as 1 with "
        f"{name}.isin([...]).astype(int)."
    )


def check_finite(values: Any, name: str, where: Bools | None = None) -> Floats:
    """Numbers that are finite in all rows, or in those of ``where``."""
    numbers = as_numbers(values, name)
    bad = ~np.isfinite(numbers) if where is None else where & ~np.isfinite(numbers)
    if bad.any():
        raise ValueError(
            f"{name} has NaN or infinite values in {describe_rows(bad, numbers)}. Drop or mend "
            "those rows."
        )
    return numbers


def check_predictions(values: Any, n: int, source: str) -> Floats:
    name = f"The prediction of {source}"
    predictions = check_finite(values, name)
    if len(predictions) != n:
        raise ValueError(f"{name} has {len(predictions)} values for {n} rows; it needs one a row.")
    return predictions


def refuse_no_rows(n: int) -> None:
    if not n:
        raise ValueError(
            "The data have no rows. A filter, a join or dropna may have removed them all: one "
            "empty column is enough for dropna, so name the columns with dropna(subset=[...])."
        )


def by_row(**arguments: Any) -> dict[str, Any]:
    """Of arguments that take one value or one a row, those given one a row."""
    return {name: v for name, v in arguments.items() if v is not None and np.ndim(v)}


def check_groups(groups: Any, name: str = "groups") -> Ints:
    """Group numbers from 0, in order of appearance."""
    vector = as_vector(groups, name)
    codes, labels = pd.factorize(vector)
    texts = labels.tolist() if vector.dtype.kind in "OSU" else []
    blanks = [code for code, label in enumerate(texts) if spells_missing(label)]
    if (missing := np.isin(codes, [-1, *blanks])).any():
        label = "site's label" if name == "sites" else "person's identifier"
        if_real = f" If {texts[blanks[0]]!r} is a real label, rename it." if blanks else ""
        raise ValueError(
            f"{name} is missing in {describe_rows(missing, vector)}. Give each row its "
            f"{label}.{if_real}"
        )
    if twins := next(twins_among(texts), None):
        finding = f"{name} has labels which differ only in case or spacing but count as two."
        way_out = 'Mend them, for example with .str.split().str.join(" ").str.lower().'
        warn(
            f"{finding} One pair is {twins[0]!r} and {twins[1]!r}. {way_out}",
            DataWarning,
            for_report=f"{finding} {way_out}",
        )
    return codes


def name_of(values: Any, default: str) -> str:
    """The user's name for a column."""
    columns = getattr(values, "columns", None)
    name = getattr(values, "name", None) if columns is None else next(iter(columns), None)
    return default if name is None or name == "" else str(name)


def index_of(*arguments: Any) -> pd.Index | None:
    """A copy of the index of the first that has one."""
    indexed = (a.index.copy() for a in arguments if isinstance(a, pd.Series | pd.DataFrame))
    return next(indexed, None)


def check_rows(tables: dict[str, Any], vectors: dict[str, Any]) -> int:
    """The number of rows that all the given arguments share. Pandas indices must agree too."""
    lengths = {name: len(as_vector(v, name)) for name, v in vectors.items() if v is not None}
    lengths |= {name: X.shape[0] for name, X in tables.items() if X is not None}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"The lengths differ: {listed} rows. Pass the same rows of each.")
    indexed = [
        (name, value.index)
        for name, value in (vectors | tables).items()
        if isinstance(value, pd.Series | pd.DataFrame)
    ]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise ValueError(
                f"The pandas indices of {indexed[0][0]} and {name} differ, so their rows may not "
                "be the same people. Align them with .loc, or pass .to_numpy() if the order is "
                "already right."
            )
    return next(iter(lengths.values()), 1)

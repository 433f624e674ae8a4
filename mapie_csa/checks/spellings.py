"""Labels that a reader would take for one another, or for no label at all."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

# What R, SQL, spreadsheets and Python write for a gap. Case counts, since "Nan" is a name.
_MISSING = {"", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT"}
_MISSING |= {"NULL", "null", "None"}
_PLACEHOLDERS = ".-?"  # alone in a cell, as Stata's and SAS's dot is


def _plain(text: str) -> str:
    """With one kind of space, and none at either end."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def spells_missing(label: Any) -> bool:
    text = label.decode("latin-1") if isinstance(label, bytes) else label  # as read_sas gives it
    return isinstance(text, str) and _plain(text).strip(_PLACEHOLDERS) in _MISSING


def twins_among(levels: Collection[Any]) -> Iterator[tuple[str, str]]:
    """Pairs that a reader would take for one level. In a long list of short codes, case counts."""
    seen: dict[str, str] = {}
    for level in levels:
        if isinstance(level, str):
            plain = _plain(level)
            plain = plain if len(levels) > 20 and len(plain) <= 2 else plain.casefold()
            if seen.setdefault(plain, level) != level:
                yield seen[plain], level


def respellings(found: Iterable[Any], fitted: Collection[Any]) -> dict[Any, Any]:
    """For new levels that are fitted ones in another type, such as "1" or "1.0" for 1, those."""
    by_text = {str(level): level for level in fitted}  # which tells "1" from "01"
    new = [level for level in found if level not in fitted or str(level) not in by_text]
    by_value = {_as_number(level): level for level in fitted} if new else {}
    matches = {level: by_text.get(str(level), by_value.get(_as_number(level))) for level in new}
    return {level: match for level, match in matches.items() if match is not None}


def _as_number(level: Any) -> Decimal | str:
    """Exactly, so that long codes stay apart. What is no number stays text."""
    try:
        number = Decimal(str(level))
    except InvalidOperation:
        return str(level)
    return number if number.is_finite() else str(level)

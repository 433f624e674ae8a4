"""Labels that a reader would take for one another, or for no label at all."""

import unicodedata
from collections.abc import Collection, Iterator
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

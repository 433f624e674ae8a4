"""What a tree asks of one column: which rows meet a condition, and how it reads.

In a condition's text, a gap meets it only where the text says "missing". If the column had no gaps
when the tree was learned, the text leaves them out, and ``Tree.notes`` says where they go. Pickled
rules hold these classes.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from mapie_csa.analysis.rules.column_values import DATES, Scale, levels_of, numbers_of
from mapie_csa.core.types import Bools, Floats
from mapie_csa.words import listed


@dataclass(frozen=True, kw_only=True)
class _OnColumn:
    column: int  # its position in the table
    name: str
    takes_gaps: bool  # whether a missing value meets the condition
    had_gaps: bool  # whether the column had any when the tree was learned

    @property
    def text(self) -> str:
        return self.text_of_values + (" or missing" if self.has_alternative else "")

    @property
    def has_alternative(self) -> bool:
        """Whether the text ends in "or missing", and so needs brackets beside an "and"."""
        return self.takes_gaps and self.had_gaps and not self.is_only_about_gaps

    @property
    def is_only_about_gaps(self) -> bool:
        raise NotImplementedError

    @property
    def text_of_values(self) -> str:
        """The text, without what it adds about gaps."""
        raise NotImplementedError

    def _text_of_gaps(self) -> str:
        return f"{self.name} is missing" if self.takes_gaps else f"{self.name} is not missing"


@dataclass(frozen=True, kw_only=True)
class InRange(_OnColumn):
    """``low < value <= high``, on the column's scale. Only gaps can meet ``high = -inf``."""

    scale: Scale
    low: float = -math.inf
    high: float = math.inf

    def holds(self, column: pd.Series) -> Bools:
        return self.holds_for_numbers(numbers_of(column, self.scale))

    def holds_for_numbers(self, values: Floats) -> Bools:
        inside = (self.low < values) & (values <= self.high)
        return inside | np.isnan(values) if self.takes_gaps else inside

    def opposite(self) -> Self:
        """Of a question, which has no lower end."""
        assert self.low == -math.inf
        return replace(self, low=self.high, high=math.inf, takes_gaps=not self.takes_gaps)

    def both(self, other: Self) -> Self:
        low, high = max(self.low, other.low), min(self.high, other.high)
        if low >= high:
            low = high = -math.inf
        return replace(self, low=low, high=high, takes_gaps=self.takes_gaps and other.takes_gaps)

    @property
    def is_only_about_gaps(self) -> bool:
        return math.isinf(self.low) and math.isinf(self.high)

    @property
    def is_impossible(self) -> bool:
        return self.low >= self.high and not self.takes_gaps

    @property
    def text_of_values(self) -> str:
        if self.is_only_about_gaps:
            return self._text_of_gaps()
        if self.scale == "boolean":
            return f"{self.name} is {math.isinf(self.high)}"
        # "Before 1 March" is clear whatever the time of day, which "up to 29 February" is not.
        under, over, from_ = ("<", ">=", "<=") if self.scale in DATES else ("<=", ">", "<")
        if math.isinf(self.low):
            return f"{self.name} {under} {self._written(self.high)}"
        if math.isinf(self.high):
            return f"{self.name} {over} {self._written(self.low)}"
        return f"{self._written(self.low)} {from_} {self.name} {under} {self._written(self.high)}"

    def _written(self, threshold: float) -> str:
        """With every digit, so that the threshold that is read is the one that is applied."""
        if self.scale in DATES:
            time = str(np.datetime64(int(threshold) + 1, "s")).removesuffix("T00:00:00")
            return time.replace("T", " ") + (" UTC" if self.scale == "UTC date" else "")
        digits = repr(float(threshold)).removesuffix(".0")
        if self.scale == "duration":
            return f"{digits} day" if threshold == 1 else f"{digits} days"
        return digits


@dataclass(frozen=True, kw_only=True)
class InLevels(_OnColumn):
    """The value is one of the ``levels`` or, if ``negated``, any other, seen before or not."""

    levels: tuple[Any, ...]
    negated: bool = False

    def holds(self, column: pd.Series) -> Bools:
        codes, found = levels_of(column)
        named = {level for level in self.levels if not isinstance(level, str)}
        texts = set(self.levels) - named
        # A file or a query may give 1 for "1", or the reverse. Two texts must still be equal.
        read_texts = {_value_of(text) for text in texts}

        def is_named(level: Any) -> bool:
            if isinstance(level, str):
                return level in texts or _value_of(level) in named
            return level in named or level in read_texts

        answers = [is_named(level) != self.negated for level in found]
        return np.array([*answers, self.takes_gaps])[codes]

    def opposite(self) -> Self:
        return replace(self, negated=not self.negated, takes_gaps=not self.takes_gaps)

    def both(self, other: Self) -> Self:
        if self.negated and not other.negated:
            return other.both(self)
        if self.negated:
            levels = tuple(dict.fromkeys(self.levels + other.levels))
        else:
            levels = tuple(one for one in self.levels if (one in other.levels) != other.negated)
        return replace(self, levels=levels, takes_gaps=self.takes_gaps and other.takes_gaps)

    @property
    def is_only_about_gaps(self) -> bool:
        return not self.levels

    @property
    def is_impossible(self) -> bool:
        return not (self.levels or self.negated or self.takes_gaps)

    @property
    def text_of_values(self) -> str:
        if self.is_only_about_gaps:
            return self._text_of_gaps()
        names = [repr(level) if isinstance(level, str) else str(level) for level in self.levels]
        if not self.negated:
            return f"{self.name} is {listed(names, 'or')}"
        return f"{self.name} is {'not' if len(names) == 1 else 'none of'} {listed(names)}"

    @property
    def text(self) -> str:
        if self.negated and self.has_alternative:  # "not 'a' or missing" can be read in two ways
            return f"{self.name} is missing or{self.text_of_values.removeprefix(self.name)}"
        return super().text


Condition: TypeAlias = InRange | InLevels


def _value_of(text: str) -> Any:
    """The number or the truth value that a text spells, or else the text."""
    for kind in (int, float):  # whole numbers first, since a float would round a long code
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.strip().lower(), text)


def joined(conditions: tuple[Condition, ...], new: Condition) -> tuple[Condition, ...]:
    """The conditions and one more, with at most one on each column."""
    if all(old.column != new.column for old in conditions):
        return (*conditions, new)
    same_kind: Any = new  # as all conditions on one column are
    return tuple(old.both(same_kind) if old.column == new.column else old for old in conditions)

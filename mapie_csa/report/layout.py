"""The pieces of a page. Every string in them is plain text, which the template escapes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mapie_csa.report.record import Description
from mapie_csa.words import number, percent, span

HEIGHT = 3.7  # of an ordinary panel, in inches


@dataclass(frozen=True)
class Table:
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]  # each starts with its label; a cell may have a second line


@dataclass(frozen=True)
class Panel:
    display: Any
    height: float = HEIGHT
    title: str = ""  # the comparison that it is of, where a figure has several
    options: dict[str, Any] = field(default_factory=dict)  # for the Display's plot


@dataclass(frozen=True)
class Figure:
    caption: str
    panels: Sequence[Panel]  # with none, there is nothing to show, and the figure is left out


@dataclass(frozen=True)
class Part:
    """Some sentences, and under them a table and a figure."""

    text: Sequence[str]
    table: Table | None = None
    figure: Figure | None = None
    items: Sequence[str] = ()  # of a list, which follows the text


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]  # with none, the section is left out


def at_level(study: Description) -> dict[str, Any]:
    """The arguments that most Displays share."""
    return {"outcome_name": study.outcome, "confidence_level": study.confidence_level}


def with_interval(heading: str, study: Description) -> str:
    """The heading over cells of ``estimate_of`` or ``bounds_of``."""
    return f"{heading} ({percent(study.confidence_level)} CI)"


def estimate_of(row: pd.Series) -> str:
    """With its confidence interval on a second line."""
    if pd.isna(row["estimate"]):
        return "not known"
    return f"{number(row['estimate'])}\n({_interval_of(row)})"


def bounds_of(row: pd.Series) -> str:
    """Likewise."""
    if pd.isna(row["lower"]):
        return "not known"
    return f"{span(row['lower'], row['upper'])}\n({_interval_of(row)})"


def _interval_of(row: pd.Series) -> str:
    return "not known" if pd.isna(row["ci_lower"]) else span(row["ci_lower"], row["ci_upper"])

"""What all of the manual's tables share: their source, their figures and their Markdown."""

from collections.abc import Iterable

import pandas as pd

from benchmarks.runner import RESULTS


def read(*names: str) -> pd.DataFrame:
    return pd.concat([pd.read_csv(RESULTS / f"{name}.csv") for name in names], ignore_index=True)


def share(value: float, error: float | None = None) -> str:
    """A percentage, with any standard error."""
    return f"{value:.0%}" if error is None else f"{value:.0%} ±{100 * error:.0f}"


def as_markdown(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)

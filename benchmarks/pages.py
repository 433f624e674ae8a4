"""Write the manual's tables from the summaries in results/.

A table stands between the lines ``<!-- table: name -->`` and ``<!-- end -->``.
"""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from benchmarks import evidence, stages
from benchmarks.runner import HERE
from benchmarks.table_text import as_markdown, read

PAGES = [HERE.parent / "README.md", *sorted((HERE.parent / "docs").glob("*.md"))]
_TABLE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_GAMMAS_SHOWN = (1, 2, 4)  # of the paper's five, which the results and the figures all have


def beside_authors(table: pd.DataFrame, column: str = "interval") -> str:
    """Our coverage and width, with the authors' in brackets where they published any."""

    def text(row: Any) -> str:
        if pd.isna(row.width_theirs) and pd.notna(row.coverage_theirs):
            return f"{row.coverage:.2f} [{row.coverage_theirs:.2f}]"
        ours = f"{row.coverage:.2f}/{row.width:.2f}"
        if pd.isna(row.coverage_theirs):
            return ours
        far = abs(row.coverage - row.coverage_theirs) > 0.03
        far |= abs(row.width / row.width_theirs - 1) > 0.07
        return (
            f"{f'**{ours}**' if far else ours} [{row.coverage_theirs:.2f}/{row.width_theirs:.2f}]"
        )

    keys = ["study", "gamma", "interval"]
    shown = table.astype({"gamma": float}).loc[lambda rows: rows["gamma"].isin(_GAMMAS_SHOWN)]
    both = shown.merge(read("authors"), "left", keys, suffixes=("", "_theirs"))
    lines = (
        [study, f"{gamma:g}", *map(text, rows.itertuples())]
        for (study, gamma), rows in both.groupby(keys[:2], sort=False)
    )
    return as_markdown(["Noise", "Gamma", *both[column].unique()], lines)


def paper_table() -> str:
    """The paper has one column for BART, which both of our readings stand beside."""
    table = read("paper_bootstrap", "paper_bart").query("interval != 'BART with noise'")
    table = table.assign(
        name=table["interval"], interval=table["interval"].str.removesuffix(", pooled")
    )
    return beside_authors(table, "name")


TABLES: dict[str, Callable[[], str]] = {
    "random_questions": evidence.random_questions,
    "random_doubleml": evidence.beside_doubleml,
    "hard_inputs": evidence.hard_inputs,
    "censored": evidence.censored,
    "strategies": evidence.strategies,
    "new_designs": evidence.new_designs,
    "shuffled": evidence.shuffled,
    "stages": stages.table,
    "paper_outcome": lambda: beside_authors(read("paper_outcome")),
    "paper_effect": lambda: beside_authors(read("paper_effect")),
    "paper_band": lambda: beside_authors(read("paper_band"), "band"),
    "paper_table": paper_table,
}


def with_tables(page: str) -> str:
    return _TABLE.sub(lambda found: f"{found[1]}\n{TABLES[found[2]]()}\n{found[3]}", page)


def write_all() -> None:
    for path in PAGES:
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    write_all()

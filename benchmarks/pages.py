"""Write the manual's tables from the summaries in results/.

A table stands between the lines ``<!-- table: name -->`` and ``<!-- end -->``.
"""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from benchmarks.random_studies import pages as random_pages
from benchmarks.runner import HERE
from benchmarks.table_text import as_markdown, figure, read

PAGES = [HERE.parent / "README.md", *sorted((HERE.parent / "docs").glob("*.md"))]
_TABLE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def cell(rows: pd.DataFrame) -> str:
    """The worst of these rows: coverage (its standard error in thousandths) / width."""
    row = rows.loc[rows["coverage"].idxmin()]
    text = with_error(row, "coverage")
    if row["unbounded"] > 0.995:
        return "unbounded"
    note = f", {row['unbounded']:.0%} ∞" if row["unbounded"] >= 0.005 else ""
    return f"{text} / {row['width']:.2f}{note}"


def markdown(
    table: pd.DataFrame, index: list[str], column: str, text: Callable[[pd.DataFrame], str] = cell
) -> str:
    names = table[column].unique()
    lines = []
    ordered = table.assign(first=pd.factorize(table[index[0]])[0])
    for key, rows in ordered.sort_values("first", kind="stable").groupby(index, sort=False):
        cells = (rows[rows[column] == name] for name in names)
        labels = [f"{part:g}" if isinstance(part, float) else str(part) for part in key]
        lines.append([*labels, *(text(part) if len(part) else "" for part in cells)])
    return as_markdown([*index, *map(str, names)], lines)


def new_people() -> str:
    table = read("strategies", "confounder").query("method == 'crc' and gamma == 2")
    table = table[table["strategy"] != "nested_inexact"].copy()
    table.loc[table["opposed"] & (table["strategy"] == "nested"), "strategy"] = "nested, opposed"
    return markdown(table, ["study"], "strategy")


def methods() -> str:
    table = read("strategies").query("study == 'homoscedastic' and gamma == 4 and not opposed")
    return markdown(table.query("tilt == 'tails'"), ["strategy"], "method")


def with_error(row: Any, name: str) -> str:
    return figure(row[name], row[f"{name}_se"])


def each_row() -> str:
    table = read("each_row").query("entry == 'analyze'")
    return markdown(table.assign(at="gamma " + table["gamma"].astype(str)), ["study"], "at")


def selection() -> str:
    def text(rows: pd.DataFrame) -> str:
        row = rows.iloc[0]
        return with_error(row, "fdr") + (f" / {row['power']:.2f}" if row["helped"] else "")

    table = read("selection_default").query("design != 'plain' or gamma == 3")
    return markdown(table, ["design", "helped", "gain", "gamma"], "people", text)


def averages() -> str:
    def text(rows: pd.DataFrame) -> str:
        return f"{with_error(rows.iloc[0], 'coverage')} / {rows['ratio'].item():.2f}"

    table = read("averages").query("2 <= gamma < 3").dropna(subset="coverage")
    return markdown(table, ["design"], "who", text)


def catheter_levels() -> str:
    table = read("questions_catheter")
    table = table.assign(at=table["gamma"].map("gamma {:g}".format))
    return markdown(table, ["what"], "at", lambda rows: f"{rows['error'].max():.3f}")


def false_findings() -> str:
    table = read("questions_shuffled")
    return markdown(table, ["study"], "question", lambda rows: with_error(rows.iloc[0], "any"))


def _measures(table: pd.DataFrame, index: list[str], headings: dict[str, str]) -> str:
    """A column for each measure."""
    parts = [table.assign(measure=name, heading=text) for name, text in headings.items()]

    def text(rows: pd.DataFrame) -> str:
        row = rows.iloc[0]
        return "" if pd.isna(row[row["measure"]]) else with_error(row, row["measure"])

    return markdown(pd.concat(parts), index, "heading", text)


def overlap() -> str:
    headings = {"outside": "outside", "warned": "warned", "coverage": "overlap's average"}
    return _measures(read("overlap"), ["design"], headings)


def hard_inputs() -> str:
    headings = {"coverage": "held", "answered": "answered", "warned": "warned of groups"}
    return _measures(read("hard_inputs"), ["study"], headings)


def tails() -> str:
    headings = {"coverage": "held", "ratio": "width over Welch's"}
    return _measures(read("tails"), ["outcome", "treated", "gamma"], headings)


def designs() -> str:
    headings = {"coverage": "average", "ratio": "width", "persons": "persons", "fdr": "FDR"}
    return _measures(read("designs"), ["design", "gamma", "gamma_missing"], headings)


def rules() -> str:
    headings = {"under": "overstated", "any": "found", "split": "split", "ratio": "of the best"}
    return _measures(read("rules"), ["design"], headings)


def beside_authors(table: pd.DataFrame, column: str = "interval") -> str:
    def text(rows: Any) -> str:
        row = rows.iloc[0]
        if pd.isna(row["coverage_theirs"]):
            return f"{row['coverage']:.3f} / {row['width']:.2f}"
        if pd.isna(row["width_theirs"]):
            return f"{row['coverage']:.2f} [{row['coverage_theirs']:.2f}]"
        far = abs(row["coverage"] - row["coverage_theirs"]) > 0.03
        far |= abs(row["width"] / row["width_theirs"] - 1) > 0.07
        ours = f"{row['coverage']:.3f} / {row['width']:.2f}"
        theirs = f"[{row['coverage_theirs']:.3f} / {row['width_theirs']:.2f}]"
        return f"**{ours}** {theirs}" if far else f"{ours} {theirs}"

    keys = ["study", "gamma", "interval"]
    both = table.astype({"gamma": float}).merge(
        read("authors"), "left", keys, suffixes=("", "_theirs")
    )
    return markdown(both, keys[:2], column, text)


def causes() -> str:
    variants = {"paper_coarse": "coarser forest", "paper_fewer_scores": "and fewer scores"}
    tables = [read(name).assign(variant=label) for name, label in variants.items()]
    return beside_authors(pd.concat(tables), "variant")


def shrinkage() -> str:
    table = read("paper_outcome", "paper_effect").query("gamma in (2, 4) and interval != 'ITE-NUC'")
    table = table.assign(where=table["study"] + ", gamma " + table["gamma"].map("{:g}".format))
    return markdown(table, ["interval"], "where", lambda rows: f"{rows['shrinkage'].item():.1%}")


TABLES: dict[str, Callable[[], str]] = {
    "each_row": each_row,
    "selection": selection,
    "averages": averages,
    "random_questions": random_pages.questions,
    "random_slices": random_pages.slices,
    "random_doubleml": random_pages.beside_doubleml,
    "hard_inputs": hard_inputs,
    "overlap": overlap,
    "tails": tails,
    "designs": designs,
    "rules": rules,
    "questions_catheter": catheter_levels,
    "questions_shuffled": false_findings,
    "new_people": new_people,
    "methods": methods,
    "scores": lambda: markdown(read("scores"), ["study", "propensity"], "score"),
    "paper_outcome": lambda: beside_authors(read("paper_outcome")),
    "paper_effect": lambda: beside_authors(read("paper_effect")),
    "paper_causes": causes,
    "paper_table": lambda: beside_authors(read("paper_bootstrap", "paper_bart")),
    "paper_shrinkage": shrinkage,
}


def with_tables(page: str) -> str:
    return _TABLE.sub(lambda found: f"{found[1]}\n{TABLES[found[2]]()}\n{found[3]}", page)


def write_all() -> None:
    for path in PAGES:
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    write_all()

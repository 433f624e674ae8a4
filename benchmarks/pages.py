"""Write the manual's tables from the summaries in results/.

A table stands between the lines ``<!-- table: name -->`` and ``<!-- end -->``.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from benchmarks.runner import HERE, RESULTS

PAGES = [HERE.parent / "README.md", *sorted((HERE.parent / "docs").glob("*.md"))]
_TABLE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def read(*names: str) -> pd.DataFrame:
    return pd.concat([pd.read_csv(RESULTS / f"{name}.csv") for name in names], ignore_index=True)


def cell(rows: pd.DataFrame) -> str:
    """The worst of these rows: coverage (its standard error in thousandths) / width."""
    row = rows.loc[rows["coverage"].idxmin()]
    text = f"{row['coverage']:.3f} ({1000 * row['coverage_se']:.0f})"
    if row["unbounded"] > 0.995:
        return "unbounded"
    note = f", {row['unbounded']:.0%} ∞" if row["unbounded"] >= 0.005 else ""
    return f"{text} / {row['width']:.2f}{note}"


def markdown(
    table: pd.DataFrame, index: list[str], column: str, text: Callable[[pd.DataFrame], str] = cell
) -> str:
    names = table[column].unique()
    lines = [[*index, *map(str, names)], ["---"] * (len(index) + len(names))]
    ordered = table.assign(first=pd.factorize(table[index[0]])[0])
    for key, rows in ordered.sort_values("first", kind="stable").groupby(index, sort=False):
        cells = (rows[rows[column] == name] for name in names)
        labels = [f"{part:g}" if isinstance(part, float) else str(part) for part in key]
        lines.append([*labels, *(text(part) if len(part) else "" for part in cells)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def strategies(method: str) -> str:
    table = read("strategies", "confounder").query(f"method == '{method}'")
    table = table[~(table["opposed"] & (table["strategy"] == "nested_inexact"))].copy()
    table.loc[table["opposed"] & (table["strategy"] == "nested"), "strategy"] = "nested, opposed"
    return markdown(table, ["study", "gamma"], "strategy")


def headline() -> str:
    table = read("strategies").query("study == 'homoscedastic' and gamma == 4 and not opposed")
    table = table.query("tilt == 'tails' and strategy in ('observed', 'nested', 'bonferroni')")
    return markdown(table, ["strategy"], "method", lambda r: re.sub(r" \(\d+\)", "", cell(r)))


def by_method(name: str, index: list[str]) -> str:
    table = read(name)
    return markdown(table.assign(kind=table["strategy"] + ", " + table["method"]), index, "kind")


def symmetric() -> str:
    ours = read("strategies").query("study == 'skewed' and strategy == 'nested' and not opposed")
    table = pd.concat([read("symmetric").assign(kind="symmetric"), ours.assign(kind="signed")])
    table = table.query("method != 'cssa'").reset_index(drop=True)
    return markdown(table.assign(kind=table["kind"] + ", " + table["method"]), ["gamma"], "kind")


def shares(rows: pd.DataFrame) -> str:
    return " / ".join(f"{100 * rows[n].item():.1f}" for n in ("positive", "negative", "unbounded"))


def fish() -> str:
    return markdown(read("fish"), ["splitting", "gamma", "method"], "people", shares)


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
    "headline": headline,
    **{method: partial(strategies, method) for method in ("csa", "cssa", "crc")},
    "propensities": partial(by_method, "propensities", ["propensity", "gamma"]),
    "binary": partial(by_method, "binary", ["outcome", "gamma"]),
    "hosts": lambda: markdown(read("hosts"), ["host", "gamma"], "strategy"),
    "defaults": lambda: markdown(read("defaults", "defaults_large"), ["study", "rows"], "models"),
    "outcome": lambda: markdown(read("outcome"), ["gamma"], "method"),
    "symmetric": symmetric,
    "fish": fish,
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

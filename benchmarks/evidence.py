"""The tables of the manual's page on coverage, from the summaries in results/."""

from benchmarks.table_text import as_markdown, read, share

_QUESTIONS = {
    "average": "Average effect, nothing hidden",
    "bounds": "Both bounds, under hidden confounding",
    "treated": "Average for the treated",
    "overlap": "Average in the overlap",
    "difference": "Difference between subgroups",
    "ratio": "Ratio",
    "curve": "Whole curve",
    "shares": "Least shares",
    "rule": "A rule's least gain",
    "persons": "Each person's interval",
    "selection": "People selected, who are right",
    "new_people": "A new person's interval",
}
# What is found, by a word in its name, whichever benchmark shuffled the treatment.
_FINDINGS = {
    "average": "An average effect",
    "difference": "A difference between subgroups",
    "curve": "A stretch of a curve",
    "rule": "A rule",
    "share": "A share of people",
    "anyone|selection": "Anyone selected",
}


def random_questions() -> str:
    overall = read("random_current_overall").set_index("question").loc[list(_QUESTIONS)]
    return as_markdown(
        ["Answer", "Held", "Came with a warning", "Refused"],
        (
            [name, share(row.held, row.held_se), share(row.warned), share(row.no_answer)]
            for name, row in zip(_QUESTIONS.values(), overall.itertuples(), strict=True)
        ),
    )


def beside_doubleml() -> str:
    table = read("random_current_doubleml").query("sample == 'answered by all'")
    return as_markdown(
        [f"Method, on {table['studies'].iloc[0]} studies", "Held", "Width, over ours"],
        (
            [row.method, share(row.held, row.held_se), f"{row.width_ratio:.2f}"]
            for row in table.itertuples()
        ),
    )


def hard_inputs() -> str:
    return as_markdown(
        ["Study", "Held"],
        (
            [row.study, share(row.coverage, row.coverage_se)]
            for row in read("hard_inputs").itertuples()
        ),
    )


def censored() -> str:
    held = read("censored").groupby(["design", "target", "what"], sort=False)["coverage"].first()
    columns = ("average", "ignored", "persons", "new people")
    return as_markdown(
        ["Study", "Average", "Average, ignoring censoring", "Persons", "New people"],
        (
            [", ".join(case), *(share(held[*case, what]) for what in columns)]
            for case in held.index.droplevel("what").unique()
        ),
    )


def strategies() -> str:
    """Each cell is the worse of the two tilts."""
    table = read("strategies").query("method == 'crc' and gamma == 2")
    columns = {
        "Outcome known": "strategy == 'observed'",
        "nested": "strategy == 'nested' and not opposed",
        "nested, errors opposed": "strategy == 'nested' and opposed",
        "bonferroni": "strategy == 'bonferroni'",
    }
    lines = []
    for study, rows in table.groupby("study", sort=False):
        worst = (rows.query(which).sort_values("coverage").iloc[0] for which in columns.values())
        lines.append([study, *(f"{share(row.coverage)} ({row.width:.1f})" for row in worst)])
    return as_markdown(["Study", *columns], lines)


def new_designs() -> str:
    lines = []
    for (design, gamma), rows in read("new_designs").groupby(["design", "gamma"], sort=False):
        cells = rows.set_index(["interval", "analysis"])
        nested, ignored = cells.loc["nested", "declared"], cells.loc["nested", "ignored"]
        shares = nested.coverage, nested.unbounded, ignored.coverage
        lines.append([design, f"{gamma:g}", *map(share, shares)])
    return as_markdown(["Design", "Gamma", "Covered", "Unbounded", "Covered, if ignored"], lines)


def shuffled() -> str:
    benchmarks = ("questions", "designs", "selection", "censored", "rules")
    table = read(*(f"{name}_shuffled" for name in benchmarks))
    what = table[["question", "finding", "what"]].bfill(axis=1).iloc[:, 0].fillna("rule")
    lines = []
    for word, name in _FINDINGS.items():
        rows = table[what.str.contains(word)]
        runs = rows["trials"].sum()
        lines.append([name, f"{runs:,}", share((rows["any"] @ rows["trials"]) / runs)])
    return as_markdown(["Finding", "Tries", "Found"], lines)

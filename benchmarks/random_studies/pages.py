"""The manual's tables of the random studies, from the summaries of the report seeds."""

import pandas as pd

from benchmarks.table_text import as_markdown, figure, read


def questions() -> str:
    overall, before = read("random_current_overall"), read("random_release_overall")
    by_slice = read("random_current_slices").dropna(subset="held")
    worst = by_slice.sort_values("held", kind="stable").groupby("question").first()
    table = overall.join(worst.add_prefix("worst_"), on="question").join(
        before.set_index("question").add_prefix("before_"), on="question"
    )
    return as_markdown(
        ["question", "studies", "held", "worst slice", "warned", "no answer", "width"],
        (
            [
                row.question.replace("_", " "),
                f"{row.studies:,}",
                f"{figure(row.held, row.held_se)} [{row.before_held:.3f}]",
                f"{figure(row.worst_held, row.worst_held_se)}: {row.worst_axis} {row.worst_slice}",
                f"{row.warned:.0%} [{row.before_warned:.0%}]",
                f"{row.no_answer:.0%} [{row.before_no_answer:.0%}]",
                "" if pd.isna(row.width_ratio) else f"{row.width_ratio:.2f}",
            ]
            for row in table.itertuples()
        ),
    )


def slices() -> str:
    table = read("random_current_slices").query("question == 'average' and axis != 'hidden'")
    return as_markdown(
        ["axis", "the average's interval held"],
        (
            [axis, "; ".join(f"{r.slice}: {figure(r.held, r.held_se)}" for r in rows.itertuples())]
            for axis, rows in table.groupby("axis", sort=False)
        ),
    )


def beside_doubleml() -> str:
    table = read("random_current_doubleml").query("sample == 'answered by all'")
    return as_markdown(
        ["method", "studies", "held", "width over ours"],
        (
            [row.method, str(row.studies), figure(row.held, row.held_se), f"{row.width_ratio:.2f}"]
            for row in table.itertuples()
        ),
    )

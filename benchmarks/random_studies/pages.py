"""The manual's tables of the random studies, from the summaries of the report seeds."""

from collections.abc import Iterable

import pandas as pd

from benchmarks.runner import RESULTS


def questions() -> str:
    overall, before = _read("current", "overall"), _read("release", "overall")
    by_slice = _read("current", "slices").dropna(subset="held")
    worst = by_slice.sort_values("held", kind="stable").groupby("question").first()
    table = overall.join(worst.add_prefix("worst_"), on="question").join(
        before.set_index("question").add_prefix("before_"), on="question"
    )
    return _markdown(
        ["question", "studies", "held", "worst slice", "warned", "no answer", "width"],
        (
            [
                row.question.replace("_", " "),
                f"{row.studies:,}",
                f"{_held(row.held, row.held_se)} [{row.before_held:.3f}]",
                f"{_held(row.worst_held, row.worst_held_se)}: {row.worst_axis} {row.worst_slice}",
                f"{row.warned:.0%} [{row.before_warned:.0%}]",
                f"{row.no_answer:.0%} [{row.before_no_answer:.0%}]",
                "" if pd.isna(row.width_ratio) else f"{row.width_ratio:.2f}",
            ]
            for row in table.itertuples()
        ),
    )


def slices() -> str:
    table = _read("current", "slices").query("question == 'average' and axis != 'hidden'")
    return _markdown(
        ["axis", "the average's interval held"],
        (
            [axis, "; ".join(f"{r.slice}: {_held(r.held, r.held_se)}" for r in rows.itertuples())]
            for axis, rows in table.groupby("axis", sort=False)
        ),
    )


def beside_doubleml() -> str:
    table = _read("current", "doubleml").query("sample == 'answered by all'")
    return _markdown(
        ["method", "studies", "held", "width over ours"],
        (
            [row.method, str(row.studies), _held(row.held, row.held_se), f"{row.width_ratio:.2f}"]
            for row in table.itertuples()
        ),
    )


def _read(label: str, name: str) -> pd.DataFrame:
    return pd.read_csv(RESULTS / f"random_{label}_{name}.csv")


def _held(share: float, error: float) -> str:
    return f"{share:.3f} ({1000 * error:.0f})"


def _markdown(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)

"""The findings, as they open the printed study, a notebook's cell and the report.

Any doubts come first, then a table of the effects, and then a few sentences. Each function takes
the findings of every arm against the control.
"""

import html
import textwrap
from collections.abc import Sequence

from mapie_csa.report import caveats, verdict
from mapie_csa.report.layout import Table, bounds_of, estimate_of, with_interval
from mapie_csa.report.record import Findings
from mapie_csa.words import in_doubt, notebook_html, withstood

_WIDTH = 88  # characters a line
_GAP = "  "  # between columns


def title(arms: Sequence[Findings]) -> str:
    study = arms[0].study
    trial = ", in a randomised trial" * study.run.randomized
    return f"The effect of {study.treatment} on {study.outcome}{trial}"


def doubts(arms: Sequence[Findings]) -> list[str]:
    return in_doubt(arms[0].study.run.doubts)


def table(arms: Sequence[Findings]) -> Table:
    """A row a comparison. A column is left out where it would say nothing."""
    study = arms[0].study
    columns = {f"Against {study.arms[0]}": [each.study.arms[1] for each in arms]}
    if not study.has_named_arms:  # a narrower way to say the same
        columns = {
            study.treatment: [f"{e.study.labels[1]} against {study.labels[0]}" for e in arms]
        }
    if any(each.study.is_for_some for each in arms):
        columns["For"] = [each.study.who for each in arms]
    columns[with_interval("Average effect", study)] = [estimate_of(e.unconfounded) for e in arms]
    if any(each.study.is_bounded for each in arms):
        at_gamma = f" at gamma {study.gamma:g}" * study.raises_confounding
        columns[with_interval(f"Bounds{at_gamma}", study)] = [bounds_of(e.confounded) for e in arms]
    if study.raises_confounding:
        columns["Gamma-value"] = [
            withstood(each.confounded["gamma_value"]) if each.is_found else "no finding"
            for each in arms
        ]
    caption = f"Average effects on {study.outcome}, with confidence intervals (CI)"
    return Table(caption, list(columns), list(zip(*columns.values(), strict=True)))


def paragraphs(arms: Sequence[Findings], in_code: bool = True) -> list[str]:
    """``in_code`` says that the reader has the program, and can be told an argument's name."""
    found = (
        [*verdict.on_average(arms), *verdict.what_overturns_it(arms)],
        [*caveats.not_for_everyone(arms), *caveats.noise(arms, in_code)],
        verdict.on_persons(arms),
        [*caveats.design(arms), caveats.assumed(arms)],
    )
    return [" ".join(sentences) for sentences in found if sentences]


def as_text(arms: Sequence[Findings]) -> str:
    blocks = [
        title(arms),
        *(_wrapped(text, arms) for text in doubts(arms)),
        _aligned(table(arms)),
        *(_wrapped(text, arms) for text in paragraphs(arms)),
    ]
    return "\n\n".join(blocks)


def as_html(arms: Sequence[Findings]) -> str:
    effects = table(arms)

    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    warning = "".join(f"<p><strong>{html.escape(text)}</strong></p>" for text in doubts(arms))
    head, body = row("th", effects.headings), "".join(row("td", cells) for cells in effects.rows)
    markup = f"{warning}<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    return notebook_html(title(arms), markup, paragraphs(arms))


def _aligned(effects: Table) -> str:
    rows = [[cell.replace("\n", " ") for cell in row] for row in (effects.headings, *effects.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(_GAP.join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _wrapped(text: str, arms: Sequence[Findings]) -> str:
    """Users' names are never parted between lines."""
    study = arms[0].study
    for name in (study.outcome, study.treatment, *(n for each in arms for n in each.study.arms)):
        text = text.replace(name, name.replace(" ", "\0"))
    lines = textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False)
    return lines.replace("\0", " ")

"""The report: one HTML file that fetches nothing and names no row.

A section is a function from the ``Report`` to a ``Section`` of sentences, figures and tables. To
add one, give ``Report`` its answers in ``study/reporting.py``, and list the function here.
"""

import html
import io
import re
import threading
from importlib.resources import files
from itertools import count

from mapie_csa.checks.parameters import import_extra
from mapie_csa.exceptions import quiet
from mapie_csa.report import (
    on_balance,
    on_methods,
    on_participants,
    on_persons,
    on_results,
    on_sensitivity,
    on_subgroups,
    opening,
)
from mapie_csa.report.layout import Panel, Part, Section
from mapie_csa.report.record import Report
from mapie_csa.report.references import cited_in

_SECTIONS = (  # in a paper's order, after the findings
    on_participants.participants,
    on_balance.balance,
    on_results.results,
    on_sensitivity.sensitivity,
    on_subgroups.groups,
    on_subgroups.rule,
    on_subgroups.curves,
    on_persons.persons,
    on_methods.warnings,
    on_methods.methods,
)
_WIDTH = 5.0  # in inches, at which the text stays legible beside a table
_POINTS_AN_INCH = 72
_DRAWING = threading.Lock()  # matplotlib's settings belong to the whole process


@quiet()
def render(report: Report) -> str:
    jinja = import_extra("jinja2", "plot", "to_html")
    # Escaping keeps users' names as text, and a name that the template lacks is an error.
    environment = jinja.Environment(
        autoescape=True, undefined=jinja.StrictUndefined, trim_blocks=True
    )
    template = files("mapie_csa.report").joinpath("template.html").read_text("utf-8")
    sections = [section for make in _SECTIONS if (section := make(report)).parts]
    cited = cited_in(text for section in sections for part in section.parts for text in part.text)
    page = environment.from_string(template).render(
        title=opening.title(report.findings) if report.title is None else report.title,
        doubts=opening.doubts(report.findings),
        effects=opening.table(report.findings),
        findings=opening.paragraphs(report.findings, in_code=False),
        sections=[*sections, Section("References", [Part([], items=cited)])],
        next_table=count(1).__next__,
        next_figure=count(1).__next__,
        as_svg=as_svg,
    )
    return str(page)


def as_svg(panel: Panel, description: str, place: str) -> str:
    """Text stays text, which matplotlib escapes. ``place`` differs for each panel of a page."""
    matplotlib = import_extra("matplotlib", "plot", "to_html")
    # Not through pyplot, which would keep the figure and show it in a notebook.
    figures = import_extra("matplotlib.figure", "plot", "to_html")
    canvas = figures.Figure((_WIDTH, panel.height), layout="constrained")
    # The salt makes the ids of clip paths repeatable, and different in each panel.
    settings = {"svg.fonttype": "none", "svg.hashsalt": place, "text.usetex": False}
    with _DRAWING, matplotlib.rc_context(settings), quiet():
        panel.display.plot(ax=canvas.subplots(), **panel.options)
        if panel.title:
            canvas.suptitle(panel.title, parse_math=False, size="medium")
        canvas.savefig(file := io.StringIO(), format="svg")
    size = f"0 0 {_POINTS_AN_INCH * _WIDTH:g} {_POINTS_AN_INCH * panel.height:g}"
    label = html.escape(description)
    return f'<svg role="img" aria-label="{label}" viewBox="{size}">{_contents(file.getvalue())}'


def _contents(document: str) -> str:
    """What follows an SVG file's opening tag, less its web addresses, its date and repeated ids."""
    after_tag = document[document.index(">", document.index("<svg")) + 1 :]
    without_metadata = re.sub(r"<metadata>.*?</metadata>", "", after_tag, flags=re.DOTALL)
    return re.sub(r'<g id="[^"]*"', "<g", without_metadata)

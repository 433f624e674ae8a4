"""The report: one HTML file that fetches nothing and names no row."""

import io
import os
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from mapie_csa import plots
from mapie_csa.analysis.answers import StudyAnalysis
from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.checks.parameters import import_extra
from mapie_csa.exceptions import quiet, recorded
from mapie_csa.ite.summary import gammas_to_show
from mapie_csa.plots.averages import group_name
from mapie_csa.report import paragraph
from mapie_csa.words import WHO, number, percent, share, span

_MOST_LINES = 30  # of benchmarks, or of groups in a figure


@dataclass(frozen=True)
class Table:
    headings: tuple[str, ...]
    rows: Sequence[Sequence[str]]


def _svg(draw: Callable[..., Any], name: str, height: float = 3.7) -> str:
    """Text stays text, which matplotlib escapes."""
    matplotlib = import_extra("matplotlib", "plot", "to_html")
    figure = import_extra("matplotlib.figure", "plot", "to_html").Figure(
        (5.0, height), layout="constrained"
    )
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name, "text.usetex": False}),
        quiet(),
    ):
        draw(ax=figure.subplots())
        figure.savefig(text := io.StringIO(), format="svg")
    body = re.sub(r"<metadata>.*?</metadata>", "", text.getvalue(), flags=re.DOTALL)
    body = re.sub(r'<g id="[^"]*"', "<g", body[body.index(">", body.index("<svg")) + 1 :])
    return f'<svg role="img" aria-label="{name}" viewBox="0 0 360 {72 * height:g}">{body}'


def _bounds(row: pd.Series) -> tuple[str, str]:
    return span(row["lower"], row["upper"]), span(row["ci_lower"], row["ci_upper"])


def _tables(study: StudyAnalysis, population: str | None) -> Iterator[tuple[str, Table]]:
    gammas, level = gammas_to_show(None, study.gamma), percent(study.confidence_level)
    if population is not None:
        rows = [
            (f"{g:g}", *_bounds(study.average_effect(population=population, gamma=g).iloc[0]))
            for g in gammas
        ]
        yield "average", Table(("Gamma", "Bounds", f"{level} confidence interval"), rows)
    shares, named = [], []
    for gamma in gammas:
        frame = study.effect_shares(gamma=gamma)
        cells = [
            f"{share(r.at_least)} to {r.at_most:.0%}\n({share(r.ci_lower)} to {r.ci_upper:.0%})"
            for r in frame.itertuples()
        ]
        shares.append((f"{gamma:g}", *cells))
        counts = [
            study.select(fdr=paragraph.FDR, direction=d, gamma=gamma)["selected"].sum()
            for d in frame.index
        ]
        named.append((f"{gamma:g}", *(f"{count:,}" for count in counts)))
    yield "shares", Table(("Gamma", "Above zero", "Below zero"), shares)
    yield "named", Table(("Gamma", "Above zero", "Below zero"), named)
    summary = study.sensitivity_summary(gammas=gammas)._formatted()
    yield (
        "intervals",
        Table(tuple(map(str.capitalize, summary)), list(summary.itertuples(index=False))),
    )


def render(study: StudyAnalysis, calibration: Any, by: Any) -> str:
    if not isinstance(calibration, GammaCalibration | None):
        raise TypeError(
            f"calibration must be the result of calibrate_gamma; got {type(calibration).__name__}."
        )
    jinja = import_extra("jinja2", "plot", "to_html")
    population, later = paragraph.answerable(study), list[Warning]()
    with quiet():
        tables = dict(_tables(study, population))
    draw: dict[str, Any] = {
        "shares": partial(plots.EffectShareDisplay.from_estimator, study),
        "named": partial(plots.SelectionDisplay.from_estimator, study),
        "intervals": partial(plots.IntervalDisplay.from_estimator, study),
        "overlap": partial(plots.OverlapDisplay.from_estimator, study),
    }
    if population is not None:
        draw["average"] = partial(
            plots.AverageEffectDisplay.from_estimator, study, population=population
        )
    figures = {name: _svg(figure, name) for name, figure in draw.items()}
    with quiet(), recorded(later):
        study.average_effect()
        study.effect_frame()
        groups = None if by is None else study.average_effect(by=by, population=population or "all")
    if groups is not None:
        rows = [
            (group_name(key), f"{row['n']:,.0f}", *_bounds(row)) for key, row in groups.iterrows()
        ]
        tables["groups"] = Table(
            (", ".join(map(str, groups.index.names)), "People", "Bounds", "Confidence interval"),
            rows,
        )
        if len(groups) <= _MOST_LINES:
            forest = plots.GroupEffectDisplay(
                groups,
                gamma=study.gamma,
                confidence_level=study.confidence_level,
                outcome_name=study.outcome_name_,
            )
            figures["groups"] = _svg(forest.plot, "groups", 1.8 + 0.3 * len(groups))
    if calibration is not None:
        frame = calibration.to_frame().nlargest(_MOST_LINES, "median")
        frame = frame[[name for name in frame if name == "median" or name.startswith("q90")]]
        lines = [(str(name), *map(number, row)) for name, row in frame.iterrows()]
        headings = (
            name.replace("q90", "90% quantile").replace("_", ", ").capitalize() for name in frame
        )
        tables["benchmarks"] = Table(("Covariate", *headings), lines)
        display = plots.GammaCalibrationDisplay(calibration)
        figures["benchmarks"] = _svg(display.plot, "benchmarks", 1.7 + 0.24 * min(len(frame), 20))
    template = files("mapie_csa.report").joinpath("template.html").read_text("utf-8")
    environment = jinja.Environment(
        autoescape=True, undefined=jinja.StrictUndefined, trim_blocks=True
    )
    return str(
        environment.from_string(template).render(
            study=study,
            record=study._record,
            evidence=study._evidence,
            title=paragraph.title(study),
            findings=paragraph.sentences(study),
            who=WHO.get(population or ""),
            tables=tables,
            figures=figures,
            calibration=calibration,
            limits=study._evidence.limits and span(*study._evidence.limits),
            warnings=list(dict.fromkeys([*study._record.warnings, *map(str, later)])),
            level=percent(study.confidence_level),
            chance=percent(1 - study.confidence_level),
            fdr=percent(paragraph.FDR),
        )
    )


def write(page: str, path: str | os.PathLike[str]) -> None:
    """Through a new file beside it, so that a failure leaves an earlier report whole."""
    target = Path(path).expanduser().resolve()
    partial_file = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(13, "it is read-only")
        partial_file.write_text(page, "utf-8")
        if target.is_file():
            partial_file.chmod(target.stat().st_mode)
        partial_file.replace(target)
    except OSError as error:
        if partial_file.exists():
            partial_file.unlink()
        raise type(error)(
            f"The report cannot be written to {str(path)!r}: {error.strerror or error}. Give the "
            "path of a file in a folder that exists and that you may write to. Nothing was changed."
        ) from error

"""The report on the covariates: each arm's, and how alike weighting makes them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mapie_csa import plots
from mapie_csa.plots.love_plot import BALANCED, OF_MISSING, row_name, with_missing_shares
from mapie_csa.report.layout import Figure, Panel, Part, Section, Table
from mapie_csa.report.record import FEWEST_IN_A_LEVEL, Balance, Report
from mapie_csa.words import counted, number, some_of

_MOST_TABULATED = 80  # rows, which fill two pages
_MOST_PLOTTED = 20
_MOST_NAMED = 5  # in a sentence
_YEARS = 1000, 10_000  # means in this range may be years, which take no comma


def balance(report: Report) -> Section:
    if not report.balances:
        return Section("Balance", [])
    several = len(report.balances[0].arms) > 2
    gap = "the largest gap between an arm and the control" if several else "the arms' gap"
    meaning = (
        f"A standardised mean difference (SMD) is {gap}, in standard deviations. Under "
        f"{BALANCED:g} is usually called balanced."
    )
    first, *rest = (_part(each, report) for each in report.balances)
    return Section("Balance", [replace(first, text=[meaning, *first.text]), *rest])


def _part(found: Balance, report: Report) -> Part:
    """The conclusion, the table of the least balanced rows, and what weighting does to them."""
    table, study = found.table, report.study
    which = " against ".join(report.arms[arm] for arm in found.arms[::-1])
    which = f"For {which}: " * (len(report.balances) > 1)
    is_weighted = study.run.propensity_model != "shares" or study.sites is not None
    first, *rest = _conclusion(found, is_weighted)
    text = [which + first, *rest]
    if table.empty:
        return Part(text)
    panels = []
    if table["smd_after"].notna().any() and not study.run.randomized:
        display = plots.BalanceDisplay(
            table, population=found.who, max_rows=_MOST_PLOTTED, treatment_name=study.treatment
        )
        panels = [Panel(display, 2 + 0.22 * min(len(with_missing_shares(table)), _MOST_PLOTTED))]
    caption = f"{which}Each arm's mean (SD) or share, among those who have a value"
    caption += ", with the sampling weights" * study.weighted
    largest = table.filter(regex="^smd_").abs().max(axis=1).fillna(0)
    shown = largest.rank(ascending=False, method="first").to_numpy() <= _MOST_TABULATED
    if not shown.all():
        caption += f". These are the {shown.sum()} least balanced of {len(table):,}"
    rows = _rows(replace(found, table=table[shown], details=found.details[shown]), report)
    headings = ["Covariate", *(report.arms[arm] for arm in found.arms), "SMD", "SMD, weighted"]
    if not is_weighted:
        headings, rows = headings[:-1], [row[:-1] for row in rows]
    figure = Figure(f"{which}Standardised differences, before and after weighting", panels)
    return Part(text, Table(caption, headings, rows), figure)


def _conclusion(found: Balance, is_weighted: bool) -> list[str]:
    """It counts the rows that are not shown too."""
    everything = pd.concat([found.table.reset_index(), found.hidden.reset_index()])
    n_over = (everything["smd_before"].abs() > BALANCED).sum()
    rows = counted(len(everything), "covariate or level", "covariates and levels")
    text = [f"Of {rows}, {n_over or 'none'} exceeded that."]
    if is_weighted:
        text += _after_weighting(found, everything["smd_after"].abs())
    gaps = everything.drop_duplicates("covariate").set_index("covariate")[OF_MISSING]
    if uneven := [
        f"{name} (SMD {_smd(first)}{f' before weighting, {_smd(second)} after' * is_weighted})"
        for name, first, second in gaps[(gaps.abs() > BALANCED).any(axis=1)].itertuples()
    ]:
        text.append(f"The arms differ in the share missing of {some_of(uneven, _MOST_NAMED)}.")
    if len(found.hidden):
        covariates = some_of(list(found.hidden.index.unique()), _MOST_NAMED)
        text.append(
            f"These counts take in rare values of {covariates}, which the table leaves out since "
            f"under {FEWEST_IN_A_LEVEL} people in an arm have them."
        )
    return text


def _after_weighting(found: Balance, after: pd.Series) -> list[str]:
    """``after`` has the sizes of all the differences."""
    if after.isna().all():
        return ["The arms overlap too little to be weighted."]
    weighted = f"After weighting each arm by the inverse of its propensity, to resemble {found.who}"
    text = [f"{weighted}, none does, and the largest is {after.max():.2f}."]
    if n_over := int((after > BALANCED).sum()):
        over = found.table["smd_after"].abs().sort_values(ascending=False)
        names = [f"{row_name(*key)} ({value:.2f})" for key, value in over[over > BALANCED].items()]
        names += [f"{n_over - len(names):,} too rare to show"] * (n_over > len(names))
        verb = "does" if n_over == 1 else "do"
        text = [
            f"{weighted}, {n_over:,} {verb}: {some_of(names, _MOST_NAMED)}.",
            "For those, the adjusted results lean on the models of the outcome.",
        ]
    if unknown := after.isna().sum():
        text.append(f"For {unknown:,}, an arm has no value to compare.")
    return text


def _rows(found: Balance, report: Report) -> list[list[str]]:
    """A covariate with gaps gets one more row, which counts them."""
    arms, rows = range(len(found.arms)), []
    means = found.table.filter(regex="^mean_").to_numpy()
    covariates = found.table.index.get_level_values(0)
    for k, (key, row) in enumerate(found.table.iterrows()):
        details = found.details.iloc[k]
        cells = [_summary(means[k, a], details[f"sd_{a}"], details["is_share"]) for a in arms]
        rows.append([row_name(*key), *cells, _smd(row["smd_before"]), _smd(row["smd_after"])])
        is_last = k + 1 == len(covariates) or covariates[k + 1] != covariates[k]
        gaps = [int(details[f"missing_{a}"]) for a in arms]
        if is_last and any(gaps):
            sizes = report.participants["rows"].iloc[list(found.arms)]
            cells = [f"{n:,}\n({n / size:.1%})" for n, size in zip(gaps, sizes, strict=True)]
            rows.append([f"{key[0]}: missing", *cells, *map(_smd, row[OF_MISSING])])
    return rows


def _summary(mean: float, sd: float, is_share: bool) -> str:
    if np.isnan(mean):
        return "not known"
    if is_share:
        return f"{mean:.1%}"
    return f"{f'{mean:.1f}' if _YEARS[0] <= mean < _YEARS[1] else number(mean)} ({number(sd)})"


def _smd(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}" if np.isfinite(value) else number(value)

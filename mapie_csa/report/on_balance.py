"""The report on the covariates: each arm's, and how alike weighting makes them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mapie_csa import plots
from mapie_csa.plots.love_plot import BALANCED, OF_MISSING, row_name, with_missing_shares
from mapie_csa.report.layout import Figure, Part, Section, Table
from mapie_csa.report.record import FEWEST_IN_A_LEVEL, Balance, Report
from mapie_csa.words import WHO, counted, number, some_of

_MOST_TABULATED = 80  # rows, which fill two pages
_MOST_PLOTTED = 20
_MOST_NAMED = 5  # in a sentence
_YEARS = 1000, 10_000  # means in this range may be years, which take no comma


def balance(report: Report) -> Section:
    if not report.balances:
        return Section("Balance", [Part(["There are no covariates to balance."])])
    several = len(report.balances[0].arms) > 2
    gap = "the largest gap between an arm and the control" if several else "the arms' gap"
    meaning = (
        f"A standardised mean difference (SMD) is {gap}, in standard deviations. Under "
        f"{BALANCED:g} is usually called balanced. Weighting here means by the chance of treatment."
    )
    parts = [Part([meaning])]
    for each in report.balances:
        first, *rest = _parts(each, report)
        if len(report.balances) > 1:
            first = replace(
                first, heading=" against ".join(report.arms[a] for a in each.arms[::-1])
            )
        parts += [first, *rest]
    return Section("Balance", parts)


def _parts(found: Balance, report: Report) -> list[Part]:
    """The conclusion with its Love plot, and then the table of the least balanced rows."""
    table, text = found.table, _conclusion(found)
    if table.empty:
        return [Part(text)]
    figure = None
    if table["smd_after"].notna().any():
        display = plots.BalanceDisplay(
            table,
            population=found.population,
            max_rows=_MOST_PLOTTED,
            treatment_name=report.study.treatment,
        )
        height = 2 + 0.22 * min(len(with_missing_shares(table)), _MOST_PLOTTED)
        figure = Figure(display, "Standardised differences before and after weighting", height)
    caption = [
        "Each arm's mean (SD), or its share, among those who have a value"
        + (", with the sampling weights." if report.study.weighted else ".")
    ]
    largest = table.filter(regex="^smd_").abs().max(axis=1).fillna(0)
    shown = largest.rank(ascending=False, method="first").to_numpy() <= _MOST_TABULATED
    if not shown.all():
        caption.append(f"These are the {shown.sum()} least balanced of {len(table):,}.")
    found = replace(found, table=table[shown], details=found.details[shown])
    return [Part(text, figure), Part(caption, table=_table(found, report))]


def _conclusion(found: Balance) -> list[str]:
    """It counts the rows that are not shown too."""
    everything = pd.concat([found.table.reset_index(), found.hidden.reset_index()])
    before, after = (everything[name].abs() for name in ("smd_before", "smd_after"))
    rows = counted(len(everything), "covariate or level", "covariates and levels")
    text = [f"Before weighting, {(before > BALANCED).sum() or 'none'} of {rows} exceeded that."]
    weighted = f"After weighting each arm to resemble {WHO[found.population]}"
    over = found.table["smd_after"].abs().sort_values(ascending=False).loc[lambda v: v > BALANCED]
    if after.isna().all():
        text.append("The arms overlap too little to be weighted.")
    elif not (n_over := int((after > BALANCED).sum())):
        text.append(f"{weighted}, none does, and the largest is {after.max():.2f}.")
    else:
        names = [f"{row_name(*key)} ({value:.2f})" for key, value in over.items()]
        names += [f"{n_over - len(over):,} too rare to show"] * (n_over > len(over))
        verb = "does" if n_over == 1 else "do"
        text.append(f"{weighted}, {n_over:,} still {verb}: {some_of(names, _MOST_NAMED)}.")
        text.append("For those, the adjusted results lean on the models of the outcome.")
    if 0 < (unknown := after.isna().sum()) < len(after):
        text.append(f"For {unknown:,}, an arm has no value to compare.")
    gaps = everything.drop_duplicates("covariate").set_index("covariate")[OF_MISSING]
    if uneven := [
        f"{name} (SMD {_smd(first)} before weighting, {_smd(second)} after)"
        for name, first, second in gaps[(gaps.abs() > BALANCED).any(axis=1)].itertuples()
    ]:
        text.append(f"The arms differ in the share missing of {some_of(uneven, _MOST_NAMED)}.")
    if len(found.hidden):
        covariates = some_of(list(found.hidden.index.unique()), _MOST_NAMED)
        text.append(
            f"Values that under {FEWEST_IN_A_LEVEL} people in an arm have are not shown: "
            f"{covariates}."
        )
    return text


def _table(found: Balance, report: Report) -> Table:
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
            cells = [f"{n:,} ({n / size:.1%})" for n, size in zip(gaps, sizes, strict=True)]
            rows.append([f"{key[0]}: missing", *cells, *map(_smd, row[OF_MISSING])])
    names = [report.arms[arm] for arm in found.arms]
    return Table(["Covariate", *names, "SMD before", "SMD after"], rows)


def _summary(mean: float, sd: float, is_share: bool) -> str:
    if np.isnan(mean):
        return "not known"
    if is_share:
        return f"{mean:.1%}"
    return f"{f'{mean:.1f}' if _YEARS[0] <= mean < _YEARS[1] else number(mean)} ({number(sd)})"


def _smd(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}" if np.isfinite(value) else number(value)

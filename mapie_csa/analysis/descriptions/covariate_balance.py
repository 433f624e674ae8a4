"""How alike the arms' covariates are, before and after weighting ("Balance" in the manual)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.analysis.rules.column_values import DATES, levels_of, numbers_of, scale_of
from mapie_csa.analysis.terms.population import Population
from mapie_csa.checks.features import column_at
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy

_SECONDS_A_YEAR = 365.2425 * 24 * 3600
_ROUNDING = 1e-12  # of a mean: a difference under this is the sums' rounding error


@dataclass(frozen=True)
class ArmWeights:
    """Of one comparison. Each has shape (n,), and is 0 outside its arm."""

    control: Floats
    treated: Floats

    @classmethod
    def towards(cls, study: PredictedStudy, population: Population) -> "ArmWeights":
        """For how many of the population's people each row stands."""
        control, treated = (
            study.weight()
            * population.rows_of(study, (arm,))
            * population.odds(study, population.arms, arm)
            for arm in (CONTROL, TREATED)
        )
        return cls(control, treated)


@dataclass(frozen=True)
class _Covariate:
    """A number, or a category, which counts as one 0/1 variable for each of its levels."""

    present: Ints  # the rows in which it is not missing
    values: Floats | Ints  # in those rows: the number, or the position among the levels
    levels: list[Any] | None = None

    @classmethod
    def of(cls, column: pd.Series) -> "_Covariate":
        if (scale := scale_of(column)) is not None:
            values = numbers_of(column, scale)
            present = np.flatnonzero(np.abs(values) < np.finfo(np.float64).max)
            years = 1970 + values / _SECONDS_A_YEAR
            return cls(present, (years if scale in DATES else values)[present])
        present = np.flatnonzero(column.notna())
        if not len(present):
            return cls(present, np.empty(0))
        column = column.iloc[present]
        if not all(map(pd.api.types.is_hashable, column.iloc[:1])):  # such as lists, in each cell
            column = column.astype(str)
        with suppress(TypeError):  # levels of mixed kinds have no order
            order = column.reset_index(drop=True).sort_values(kind="stable").index.to_numpy()
            present, column = present[order], column.iloc[order]
        return cls(present, *levels_of(column))

    def gaps(self, n: int) -> "_Covariate":
        """The number that is 1 in those of the n rows where this is missing, and 0 elsewhere."""
        is_missing = np.ones(n)
        is_missing[self.present] = 0
        return _Covariate(np.arange(n), is_missing)

    def mean(self, weights: Floats) -> Floats:
        """Shape (levels,), or (1,) for a number. It is NaN where no weighted row has a value."""
        weights = weights[self.present]
        if self.levels is None:
            totals = np.array([weights @ self.values])
        else:
            totals = np.bincount(self.values.astype(np.intp), weights, len(self.levels))
        return np.asarray(totals / (weights.sum() or np.nan))

    def variance(self, weights: Floats) -> Floats:
        mean = self.mean(weights)
        if self.levels is not None:
            return np.asarray(np.maximum(mean * (1 - mean), 0))
        return _Covariate(self.present, (self.values - mean) ** 2).mean(weights)

    def counts(self, rows: Bools, is_share: bool) -> list[Any]:
        """Of these rows: those with a value, and those with each level, or with 1 and with 0."""
        values = self.values[rows[self.present]]
        if self.levels is not None:
            return [len(values), np.bincount(values.astype(np.intp), minlength=len(self.levels))]
        return [values.sum(), len(values) - values.sum()] if is_share else [len(values)]

    def standardised_difference(self, weights: ArmWeights, before: ArmWeights) -> Floats:
        """Always over the spread before weighting, so that only the means can change it."""
        treated, control = self.mean(weights.treated), self.mean(weights.control)
        spread = np.sqrt((self.variance(before.treated) + self.variance(before.control)) / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            differences = (treated - control) / spread
        return np.where(np.isclose(treated, control, _ROUNDING, 0), 0, differences)


def balance_table(
    study: PredictedStudy, labels: Labels, after: Sequence[ArmWeights]
) -> pd.DataFrame:
    """``after`` has the weights of each arm's comparison with the control, in the arms' order."""
    own = [study.weight() * (study.t == arm) for arm in study.arms]
    before = [ArmWeights(own[CONTROL], weights) for weights in own[1:]]
    everyone = np.sum(own, axis=0)
    X = study.X.tocsc() if sparse.issparse(study.X) else study.X

    def differences(covariate: _Covariate) -> list[Floats]:
        return [
            _largest(list(map(covariate.standardised_difference, weights, before)))
            for weights in (before, after)
        ]

    names, levels, blocks = [], [], []
    for position in range(X.shape[1]):
        column = column_at(X, position)
        covariate = _Covariate.of(column)
        gaps = covariate.gaps(len(study))
        means = [covariate.mean(weights) for weights in own]
        of_values = [*means, gaps.mean(everyone), *differences(covariate)]
        of_gaps = [*map(gaps.mean, own), *differences(gaps)]
        blocks.append(np.column_stack(np.broadcast_arrays(*of_values, *of_gaps)))
        levels += covariate.levels or [""]
        names += [column.name] * len(means[0])

    columns = [*(f"mean_{label}" for label in labels), "missing", "smd_before", "smd_after"]
    columns += [
        *(f"missing_{label}" for label in labels),
        "smd_missing_before",
        "smd_missing_after",
    ]
    values = np.vstack([np.empty((0, len(columns))), *blocks])
    return pd.DataFrame(values, _index(names, levels), columns)


def covariate_details(study: PredictedStudy) -> pd.DataFrame:
    """What a table of participants adds to ``balance_table``, row for row.

    ``fewest_rows`` is the least number of rows, other than 0, that a figure tells of in any one
    arm. ``is_share`` marks levels and 0/1 columns. ``sd_<k>`` and ``missing_<k>`` are the standard
    deviation and the rows without a value, in arm ``k``.
    """
    X, frames = study.X.tocsc() if sparse.issparse(study.X) else study.X, []
    for position in range(X.shape[1]):
        covariate = _Covariate.of(column_at(X, position))
        is_share = covariate.levels is not None or bool(np.isin(covariate.values, (0, 1)).all())
        columns: dict[str, Any] = {"fewest_rows": np.inf, "is_share": is_share}
        for arm in study.arms:
            own = study.t == arm
            for count in covariate.counts(own, is_share):
                fewest = np.where(count > 0, count, np.inf)
                columns["fewest_rows"] = np.minimum(columns["fewest_rows"], fewest)
            columns[f"sd_{arm}"] = np.sqrt(covariate.variance(study.weight() * own))
            columns[f"missing_{arm}"] = own.sum() - own[covariate.present].sum()
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _largest(differences: list[Floats]) -> Floats:
    """Of the comparisons, the difference furthest from 0, with its sign, or NaN if any is."""
    stacked = np.array(differences)
    return np.asarray(stacked[np.abs(stacked).argmax(axis=0), np.arange(stacked.shape[1])])


def _index(names: list[Any], levels: list[Any]) -> pd.MultiIndex:
    """With the covariates in the table's order, in which ``loc`` finds them without a warning."""
    parts = [pd.factorize(pd.Series(part, dtype=object)) for part in (names, levels)]
    return pd.MultiIndex(
        levels=[uniques for _, uniques in parts],
        codes=[codes for codes, _ in parts],
        names=["covariate", "level"],
    )

"""Covariates of several kinds, made from correlated normal variables."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from benchmarks.random_studies.design import Design
from benchmarks.random_studies.layout import Layout

# Every study has a continuous column for the curve and a 0/1 column for the groups, without gaps.
CURVE_COLUMN, GROUP_COLUMN = "x0", "x1"
KINDS = {
    "normal": ["normal"],
    "skewed": ["skewed", "mostly zero"],
    "discrete": ["0/1", "count", "category"],
    "mixed": ["normal", "skewed", "mostly zero", "0/1", "count", "category"],
}
LOG_SPREAD = 0.7  # of a skewed column, about that of incomes
SHARED_VARIANCE = 0.2  # the part of a covariate's that its site or its cluster explains
CHANCE_OF_GAPS = 0.5  # for each column, in a study that has gaps
GREATEST_COUNT = 20  # far beyond the reach of the counts' means


@dataclass(frozen=True)
class Column:
    kind: str
    cuts: np.ndarray  # on the normal scale, between the values of a discrete column
    level_values: np.ndarray  # what each level of a category does to arm and outcome
    gap_share: float
    gap_value: float  # what a gap does to them, as the value that would do the same

    @classmethod
    def draw(cls, kind: str, has_gaps: bool, rng: np.random.Generator) -> Self:
        levels = rng.integers(3, 8, endpoint=True)
        shares_below = {
            "mostly zero": [rng.uniform(0.6, 0.9)],
            "0/1": [rng.uniform(0.5, 0.85)],
            "count": stats.poisson.cdf(np.arange(GREATEST_COUNT), rng.uniform(0.5, 4)),
            "category": np.cumsum(rng.dirichlet(np.full(levels, 2)))[:-1],
        }
        cuts = ndtri(shares_below.get(kind, []))
        gap_share = rng.uniform(0.05, 0.3) * has_gaps
        return cls(kind, cuts, rng.normal(size=levels), gap_share, rng.uniform(0, 1.5))

    def values(self, normal: np.ndarray, in_gap: np.ndarray) -> np.ndarray | pd.Categorical:
        if self.kind == "category":
            codes = np.where(in_gap, -1, self.cuts.searchsorted(normal))
            return pd.Categorical.from_codes(codes, list("abcdefgh"[: len(self.level_values)]))
        if self.kind == "normal":
            values = normal
        elif self.kind == "skewed":
            values = np.exp(LOG_SPREAD * normal)
        elif self.kind == "mostly zero":
            values = np.expm1(np.maximum(normal - self.cuts[0], 0))
        else:
            values = self.cuts.searchsorted(normal)
        return np.where(in_gap, np.nan, values)

    def as_number(self, seen: pd.Series) -> np.ndarray:
        """What acts on arm and outcome. It is a function of the table, so gaps hide nothing."""
        if self.kind == "category":
            return np.append(self.level_values, self.gap_value)[seen.cat.codes]
        return seen.fillna(self.gap_value).to_numpy()


@dataclass(frozen=True)
class Covariates:
    design: Design
    columns: dict[str, Column]
    drivers: list[str]  # the columns that act on arm and outcome; the others are noise
    of_cluster: list[str]  # those drivers that describe a whole cluster, and decide its arm

    @classmethod
    def draw(cls, design: Design, rng: np.random.Generator) -> Self:
        is_skewed = "skewed" in KINDS[design.column_kinds] and rng.random() < 0.5
        columns = {
            CURVE_COLUMN: Column.draw("skewed" if is_skewed else "normal", False, rng),
            GROUP_COLUMN: Column.draw("0/1", False, rng),
        }
        others = [f"x{j}" for j in range(2, design.columns)]
        for name in others:
            has_gaps = design.gaps and (name == others[0] or rng.random() < CHANCE_OF_GAPS)
            columns[name] = Column.draw(str(rng.choice(KINDS[design.column_kinds])), has_gaps, rng)
        # From 3 drivers to 12, so that wide tables range from sparse to fairly dense.
        chosen = rng.permutation(others)[: rng.integers(1, 10, endpoint=True)].tolist()
        of_cluster = chosen[:3] if design.plan == "clusters" else []
        return cls(design, columns, [CURVE_COLUMN, GROUP_COLUMN, *chosen], of_cluster)

    def table(self, layout: Layout, rng: np.random.Generator) -> pd.DataFrame:
        normals, design = self._correlated(self._noise(len(layout), rng)), self.design
        if design.has_sites or design.has_clusters:
            if design.has_sites:
                shared = self._correlated(layout.traits[:, 1:].T)[:, layout.site]
            else:
                shared = self._correlated(self._noise(len(layout), rng))[:, layout.cluster]
            part = np.where(np.isin(list(self.columns), self.of_cluster), 1, SHARED_VARIANCE)
            normals = np.sqrt(1 - part)[:, None] * normals + np.sqrt(part)[:, None] * shared
        table = {}
        for (name, column), normal in zip(self.columns.items(), normals, strict=True):
            in_gap = rng.random(len(layout)) < column.gap_share
            in_gap = in_gap[layout.cluster] if name in self.of_cluster else in_gap
            table[name] = column.values(normal, in_gap)
        return pd.DataFrame(table)

    def numbers(self, X: pd.DataFrame) -> dict[str, np.ndarray]:
        return {name: self.columns[name].as_number(X[name]) for name in self.drivers}

    def _noise(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(size=(len(self.columns), rows))

    def _correlated(self, noise: np.ndarray) -> np.ndarray:
        """An autoregression along the columns, of shape (columns, n), with variance 1."""
        rho, result = self.design.correlation, noise.copy()
        for j in range(1, len(result)):
            result[j] = rho * result[j - 1] + np.sqrt(1 - rho**2) * noise[j]
        return result

"""The one routine for a weighted, clustered mean and its error ("Averages" in the manual)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapie_csa.core.types import Floats, Ints

_GREATEST_LEVERAGE = 0.99  # a lone cluster has 1, and no residual to restore


@dataclass(frozen=True)
class Estimate:
    """Each array has a value for each subgroup."""

    value: Floats
    error: Floats  # the standard error


@dataclass(frozen=True)
class Subgroups:
    """Rows sorted into the subgroups to average within. The default is one, of all rows."""

    codes: Ints | None = None  # shape (n,): each row's subgroup, from 0
    count: int = 1
    clusters: Ints | None = None  # shape (n,): rows with the same number are not independent
    weights: Floats | None = None  # shape (n,): the people for whom each row stands
    # Shape (n,): the share of a cluster's own noise that the models have taken into their fit.
    leverages: Floats | None = None

    def take(self, rows: Ints) -> "Subgroups":
        by_row = ("codes", "clusters", "weights", "leverages")
        given = {name: values for name in by_row if (values := getattr(self, name)) is not None}
        return replace(self, **{name: values[rows] for name, values in given.items()})

    def total(self, values: NDArray[Any]) -> Floats:
        """Shape (count,): the weighted sum of one value a row."""
        return self._add_up(self._weighted(values), self.codes)

    def mean(self, terms: Floats, members: Floats) -> Estimate:
        """The total of the ``terms`` over that of the ``members``, each of shape (n,).

        ``members`` is 1 for the people who are averaged over. Other rows have 0, but may have a
        term, as the controls do in the average effect on the treated. For a ratio of two means,
        pass the terms of its denominator as ``members``. The error is the sandwich estimate of a
        ratio: each row's influence is summed within its cluster, and then squared. It is corrected
        for each cluster's leverage (Bell and McCaffrey's CR2), as n - 1 corrects a variance. That
        is its leverage on this mean alone: the models' residuals are held out, so did not shrink.
        """
        value, influence, people = self._linearised(terms, members)
        return Estimate(value, np.sqrt(self._sum_of_powers(influence, 2)) / people)

    def covariance(self, terms: Floats, members: Floats, other_terms: Floats, other: int) -> Floats:
        """Shape (count,): of each mean of ``terms`` with subgroup ``other``'s of ``other_terms``.

        Two different subgroups covary only through the clusters that have rows in both.
        """
        _, influence, people = self._linearised(terms, members)
        others = self._weighted(self._linearised(other_terms, members)[1])
        if self.codes is not None:
            others = np.where(self.codes == other, others, 0)
        if self.clusters is not None:
            others = np.bincount(self.clusters, others)[self.clusters]
        return np.asarray(self.total(influence * others) / (people * people[other]))

    def effective_size(self, weights: Floats) -> Floats:
        """Kish's number of equal, independent rows that these weights are worth."""
        return self.total(weights) ** 2 / np.maximum(self._sum_of_powers(weights, 2), 1e-300)

    def _linearised(self, terms: Floats, members: Floats) -> tuple[Floats, Floats, Floats]:
        """Each subgroup's mean, each row's influence on its total, and each subgroup's people."""
        people = self.total(members)
        people[people == 0] = 1  # an empty subgroup, which its caller refuses
        value = self.total(terms) / people
        influence = terms - members * self._of_rows(value)
        if self.clusters is not None:
            parts = self._parts[0]
            shares = np.bincount(parts, self._weighted(members))[parts] / self._of_rows(people)
            influence = influence * for_leverage(shares, self.leverages)
        return value, influence, people

    def _of_rows(self, of_subgroups: Floats) -> Floats:
        return of_subgroups if self.codes is None else of_subgroups[self.codes]

    def _weighted(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.weights is None else self.weights * values

    def _add_up(self, values: NDArray[Any], codes: Ints | None) -> Floats:
        if codes is None:
            return np.array([values.sum()], dtype=np.float64)
        return np.asarray(np.bincount(codes, values, self.count), dtype=np.float64)

    def _sum_of_powers(self, values: Floats, power: int) -> Floats:
        """Of the clusters' weighted totals, within each subgroup."""
        if self.clusters is None:
            return self._add_up(self._weighted(values) ** power, self.codes)
        parts, subgroup_of_part = self._parts
        return self._add_up(np.bincount(parts, self._weighted(values)) ** power, subgroup_of_part)

    @cached_property
    def _parts(self) -> tuple[Ints, Ints | None]:
        """Clusters, cut where they span subgroups: each row's part, and each part's subgroup."""
        assert self.clusters is not None
        if self.codes is None:
            return self.clusters, None
        pairs, parts = np.unique(self.clusters * self.count + self.codes, return_inverse=True)
        return parts, pairs % self.count


def for_leverage(own: Floats, in_models: Floats | None) -> Floats:
    """The factor that restores a cluster's residuals, which shrank as it drew a fit towards itself.

    Both leverages have shape (n,). We take the greater, and not their sum: once each site has its
    own level, a mean over the sites takes little more from a cluster.
    """
    leverages = own if in_models is None else np.maximum(own, in_models)
    return np.asarray(1 / np.sqrt(1 - np.clip(leverages, 0, _GREATEST_LEVERAGE)))


def level_means(values: Floats, levels: Ints) -> Floats:
    """For each row, the mean of its level. Both arrays have shape (n,)."""
    return np.bincount(levels, values)[levels] / np.bincount(levels)[levels]

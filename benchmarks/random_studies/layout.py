"""Who shares a site or a cluster with whom."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from benchmarks.random_studies.design import Design, log_uniform

FAMILY_SIZES = (2, 6)
FEW_SITES = (3, 12)
MANY_SITES = (15, 200)  # from just under the number at which sites stop being a category
ROWS_A_SITE = {"few sites": 30, "many sites": 6}  # the least mean size
SIZE_SHAPE = 4  # of the gamma distribution of sizes, which then vary by half of their mean
# The manual's "A few large sites": under this effective number, the results are about those very
# sites that have this many rows.
FEW, LARGE = 20, 20


@dataclass(frozen=True)
class Layout:
    """Without sites or clusters, each row is its own. Both are numbered from 0."""

    site: np.ndarray  # shape (n,)
    cluster: np.ndarray  # shape (n,)
    half: np.ndarray  # shape (n,): in a paired design, which half of its site a row is in
    # Standard normal, with shape (sites, 1 + columns): the site's level, which nobody measured,
    # and then what it adds to each covariate.
    traits: np.ndarray

    def __len__(self) -> int:
        return len(self.site)

    @classmethod
    def of_strangers(cls, rows: int, design: Design, rng: np.random.Generator) -> Self:
        each = np.arange(rows)
        return cls(each, each, each % 2, _traits(rows, design, rng))

    def repeated(self, times: int, design: Design, rng: np.random.Generator) -> Self:
        """The layout of the population that the study speaks of.

        A few large sites are kept, and others are replaced by new ones of the same sizes. Clusters
        are dissolved, which changes no mean and makes the means more precise.
        """
        sizes = np.bincount(self.site)
        site = (self.site + len(sizes) * np.arange(times)[:, None]).ravel()
        traits = _traits(times * len(sizes), design, rng)
        if design.has_sites:
            # Exact moments remove most of the error that a finite number of new sites would leave.
            traits = (traits - traits.mean(axis=0)) / traits.std(axis=0)
            kept = (sizes >= LARGE) & (sizes.sum() ** 2 / (sizes**2).sum() < FEW)
            traits[np.tile(kept, times)] = np.tile(self.traits[kept], (times, 1))
        cluster, half = np.arange(len(site)), np.tile(self.half, times)
        return replace(self, site=site, cluster=cluster, half=half, traits=traits)


def draw_layout(design: Design, rng: np.random.Generator) -> Layout:
    site = cluster = np.arange(design.rows)
    if design.has_clusters:
        cluster = _uneven_labels(design.rows, design.clusters, rng)
    if design.paired:
        cluster = cluster if design.has_clusters else cluster[: design.rows - design.rows % 2]
        site = cluster // 2
    elif design.plan == "pairs or families":
        sizes = rng.integers(*FAMILY_SIZES, size=design.rows, endpoint=True)
        site = np.repeat(site, sizes)[: design.rows]
    elif design.has_sites:
        count = round(log_uniform(*(FEW_SITES if design.plan == "few sites" else MANY_SITES), rng))
        site = _uneven_labels(design.rows, min(count, design.rows // ROWS_A_SITE[design.plan]), rng)
    return Layout(site, cluster, cluster % 2, _traits(site.max() + 1, design, rng))


def _traits(sites: int, design: Design, rng: np.random.Generator) -> np.ndarray:
    if not design.has_sites:
        return np.zeros((sites, 1))
    return rng.normal(size=(sites, 1 + design.columns))


def _uneven_labels(rows: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each label has two rows or more."""
    shares = rng.dirichlet(np.full(count, SIZE_SHAPE))
    return np.repeat(np.arange(count), 2 + rng.multinomial(rows - 2 * count, shares))

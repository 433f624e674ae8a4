"""The ``sites`` argument, and covariates that are no more than a site's label."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from mapie_csa.checks.columns import with_constant_columns
from mapie_csa.checks.features import Table, column_at, names_of, take_if_given
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.core.weights import effective_sample_size
from mapie_csa.exceptions import DataWarning, warn

# Errors that are clustered by fewer equal sites are too noisy, and a fold would hold too few of
# them.
_FEWEST_CLUSTERS = 20
_LARGE_SITE = 20  # rows, from which a site's own level costs under 5% of their variance
_MOST_SPARSE_COLUMNS = 2000  # of a table that is searched for labels, a column at a time
_GROUPS_WITH_DUMMIES = 0.5  # the share of them, since rare levels are often merged or dropped
# Of the rows, in groups with several arms. With fewer, the groups were treated whole.
_LEAST_MIXED = 0.25


@dataclass(frozen=True)
class SiteLabels:
    """Which rows share a site, and so which are independent ("Sites" in the manual)."""

    codes: Ints  # shape (n,): each row's site, from 0
    as_category: Bools  # shape (sites,): a few large ones, which the models learn like any category
    columns: list[int]  # of X, that do no more than label them
    clusters: Ints | None  # shape (n,): what folds keep whole, and errors are clustered by

    @classmethod
    def of(cls, codes: Ints, groups: Ints | None, columns: list[int]) -> "SiteLabels":
        """Decide which sites are a category, and which rows then form a cluster."""
        sizes = np.bincount(codes)
        are_few = effective_sample_size(sizes.astype(np.float64)) < _FEWEST_CLUSTERS
        as_category = are_few & (sizes >= _LARGE_SITE)
        if groups is None:
            alone = len(sizes) + np.arange(len(codes))
            clusters = np.where(as_category[codes], alone, codes)
            return cls(
                codes,
                as_category,
                columns,
                None if as_category.all() else pd.factorize(clusters)[0],
            )
        parted = ~as_category & ~is_constant(groups, codes)
        if not is_constant(codes, groups)[groups[parted[codes]]].all():
            raise ValueError(
                f"groups parts {parted.sum():,} of the {len(sizes):,} sites, and some of those "
                "groups reach into other sites, but a site's rows must stay together. Leave groups "
                "out, since errors are clustered by site anyway, or pass groups that lie within "
                "sites or hold whole ones."
            )
        if parted.any():  # the groups within a small site join into one cluster
            groups = pd.factorize(np.where(parted[codes], -1 - codes, groups))[0]
        return cls(codes, as_category, columns, groups)

    def take(self, rows: Ints) -> "SiteLabels":
        return replace(self, codes=self.codes[rows], clusters=take_if_given(self.clusters, rows))

    def lacking(self, t: Ints, arm: int) -> Bools:
        """Shape (n,): whether the row's site has nobody in this arm."""
        return np.asarray(np.bincount(self.codes, t == arm) == 0)[self.codes]


def check_sites(
    sites: Ints | None, X: Table, t: Ints, groups: Ints | None
) -> tuple[SiteLabels | None, Table]:
    """The sites, and X with any columns that only label them made constant.

    Groups that X labels are sites too, if arms meet in them. No model could learn such a label,
    since every held-out group is new to it.
    """
    if sites is not None:
        codes = sites
        if not holds_several_arms(t, codes).any():
            raise ValueError(
                f"None of the {codes.max() + 1:,} sites holds two arms, so nobody can be compared "
                "within one. Where whole sites were treated, pass them as groups= instead."
            )
    elif (found := _find_labels(X, groups)) and holds_several_arms(
        t, found.codes
    ).mean() >= _LEAST_MIXED:
        codes = found.codes
    else:
        return None, X
    labels = _find_labels(X, codes, finer=False)
    columns = labels.columns if labels else []
    return SiteLabels.of(codes, groups, columns), with_constant_columns(X, columns)


def warn_if_groups_are_covariates(X: Table, t: Ints, groups: Ints | None) -> None:
    """For the estimator, whose new people come from new groups."""
    found = _find_labels(X, groups)
    if found and holds_several_arms(t, found.codes).mean() >= _LEAST_MIXED:
        first = found.columns[0] if (names := names_of(X)) is None else names[found.columns[0]]
        which = f"Column {first!r} labels"
        if len(found.columns) > 1:
            which = f"Column {first!r} and {len(found.columns) - 1} more label"
        warn(
            f"{which} the groups. A held-out group is new to the models, so none is adjusted for, "
            "and intervals miss if the groups confound. For the study's own people, use "
            "analyze(..., sites=). For new people of these same groups, leave groups out.",
            DataWarning,
            doubt="the groups are a covariate, but are not adjusted for",
        )


@dataclass(frozen=True)
class _Labels:
    columns: list[int]  # their positions
    codes: Ints  # the sets of rows that they label


def _find_labels(X: Table, groups: Ints | None, finer: bool = True) -> _Labels | None:
    """The columns that name the groups: as a category, as whole numbers or as dummies.

    With ``finer``, a category may also name parts of them, as schools are of districts.
    """
    if (
        groups is None
        or not groups.any()
        or (sparse.issparse(X) and X.shape[1] > _MOST_SPARSE_COLUMNS)
    ):
        return None
    n_groups, names, dummies, parts = int(groups.max()) + 1, [], [], []
    for j in range(X.shape[1]):
        column = column_at(X, j)
        is_category = column.dtype.kind not in "biufMm"
        if not (is_category or _is_whole(column)):
            continue
        codes = pd.factorize(column.astype(str) if is_category else column, use_na_sentinel=False)[
            0
        ]
        sizes, names_one = np.bincount(codes), is_constant(groups, codes)
        if len(sizes) == n_groups and names_one.all():
            names.append(j)
        elif len(sizes) == 2 and names_one.any() and is_constant(codes, groups).all():
            dummies.append(j)
        elif finer and is_category and names_one.all() and sizes.mean() >= 2:
            parts.append(_Labels([j], codes))
    if len(dummies) < _GROUPS_WITH_DUMMIES * n_groups:
        dummies = []
    if parts:
        return parts[0]
    return _Labels(sorted(names + dummies), groups) if names or dummies else None


def _is_whole(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return bool(column.dtype.kind in "biu")
    return bool((column.iloc[:1000].dropna() % 1 == 0).all())


def is_constant(values: Ints | Floats, within: Ints) -> Bools:
    """For each number in ``within``, whether all of its rows have the same value."""
    some = np.zeros(within.max() + 1, dtype=values.dtype)
    some[within] = values
    return np.asarray(np.bincount(within, values != some[within]) == 0)


def holds_several_arms(t: Ints, codes: Ints) -> Bools:
    """For each row, whether its site, group or level does."""
    return ~is_constant(t, codes)[codes]

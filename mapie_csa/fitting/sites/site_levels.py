"""Comparing people within their own site ("Sites" in the manual).

With many small sites no model can learn each one's level. So the models are told what a site shows:
its size, its arms' shares and its mean covariates (Arkhangelsky and Imbens's generalised Mundlak
estimator). Their predictions are then tied to each site's own rows: the outcomes here, and the
chances in ``site_chances.py``.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mapie_csa.checks.columns import with_columns
from mapie_csa.checks.features import Table
from mapie_csa.checks.site_labels import SiteLabels
from mapie_csa.core.means import level_means
from mapie_csa.core.types import Floats, Ints
from mapie_csa.core.weights import by_group
from mapie_csa.nuisance.scales import encoder_of

_RARE_LEVEL = 0.05  # the share of the rows under which a level gets no site mean


def with_site_columns(X: Table, t: Ints, sites: SiteLabels) -> tuple[Table, dict[int, list[int]]]:
    """X with what each row's site shows, and for a column of X the positions of its site means."""
    codes, columns = sites.codes, {}
    means_of: dict[int, list[int]] = {}
    for site in np.flatnonzero(sites.as_category):
        columns[f"site_{site}"] = 1.0 * (codes == site)
    if not sites.as_category.all():
        columns["site_log_size"] = np.log(np.bincount(codes))[codes]
        for arm in range(1, int(t.max()) + 1):
            columns[f"site_share_{arm}"] = level_means(1.0 * (t == arm), codes)
        for j, values in numbers_in(X):
            means = level_means(values, codes)
            if not np.allclose(means, values):  # else it is the site's own trait already
                means_of.setdefault(j, []).append(X.shape[1] + len(columns))
                columns[f"site_mean_{len(columns)}"] = means
    return with_columns(X, columns), means_of


def numbers_in(X: Table) -> list[tuple[int, Floats]]:
    """Each column's position with its values, a gap as their mean, or with each level's dummy."""
    encoder, found = encoder_of(X), []
    if encoder is None or not X.shape[1]:
        return []
    for j, column in enumerate(encoder.encode(X, lenient=True).T):
        if encoder.categorical[j]:
            levels, counts = np.unique(column, return_counts=True)
            found += [
                (j, 1.0 * (column == level))
                for level in levels[counts > _RARE_LEVEL * len(column)][1:]
            ]
        elif (seen := ~np.isnan(column)).any():
            found.append((j, np.where(seen, column, column[seen].mean())))
    return found


@dataclass(frozen=True)
class SiteLevels:
    """Three estimates of how far each row's site lies above the models. Each has shape (n,).

    All are shrunken means of the site's residuals. They differ in the rows that they may use.
    """

    # Without the row, and without one row of each other arm. What is left does not tell which arm
    # the row got, so a person's counterfactual and the other arm's residuals stay exchangeable.
    for_persons: Floats
    whole: Floats  # of all rows, which takes the most noise out of an average
    of_others: Floats  # without the row, whose own noise must not move its cut

    @property
    def to_mean(self) -> Floats:
        """What to add to a study's means, which hold ``for_persons``, for those with ``whole``."""
        return self.whole - self.for_persons

    @property
    def to_cut(self) -> Floats:
        """And for those with ``of_others``, which place a row's cut."""
        return self.of_others - self.for_persons

    @classmethod
    def of(cls, residuals: Floats, t: Ints, codes: Ints, seed: int) -> "SiteLevels":
        """``residuals`` is NaN where the outcome is missing."""
        seen, rng = ~np.isnan(residuals), np.random.default_rng(seed)
        shrinkage = _within_over_between(residuals[seen], pd.factorize(codes[seen])[0])
        residuals = np.where(seen, residuals, 0)
        totals, sizes = by_group(residuals, codes), by_group(1.0 * seen, codes)
        left_out, n_left_out = residuals.copy(), 1.0 * seen
        for arm in range(int(t.max()) + 1):
            partners = _one_of_the_site(np.flatnonzero(t == arm), codes, rng)
            has_partner = (t != arm) & (partners >= 0) & seen[partners]
            left_out += has_partner * residuals[partners]
            n_left_out += has_partner
        return cls(
            for_persons=(totals - left_out) / (sizes - n_left_out + shrinkage),
            whole=totals / (sizes + shrinkage),
            of_others=(totals - residuals) / (sizes - seen + shrinkage),
        )


def _one_of_the_site(rows: Ints, codes: Ints, rng: np.random.Generator) -> Ints:
    """For every row of the study, one of these rows from its own site at random, or else -1."""
    by_site = rows[np.argsort(codes[rows], kind="stable")]
    counts = np.bincount(codes[rows], minlength=codes.max() + 1)
    first = np.cumsum(counts) - counts
    picks = first[codes] + (rng.uniform(size=len(codes)) * counts[codes]).astype(np.intp)
    return np.where(counts[codes] > 0, np.append(by_site, -1)[picks], -1)


def _within_over_between(residuals: Floats, codes: Ints) -> float:
    """The residuals' variance within sites over that between them, or inf if there is none."""
    unit = np.abs(residuals).max() or 1.0  # so that no square overflows
    scaled, sizes = residuals / unit, np.bincount(codes)
    within = np.sum((scaled - level_means(scaled, codes)) ** 2) / max(len(codes) - len(sizes), 1)
    between = np.mean(scaled**2) - within
    return float(max(within / between, 1e-6)) if between > 0 else np.inf

"""Confounding by schools, villages or states that the models cannot adjust for as it was given.

In both checks ``t`` numbers the arms from 0, and ``propensity`` has a column an arm, or with two
arms is the treated arm's alone. NaN marks an outcome or a prediction that is not known.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse, stats

from mapie_csa.checks.features import Table, spaced, take
from mapie_csa.checks.site_labels import holds_several_arms
from mapie_csa.checks.study import Study
from mapie_csa.checks.suspects.covariates import Covariate, adjusted, read_column, read_covariates
from mapie_csa.checks.suspects.repeats import count_repeats
from mapie_csa.core.means import level_means
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.exceptions import DataWarning, warn

_MOST_ROWS = 20_000  # a sample that shows any clustering strong enough to matter
_FEWEST_SAMPLED_LEVELS = 200  # where levels are large, since a test's power lies in their number
_MOST_SPARSE_COLUMNS = 2000  # the sample is made dense, so a wider table is not read
_MOST_SUSPECTS = 10  # columns that get the full test, which costs a regression each

# A sound study should be warned about once in a thousand.
_P_VALUE = 0.001
_LEAST_BIAS = 0.05  # in residual standard deviations; less is no cause for a warning
_FEWEST_MIXED_GROUPS = 5  # a clustered error from fewer means little

# In simulations the default propensity failed its check with 10 rows a level, and the default
# models adjusted well for 20.
_SMALL_LEVEL = 15
_SHARE_IN_SMALL_LEVELS = 1 / 3
_FEWEST_SMALL_LEVELS = 20
_FEWEST_CODES = 10  # with fewer values, a curve cannot be told from unordered levels
_HEAP = 0.2  # of the rows on one value: twice what each of the fewest codes would have
# The curve that a true number is allowed. Four knots follow the seasons through the months.
_LEVELS_A_KNOT, _FEWEST_KNOTS, _MOST_KNOTS = 8, 4, 8
# A level of about 1%, since the treatment and the outcome must both pass.
_LEAST_Z = 2.5
_TYPICAL_SHARE = 0.1  # of the variance, at which the test is most sensitive
_LEAST_SHARE = 0.01  # of the variance; if both share less, the bias is under _LEAST_BIAS
# A curve through arbitrary codes explains little of their levels' differences, and one through age
# or schooling nearly all, jumps included. The same share parts a propensity that has learned the
# levels from one that has not.
_LEFT_UNEXPLAINED = 0.4

_SITES = "which compares people only within their own site"


def warn_of_clusters(
    study: Study, propensity: Floats, means: Floats | None, *, ours: bool, fitted_here: bool
) -> None:
    """Both checks. ``ours`` says that the propensity is a default model's."""
    X, t, y = study.XW, study.t, study.y
    if study.sites is None:
        warn_of_confounding_groups(X, t, y, study.groups, propensity, means)
    # With sites, the chances are no longer the model's alone.
    theirs = None if ours and fitted_here and study.sites is None else propensity
    warn_of_confounding_levels(X, t, y, study.clusters, theirs, fitted_here=fitted_here)


def warn_of_confounding_groups(
    X: Table,
    t: Ints,
    y: Floats,
    groups: Ints | None,
    propensity: Floats,
    means: Floats | None = None,
) -> None:
    """Warn if the effect within groups differs from that between them (Hausman's test).

    ``means`` has shape (n_arms, n). Without it the outcome is adjusted for ``X`` linearly.
    """
    if groups is None:
        return
    treatments = _treatment_residuals(t, propensity)
    known = np.flatnonzero(~np.isnan(y + treatments.sum(axis=0)))
    rows = known[_whole_levels(groups[known])]
    t, groups = t[rows], pd.factorize(groups[rows])[0]
    mixed = holds_several_arms(t, groups)
    if len(np.unique(groups[mixed])) < _FEWEST_MIXED_GROUPS:
        return
    if means is None:
        outcome = adjusted(y[rows], _without_small_levels(_read(X, rows)), _arms(t).T)
    else:
        outcome = y[rows] - means[t, rows]
    if any(_slopes_differ(treatment[rows], outcome, groups, mixed) for treatment in treatments):
        warn(
            "The treatment and the outcome cluster together in groups: people of the same group "
            "show another effect than people of different groups, so the groups confound. groups= "
            "keeps their rows together, but does not adjust for them. Pass them as "
            f"analyze(..., sites=), {_SITES}.",
            DataWarning,
            doubt="the groups confound, and are not adjusted for",
        )


def _slopes_differ(treatment: Floats, outcome: Floats, groups: Ints, mixed: Bools) -> bool:
    """Whether the outcome's residual has another slope on the treatment's within groups.

    Arrays have shape (n,), and ``mixed`` marks the rows whose group holds several arms.
    """
    if not (spread := np.abs(outcome).max()) > 0:
        return False
    treatment, outcome = treatment - treatment.mean(), (outcome - outcome.mean()) / spread
    group_treatment, group_outcome = level_means(treatment, groups), level_means(outcome, groups)
    # The share of the treatment's variance that lies between groups. The pooled slope is the mean
    # of the two slopes, weighted by it.
    share_between = np.sum(group_treatment**2) / np.sum(treatment**2)
    if not 1e-6 < share_between < 1 - 1e-6:
        return False
    between, between_variance = _clustered_slope(group_treatment, group_outcome, groups)
    within, within_variance = _clustered_slope(
        (treatment - group_treatment)[mixed], (outcome - group_outcome)[mixed], groups[mixed]
    )
    difference = abs(between - within)
    critical = stats.t.isf(_P_VALUE / 2, df=len(np.unique(groups[mixed])) - 2)
    return bool(
        difference > critical * np.sqrt(between_variance + within_variance)
        and share_between * difference > _LEAST_BIAS * outcome.std()
    )


def _clustered_slope(x: Floats, y: Floats, groups: Ints) -> tuple[float, float]:
    """The slope through the origin, and its variance by leaving out one group at a time."""
    xx, xy = np.bincount(groups, x * x), np.bincount(groups, x * y)
    with np.errstate(divide="ignore", invalid="ignore"):
        slope, without_each = xy.sum() / xx.sum(), (xy.sum() - xy) / (xx.sum() - xx)
    return float(slope), float(np.sum((without_each - slope) ** 2))


@dataclass(frozen=True)
class _Suspect:
    """A covariate with many levels. It is tested on the study's ``rows``, which have its values."""

    covariate: Covariate
    rows: Ints
    small: bool  # whether many of its levels have few rows

    @property
    def levels(self) -> Ints:
        """Of those rows, from 0, and for numbers in their order."""
        return np.unique(self.covariate.values, return_inverse=True)[1]

    def keep(self, which: Bools) -> "_Suspect":
        covariate = replace(self.covariate, values=self.covariate.values[which])
        return _Suspect(covariate, self.rows[which], self.small)


def warn_of_confounding_levels(
    X: Table,
    t: Ints,
    y: Floats | None,
    groups: Ints | None = None,
    propensity: Floats | None = None,
    *,
    fitted_here: bool = True,
) -> None:
    """Warn of a column whose levels differ in both the treatment and the outcome, unadjusted.

    That is a category of many small levels, or whole numbers that are the codes of a category.
    Leave ``propensity`` out for the default models, which read such codes as a quantity. Another
    model may know better, so it is warned of only if its residuals still differ by level. But no
    model that was ``fitted_here``, on these rows, can learn small levels. Without ``y``, only codes
    are sought, by the treatment alone.
    """
    arms = _arms(t)
    suspects = [s for s in _suspects(X, groups) if y is not None or not s.small]
    # The treatment alone, without the other covariates, is a quick first test.
    z = np.array([max(_unadjusted_z(arm, s) for arm in arms) for s in suspects])
    suspects = [suspects[k] for k in np.argsort(-z)[:_MOST_SUSPECTS] if z[k] > _LEAST_Z]
    if propensity is not None:
        residuals = _treatment_residuals(t, propensity)
        suspects = [
            s for s in suspects if (s.small and fitted_here) or _is_left(s, arms, residuals)
        ]
    found: list[_Suspect] = []
    for suspect in sorted(suspects, key=_likeliest_codes_first):
        if _confounds(suspect, X, t, y, [s.covariate.position for s in found]):
            found.append(suspect)
    # Copies of a row make the rows of every level alike, and have a warning of their own.
    if found and groups is None and y is not None:
        known = np.flatnonzero(~np.isnan(y))
        found = [] if count_repeats(take(X, known), y[known], t[known]) else found
    for suspect in found:
        doubt = f"the levels of {suspect.covariate.label} confound, and are poorly adjusted for"
        warn(_describe(suspect, t), DataWarning, doubt=doubt)


def _suspects(X: Table, groups: Ints | None) -> Iterator[_Suspect]:
    """The categories with many small levels, and the columns with many whole numbers."""
    n = X.shape[0]
    sample = _whole_levels(np.arange(n))
    for covariate in _read(X, sample):
        if not (covariate.is_category or np.all(np.nan_to_num(covariate.values) % 1 == 0)):
            continue
        suspect = _Suspect(covariate, sample, _has_small_levels(covariate.values))
        if suspect.small and len(sample) < n:
            # In a sample of rows any level may look small, so the levels are sampled whole.
            if covariate.width > 1:
                continue
            values = read_column(X, covariate.position)
            rows = _whole_levels(pd.factorize(values, use_na_sentinel=False)[0])
            covariate = replace(covariate, values=values[rows])
            suspect = _Suspect(covariate, rows, _has_small_levels(covariate.values))
        usable = ~np.isnan(covariate.values)
        if groups is not None:  # a person's rows are alike at any level, so each counts once
            cells = pd.DataFrame({"group": groups[suspect.rows], "level": covariate.values})
            usable &= ~cells.duplicated().to_numpy()
        suspect = suspect.keep(usable)
        sizes = np.bincount(suspect.levels)
        if np.sum(sizes > 1) >= _FEWEST_CODES and (suspect.small or not covariate.is_category):
            yield suspect


def _has_small_levels(values: Floats) -> bool:
    sizes = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    small = sizes[sizes < _SMALL_LEVEL]
    enough_rows = small.sum() >= _SHARE_IN_SMALL_LEVELS * len(values)
    return bool(len(small) >= _FEWEST_SMALL_LEVELS and enough_rows)


def _without_small_levels(covariates: list[Covariate]) -> list[Covariate]:
    """Those that a model can adjust for."""
    return [c for c in covariates if not (c.is_category and _has_small_levels(c.values))]


def _likeliest_codes_first(suspect: _Suspect) -> tuple[bool, float]:
    """Categories, then numbers by the gaps between them: a state's code before its population."""
    values = np.unique(suspect.covariate.values)
    return not suspect.covariate.is_category, float(np.ptp(values) / len(values))


@dataclass(frozen=True)
class _Clustering:
    """How alike the residuals of one level are."""

    share: float  # of their variance that the rows of a level share: the intraclass correlation
    covariance: float  # of two rows of a level
    z: float  # about standard normal where the levels do not differ

    @classmethod
    def of(cls, residuals: Floats, levels: Ints) -> "_Clustering":
        """From the products of pairs in a level, which allows each row a variance of its own."""
        sizes = np.bincount(levels)
        sums, squares, fourths = (np.bincount(levels, residuals**k) for k in (1, 2, 4))
        # The pairs of a large level tell less each, since they share its one random level.
        weights = (sizes > 1) / (1 + _TYPICAL_SHARE * (sizes - 1))
        products = float(weights @ (sums**2 - squares))
        variance = float(2 * weights**2 @ (squares**2 - fourths))
        if not variance > 1e-12:  # residuals are of order 1, unless the fit was exact
            return cls(0.0, 0.0, 0.0)
        covariance = products / float(weights @ (sizes * (sizes - 1)))
        return cls(covariance / float(np.mean(residuals**2)), covariance, products / variance**0.5)


def _unadjusted_z(arm: Floats, suspect: _Suspect) -> float:
    target = arm[suspect.rows]
    design = np.hstack([_special_values(suspect), _curve(suspect)])
    return _Clustering.of(adjusted(target, [], design), suspect.levels).z


def _is_left(suspect: _Suspect, arms: Floats, residuals: Floats) -> bool:
    """Whether the propensity leaves most of the levels' differences in the treatment."""
    suspect = suspect.keep(~np.isnan(residuals[0, suspect.rows]))
    if not len(suspect.rows):
        return False
    curve, levels = np.hstack([_special_values(suspect), _curve(suspect)]), suspect.levels
    for arm, residual in zip(arms[:, suspect.rows], residuals[:, suspect.rows], strict=True):
        before, after = (_Clustering.of(adjusted(v, [], curve), levels) for v in (arm, residual))
        if after.z > _LEAST_Z and after.covariance > _LEFT_UNEXPLAINED * before.covariance:
            return True
    return False


def _confounds(suspect: _Suspect, X: Table, t: Ints, y: Floats | None, found: list[int]) -> bool:
    """Whether the levels differ in both, given the other covariates.

    The columns at the positions ``found`` count as categories, so that one cause gets one warning.
    """

    def others_of(suspect: _Suspect) -> list[Covariate]:
        others = [c for c in _read(X, suspect.rows) if c.position != suspect.covariate.position]
        return _without_small_levels(others) + [
            replace(c, is_category=True) for c in others if c.position in found
        ]

    others, nothing = others_of(suspect), np.empty((len(suspect.rows), 0))
    if not any(_differs(arm, suspect, others, nothing) for arm in _arms(t)[:, suspect.rows]):
        return False
    if y is None:
        return True
    suspect = suspect.keep(~np.isnan(y[suspect.rows]))
    if not len(suspect.rows):
        return False
    # Ranks, so that a few large outcomes neither make nor hide a difference.
    ranks = stats.rankdata(y[suspect.rows]) / len(suspect.rows)
    return _differs(ranks, suspect, others_of(suspect), _arms(t)[:, suspect.rows].T)


def _differs(target: Floats, suspect: _Suspect, others: list[Covariate], always: Floats) -> bool:
    """Whether ``target`` differs by level and, for numbers, by more than a curve explains."""
    always = np.hstack([always, _special_values(suspect)])
    levels, with_curve = suspect.levels, np.hstack([always, _curve(suspect)])
    whole = _Clustering.of(adjusted(target, others, always), levels)
    rough = _Clustering.of(adjusted(target, others, with_curve), levels)
    return (
        rough.z > _LEAST_Z
        and rough.share > _LEAST_SHARE
        and rough.covariance > _LEFT_UNEXPLAINED * whole.covariance
    )


def _special_values(suspect: _Suspect) -> Floats:
    """Indicators of a number's zero and its heaps, whose people may be a kind of their own.

    Such are those who smoke no cigarettes, or who work 40 hours.
    """
    levels = suspect.levels
    if suspect.covariate.is_category:
        return np.empty((len(levels), 0))
    sizes = np.bincount(levels)
    zero = levels[suspect.covariate.values == 0][:1]
    special = np.union1d(zero, np.flatnonzero(sizes > _HEAP * len(levels)))
    return (levels[:, None] == special).astype(np.float64)


def _curve(suspect: _Suspect) -> Floats:
    """The basis of a broken line through a number's ordered levels. A category has none."""
    levels = suspect.levels
    if suspect.covariate.is_category:
        return np.empty((len(levels), 0))
    count = np.clip(levels.max() // _LEVELS_A_KNOT, _FEWEST_KNOTS, _MOST_KNOTS)
    knots = np.linspace(0, levels.max(), count)
    return np.column_stack([np.interp(levels, knots, hat) for hat in np.eye(count)[1:]])


def _describe(suspect: _Suspect, t: Ints) -> str:
    """The warning's text: levels that decide the arm, codes read as numbers, or small levels."""
    covariate = suspect.covariate
    subject = f"Column{'s' if covariate.width > 1 else ''} {covariate.label}"
    sites = f"pass it as analyze(..., sites=), {_SITES}"
    if not holds_several_arms(t[suspect.rows], suspect.levels).any():
        return (
            f"{subject} decides the treatment: each of its levels holds one arm, and outcomes are "
            "alike within a level. If whole levels were assigned together, drop the column and "
            "pass it as groups=."
        )
    if not covariate.is_category:
        way_out = 'Mark it with .astype("category") in a data frame'
        if suspect.small:
            way_out = f'They have too few rows each for .astype("category") to do, so {sites}'
        return (
            f"{subject} is read as a quantity, but its whole numbers act as the codes of a "
            "category: the treatment differs between them in no order, so they are poorly "
            f"adjusted for. {way_out}."
        )
    if covariate.width > 1:
        subject = f"{subject} are the dummies of one category, which"
    return (
        f"{subject} has many levels of under {_SMALL_LEVEL} rows, and they differ in both the "
        "treatment and the outcome. No model can learn each level from so few rows, so some "
        f"confounding is left. Take it out of the covariates and {sites}."
    )


def _arms(t: Ints) -> Floats:
    """The indicator of each arm but the first, of shape (n_arms - 1, n)."""
    return (t == np.arange(1, max(t.max(), 1) + 1)[:, None]).astype(np.float64)


def _treatment_residuals(t: Ints, propensity: Floats) -> Floats:
    """Of shape (n_arms - 1, n)."""
    return _arms(t) - (propensity if propensity.ndim == 1 else propensity[:, 1:].T)


def _whole_levels(levels: Ints) -> Ints:
    """The positions of about ``_MOST_ROWS`` rows, in whole levels. The draw is always the same."""
    if len(levels) <= _MOST_ROWS:
        return np.arange(len(levels))
    draws = np.random.default_rng(0).uniform(size=levels.max() + 1)
    share = max(_MOST_ROWS / len(levels), _FEWEST_SAMPLED_LEVELS / len(draws))
    rows = np.flatnonzero(draws[levels] < share)
    return spaced(rows, _MOST_ROWS) if len(rows) > 2 * _MOST_ROWS else rows  # of large levels


def _read(X: Table, rows: Ints) -> list[Covariate]:
    too_wide = sparse.issparse(X) and X.shape[1] > _MOST_SPARSE_COLUMNS
    return [] if too_wide else read_covariates(take(X, rows))

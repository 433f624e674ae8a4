"""Each row's chance of each arm, and of being seen, within its own site ("Sites" in the manual).

Throughout, ``chances`` and ``responses`` have shape (arms, n), and other arrays shape (n,).
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, stats

from mapie_csa.checks.site_labels import is_constant
from mapie_csa.core.means import level_means
from mapie_csa.core.types import Bools, Floats, Ints, Limits

# The slopes that a propensity's log odds may get within sites, as multiples of their own.
ANY_SLOPE = (0.0, 4.0)  # a held-out one is shrunken, and may need stretching
NO_STEEPER = (0.0, 1.0)  # one that was fitted on these rows would be stretched into their noise
OWN_SLOPE = (1.0, 1.0)  # a known one
_MOST_SWEEPS = 200
_TOLERANCE = 1e-7  # in an arm's log count; the search for the slope makes do with its cube root
_LEAST_CHANCE = 1e-12

_FEWEST_FOR_A_SLOPE = 10  # rows of a site
_FALSE_ALARMS = 0.01  # the share of studies that get slopes by site without needing them
_MOST_SLOPES = 3  # covariates, of which a site has too few rows for more
# Times the slopes' own variance. Shrinking them in full would leave their confounding in part.
_PRIOR_VARIANCE = 4
_NEWTON_STEPS = 4


def chances_within(
    chances: Floats, t: Ints, codes: Ints, weights: Floats, slopes: Limits = ANY_SLOPE
) -> Floats:
    """Shape (arms, n): each row's chance of each arm, given how many of its site got each.

    Only the differences between a site's rows are kept of the log chances. They get the slope that
    fits best, within ``slopes``. An arm that a site lacks has a chance of 0 there.
    """
    logs, sizes = np.log(np.maximum(chances, _LEAST_CHANCE)), np.bincount(codes)[codes]
    differences = np.array([row - level_means(row, codes) for row in logs])
    differences *= sizes / np.maximum(sizes - 1, 1)  # from the mean of the others in the site
    counts = _counts(t, codes, weights, len(chances))

    def log_loss(slope: float) -> float:
        fitted = _matching_counts(
            slope * differences, codes, weights, counts, _TOLERANCE ** (1 / 3)
        )
        return -float(weights @ np.log(np.maximum(fitted[t, np.arange(len(t))], _LEAST_CHANCE)))

    slope = 1.0
    if slopes != OWN_SLOPE and np.ptp(differences) > _TOLERANCE:
        slope = optimize.minimize_scalar(log_loss, bounds=slopes, options={"xatol": 0.01}).x
    return _matching_counts(slope * differences, codes, weights, counts, _TOLERANCE)


def with_site_slopes(
    chances: Floats, t: Ints, codes: Ints, weights: Floats, covariates: Sequence[Floats]
) -> Floats:
    """The chances within sites, with a slope for each site on any covariate that clearly needs one.

    Hospitals differ in whom they treat, and not only in how many. Models that never saw a site
    cannot know that. The slopes are random effects, and use no outcome.
    """
    is_large = np.bincount(codes)[codes] >= _FEWEST_FOR_A_SLOPE
    # One that a site's arm shares, as a school's pupils do its wealth, would part the arms at once.
    covariates = [x for x in covariates if not is_constant(x, codes * len(chances) + t).all()]
    if not (covariates and is_large.any()):
        return chances
    # With two arms, one's slope is the other's mirrored.
    arms = range(1, 2) if len(chances) == 2 else range(len(chances))

    def centred(j: int) -> Floats:
        values = is_large * (covariates[j] - level_means(covariates[j], codes))
        return values / (np.abs(values).max() or 1)

    tests = sorted(
        (*_spread_of_slopes(chances[arm], t == arm, codes, weights, centred(j)), j, arm)
        for j in range(len(covariates))
        for arm in arms
    )
    counts = _counts(t, codes, weights, len(chances))
    for p_value, variance, j, arm in tests[: _MOST_SLOPES * len(arms)]:
        if p_value > _FALSE_ALARMS / len(tests):
            break
        x, slopes, precision = (
            centred(j),
            np.zeros(counts.shape[1]),
            1 / (_PRIOR_VARIANCE * variance),
        )
        for _ in range(_NEWTON_STEPS):
            score = np.bincount(codes, weights * ((t == arm) - chances[arm]) * x)
            information = np.bincount(codes, weights * chances[arm] * (1 - chances[arm]) * x**2)
            step = (score - precision * slopes) / (information + precision)
            logs, slopes = np.log(np.maximum(chances, _LEAST_CHANCE)), slopes + step
            logs[arm] += step[codes] * x
            chances = _matching_counts(logs, codes, weights, counts, _TOLERANCE)
    return chances


def _spread_of_slopes(
    chance: Floats, in_arm: Bools, codes: Ints, weights: Floats, x: Floats
) -> tuple[float, float]:
    """The p-value of the score test that no site has a slope on ``x``, and the slopes' variance."""
    sizes, variances = np.bincount(codes), chance * (1 - chance) * x**2
    squares = np.sum(np.bincount(codes, weights * (in_arm - chance) * x) ** 2)
    by_chance = np.bincount(codes, weights**2 * variances) * sizes / np.maximum(sizes - 1, 1)
    if not squares > by_chance.sum() > 0:
        return 1.0, 0.0
    # Satterthwaite's approximation to a sum of unequal chi-squares.
    degrees = by_chance.sum() ** 2 / np.sum(by_chance**2)
    information = np.bincount(codes, weights * variances)
    p_value = stats.chi2.sf(degrees * squares / by_chance.sum(), degrees)
    return float(p_value), float((squares - by_chance.sum()) / np.sum(information**2))


def _counts(t: Ints, codes: Ints, weights: Floats, n_arms: int) -> Floats:
    """Shape (arms, sites)."""
    return np.array(
        [np.bincount(codes, weights * (t == arm)) for arm in range(n_arms)], dtype=float
    )


def _matching_counts(
    logs: Floats, codes: Ints, weights: Floats, counts: Floats, tolerance: float
) -> Floats:
    """Shift each site's log chances until they sum to its ``counts``, of shape (arms, sites).

    This is iterative proportional fitting.
    """
    chances = np.maximum(np.exp(logs - logs.max(axis=0)), _LEAST_CHANCE) * counts[:, codes]
    for _ in range(_MOST_SWEEPS):
        chances /= chances.sum(axis=0)
        expected = np.array([np.bincount(codes, weights * row) for row in chances])
        factors = np.divide(counts, expected, out=np.ones_like(expected), where=counts > 0)
        if np.abs(factors - 1).max() < tolerance:
            break
        chances *= factors[:, codes]
    return np.asarray(chances / chances.sum(axis=0))


def responses_within(
    responses: Floats, seen: Bools, t: Ints, codes: Ints, weights: Floats
) -> Floats:
    """Rescale each site's odds of dropout, so that its seen rows stand for just its missing ones.

    The models never saw a held-out site, so they cannot know that it lost more outcomes than
    others. A site with no seen row in an arm has nobody to stand for its missing. All sites share
    those.
    """
    within = np.array(responses)
    for arm, response in enumerate(responses):
        odds = 1 / response - 1
        stood_for = np.bincount(codes, weights * odds * (seen & (t == arm)))
        missing = np.bincount(codes, weights * (~seen & (t == arm)))
        if (has_donors := stood_for > 0).any():
            own = np.divide(missing, stood_for, out=np.zeros_like(missing), where=has_donors)
            shared = missing[~has_donors].sum() / stood_for.sum()
            within[arm] = 1 / (1 + odds * np.where(has_donors, own + shared, 1)[codes])
    return within

"""Counterfactual outcomes under hidden confounding, by rejection sampling."""

from __future__ import annotations  # so that help() shows ArrayLike by its name

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mapie_csa.checks.parameters import check_gamma, is_named, is_number, make_rng
from mapie_csa.checks.vectors import as_numbers, check_finite, check_rows, describe_rows
from mapie_csa.core.types import Floats, Ints

Tilt = Callable[[Floats, Ints], ArrayLike]
# The density ratio as a function of the noise, before it is scaled and shifted.
_Ratio = Callable[[Floats, Ints], Floats]

_GREATEST_GAMMA = 1000
# In units of gamma. A tilt that averages 1 is rejected this often in a row with chance exp(-50).
_PATIENCE = 50
_BATCH = 4096
_ROUNDING = 1 + 1e-6


def sample_counterfactual(
    loc: ArrayLike,
    scale: ArrayLike = 1.0,
    *,
    gamma: float,
    tilt: str | Tilt = "tails",
    noise: Any = None,
    random_state: Any = None,
) -> Floats:
    """Draw each unit's outcome under the treatment that it did not take.

    Among the units that did take it, the outcome is ``loc + scale * noise``. Hidden confounding
    multiplies that density by a tilt between ``1 / gamma`` and ``gamma``. This is the rejection
    sampler of Yin, Shi, Wang and Blei (arXiv:2112.03493, appendix C).

    Parameters
    ----------
    loc : array of shape (n,)
        Each unit's location in the observed arm.
    scale : float or array of shape (n,), default=1.0
        Each unit's noise scale, above 0.
    gamma : float
        The strength of hidden confounding, from 1 to 1000. A draw costs about ``gamma``
        proposals.
    tilt : {"tails", "shift"} or callable, default="tails"
        ``"tails"`` is ``gamma`` on two tails of mass ``1 / (2 * (gamma + 1))`` each, and
        ``"shift"`` on the upper tail of mass ``1 / (gamma + 1)``. Both are ``1 / gamma``
        elsewhere.

        A callable ``tilt(y, rows)`` gets proposed outcomes and the positions of their units,
        which may repeat, and returns one density ratio for each. Values outside
        ``[1 / gamma, gamma]`` are refused. It should average 1 over each unit's untilted
        outcome. If it does not, the draws follow the tilt divided by its average, which can be
        confounding stronger than ``gamma``, up to ``gamma ** 2``. A tilt so small that
        ``50 * gamma`` proposals in a row are rejected is refused.
    noise : frozen SciPy distribution, optional
        Standard normal by default. The two named tilts need a continuous one.
    random_state : int or NumPy generator, optional
        Seeds the draws.

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    At ``gamma=3`` the outer quarter of the noise gets three quarters of the draws.

    >>> y = sample_counterfactual(np.zeros(100_000), gamma=3, random_state=0)
    >>> round(float(np.mean(np.abs(y) > stats.norm.ppf(7 / 8))), 2)
    0.75
    """
    gamma = check_gamma(gamma)
    if gamma > _GREATEST_GAMMA:
        raise ValueError(
            f"gamma is {gamma:g}; the sampler's limit is {_GREATEST_GAMMA}, because it accepts "
            "one proposal in gamma. Use a smaller gamma."
        )
    centre, spread = _check_location_and_scale(loc, scale)
    noise = _check_noise(noise)
    if callable(tilt):
        ratio = _checked_ratio(tilt, gamma, centre, spread)
    else:
        ratio = _named_ratio(tilt, gamma, noise)
    return centre + spread * _draw(len(centre), noise, ratio, gamma, make_rng(random_state))


def _check_location_and_scale(loc: ArrayLike, scale: ArrayLike) -> tuple[Floats, Floats]:
    centre = check_finite(loc, "loc")
    if is_number(scale):
        scale = np.full(len(centre), scale)
    check_rows({}, {"loc": loc, "scale": scale})
    spread = check_finite(scale, "scale")
    if (bad := spread <= 0).any():
        raise ValueError(f"scale must be above 0, but is not in {describe_rows(bad, spread)}.")
    return centre, spread


def _check_noise(noise: Any) -> Any:
    if noise is None:
        return stats.norm()
    if not (hasattr(noise, "rvs") and hasattr(noise, "dist")):
        raise TypeError(
            "noise must be a frozen SciPy distribution, such as scipy.stats.t(df=3); got "
            f"{type(noise).__name__}."
        )
    median = noise.median()
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(
            "noise must be one distribution with valid parameters, each a single number. Use loc "
            "and scale for what differs between units."
        )
    return noise


def _named_ratio(tilt: str, gamma: float, noise: Any) -> _Ratio:
    if not is_named(tilt, "tails", "shift"):
        raise ValueError(f"tilt must be 'tails', 'shift' or a function of (y, rows); got {tilt!r}.")
    if not isinstance(noise.dist, stats.rv_continuous):
        raise ValueError(
            f"tilt={tilt!r} needs continuous noise, whose tails can have any mass. For "
            f"{noise.dist.name} noise, pass a function of (y, rows)."
        )
    mass = 1 / (gamma + 1)
    if tilt == "tails":
        low, high = noise.ppf(mass / 2), noise.isf(mass / 2)
    else:
        low, high = -np.inf, noise.isf(mass)
    return lambda draws, rows: np.where((draws < low) | (draws > high), gamma, 1 / gamma)


def _checked_ratio(tilt: Tilt, gamma: float, centre: Floats, spread: Floats) -> _Ratio:
    def ratio(draws: Floats, rows: Ints) -> Floats:
        values = as_numbers(tilt(centre[rows] + spread[rows] * draws, rows), "The result of tilt")
        if len(values) != len(rows):
            raise ValueError(
                f"tilt returned {len(values)} values for {len(rows)} proposals; it needs one each."
            )
        if (bad := ~((values * _ROUNDING >= 1 / gamma) & (values <= gamma * _ROUNDING))).any():
            raise ValueError(
                f"tilt returned {values[bad][0]:g} for row {rows[bad][0]}; the limits are "
                f"[1/gamma, gamma] = [{1 / gamma:g}, {gamma:g}]. Clip the tilt, or raise gamma."
            )
        return values

    return ratio


def _draw(n: int, noise: Any, ratio: _Ratio, gamma: float, rng: np.random.Generator) -> Floats:
    """Each unit's first accepted proposal."""
    result, pending, rejected = np.empty(n), np.arange(n), 0
    while len(pending):
        # The last few units get many proposals a round, so that rounds stay few.
        tries = int(np.clip(_BATCH // len(pending), 1, np.ceil(gamma)))
        rows = np.repeat(pending, tries)
        draws = noise.rvs(size=len(rows), random_state=rng)
        accepted = (gamma * rng.random(len(rows)) < ratio(draws, rows)).reshape(-1, tries)
        done = accepted.any(axis=1)
        result[pending[done]] = draws.reshape(-1, tries)[done, accepted[done].argmax(axis=1)]
        pending = pending[~done]
        rejected = 0 if done.any() else rejected + len(rows)
        if rejected > _PATIENCE * gamma:
            raise ValueError(
                f"tilt is almost never accepted: {rejected} proposals in a row were rejected, and "
                f"the limit is {_PATIENCE} * gamma. Scale the tilt so that it averages 1 over "
                "each unit's untilted outcome."
            )
    return result

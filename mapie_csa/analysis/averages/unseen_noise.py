"""The error that a sandwich cannot show, since the rows that would show it were not drawn.

Where a kind of person seldom gets an arm, the row with the large weight is usually absent. So, in a
small arm, is the one claim in a hundred that is huge. The error then looks small in just the
samples that are wrong. This file adds what the models and the other arm lead one to expect ("Thin
arms" in the manual). Arrays have shape (subgroups,) unless it is said.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.averages.support import independent_draws, stands_for
from mapie_csa.analysis.terms.population import Population
from mapie_csa.core.means import Subgroups
from mapie_csa.core.sharp import LEAST, Gammas, tilted
from mapie_csa.core.types import Floats
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.nuisance.splits import at_most

# With 2 events expected, an arm has none about one time in seven. So allow for that many.
_UNSEEN_EVENTS = 2
# Cornish and Fisher's (2 z^2 + 1) / (6 z), by which skewness moves a studentised mean's limit.
# This is its value for 95%, and from 80 to 99% it lies between 0.56 and 0.92.
_WIDENING_PER_SKEWNESS = 0.74
_ROWS_FOR_A_SHAPE = 40_000  # which bound the time that each gamma takes
_TINY = 1e-300  # against 0 / 0 in an empty subgroup, which its caller refuses


def unseen_events_variance(effective: Floats) -> Floats:
    """For a 0/1 outcome, in an arm that is worth so many independent rows."""
    return _UNSEEN_EVENTS / effective**2


@dataclass(frozen=True)
class _ArmNoise:
    """Variances of an arm's mean if nothing is hidden, and its size."""

    drawn: Floats  # that of the rows that it has, which the sandwich holds
    expected: Floats  # that of all the rows that it might have had, or ``drawn`` if that is more
    if_like_others: Floats  # that, if its outcomes were as noisy as the whole study's
    draws: Floats  # its independent tries at showing a rare outcome


@dataclass(frozen=True)
class _Shape:
    """Of the residuals of both arms under the worst tilt, towards one side."""

    variance: float  # as a multiple of that without the tilt
    skewness: float
    heaviness: float  # the kurtosis of that side, less the normal's 3, and at least 0


class UnseenNoise:
    """In the means of one population's arms."""

    def __init__(self, study: PredictedStudy, population: Population, subgroups: Subgroups) -> None:
        self._study, self._population, self._subgroups = study, population, subgroups
        self._arms: dict[int, _ArmNoise] = {}
        self._shapes: dict[tuple[int, float], _Shape] = {}
        study = study.completed  # whose residuals are those in the terms
        residuals = np.nan_to_num(study.raw_residuals)
        if study.site_levels is not None:  # averages predict with the whole site's level
            residuals = study.seen * (residuals - study.site_levels.to_mean)
        self._unit = float(np.abs(residuals).max()) or 1.0  # so that no power overflows
        self._residuals = residuals / self._unit
        rows = at_most(np.flatnonzero(study.seen), _ROWS_FOR_A_SHAPE, study.seed)
        self._sample = self._residuals[rows]

    def error(self, gammas: Gammas, *sides_of_arms: tuple[int, int]) -> Floats:
        """What to add, in squares, to the error of the sum of these (arm, side)'s bounds."""
        undrawn = variance = third_moment = missed_tail = np.zeros(self._subgroups.count)
        for arm, side in sides_of_arms:
            noise, gamma = self._noise(arm), self._tilt(arm, gammas)
            shape = self._shape(side, gamma)
            expected = shape.variance * noise.expected
            undrawn = undrawn + expected - shape.variance * noise.drawn
            variance = variance + expected
            # As for a mean of so many equally weighted draws.
            third_moment = third_moment + shape.skewness * expected**1.5 / np.sqrt(noise.draws)
            missed_tail = missed_tail + self._missed_tail(noise, side, gamma)
        skewness = np.clip(third_moment / np.maximum(variance**1.5, _TINY), 0, 1)
        for_skewness = variance * ((1 + _WIDENING_PER_SKEWNESS * skewness) ** 2 - 1)
        # Skewness and a missed tail allow for the same absent rows, so the greater serves for both.
        return np.asarray(self._unit * np.sqrt(undrawn + np.maximum(for_skewness, missed_tail)))

    def _missed_tail(self, noise: _ArmNoise, side: int, gamma: float) -> Floats:
        """The variance of large outcomes that the rest of the study has, and this arm lacks."""
        for_events = gamma**2 * unseen_events_variance(noise.draws) / self._unit**2
        if self._study.kind.is_binary:
            return for_events
        # The arm's own variance has a relative variance of about kurtosis / draws. So the heavier
        # the tail and the smaller the arm, the more the study's variance counts instead.
        heaviness = self._shape(side, 1.0).heaviness
        doubt = heaviness / (heaviness + noise.draws)
        lacking = np.maximum(noise.if_like_others - noise.expected, 0)
        missed = self._shape(side, gamma).variance * doubt * lacking
        if self._study.censoring is not None and side == LEAST:
            # An event takes away any time up to the horizon, with a mean square of a third of its.
            missed = np.maximum(missed, for_events * self._study.kind.greatest_effect**2 / 3)
        return np.asarray(missed)

    def _tilt(self, arm: int, gammas: Gammas) -> float:
        """One gamma for both, which is taken to tilt all of the arm's noise. That is cautious."""
        confounding = gammas.confounding if self._population.other_arms(arm) else 1.0
        return confounding * (1 + self._study.share_missing * (gammas.missing - 1))

    def _shape(self, side: int, gamma: float) -> _Shape:
        if (side, gamma) not in self._shapes:
            self._shapes[side, gamma] = self._measure_shape(side, gamma)
        return self._shapes[side, gamma]

    def _measure_shape(self, side: int, gamma: float) -> _Shape:
        """It ignores the weights and the scales, and tilts a 0/1 outcome like any other."""
        residuals = side * self._sample
        if not (variance := float(np.var(residuals))) > np.finfo(float).eps:
            return _Shape(1.0, 0.0, 0.0)
        noise = tilted(residuals, float(np.quantile(residuals, gamma / (gamma + 1))), gamma)
        standardised = (noise - noise.mean()) / noise.std()
        squares = standardised**2  # products of these are far quicker than higher powers
        kurtosis = 2 * float(np.mean((standardised > 0) * squares**2))
        skewness = float(np.mean(standardised * squares))
        return _Shape(float(np.var(noise)) / variance, skewness, max(kurtosis - 3, 0))

    def _noise(self, arm: int) -> _ArmNoise:
        if arm not in self._arms:
            self._arms[arm] = self._measure_noise(arm)
        return self._arms[arm]

    def _measure_noise(self, arm: int) -> _ArmNoise:
        """With weights ``w``, residuals ``r`` and the models' variances ``v``, a total expects

        (sum of w^2 r^2 / sum of w v, over the arm's rows) * sum of w v share^2 / chance
        """
        study, population, subgroups = self._study.completed, self._population, self._subgroups
        total, weights = subgroups.total, 1.0 if subgroups.weights is None else subgroups.weights
        own, squares = study.seen_in(arm) & population.rows_of(study, (arm,)), self._residuals**2
        # A row is seen in the arm with its chance, and then stands for share / chance people.
        expected_squared_weights = population.shares(study) ** 2 / _chances(study, population, arm)

        def expected_from(own_squares: Floats | float, variances: Floats | float) -> Floats:
            factor = total(own * weights * own_squares) / np.maximum(total(own * variances), _TINY)
            return factor * total(expected_squared_weights * variances)

        standing_for = stands_for(study, population, arm)
        # A censored row may yet have had the event, but it did show its first stretch of time.
        tries = stands_for(self._study if study.kind.is_binary else study, population, arm)
        drawn = total(weights * standing_for**2 * squares)
        expected = expected_from(squares, _model_variances(study, arm))
        people = total(population.members(study))
        to_mean = study.design_effect / np.where(people > 0, people, np.inf) ** 2
        return _ArmNoise(
            drawn=to_mean * drawn,
            expected=to_mean * np.maximum(expected, drawn),
            if_like_others=to_mean * expected_from(squares[study.seen].mean(), 1.0),
            draws=np.maximum(independent_draws(study, subgroups, tries), 1),
        )


def _model_variances(study: PredictedStudy, arm: int) -> Floats:
    """Shape (n,): each row's variance in an arm, up to a factor."""
    if not study.kind.is_binary:
        return np.asarray((study.scales[arm] / study.scales[arm].max()) ** 2)
    least = 1 / (2 + len(study.rows[arm]))  # Laplace's risk where no row had the event
    risks = np.clip(study.means[arm], least, 1 - least)
    return np.asarray(risks * (1 - risks))


def _chances(study: PredictedStudy, population: Population, arm: int) -> Floats:
    """Shape (n,): of being seen in an arm, but no less than the data could tell.

    If the N rarest people expect one row between them, that row stands for N at most.
    """
    chances = population.chances_in(study)[arm] * study.response(arm)
    ordered = np.sort(chances if population.inside is None else chances[population.inside])
    n_rarest = 1 + np.searchsorted(np.cumsum(ordered), 1)
    return np.asarray(np.maximum(chances, 1 / n_rarest))

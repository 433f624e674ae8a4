"""A population with a given design, and people drawn from it with all that is true of them."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr, softmax

from benchmarks.random_studies.covariates import Covariates
from benchmarks.random_studies.design import Design, log_uniform
from benchmarks.random_studies.layout import Layout
from benchmarks.random_studies.outcomes import (
    OUTCOMES,
    Normal,
    RestrictedTime,
    potential_ranks,
    tilted_mean,
)
from benchmarks.random_studies.scores import FORMS, Numbers, Score, draw_terms

CONTROL, TREATED = 0, 1
# These people only fix the population's constants, so their number adds no error to a true value.
REFERENCE_ROWS = 4000
SITE_VARIANCE = 0.4  # the part of the log odds', and of the outcome's signal, that is the site's
# The seldom treated are the fifth with the lowest log odds: those under this many standard
# deviations. The edge is soft, as the curve's band assumes.
SELDOM_BELOW, SELDOM_EDGE = -0.85, 0.2
SPREAD_SLOPE, SPREAD_REACH = 0.4, 2.0  # the spread varies up to fivefold between people
ROUNDS_FOR_INTERCEPTS = 20  # of proportional fitting, which brings shares within a thousandth


@dataclass(frozen=True)
class People:
    """Arrays have shape (n,), or (arms, n) where they are about each arm."""

    X: pd.DataFrame
    arm: np.ndarray
    chances: np.ndarray  # of each arm, given the covariates and the site
    outcomes: np.ndarray  # the potential outcomes
    # Their means given the covariates, the site and the person's own arm: the true ones, and the
    # least and the greatest that gamma allows. All three agree for the person's own arm.
    means: np.ndarray
    least: np.ndarray
    greatest: np.ndarray
    participation: np.ndarray  # a score of the covariates, which sampling and dropout follow

    @property
    def outcome(self) -> np.ndarray:
        return self.outcomes[self.arm, np.arange(len(self.arm))]

    @property
    def effect(self) -> np.ndarray:
        return self.outcomes[TREATED] - self.outcomes[CONTROL]

    def take(self, rows: np.ndarray) -> Self:
        arrays = (getattr(self, field.name)[..., rows] for field in fields(self)[1:])
        return type(self)(self.X.iloc[rows].reset_index(drop=True), *arrays)


class Population:
    """Locations are in units of the noise's standard deviation, or are log odds."""

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.design, self.covariates = design, Covariates.draw(design, rng)
        layout = Layout.of_strangers(REFERENCE_ROWS, design, rng)
        X = self.covariates.table(layout, rng)
        self._moments = {k: (x.mean(), x.std()) for k, x in self.covariates.numbers(X).items()}
        numbers, level = self._numbers(X), layout.traits[:, 0]
        self._draw_scores(numbers, rng)

        self._signal = rng.uniform(0.5, 2)  # covariates explain 20 to 80% of a normal outcome
        # From Cohen's small effect to one at which single people can be told to benefit.
        size = log_uniform(0.2, 1.5, rng) * rng.choice([1, -1], p=[0.75, 0.25])
        self._effect_sizes = size * np.array([0, 1, *rng.uniform(-0.5, 1.5, design.arms - 2)])
        changes_spread = design.varying_spread and design.effect != "none"
        self._arm_spreads = rng.uniform(0.7, 1.5, design.arms) ** changes_spread
        self._cluster_variance = rng.uniform(0.02, 0.3) * design.has_clusters  # of the noise
        self._arm_intercepts = self._intercepts_for_shares(self._log_odds(numbers, level))
        self._intercept = self._outcome_intercept(self._baseline(numbers, level), rng)

    def draw(self, layout: Layout, rng: np.random.Generator) -> People:
        design, X = self.design, self.covariates.table(layout, rng)
        numbers, level = self._numbers(X), layout.traits[layout.site, 0]
        arm, chances = self._assign(self._log_odds(numbers, level), layout, rng)
        is_time = design.censored and design.noise == "skewed"
        family = RestrictedTime if is_time else OUTCOMES[design.noise]
        outcome = family(self._locations(numbers, level), self._spreads(numbers))

        # Hidden confounding moves the control's unseen outcomes one way, and the others' the other.
        directions = design.direction * np.where(np.arange(design.arms) == CONTROL, -1, 1)
        ratios = float(design.gamma) ** directions
        ranks = potential_ranks(self._ranks(layout, rng), arm, ratios, design.dependence, rng)
        is_own, seen = arm == np.arange(design.arms)[:, None], outcome.mean_above(0)
        least, greatest = (
            np.where(is_own, seen, tilted_mean(outcome, design.gamma, side)) for side in (-1, 1)
        )
        return People(
            X=X,
            arm=arm,
            chances=chances,
            outcomes=outcome.quantile(ranks),
            means=np.where(directions[:, None] > 0, greatest, least),
            least=least,
            greatest=greatest,
            participation=self._participation(numbers),
        )

    def _numbers(self, X: pd.DataFrame) -> Numbers:
        numbers = self.covariates.numbers(X)
        return {name: (numbers[name] - mean) / sd for name, (mean, sd) in self._moments.items()}

    def _draw_scores(self, reference: Numbers, rng: np.random.Generator) -> None:
        """Arm and outcome share their terms, so that the bends confound as the lines do."""
        design, drivers = self.design, self.covariates.drivers
        deciders = self.covariates.of_cluster or drivers
        is_linear = design.shape == "lines"
        bend = str(rng.choice(list(FORMS)[1:])) if is_linear else design.shape
        lines, bends = draw_terms("lines", drivers, rng), draw_terms(bend, drivers, rng)
        of_arm = [term for term in lines if term.column in deciders]
        if not design.linear_assignment:
            of_arm += bends if deciders == drivers else draw_terms(bend, deciders, rng)
        self._assignments = [Score.draw(of_arm, reference, rng) for _ in range(design.arms - 1)]
        self._prognosis = Score.draw(lines if is_linear else lines + bends, reference, rng)
        self._noisiness = Score.draw(lines, reference, rng)
        self._participation = Score.draw(lines, reference, rng)
        # The effect follows the strongest of the columns that decide the arm.
        confounders = [term for term in self._assignments[0].terms if term.shape == "lines"]
        strongest = max(confounders, key=lambda term: abs(term.weight))
        self._modifier = Score.draw([strongest], reference, rng)

    def _with_site(self, score: np.ndarray, level: np.ndarray) -> np.ndarray:
        part = SITE_VARIANCE * self.design.has_sites
        return np.sqrt(1 - part) * score + np.sqrt(part) * level

    def _log_odds(self, numbers: Numbers, level: np.ndarray) -> np.ndarray:
        """Shape (arms, n): against the control, without intercepts."""
        scores = [self._with_site(score(numbers), level) for score in self._assignments]
        return self.design.strength * np.stack([0 * level, *scores])

    def _intercepts_for_shares(self, log_odds: np.ndarray) -> np.ndarray:
        share, arms = self.design.treated_share, self.design.arms
        wanted, intercepts = np.array([1 - share, *[share] * (arms - 1)]), np.zeros(arms)
        for _ in range(ROUNDS_FOR_INTERCEPTS):
            shares = softmax(log_odds + intercepts[:, None], axis=0).mean(axis=1)
            intercepts += np.log(wanted / wanted.sum() / shares)
        return intercepts

    def _assign(
        self, log_odds: np.ndarray, layout: Layout, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's arm, and its chances. The rows of a cluster share both."""
        if self.design.paired:
            sign = 2 * layout.half - 1
            of_second_half = expit(np.bincount(layout.site, sign * log_odds[TREATED]))
            treated_half = rng.random(len(of_second_half)) < of_second_half
            chance = 0.5 + sign * (of_second_half[layout.site] - 0.5)
            return 1 * (layout.half == treated_half[layout.site]), np.stack([1 - chance, chance])
        chances = softmax(log_odds + self._arm_intercepts[:, None], axis=0)
        lot = rng.random(len(layout))[layout.cluster]
        return (lot > chances.cumsum(axis=0)[:-1]).sum(axis=0), chances

    def _baseline(self, numbers: Numbers, level: np.ndarray) -> np.ndarray:
        return self._signal * self._with_site(self._prognosis(numbers), level)

    def _outcome_intercept(self, baseline: np.ndarray, rng: np.random.Generator) -> float:
        if self.design.noise not in ("0/1", "mostly zero"):
            return 1.0  # which keeps most of a skewed outcome's means where the softplus is a line
        rate = rng.uniform(0.05, 0.5) if self.design.noise == "0/1" else rng.uniform(0.1, 0.4)
        return brentq(lambda intercept: expit(intercept + baseline).mean() - rate, -20, 20)

    def _locations(self, numbers: Numbers, level: np.ndarray) -> np.ndarray:
        design = self.design
        propensity_score = self._with_site(self._assignments[0](numbers), level)
        profiles = {
            "none": 0 * level,
            "constant": 1 + 0 * level,
            "follows a confounder": 1 + self._with_site(self._modifier(numbers), level),
            "seldom treated": 3 * expit((SELDOM_BELOW - propensity_score) / SELDOM_EDGE),
        }
        effects = np.outer(self._effect_sizes, profiles[design.effect])
        # What is seen is the effect plus the hidden bias, so that "none" tests for false findings.
        # This bias is exact for normal noise of constant spread, and of the right order otherwise.
        effects[TREATED:] -= tilted_mean(Normal(0.0, 1.0), design.gamma, design.direction)
        return self._intercept + self._baseline(numbers, level) + effects

    def _spreads(self, numbers: Numbers) -> np.ndarray:
        score = self._noisiness(numbers).clip(-SPREAD_REACH, SPREAD_REACH)
        slope = SPREAD_SLOPE * self.design.varying_spread
        return np.outer(self._arm_spreads, np.exp(slope * score))

    def _ranks(self, layout: Layout, rng: np.random.Generator) -> np.ndarray:
        """Uniform for each row, but alike within a cluster."""
        own, shared = rng.normal(size=(2, len(layout)))
        part = self._cluster_variance
        return ndtr(np.sqrt(1 - part) * own + np.sqrt(part) * shared[layout.cluster])

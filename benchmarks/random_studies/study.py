"""One seed's study: what its analyst sees, and the population behind it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from benchmarks.random_studies.design import Design, draw_design
from benchmarks.random_studies.layout import Layout, draw_layout
from benchmarks.random_studies.outcomes import HORIZON
from benchmarks.random_studies.population import CONTROL, People, Population

# The pool is this many times the study, so its error has at most a twentieth of an estimate's
# variance. It has far less as a rule, since it averages conditional means, which have no noise.
POOL_TIMES, LEAST_POOL = 20, 40_000
LEAST_CHANCE = 0.1  # of being sampled, so that weights differ up to tenfold
CANDIDATES_A_ROW = 6  # about half are sampled, so this is ample
# A study with fewer rows or clusters in an arm would not be analysed, and is drawn again.
LEAST_ROWS, LEAST_CLUSTERS = 5, 2


@dataclass(frozen=True)
class Study:
    seed: int
    population: Population
    layout: Layout
    people: People
    weights: np.ndarray  # shape (n,): 1 without sampling weights
    response: np.ndarray  # shape (n,): the chance that the outcome is seen
    seen: np.ndarray  # shape (n,)
    follow_up: tuple[np.ndarray, np.ndarray] | None = None  # each row's time, and its event

    @property
    def design(self) -> Design:
        return self.population.design

    @property
    def Y(self) -> np.ndarray:
        if self.follow_up is not None:
            return self.follow_up[0]
        return np.where(self.seen, self.people.outcome, np.nan)

    @property
    def keywords(self) -> dict[str, Any]:
        """The arguments with which an analyst would describe the design."""
        design, keywords = self.design, {}
        if design.arms > 2:
            keywords["categories"] = tuple(range(design.arms))
        if design.plan.startswith("weights"):
            keywords["sample_weight"] = self.weights
        if design.plan == "dropout":
            keywords["gamma_missing"] = 1.0
        if self.follow_up is not None:
            target = "risk" if design.noise == "0/1" else "time"
            keywords |= {"event": self.follow_up[1], "horizon": HORIZON, "target": target}
        if design.has_sites:
            keywords["sites"] = self.layout.site
        if design.has_clusters:
            keywords["groups"] = self.layout.cluster
        return keywords

    @cached_property
    def pool_layout(self) -> Layout:
        times = max(POOL_TIMES, LEAST_POOL // self.design.rows)
        return self.layout.repeated(times, self.design, np.random.default_rng([self.seed, 3]))

    @cached_property
    def pool(self) -> People:
        """Many more people of the population that the study speaks of."""
        return self.population.draw(self.pool_layout, np.random.default_rng([self.seed, 4]))


def draw_study(seed: int, design: Design | None = None) -> Study:
    """The design is the seed's own, unless one is given."""
    design = design or draw_design(seed)
    population = Population(design, np.random.default_rng([seed, 1]))
    rng = np.random.default_rng([seed, 2])
    layout = draw_layout(design, rng)
    while True:
        if design.plan.startswith("weights"):
            people, weights = _survey(population, rng)
        else:
            people, weights = population.draw(layout, rng), np.ones(len(layout))
        response = _response(people, rng) if design.plan == "dropout" else np.ones(len(layout))
        seen = rng.random(len(layout)) < response
        follow_up = _follow_up(people, design, rng) if design.censored else None
        if follow_up is not None:
            seen = follow_up[1] | (follow_up[0] >= HORIZON)
        study = Study(seed, population, layout, people, weights, response, seen, follow_up)
        if _has_every_arm(study):
            return study


def _survey(population: Population, rng: np.random.Generator) -> tuple[People, np.ndarray]:
    """People sampled with unequal chances, and the inverses of those."""
    design = population.design
    layout = Layout.of_strangers(CANDIDATES_A_ROW * design.rows, design, rng)
    candidates = population.draw(layout, rng)
    score = candidates.participation
    if design.plan == "weights by outcome":
        # More so among the treated, or the arms' biases would cancel without the weights.
        outcome = (candidates.outcome - candidates.outcome.mean()) / candidates.outcome.std()
        score = score / 2 + outcome * np.where(candidates.arm == CONTROL, 0.5, 1.5)
    chance = LEAST_CHANCE + (1 - LEAST_CHANCE) * expit(1.5 * score - 0.5)
    rows = np.flatnonzero(rng.random(len(layout)) < chance)[: design.rows]
    return candidates.take(rows), 1 / chance[rows]


def _response(people: People, rng: np.random.Generator) -> np.ndarray:
    """Missing at random: 10 to 40% of typical controls, and others by covariates and arm."""
    of_arm = rng.uniform(-0.7, 0.7) * (people.arm != CONTROL)
    return expit(logit(rng.uniform(0.6, 0.9)) + of_arm + 0.7 * people.participation)


def _follow_up(
    people: People, design: Design, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """By the horizon, 15 to 65% of typical controls would be censored, and others by covariates."""
    times, n = people.outcome, len(people.arm)
    if design.noise == "0/1":
        times = HORIZON * np.where(times, rng.random(n) ** rng.uniform(0.5, 2), 1)
    of_arm = rng.uniform(-0.5, 0.5) * (people.arm != CONTROL)
    hazards = -np.log(rng.uniform(0.35, 0.85)) * np.exp(
        of_arm + 0.4 * people.participation.clip(-2, 2)
    )
    censored_at = np.minimum(HORIZON * rng.exponential(1 / hazards) ** rng.uniform(0.5, 1), HORIZON)
    return np.minimum(times, censored_at), times < censored_at


def _has_every_arm(study: Study) -> bool:
    for arm in range(study.design.arms):
        rows = study.seen & (study.people.arm == arm)
        if rows.sum() < LEAST_ROWS or len(np.unique(study.layout.cluster[rows])) < LEAST_CLUSTERS:
            return False
    return True

"""A study's design: one value on each axis, drawn from the seed."""

from bisect import bisect
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

Option = TypeVar("Option")

# Each option's chance. None is under 7%, so that 1,000 studies measure each to about 0.035.
PLANS = {
    "plain": 0.36,
    "weights": 0.07,
    "weights by outcome": 0.07,
    "dropout": 0.08,
    "pairs or families": 0.09,
    "many sites": 0.07,
    "few sites": 0.07,
    "clusters": 0.12,
    "pairs of clusters": 0.07,
}
COLUMN_KINDS = {"normal": 0.25, "skewed": 0.2, "discrete": 0.2, "mixed": 0.35}
ARMS = {2: 0.8, 3: 0.1, 4: 0.1}
SHAPES = dict.fromkeys(("lines", "hinges", "steps", "squares", "products"), 0.2)
NOISES = {"normal": 0.3, "heavy": 0.15, "skewed": 0.15, "mostly zero": 0.15, "0/1": 0.25}
EFFECTS = {"none": 0.2, "constant": 0.2, "follows a confounder": 0.35, "seldom treated": 0.25}
# Of a person's noise under two arms. No data can tell it, but shares and persons depend on it.
DEPENDENCES = {0.0: 0.3, 0.5: 0.3, 1.0: 0.4}
CHANCE_OF = {"correlated": 0.5, "gaps": 0.25, "trial": 0.15, "bends": 0.5, "varying spread": 0.5}
CHANCE_OF |= {"hidden": 0.4, "matched": 0.4}
CHANCE_OF_CENSORING = 0.4  # for a skewed outcome, which is then a time, or a 0/1 one, then a risk

ROWS_A_CLUSTER = 4  # the least mean size, which limits the clusters of a small study
CLUSTERS_AN_ARM = 3  # the fewest that an arm expects: nobody would run a study with less


@dataclass(frozen=True, kw_only=True)
class Design:
    """The axes are drawn independently, except where a plan rules out another axis's value."""

    rows: int
    columns: int
    correlation: float  # between neighbouring columns, before they are given their kinds
    column_kinds: str
    gaps: bool  # in the covariates
    strength: float  # the standard deviation of the log odds of treatment; 0 in a trial
    treated_share: float  # of each treated arm, among the people in it or in the control
    arms: int
    linear_assignment: bool
    shape: str
    noise: str
    varying_spread: bool
    effect: str
    dependence: float
    plan: str
    clusters: int  # that are assigned whole, if the plan has them
    paired: bool  # whether each site has two halves, of which just one is treated
    gamma: float
    direction: int  # 1 if hidden confounding puts the effect at its upper bound, else -1
    censored: bool = False

    @property
    def has_sites(self) -> bool:
        return self.plan in ("pairs or families", "many sites", "few sites", "pairs of clusters")

    @property
    def has_clusters(self) -> bool:
        return self.plan in ("clusters", "pairs of clusters")

    def slices(self) -> dict[str, str]:
        """For each axis, the slice of the tables that this study falls in."""
        assignment = "linear" if self.linear_assignment else "not linear"
        return {
            "rows": _between(self.rows, 100, 300, 1000, 3000, 10_000),
            "columns": _between(self.columns, 3, 8, 20, 50),
            "correlation": "correlated" if self.correlation else "independent",
            "column_kinds": self.column_kinds,
            "gaps": "gaps" if self.gaps else "no gaps",
            "log_odds_sd": _between(self.strength, 0, 1, 1.5, 2) if self.strength else "trial",
            "assignment": assignment if self.strength else "trial",
            "treated_share": _between(self.treated_share, 0.1, 0.2, 0.35, 0.5),
            "arms": "2" if self.arms == 2 else "3-4",
            "shape": self.shape,
            "noise": self.noise,
            "spread": "varies" if self.varying_spread else "constant",
            "effect": self.effect,
            "dependence": f"correlation {self.dependence:g}",
            "plan": self.plan,
            "censoring": "censored" if self.censored else "none",
            "hidden": _between(self.gamma, 1, 2, 3) if self.gamma > 1 else "nothing",
        }


def draw_design(seed: int) -> Design:
    rng = np.random.default_rng([seed, 0])
    has = {name: bool(rng.random() < chance) for name, chance in CHANCE_OF.items()}
    plan, noise = _pick(PLANS, rng), _pick(NOISES, rng)
    design = Design(
        rows=round(log_uniform(100, 10_000, rng)),
        columns=round(log_uniform(3, 50, rng)),
        correlation=rng.uniform(0.3, 0.8) * has["correlated"],
        column_kinds=_pick(COLUMN_KINDS, rng),
        gaps=has["gaps"],
        strength=rng.uniform(0.25, 2) * (not has["trial"]),
        treated_share=rng.uniform(0.1, 0.5),
        arms=_pick(ARMS, rng),
        linear_assignment=not has["bends"],
        shape=_pick(SHAPES, rng),
        noise=noise,
        varying_spread=has["varying spread"] and noise != "0/1",
        effect=_pick(EFFECTS, rng),
        dependence=_pick(DEPENDENCES, rng),
        plan=plan,
        clusters=round(log_uniform(8, 100, rng)),
        paired=plan == "pairs of clusters" or (plan == "pairs or families" and has["matched"]),
        gamma=1 + rng.uniform(0.2, 2) * has["hidden"],
        direction=int(rng.choice([-1, 1])),
        censored=rng.random() < CHANCE_OF_CENSORING
        and noise in ("skewed", "0/1")
        and plan != "dropout",
    )
    return _made_feasible(design)


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _pick(chances: dict[Option, float], rng: np.random.Generator) -> Option:
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def _made_feasible(design: Design) -> Design:
    clusters = min(design.clusters, design.rows // ROWS_A_CLUSTER) if design.has_clusters else 0
    design = replace(design, clusters=clusters)
    if design.paired:
        design = replace(design, arms=2, treated_share=0.5)
    if design.plan == "pairs of clusters":
        return replace(design, clusters=clusters - clusters % 2, strength=0.0)
    if design.plan == "clusters":
        arms = min(design.arms, clusters // CLUSTERS_AN_ARM)
        least_share = CLUSTERS_AN_ARM / (clusters - CLUSTERS_AN_ARM * (arms - 2))
        return replace(design, arms=arms, treated_share=max(design.treated_share, least_share))
    return design


def _between(value: float, *edges: float) -> str:
    position = bisect(edges[1:-1], value)
    return f"{edges[position]:,}-{edges[position + 1]:,}"

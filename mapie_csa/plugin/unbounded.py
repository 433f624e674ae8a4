"""The words for unbounded intervals: how many, why, and what would work."""

import math
from dataclasses import dataclass

import numpy as np

from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Bools, Floats, Ints, Query
from mapie_csa.exceptions import UnboundedIntervalWarning, warn

_UNUSUAL = 5  # times the usual odds against an arm


def unusual_odds(usual: float) -> float:
    return _UNUSUAL * max(usual, 1.0)


def stranded(target_odds: Floats, score_odds: Floats) -> Bools:
    """Whether targets lack overlap with an arm: more rows of the same kind would help little."""
    return target_odds > unusual_odds(float(np.mean(score_odds)))


@dataclass(frozen=True)
class Unbounded:
    """The unbounded rows among ``n``. Each array has a value for each of them."""

    n: int
    least: Floats  # miscoverage with a bound
    unlike: tuple[Bools | None, Bools | None] = (None, None)  # the controls, and the treated
    outside: Bools | None = None  # the range of the study's covariates
    t: Ints | None = None
    beyond_overlap: Bools | None = None  # of a study, whose paragraph has the count

    def explain(self, query: Query, trim_by: str = "", more_ways: str = "") -> str:
        """The warning's text. Each person counts under the first cause that applies to them."""
        count, rest = len(self.least), np.ones(len(self.least), dtype=bool)
        arms = ""
        if self.t is not None:
            arms = f" ({np.sum(self.t == 1)} treated, {np.sum(self.t == 0)} controls)"
        parts = [
            f"{count} of {self.n} intervals{arms} are unbounded at gamma={query.gamma:g} and "
            f"confidence level {1 - query.alpha:g}."
        ]
        if self.outside is not None and self.outside.any():
            rest &= ~self.outside
            parts.append(
                f"For {self.outside.sum()}, a covariate lies far outside the study's range: check "
                "its units, or leave these people out."
            )
        if self.beyond_overlap is not None and self.beyond_overlap.any():
            rest &= ~self.beyond_overlap
            parts.append(
                f"{'Some' if rest.any() else 'They'} lie outside the overlap, where few or none of "
                "the other arm resemble them. To leave them out, keep the rows of has_overlap_."
            )
        for arm, unlike in enumerate(self.unlike):
            if unlike is not None and (lacking := int(np.sum(unlike & rest))):
                rest &= ~unlike
                name, end = (("controls", "highest"), ("treated", "lowest"))[arm]
                parts.append(
                    f"For {lacking}, there is no overlap: next to none of the {name} resemble "
                    f"them. Ask about the {name} only, or trim the people with the {end} {trim_by}."
                )
        if rest.any():
            ways = "; ".join(_ways_out(float(self.least[rest].max()), query))
            parts.append(f"For {rest.sum()}, there are too few rows. Ways out: {ways}{more_ways}.")
        return " ".join(parts)

    def warn(self, query: Query, kind: OutcomeKind, trim_by: str = "", more_ways: str = "") -> None:
        text = self.explain(query, trim_by, more_ways)
        if kind.is_binary:
            text += " Their ends come from the range of a 0/1 outcome."
        elif kind.limits is not None:
            text += " Their finite ends come from outcome_range."
        warn(text, UnboundedIntervalWarning)


def _ways_out(least: float, query: Query) -> list[str]:
    worst = max(least, query.alpha)
    level = math.floor(1000 * (1 - worst) + 1e-6) / 1000
    ways = ["more conformalization rows"]
    if level > 0:
        factor = math.ceil(10 * worst / (1 - worst) * (1 - query.alpha) / query.alpha - 1e-6) / 10
        ways = [
            f"a confidence level of {level:g} or less",
            f"about {factor:g} times as many conformalization rows",
        ]
    if query.gamma > 1:
        ways.append("a smaller gamma")
    if query.method == "pac" or (query.gamma > 1 and query.method != "crc"):
        ways.append('method="crc"')
    return ways


def of_one_arm(arm: int, least: Floats, n: int, unlike: Bools) -> Unbounded:
    return Unbounded(n, least, (None, unlike) if arm else (unlike, None))

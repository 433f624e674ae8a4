"""The people whom an average or a share is about, and the rows that stand in for them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mapie_csa.checks.parameters import check_choice
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.core.weights import odds_of
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from mapie_csa.individuals.positivity import Positivity

POPULATIONS = ("all", "treated", "control", "overlap")


@dataclass(frozen=True)
class Population:
    """The people of some arms, within a set of the covariates."""

    name: str
    arms: tuple[int, ...]
    inside: Bools | None = None  # shape (n,): the rows of any arm in that set; None for all rows
    chances: Floats | None = None  # shape (arms, n), where they are not the study's own

    @classmethod
    def named(cls, name: Any, study: PredictedStudy, positivity: Positivity) -> "Population":
        check_choice(name, "population", POPULATIONS)
        arms = {"control": (CONTROL,), "treated": (TREATED,)}.get(
            name, tuple(range(len(study.chances)))
        )
        if name != "overlap":
            return cls(name, arms)
        return cls(name, arms, positivity.has_overlap, positivity.overlap_chances)

    def odds(
        self,
        study: PredictedStudy,
        of: Iterable[int],
        against: int,
        rows: Ints | slice = slice(None),
    ) -> Floats:
        """As ``PredictedStudy.odds``, with the chances that suit this population."""
        return odds_of(self.chances_in(study), of, against, rows)

    def chances_in(self, study: PredictedStudy) -> Floats:
        """Shape (arms, n)."""
        return study.chances if self.chances is None else self.chances

    def shares(self, study: PredictedStudy) -> Floats:
        """Shape (n,): of the people with each row's covariates, the share who are members."""
        shares = self.chances_in(study)[list(self.arms)].sum(axis=0)
        return np.asarray(shares if self.inside is None else shares * self.inside)

    def rows_of(self, study: PredictedStudy, arms: tuple[int, ...]) -> Bools:
        """Shape (n,): the rows of these arms, within the set of covariates."""
        rows = np.isin(np.arange(len(study.chances)), arms)[study.t]
        return rows if self.inside is None else rows & self.inside

    def members(self, study: PredictedStudy) -> Floats:
        """Shape (n,): 1 for its people, and 0 for the other rows."""
        return self.rows_of(study, self.arms).astype(np.float64)

    def doubly_robust_terms(
        self, study: PredictedStudy, arm: int, values: Floats, means: Floats
    ) -> Floats:
        """Shape (n,): of an arm's mean with nothing hidden, where all of its rows have ``values``.

        ``means`` predicts those for every row of the study.
        """
        rows, terms = study.arm(arm), self.members(study) * means
        stands_for = self.odds(study, self.arms, arm, rows) * self.rows_of(study, (arm,))[rows]
        terms[rows] += stands_for * (values - means[rows])
        return terms

    def other_arms(self, arm: int) -> tuple[int, ...]:
        """The arms of its people for whom the outcome under ``arm`` is a counterfactual."""
        return tuple(other for other in self.arms if other != arm)


@dataclass(frozen=True)
class Roles:
    """Rows are given by their positions in the study."""

    targets: Ints  # whose outcome is wanted
    donors: Ints  # whose outcome was seen
    odds: Floats  # o: of each donor's being a target instead
    # The arm's rows whose outcome is missing, where the targets are in other arms.
    dropouts: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    dropouts_odds: Floats = field(default_factory=lambda: np.empty(0))
    responses: Floats | None = None  # r, of shape (n,); None if the arm has no dropouts

    def within(self, rows: Bools) -> "Roles":
        """Those of these rows, of shape (n,)."""
        return replace(
            self,
            targets=self.targets[rows[self.targets]],
            donors=self.donors[rows[self.donors]],
            odds=self.odds[rows[self.donors]],
            dropouts=self.dropouts[rows[self.dropouts]],
            dropouts_odds=self.dropouts_odds[rows[self.dropouts]],
        )

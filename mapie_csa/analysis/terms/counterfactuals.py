"""The terms of an arm's outcome among people in whom it was not seen ("Averages" in the manual).

Those people are the *targets*, and the rows in whom it was seen are the *donors*. A target's term
is the model's prediction, shifted by the worst tilt. A donor's term corrects that prediction's
error, for as many targets as its odds say. This is augmented inverse-probability weighting of the
tilted outcome.

It serves twice. The targets may be the people of other arms, or an arm's own *dropouts*, whose
outcome is missing. Where there are both, the dropouts are filled in first, and then stand in as
donors too ("Missing outcomes" in the manual).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mapie_csa.analysis.terms.numeric_terms import NumericTerms
from mapie_csa.analysis.terms.population import Population, Roles
from mapie_csa.core.sharp import GREATEST, greatest_risk, tilted_event
from mapie_csa.core.types import Floats
from mapie_csa.fitting.predicted import PredictedStudy


class Counterfactual(Protocol):
    def terms(self, side: int, gamma: float, gamma_missing: float) -> Floats:
        """Shape (n,). They sum to the least or the greatest total of the targets' outcomes."""


def of_other_arms(study: PredictedStudy, arm: int, population: Population) -> Counterfactual:
    """The outcome under ``arm``, for the population's people in other arms."""
    others, in_arm = population.other_arms(arm), population.rows_of(study, (arm,))
    donors, dropouts = np.flatnonzero(in_arm & study.seen), np.flatnonzero(in_arm & ~study.seen)
    roles = Roles(
        targets=np.flatnonzero(population.rows_of(study, others)),
        donors=donors,
        odds=population.odds(study, others, arm, donors),
        dropouts=dropouts,
        dropouts_odds=population.odds(study, others, arm, dropouts),
        responses=study.response(arm) if not study.seen[study.t == arm].all() else None,
    )
    return _counterfactual(study, arm, roles)


def of_dropouts(study: PredictedStudy, arm: int, population: Population) -> Counterfactual:
    """The missing outcomes of the arm's own people. Its ``gamma`` is that of the dropout."""
    in_arm = population.rows_of(study, (arm,))
    donors = np.flatnonzero(in_arm & study.seen)
    roles = Roles(np.flatnonzero(in_arm & ~study.seen), donors, 1 / study.own_response(donors) - 1)
    return _counterfactual(study, arm, roles)


def _counterfactual(study: PredictedStudy, arm: int, roles: Roles) -> Counterfactual:
    if not len(roles.donors):  # so there is nothing to learn from, and the average is refused
        return NumericTerms(len(study), [])
    found = (
        _BinaryTerms.of(study, arm, roles)
        if study.kind.is_binary
        else NumericTerms.of(study, arm, roles)
    )
    if study.site_levels is None:
        return found
    # Averages predict with the whole site's level: m + shift in place of m. That adds the shift to
    # a target's term, and takes it off a donor's residual, once for each target that it stands for.
    shift, correction = study.site_levels.to_mean, np.zeros(len(study))
    stands_for = roles.odds
    if roles.responses is not None:
        stands_for = stands_for / study.own_response(roles.donors)
    correction[roles.targets] = shift[roles.targets]
    correction[roles.donors] = -stands_for * shift[roles.donors]
    return _Corrected(found, correction)


@dataclass(frozen=True)
class _Corrected:
    counterfactual: Counterfactual
    correction: Floats  # shape (n,)

    def terms(self, side: int, gamma: float, gamma_missing: float) -> Floats:
        return self.counterfactual.terms(side, gamma, gamma_missing) + self.correction


@dataclass(frozen=True)
class Events:
    """Whether something happened under one arm, and its predicted risk. Each has shape (n,)."""

    happened: Floats  # 1 or 0 in the arm's rows, or NaN where that is not known
    risks: Floats
    cut_risks: Floats  # the guess of the risk that places the cut

    def opposite(self) -> "Events":
        return Events(1 - self.happened, 1 - self.risks, 1 - self.cut_risks)

    def filled_in(self, study: PredictedStudy, arm: int, gamma_missing: float) -> "Events":
        """The greatest risk among all of the arm's people, and terms whose mean is that risk.

        ``h`` is linear in the event, so these terms can take its place under a second tilt.
        """
        responses = study.response(arm)

        def with_dropouts(risks: Floats) -> Floats:
            return responses * risks + (1 - responses) * greatest_risk(risks, gamma_missing)

        if_seen = self.happened + self.donor_terms(1 / study.own_response() - 1, gamma_missing)
        happened = np.where(np.isnan(if_seen), greatest_risk(self.risks, gamma_missing), if_seen)
        return Events(happened, with_dropouts(self.risks), with_dropouts(self.cut_risks))

    def donor_terms(self, odds: Floats, gamma: float) -> Floats:
        """``o (h - k)`` for the greatest risk. A target's term is ``k``, that risk."""
        tilted = tilted_event(self.happened, self.cut_risks, gamma)
        return odds * (tilted - greatest_risk(self.risks, gamma))

    def take(self, rows: np.ndarray) -> "Events":
        return Events(self.happened[rows], self.risks[rows], self.cut_risks[rows])


@dataclass(frozen=True)
class _BinaryTerms:
    """A 0/1 outcome. Its least risk is 1 less the greatest risk of the opposite event."""

    study: PredictedStudy
    arm: int
    events: Events
    roles: Roles

    @classmethod
    def of(cls, study: PredictedStudy, arm: int, roles: Roles) -> Counterfactual:
        risks = np.clip(study.means[arm], 0, 1)
        levels = study.site_levels
        cut_risks = risks if levels is None else np.clip(risks + levels.to_cut, 0, 1)
        return cls(study, arm, Events(study.y, risks, cut_risks), roles)

    def terms(self, side: int, gamma: float, gamma_missing: float) -> Floats:
        roles, events = self.roles, self.events if side == GREATEST else self.events.opposite()
        if roles.responses is not None:
            events = events.filled_in(self.study, self.arm, gamma_missing)
        terms = np.zeros(len(self.study))
        for rows, odds in ((roles.donors, roles.odds), (roles.dropouts, roles.dropouts_odds)):
            terms[rows] = side * events.take(rows).donor_terms(odds, gamma)
        greatest = greatest_risk(events.risks[roles.targets], gamma)
        terms[roles.targets] = greatest if side == GREATEST else 1 - greatest
        return terms

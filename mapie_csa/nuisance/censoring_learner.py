"""The model of who is censored when, and the outcome models that are weighted by it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.study import Study
from mapie_csa.core.survival.censoring import ArmFollowUp, CensoringCurve
from mapie_csa.core.survival.follow_up import FollowUp
from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.auto.encoding import Encoded, Encoder
from mapie_csa.nuisance.auto.model import fit_auto
from mapie_csa.nuisance.models import Constant, Learner, Name, Predictor, in_chunks
from mapie_csa.nuisance.splits import at_most

# Each period has as many censored rows. Four follow a closing date well enough, and each one more
# adds up to a copy of the study to fit on.
_MOST_PERIODS = 4
_CENSORED_A_PERIOD = 50  # the fewest
_FEWEST_CENSORED = 10  # for any covariate to be used: the usual rule for a logistic regression
# Of the rows of all periods together. The averages are doubly robust, so beyond this the model's
# error no longer shows in them, whereas its time would exceed that of the rest of the analysis.
_MOST_ROWS = 20_000
_NEAR_CERTAIN = 1e-4  # a period's chance of censoring is kept this far from 0 and 1
# Of a seen row's chance, where it weighs the row in fitting the outcome. A wrong model of the
# outcome only costs width, whereas one huge weight would leave the model nothing to learn from.
_LEAST_CHANCE_TO_FIT = 0.05


def periods_of(rows: FollowUp) -> Floats:
    """The time at which each period starts."""
    censored = np.sort(rows.time[rows.is_censored])
    count = int(np.clip(len(censored) // _CENSORED_A_PERIOD, 1, _MOST_PERIODS))
    later = censored[len(censored) * np.arange(1, count) // count]
    return np.append(0, np.unique(later[later > censored[0]]))


def names_of_multiples(arm: int, starts: Floats) -> list[Name]:
    return [(f"censoring in period {period}", arm) for period in range(len(starts))]


@dataclass(frozen=True)
class Multiple:
    """Of one arm's hazard of censoring in one period."""

    chance: Predictor  # of being censored in the period, from the encoded covariates and the arm
    encoder: Encoder
    arm: int

    def predict(self, X: Table) -> Floats:
        return np.asarray(in_chunks(self._predict, X))

    def _predict(self, X: Table) -> Floats:
        Z = np.column_stack([self.encoder.encode(X), np.full(X.shape[0], self.arm)])
        return -np.log1p(-np.clip(self.chance.predict(Z), _NEAR_CERTAIN, 1 - _NEAR_CERTAIN))


@dataclass(frozen=True)
class ReachesHorizon:
    """``K(horizon | x)`` in one arm: the least chance that a new person's outcome would be seen."""

    multiples: tuple[Predictor, ...]
    curve: CensoringCurve

    def predict(self, X: Table) -> Floats:
        return self.curve.chance(np.array([model.predict(X) for model in self.multiples]), np.inf)


@dataclass(frozen=True)
class CensoredLearner:
    """Learns the multiples, and then the outcome from the seen rows, each weighted by ``u``."""

    study: Study
    outcome_learners: Callable[[Study], list[Learner]]
    seed: int

    def __call__(self, rows: Ints) -> Mapping[Name, Predictor]:
        assert self.study.follow_up is not None
        part, starts = self.study.take(rows), periods_of(self.study.follow_up)
        follow_up, weights = self.study.follow_up.take(rows), np.array(part.weight())
        models = _fit_multiples(part, follow_up, starts, self.seed)
        for arm in part.arms:
            own = part.arm(arm)
            multiples = np.ones((len(starts), len(own)))
            for period, name in enumerate(names_of_multiples(arm, starts)):
                # Only the multiples of rows that began the period are ever read.
                began = np.flatnonzero(follow_up.time[own] >= starts[period])
                if len(began):
                    multiples[period, began] = models[name].predict(take(part.XW, own[began]))
            followed = follow_up.take(own), weights[own], starts, multiples
            weights[own] /= ArmFollowUp.fit(*followed, _LEAST_CHANCE_TO_FIT).own_chances()
        for learner in self.outcome_learners(replace(part, weights=weights)):
            models |= learner(np.arange(len(part)))
        return models


def _fit_multiples(
    study: Study, rows: FollowUp, starts: Floats, seed: int
) -> dict[Name, Predictor]:
    """One default model of being censored in a period, among those who began it.

    The periods take the place of its arms, so a covariate's effect may differ between them.
    """
    names = [names_of_multiples(arm, starts) for arm in study.arms]
    models: dict[Name, Predictor] = {name: Constant(1.0) for own in names for name in own}
    if not study.XW.shape[1] or rows.is_censored.sum() < _FEWEST_CENSORED:
        return models
    ends = np.append(starts[1:], rows.horizon)
    began = {period: _at_risk(rows, starts[period], ends[period]) for period in range(len(starts))}
    began = {period: own for period, own in began.items() if len(own)}
    people = np.concatenate(list(began.values()))
    codes = np.repeat(np.arange(len(began)), [len(own) for own in began.values()])
    sample = at_most(np.arange(len(people)), _MOST_ROWS, seed)
    people, codes = people[sample], codes[sample]
    was_censored = rows.is_censored[people] & (rows.time[people] < ends[list(began)][codes])

    encoder = Encoder.of(study.XW)
    chances, _ = fit_auto(
        np.column_stack([encoder.encode(take(study.XW, people)), study.t[people]]),
        was_censored.astype(np.float64),
        binary=True,
        arms=codes if len(began) > 1 else None,
        groups=take_if_given(study.clusters, people),
        weights=take_if_given(study.weights, people),
        encoder=Encoded(np.append(encoder.categorical, len(study.arms) > 2)),
        plain=True,
        seed=seed,
    )
    for period, chance in zip(began, chances, strict=True):
        models |= {names[arm][period]: Multiple(chance, encoder, arm) for arm in study.arms}
    return models


def _at_risk(rows: FollowUp, start: float, end: float) -> Ints:
    """The rows that a period could have censored. It is empty if the period censored none.

    An event cuts the period short. As in a life table such rows count by half: those whose event
    came after half of the period's censoring are in, and the others are out.
    """
    censored = rows.is_censored & (rows.time >= start) & (rows.time < end)
    if not censored.any():
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(censored | (rows.time > np.median(rows.time[censored])))

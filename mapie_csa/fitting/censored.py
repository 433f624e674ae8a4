"""From the held-out multiples of the censoring hazard, to each row's chances of being seen."""

from dataclasses import replace
from decimal import ROUND_FLOOR

import numpy as np

from mapie_csa.core.survival.censoring import ArmFollowUp
from mapie_csa.core.types import Ints
from mapie_csa.exceptions import OverlapWarning, warn
from mapie_csa.fitting.crossfit import Models, Predictions
from mapie_csa.fitting.predicted import Censoring, PredictedStudy
from mapie_csa.nuisance.censoring_learner import ReachesHorizon, names_of_multiples, periods_of
from mapie_csa.nuisance.splits import at_most
from mapie_csa.words import number, rough_percent

# With this chance of reaching the horizon, one seen row stands for twenty, and a small study
# often lacks it. A warning needs more people under it than the model's own noise puts there.
_SMALL_CHANCE, _NOTICEABLE_SHARE = 0.05, 0.02
# The horizon that is advised leaves a chance that grf accepts, to all but this share.
_GOOD_CHANCE, _ALL_BUT = 0.2, 0.005
_HORIZONS_TRIED = 50
_ROWS_TO_TRY = 20_000


def with_censoring(
    study: PredictedStudy, held_out: Predictions, rows: Ints, least: float
) -> PredictedStudy:
    """Each arm's own hazard comes from these ``rows``, which all have predictions."""
    assert study.follow_up is not None
    starts, own = periods_of(study.follow_up), np.full(len(study), np.nan)
    own_multiples, responses, curves = np.full((len(starts), len(study)), np.nan), [], []
    for arm in study.arms:
        multiples = np.array([held_out[name] for name in names_of_multiples(arm, starts)])
        in_arm = rows[study.t[rows] == arm]
        own_multiples[:, in_arm] = multiples[:, in_arm]
        followed = study.follow_up.take(in_arm), study.weight(in_arm), starts, multiples[:, in_arm]
        fitted = ArmFollowUp.fit(*followed, least)
        responses.append(np.maximum(fitted.curve.chance(multiples, np.inf), least))
        own[in_arm] = np.where(study.seen[in_arm], fitted.own_chances(), responses[arm][in_arm])
        curves.append(fitted.curve)
    seen_shares = np.bincount(study.t, study.weight() * study.seen) / np.bincount(
        study.t, study.weights
    )
    censoring = Censoring(tuple(curves), seen_shares, own_multiples, own, least)
    return replace(study, responses=np.array(responses), censoring=censoring)


def with_horizon_models(models: Models, study: PredictedStudy) -> Models:
    """With ("seen", a) for each arm a, as a study with dropouts has."""
    if not models or study.censoring is None:
        return models
    reaching: Models = {}
    for arm, curve in enumerate(study.censoring.curves):
        multiples = tuple(models[name] for name in names_of_multiples(arm, curve.starts))
        reaching["seen", arm] = ReachesHorizon(multiples, curve)
    return models | reaching


def warn_if_horizon_is_far(study: PredictedStudy, rows: Ints) -> None:
    """Where some of these rows had next to no chance of being followed to the horizon."""
    censoring, horizon = study.censoring, study.kind.horizon
    if censoring is None or horizon is None:
        return
    by_arm = [at_most(rows[study.t[rows] == arm], _ROWS_TO_TRY, study.seed) for arm in study.arms]

    def share_under(chance: float, time: float) -> float:
        """In the arm where it is greatest."""
        return max(
            float(np.mean(curve.chance(censoring.multiples[:, own], time) < chance))
            for curve, own in zip(censoring.curves, by_arm, strict=True)
        )

    if (share := share_under(_SMALL_CHANCE, horizon)) <= _NOTICEABLE_SHARE:
        return
    tried = np.linspace(0, horizon, _HORIZONS_TRIED, endpoint=False)[1:]
    good = [time for time in tried if share_under(_GOOD_CHANCE, time) <= _ALL_BUT]
    way_out = "Leave out those who entered too late to be followed."
    if good:
        unit = " days" * study.kind.from_durations
        way_out = f"Try a horizon of {number(good[-1], 2, ROUND_FLOOR)}{unit} or less."
    warn(
        f"Up to {rough_percent(share)} of an arm had next to no chance of being followed to the "
        f"horizon, so they lack overlap, and few rows or none can stand for them. {way_out}",
        OverlapWarning,
    )

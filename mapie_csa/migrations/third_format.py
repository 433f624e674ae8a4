"""Format 3, of the third release, whose estimator and studies had held-out arrays of two kinds.

Each function takes an object's stored state, of any format, and returns today's.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mapie_csa.core.chances import Chances
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Floats
from mapie_csa.core.weights import RowWeights
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.observed import Runs
from mapie_csa.migrations.first_format import Stored
from mapie_csa.nuisance.chance_model import ChanceModel
from mapie_csa.plugin.arms import Weighing
from mapie_csa.plugin.regressor import scores_of

State = dict[str, Any]


def predicted_state(state: State) -> State:
    if "discrete" in state:
        sites = state.pop("sites")
        state |= {
            "XW": state["X"],
            "labels": tuple(range(len(state["means"]))),  # until its analysis names them
            "kind": OutcomeKind(state.pop("discrete"), state.pop("limits")),
            "sites": sites and sites.labels,
            "site_levels": sites and sites.levels,
        }
    return state


def with_labels(state: State) -> State:
    """Of a ``StudyAnalysis``."""
    return state | {"_study": replace(state["_study"], labels=state["categories_"])}


def scores_state(state: State) -> State:
    """Of an arm's scores, or of the targets that are read from them."""
    if "odds" in state:
        state["weights"] = RowWeights(state.pop("odds"))
    if "propensity" in state:
        model = ChanceModel((state.pop("propensity"),), state.pop("min_propensity"))
        chances = Chances(_chances_of_odds(state["weights"].odds, state["arm"]))
        state |= {"weighing": Weighing(state["arm"], chances, model), "_towards": {}}
    return state


def _chances_of_odds(odds: Floats, arm: int) -> Floats:
    own, other = 1 / (1 + odds), odds / (1 + odds)
    return np.stack([other, own] if arm else [own, other])


def own_weight_state(state: State) -> State:
    if "propensity" in state:
        state["chances"] = ChanceModel((state.pop("propensity"),), state.pop("min_propensity"))
    return state


def discrete_band_state(state: State) -> State:
    if "treated_share" in state:
        share, t = state.pop("treated_share"), state["t"]
        state["weights"] = (np.array([1 - share, share]) / np.bincount(t))[t]
    return state


def units_state(state: State) -> State:
    if "discrete" in state:
        state["kind"] = OutcomeKind(state.pop("discrete"))  # their scores have the limits
    return state


def fitted_state(state: State) -> State:
    if "band" in state:
        state |= {"bands": {(0, 1): state.pop("band")}, "nestings": {(0, 1): state.pop("nesting")}}
    if "discrete" in state:
        screen = state.pop("screen", None)
        arrays = _arrays_of_runs(state["runs"]) if screen is None else _arrays_of_screen(screen)
        no_covariates = np.empty((len(arrays["t"]), 0))
        state["scored"] = PredictedStudy(
            X=no_covariates,
            XW=no_covariates,
            labels=state["layout"].labels,
            kind=OutcomeKind(state.pop("discrete"), state.pop("limits", None)),
            **arrays,
        )
    return state


def _arrays_of_screen(screen: Stored) -> State:
    return {"y": screen.y, "t": screen.t, **screen.held.arrays()}


def _arrays_of_runs(runs: Runs) -> State:
    """Format 1 kept only each score's odds. Without means, no new person can be selected."""
    chances = []
    for arm, run in runs.items():
        has_score = ~np.isnan(run.conformity_scores)
        odds = np.ones(len(has_score))
        odds[has_score] = scores_of(run).weights.odds
        chances.append(_chances_of_odds(odds, arm))
    t = np.repeat([0, 1], [each.shape[1] for each in chances])
    unknown = np.full((2, len(t)), np.nan)
    return {
        "y": np.zeros(len(t)),
        "t": t,
        "means": unknown,
        "scales": unknown,
        "chances": np.hstack(chances),
    }

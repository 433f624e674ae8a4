"""How sampling weights reach a user's model, through whatever wraps it."""

from inspect import signature
from typing import Any

from sklearn import get_config
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import (
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import ParameterGrid
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

WEIGHT = "sample_weight"
_COMMITTEES = StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor


def grids_of(model: Any) -> list[dict[str, Any]]:
    """Those of a search. Any other model has none."""
    grids = getattr(model, "param_grid", None) or getattr(model, "param_distributions", None)
    if not (grids and hasattr(model, "estimator")):
        return []
    return [grids] if isinstance(grids, dict) else list(grids)


def candidates_of(search: Any) -> list[Any]:
    """A search's estimator with each choice of whole steps, such as for a "passthrough" one."""
    return [
        clone(search.estimator).set_params(**clone(steps, safe=False))
        if steps
        else search.estimator
        for grid in grids_of(search)
        for steps in ParameterGrid({k: v for k, v in grid.items() if lists_models(v)})
    ]


def lists_models(values: Any) -> bool:
    return isinstance(values, list | tuple) and any(hasattr(value, "fit") for value in values)


def _parts(model: Any) -> list[Any]:
    """The models to which a wrapper must hand the weights on. Any other model has none."""
    if isinstance(model, Pipeline):
        parts = [model.steps[-1][1]]
    elif isinstance(model, _COMMITTEES):
        parts = [member for _, member in model.estimators]
        parts.append(getattr(model, "final_estimator", None))
    elif isinstance(model, CalibratedClassifierCV):
        parts = [] if isinstance(model.estimator, FrozenEstimator) else [model.estimator]
    elif has_fit_parameter(model, WEIGHT) or not _takes_any_keyword(model):
        parts = []
    elif isinstance(model, TransformedTargetRegressor):
        parts = [LinearRegression() if model.regressor is None else model.regressor]  # its default
    else:  # a search, and the like
        parts = candidates_of(model) or [
            getattr(model, name, None) for name in ("estimator", "regressor")
        ]
    return [part for part in parts if hasattr(part, "fit")]


def _takes_any_keyword(model: Any) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in signature(model.fit).parameters.values())


def weight_keyword(model: Any) -> str | None:
    """The keyword of ``fit`` that takes weights while metadata routing is off, or None.

    A model must name ``sample_weight``. One that accepts any keyword might drop it in silence.
    """
    keywords = [weight_keyword(part) for part in _parts(model)]
    if None in keywords or isinstance(model, OneVsRestClassifier):  # which needs routing
        return None
    if isinstance(model, Pipeline):
        return f"{model.steps[-1][0]}__{keywords[0]}" if keywords else None
    if isinstance(model, (*_COMMITTEES, CalibratedClassifierCV)):
        # These pass on only the plain keyword, which a pipeline among their parts does not take.
        return WEIGHT if set(keywords) <= {WEIGHT} else None
    if keywords:  # one keyword must serve all of a search's candidates
        return keywords[0] if len(set(keywords)) == 1 else None
    return WEIGHT if has_fit_parameter(model, WEIGHT) else None


def requests_weights(model: Any) -> bool:
    """Whether metadata routing is on, and would bring the weights to each model that predicts."""
    if not get_config()["enable_metadata_routing"]:
        return False
    if parts := _parts(model):
        return all(requests_weights(part) for part in parts)
    routing = getattr(model, "get_metadata_routing", None)
    return routing is not None and bool(routing().consumes("fit", [WEIGHT]))


def check_takes_weights(model: Any, name: str) -> None:
    """Refuse a model that would not be fitted with the weights. ``name`` is the argument's."""
    if weight_keyword(model) is not None or requests_weights(model):
        return
    culprit = model
    while refusing := [part for part in _parts(culprit) if weight_keyword(part) is None]:
        culprit = refusing[0]
    who = type(culprit).__name__
    if culprit is not model:
        who += f" (inside {type(model).__name__})"
    if _parts(culprit):
        raise TypeError(
            f"{name} cannot use sample_weight: {who} does not hand it on to its parts. Turn on "
            "scikit-learn's metadata routing and call set_fit_request(sample_weight=True) on each "
            f'part, or pass {name}="auto".'
        )
    raise TypeError(
        f"{name} cannot use sample_weight: the fit method of {who} has no such parameter, so it "
        "would describe the sample and not the population. Pass a model that takes weights, or "
        f'{name}="auto".'
    )

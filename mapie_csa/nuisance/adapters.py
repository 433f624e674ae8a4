"""Users' own models: checking, copying, feeding and fitting them, whatever their library."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.feature_extraction.text import CountVectorizer, HashingVectorizer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from mapie_csa.checks.features import Table, to_pandas
from mapie_csa.checks.folds import seeded_splitter
from mapie_csa.checks.vectors import library_of
from mapie_csa.core.types import Floats
from mapie_csa.nuisance.weight_routing import (
    WEIGHT,
    candidates_of,
    check_takes_weights,
    grids_of,
    lists_models,
    requests_weights,
    weight_keyword,
)


def offers(model: Any, method: str) -> bool:
    """Whether a model has a method, or will once fitted, as a stack or a search does."""
    step = final_step(model)[1]
    pending = getattr(step, "final_estimator", 0) is None and hasattr(type(step), method)
    if pending or hasattr(model, method):
        return True
    candidates = candidates_of(step)
    return bool(candidates) and all(offers(candidate, method) for candidate in candidates)


def is_classifier(model: Any) -> bool:
    return offers(model, "predict_proba")


def check_model(model: Any, name: str) -> None:
    if isinstance(model, type) or not (hasattr(model, "fit") and offers(model, "predict")):
        raise TypeError(
            f"{name} must be an instance of a model with fit and predict; got {model!r:.60}."
        )


def check_fitted_model(model: Any) -> Any:
    """A user's own class need not show that it is fitted, so it is taken on trust."""
    if model is None or not offers(model, "predict"):
        raise TypeError(
            f"With prefit=True, estimator must be a fitted model; got {model!r:.60}. Pass one, or "
            "pass prefit=False and call fit."
        )
    if library_of(model) in ("sklearn", "lightgbm", "xgboost") and isinstance(model, BaseEstimator):
        advice = "prefit is True, but this %(name)s is not fitted. Fit it, or pass prefit=False."
        check_is_fitted(model, msg=advice)
    return model


def unfitted_copy(model: Any) -> Any:
    """``clone``, also of CatBoost's models, whose constructors copy their lists."""
    try:
        return clone(model, safe=False)
    except RuntimeError:
        if isinstance(model, Pipeline):
            steps = [(name, unfitted_copy(step)) for name, step in model.steps]
            return copy.copy(model).set_params(steps=steps)
        if library_of(model) != "catboost":
            raise
        return type(model)(**copy.deepcopy(model.get_params()))


def seeded_clone(model: Any, seed: int) -> Any:
    """An unfitted copy in which whatever was unseeded has this seed."""
    model = unfitted_copy(model)
    params = model.get_params() if hasattr(model, "get_params") else {}
    seeds: dict[str, Any] = {}
    for name, value in params.items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            seeds[name] = seed
        elif hasattr(value, "get_n_splits"):
            seeds[name] = seeded_splitter(value, seed)
    for search in (model, *params.values()):
        for grid in grids_of(search):  # a copy, which clone has made
            for name in [name for name, values in grid.items() if lists_models(values)]:
                grid[name] = [seeded_clone(step, seed) for step in grid[name]]
    if seeds:
        model.set_params(**seeds)
    return model


def final_step(model: Any) -> tuple[str, Any]:
    """The prefix of the last step's parameters, and that step."""
    if not isinstance(model, Pipeline):
        return "", model
    name, step = model.steps[-1]
    prefix, step = final_step(step)
    return f"{name}__{prefix}", step


def _reads_documents(model: Any) -> bool:
    if isinstance(model, Pipeline):
        return _reads_documents(model.steps[0][1])
    if isinstance(model, FeatureUnion):
        return _reads_documents(model.transformer_list[0][1])
    if isinstance(model, BaseEstimator) and "estimator" in vars(model):
        return _reads_documents(model.estimator)
    return isinstance(model, CountVectorizer | HashingVectorizer)


def feed(model: Any, X: Table) -> Any:
    """X as the model takes it: documents as a flat series, and no covariates as a constant."""
    if not X.shape[1]:
        return np.ones((X.shape[0], 1))
    if X.shape[1] == 1 and _reads_documents(model):
        documents: pd.Series = to_pandas(X).iloc[:, 0]
        return documents
    return X


def fit_model(model: Any, X: Table, y: Any, seed: int, params: dict[str, Any] | None = None) -> Any:
    """Fit a seeded copy.

    As in MAPIE, ``sample_weight`` goes to a pipeline's last step, unless metadata routing is on
    and the steps have asked for the parameters.
    """
    model, params = seeded_clone(model, seed), dict(params or {})
    routed = get_config()["enable_metadata_routing"] and (not params or _asks_for(model, params))
    if not routed and (weights := params.pop("sample_weight", None)) is not None:
        params[f"{final_step(model)[0]}sample_weight"] = weights
    with config_context(enable_metadata_routing=routed):
        model.fit(feed(model, X), y, **params)
    return model


def fit_weighted(model: Any, X: Table, y: Any, seed: int, weights: Floats | None) -> Any:
    """Fit a seeded copy with sampling weights (n,), if there are any.

    They are scaled to a mean of 1, so that the model's penalties mean what they do without them.
    """
    if weights is None:
        return fit_model(model, X, y, seed)
    check_takes_weights(model, "The model")
    weights, keyword = weights / weights.mean(), weight_keyword(model)
    if requests_weights(model):
        try:
            return fit_model(model, X, y, seed, {WEIGHT: weights})
        except UnsetMetadataPassedError:  # a scaler or a scorer has not said whether it wants them
            if keyword is None:
                raise
    model = seeded_clone(model, seed)
    with config_context(enable_metadata_routing=False):
        model.fit(feed(model, X), y, **{str(keyword): weights})
    return model


def _asks_for(model: Any, params: dict[str, Any]) -> bool:
    routing = getattr(model, "get_metadata_routing", None)
    return routing is not None and bool(routing().consumes("fit", list(params)))


def predict(model: Any, X: Table, params: dict[str, Any]) -> Any:
    """A quantile forest with several default quantiles gives its median."""
    step = final_step(model)[1]
    if isinstance(getattr(step, "default_quantiles", None), list | tuple | np.ndarray):
        params = {"quantiles": 0.5, **params}
    if "quantiles" not in params:
        return model.predict(feed(model, X), **params)
    with config_context(enable_metadata_routing=False):  # no step has asked for our parameter
        return model.predict(feed(model, X), **params)

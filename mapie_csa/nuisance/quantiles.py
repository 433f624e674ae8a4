"""The models of conformalized quantile regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import QuantileRegressor

from mapie_csa.checks.features import Table, take, take_if_given
from mapie_csa.checks.vectors import library_of
from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.adapters import final_step, fit_model, seeded_clone
from mapie_csa.nuisance.models import Point, Predictor
from mapie_csa.nuisance.scales import Floored, fit_spread

# The parameter that names a model's loss, that loss, and the parameter of its quantile.
_PINBALL = (
    ("loss", "quantile", "quantile"),
    ("loss", "quantile", "alpha"),
    ("objective", "quantile", "alpha"),
    ("objective", "reg:quantileerror", "quantile_alpha"),
)


Pair = tuple[Predictor, Predictor]  # of the lower and the upper quantile


@dataclass(frozen=True)
class LocationScale:
    point: Predictor
    spread: Floored
    multiple: float

    def predict(self, X: Table) -> Floats:
        return self.point.predict(X) + self.multiple * self.spread.predict(X)


def fit_auto_quantiles(
    point: Predictor,
    X: Table,
    residuals: Floats,
    groups: Ints | None,
    levels: tuple[float, float],
    seed: int,
) -> Pair:
    """Quantiles as mean plus a multiple of the spread, from the held-out residuals not NaN."""
    rows = np.flatnonzero(~np.isnan(residuals))
    groups = take_if_given(groups, rows)
    (spread,), sizes = fit_spread(take(X, rows), residuals[rows], groups, seed)
    low, high = np.nanquantile(residuals[rows] / sizes, levels)
    return LocationScale(point, spread, low), LocationScale(point, spread, high)


def quantile_levels(alpha: float, side: str) -> tuple[float, float]:
    tail = alpha / 2 if side == "both" else min(alpha, 0.5)
    return tail, 1 - tail


def is_quantile_forest(model: Any) -> bool:
    return any(cls.__module__.startswith("quantile_forest") for cls in type(model).__mro__)


def quantile_parameter(model: Any, name: str) -> str | None:
    """The parameter that sets a model's quantile, or None for a quantile forest."""
    prefix, step = final_step(model)
    if is_quantile_forest(step):
        return None
    if isinstance(step, QuantileRegressor):
        return f"{prefix}quantile"
    params = step.get_params() if hasattr(step, "get_params") else {}
    for name_of_loss in ("loss_function", "objective"):  # CatBoost's, which holds the quantile
        if str(params.get(name_of_loss)).partition(":")[0] == "Quantile":
            return prefix + name_of_loss
    for loss, pinball, parameter in _PINBALL:
        takes_any = library_of(step) in ("lightgbm", "xgboost") and loss == "objective"
        if params.get(loss) == pinball and (parameter in params or takes_any):
            return prefix + parameter
    raise ValueError(
        f'With conformity_score="cqr", {name} must predict quantiles; got {type(step).__name__} '
        "without a quantile loss. Pass a quantile forest, QuantileRegressor, or a booster with "
        'a quantile loss, such as loss="quantile".'
    )


def forest_quantiles(forest: Any, levels: tuple[float, float]) -> tuple[Predictor, Pair]:
    low, high = (Point(forest, "the quantile forest", {"quantiles": level}) for level in levels)
    return Point(forest), (low, high)


def fit_quantiles(
    model: Any,
    X: Table,
    y: Floats,
    levels: tuple[float, float],
    seed: int,
    params: dict[str, Any] | None = None,
) -> tuple[Predictor, Pair]:
    """The median's model, and the pair."""
    parameter = quantile_parameter(model, "the model")
    if parameter is None:
        return forest_quantiles(fit_model(model, X, y, seed, params), levels)
    in_text = parameter.endswith(("loss_function", "objective"))
    values = (f"Quantile:alpha={q}" if in_text else q for q in (*levels, 0.5))
    copies = (seeded_clone(model, seed).set_params(**{parameter: value}) for value in values)
    low, high, median = (Point(fit_model(copy, X, y, seed, params)) for copy in copies)
    return median, (low, high)

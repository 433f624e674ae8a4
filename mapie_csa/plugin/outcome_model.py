"""The regressor's ``estimator`` argument, as outcome models."""

from dataclasses import replace
from typing import Any

from sklearn.linear_model import LinearRegression, QuantileRegressor

from mapie_csa.checks.arm_rows import ArmRows
from mapie_csa.checks.features import Table
from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance import quantiles
from mapie_csa.nuisance.adapters import check_fitted_model, check_model, final_step, fit_model
from mapie_csa.nuisance.models import Point
from mapie_csa.nuisance.outcomes import Outcome, with_scale

Levels = tuple[float, float] | None  # of CQR's quantiles


def fit_outcome(
    model: Any, rows: ArmRows, levels: Levels, adaptive: bool, seed: int, params: dict[str, Any]
) -> Outcome:
    if model is None:
        model = QuantileRegressor(alpha=0, solver="highs-ds") if levels else LinearRegression()
    check_model(model, "estimator")

    def arguments(part: ArmRows) -> tuple[Table, Floats, int, dict[str, Any]]:
        return *part.own(), seed, {name: part.cut(value, name) for name, value in params.items()}

    def fit(some: Ints) -> Point:
        return Point(fit_model(model, *arguments(replace(rows, in_arm=rows.in_arm[some]))))

    X, y, _, cut = arguments(rows)
    if levels is not None:
        quantiles.quantile_parameter(model, "estimator")
        return Outcome(*quantiles.fit_quantiles(model, X, y, levels, seed, cut))
    if adaptive:
        return with_scale(fit, X, y, None, seed)
    return Outcome(Point(fit_model(model, X, y, seed, cut)))


def prefit_outcome(given: Any, levels: Levels) -> Outcome:
    if isinstance(given, Outcome):
        return given
    if levels is None:
        return Outcome(Point(check_fitted_model(given)))
    if quantiles.is_quantile_forest(final_step(given)[1]):
        return Outcome(*quantiles.forest_quantiles(check_fitted_model(given), levels))
    if not isinstance(given, list | tuple) or len(given) != 3:
        raise ValueError(
            'With conformity_score="cqr" and prefit=True, estimator must be a fitted quantile '
            f"forest or three fitted models, [lower, upper, median]; got {given!r:.60}."
        )
    low, high, median = (Point(check_fitted_model(model)) for model in given)
    return Outcome(median, (low, high))


def with_predict_params(outcome: Outcome, params: dict[str, Any]) -> Outcome:
    point, *pair = (Point.of(m).given(params) for m in (outcome.point, *(outcome.quantiles or ())))
    return Outcome(point, (pair[0], pair[1]) if pair else None, outcome.scale)

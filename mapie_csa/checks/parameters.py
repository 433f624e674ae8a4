"""Checks of scalar arguments and keywords."""

import importlib
import math
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from numbers import Integral, Real
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from mapie_csa.core.types import NO_LIMITS, Limits, Query
from mapie_csa.exceptions import warn

METHODS = ("csa", "cssa", "crc", "pac")
POPULATIONS = ("all", "treated", "control")
SIDES = ("both", "lower", "upper")
_GREATEST_GAMMA = 1e100
Function = TypeVar("Function", bound=Callable[..., Any])


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_named(value: Any, *names: str) -> bool:
    """Whether an argument that may also be a model or an array is one of these strings."""
    return isinstance(value, str) and value in names


def check_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    if not is_named(value, *choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return str(value)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_gamma(gamma: Any, name: str = "gamma") -> float:
    if not is_number(gamma):
        raise TypeError(f"{name} must be one number, 1 or more; got {gamma!r}.")
    if not math.isfinite(gamma) or gamma > _GREATEST_GAMMA:
        raise ValueError(f"{name} must be a finite number from 1 to 1e100; got {gamma}.")
    if gamma < 1:
        raise ValueError(
            f"{name} must be 1 or more; got {gamma}. It is an odds ratio, and 1 means no hidden "
            f"confounding. Did you mean its logarithm? Then pass exp({abs(gamma):g})."
        )
    return float(gamma)


def as_list(values: Any, name: str) -> list[Any]:
    """One value or several, as a list that is not empty."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    listed = list(values) if several else [values]
    if not listed:
        raise ValueError(f"{name} is empty; give at least one value.")
    return listed


def check_gammas(gammas: Any) -> list[float]:
    return [check_gamma(gamma, "gammas") for gamma in as_list(gammas, "gammas")]


def check_fraction(value: Any, name: str, below: float = 1.0) -> float:
    if not is_number(value):
        raise TypeError(f"{name} must be one number between 0 and {below:g}; got {value!r}.")
    if not 0 < value < below:
        hint = f" For {value:g}%, pass {value / 100:g}." if 1 < value < 100 * below else ""
        raise ValueError(f"{name} must lie strictly between 0 and {below:g}; got {value}.{hint}")
    # Through its digits, so that a float32 0.9 means 0.9.
    return float(str(value)) if isinstance(value, np.floating) else float(value)


def check_min_propensity(value: Any) -> float:
    least = check_fraction(value, "min_propensity", below=0.5)
    if least < 1e-15:
        raise ValueError(f"min_propensity must be at least 1e-15; got {value}.")
    return least


def check_query(
    method: Any, gamma: Any, confidence_level: Any, alpha: Any = None, delta: Any = 0.05
) -> Query:
    """``alpha``, where given, overrides ``confidence_level``."""
    if alpha is None:
        alpha = 1 - check_fraction(confidence_level, "confidence_level")
    # Rounded so that alpha=0.2 and confidence_level=0.8 are the same query.
    alpha = float(f"{check_fraction(alpha, 'alpha'):.13g}")
    return Query(
        check_choice(method, "method", METHODS),
        check_gamma(gamma),
        alpha,
        check_fraction(delta, "delta"),
    )


def check_gamma_missing(value: Any) -> float:
    """None, which accepts no gaps in the outcome, allows for none."""
    return 1.0 if value is None else check_gamma(value, "gamma_missing")


def check_null(null: Any) -> float:
    if not is_number(null) or not math.isfinite(null):
        raise ValueError(f"null must be one finite number, such as 0; got {null!r:.60}.")
    return float(null)


def check_range(value: Any) -> Limits | None:
    """``outcome_range``, with an infinite number for an open end."""
    if value is None:
        return None
    ends = (
        list(value) if isinstance(value, tuple | list | np.ndarray) and np.ndim(value) == 1 else []
    )
    if len(ends) != 2 or not all(end is None or is_number(end) for end in ends):
        raise TypeError(
            f"outcome_range must be (low, high), with None for an open end; got {value!r:.60}."
        )
    low, high = (
        float(edge if end is None else end) for end, edge in zip(ends, NO_LIMITS, strict=True)
    )
    if not low < high:
        raise ValueError(
            f"outcome_range is empty or NaN: {value!r}. Give (low, high) with low under high, and "
            "None for an open end."
        )
    return low, high


def check_arm(arm: Any) -> int:
    if not isinstance(arm, Real | np.bool_) or arm not in (0, 1):
        raise ValueError(f"arm must be 1 (treated) or 0 (control); got {arm!r}.")
    return int(arm == 1)


def check_count(value: Any, name: str, least: int) -> int:
    if not (is_number(value) and isinstance(value, Integral)) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_n_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")
    return None if n_jobs is None else int(n_jobs)


def check_balance_function(balance: Any) -> None:
    if balance is not None and not callable(balance):
        raise TypeError(
            "balance must be a function from X to an array of shape (n, K), or None; got "
            f"{type(balance).__name__}."
        )


def warn_if_balance_is_unused(balance: Any, method: str) -> None:
    if balance is not None and method != "cssa":
        warn(f'balance has no effect with method={method!r}; only method="cssa" uses it.')


def check_model_params(params: Any, name: str) -> dict[str, Any]:
    if not isinstance(params, Mapping | None):
        raise TypeError(
            f"{name} must be a dict or None; got {type(params).__name__}. If this is the "
            "treatment, pass it by name, as treatment=."
        )
    return dict(params or {})


def make_rng(random_state: Any) -> np.random.Generator:
    """A generator of our own: NumPy's global one is never read or advanced."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be None, a whole number that is not negative, or a NumPy "
            f"generator; got {random_state!r}."
        ) from error


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the extra "
            f'mapie-csa[{extra}]. In a clone of mapie-csa, run: pip install ".[{extra}]"'
        ) from error


def refuses_sites(function: Function) -> Function:
    """Say why ``sites`` is no argument here."""

    @wraps(function)
    def checked(*args: Any, sites: Any = None, **given: Any) -> Any:
        if sites is not None:
            raise TypeError(
                "sites is for analyze, since a new person's site may be new too. If everyone comes "
                "from a few known sites, put the site in X as a category."
            )
        return function(*args, **given)

    return cast(Function, checked)


def keywords(**aliases: str) -> Callable[[Function], Function]:
    """Accept these other names for arguments, and refuse survey weights with a reason."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def checked(*args: Any, **given: Any) -> Any:
            if given.pop("sample_weight", None) is not None:
                raise TypeError(
                    "sample_weight is not supported here: these guarantees are for people drawn "
                    "like the rows. For survey weights use ConfoundingRobustITE or analyze. To "
                    "weight only the outcome model, pass fit_params={'sample_weight': ...}."
                )
            for alias in aliases.keys() & given.keys():
                if aliases[alias] in given:
                    raise TypeError(f"{alias} is another name for {aliases[alias]}; pass only one.")
                given[aliases[alias]] = given.pop(alias)
            return function(*args, **given)

        return cast(Function, checked)

    return decorate

"""Censored times to an event: the horizon, the times, and how each one ended."""

import re
from datetime import timedelta
from decimal import ROUND_FLOOR
from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.checks.features import only
from mapie_csa.checks.parameters import check_choice, is_number
from mapie_csa.checks.sampling import filled
from mapie_csa.checks.treatments import Labels
from mapie_csa.checks.vectors import as_numbers, as_vector, describe_rows, name_of, refuse_huge
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.survival.follow_up import CENSORED, COMPETING, EVENT, FollowUp
from mapie_csa.core.types import Bools, Floats, Ints
from mapie_csa.exceptions import DataWarning, warn
from mapie_csa.words import number

_DAY = pd.Timedelta(days=1)
_CODING = "1 or True for an event at that time, and 0 or False for someone who was censored then"
_OVERSTATES = "To count a competing event as censored would overstate the risk."


def check_endpoint(
    horizon: Any, target: Any, cause: Any, stated: OutcomeKind
) -> OutcomeKind | None:
    """The kind of outcome that these arguments ask for, or None if they ask for no time.

    ``stated`` is what ``discrete_outcome`` and ``outcome_range`` say, which must not differ.
    """
    as_risk = check_choice(target, "target", ("time", "risk")) == "risk"
    if horizon is None:
        return None
    is_duration = isinstance(horizon, timedelta | np.timedelta64)
    end = pd.Timedelta(horizon) / _DAY if is_duration else horizon
    if not (is_number(end) and 0 < end < np.inf):
        raise ValueError(
            f"horizon must be one finite time above 0, in the unit of Y; got {horizon!r:.60}."
        )
    if cause is not None and not (is_number(cause) and cause >= 1 and cause % 1 == 0):
        raise ValueError(f"cause must be an event's code in event, 1 or more; got {cause!r:.60}.")
    if cause is not None and not as_risk:
        raise ValueError(
            f'cause needs target="risk". {_OVERSTATES} For the time without an event of any kind, '
            "pass event > 0 and no cause."
        )
    limits = None if as_risk else (0.0, float(end))
    kind = OutcomeKind(as_risk, limits, float(end), cause and int(cause), is_duration)
    if stated.limits not in (None, kind.range) or stated.is_binary > as_risk:
        raise ValueError(
            "With a horizon, target sets the outcome's kind and its range. Leave out "
            "discrete_outcome and outcome_range."
        )
    return kind


def refuse_unused(endpoint: OutcomeKind | None, target: Any, cause: Any, event: Any) -> None:
    """The arguments of a censored time, given without an ``event``."""
    if event is None and (endpoint is not None or target != "time" or cause is not None):
        raise ValueError(
            f"horizon, target and cause are for censored times, and need event=: {_CODING}."
        )


def split_structured(Y: Any, event: Any) -> tuple[Any, Any]:
    """The times and the events, which scikit-survival keeps in one array."""
    names = getattr(getattr(Y, "dtype", None), "names", None)
    if not names or len(names) != 2:
        return Y, event
    if event is not None:
        raise ValueError("Y is a structured array, which has the events already. Leave out event.")
    flag, time = names if Y.dtype[0].kind == "b" or Y.dtype[1].kind != "b" else names[::-1]
    return np.asarray(Y[time]), np.asarray(Y[flag])


def check_follow_up(Y: Any, event: Any, kept: Bools | None, kind: OutcomeKind) -> FollowUp:
    """Of all the rows that were given. Those that are not ``kept`` are not looked at."""
    assert kind.horizon is not None
    if event is None:
        raise ValueError(f"With a horizon, Y is a time and needs event=: {_CODING}.")
    times = _check_times(filled(Y, "Y", kept), kind.from_durations)
    return FollowUp(times, _check_status(filled(event, "event", kept), kind.cause), kind.horizon)


def _are_durations(vector: Any) -> bool:
    return pd.api.types.infer_dtype(vector).startswith("timedelta")


def _check_times(Y: Any, from_durations: bool) -> Floats:
    """As numbers, none of them negative or missing. Durations become days."""
    vector = as_vector(Y, "Y")
    if pd.api.types.infer_dtype(vector).startswith("date"):
        raise ValueError(
            "Y has dates, where times since the treatment are needed. Subtract each person's date "
            "of entry, and give the horizon as a duration: pd.Timedelta(days=365)."
        )
    if _are_durations(vector) != from_durations:
        raise ValueError(
            "Y and horizon must both be durations, such as pd.Timedelta(days=365), or both numbers "
            f"in one unit; but only {'horizon' if from_durations else 'Y'} is a duration."
        )
    times = np.asarray(pd.to_timedelta(vector) / _DAY) if from_durations else as_numbers(Y, "Y")
    if (bad := ~(np.isfinite(times) & (times >= 0))).any():
        raise ValueError(
            f"Y is negative, missing or infinite in {describe_rows(bad, times)}. Give each "
            "person's time from the treatment to the event, or to when they were last seen. That "
            "is 0 for someone who was never followed up."
        )
    refuse_huge(times, "Y")
    return times


def _check_status(event: Any, cause: int | None) -> Ints:
    """From the user's codes to ours. With a ``cause``, any other code but 0 competes with it."""
    vector = as_vector(event, "event")
    if (bad := pd.isna(vector)).any():
        raise ValueError(
            f"event is missing in {describe_rows(bad, vector)}. Count such a person as censored "
            "(0), at the last time when they were known to be without the event."
        )
    if text := [value for value in pd.unique(vector) if isinstance(value, str | bytes)]:
        raise ValueError(
            f"event has text, such as {text[0]!r:.30}. It must be {_CODING}: for example "
            "event == the label that stands for the event."
        )
    codes = as_numbers(event, "event")
    if (bad := ~((codes >= 0) & (np.rint(codes) == codes) & np.isfinite(codes))).any():
        raise ValueError(f"event must be {_CODING}, but is not in {describe_rows(bad, codes)}.")
    found = [int(code) for code in np.unique(codes)]
    if cause is None and found == [1, 2]:
        raise ValueError(
            "event has only 1 and 2, which in R stand for censored and an event. If so, pass "
            'event == 2. If they are two kinds of event, pass target="risk" and cause=.'
        )
    if cause is None and max(found, default=0) > 1:
        raise ValueError(
            f"event has the codes {found!r:.60}, where it must be {_CODING}. With several kinds of "
            f'event, pass target="risk" and cause= the code of yours. {_OVERSTATES} For the first '
            "event of any kind, pass event > 0."
        )
    status = np.select([codes == 0, codes == (cause or 1)], [CENSORED, EVENT], COMPETING)
    return status.astype(np.int8)


def check_horizon(rows: FollowUp, t: Ints, labels: Labels, kind: OutcomeKind) -> None:
    """Of the rows to learn from. Every arm that has any censoring must reach the horizon."""
    if kind.cause is not None and not np.any(rows.status == EVENT):
        raise ValueError(f"No row of event has the code cause={kind.cause}. Pass one that it has.")
    if kind.cause == 2 and not np.any(rows.status == CENSORED):
        warn(
            "event has no 0, so nobody counts as censored, and every code but cause is a competing "
            "event. If 1 stands for censored, as in R, pass event == 2 and no cause.",
            DataWarning,
        )
    if not rows.had(EVENT).any():
        warn(
            f"Nobody has the event by horizon={rows.horizon:g}, so the arms cannot differ and the "
            "intervals may be too narrow. Check event, and that horizon is in the unit of Y.",
            DataWarning,
            doubt="nobody has the event by the horizon",
        )
    ends = {labels[arm]: rows.time[t == arm].max() for arm in np.unique(t[rows.is_censored])}
    if ends and min(ends.values()) < rows.horizon:
        label, unit = min(ends, key=lambda label: ends[label]), " days" * kind.from_durations
        raise ValueError(
            f"horizon is {rows.horizon:g}{unit}, but nobody in the arm {label!r} was followed that "
            f"long. The longest that the data support is {_down(ends[label])}{unit}, and one that "
            "many people reach is better."
        )


def refuse_no_horizon(Y: Any, t: Ints, kept: Bools | None) -> None:
    """For times with an ``event``, and no horizon."""
    is_duration = _are_durations(as_vector(Y, "Y"))
    times = only(_check_times(filled(Y, "Y", kept), is_duration), kept)
    longest = min(times[t == arm].max() for arm in np.unique(t))
    raise ValueError(
        "event needs horizon=: the time up to which the arms are compared, in the unit of Y. The "
        f"longest that the data support is {_down(longest)}{' days' * is_duration}. Choose it for "
        "its meaning, and so that many people reach it."
    )


def _down(time: float) -> str:
    """Rounded so that it can be passed back as a horizon."""
    return f"{float(number(time, 5, ROUND_FLOOR).replace(',', '')):.10g}"


def unit_of(Y: Any, kind: OutcomeKind) -> str | None:
    """Of the times, where their type or their name tells it."""
    if kind.from_durations:
        return "days"
    found = re.search(r"(?<![a-z])(hour|day|week|month|year)s(?![a-z])", name_of(Y, "Y").lower())
    return found[0] if found else None


def outcome_name(Y: Any, kind: OutcomeKind) -> str:
    """What the results are about. For a plain outcome that is the name of ``Y``."""
    if kind.horizon is None:
        return name_of(Y, "Y")
    unit = unit_of(Y, kind)
    within = f"within {kind.horizon:,g} {unit}" if unit else f"by time {kind.horizon:,g}"
    if kind.is_binary:
        return f"{'the event' if kind.cause is None else f'event {kind.cause}'} {within}"
    return f"event-free {unit or 'time'} {within.replace('by', 'up to')}"


def check_times_asked(times: Any, kind: OutcomeKind) -> Floats:
    """For a survival curve. By default, a hundred equal steps from 0 to the horizon."""
    if kind.horizon is None:
        raise ValueError("This study has no times to an event. Give analyze event= and horizon=.")
    if times is None:
        return np.linspace(0, kind.horizon, 101)
    vector = as_vector(times if np.ndim(times) else [times], "times")
    if _are_durations(vector) and kind.from_durations:
        vector = np.asarray(pd.to_timedelta(vector) / _DAY)
    asked = as_numbers(vector, "times")
    if not len(asked) or not np.all((asked >= 0) & (asked <= kind.horizon)):
        raise ValueError(
            f"times must lie between 0 and the horizon, {kind.horizon:g}; got {times!r:.60}. For "
            "later ones, analyze again with a later horizon."
        )
    return asked

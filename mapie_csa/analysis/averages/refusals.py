"""The words for an average that the data cannot give, or can only extrapolate to."""

from collections.abc import Callable, Sequence

import numpy as np

from mapie_csa.analysis.averages.support import FEWEST_EFFECTIVE, FEWEST_UNITS, Obstacle, Support
from mapie_csa.analysis.terms.population import POPULATIONS
from mapie_csa.core.sharp import Gammas
from mapie_csa.exceptions import DataWarning, OverlapWarning, UnboundedIntervalWarning, warn
from mapie_csa.words import ROLES, listed, rough_percent

_MOST_NAMED = 8  # subgroups in one warning


def cause_of(support: Support, subgroup: int, arms: tuple[str, ...] = ROLES) -> str | None:
    """Why a subgroup's average is refused, or is not to be relied on. None if it is sound.

    ``arms`` has the words for the control and the treated.
    """
    match support.obstacle(subgroup):
        case Obstacle.EMPTY_ARM if not support.rows[:, subgroup].any():
            return "the arms do not meet"
        case Obstacle.EMPTY_ARM:
            return f"it has no {arms[support.rows[:, subgroup].argmin()]} rows"
        case Obstacle.NO_SPREAD:
            arm = arms[support.effective_units[:, subgroup].argmin()]
            return f"its {arm} arm is a single row, group or site, and an interval needs 2"
        case Obstacle.TOO_FEW:
            fewest = FEWEST_EFFECTIVE if support.has_few_rows(subgroup) else FEWEST_UNITS
            return f"{_worth(support, subgroup, arms)}, and an interval needs {fewest}"
        case Obstacle.CONFOUNDING_LABEL:
            return "its label predicts the treatment beyond the covariates"
    if not support.lacks_overlap(subgroup):
        return None
    share = rough_percent(support.outside[subgroup] / support.n[subgroup])
    return f"{share} lie outside the overlap, where an arm has few outcomes of people like them"


def _worth(support: Support, subgroup: int, arms: tuple[str, ...] = ROLES) -> str:
    effective, unit = support.effective_rows[:, subgroup], "rows"
    if not support.has_few_rows(subgroup):
        effective, unit = support.effective_units[:, subgroup], "independent groups"
    arm = arms[effective.argmin()]
    worth = np.floor(10 * effective.min() + 1e-6) / 10  # down, so that 9.96 is not "10.0"
    return f"its {arm} rows are worth {worth} equally weighted {unit}"


def warn_of_weak_support(
    what: str, names: Sequence[str], population: str, support_of: Callable[[str], Support]
) -> None:
    """One warning for all the subgroups. ``support_of`` judges them in any population.

    ``what`` names the estimand, such as "average effect".
    """
    support, sentences = support_of(population), []
    for subgroup, name in enumerate(names):
        obstacle, cause = support.obstacle(subgroup), cause_of(support, subgroup)
        if cause is not None:
            verdict = "rests on extrapolation" if obstacle is None else "is not known"
            way_out = _way_out(obstacle, subgroup, support_of)
            sentences.append(f"The {what} for {name} {verdict}: {cause}{way_out}.")
        elif support.is_rough(subgroup):
            worth = _worth(support, subgroup)
            sentences.append(f"The interval for {name} is rough: {worth}. It takes more rows.")
    if len(sentences) > _MOST_NAMED:
        sentences[_MOST_NAMED:] = [f"And so for {len(sentences) - _MOST_NAMED} more."]
    if sentences:
        warn(" ".join(sentences), OverlapWarning)


def _way_out(obstacle: Obstacle | None, subgroup: int, support_of: Callable[[str], Support]) -> str:
    """It names only the populations that would get a sound answer."""
    if obstacle is Obstacle.CONFOUNDING_LABEL:
        return "; add it to X"
    if obstacle is Obstacle.EMPTY_ARM:
        return ""
    sound = [f'population="{who}"' for who in POPULATIONS if support_of(who).is_sound(subgroup)]
    return f"; {listed(sound[::-1], 'or')} can be answered" if sound else ""


def warn_of_circular_groups() -> None:
    warn(
        "by looks as if it was cut from this study's own outcomes or estimated effects. The noise "
        "that formed such groups would confirm them, so these intervals do not hold. Use groups "
        "that were fixed beforehand, or let treatment_rule find them: it tests them on other rows.",
        DataWarning,
    )


def warn_of_means_near_zero(names: Sequence[str], arm: int) -> None:
    """For the subgroups whose ratio has no limit on one side, because of this arm's mean."""
    if names:
        lacking = ("no finite upper limit", "no lower limit but 0")[arm]
        warn(
            f"For {', '.join(names[:_MOST_NAMED])}, the mean outcome under "
            f"{('control', 'treatment')[arm]} cannot be told from 0, so the ratio has {lacking}. "
            "average_effect gives the difference, which needs no such limit.",
            UnboundedIntervalWarning,
        )


def warn_of_partial_curve(everyone: Support, of_arm: str) -> None:
    """Where those with overlap are clearly not everyone."""
    if everyone.lacks_overlap(0):
        share = rough_percent(everyone.outside[0] / everyone.n[0])
        warn(
            f"The curve{of_arm} is only for the people of has_overlap_. It leaves out {share} of "
            "the study, whom few or none of the other arm resemble.",
            OverlapWarning,
        )


def warn_of_empty_stretches(count: int, column: str) -> None:
    if count:
        warn(
            f"The curve is not known at {count} of its points: nobody with overlap has a value of "
            f"{column} near them.",
            OverlapWarning,
        )


def warn_of_thin_tails(names: Sequence[str], gammas: Gammas) -> None:
    if names:
        missing = f" and gamma_missing={gammas.missing:g}" if gammas.missing > 1 else ""
        warn(
            f"At gamma={gammas.confounding:g}{missing}, too few rows lie in the tail that sets "
            f"the bounds for {', '.join(names[:_MOST_NAMED])}, so only the outcome's range "
            "limits them. Use a smaller gamma, or more rows.",
            UnboundedIntervalWarning,
        )

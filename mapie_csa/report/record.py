"""All that the paragraph and the page are made from: plain values and frames."""

from dataclasses import dataclass, field

import pandas as pd

from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.analysis.rules.rule import TreatmentRule
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Ends
from mapie_csa.exceptions import RecordedWarning
from mapie_csa.individuals.overlap import Overlap

FEWEST_IN_A_LEVEL = 10  # rows of an arm, for a value to be printed: a usual limit on disclosure
FDR = 0.1  # the false discovery rate at which the paragraph and the page count named people


@dataclass(frozen=True)
class Run:
    """How an analysis was run. It is pickled with the study."""

    outcome_model: str
    propensity_model: str
    n_folds: int
    n_repeats: int
    seed: int | None  # a random_state that repeats it
    versions: dict[str, str]
    warnings: tuple[RecordedWarning, ...]
    # By arm and population: how far the seed moves its estimate, in standard errors. One round
    # cannot tell.
    seed_errors: dict[int, dict[str, float]] = field(default_factory=dict)
    weights_may_be_counts: bool = False  # since they are whole numbers
    recalibrated: bool = False  # whether the propensity was refitted on the study's own rows
    time_unit: str | None = None  # of censored times, where it is known

    @property
    def doubts(self) -> tuple[str, ...]:
        """Of the warnings that make the results probably wrong, a clause each."""
        return tuple(dict.fromkeys(each.doubt for each in self.warnings if each.doubt))


@dataclass(frozen=True)
class OverlapCount:
    """Who lies outside the overlap, and why."""

    outside: tuple[int, ...]  # by arm
    in_sites_with_one_arm: int
    parted_by: tuple[str, ...]  # the names of the covariates that part the arms
    seen_parted_by: tuple[str, ...]  # and of those that part the seen outcomes from the missing
    matters: bool  # whether the average for everyone is refused for it, or is extrapolated


@dataclass(frozen=True)
class SiteCount:
    total: int
    as_category: int  # the others are clusters


@dataclass(frozen=True, kw_only=True)
class Description:
    """Who was studied, and with what settings."""

    outcome: str
    treatment: str
    labels: Labels
    arm_sizes: tuple[int, ...]  # the control, the treated, and any others together
    missing: tuple[int, ...]  # outcomes, of the first two
    weighted: bool
    overlap: OverlapCount
    sites: SiteCount | None
    n_covariates: int
    grouped: bool  # whether a person may have several rows
    has_groups_of_sites: bool
    kind: OutcomeKind
    gamma: float
    gamma_missing: float
    seed_error: float
    confidence_level: float
    method: str
    side: str
    run: Run
    against_everyone: str | None  # why the average for everyone is refused or extrapolated
    everyone_is_refused: bool
    population: str | None  # the widest whose average is sound
    is_rough: bool  # whether it rests on fewer rows than an ordinary interval needs

    @property
    def allows_dropout(self) -> bool:
        """Whether the bounds allow for dropout that is informative."""
        return any(self.missing) and self.gamma_missing > 1

    @property
    def is_timed(self) -> bool:
        """Whether the outcome comes from a time to an event."""
        return self.kind.horizon is not None

    @property
    def dropout(self) -> str:
        """The word for an outcome's not being seen."""
        return "censoring" if self.is_timed else "dropout"

    @property
    def is_bounded(self) -> bool:
        """Whether anything is taken to be hidden, so that bounds differ from the estimate."""
        return self.gamma > 1 or self.allows_dropout

    @property
    def arms(self) -> tuple[str, ...]:
        """The control's and the treated's names. A bare number would not read as one."""
        return tuple(
            label if isinstance(label, str) else f"{self.treatment} = {label}"
            for label in self.labels
        )

    @property
    def comparison(self) -> str:
        return f"{self.arms[1]} against {self.arms[0]}"


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The answers at the study's own gamma, for the paragraph."""

    study: Description
    unconfounded: pd.Series | None  # the row of average_effect at gamma 1
    confounded: pd.Series | None  # and at the study's gamma
    in_overlap: pd.Series | None  # the row of the overlap at gamma 1, where that matters
    dropout_value: float | None  # the gamma_missing that the average withstands, if any is missing
    # Whether the data stop setting bounds before the interval reaches zero.
    gamma_value_is_capped: bool
    dropout_value_is_capped: bool
    levels: tuple[float, float] | None  # of a risk or a time: under control, and under treatment
    shares: pd.DataFrame
    named: dict[str, int]  # by direction
    too_small_to_name: bool


@dataclass(frozen=True, kw_only=True)
class OverGamma:
    """The answers at several gammas, which are the first level of each index."""

    averages: pd.DataFrame | None
    shares: pd.DataFrame
    named: pd.DataFrame  # with a column a direction


@dataclass(frozen=True, kw_only=True)
class Comparing:
    """All that the report says of one arm against the control."""

    findings: Findings
    # These three have the rows "control", "treated", "difference" and, for a 0/1 outcome, "ratio".
    crude: pd.DataFrame
    adjusted: pd.DataFrame | None  # if nothing is hidden; None where no population has an average
    bounded: pd.DataFrame | None  # the same, at the study's gammas
    n_outside: tuple[int, ...]  # the overlap, in each arm of the whole study
    tabulated: OverGamma  # at a few round gammas
    plotted: OverGamma  # on a fine grid
    over_dropout: pd.DataFrame | None  # the average by gamma_missing, with no confounding
    calibration: GammaCalibration | None
    subgroups: pd.DataFrame | None  # at the study's gammas
    unconfounded_subgroups: pd.DataFrame | None
    curves: dict[str, pd.DataFrame | None]  # by covariate; None where the arms do not overlap
    interval_summary: pd.DataFrame
    intervals: Ends  # each person's, at the study's gamma
    overlap: Overlap


@dataclass(frozen=True, kw_only=True)
class Balance:
    """Of all the arms, or of one comparison where they have no population in common."""

    arms: tuple[int, ...]  # their positions in the study
    population: str
    table: pd.DataFrame  # of ``balance``, without the rows that too few people are in
    details: pd.DataFrame  # of ``covariate_details``, with the same rows
    hidden: pd.DataFrame  # the other rows' standardised differences, by covariate


@dataclass(frozen=True, kw_only=True)
class Report:
    """Its names are the user's ``labels`` already."""

    title: str | None
    comparisons: tuple[Comparing, ...]
    participants: pd.DataFrame  # a row for each arm, and then one for all
    n_without_weight: int  # rows
    covariates: tuple[str, ...]
    balances: tuple[Balance, ...]
    survival: pd.DataFrame | None  # of a time to an event: the curves, by the arms' names
    survival_population: str
    rule: TreatmentRule | None
    warnings: tuple[str, ...]

    @property
    def study(self) -> Description:
        """The first comparison's, for the settings that all share."""
        return self.comparisons[0].findings.study

    @property
    def arms(self) -> list[str]:
        """Their names, the control's first."""
        return [self.study.arms[0], *(each.findings.study.arms[1] for each in self.comparisons)]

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
from mapie_csa.words import WHO, arm_name, is_a_name, listed

FEWEST_IN_A_LEVEL = 10  # rows of an arm, for a value to be printed: a usual limit on disclosure
FDR = 0.1  # the false discovery rate at which the findings count the people singled out


@dataclass(frozen=True)
class Run:
    """How an analysis was run. It is pickled with the study."""

    outcome_model: str
    propensity_model: str  # a model's name, "known", or "shares" for a trial's default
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
    randomized: bool = False  # whether the user said that the arms were assigned by chance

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
    n_without_weight: int  # rows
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
    def has_clusters(self) -> bool:
        """Whether the user's ``groups`` are the independent units."""
        return self.grouped or self.has_groups_of_sites

    @property
    def is_for_some(self) -> bool:
        """Whether there is an average, but only for a part of the people."""
        return self.population not in ("all", None)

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
    def raises_confounding(self) -> bool:
        """Whether to speak of it at all, which a trial does only if asked to."""
        return self.gamma > 1 or not self.run.randomized

    @property
    def hidden(self) -> str:
        """What the bounds allow for."""
        allowed = [f"hidden confounding of up to gamma {self.gamma:g}"] * (self.gamma > 1)
        if self.gamma_missing > 1:
            allowed.append(f"informative {self.dropout} of up to {self.gamma_missing:g}")
        return listed(allowed)

    @property
    def has_named_arms(self) -> bool:
        return all(map(is_a_name, self.labels))

    @property
    def arms(self) -> tuple[str, ...]:
        """The control's and the treated's names."""
        return tuple(arm_name(self.treatment, label) for label in self.labels)

    @property
    def places(self) -> tuple[str, ...]:
        """Likewise, after a number of people."""
        return tuple(f"{'in' if self.has_named_arms else 'with'} {arm}" for arm in self.arms)

    @property
    def comparison(self) -> str:
        return f"{self.arms[1]} against {self.arms[0]}"

    @property
    def who(self) -> str:
        """The ``population`` in words, by the arms' own names where they have them."""
        own = {"control": f"those in {self.arms[0]}", "treated": f"those in {self.arms[1]}"}
        return (WHO | own if self.has_named_arms else WHO).get(self.population or "", "nobody")

    def unit(self, count: int = 2) -> str:
        """A group may be one person's rows, but not in a survey, where it is a sampled cluster."""
        one, several = (
            ("row", "rows") if self.grouped and not self.weighted else ("person", "people")
        )
        return one if count == 1 else several


def excludes_zero(row: pd.Series) -> bool:
    return bool(row["ci_lower"] > 0 or row["ci_upper"] < 0)


@dataclass(frozen=True, kw_only=True)
class Findings:
    """One comparison's answers at the study's own gamma, with which a summary or a report opens."""

    study: Description
    # Rows of average_effect for the study's population, which are NaN if it has none.
    unconfounded: pd.Series  # with nothing hidden
    confounded: pd.Series  # at the study's gammas
    in_overlap: pd.Series | None  # the row of the overlap at gamma 1, where that matters
    dropout_value: float | None  # the gamma_missing that the average withstands, if any is missing
    # Whether the data stop setting bounds before the interval reaches zero.
    gamma_value_is_capped: bool
    dropout_value_is_capped: bool
    levels: tuple[float, float] | None  # of a risk or a time: under control, and under treatment
    shares: pd.DataFrame
    named: dict[str, int]  # by direction
    too_small_to_name: bool

    @property
    def is_found(self) -> bool:
        """Whether an average effect is shown, if nothing is hidden."""
        return excludes_zero(self.unconfounded)


@dataclass(frozen=True, kw_only=True)
class Subgroups:
    """Their rows of ``average_effect``."""

    unconfounded: pd.DataFrame
    bounded: pd.DataFrame  # at the study's gammas
    p_value: float  # of the test that they have one effect; NaN if under two have an average


@dataclass(frozen=True, kw_only=True)
class Comparing:
    """All that the report says of one arm against the control."""

    findings: Findings
    # These three have the rows "control", "treated", "difference" and, for a 0/1 outcome, "ratio".
    crude: pd.DataFrame
    adjusted: pd.DataFrame  # if nothing is hidden; NaN where no population has an average
    bounded: pd.DataFrame  # the same, at the study's gammas
    n_outside: tuple[int, ...]  # the overlap, in each arm of the whole study
    # The average effect, indexed by gamma; empty unless confounding could overturn a finding.
    tabulated: pd.DataFrame  # at a few round values
    plotted: pd.DataFrame  # on a fine grid
    over_dropout: pd.DataFrame | None  # by gamma_missing instead, with no confounding
    calibration: GammaCalibration | None
    subgroups: Subgroups | None
    curves: dict[str, pd.DataFrame | None]  # by covariate; None where the arms do not overlap
    interval_summary: pd.Series  # of persons, at the study's gamma
    intervals: Ends
    overlap: Overlap

    @property
    def arm(self) -> str:
        return self.findings.study.arms[1]


@dataclass(frozen=True, kw_only=True)
class Balance:
    """Of all the arms, or of one comparison where they have no population in common."""

    arms: tuple[int, ...]  # their positions in the study
    who: str  # the people whom each arm is weighted to resemble
    table: pd.DataFrame  # of ``balance``, without the rows that too few people are in
    details: pd.DataFrame  # of ``covariate_details``, with the same rows
    hidden: pd.DataFrame  # the other rows' standardised differences, by covariate


@dataclass(frozen=True, kw_only=True)
class Report:
    """Its names are the user's ``labels`` already."""

    title: str | None
    comparisons: tuple[Comparing, ...]
    participants: pd.DataFrame  # a row for each arm, and then one for all
    covariates: tuple[str, ...]
    balances: tuple[Balance, ...]
    # Of a time to an event: the curves by the arms' names, for everyone or else for the overlap.
    survival: pd.DataFrame | None
    rule: TreatmentRule | None
    warnings: tuple[str, ...]

    @property
    def findings(self) -> list[Findings]:
        return [each.findings for each in self.comparisons]

    @property
    def study(self) -> Description:
        """The first comparison's, for the settings that all share."""
        return self.comparisons[0].findings.study

    @property
    def arms(self) -> list[str]:
        """Their names, the control's first."""
        return [self.study.arms[0], *(each.arm for each in self.comparisons)]

    @property
    def is_for_everyone(self) -> bool:
        return all(each.study.population == "all" for each in self.findings)

    @property
    def is_bounded(self) -> bool:
        return any(each.study.is_bounded for each in self.findings)

    @property
    def has_gaps(self) -> bool:
        return any(any(each.study.missing) for each in self.findings)

    def title_of(self, comparison: Comparing) -> str:
        """For its panel of a figure, which needs none if it is the only comparison."""
        return comparison.findings.study.comparison * (len(self.comparisons) > 1)

    def of_arm(self, comparison: Comparing) -> str:
        """Likewise, the start of its row or its sentence."""
        return f"{comparison.arm}: " * (len(self.comparisons) > 1)

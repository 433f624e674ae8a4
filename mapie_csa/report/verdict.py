"""What a study shows of the average effect: first in words, and then in numbers."""

import math

import pandas as pd

from mapie_csa.report.record import Description, Findings
from mapie_csa.words import WHO, listed, number, outwards, percent, span, withstood

# In standard errors. At this, five seeds typically span a quarter of one.
_NOTICEABLE_SEED = 0.1
_LEAST_GAMMA_VALUE = 1.01  # that does not print as 1.00


def excludes_zero(row: pd.Series) -> bool:
    return bool(row["ci_lower"] > 0 or row["ci_upper"] < 0)


def hidden(study: Description) -> str:
    """What the bounds allow for."""
    allowed = [f"hidden confounding of up to gamma {study.gamma:g}"] * (study.gamma > 1)
    if study.allows_dropout:
        allowed.append(f"informative {study.dropout} of up to {study.gamma_missing:g}")
    return listed(allowed)


def verdict(findings: Findings, name_the_arms: bool) -> list[str]:
    """Whether it worked, and what would overturn that."""
    study, plain, own = findings.study, findings.unconfounded, findings.confounded
    which = f" of {study.comparison}" if name_the_arms else ""
    if study.population is None or plain is None or own is None:
        return [f"These data cannot tell the average effect{which}."]
    if not excludes_zero(plain):
        return [
            f"No average effect{which} on {_what(study)} is shown{_who(study.population)}: it "
            "cannot be told from zero, even without hidden confounding."
        ]
    subject = f"Against {study.arms[0]}, {study.arms[1]}" if name_the_arms else "The treatment"
    verb = "raises" if plain["estimate"] > 0 else "lowers"
    claim = f"{subject} {verb} {_what(study)} on average{_who(study.population)}"
    if study.allows_dropout:  # which the sentence on the bounds then adds
        at_random = "censoring is" if study.is_timed else "outcomes are missing"
        claim = f"If {at_random} at random, {claim[0].lower()}{claim[1:]}"
    if plain["gamma_value"] < _LEAST_GAMMA_VALUE:
        said = [f"{claim}, but only if next to nothing is hidden."]
    else:
        said = [
            f"{claim}, unless something unmeasured changed people's odds of treatment by a factor "
            f"(gamma) of more than {withstood(plain['gamma_value'])}."
        ]
    if findings.dropout_value is not None and findings.dropout_value >= _LEAST_GAMMA_VALUE:
        loss = "being censored" if study.is_timed else "dropout (a missing outcome)"
        said.append(
            "With no hidden confounding, it holds unless the outcome itself changed people's odds "
            f"of {loss} by a factor of more than "
            f"{withstood(findings.dropout_value)}."
        )
    if study.is_bounded:
        survives = "survives" if excludes_zero(own) else "does not survive"
        said.append(f"The finding {survives} {hidden(study)}, which this analysis allows for.")
    return said


def numbers(findings: Findings, in_code: bool) -> list[str]:
    """``in_code`` says that the reader has the program, and can be told an argument's name."""
    return [*_average(findings), *_seed(findings.study, in_code), *_not_for_everyone(findings)]


def _what(study: Description) -> str:
    return f"the probability of {study.outcome}" if study.kind.is_binary else study.outcome


def _who(population: str) -> str:
    return "" if population == "all" else f" for {WHO[population]}"


def _estimate(study: Description, population: str, row: pd.Series) -> str:
    return (
        f"If nothing is hidden, the average effect{_who(population)} is "
        f"{number(row['estimate'])} ({_interval(study, row)})."
    )


def _interval(study: Description, row: pd.Series) -> str:
    ends = span(row["ci_lower"], row["ci_upper"])
    return f"{percent(study.confidence_level)} confidence interval {ends}"


def _levels(study: Description, control: float, treated: float) -> str:
    both = f"{number(treated)} against {number(control)}"
    if study.kind.is_binary:
        return f"That is a risk of {both}."
    gain = " ".join(filter(None, [number(abs(treated - control)), study.run.time_unit]))
    return (
        f"People go {gain} {'longer' if treated > control else 'less'} without the event: {both}."
    )


def _average(findings: Findings) -> list[str]:
    """The estimate, and its bounds at the study's gammas."""
    study, plain, own = findings.study, findings.unconfounded, findings.confounded
    if study.population is None or plain is None or own is None:
        return []
    said = [_estimate(study, study.population, plain)]
    if findings.levels is not None:
        said.append(_levels(study, *findings.levels))
    if study.is_rough:
        said.append("Its interval is rough, since it rests on so few rows.")
    if not study.is_bounded:
        return said
    if math.isinf(own["upper"] - own["lower"]):
        return [*said, f"With {hidden(study)}, the data set no bound on it."]
    lower, upper = outwards(own["lower"], own["upper"])
    said.append(
        f"With {hidden(study)}, it lies between {lower} and {upper} ({_interval(study, own)})."
    )
    if excludes_zero(plain) and not excludes_zero(own) and own["lower"] * own["upper"] > 0:
        said.append(
            "Those bounds exclude zero, but are estimates too: the verdict and its gamma-value "
            "rest on the confidence interval, which does not."
        )
    return said


def _not_for_everyone(findings: Findings) -> list[str]:
    """Why there is no sound average for everyone, whom the overlap leaves out, and its average."""
    study, overlap, row = findings.study, findings.study.overlap, findings.in_overlap
    if study.against_everyone is None:
        return []
    fault = "is not known" if study.everyone_is_refused else "would rest on extrapolation"
    said = [f"The average effect for everyone {fault}: {study.against_everyone}."]
    if row is None:
        return said
    counts = zip(overlap.outside, (WHO["control"], WHO["treated"], "the other arms"), strict=False)
    whom = listed([f"{n:,} of {arm}" for n, arm in counts if n])
    if overlap.in_sites_with_one_arm:
        whom += f"; {overlap.in_sites_with_one_arm:,} of them are in sites that lack an arm"
    said.append(f"The overlap leaves out {whom}.")
    if overlap.parted_by:
        said.append(f"The arms are parted by {listed(overlap.parted_by)}.")
    if overlap.seen_parted_by:
        names = listed(overlap.seen_parted_by)
        parted = "Those who can be followed to the horizon are parted from the rest"
        if not study.is_timed:
            parted = "The seen outcomes are parted from the missing"
        said.append(f"{parted} by {names}.")
    if study.population != "overlap" and not math.isnan(row["estimate"]):
        said.append(_estimate(study, "overlap", row))
    return said


def _seed(study: Description, in_code: bool) -> list[str]:
    error = study.seed_error
    if error <= _NOTICEABLE_SEED:
        return []
    # The seed's variance falls with the number of rounds.
    repeats = 10 * math.ceil(study.run.n_repeats * (2 * error / _NOTICEABLE_SEED) ** 2 / 10)
    remedy = f"use n_repeats={repeats}" if in_code else f"repeat the cross-fitting {repeats} times"
    return [
        f"The seed matters: another would move this estimate by about {error:.1f} of its standard "
        f"error. To stop that, {remedy}."
    ]

"""The report on how its results were made, and on what went amiss."""

import re

from mapie_csa.report.layout import Part, Section, Table
from mapie_csa.report.record import Description, Report
from mapie_csa.words import counted, some_of, span

_MOST_COVARIATES = 200  # that are named
_DEFAULT = (
    "a penalised {kind} regression on the covariates and on curves, steps and products selected "
    "among them, followed by gradient-boosted trees where those helped"
)
# Of users' own models, by a part of the class's name. Others are spelt out from that name.
_FAMILIES = {
    "LGBM|XGB|CatBoost|GradientBoosting": "gradient-boosted trees",
    "Forest|ExtraTrees": "a random forest",
    "Logistic": "a logistic regression",
    "^(Bayesian)?(Ridge|Lasso|ElasticNet)": "a penalised linear regression",
    "LinearRegression": "a linear regression",
    "MLP": "a neural network",
    "Neighbors": "nearest neighbours",
}
_CONFORMAL = {
    "crc": "conformal risk control for each side (Angelopoulos and others, 2022)",
    "csa": "their cutoff CSA",
    "cssa": "their sharper cutoff CSSA",
    "pac": "a cutoff that holds for most data sets",
}


def warnings(report: Report) -> Section:
    text = "As the analyst saw them:" if report.warnings else "The analysis raised none."
    return Section("Warnings", [Part([text], items=report.warnings)])


def methods(report: Report) -> Section:
    """The covariates and models, the design, the inference, and what it takes to repeat them."""
    run = report.study.run
    seed = "from a generator" if run.seed is None else f"random_state={run.seed}"
    software = Table(
        "What it takes to repeat the analysis",
        ("Setting", "Value"),
        [("Seed", seed), *run.versions.items()],
    )
    paragraphs = [_covariates(report), *_models(report)], _design(report), _inference(report)
    return Section("Methods", [*(Part(text) for text in paragraphs if text), Part([], software)])


def _inference(report: Report) -> list[str]:
    """How each answer in this report was made. ``references.py`` must list each work cited."""
    study = report.study
    text = [
        "Averages are doubly robust, by augmented inverse-probability weighting (Robins, Rotnitzky "
        "and Zhao, 1994)."
    ]
    if study.raises_confounding or report.has_gaps:
        text.append(
            "Their bounds tilt the outcomes that were not seen in the worst way that a factor "
            "allows (Dorn, Guo and Kallus, 2021)."
        )
    text += [
        "Confidence intervals are two-sided, from the t distribution and sandwich errors"
        f"{', on the log scale for a ratio' * study.kind.is_binary}. Adjusted ones are widened "
        "where an arm may have missed rows of large weight, or rare large outcomes, so they can be "
        "lopsided.",
        "The least shares hold however a person's two outcomes depend on each other (Makarov, "
        "1982). People are singled out by the false discovery rate (Benjamini and Hochberg, 1995) "
        "of weighted conformal p-values (Jin and Cand\N{LATIN SMALL LETTER E WITH GRAVE}s, 2023). "
        "Their intervals follow conformal sensitivity analysis (Yin, Shi, Wang and Blei, 2024), "
        f"with {_CONFORMAL[study.method]}.",
    ]
    if report.comparisons[0].curves:
        text.append("Along a covariate, the effect is a cubic spline with a simultaneous band.")
    if report.rule is not None:
        text.append(
            "A rule is sought as the small tree with the greatest least gain on one half of the "
            "study, and must be confirmed on the other half."
        )
    return [*text, "The manual of mapie-csa gives each formula and threshold."]


def _covariates(report: Report) -> str:
    names = report.covariates
    if not names:
        return "No covariates were adjusted for."
    named = some_of(names, _MOST_COVARIATES)
    return f"The analysis adjusts for {counted(len(names), 'covariate')}: {named}."


def _models(report: Report) -> list[str]:
    """The sentences on which models were fitted, and how."""
    study, run = report.study, report.study.run
    has_inputs = bool(study.n_covariates or study.sites)
    outcome = _in_words(
        run.outcome_model, "logistic" if study.kind.is_binary else "linear", has_inputs
    )
    treatment = f"came from {_in_words(run.propensity_model, 'logistic', has_inputs)}"
    if run.propensity_model == "known":
        treatment = "was known"
    elif run.propensity_model == "shares":
        treatment = f"was each arm's share{' within its site' * (study.sites is not None)}"
    elif run.propensity_model == run.outcome_model == "auto" and has_inputs:
        treatment = "came from a logistic model of the same kind"
    repeats = f", and averaged over {run.n_repeats} rounds of new folds" * (run.n_repeats > 1)
    text = [
        f"Each arm's outcome was predicted by {outcome}. The propensity {treatment}.",
        f"Predictions were cross-fitted in {run.n_folds} folds{repeats}, so that no model saw the "
        "row that it predicted (Chernozhukov and others, 2018).",
    ]
    if run.recalibrated:
        text.append(
            "The propensity was then recalibrated on all rows, by a ridge logistic "
            "regression on its held-out log odds and the covariates."
        )
    are_defaults = {run.outcome_model, run.propensity_model} <= {"auto", "known", "shares"}
    if are_defaults and any(each.table["missing"].any() for each in report.balances):
        text.append("A missing covariate counted as a value of its own, and cost no row.")
    return text


def _in_words(model: str, kind: str, has_inputs: bool) -> str:
    if model == "auto":
        return _DEFAULT.format(kind=kind) if has_inputs else "its mean in the other folds"
    if model == "econml":
        return "the best of EconML's default classifiers"
    for pattern, words in _FAMILIES.items():
        if re.search(pattern, model):
            return words
    return f"the analyst's own model ({re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', model).lower()})"


def _design(report: Report) -> list[str]:
    """How sites, clusters, weights and unseen outcomes were handled, where there are any."""
    study, text = report.study, _sites(report.study)
    has_small_sites = study.sites is not None and study.sites.total > study.sites.as_category
    if study.has_clusters or has_small_sites:
        unit = "cluster" if study.has_clusters else "site"
        text.append(
            f"The rows of a {unit} stayed in one fold, and errors are clustered, with a correction "
            "for leverage (Bell and McCaffrey, 2002)."
        )
    if study.weighted:
        text.append(
            "Every model and average used the sampling weights. A survey's strata are ignored, "
            "which tends to widen the intervals."
        )
    if report.has_gaps and study.is_timed:
        text.append(
            "The hazard of censoring was predicted out of fold too, in up to four periods. Seen "
            "outcomes were weighted by the inverse of their chance of being seen, and augmented by "
            "how long the censored lasted (Robins and Rotnitzky, 1992). The adjusted curves do the "
            "same at each time."
        )
    elif report.has_gaps:
        text.append(
            "The chance that an outcome is seen was predicted out of fold too, and seen outcomes "
            "were weighted by its inverse."
        )
    if study.kind.limits is not None and not study.is_timed:
        text.append(f"The outcome was taken to be {span(*study.kind.limits)}.")
    return text


def _sites(study: Description) -> list[str]:
    if (sites := study.sites) is None:
        return []
    text = ["People were compared within their own site."]
    if sites.as_category:
        large = counted(sites.as_category, "large site")
        text.append(f"{large} entered the models as a category.")
    if small := sites.total - sites.as_category:
        others = counted(small, "other site" if sites.as_category else "site")
        text.append(
            f"For {others}, the models saw the site's size, its arms' shares and its mean "
            "covariates."
        )
    return text

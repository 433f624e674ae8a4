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
    "Ridge|Lasso|ElasticNet": "a penalised linear regression",
    "LinearRegression": "a linear regression",
    "MLP": "a neural network",
    "Neighbors": "nearest neighbours",
}
_CONFORMAL = {
    "crc": "conformal risk control for each side",
    "csa": "their cutoff CSA",
    "cssa": "their sharper cutoff CSSA",
    "pac": "a cutoff that holds for most data sets",
}
_REFERENCES = (
    "[1] Dorn, Guo and Kallus, arXiv:2112.11449.",
    "[2] Jin and Cand\N{LATIN SMALL LETTER E WITH GRAVE}s, arXiv:2210.01408 and arXiv:2307.09291.",
    "[3] Yin, Shi, Wang and Blei, Conformal Sensitivity Analysis for Individual Treatment Effects, "
    "arXiv:2112.03493.",
)


def warnings(report: Report) -> Section:
    text = "As the analyst saw them:" if report.warnings else "The analysis raised none."
    return Section("Warnings", [Part([text], items=report.warnings)])


def methods(report: Report) -> Section:
    """The covariates and models, the design, the inference, and what it takes to repeat them."""
    study, run = report.study, report.study.run
    inference = [
        "Hidden confounding was bounded by the marginal sensitivity model. Averages are doubly "
        "robust (augmented inverse-probability weighting), with the sharp bounds of Dorn, Guo and "
        "Kallus [1], and the shares apply those to Makarov's bound. People were selected by the "
        "Benjamini-Hochberg rule on weighted conformal p-values, after Jin and "
        "Cand\N{LATIN SMALL LETTER E WITH GRAVE}s [2]. Individual intervals follow the conformal "
        f"sensitivity analysis of Yin, Shi, Wang and Blei [3], with {_CONFORMAL[study.method]}. "
        "Every guarantee is a large-sample one.",
        "Confidence intervals use Student's t and sandwich errors, on the log scale for a ratio. "
        "Adjusted ones are widened where an arm may have missed rows of large weight, or rare "
        "large outcomes, so they can be lopsided.",
    ]
    if report.rule is not None:
        inference.append(
            "The rule is the best tree of up to two questions on one half of the study, by its "
            "least gain under hidden confounding, and was tested on the other half."
        )
    seed = "from a generator" if run.seed is None else f"random_state={run.seed}"
    return Section(
        "Methods",
        [
            Part([_covariates(report), *_models(report)]),
            *([Part(design)] if (design := _design(report)) else []),
            Part(inference, items=_REFERENCES),
            Part([], table=Table(("To repeat it", ""), [("Seed", seed), *run.versions.items()])),
        ],
    )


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
    elif run.propensity_model == run.outcome_model == "auto" and has_inputs:
        treatment = "came from a logistic model of the same kind"
    repeats = f", and averaged over {run.n_repeats} rounds of new folds" * (run.n_repeats > 1)
    text = [
        f"Each arm's outcome was predicted by {outcome}. The chance of treatment {treatment}.",
        f"Predictions were cross-fitted in {run.n_folds} folds{repeats}, so that no model saw the "
        "row that it predicted.",
    ]
    if run.recalibrated:
        text.append(
            "The chance of treatment was then recalibrated on all rows, by a ridge logistic "
            "regression on its held-out log odds and the covariates."
        )
    are_defaults = run.outcome_model == "auto" and run.propensity_model in ("auto", "known")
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
    study, text = report.study, _sites(report.study)
    if study.grouped or study.has_groups_of_sites:
        text.append("The rows of a cluster stayed in one fold, and errors are clustered.")
    if study.weighted:
        text.append("Every model and average used the sampling weights.")
    has_gaps = any(any(each.findings.study.missing) for each in report.comparisons)
    if has_gaps and study.is_timed:
        text.append(
            "The hazard of censoring was predicted out of fold too, in up to four periods. Seen "
            "outcomes were weighted by the inverse of their chance of being seen, with the "
            "augmentation of Robins and Rotnitzky."
        )
    elif has_gaps:
        text.append(
            "The chance that an outcome is seen was predicted out of fold too, and seen outcomes "
            "were weighted by its inverse."
        )
    if study.kind.limits is not None:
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
        text.append(
            f"For {counted(small, 'site')}, the models saw the site's size, its arms' shares and "
            "its mean covariates. A site's rows stayed in one fold, and errors are clustered."
        )
    return text

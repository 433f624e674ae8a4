"""The works that a report may name. It lists those whose citation its text holds."""

from collections.abc import Iterable

_JASA = "Journal of the American Statistical Association"
# By citation: the title, and where to find it.
_WORKS = {
    "Aalen and Johansen, 1978": (
        "An empirical transition matrix for non-homogeneous Markov chains based on censored "
        "observations",
        "Scandinavian Journal of Statistics 5, 141-150",
    ),
    "Angelopoulos and others, 2022": ("Conformal risk control", "arXiv:2208.02814"),
    "Bell and McCaffrey, 2002": (
        "Bias reduction in standard errors for linear regression with multi-stage samples",
        "Survey Methodology 28, 169-181",
    ),
    "Benjamini and Hochberg, 1995": (
        "Controlling the false discovery rate",
        "Journal of the Royal Statistical Society B 57, 289-300",
    ),
    "Chernozhukov and others, 2018": (
        "Double/debiased machine learning",
        "The Econometrics Journal 21, C1-C68",
    ),
    "Crump and others, 2009": (
        "Dealing with limited overlap in estimation of average treatment effects",
        "Biometrika 96, 187-199",
    ),
    "Dorn, Guo and Kallus, 2021": (
        "Doubly-valid/doubly-sharp sensitivity analysis",
        "arXiv:2112.11449",
    ),
    "Dunn, 1961": ("Multiple comparisons among means", f"{_JASA} 56, 52-64"),
    "Jin and Cand\N{LATIN SMALL LETTER E WITH GRAVE}s, 2023": (
        "Model-free selective inference under covariate shift via weighted conformal p-values",
        "arXiv:2307.09291",
    ),
    "Kaplan and Meier, 1958": (
        "Nonparametric estimation from incomplete observations",
        f"{_JASA} 53, 457-481",
    ),
    "Makarov, 1982": (
        "Estimates for the distribution function of a sum of two random variables when the "
        "marginal distributions are fixed",
        "Theory of Probability and its Applications 26, 803-806",
    ),
    "Robins and Rotnitzky, 1992": (
        "Recovery of information and adjustment for dependent censoring using surrogate markers",
        "AIDS Epidemiology: Methodological Issues, 297-331",
    ),
    "Robins, Rotnitzky and Zhao, 1994": (
        "Estimation of regression coefficients when some regressors are not always observed",
        f"{_JASA} 89, 846-866",
    ),
    "Rosenbaum, 2002": ("Observational Studies", "Springer, second edition"),
    "Tan, 2006": (
        "A distributional approach for causal inference using propensity scores",
        f"{_JASA} 101, 1619-1637",
    ),
    "Yin, Shi, Wang and Blei, 2024": (
        "Conformal sensitivity analysis for individual treatment effects",
        f"{_JASA} 119, 122-135; arXiv:2112.03493",
    ),
}


def cited_in(sentences: Iterable[str]) -> list[str]:
    text = " ".join(sentences)
    return [
        f"{cited}. {title}. {where}." for cited, (title, where) in _WORKS.items() if cited in text
    ]

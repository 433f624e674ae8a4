"""The estimator on hard studies: poor overlap, uneven noise, real covariates, one data set."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import real_studies
from benchmarks.coverage import ROWS, TARGETS, fit, intervals
from benchmarks.runner import LEVEL, Experiment, Row, main, measure
from benchmarks.studies import Population, observe, simulate
from mapie_csa import ConfoundingRobustITE, conformal_cutoff, metrics


def job_training(splitting: str, seed: int) -> Iterator[Row]:
    """The experiment's controls are like the treated. A separate logistic model says who is not."""
    study, experiment = real_studies.load("cps"), real_studies.load("nsw")
    judge = make_pipeline(StandardScaler(), LogisticRegression()).fit(study.X, study.T)
    odds = judge.decision_function(study.X)
    people = {
        "like": experiment.X[experiment.T == 0],
        "unlike": study.X[odds < odds[study.T == 1].min()],
    }
    ite = fit(study, seed, cv=5 if splitting == "cv=5" else None)
    for who, X in people.items():
        unbounded = metrics.share_unbounded(*ite.effect_interval(X))
        yield {"splitting": splitting, "seed": seed, "people": who, "unbounded": unbounded}


def third_apart(n: int, rng: np.random.Generator) -> Population:
    """A third are never treated, and their effect follows another law."""
    X = rng.uniform(size=(n, 5))
    apart = X[:, 0] < 1 / 3
    means = X[:, 1], X[:, 1] + 2 * X[:, 2] + 6 * apart
    return Population(X, np.where(apart, 1e-9, 0.3 + 0.4 * X[:, 1]), means)


def no_overlap(splitting: str, seed: int) -> Iterator[Row]:
    rng = np.random.default_rng(seed)
    study, new = (observe(third_apart(n, rng), rng) for n in (ROWS, TARGETS))
    ends = np.array(fit(study, seed, cv=5 if splitting == "cv=5" else None).effect_interval(new.X))
    bounded = np.isfinite(ends[0])
    row = measure((new.Y1 - new.Y0)[bounded], ends[:, bounded])
    yield {"splitting": splitting} | row | {"unbounded": 1 - bounded.mean()}


def scores(case: str, seed: int) -> Iterator[Row]:
    name, propensity = case.split("_")
    study, new = simulate(name, ROWS, [seed, 0]), simulate(name, TARGETS, [seed, 1], 2)
    model = 0.5 if propensity == "flat" else "auto"
    for score in ("absolute", "adaptive"):
        ite = fit(
            study, seed, model_propensity=model, conformity_score=score, strategy="bonferroni"
        )
        cell = {"study": name, "propensity": propensity, "score": score}
        yield cell | measure(new.Y1 - new.Y0, intervals(ite, new, "observed", "crc", 2))


def pac(size: int, seed: int) -> Iterator[Row]:
    """Each data set's worst-case coverage, by integration. Noise is largest where e is least."""
    rng = np.random.default_rng(seed)
    x, grid = rng.uniform(size=2 * size), (np.arange(2000) + 0.5) / 2000
    x = x[rng.uniform(size=2 * size) < 0.1 + 0.8 * x]
    sizes, e = np.abs(rng.normal(size=len(x))) * (2.3 - 2 * x), 0.1 + 0.8 * grid
    shares = {"all": (e, 1 - e), "treated": (e, 0 * e), "control": (0 * e, 1 - e)}
    for (population, (own, other)), gamma, method in product(
        shares.items(), (1, 2, 4), ("crc", "pac")
    ):
        params = {"gamma": gamma, "method": method, "population": population, "delta": 0.1}
        cutoff = conformal_cutoff(sizes, 0.1 + 0.8 * x, e, confidence_level=LEVEL, **params)
        tail = 2 * stats.norm.sf(cutoff / (2.3 - 2 * grid))
        worst = np.minimum(gamma * tail, 1 - (1 - tail) / gamma)
        coverage = 1 - (own @ tail + other @ worst) / np.sum(own + other)
        bounded = np.isfinite(cutoff)
        yield {"population": population, "gamma": gamma, "method": method} | {
            "coverage": coverage,
            "under": coverage < LEVEL,
            "width": 2 * np.median(cutoff),
            "unbounded": 1 - np.average(bounded, weights=own + other),
        }


def real_covariates(name: str, seed: int) -> Iterator[Row]:
    """A fifth of the rows are new people. The models were tuned on seeds from 1,000 up."""
    rng = np.random.default_rng(seed)
    people = real_studies.drawn_on(name, rng)
    study = observe(people, rng)
    new, train = np.split(rng.permutation(len(study.Y)), [len(study.Y) // 5])
    noises = people.noise.rvs((2, 100_000), random_state=rng)
    oracle = 2 * np.quantile(np.abs(noises[1] - noises[0]), LEVEL) * people.scales[0][new].mean()
    for splitting, cv in {"halves": None, "cv=5": 5}.items():
        ite = ConfoundingRobustITE(confidence_level=LEVEL, cv=cv, random_state=seed)
        ite.fit(study.Y[train], study.T[train], X=study.X.iloc[train])
        row = measure((study.Y1 - study.Y0)[new], ite.effect_interval(study.X.iloc[new]))
        yield {"covariates": name, "splitting": splitting} | row | {"ratio": row["width"] / oracle}


EXPERIMENTS = [
    Experiment("job_training", job_training, ("halves", "cv=5"), 5),
    Experiment("no_overlap", no_overlap, ("halves", "cv=5"), 20),
    Experiment(
        "scores",
        scores,
        ("noisy where rare_flat", "noisy where rare_auto", "homoscedastic_auto"),
        20,
    ),
    Experiment("pac", pac, (1000,), 500),
    Experiment("real_covariates", real_covariates, real_studies.available("nhefs", "catheter"), 20),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

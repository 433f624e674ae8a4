"""False discoveries, power and the shares who benefit, against known truth and on shuffled data."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit
from sklearn.utils import Bunch

from benchmarks import real_studies
from benchmarks.runner import Experiment, Row, main
from mapie_csa import ConfoundingRobustITE, StudyAnalysis, analyze
from mapie_csa.core.chances import Chances
from mapie_csa.core.outcome_kind import OutcomeKind
from mapie_csa.core.types import Query
from mapie_csa.core.weights import two_arm_chances
from mapie_csa.datasets.sampler import sample_counterfactual
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.discoveries import Question
from mapie_csa.ite.selection import NewPeople, new_p_values
from mapie_csa.report.record import Run

FDR = 0.1


def helped_study(design: str, share: float, gamma: float, gain: float, seed: Any) -> Bunch:
    """A share gain ``gain`` to twice as many noise scales, and nobody else is affected at all.

    The treated would have done better anyway, by the shifting tilt, which fools the test most.
    With opposed noises everyone has some effect, and each missing outcome is tilted against it.
    """
    rng, copies = np.random.default_rng(seed), 10 if design == "ten rows a person" else 1
    n = 300 if design == "300 rows" else 3000 // copies
    X = rng.uniform(size=(n, 5))
    e = expit(8 * X[:, 0] - 4) if design == "poor overlap" else 0.25 + 0.5 * X[:, 0]
    T, noise = rng.binomial(1, e), stats.expon(-1) if design == "skewed" else stats.norm()
    plain = noise.rvs(n, random_state=rng)
    tilted = sample_counterfactual(
        np.zeros(n), gamma=gamma, tilt="shift", noise=noise, random_state=rng
    )
    tail = noise.isf(1 / (gamma + 1))
    beyond = (tail + 1) / (gamma + 1) if design == "skewed" else noise.pdf(tail)
    shift = (gamma - 1 / gamma) * beyond  # the tilted noise's mean
    base, effect = X[:, 0] + X[:, 2], gain * (1 + X[:, 3]) * (X[:, 1] < share)
    means = np.array([base, base + effect + shift])
    Y0 = base + np.where(T, tilted, plain)
    Y1 = Y0 + effect
    if design == "opposed noises":
        tilted[np.argsort(plain * (1 - 2 * T))] = np.sort(tilted)
        Y0, Y1 = base + np.where(T, tilted, plain), base + effect + np.where(T, plain, -tilted)
        means[1] = base + effect
    if design == "0-1 outcome":
        Y0, Y1, means = 1.0 * (Y0 > 3), 1.0 * (Y1 > 3), stats.norm.cdf(means - 3)
    rows = np.repeat(np.arange(n), copies)
    visit = 0.2 * rng.normal(size=len(rows)) * (copies > 1)
    Y, groups = np.where(T, Y1, Y0)[rows] + visit, rows if copies > 1 else None
    known = {"means": means[:, rows], "e": e[rows]}
    return Bunch(X=X[rows], T=T[rows], Y=Y, effect=(Y1 - Y0)[rows], groups=groups, **known)


def known_study(data: Bunch) -> PredictedStudy:
    """From the true ``means``, of shape (2, n), the propensity ``e``, and any ``scales``."""
    return PredictedStudy(
        X=data.X,
        XW=data.X,
        y=data.Y,
        t=data.T,
        kind=OutcomeKind(is_binary=bool(np.isin(data.Y, [0, 1]).all())),
        groups=data.get("groups"),
        means=data.means,
        scales=data.get("scales", np.ones_like(data.means)),
        chances=two_arm_chances(data.e),
    )


def with_known_models(data: Bunch) -> StudyAnalysis:
    run = Run("known", "known", 0, 0, None, {}, ())
    return StudyAnalysis(known_study(data), run, Query("crc", 1.0, 0.1), "both", ("Y", "T"))


def _score(selected: Any, effect: np.ndarray) -> Row:
    count, right = np.sum(selected), np.sum(selected & (effect > 0))
    return {"fdr": (count - right) / max(count, 1), "power": right / max(np.sum(effect > 0), 1)}


def trial(models: str, case: str, seed: int) -> Iterator[Row]:
    design, *numbers = case.split("_")
    share, gamma, gain = map(float, numbers)
    data, new = (helped_study(design, share, gamma, gain, [seed, k]) for k in (0, 1))
    if models == "known":
        study, question = with_known_models(data), Question(FDR, 1, 0.0, gamma)
        copies = 1 if new.groups is None else np.bincount(new.groups)[new.groups]
        people = NewPeople(
            new.means[None], np.ones_like(new.means)[None], Chances(two_arm_chances(new.e))
        )
        chosen = question.frame(*new_p_values(known_study(data), people, question, copies), None)
    else:  # one round of folds, which is the noisier case
        study = analyze(
            data.Y, data.T, X=data.X, groups=data.groups, n_repeats=1, random_state=seed
        )
        ite = ConfoundingRobustITE(
            strategy="bonferroni", discrete_outcome=design == "0-1 outcome", random_state=seed
        )
        chosen = ite.fit(data.Y, data.T, X=data.X, groups=data.groups).select(
            new.X, fdr=FDR, gamma=gamma, groups=new.groups
        )
    cell = {"design": design, "helped": share, "gamma": gamma, "gain": gain}
    truths = np.mean([data.effect > 0, data.effect < 0], axis=1)
    shares = study.effect_shares(gamma=gamma)
    held = (shares["ci_lower"] <= truths) & (shares["ci_upper"] >= truths)
    more = {
        "coverage": held["above"],
        "under": not held["below"],
        "at_least": shares["at_least"]["above"],
    }
    own = study.select(fdr=FDR, gamma=gamma)["selected"]
    yield cell | {"people": "own"} | _score(own, data.effect) | more | {"truth": truths[0]}
    yield cell | {"people": "new"} | _score(chosen["selected"], new.effect)
    if gamma > 1:
        ignoring = study.select(fdr=FDR, gamma=1)["selected"]
        yield cell | {"people": "ignoring"} | _score(ignoring, data.effect)


def known(case: str, seed: int) -> Iterator[Row]:
    return trial("known", case, seed)


def default(case: str, seed: int) -> Iterator[Row]:
    return trial("default", case, seed)


def shuffled(name: str, seed: int) -> Iterator[Row]:
    data = real_studies.load(name)
    T = np.random.default_rng(seed).permutation(data.T)
    study = analyze(data.Y, T, X=data.X, n_repeats=2, random_state=seed)
    shares = study.effect_shares()
    for direction in ("above", "below"):
        found = study.select(fdr=FDR, direction=direction)["selected"].any()
        yield {"study": name, "finding": f"anyone selected {direction}", "any": found}
        yield {
            "study": name,
            "finding": f"a share {direction}",
            "any": shares["ci_lower"][direction] > 0,
        }
    yield {
        "study": name,
        "finding": "an average",
        "any": study.average_effect()["gamma_value"].item() > 1,
    }


def real(name: str, seed: int) -> Iterator[Row]:
    data = real_studies.load(name)
    study = analyze(data.Y, data.T, X=data.X, random_state=seed)
    for gamma, direction in product((1, 1.5, 2, 3), ("above", "below")):
        yield {"study": name, "gamma": gamma, "direction": direction} | {
            "selected": study.select(fdr=FDR, direction=direction, gamma=gamma)["selected"].mean(),
            "at_least": study.effect_shares(gamma=gamma)["at_least"][direction],
        }


HARD = ("skewed", "0-1 outcome", "poor overlap", "300 rows", "ten rows a person", "opposed noises")
CASES = [f"plain_{share}_{gamma}_3" for share, gamma in product((0, 0.1, 0.3, 0.6), (1, 2, 3))]
CASES += [f"{design}_{rest}_3" for design in HARD for rest in ("0_1", "0.3_2")]
CASES += [f"plain_0.25_3_{gain}" for gain in (1, 2, 4)]
REAL = real_studies.available("fish", "nhefs", "catheter")
EXPERIMENTS = [
    Experiment("selection_known", known, CASES, 200),
    Experiment(
        "selection_default",
        default,
        [c for c in CASES if c.startswith("plain") or "_0_" not in c],
        50,
    ),
    Experiment("selection_shuffled", shuffled, REAL, 30),
    Experiment("selection_real", real, REAL, 2),
]

if __name__ == "__main__":
    main(EXPERIMENTS, __doc__)

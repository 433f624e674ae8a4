"""The experiments of Yin, Shi, Wang and Blei (arXiv:2112.03493), through the public interface."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from benchmarks import pages, paper_figures
from benchmarks.paper_models import (
    band_of_two_forests,
    effect_estimator,
    fish_split,
    outcome_ends,
    outcome_runs,
)
from benchmarks.runner import LEVEL, Experiment, Row, main, measure
from mapie_csa import ate_bounds, metrics
from mapie_csa.datasets.simulated import make_confounded_study

NOISES = ("homoscedastic", "heteroscedastic")
GAMMAS = (1, 1.5, 2, 3, 4)
TARGETS = 4000


def draw(noise: str, seed: int) -> tuple[Bunch, dict[float, Bunch]]:
    """A study, and the same targets under each gamma."""
    study = make_confounded_study(noise=noise, random_state=2 * seed)
    return study, {
        gamma: make_confounded_study(TARGETS, gamma=gamma, noise=noise, random_state=2 * seed + 1)
        for gamma in GAMMAS
    }


def row(noise: str, gamma: float, name: str, truth: np.ndarray, ends: Any) -> Row:
    shrinkage = metrics.shrinkage_margin(truth, *ends, confidence_level=LEVEL)
    cell = {"study": noise, "gamma": gamma, "interval": name}
    return cell | measure(truth, ends) | {"shrinkage": shrinkage}


def outcome(noise: str, seed: int) -> Iterator[Row]:
    study, worlds = draw(noise, seed)
    runs = outcome_runs(study, seed)
    for gamma, new in worlds.items():
        for name in ("ITE-NUC", "CSA-M", "CSA-Q", "CSSA-M", "CRC"):
            yield row(noise, gamma, name, new.Y1, outcome_ends(runs, name, new.X, gamma))


def bootstrap(noise: str, seed: int) -> Iterator[Row]:
    """As in the paper's Table 1, Y(0) is 0, so that the effect is Y(1)."""
    study, worlds = draw(noise, seed)
    settings = {"X": study.X, "alpha": 1 - LEVEL, "n_bootstrap": 100, "random_state": seed}
    for gamma, new in worlds.items():
        interval = ate_bounds(study.Y * study.T, study.T, gamma=gamma, **settings).interval
        ends = np.outer(interval, np.ones(TARGETS))
        yield {"study": noise, "gamma": gamma, "interval": "Boot.Sens."} | measure(new.Y1, ends)


def bart(noise: str, seed: int) -> Iterator[Row]:
    from stochtree import BARTModel

    study, worlds = draw(noise, seed)
    model, own = BARTModel(), study.T == 1
    model.sample(
        study.X[own],
        study.Y[own],
        X_test=worlds[1].X,
        num_mcmc=500,
        general_params={"random_seed": seed, "num_threads": 1},
    )
    means = model.y_hat_test
    noises = np.random.default_rng(seed).normal(size=means.shape) * model.global_var_samples**0.5
    levels = [0.5 - LEVEL / 2, 0.5 + LEVEL / 2]
    intervals = {
        "BART": np.quantile(means, levels, axis=1),
        # One interval for everybody, from the spread of the fitted means across people.
        "BART, pooled": np.outer(np.quantile(means.mean(axis=1), levels), np.ones(TARGETS)),
        "BART with noise": np.quantile(means + noises, levels, axis=1),
    }
    for name, ends in intervals.items():
        for gamma, new in worlds.items():
            yield {"study": noise, "gamma": gamma, "interval": name} | measure(new.Y1, ends)


def effect(noise: str, seed: int) -> Iterator[Row]:
    study, worlds = draw(noise, seed)
    estimators = {
        "nested CSA-M": effect_estimator("mean", seed, strategy="nested_inexact"),
        "nested CSA-Q": effect_estimator("quantile", seed, strategy="nested_inexact"),
        "Bonferroni": effect_estimator("mean", seed, strategy="bonferroni"),
    }
    for name, ite in estimators.items():
        ite.fit(study.Y, study.T, X=study.X)
        for gamma, new in worlds.items():
            yield row(noise, gamma, name, new.Y1 - new.Y0, ite.effect_interval(new.X, gamma=gamma))


def band(noise: str, seed: int) -> Iterator[Row]:
    """Our nested quantile band, beside one with a forest for each end, as the authors have.

    The two share a first stage. Each band learns from 1,500 people's intervals.
    """
    study, worlds = draw(noise, seed)
    more = make_confounded_study(1500, noise=noise, random_state=10_000 + seed)
    ite = effect_estimator("quantile", seed, strategy="nested_inexact")
    ite.fit(study.Y, study.T, X=study.X)
    for gamma in (1, 4):
        new, observed = worlds[gamma], ite.effect_interval(more.X, Y=more.Y, T=more.T, gamma=gamma)
        bands = {
            "one forest": ite.effect_interval(new.X, gamma=gamma),
            "a forest for each end": band_of_two_forests(more.X, observed, new.X, seed),
        }
        for name, ends in bands.items():
            cell = {"study": noise, "gamma": gamma, "interval": "nested CSA-Q", "band": name}
            yield cell | measure(new.Y1 - new.Y0, ends)


def fish(score: str, seed: int) -> Iterator[Row]:
    train, new = fish_split(seed)
    ite = effect_estimator(score, seed, strategy="nested_inexact").fit(train.Y, train.T, X=train.X)
    for level in (0.5, 0.6, 0.7, 0.8, 0.9):
        summary = ite.sensitivity_summary(new.X, alpha=1 - level, gammas=np.linspace(1, 3, 9))
        for gamma, shares in summary.to_frame().iterrows():
            signs = {
                name: shares[f"share_{name}"] for name in ("positive", "negative", "unbounded")
            }
            yield {"score": score, "level": level, "gamma": gamma} | signs


EXPERIMENTS = [
    Experiment("paper_outcome", outcome, NOISES),
    Experiment("paper_effect", effect, NOISES),
    Experiment("paper_band", band, NOISES, trials=20),
    Experiment("paper_bootstrap", bootstrap, NOISES),
    Experiment("paper_bart", bart, NOISES, trials=10),
    Experiment("paper_fish", fish, ("mean", "quantile")),
]

if __name__ == "__main__":
    if main(EXPERIMENTS, __doc__):
        paper_figures.draw_all()
        pages.write_all()

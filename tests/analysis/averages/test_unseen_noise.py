import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from mapie_csa import analyze
from mapie_csa.analysis.averages.unseen_noise import UnseenNoise
from mapie_csa.analysis.terms.population import Population
from mapie_csa.core.sharp import GREATEST, LEAST, NOTHING_HIDDEN, Gammas
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy
from tests.support import assert_hits

EVERYONE = Population("all", (CONTROL, TREATED))


def known_study(y, t, e, weights=None):
    X, zeros = np.zeros((len(y), 1)), np.zeros((2, len(y)))
    chances = np.array([1 - e, e])
    return PredictedStudy(
        X=X, XW=X, y=y, t=t, means=zeros, scales=zeros + 1, chances=chances, weights=weights
    )


def error_of(study, population=EVERYONE, gammas=NOTHING_HIDDEN, side=GREATEST, arm=TREATED):
    return UnseenNoise(study, population, study.as_a_whole).error(gammas, (arm, side)).item()


@pytest.mark.parametrize("arms", [(CONTROL, TREATED), (CONTROL,)])
def test_it_is_the_expected_variance_less_the_drawn_one(arms):
    """Residuals of 1 and -1 have no skewness and no tail. No row with the low chance is treated."""
    e = np.where(np.arange(400) < 100, 0.05, 0.5)
    t, y = 1 * (np.arange(400) >= 250), np.tile([1.0, -1.0], 200)
    share, people = (1, 400) if len(arms) == 2 else (1 - e, 250)
    literal = (np.sum(share**2 / e) - np.sum(t * (share / e) ** 2)) / people**2
    assert error_of(known_study(y, t, e), Population("", arms)) ** 2 == pytest.approx(literal)


def test_a_trial_of_symmetric_outcomes_gets_nothing_until_gamma_skews_its_terms():
    y = stats.norm.ppf(np.arange(0.5, 200) / 200)
    study = known_study(np.r_[y, y], np.arange(400) // 200, np.full(400, 0.5))
    assert error_of(study) == pytest.approx(0, abs=1e-6)
    assert 0 < error_of(study, gammas=Gammas(2)) < error_of(study, gammas=Gammas(4))


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_it_has_the_outcomes_unit_and_mirrors_with_it(unit):
    rng = np.random.default_rng(0)
    y, e, weights = rng.lognormal(size=300) - 1.6, expit(rng.normal(size=300)), rng.random(300)
    t, gammas = rng.binomial(1, e), Gammas(2)
    plain = error_of(known_study(y, t, e, weights), gammas=gammas)
    mirrored = error_of(known_study(-unit * y, t, e, weights), gammas=gammas, side=LEAST)
    assert mirrored / unit == pytest.approx(plain) and plain > 0


def test_a_small_arm_with_few_buyers_or_none_holds_its_level():
    hits, T = [], np.arange(1500) < 75
    for seed in range(40):
        rng = np.random.default_rng(seed)
        spend = (rng.uniform(size=1500) < 0.02) * rng.lognormal(3, 0.5, 1500)
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            row = analyze(spend, T, n_repeats=1, cv=2, random_state=0).average_effect().iloc[0]
        assert np.isfinite(row["ci_upper"])
        hits.append(row["ci_lower"] <= 0 <= row["ci_upper"])
    assert_hits(hits, 0.9)

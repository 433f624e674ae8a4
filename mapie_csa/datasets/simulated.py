"""The paper's simulated study."""

from __future__ import annotations  # so that help() shows arrays' types by name

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr
from sklearn.utils import Bunch

from mapie_csa.checks.parameters import check_choice, check_count, make_rng
from mapie_csa.datasets.sampler import Tilt, sample_counterfactual

_CORRELATION = 0.9


def make_confounded_study(
    n_samples: int = 3000,
    *,
    n_features: int = 20,
    gamma: float = 1.0,
    noise: str = "homoscedastic",
    tilt: str | Tilt = "tails",
    random_state: Any = None,
) -> Bunch:
    """Simulate an observational study with hidden confounding of a known strength.

    The design is that of Yin, Shi, Wang and Blei (arXiv:2112.03493). With covariates uniform on
    (0, 1) and ``f(x) = 2 / (1 + exp(-5 * (x - 0.5)))``::

        mean1 = f(x1) * f(x2)
        mean0 = mean1 + 10 * sin(x3) / (1 + exp(-5 * x3))
        propensity = (1 + Beta(2, 4).cdf(1 - x1)) / 4

    A unit's observed outcome has normal noise. Its other outcome has independent noise, tilted
    by :func:`sample_counterfactual`. For a given seed ``X``, ``T`` and ``Y`` do not depend on
    ``gamma`` or ``tilt``, so one fitted model serves every strength of confounding.

    Parameters
    ----------
    n_samples : int, default=3000
        The number of units, in both arms together.
    n_features : int, default=20
        The number of covariates, at least 3. Only the first three enter the formulas.
    gamma : float, default=1.0
        The strength of hidden confounding, from 1 (none) to 1000.
    noise : {"homoscedastic", "heteroscedastic"}, default="homoscedastic"
        A noise scale of 1 and independent covariates; or a scale drawn for each unit from
        U(0.5, 1.5), and covariates joined by a Gaussian copula with all correlations 0.9.
    tilt : {"tails", "shift"} or callable, default="tails"
        The shape of the confounding, as in :func:`sample_counterfactual`.
    random_state : int or NumPy generator, optional
        Seeds the study.

    Returns
    -------
    Bunch
        ``X`` of shape (n_samples, n_features), and these of shape (n_samples,):

        - ``T``, ``Y``: the treatment (0 or 1) and the observed outcome.
        - ``Y0``, ``Y1``: the two potential outcomes.
        - ``propensity``: P(T=1 | x).
        - ``mean0``, ``mean1``: E[Y | x, T=0] and E[Y | x, T=1].
        - ``scale``: the noise scale.

    Examples
    --------
    >>> study = make_confounded_study(500, gamma=2, random_state=0)
    >>> study.X.shape
    (500, 20)
    >>> np.array_equal(study.Y, np.where(study.T == 1, study.Y1, study.Y0))
    True
    """
    n = check_count(n_samples, "n_samples", 1)
    shape = (n, check_count(n_features, "n_features", 3))
    check_choice(noise, "noise", ("homoscedastic", "heteroscedastic"))
    observed, hidden = map(make_rng, make_rng(random_state).integers(2**63, size=2))

    if noise == "homoscedastic":
        X, scale = observed.random(shape), np.ones(n)
    else:
        shared, own = observed.standard_normal((n, 1)), observed.standard_normal(shape)
        X = ndtr(np.sqrt(_CORRELATION) * shared + np.sqrt(1 - _CORRELATION) * own)
        scale = observed.uniform(0.5, 1.5, n)
    mean1 = 4 * expit(5 * (X[:, 0] - 0.5)) * expit(5 * (X[:, 1] - 0.5))
    mean0 = mean1 + 10 * np.sin(X[:, 2]) * expit(5 * X[:, 2])
    propensity = (1 + stats.beta.cdf(1 - X[:, 0], 2, 4)) / 4

    treated = observed.random(n) < propensity
    factual = np.where(treated, mean1, mean0) + scale * observed.standard_normal(n)
    counterfactual = sample_counterfactual(
        np.where(treated, mean0, mean1), scale, gamma=gamma, tilt=tilt, random_state=hidden
    )
    return Bunch(
        X=X,
        T=treated.astype(np.int64),
        Y=factual,
        Y0=np.where(treated, counterfactual, factual),
        Y1=np.where(treated, factual, counterfactual),
        propensity=propensity,
        mean0=mean0,
        mean1=mean1,
        scale=scale,
    )

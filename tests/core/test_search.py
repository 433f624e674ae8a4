import numpy as np

from mapie_csa.core.search import search_gamma


def search(thresholds):
    """The gamma-values, the gammas that were tried, and the number of units reported."""
    tried, settled = [], []

    def excludes(gamma, rows):
        tried.append(gamma)
        return gamma <= thresholds[rows]

    return search_gamma(excludes, len(thresholds), settled.append), tried, sum(settled)


def test_each_answer_excludes_and_is_within_a_thousandth():
    thresholds = np.append(np.exp(np.random.default_rng(0).exponential(2, 300)), [1, 1e20])
    values, _, settled = search(thresholds)
    assert np.all((values <= thresholds) & (thresholds < 1.001 * values))
    assert settled == len(thresholds)


def test_units_that_never_or_always_exclude():
    assert search(np.array([0, np.inf]))[0].tolist() == [1, np.inf]


def test_no_units_need_no_calls():
    values, tried, _ = search(np.array([]))
    assert (values.shape, tried) == ((0,), [])


def test_units_share_calls_but_not_answers():
    thresholds = np.random.default_rng(0).uniform(1, 3, 20_000)
    values, tried, _ = search(thresholds)
    assert len(tried) == len(set(tried))
    assert values[:20].tolist() == [search(thresholds[[i]])[0][0] for i in range(20)]

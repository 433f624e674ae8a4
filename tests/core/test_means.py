import numpy as np
import pandas as pd
import pytest

from mapie_csa.core.means import Subgroups


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("count", [1, 3])
def test_the_mean_its_error_and_the_effective_size_are_the_literal_ones(weighted, clustered, count):
    rng, n = np.random.default_rng(0), 200
    rows = pd.DataFrame(
        {
            "term": rng.normal(size=n),
            "member": 1.0 * rng.integers(2, size=n),
            "w": rng.exponential(size=n) if weighted else 1.0,
            "cluster": rng.integers(30, size=n) if clustered else np.arange(n),
            "code": rng.integers(count, size=n),
        }
    )
    subgroups = Subgroups(
        rows["code"].to_numpy() if count > 1 else None,
        count,
        rows["cluster"].to_numpy() if clustered else None,
        rows["w"].to_numpy() if weighted else None,
    )
    found = subgroups.mean(rows["term"].to_numpy(), rows["member"].to_numpy())
    sizes = subgroups.effective_size(rows["member"].to_numpy())
    for code, part in rows.groupby("code"):
        people = (part["w"] * part["member"]).groupby(part["cluster"]).sum()
        totals = (part["w"] * part["term"]).groupby(part["cluster"]).sum()
        mean = totals.sum() / people.sum()
        assert found.value[code] == pytest.approx(mean)
        leverages = people / people.sum() if clustered else 0
        error = np.sqrt(np.sum((totals - mean * people) ** 2 / (1 - leverages))) / people.sum()
        assert found.error[code] == pytest.approx(error)
        assert sizes[code] == pytest.approx(people.sum() ** 2 / np.sum(people**2))


def test_equal_clusters_get_the_error_of_their_means_and_halves_of_sites_more():
    terms, clusters = np.random.default_rng(0).normal(size=60), np.arange(60) // 10
    plain, halves = (
        Subgroups(clusters=clusters, leverages=leverages).mean(terms, np.ones(60)).error.item()
        for leverages in (None, np.full(60, 0.5))
    )
    assert plain == pytest.approx(pd.Series(terms).groupby(clusters).mean().sem())
    assert halves == pytest.approx(plain * np.sqrt(2 * 5 / 6))

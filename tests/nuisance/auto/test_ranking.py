import numpy as np
import pytest

from mapie_csa.nuisance.auto.basis_functions import bin_column
from mapie_csa.nuisance.auto.ranking import association, rank_columns


def test_a_categorys_association_is_its_standardised_analysis_of_variance():
    rng = np.random.default_rng(0)
    codes = rng.integers(5, size=200)
    y = 0.3 * codes + rng.normal(size=200)
    between = sum(np.sum(codes == k) * (y[codes == k].mean() - y.mean()) ** 2 for k in range(5))
    ours = association(bin_column(codes[:, None].astype(float), 0, True), y - y.mean())
    assert ours == pytest.approx((between / y.var() - 4) / np.sqrt(2 * 5))


@pytest.mark.parametrize("categorical", [True, False])
def test_noise_has_no_association_on_average_however_many_levels(categorical):
    rng = np.random.default_rng(0)
    x = rng.integers(200, size=2000).astype(float)
    column, noises = bin_column(x[:, None], 0, categorical), rng.normal(size=(100, 2000))
    assert abs(np.mean([association(column, y - y.mean()) for y in noises])) < 0.3


def test_a_trends_association_is_n_r_squared_less_one():
    rng = np.random.default_rng(0)
    x = rng.integers(4, size=200).astype(float)  # every value is a knot
    y = x + rng.normal(size=200)
    ours = association(bin_column(x[:, None], 0, False), y - y.mean())
    assert ours == pytest.approx(200 * np.corrcoef(x, y)[0, 1] ** 2 - 1)


def test_trends_outrank_noise_and_constants_are_left_out():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(1000, 30))
    Z[:, 0], Z[:, 1], Z[:, 9] = 1, np.nan, np.where(Z[:, 9] > 0, np.nan, 1)
    y = 0.5 * Z[:, 20] - 0.5 * Z[:, 5] + rng.normal(size=1000)
    order = [column.axis.column for column in rank_columns(Z, y, np.zeros(30, dtype=bool))]
    assert set(order[:2]) == {5, 20}
    assert sorted(order) == list(range(2, 30))

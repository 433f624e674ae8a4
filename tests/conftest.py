import pytest
from threadpoolctl import threadpool_limits

from mapie_csa.datasets.fish import fetch_nhanes_fish


@pytest.fixture(scope="session")
def fish():
    """The real study, where it is already on disk. Tests never download it."""
    try:
        return fetch_nhanes_fish(download_if_missing=False)
    except (ImportError, OSError) as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Parallel test workers would otherwise fight over the cores."""
    with threadpool_limits(1):
        yield

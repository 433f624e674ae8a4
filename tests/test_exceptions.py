"""Our warnings are given once and recorded in their own study. Others' go straight to Python."""

import html
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import PredefinedSplit

from mapie_csa import DataWarning, analyze, ate_bounds, calibrate_gamma
from mapie_csa.exceptions import warn
from tests.support import Untouchable, analyzed, fitted, study

data = study(300)
X = pd.DataFrame(data.X[:, :2], columns=["a", "b"])
PATIENCE = 60  # seconds, after which a thread that never arrives fails the test


class ModelWarning(UserWarning):
    pass


def model_warning():
    warnings.warn("Jane Doe has odd values", ModelWarning, stacklevel=1)


class Mean(RegressorMixin, BaseEstimator):
    """Calls a function in each fit. It never resets Python's memory of what was shown."""

    def __init__(self, action=None):
        self.action = action

    def fit(self, X, y):
        self.action()
        self.mean_ = np.mean(y)
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


class WarningLogistic(LogisticRegression):
    fits = 0

    def fit(self, X, y):
        WarningLogistic.fits += 1
        model_warning()
        return super().fit(X, y)


@contextmanager
def shown(action="always"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.resetwarnings()
        if action is not None:
            warnings.simplefilter(action)
        yield caught


def words(result):
    return " ".join(str(result).split())


def state():
    return list(warnings.filters), warnings.showwarning


def test_studies_in_threads_keep_their_own_warnings():
    first_is_fitting, second_is_fitting, first_is_done = (threading.Event() for _ in range(3))

    def in_first():
        first_is_fitting.set()
        assert second_is_fitting.wait(PATIENCE)
        model_warning()

    def in_second():
        second_is_fitting.set()
        assert first_is_done.wait(PATIENCE)

    with shown() as caught, ThreadPoolExecutor(2) as pool:
        before = state()
        first = pool.submit(analyzed, data, X=X.assign(z=data.Y), model_regression=Mean(in_first))
        assert first_is_fitting.wait(PATIENCE)
        warnings.warn("meanwhile", stacklevel=1)
        assert str(caught[-1].message) == "meanwhile"
        second = pool.submit(analyzed, data, X=X, model_regression=Mean(in_second))
        first = first.result()
        first_is_done.set()
        second = second.result()
        assert state() == before
        warnings.warn("later", stacklevel=1)
    given = [w.category for w in caught]
    assert given.count(DataWarning) == 1
    assert str(caught[-1].message) == "later"
    assert "Do not rely" in words(first)
    assert "Do not rely" not in words(second) and "The analysis raised none" in second.to_html()


def test_a_mix_of_calls_in_threads_gives_what_each_gives_alone():
    import matplotlib

    table = X.assign(city=np.where(data.X[:, 3] > 0.5, "north", "south"))
    settings = {"cv": 2, "n_repeats": 1, "random_state": 0}
    ready = analyzed(data)
    calls = [
        lambda: analyze(data.Y, data.T, X=table, **settings).to_html(),
        lambda: analyze(data.Y, data.T, X=table.assign(z=data.Y), **settings).to_html(),
        lambda: str(ready),
        lambda: repr(ate_bounds(data.Y, data.T, X=table, gamma=2, n_bootstrap=9, random_state=0)),
    ]
    with shown("ignore"), ThreadPoolExecutor(4) as pool:
        alone = [call() for call in calls]
        before = matplotlib.rcParams["svg.hashsalt"]
        together = [future.result() for future in [pool.submit(call) for call in calls]]
        assert matplotlib.rcParams["svg.hashsalt"] == before
    assert together == alone


def test_a_filter_that_is_added_during_a_call_stays():
    def add():
        warnings.filterwarnings("ignore", "from a late import")

    with shown(None):
        analyzed(data, model_regression=Mean(add))
        assert [pattern.pattern for _, pattern, *_ in warnings.filters] == ["from a late import"]


@pytest.fixture(params=["one job", "threading", "loky", "dask"])
def n_jobs(request):
    if request.param == "one job":
        yield 1
    elif request.param == "dask":
        settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
        with (
            LocalCluster(n_workers=1, **settings) as cluster,
            Client(cluster),
            joblib.parallel_config("dask"),
        ):
            yield 2
    else:
        with joblib.parallel_config(request.param):
            yield 2


def test_a_models_warning_meets_the_callers_filters_in_any_worker(n_jobs):
    with shown("ignore"):
        warnings.simplefilter("error", ModelWarning)
        with pytest.raises(ModelWarning):
            fitted(data, model_regression=Mean(model_warning), n_jobs=n_jobs)
    with shown("error"):
        warnings.simplefilter("ignore", ModelWarning)
        analyzed(data, model_regression=Mean(model_warning), n_jobs=n_jobs)


LABELLED = {"T": np.where(data.T, "drug", "none"), "categories": ("none", "drug")}


@pytest.mark.parametrize(
    "call",
    [
        lambda **params: analyzed(data, **params),
        lambda **params: analyzed(data, **LABELLED, **params),
        lambda **params: fitted(data, cv=2, **params),
        lambda **params: calibrate_gamma(X, data.T, cv=2, random_state=0, **params),
        lambda **params: ate_bounds(data.Y, data.T, X=X, gamma=2, **params),
    ],
    ids=["analyze", "labels", "fit", "calibrate_gamma", "ate_bounds"],
)
def test_a_warning_that_is_an_error_stops_the_call_at_the_first_fit(call):
    before = WarningLogistic.fits
    with shown("error"), pytest.raises(ModelWarning):
        call(model_propensity=WarningLogistic())
    assert WarningLogistic.fits == before + 1


def test_a_models_warning_is_shown_and_stays_out_of_the_report():
    with shown() as caught:
        result = analyzed(data, model_regression=Mean(model_warning))
    assert {w.category for w in caught} == {ModelWarning}
    assert "The analysis raised none" in result.to_html()


def test_our_own_warning_comes_back_from_a_worker_once(n_jobs):
    def ours():
        warn("from a worker", DataWarning, doubt="a worker said so")

    with shown() as caught:
        result = analyzed(data, model_regression=Mean(ours), n_jobs=n_jobs)
    assert [str(w.message) for w in caught if w.category is DataWarning] == ["from a worker"]
    assert "a worker said so" in words(result)


def test_a_filter_on_the_models_module_applies():
    with shown() as caught:
        warnings.filterwarnings("ignore", module=__name__ + "$")
        analyzed(data, model_regression=Mean(model_warning))
    assert not caught


def test_a_model_may_catch_its_own_warnings():
    def catch():
        with pytest.warns(ModelWarning):
            model_warning()

    with shown("error"):
        analyzed(data, model_regression=Mean(catch))


def test_an_ignored_doubt_is_still_recorded():
    with shown("ignore") as caught:
        result = analyzed(data, X=X.assign(z=data.Y))
    assert not caught and "Do not rely on them yet: column 'z' is a copy" in words(result)
    assert "Column 'z' of X is a copy" in html.unescape(result.to_html())


def test_our_warning_points_at_the_users_line():
    with pytest.warns(DataWarning) as caught:
        analyze(data.Y, data.T, X=X.assign(z=data.Y), cv=2, n_repeats=1, random_state=0)
    assert {w.filename for w in caught} == {__file__}


def test_our_warning_as_an_error_comes_before_any_fit():
    with shown("error"), pytest.raises(DataWarning):
        analyzed(data, X=X.assign(z=data.Y), model_regression=Untouchable())


def test_a_splitter_that_ignores_groups_but_parts_none_is_sound():
    groups = np.arange(300) // 2
    with shown("error"):
        analyzed(data, groups=groups, cv=PredefinedSplit(groups % 3))

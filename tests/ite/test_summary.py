import numpy as np
import pandas as pd
import pytest

from mapie_csa import metrics
from tests.support import fitted, quick, study

data, new = study(500), study(100, seed=1)
NAME = "cost ($) <b>x</b> ($)"


@pytest.mark.filterwarnings("ignore::mapie_csa.UnboundedIntervalWarning")
@pytest.mark.parametrize("known", [{}, {"Y": new.Y, "T": new.T}])
def test_the_table_agrees_with_the_intervals(known):
    ite = fitted(data, confidence_level=0.6)
    table = ite.sensitivity_summary(new.X, gammas=[1, 2, 6], **known).to_frame()
    assert table.index.tolist() == [1, 2, 6]
    for gamma, row in table.iterrows():
        ends = ite.effect_interval(new.X, gamma=gamma, **known)
        assert row.to_dict() == pytest.approx({n: getattr(metrics, n)(*ends) for n in table})


def test_the_frame_keeps_the_index():
    X = pd.DataFrame(new.X, index=np.arange(100)[::-1] * 3)
    ite = fitted(data, gamma=1.5)
    frame = ite.effect_frame(X)
    assert frame.index.equals(X.index)
    assert list(frame) == ["effect", "lower", "upper", "gamma_value"]
    np.testing.assert_array_equal(
        frame.T, [ite.effect(X), *ite.effect_interval(X), ite.gamma_value(X)]
    )


def test_names_and_labels_are_shown_as_typed():
    T = pd.Series(np.where(data.T, "drug", "placebo"), name="pill")
    ite = quick(categories=("placebo", "drug")).fit(pd.Series(data.Y, name=NAME), T, X=data.X)
    summary = ite.sensitivity_summary(new.X)
    text = " ".join(str(summary).split())
    assert NAME in text and "pill = 'drug' (treated)" in text and "on average over people" in text
    assert "cost ($) &lt;b&gt;x&lt;/b&gt; ($)" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({}, "approximate, because the band"),
        ({"strategy": "bonferroni"}, "finite-sample"),
        ({"strategy": "bonferroni", "cv": 2}, "approximate, because models are cross-fitted"),
        ({"strategy": "nested_exact", "method": "cssa"}, "only in large samples"),
        ({"strategy": "nested_inexact"}, "no guarantee"),
    ],
)
def test_the_guarantee_is_stated_for_the_configuration(params, words):
    assert words in " ".join(str(fitted(data, **params).sensitivity_summary(new.X)).split())

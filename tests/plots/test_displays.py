import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from mapie_csa import analyze, calibrate_gamma, plots
from tests.support import analyzed, quick, study

NAME = r"cost ($) <b>\x</b> ($)"
data = study(400)
X = pd.DataFrame(data.X[:, :2], columns=[NAME, "b"])
T = pd.Series(data.T, name=NAME)
ite = quick().fit(pd.Series(data.Y, name=NAME), T, X=X)
calibration = calibrate_gamma(X, T, random_state=0)
known = {"Y": data.Y, "T": data.T}
DRAW = {
    "intervals": lambda **k: plots.IntervalDisplay.from_estimator(ite, X, gammas=[1, 2], **k),
    "shares": lambda **k: plots.SignShareDisplay.from_estimator(ite, X, **known, **k),
    "gamma-values": lambda **k: plots.GammaValueDisplay.from_estimator(
        ite, X, **known, calibration=calibration, **k
    ),
    "calibration": lambda **k: plots.GammaCalibrationDisplay.from_estimator(ite, X, T, **k),
    "overlap": lambda **k: plots.OverlapDisplay.from_estimator(ite, **k),
}


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("name", DRAW)
def test_a_display_draws_on_the_given_axes_with_names_as_typed(name):
    figure, ax = plt.subplots()
    display = DRAW[name](ax=ax)
    assert display.ax_ is ax and display.figure_ is figure and len(plt.get_fignums()) == 1
    figure.canvas.draw()  # which fails if the name is read as mathematics
    assert any(NAME in text.get_text() for text in figure.findobj(Text))
    assert display.plot().figure_ is not figure


@pytest.mark.parametrize("name", DRAW)
def test_without_matplotlib_the_extra_is_named(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        DRAW[name]()


def test_intervals_are_sorted_and_unbounded_ends_are_arrows():
    ends = np.array([-np.inf, 3, 0]), np.array([np.inf, 5, 1])
    ax = plots.IntervalDisplay({1: ends}, confidence_level=0.8).plot().ax_
    bars, *_, down, up = ax.collections
    assert [segment[:, 1].tolist() for segment in bars.get_segments()[:2]] == [[0, 1], [3, 5]]
    assert down.get_offsets()[:, 0] == up.get_offsets()[:, 0] == 3
    assert "Unbounded" in ax.get_legend_handles_labels()[1]


def test_the_curves_show_the_estimators_numbers():
    line = DRAW["shares"](gammas=[1, 2], confidence_levels=[0.7]).ax_.lines[0]
    lowers = [ite.effect_interval(X, **known, alpha=0.3, gamma=gamma)[0] for gamma in (1, 2)]
    np.testing.assert_allclose(line.get_ydata(), np.mean(np.array(lowers) > 0, axis=1))
    curve, strongest, *_ = DRAW["gamma-values"]().ax_.lines
    assert curve.get_ydata()[0] == pytest.approx(np.mean(ite.gamma_value(X, **known) > 1))
    assert strongest.get_xdata()[0] == calibration.to_frame()["median"].max()


found = analyzed(data, Y=pd.Series(data.Y, name=NAME), T=T, X=X)
BY = np.where(data.X[:, 2] > 0.5, NAME, "_low")


@pytest.mark.parametrize("name", sorted(set(plots.__all__) - {"SurvivalDisplay"}))  # of times
def test_every_display_takes_a_study(name):
    needed = {
        "GroupEffectDisplay": {"by": BY},
        "EffectCurveDisplay": {"column": "b"},
        "TreatmentRuleDisplay": {"better": "higher"},
    }
    params = needed.get(name, {})
    figure = getattr(plots, name).from_estimator(found, **params).figure_
    figure.canvas.draw()
    assert any(NAME in text.get_text() for text in figure.findobj(Text))


def test_a_study_brings_its_own_rows_and_its_displays_show_its_numbers():
    with pytest.raises(ValueError, match="Leave out X"):
        plots.IntervalDisplay.from_estimator(found, X)
    with pytest.raises(TypeError, match="result of analyze"):
        plots.SelectionDisplay.from_estimator(ite)
    averages = plots.AverageEffectDisplay.from_estimator(found, gammas=[1, 2]).averages
    np.testing.assert_array_equal(averages.loc[2], found.average_effect(gamma=2).iloc[0])
    line = plots.EffectShareDisplay.from_estimator(found, gammas=[1, 2]).ax_.lines[0]
    assert line.get_ydata()[0] == found.effect_shares()["at_least"]["above"] > 0
    counts = plots.SelectionDisplay.from_estimator(found, fdr=0.4, gammas=[1, 1.1]).counts
    assert counts["above"][1.1] == found.select(fdr=0.4, gamma=1.1)["selected"].sum() > 0


def texts(display):
    return " ".join(" ".join(text.get_text().split()) for text in display.figure_.findobj(Text))


def test_plots_with_little_to_show_say_why():
    endless = np.full(5, -np.inf), np.full(5, np.inf)
    assert "Every interval is unbounded" in texts(
        plots.IntervalDisplay({1: endless}, confidence_level=0.8).plot()
    )
    labels = np.array([0.0, 0, -1, 1]), np.array([1.0, 1, 0, 1])
    bars = plots.IntervalDisplay({1: labels}, confidence_level=0.8).plot().ax_.patches
    assert [bar.get_width() for bar in bars] == [0.25, 0.5, 0.25]
    assert "Every interval holds the null" in texts(plots.GammaValueDisplay(np.ones(9)).plot())
    noisy = replace(calibration, noise_floor=9.0)
    assert "within noise" in texts(plots.GammaValueDisplay([1, 2], calibration=noisy).plot())
    for name in ("shares", "gamma-values"):
        assert "hance: up to 20%" in texts(DRAW[name]()) and "select" in texts(DRAW[name]())


def test_a_rare_arm_is_as_tall_as_the_other():
    treatment = np.arange(10_000) < 100
    overlap = replace(ite.overlap_, propensity=np.where(treatment, 0.3, 1e-4), treatment=treatment)
    steps = plots.OverlapDisplay(overlap).plot().ax_.patches
    assert [np.abs(step.get_data().values).max() for step in steps] == [1, 1]


def test_the_curve_and_the_love_plot_show_the_study_s_numbers():
    line = plots.EffectCurveDisplay.from_estimator(found, "b", gamma=2).ax_.lines[0]
    np.testing.assert_array_equal(line.get_ydata(), found.effect_curve("b")["estimate"])
    _, before, after = plots.BalanceDisplay.from_estimator(found).ax_.collections
    sizes = found.balance().abs().sort_values("smd_before", ascending=False)
    np.testing.assert_array_equal(before.get_offsets()[:, 0], sizes["smd_before"])
    np.testing.assert_array_equal(after.get_offsets()[:, 0], sizes["smd_after"])


def test_a_short_love_plot_keeps_the_worst_after_weighting():
    index = pd.MultiIndex.from_product([["colour"], ["red", "green", "blue"]])
    balance = pd.DataFrame({"smd_before": [np.inf, 1, 0], "smd_after": [0, 0, -0.2]}, index)
    shown = texts(plots.BalanceDisplay(balance, max_rows=2).plot())
    assert "colour: blue" in shown and "green" not in shown and "2 of 3: the worst" in shown
    assert "no covariates" in texts(plots.BalanceDisplay(balance[:0]).plot())


def test_a_curve_with_little_to_show_says_why():
    curve, levels = found.effect_curve("b"), {"gamma": 2, "confidence_level": 0.9}
    assert "cannot tell" in texts(plots.EffectCurveDisplay(curve * np.nan, **levels).plot())
    endless = curve.assign(ci_upper=np.inf)
    assert "Unbounded" in texts(plots.EffectCurveDisplay(endless, **levels).plot())
    with pytest.raises(ValueError, match="compare"):
        plots.EffectCurveDisplay(pd.concat({1: curve, 2: curve}), **levels).plot()


def test_a_far_outlier_is_marked_and_does_not_flatten_the_other_intervals():
    middles = np.append(np.linspace(-1, 1, 49), 1e4)
    ax = plots.IntervalDisplay({1: (middles - 1, middles + 1)}, confidence_level=0.8).plot().ax_
    assert ax.get_ylim()[1] < 5 and "Beyond the axis" in ax.get_legend_handles_labels()[1]


def test_sets_of_effects_that_hold_zero_have_no_colour():
    ends = np.array([-1.0, -1, 0, -1, 0, 1]), np.array([-1.0, 0, 0, 1, 1, 1])
    bars = plots.IntervalDisplay({1: ends}, confidence_level=0.8).plot().ax_.patches
    is_grey = [len(set(bar.get_facecolor()[:3])) == 1 for bar in bars]
    assert is_grey == [False, True, True, True, True, False]


def test_ranges_and_counts_are_labelled_with_few_digits():
    ax = plots.GroupEffectDisplay.from_estimator(found, by=pd.qcut(X["b"], 2, precision=15)).ax_
    assert all(len(line) < 27 for y in ax.get_yticklabels() for line in y.get_text().split("\n"))
    crowded = replace(ite.overlap_, propensity=np.full(444, 0.5), treatment=np.arange(444) % 2)
    ticks = plots.OverlapDisplay(crowded).plot().ax_.get_yticklabels()
    assert {tick.get_text() for tick in ticks} == {"0", "100", "200"}


def test_the_average_effect_of_three_arms():
    rng = np.random.default_rng(0)
    arms = rng.integers(3, size=600)
    labels = np.array(["none", "low", "high"])
    found = analyze(
        arms / 2 + rng.normal(size=600),
        labels[arms],
        categories=labels,
        n_repeats=1,
        random_state=0,
    )
    display = plots.AverageEffectDisplay.from_estimator(found, gammas=[1, 2])
    assert {"low", "high"} <= set(display.ax_.get_legend_handles_labels()[1])
    expected = found.compare("high").average_effect(gamma=2).iloc[0]
    np.testing.assert_allclose(display.averages.loc[(2, "high")], expected)


def test_an_uneven_share_missing_is_tabulated_drawn_and_reported():
    rng, arms = np.random.default_rng(0), np.arange(400) % 2
    X = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
    X.loc[np.arange(400) < np.where(arms, 200, 20), "a"] = np.nan
    found = analyze(rng.normal(size=400), arms, X=X, cv=2, n_repeats=1, random_state=0)
    gaps = found.balance().iloc[:, 5:]
    assert list(gaps) == ["missing_0", "missing_1", "smd_missing_before", "smd_missing_after"]
    before = 0.45 / np.sqrt((0.5 * 0.5 + 0.05 * 0.95) / 2)
    np.testing.assert_allclose(gaps.iloc[:, :3], [[0.05, 0.5, before], [0, 0, 0]])
    assert abs(gaps["smd_missing_after"].iloc[0]) < before / 3
    names = [
        tick.get_text() for tick in plots.BalanceDisplay.from_estimator(found).ax_.get_yticklabels()
    ]
    assert names[0] == "a: missing" and "b: missing" not in names
    assert "share missing of a (SMD 1.17 before" in found.to_html()

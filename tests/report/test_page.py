import html
import re
import shutil
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.utils import Bunch

from benchmarks.design_studies import draw
from benchmarks.selection import helped_study
from benchmarks.studies import simulate
from mapie_csa import analyze
from mapie_csa.analysis.calibration import GammaCalibration
from mapie_csa.analysis.descriptions.crude import crude_results
from mapie_csa.report.naming import Naming
from tests.support import analyzed

NAME = "<b>x</b> & $y$"
data = helped_study("plain", 0.3, 1, 3, 0)
index = [f"patient-{k}" for k in range(3000)]
X = pd.DataFrame({NAME: np.where(data.X[:, 0] > 0.5, NAME, "other"), "b": data.X[:, 1]}, index)
Y, T = (pd.Series(values, index, name=NAME) for values in (data.Y, np.where(data.T, NAME, "none")))


@pytest.fixture(scope="module")
def study():
    with pytest.warns(UserWarning, match="differ only in case"):
        twins = X.assign(site=np.where(data.X[:, 4] > 0.5, "<i>North", "<i>north"))
        return analyze(
            Y, T, X=twins, categories=("none", NAME), gamma=1.5, n_repeats=1, random_state=7
        )


@pytest.fixture(scope="module")
def page(study):
    with pytest.warns(UserWarning, match="differ only in case"):
        calibration = study.calibrate_gamma(cv=2)
    rule = study.treatment_rule(better="higher")
    return study.to_html(calibration=calibration, by=NAME, rule=rule, curve="b")


@pytest.fixture(scope="module")
def page_of_a_survey():
    """With three arms, weights and gaps."""
    survey = draw("all three", 1500, 0)
    design = {"categories": survey.arms, "sample_weight": survey.weights, "gamma_missing": 1.5}
    found = analyzed(survey, **design, gamma=1.2)
    labels = {"x0": NAME, "T": "arm", 0: "usual care", 1: "the new programme", ("T", 2): "both"}
    return found.to_html(
        title=NAME,
        labels=labels,
        by=pd.qcut(survey.X[:, 1], 3),
        rule=found.treatment_rule(better="higher"),
    )


def prose(page):
    """Its paragraphs and list items."""
    return html.unescape(" ".join(re.findall(r"<(?:p|li)>(.*?)</(?:p|li)>", page, re.DOTALL)))


def test_the_page_keeps_names_as_text_and_names_no_row(page):
    assert "<b>" not in page and "<i>" not in page and "patient-" not in page
    assert "://" not in page and len(page) < 500_000
    for part in ("random_state=7", "scikit-learn", "arXiv:2112.03493", "differ only in case"):
        assert part in page


def test_the_sections_come_in_a_papers_order(page):
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Who was studied",
        "Balance",
        "Results",
        "Sensitivity to what is hidden",
        "Subgroups",
        "Whom to treat",
        "The effect along a covariate",
        "Persons",
        "Warnings",
        "Methods",
        "References",
    ]
    assert prose(page).startswith(f"On average, {NAME} raises {NAME}, if nothing is hidden.")
    assert "Rosenbaum" in page and "Gamma-value" in page


def test_several_arms_make_one_report_in_the_studys_own_words(page_of_a_survey):
    text = prose(page_of_a_survey)
    assert page_of_a_survey.count("<h1>") == 1
    assert "the new programme" in text.split(" Y")[0] and "give 'the new programme'" in text
    assert "both against usual care" in page_of_a_survey and "strata are ignored" in text
    assert not re.search("treated|the treatment|of treatment", page_of_a_survey, re.IGNORECASE)
    assert f"4 covariates: {NAME}, x1" in text
    assert "Dropout factor" in page_of_a_survey and "Share of the population" in page_of_a_survey
    assert not re.search(r"\w_\w|\bnan\b|\bauto\b|\bcrc\b", text)


@pytest.mark.parametrize("which", ["page", "page_of_a_survey"])
def test_tables_and_figures_are_numbered_and_every_name_has_its_reference(which, request):
    page = request.getfixturevalue(which)
    for kind, tag in (("Table", "<table>"), ("Figure", "<figure>")):
        numbers = re.findall(rf"<strong>{kind} (\d+)\.</strong>", page)
        assert numbers == [str(k + 1) for k in range(page.count(tag))]
    text, references = html.unescape(page).split("<h2>References</h2>")
    cited = set(re.findall(r"\(([A-Z][^()<>]*, (?:19|20)\d\d)\)", text))
    assert len(cited) > 8 and cited == set(re.findall(r"<li>(.*?\d{4})\. ", references))


def test_labels_replace_the_word_treated():
    x, rng = np.linspace(0, 1, 800), np.random.default_rng(0)
    arms = (x > 0.5) & (np.arange(800) % 2 == 0)
    with warnings.catch_warnings(action="ignore"):
        found = analyzed(Bunch(Y=arms + rng.normal(size=800), T=arms.astype(int), X=x[:, None]))
    page = found.to_html(labels={"treated": "smokers", "control": "non-smokers"})
    before_warnings = page.split("<h2>Warnings")[0]
    assert "the treated" in found.to_html() and "those in smokers" in before_warnings
    assert not re.search("treat", before_warnings, re.IGNORECASE)


def test_with_nothing_found_there_are_no_empty_charts():
    rng = np.random.default_rng(0)
    Y, T = np.repeat(rng.uniform(size=200) < 0.3, 2), np.arange(400) % 2
    page = analyze(Y, T, n_repeats=1, random_state=0).to_html()
    assert "<svg" not in page and "Balance" not in page and "no finding to overturn" in page
    assert f"<td>{Y.sum() // 2}\n(" in page and "Risk ratio" in page


def test_crude_results_are_those_of_a_t_test(study):
    crude = crude_results(study._study, 0.1).loc["difference"]
    welch = stats.ttest_ind(data.Y[data.T == 1], data.Y[data.T == 0], equal_var=False)
    ends = crude[["ci_lower", "ci_upper"]]
    np.testing.assert_allclose(ends, welch.confidence_interval(0.9), atol=1e-3 * np.ptp(ends))


def test_it_says_which_covariates_are_stronger_than_the_gamma_value(study):
    ratios = pd.DataFrame({"mighty": np.full(9, 99.0), "feeble": 1.01})
    text = prose(study.to_html(calibration=GammaCalibration(ratios, 1.02, 1.05, "T")))
    assert re.search(r"Stronger than the gamma-value of [\d.]+: mighty\. ", text)


@pytest.mark.parametrize("name", ["title", "labels", "rule", "calibration"])
def test_an_argument_of_the_wrong_kind_is_named(study, name):
    with pytest.raises(TypeError, match=name):
        study.to_html(**{name: 3})


def test_rare_values_are_counted_in_the_balance_but_not_shown():
    rng, n = np.random.default_rng(0), 400
    table = pd.DataFrame({"x": rng.normal(size=n), "hiv": np.arange(n) < 9})
    table["income"] = np.where(np.arange(n) == 20, 123_456.0, np.nan)
    table["name"] = np.where(np.arange(n) < 9, "Rarename", "Common")
    arms = (np.arange(n) < 9) | (np.arange(n) % 2 == 0)
    found = analyze(
        rng.normal(size=n), arms, X=table, model_propensity=0.5, cv=2, n_repeats=1, random_state=0
    )
    page = found.to_html()
    assert not any(part in page for part in ("Rarename", "123,456", ">hiv<"))
    assert "2 too rare to show" in page


def test_an_arm_without_overlap_does_not_spoil_the_others():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 900)
    arms = np.where(x > 0.5, 2, np.arange(900) % 2)
    survey = Bunch(Y=rng.normal(size=900), T=arms, X=x[:, None])
    with warnings.catch_warnings(action="ignore"):
        text = prose(analyzed(survey, categories=(0, 1, 2)).to_html(curve="x0"))
    assert "After weighting each arm" in text and "too little to be weighted" in text
    assert "The band along x0" in text and "is not known, for want of data (T = 2)" in text


def test_where_the_data_end_before_the_finding_does_it_says_so():
    rng, arms = np.random.default_rng(0), np.arange(200) % 2
    found = analyze(50 * arms + rng.normal(size=200), arms, n_repeats=1, random_state=0)
    assert "as far as the data set any bound" in prose(found.to_html())


def test_the_calibration_of_another_arm_is_warned_of():
    survey = draw("arms", 600, 0)
    found = analyzed(survey, categories=survey.arms)
    calibration = found.compare(1).calibrate_gamma(cv=2)
    with warnings.catch_warnings(action="error"):
        assert "other arms." not in found.to_html(calibration={1: calibration})
    with pytest.warns(UserWarning, match="of other rows, or other arms"):
        assert "other arms." in found.to_html(calibration={2: calibration})


def test_a_label_means_one_thing():
    naming = Naming.of(
        {"Yes": "active", "smoker": "Smoking"}, "T", ("No", "Yes"), ["smoker", "ins"]
    )
    assert (naming.arm("Yes"), naming.level("ins", "Yes")) == ("active", "Yes")
    assert (naming.column("smoker"), naming.level("smoker", "smoker")) == ("Smoking", "smoker")
    with pytest.raises(ValueError, match="two arms one name"):
        Naming.of({0: "same", 1: "same"}, "T", (0, 1), [])


def test_without_jinja_the_extra_is_named(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        study.to_html()


@pytest.mark.parametrize("which", ["page", "page_of_a_survey"])
def test_in_a_browser_it_fetches_nothing_fits_the_screen_and_prints(which, request, tmp_path):
    page = request.getfixturevalue(which)
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        pytest.skip("no Chromium is on the PATH")
    from playwright.sync_api import sync_playwright

    (path := tmp_path / "report.html").write_text(page, "utf-8")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        tab, problems, requests = browser.new_page(), [], []
        tab.on("console", lambda message: problems.append(message.text))
        tab.on("pageerror", lambda error: problems.append(error.message))
        tab.on("request", lambda fetched: requests.append(fetched.url))
        for width in (380, 1200):
            tab.set_viewport_size({"width": width, "height": 800})
            tab.goto(path.as_uri())
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert not problems and set(requests) == {path.as_uri()}
        for part in ("h1", "p", "td, th", "svg text"):
            assert any(NAME in text for text in tab.locator(part).all_text_contents()), part
        tab.emulate_media(media="print")
        tab.set_viewport_size({"width": 720, "height": 1000})  # an A4 page, less its margins
        overflows = "tables => tables.some(table => table.scrollWidth > table.clientWidth + 1)"
        assert not tab.locator(".table").evaluate_all(overflows)
        assert tab.pdf().startswith(b"%PDF")


def test_the_page_is_written_only_once_it_is_whole(tmp_path):
    result, path = analyzed(simulate("skewed", 200, 0)), tmp_path / "report.html"
    page = result.to_html(path, title="\N{GREEK CAPITAL LETTER GAMMA}")
    assert path.read_text("utf-8") == page
    with pytest.raises(ValueError, match="by names"):
        result.to_html(path, by="no such column")
    assert path.read_text("utf-8") == page
    with pytest.raises(FileNotFoundError):
        result.to_html(tmp_path / "no folder" / "report.html")

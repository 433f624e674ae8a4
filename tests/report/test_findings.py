"""The findings: a table first, and then each thing said once."""

import copy
import html
import re

import numpy as np
import pandas as pd
import pytest

from mapie_csa import analyze
from mapie_csa.words import number, span, withstood
from tests.support import words

QUICK = {"cv": 2, "n_repeats": 1, "random_state": 0}
NAME = "<b>x</b> & $y$"


def study_of(effects, **settings):
    rng, names = np.random.default_rng(0), ["usual care", *(f"dose {k}" for k in "ABCDEFGH")]
    names = names[: len(effects) + 1]
    arms = np.arange(400 * len(names)) % len(names)
    Y = pd.Series(np.append(0, effects)[arms] + rng.normal(size=len(arms)), name=NAME)
    return analyze(Y, np.array(names)[arms], categories=names, **QUICK, **settings)


@pytest.fixture(scope="module")
def study():
    return study_of([1, -4], gamma=1.5)


def test_every_effect_is_in_the_first_lines_with_the_frames_own_numbers(study):
    lines, frame = str(study).splitlines(), study.average_effect()
    assert len(lines) <= 25 and max(map(len, lines[5:])) <= 88
    plain = study.average_effect(gamma=1)
    for k, line in enumerate(lines[3:5]):
        row, at_one = frame.iloc[k], plain.iloc[k]
        assert re.split(r"\s\s+", line) == [
            study.categories_[k + 1],
            f"{number(row['estimate'])} ({span(at_one['ci_lower'], at_one['ci_upper'])})",
            f"{span(row['lower'], row['upper'])} ({span(row['ci_lower'], row['ci_upper'])})",
            withstood(row["gamma_value"]),
        ]


def test_the_sentences_give_the_studys_own_numbers(study):
    text, pair = words(study), study.compare("dose B")
    assert f"dose A raises {NAME}, and dose B lowers it, if nothing is hidden" in text
    assert f"at least {int(100 * pair.effect_shares()['ci_lower']['below'])}% of people" in text
    named = pair.select(direction="below")["selected"].sum()
    assert f"{named} people with an effect below zero (dose B)" in text
    assert "400 in usual care, 400 in dose A and 400 in dose B" in text
    assert "not adjusted for their number" in text and "not adjusted" not in words(pair)


def test_more_arms_add_no_sentences():
    def sentences(effects):
        return words(study_of(effects, gamma=1.2)).count(". ")

    assert sentences([1, 1]) == sentences([1] * 8)


def test_a_notebook_shows_the_same(study):
    markup = study._repr_html_()
    assert "<b>" not in markup and "<table>" in markup
    assert html.unescape(re.sub("<[^>]+>", " ", markup)).split() == str(study).split()


def test_a_lost_finding_is_explained(study):
    lost = copy.copy(study)
    lost.gamma = 1.02 * study.average_effect()["gamma_value"].iloc[0]
    assert "The finding for dose A does not survive" in words(lost)
    assert "The finding for dose B survives" in words(lost)
    assert "does not survive" not in words(study)


def test_where_nothing_is_found_it_says_so():
    rng = np.random.default_rng(0)
    twins = np.repeat(rng.normal(size=250), 2) + 1e-3 * rng.normal(size=500)  # one in each arm
    text = words(analyze(twins, np.arange(500) % 2, n_repeats=1, random_state=0))
    assert "cannot be told from zero" in text and "No share of people" in text
    assert "no finding" in text and "overturn" not in text
    assert "Nobody can be singled out at a false discovery rate of 10%." in text
    assert "cannot be told" in words(analyze(np.full(99, 0.1), np.arange(99) % 2, n_repeats=1))
    assert "too small" in words(analyze(rng.normal(size=14), np.arange(14) % 2, random_state=0))


def test_a_doubt_comes_before_the_table():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=300)
    with pytest.warns(UserWarning, match="copy"):
        found = analyze(Y, np.arange(300) % 2, X=pd.DataFrame({"z": Y}), **QUICK)
    for text in (str(found), found._repr_html_(), found.to_html()):
        assert text.index("in doubt") < text.index("Average effect")

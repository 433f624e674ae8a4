"""The second release's own code stores objects and answers, and today's code must agree."""

import pickle

import numpy as np
import pytest

from tests.promises import releases
from tests.promises import second_program as program

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.xdist_group("second")]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return releases.run_on_release("4a8673d", program, tmp_path_factory.mktemp("release"))


def assert_same_but_for_corrections(found, said):
    """The manual's section on upgrading has the one that applies here.

    An average's error allows for rows that an arm missed. That moves its interval and gamma-value.
    """
    averages = [key for key in said if key.startswith(("average", "by"))]
    for key in averages:
        today, then = np.array(found[key], dtype=float), said[key]
        np.testing.assert_allclose(today[:, :4], then[:, :4], 1e-9, 1e-12, err_msg=key)
        releases.assert_limits_are_near(today[:, 4:6].T, then[:, 4:6].T, key)
    shares = [key for key in said if key.startswith("shares")]
    for key in shares:  # whose errors, with groups, allow for each one's leverage
        np.testing.assert_allclose(np.array(found[key], float), said[key], atol=0.002, err_msg=key)
    releases.assert_same(found, {key: said[key] for key in said if key not in averages + shares})


@pytest.mark.parametrize("name", program.CASES)
def test_a_stored_object_answers_as_it_did(release, name):
    stored, said = release.stored[name]
    releases.assert_opens_and_answers(program, name, stored, said, assert_same_but_for_corrections)


def learns_a_scale(name):
    return "adaptive" in name or (name in program.ANALYSES and "binary" not in name)


@pytest.mark.parametrize("name", [name for name in program.CASES if "auto" not in name])
def test_a_released_call_gives_the_numbers_that_it_gave(release, name):
    """Numbers may move through the default models, from which scales and bands are learned."""
    found, said = program.answers(name, program.CASES[name]()), release.stored[name][1]
    if not learns_a_scale(name):
        from_bands = ("effect", "new", "selected, new")
        kept = {key: value for key, value in said.items() if not key.startswith(from_bands)}
        assert_same_but_for_corrections(found, kept)
        return
    assert all(np.shape(found[key]) == value.shape for key, value in said.items())
    if name == "analysis, doubted":  # with a wrong propensity, the estimate leans on the scale
        return
    for key in (key for key in said if key.startswith(("average, 1,", "average, 1.6"))):
        today = np.array(found[key], dtype=float)
        widths = said[key][:, [5]] - said[key][:, [4]]  # of the confidence intervals
        assert not np.any(np.abs(today[:, :4] - said[key][:, :4]) > widths / 10), key


def test_released_signatures_only_gain_optional_keywords(release):
    # Only analyze builds a study, so the constructor's arguments were never offered.
    release.signatures.pop("StudyAnalysis")
    releases.assert_signatures_only_gain_optional_keywords(release)


def test_a_stored_study_keeps_its_names_its_doubts_and_how_it_was_run(release):
    named = pickle.loads(release.stored["auto analysis"][0])
    assert named.effect_frame().index[3] == "p3"
    assert str(named).startswith("The effect of pill on cost\n\nAgainst placebo")
    assert "random_state=0" in named.to_html()
    assert "Do not rely" in " ".join(
        str(pickle.loads(release.stored["analysis, doubted"][0])).split()
    )

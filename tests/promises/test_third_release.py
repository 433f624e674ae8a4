"""The third release's own code stores objects and answers, and today's code must agree."""

import pickle

import numpy as np
import pytest

from tests.promises import releases
from tests.promises import third_program as program

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.xdist_group("third")]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return releases.run_on_release("0d4c85b", program, tmp_path_factory.mktemp("release"))


def difference(today, then):
    """In words, or None where they agree."""
    if today is None or today.shape != then.shape:
        return "is missing, or has another shape"
    if "U" in (today.dtype.kind, then.dtype.kind):
        differs = today != then
    else:
        differs = ~np.isclose(today, then, rtol=1e-9, atol=1e-12, equal_nan=True)
    if not differs.any():
        return None
    return f"has {today[differs][0]} for {then[differs][0]} ({differs.sum()} of {then.size} differ)"


def assert_same(found, said):
    """Names every (question, arguments, column) that moved, and not only the first."""
    differences = {key: difference(found.get(key), then) for key, then in said.items()}
    moved = [f"{key} {words}" for key, words in differences.items() if words]
    assert not moved, "\n".join(moved)


@pytest.mark.parametrize("name", program.CASES)
def test_a_stored_object_answers_as_it_did(release, name):
    releases.assert_opens_and_answers(program, name, *release.stored[name], assert_same)


@pytest.mark.parametrize("name", program.CASES)
def test_a_released_call_gives_the_numbers_that_it_gave(release, name):
    assert_same(program.answers(name, program.CASES[name]()), release.stored[name][1])


def test_released_signatures_only_gain_optional_keywords(release):
    # Only analyze builds a study, so the constructor's arguments were never offered.
    release.signatures.pop("StudyAnalysis")
    releases.assert_signatures_only_gain_optional_keywords(release)


def test_a_stored_study_reports_its_stored_rule_and_calibration(release):
    study, rule, calibration = (
        pickle.loads(release.stored[name][0])
        for name in ("study, every design", "rule, every design", "calibration, sites and weights")
    )
    page = study.to_html(rule=rule, calibration={"low": calibration})
    assert "random_state=0" in page and all(arm in page for arm in program.ARMS)


@pytest.mark.parametrize(
    "name", ["Additive", "Blend", "PooledDiscreteBand", "PooledStretch", "Trees"]
)
def test_the_first_releases_classes_keep_the_names_that_this_one_stored_them_under(name):
    reference = f"cmapie_csa.migrations.first_format\n{name}\n."  # a pickle of the class alone
    assert isinstance(pickle.loads(reference.encode()), type)

"""The third release's own code stores objects and answers, and today's code must agree."""

import pickle

import numpy as np
import pytest

from tests.promises import releases
from tests.promises import third_program as program

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.xdist_group("third")]
AVERAGES = ("average_effect", "average_outcome", "average_ratio", "effect_curve", "effect_shares")
FROM_ERRORS = ("ci_lower", "ci_upper", "gamma_value")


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


def assert_same_but_for_errors(found, said):
    """The errors of averages are corrected ("Upgrading" in the manual), and nothing else moves."""
    limits = [key for key in said if key[0] in AVERAGES and key[2] in FROM_ERRORS]
    for key, then in said.items():
        if key[0] in AVERAGES and then.dtype.kind == "f":
            # Few clusters may now get an answer, or a bound inside that of a 0/1 outcome.
            was_bounded = np.isfinite(then) & (np.abs(then) != 1)
            said = said | {key: np.where(was_bounded, then, found[key])}
    assert_same(found, {key: then for key, then in said.items() if key not in limits})
    for question, arguments, column in limits:
        if column == "ci_lower":
            today, then = (
                np.array([answers[question, arguments, end] for end in FROM_ERRORS[:2]])
                for answers in (found, said)
            )
            releases.assert_limits_are_near(today, then, f"{question}, {arguments}")


def uncorrected(name, said):
    """CSSA no longer balances on a sampling weight ("Upgrading" in the manual)."""
    moved = ("effect_frame", "sensitivity_summary", "overlap_") if name == "study, cssa" else ()
    return {key: then for key, then in said.items() if key[0] not in moved}


@pytest.mark.parametrize("name", program.CASES)
def test_a_stored_object_answers_as_it_did(release, name):
    stored, said = release.stored[name]
    said = uncorrected(name, said)
    releases.assert_opens_and_answers(program, name, stored, said, assert_same_but_for_errors)


@pytest.mark.parametrize("name", program.CASES)
def test_a_released_call_gives_the_numbers_that_it_gave(release, name):
    found, said = program.answers(name, program.CASES[name]()), release.stored[name][1]
    said = uncorrected(name, said)
    if name in program.RULES:  # the search may choose another tree, which does the same
        actions, gain = ("predict", "", "action"), ("attributes", "", "gain")
        margin = said[gain] - said["attributes", "", "ci_lower"]
        assert np.mean(found[actions] == said[actions]) >= 0.95
        assert abs(found[gain] - said[gain]) <= margin
    elif name.startswith("study, auto"):  # the default propensity is a better one
        asked = "average_effect", "population=overlap, null=0.2"
        width = said[*asked, "ci_upper"] - said[*asked, "ci_lower"]
        assert found.keys() >= said.keys()
        assert (np.abs(found[*asked, "estimate"] - said[*asked, "estimate"]) < width / 10).all()
    elif program.uses_whole_default(name):
        assert found.keys() == said.keys()
        if name in program.CALIBRATIONS:
            ratios = "odds_ratios", "", "a"
            assert np.nanmedian(np.abs(np.log(found[ratios] / said[ratios]))) < 0.1
        elif (effect := ("effect", "", "value")) in said:
            widths = np.ptp(said["effect_interval", "new", "value"], axis=0)
            assert np.mean(np.abs(found[effect] - said[effect])) < np.median(widths) / 10
    else:
        assert_same_but_for_errors(found, said)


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

"""The first release's own code stores objects and answers, and today's code must agree."""

import io
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

import mapie_csa
from tests.promises import program

RELEASE = "7b66e28"
pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.xdist_group("release")]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder, root = tmp_path_factory.mktemp("release"), Path(__file__).parents[2]
    try:
        command = ["git", "archive", "--format=zip", RELEASE, "mapie_csa"]
        archive = subprocess.run(command, cwd=root, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"commit {RELEASE} is needed, and there is no git history that has it")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    variables = os.environ | {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, program.__file__, "out"], cwd=folder, env=variables, check=True)
    source, stored, signatures = pickle.loads((folder / "out").read_bytes())
    assert Path(source).is_relative_to(folder)
    return SimpleNamespace(stored=stored, signatures=signatures)


def assert_same(found, expected):
    for key, value in expected.items():
        np.testing.assert_allclose(np.array(found[key], float), value, 1e-9, 1e-12, err_msg=key)


@pytest.mark.parametrize("name", program.CASES)
def test_a_stored_object_answers_as_it_did(release, name):
    stored, said = release.stored[name]
    thing = pickle.loads(stored)
    assert_same(program.answers(name, thing), said)
    assert_same(program.answers(name, pickle.loads(pickle.dumps(thing))), said)
    if isinstance(thing, BaseEstimator):
        assert clone(thing).get_params().keys() == thing.get_params().keys()


@pytest.mark.parametrize("name", [name for name in program.CASES if "auto" not in name])
def test_a_released_call_gives_the_numbers_that_it_gave(release, name):
    """Numbers may move through the default models, from which the nested bands are learned."""
    found, said = program.answers(name, program.CASES[name]()), release.stored[name][1]
    moved = "effect" if name.startswith(("bonferroni", "nested_inexact")) else ("effect", "new")
    assert_same(found, {key: value for key, value in said.items() if not key.startswith(moved)})


def test_released_signatures_only_gain_optional_keywords(release):
    today = program.signatures()
    for name, released in release.signatures.items():
        defaults = {parameter: default for parameter, _, default in released}
        kept = [p for p in today[name] if p[0] in defaults]
        assert [p[:2] for p in kept] == [p[:2] for p in released], name
        assert all(defaults[p] == default or "_empty" in defaults[p] for p, _, default in kept), (
            name
        )
        for _, kind, default in (p for p in today[name] if p not in kept):
            assert kind == "KEYWORD_ONLY" and "_empty" not in default, name


def test_the_public_names():
    assert set(mapie_csa.__all__) == {
        *("ConfoundingRobustITE", "SensitivityConformalRegressor", "SensitivityWeightedConformity"),
        *("ate_bounds", "calibrate_gamma", "conformal_cutoff", "min_miscoverage"),
        *("OverlapWarning", "UnboundedIntervalWarning", "datasets", "metrics", "plots"),
        *("DataWarning", "PropensityWarning", "analyze", "StudyAnalysis"),
    }


def test_a_stored_estimator_selects_observed_units_and_says_to_fit_again_for_new_ones(release):
    ite = pickle.loads(release.stored["nested, cv=None"][0])
    rows = program.rows(program.NEW, None)
    assert ite.select(**rows)["p_value"].min() < 0.1 and len(ite.propensity(rows["X"])) == 40
    with pytest.raises(ValueError, match="Fit again"):
        ite.select(rows["X"])

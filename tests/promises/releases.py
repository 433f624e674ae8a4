"""A release's own code, taken from git history, runs a program and stores what it made."""

import io
import os
import pickle
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

from tests.promises.first_program import signatures

ROOT = Path(__file__).parents[2]


class UncheckedReleaseWarning(Warning):
    """No UserWarning, since these tests ignore those."""


def give_up_on(commit, program):
    """A quiet skip would pass for a kept promise."""
    message = (
        f"Release {commit} went unchecked: the pickles, numbers and signatures of the "
        f"{len(program.CASES)} cases in {program.__name__}. There is no git history that has the "
        "commit. Use a full clone, or run: git fetch --unshallow"
    )
    if os.environ.get("CI"):
        pytest.fail(message, pytrace=False)
    warnings.warn(message, UncheckedReleaseWarning, stacklevel=1)
    pytest.skip(message)


def run_on_release(commit, program, folder):
    try:
        command = ["git", "archive", "--format=zip", commit, "mapie_csa"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        give_up_on(commit, program)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    path = os.pathsep.join(map(str, (folder, ROOT)))
    variables = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", program.__name__, "out"]
    subprocess.run(command, cwd=folder, env=variables, check=True)
    source, stored, released = pickle.loads((folder / "out").read_bytes())
    assert Path(source).is_relative_to(folder)
    return SimpleNamespace(stored=stored, signatures=released)


def assert_same(found, expected):
    for key, value in expected.items():
        np.testing.assert_allclose(np.array(found[key], float), value, 1e-9, 1e-12, err_msg=key)


def assert_opens_and_answers(program, name, stored, said, compare=assert_same):
    thing = pickle.loads(stored)
    compare(program.answers(name, thing), said)
    compare(program.answers(name, pickle.loads(pickle.dumps(thing))), said)
    if isinstance(thing, BaseEstimator):
        assert clone(thing).get_params().keys() == thing.get_params().keys()


def assert_signatures_only_gain_optional_keywords(release):
    today = signatures()
    for name, released in release.signatures.items():
        defaults = {parameter: default for parameter, _, default in released}
        kept = [p for p in today[name] if p[0] in defaults]
        assert [p[:2] for p in kept] == [p[:2] for p in released], name
        assert all(defaults[p] == default or "_empty" in defaults[p] for p, _, default in kept), (
            name
        )
        for _, kind, default in (p for p in today[name] if p not in kept):
            assert kind == "KEYWORD_ONLY" and "_empty" not in default, name


def assert_limits_are_near(today, then, what):
    """Corrected confidence limits, of shape (2, rows), lie within a third of the old width."""
    bounded = np.isfinite(then).all(axis=0)
    moves = np.abs(today - then)[:, bounded] / np.ptp(then[:, bounded], axis=0)
    assert (moves < 1 / 3).all(), f"{what}: {moves.max():.2f} of the width"

import hashlib
import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Event, Thread
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mapie_csa.datasets import fish as loader
from mapie_csa.datasets.fish import fetch_nhanes_fish

CONTENT = b"stands in for the R file"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        fault = self.server.fault
        if fault == "stalled":
            self.server.released.wait()
        elif fault == "not found":
            self.send_error(404)
        elif fault == "not http":
            self.wfile.write(b"nonsense\r\n")
        elif fault != "dropped":
            self.send_response(200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write({None: CONTENT, "truncated": CONTENT[:5]}.get(fault, CONTENT[::-1]))

    def log_message(self, *arguments):
        pass


def read_rda(path):
    assert path.read_bytes() == CONTENT
    numbers = ["gender", "age", "income", "income.missing", "race", "education", "smoking.now"]
    table = pd.DataFrame(dict.fromkeys(numbers, (1, 2)), index=[1, 2], dtype="Int32")
    table["smoking.ever"] = pd.array([True, False])
    table["fish.level"] = pd.Categorical(["low", "high"])
    table["o.LBXTHG"] = [0.5, 8.0]
    return {"nhanes.fish": table}


@pytest.fixture
def server(monkeypatch):
    """A server on loopback in place of the real address, and a reader for its stand-in file."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.fault, server.requests, server.released = None, 0, Event()
        monkeypatch.setattr(loader, "URL", f"http://127.0.0.1:{server.server_port}/fish.Rda")
        monkeypatch.setattr(loader, "SHA256", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setitem(sys.modules, "rdata", SimpleNamespace(read_rda=read_rda))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()


def refusal(folder, **arguments):
    with pytest.raises(OSError) as caught:
        fetch_nhanes_fish(data_home=folder, **arguments)
    message = str(caught.value)
    assert f"Download {loader.URL} and save it as {folder / 'fish.Rda'}" in message
    return message


def test_the_real_study(fish):
    assert fish.X.shape == (1107, 8)
    assert fish.X.index.equals(pd.RangeIndex(1107))
    assert np.bincount(fish.T).tolist() == [873, 234]
    assert np.isfinite(fish.Y).all()
    assert fish.X["race"].dtype == "category"
    assert all(isinstance(dtype, np.dtype) for dtype in fish.X.drop(columns="race").dtypes)
    assert "Zhao, Small and Rosenbaum" in fish.DESCR


def test_one_download_then_the_cache(server, tmp_path):
    folder = tmp_path / "not" / "yet"
    for _ in range(2):
        study = fetch_nhanes_fish(data_home=folder)
        assert (study.T.tolist(), study.Y.tolist()) == ([0, 1], [-1, 3])
    assert server.requests == 1
    assert os.listdir(folder) == ["fish.Rda"]


def test_the_folder_is_the_argument_then_the_variable_then_home(server, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setenv("MAPIE_CSA_DATA", str(tmp_path / "variable"))
    fetch_nhanes_fish(data_home=str(tmp_path / "argument"))
    assert os.listdir(tmp_path) == ["argument"]
    fetch_nhanes_fish()
    assert sorted(os.listdir(tmp_path)) == ["argument", "variable"]
    monkeypatch.delenv("MAPIE_CSA_DATA")
    fetch_nhanes_fish()
    assert (tmp_path / "mapie_csa_data" / "fish.Rda").exists()


@pytest.mark.parametrize("fault", ["truncated", "wrong", "not found", "not http", "dropped"])
def test_a_failed_download_leaves_nothing(server, tmp_path, fault):
    server.fault = fault
    assert "fetching it failed" in refusal(tmp_path)
    assert server.requests == 1
    assert os.listdir(tmp_path) == []


def test_a_stalled_download_is_given_up(server, tmp_path, monkeypatch):
    server.fault = "stalled"
    monkeypatch.setattr(loader, "TIMEOUT_SECONDS", 0.2)
    assert "not finished after 0.2 seconds" in refusal(tmp_path)
    assert os.listdir(tmp_path) == []


def test_a_damaged_cache_is_never_read(server, tmp_path):
    (tmp_path / "fish.Rda").write_bytes(CONTENT[:5])
    assert "wrong checksum" in refusal(tmp_path, download_if_missing=False)
    fetch_nhanes_fish(data_home=tmp_path)
    assert (tmp_path / "fish.Rda").read_bytes() == CONTENT


def test_nothing_is_fetched_or_made_without_leave(server, tmp_path):
    assert "is missing" in refusal(tmp_path / "absent", download_if_missing=False)
    assert (server.requests, os.listdir(tmp_path)) == (0, [])


def test_a_file_in_place_of_the_folder(server, tmp_path):
    (tmp_path / "file").touch()
    assert "fetching it failed" in refusal(tmp_path / "file")
    assert server.requests == 0


def test_a_read_only_folder_serves_its_copy_or_says_why_not(server, tmp_path, monkeypatch):
    def deny(*arguments, **options):
        raise PermissionError("Permission denied")

    # Not chmod, which binds neither root nor Windows.
    monkeypatch.setattr(loader, "TemporaryDirectory", deny)
    assert "Permission denied" in refusal(tmp_path)
    (tmp_path / "fish.Rda").write_bytes(CONTENT)
    assert len(fetch_nhanes_fish(data_home=tmp_path).Y) == 2


def test_a_missing_reader_names_the_extra(server, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match=r"mapie-csa\[datasets\]"):
        fetch_nhanes_fish(data_home=tmp_path)
    assert server.requests == 0

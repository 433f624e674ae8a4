"""The NHANES study of fish consumption and blood mercury."""

import hashlib
import os
from concurrent.futures import Future
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

import numpy as np
from sklearn.datasets import fetch_file
from sklearn.utils import Bunch

from mapie_csa.checks.parameters import check_flag, import_extra

URL = (
    "https://raw.githubusercontent.com/mingzhang-yin/Conformal-sensitivity-analysis/"
    "3366c2dcfbadc68cf31bff2e534db186a8398faa/exp-fish/data/fish.Rda"
)
SHA256 = "621b1524c717e4ea4d213b4552c312aaac78eb7431ec15e651e23b959eeb95db"
TIMEOUT_SECONDS = 30.0

_COVARIATES = {
    "gender": "int64",
    "age": "int64",
    "income": "float64",
    "income.missing": "int64",
    "race": "int64",
    "education": "int64",
    "smoking.ever": "int64",
    "smoking.now": "int64",
}
_DESCRIPTION = """\
Fish consumption and blood mercury in 1,107 US adults.

T  1 for the 234 high consumers of fish, 0 for the 873 low consumers.
Y  The base-2 logarithm of total blood mercury (the survey's LBXTHG).
X  gender, age, income, income.missing, race (a category), education, smoking.ever, smoking.now.

The data are from the National Health and Nutrition Examination Survey (NHANES) 2013-2014 of the
US National Center for Health Statistics, as prepared by Zhao, Small and Rosenbaum (2018). The
file is the copy published with the code of Yin, Shi, Wang and Blei (arXiv:2112.03493).
"""


def fetch_nhanes_fish(
    *, data_home: str | os.PathLike[str] | None = None, download_if_missing: bool = True
) -> Bunch:
    """Load the NHANES 2013-2014 study of fish consumption and blood mercury.

    Needs the ``datasets`` extra. The file is downloaded once, and its checksum is verified on
    every call.

    Parameters
    ----------
    data_home : str or path, optional
        The folder that holds ``fish.Rda``. By default the environment variable
        ``MAPIE_CSA_DATA``, or else ``~/mapie_csa_data``. It is written to only for a download.
    download_if_missing : bool, default=True
        Whether to download the file if it is absent or damaged.

    Returns
    -------
    Bunch
        - ``X``: a data frame of shape (1107, 8), in which ``race`` is a category.
        - ``T``: shape (1107,), 1 for high consumption and 0 for low.
        - ``Y``: shape (1107,), the base-2 logarithm of blood mercury.
        - ``DESCR``: a description, with the credit for the data.

    Raises
    ------
    OSError
        If there is no sound copy and none can be downloaded within 30 seconds. The message says
        where to get the file and where to put it.

    Examples
    --------
    >>> fish = fetch_nhanes_fish()  # doctest: +SKIP
    >>> fish.X.shape, int(fish.T.sum())  # doctest: +SKIP
    ((1107, 8), 234)
    """
    download = check_flag(download_if_missing, "download_if_missing")
    rdata = import_extra("rdata", "datasets", "fetch_nhanes_fish")
    folder = data_home or os.environ.get("MAPIE_CSA_DATA") or "~/mapie_csa_data"
    path = Path(folder).expanduser() / "fish.Rda"
    _ensure_cached(path, download)
    table = rdata.read_rda(path)["nhanes.fish"].reset_index(drop=True).rename(columns=str)
    return Bunch(
        X=table[list(_COVARIATES)].astype(_COVARIATES).astype({"race": "category"}),
        T=(table["fish.level"] == "high").to_numpy(dtype=np.int64),
        Y=np.log2(table["o.LBXTHG"].to_numpy(dtype=np.float64)),
        DESCR=_DESCRIPTION,
    )


def _ensure_cached(path: Path, download: bool) -> None:
    problem = _problem_with(path)
    if problem is None:
        return
    way_out = (
        f"Download {URL} and save it as {path}, or set data_home or MAPIE_CSA_DATA to a folder "
        "that holds it or can be written to."
    )
    if not download:
        raise OSError(f"{path} {problem}, and download_if_missing is False. {way_out}")
    try:
        _download(path)
    except (OSError, HTTPException) as error:
        raise OSError(f"{path} {problem}, and fetching it failed ({error}). {way_out}") from error


def _problem_with(path: Path) -> str | None:
    try:
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
    except FileNotFoundError:
        return "is missing"
    except OSError as error:
        return f"cannot be read ({error.strerror})"
    return None if digest == SHA256 else "has the wrong checksum"


def _download(path: Path) -> None:
    """Put a verified copy at ``path``, or leave nothing behind."""
    path.parent.mkdir(parents=True, exist_ok=True)
    fetched: Future[Path] = Future()

    def fetch(folder: str) -> None:
        try:
            fetched.set_result(fetch_file(URL, folder, path.name, SHA256, n_retries=0))
        except Exception as error:
            fetched.set_exception(error)

    with TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as staging:
        # fetch_file has no timeout, and a firewall that drops packets would hold it for good.
        worker = Thread(target=fetch, args=(staging,), daemon=True)
        worker.start()
        worker.join(TIMEOUT_SECONDS)
        if not fetched.done():
            raise TimeoutError(f"not finished after {TIMEOUT_SECONDS:g} seconds")
        fetched.result().replace(path)

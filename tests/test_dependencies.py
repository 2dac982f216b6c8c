"""What the package needs of its libraries. `make minimums` runs this with their lowest versions."""

import errno
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from fit_output import column, fit_json

from hospido_mc.study.storage import lock

SECOND_RUN = """
import errno, fcntl, pathlib, sys

def unsupported(*args):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock = unsupported
from hospido_mc.study.storage import lock
with lock.locked(pathlib.Path(sys.argv[1])):
    pass
"""


@pytest.mark.filterwarnings("ignore:.*flock")
def test_a_folder_is_locked_on_a_file_system_without_flock(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def unsupported(*args):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    for _ in range(2):
        with lock.locked(tmp_path):
            other = subprocess.run(
                [sys.executable, "-c", SECOND_RUN, tmp_path], capture_output=True, text=True
            )
            assert "another mcsim" in other.stderr


@pytest.mark.parametrize("suffix", ["parquet", "dta", "xlsx"])
def test_each_format_gives_the_fit_of_the_csv(tmp_path, suffix):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(30), 8), "x": rng.normal(size=240).round(3)})
    frame["y"] = (frame["x"] > rng.normal(size=240)).astype(int)
    frame.to_csv(tmp_path / "panel.csv", index=False)
    path = tmp_path / f"panel.{suffix}"
    if suffix == "dta":
        frame.to_stata(path, write_index=False)
    elif suffix == "xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_parquet(path, index=False)

    def estimates(file):
        return column(fit_json(file, "y ~ x | id")[0]["coefficients"])

    assert estimates(path) == pytest.approx(estimates(tmp_path / "panel.csv"))

"""Which compiler runs, and that neither of them ever loads stale machine code."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

from hospido_mc.kernels.compiled import uses_quick_start
from hospido_mc.kernels.store import NOTICE

both_ways = pytest.mark.parametrize("quick_start", ["1", "0"])


def python(code, folder, quick_start="1"):
    """Run the code in the folder, with a cache there, and return what it prints."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "MCSIM_QUICK_START": quick_start}
    command = [sys.executable, "-B", "-c", code]
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip(), result.stderr.strip()


HELPER = """
from hospido_mc.kernels.compiled import helper

@helper
def scaled(x):
    return {} * x
"""
KERNEL = """
import numpy as np
from other_file import scaled
from hospido_mc.kernels.compiled import compiler, kernel
from hospido_mc.kernels.row_loop import RowLoop

@kernel
def shifted(x):
    return scaled(x) + 1

def main():
    out = np.empty((1, 1))
    RowLoop(lambda x: {0: scaled.function(x[0])}, lines=[1])([np.ones((1, 1))], out)
    print(shifted(10), out.item())
"""
USE_KERNEL = "import example; example.main()"


def write_example(folder, factor):
    (folder / "other_file.py").write_text(HELPER.format(factor))
    os.utime(folder / "other_file.py", (0, 0))  # so that its date and size give no edit away
    if not (folder / "example.py").exists():
        (folder / "example.py").write_text(KERNEL)


@both_ways
def test_an_edit_to_a_helper_in_another_file_reaches_kernels_and_formulas(tmp_path, quick_start):
    write_example(tmp_path, factor=2)
    assert python(USE_KERNEL, tmp_path, quick_start) == ("21 2.0", NOTICE)
    write_example(tmp_path, factor=3)
    assert python(USE_KERNEL, tmp_path, quick_start) == ("31 3.0", NOTICE)
    files = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}
    assert python(USE_KERNEL, tmp_path, quick_start) == ("31 3.0", "")
    assert files == {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}


def test_the_package_works_with_the_quick_start_deleted(tmp_path):
    without = shutil.ignore_patterns("__pycache__", "quick_start")
    shutil.copytree(ROOT / "hospido_mc", tmp_path / "hospido_mc", ignore=without)
    write_example(tmp_path, factor=2)
    code = (
        f"import hospido_mc.api, hospido_mc.cli; {USE_KERNEL}; print(example.compiler().__file__)"
    )
    printed, _ = python(code, tmp_path)
    assert printed.splitlines() == ["21 2.0", str(tmp_path / "hospido_mc/kernels/plain.py")]


def test_only_one_module_names_the_quick_start():
    files = [file for file in ROOT.glob("hospido_mc/**/*.py") if "quick_start" not in file.parts]
    naming = [file.name for file in files if "quick_start" in file.read_text(encoding="utf-8")]
    assert naming == ["compiled.py"]


def test_the_quick_start_is_used_only_on_tested_versions_and_can_be_turned_off(monkeypatch):
    versions = pytest.importorskip("hospido_mc.kernels.quick_start.versions")
    import numba

    installed = versions.installed()
    assert installed[0] == numba.__version__
    monkeypatch.delenv("MCSIM_QUICK_START", raising=False)
    for place in range(4):
        other = (*installed[:place], "0.1", *installed[place + 1 :])
        monkeypatch.setattr(versions, "TESTED", {other})
        assert not uses_quick_start()
    monkeypatch.setattr(versions, "TESTED", {installed})
    assert uses_quick_start()
    monkeypatch.setenv("MCSIM_QUICK_START", "0")
    assert not uses_quick_start()


WORKERS = """
from concurrent.futures import ThreadPoolExecutor
from joblib import Parallel, delayed
from hospido_mc.kernels.compiled import kernel

@kernel
def double(x):
    return 2 * x

def work(values):
    with ThreadPoolExecutor(4) as threads:
        return list(threads.map(double, values))

def main():
    print(*Parallel(2)(delayed(work)(values) for values in ([1, 0.25] * 2, [0.25, 1] * 2)))
"""


@both_ways
def test_workers_and_their_threads_share_each_version_and_say_so_once(tmp_path, quick_start):
    (tmp_path / "example.py").write_text(WORKERS)
    doubled = "[2, 0.5, 2, 0.5] [0.5, 2, 0.5, 2]"
    assert python(USE_KERNEL, tmp_path, quick_start) == (doubled, NOTICE)
    assert len([*tmp_path.rglob("*.bin"), *tmp_path.rglob("*.nbc")]) == 2
    assert python(USE_KERNEL, tmp_path, quick_start) == (doubled, "")

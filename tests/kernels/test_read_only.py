"""The caches find a safe place, or do without one, when the package and home are read-only."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, shell

from hospido_mc.kernels import caches, store

KERNEL = """
import numpy as np
from hospido_mc.kernels.compiled import kernel
from hospido_mc.kernels.store import announce

@kernel
def double(values):
    values[0] *= 2

def main():
    values = np.ones(1)
    double(values)
    assert values[0] == 2
    print("compiled" if announce.cache_info().misses else "loaded")
"""
USE_KERNEL = "import example; example.main()"


def machine_code(folder):
    """Return the cached files of the quick start and those of plain numba."""
    return [*folder.rglob("*.bin"), *folder.rglob("*.nbc")]


@pytest.fixture
def python(tmp_path):
    """Runs code where nothing but tmp/ takes files. Files block the folders, even for root."""
    site = tmp_path / "site"
    shutil.copytree(
        ROOT / "hospido_mc", site / "hospido_mc", ignore=shutil.ignore_patterns("__pycache__")
    )
    (site / "example.py").write_text(KERNEL)
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir(mode=0o700)
    settings = ("XDG", "NUMBA", "MPL", "MCSIM_CACHE")
    env = {name: value for name, value in os.environ.items() if not name.startswith(settings)}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}

    def run(code, **more):
        command = [sys.executable, "-c", code]
        result = subprocess.run(command, cwd=site, env=env | more, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return (result.stdout + result.stderr).replace(store.NOTICE, "").strip()

    return run


def test_commands_and_figures_work_without_complaint(python):
    assert "probit" in python("from hospido_mc.cli import mcsim; mcsim(['list'])")
    draw = "import hospido_mc.api, matplotlib; print(matplotlib.get_cachedir())"
    assert python(draw).endswith(f"mcsim-cache-{os.getuid()}/matplotlib")


def test_kernels_compile_once_and_again_if_damaged(python, tmp_path):
    assert [python(USE_KERNEL), python(USE_KERNEL)] == ["compiled", "loaded"]
    (file,) = machine_code(tmp_path)
    content = file.read_bytes()
    for damaged in (b"", content[:-99] + bytes([content[-99] ^ 1]) + content[-98:]):
        file.write_bytes(damaged)
        assert python(USE_KERNEL) == "compiled"
    assert python(USE_KERNEL) == "loaded"


def test_a_full_disk_costs_only_time(python, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)); "
    assert python(full + USE_KERNEL) == "compiled"
    assert not [*machine_code(tmp_path), *tmp_path.rglob("*.tmp*")]


def test_a_folder_open_to_others_is_passed_over_and_workers_share_another(python, tmp_path):
    shared = tmp_path / "tmp" / f"mcsim-cache-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    worker = f"; import subprocess, sys; subprocess.run([sys.executable, '-c', '{USE_KERNEL}'])"
    output = python(USE_KERNEL + worker, NUMBA_CACHE_DIR=str(shared))
    assert {"compiled", "loaded"} <= set(output.split())
    assert "NUMBA_CACHE_DIR is not used" in output
    assert list((tmp_path / "tmp").rglob("*")) == [shared]


def test_numba_never_falls_back_to_a_folder_of_its_own_choice(python, tmp_path):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o777)
    (tmp_path / "chosen").mkdir(mode=0o700)
    (tmp_path / "chosen" / "mcsim").touch()  # a file blocks the folder that mcsim would use
    folders = {
        "NUMBA_CACHE_DIR": str(tmp_path / "chosen"),
        "XDG_CACHE_HOME": str(tmp_path / "open"),
    }
    assert python(USE_KERNEL, MCSIM_QUICK_START="0", **folders) == "compiled"
    assert not machine_code(tmp_path)


@pytest.mark.parametrize(("mode", "safe"), [(0o755, True), (0o777, False), (0o1777, True)])
def test_a_folder_that_others_can_replace_is_not_safe(tmp_path, mode, safe):
    (tmp_path / "above").mkdir()
    (tmp_path / "above").chmod(mode)
    assert bool(caches._claim(tmp_path / "above" / "cache")) == safe


def test_another_users_folder_is_not_safe(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert caches._claim(tmp_path) is None


def test_numba_without_compilation_is_refused(python):
    result = shell("list", status=2, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "Unset NUMBA_DISABLE_JIT" in result.stderr
    code = "import hospido_mc as m\ntry: m.fit\nexcept m.InputError as error: print(error)"
    assert "Unset NUMBA_DISABLE_JIT" in python(code, NUMBA_DISABLE_JIT="1")

"""What differs on Windows, macOS and ARM64, tested as far as it can be on any system."""

import ast
import ctypes
import os
import re
import subprocess
import sys
from pathlib import Path

import filelock
import llvmlite.binding as llvm
import pandas as pd
import pytest
from helpers import ROOT, cli, dynamic_frame

from hospido_mc import load_results
from hospido_mc.errors import McsimError
from hospido_mc.io import paths, r_data
from hospido_mc.io.query import Query
from hospido_mc.study.storage import lock

# click expands arguments if os.name says Windows, and only those of a real command line.
AS_ON_WINDOWS = """
import os, types, click.core
from hospido_mc.cli import main, mcsim
click.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})

@mcsim.command()
@click.argument("words", nargs=-1)
def show(words):
    print(*words, os.environ["VECLIB_MAXIMUM_THREADS"])

main()
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_arguments_arrive_as_typed_and_accelerate_gets_one_thread():
    Path("a-file").touch()
    words = ["I(year%%2)", "*", "~", "$PATH"]
    env = {key: value for key, value in os.environ.items() if key != "VECLIB_MAXIMUM_THREADS"}
    command = [sys.executable, "-c", AS_ON_WINDOWS, "show", *words]
    assert subprocess.check_output(command, text=True, env=env).split() == [*words, "1"]


def test_paths_expand_the_home_folder_and_merge_expands_wildcards(tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    dynamic_frame(1, n=30).to_csv(home / "panel.csv")
    cli("fit", "~/panel.csv", "y ~ x | unit", "--predictions", "~/predicted.csv")
    (home / "study.yaml").write_text("design: {n: 20, T: 5}\nestimators: [MLE]\nreplications: 2")
    for shard in "12":
        cli("run", "~/study.yaml", "--shard", f"{shard}/2", "--out", f"~/part{shard}", "--jobs", 1)
    cli("merge", "~/part*", "--out", "~/whole", "--no-figures")
    assert (home / "predicted.csv").exists() and (home / "whole" / "summary.csv").exists()
    assert load_results("~/whole").folder == home / "whole" and not Path("~").exists()


@pytest.mark.parametrize(
    ("name", "on_windows"),
    [("aux", "study-aux"), ("COM1.b", "study-COM1.b"), ("a.", "a"), ("auxiliary", "auxiliary")],
)
def test_a_studys_folder_avoids_the_names_that_windows_reserves(monkeypatch, name, on_windows):
    for platform, expected in (("linux", name), ("win32", on_windows)):
        monkeypatch.setattr(sys, "platform", platform)
        assert paths.folder_name(name) == expected


def test_r_times_before_1970_get_a_named_zone_on_windows(monkeypatch):
    class Tzlocal:
        def get_localzone_name(self):
            return "Europe/Madrid"

    monkeypatch.setitem(sys.modules, "tzlocal", Tzlocal())
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        zone = r_data._own_zone(Query.__new__(Query))
    assert pd.Timestamp("1959-12-31 23:00", tz="UTC").tz_convert(zone).year == 1960


def test_loading_machine_code_binds_pythons_own_mathematics(monkeypatch):
    """A run from the cache never imports numba, which would otherwise do so."""
    machine = pytest.importorskip("hospido_mc.kernels.quick_start.machine")
    bound = {}
    monkeypatch.setattr(llvm, "add_symbol", bound.__setitem__)
    source = "define void @entry() {\n  ret void\n}"
    machine.function_address("a test of binding", lambda: source)
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in ("exp", "log", "pow"):
        assert bound[name] == ctypes.cast(getattr(library, name), ctypes.c_void_p).value


def test_the_manual_and_init_show_only_commands_that_every_shell_takes():
    """PowerShell 5.1 has neither && nor a backslash that continues a line."""
    shown = [cli("init", "study.yaml").stderr]
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        text = page.read_text(encoding="utf-8")
        shown += re.findall(r"^```(?:console|sh|bash)\n(.*?)^```", text, re.M | re.S)
    lines = [line for block in shown for line in block.splitlines()]
    assert len(lines) > 100
    assert not [line for line in lines if " && " in line or line.endswith(" \\")]


def test_no_module_needs_unix_in_order_to_be_imported():
    for path in [*ROOT.glob("tests/**/*.py"), *ROOT.glob("hospido_mc/**/*.py")]:
        statements = ast.parse(path.read_bytes()).body
        imports = [each for each in statements if isinstance(each, ast.Import)]
        names = {alias.name for each in imports for alias in each.names}
        assert not names & {"fcntl", "grp", "pty", "pwd", "resource", "termios"}, path


def test_the_lock_leaves_no_file_and_makes_none_that_onedrive_forbids():
    with lock.locked(Path("OneDrive - University", "results")):
        assert os.listdir("OneDrive - University/results") == [".mcsim-lock"]
    with lock.locked(Path("results")):
        pass
    assert not [path for path in Path().rglob("*") if path.is_file()]


@pytest.mark.parametrize("folder", ["results", "OneDrive"])
def test_a_folder_that_an_earlier_release_has_locked_is_refused(folder):
    Path(folder).mkdir()
    with (
        filelock.FileLock(Path(folder, ".lock")),
        pytest.raises(McsimError, match="another mcsim"),
        lock.locked(Path(folder)),
    ):
        pass


def test_an_earlier_release_is_kept_out():
    with lock.locked(Path("results")), pytest.raises(filelock.Timeout):
        filelock.FileLock("results/.lock").acquire(timeout=0)

"""No output replaces an input or another output, and a replaced file keeps its permissions."""

import os
import stat
import sys
from pathlib import Path

import pytest
from helpers import cli, dynamic_frame

from hospido_mc.errors import McsimError
from hospido_mc.io import writers

FIT = ("fit", "panel.csv", "y ~ x | unit")
CONFIG = "design: {n: 20, T: 5}\nestimators: [MLE]\nreplications: 2\nreport: {figures: false}\n"
FROM_FILE = """
design:
  data: panel.csv
  index: theta1 * x
  model: y ~ x | unit
  parameters: {theta1: 1}
estimators: [MLE]
replications: 2
"""
has_modes = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no file modes")


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = dynamic_frame(1, n=30).drop(columns="g").rename(columns={"year": "period"})
    panel.to_csv("panel.csv", index=False)
    Path("study.yaml").write_text(CONFIG)
    Path("from_file.yaml").write_text(FROM_FILE)
    Path("mine.py").write_text("def mine(data):\n    return {'x': 1.0}\n")


def mode(name):
    return stat.S_IMODE(os.stat(name).st_mode)


@pytest.mark.parametrize("force", [(), ("--force",)])
@pytest.mark.parametrize(
    "command",
    [
        (*FIT, "--predictions", "panel.csv"),
        (*FIT, "--unit-effects", "./panel.csv"),
        ("simulate", "study.yaml", "--out", "study.yaml"),
        ("simulate", "study.yaml", "--plugin", "mine.py", "--out", "mine.py"),
        ("simulate", "from_file.yaml", "--out", "panel.csv"),
        ("replay", "study.yaml", "--save", "study.yaml"),
        ("replay", "from_file.yaml", "--save", "panel.csv"),
    ],
    ids=" ".join,
)
def test_an_input_is_never_overwritten(command, force):
    before = Path(command[-1]).read_bytes()
    result = cli(*command, *force, status=2)
    assert "an input of this command" in result.stderr and "--force" not in result.stderr
    assert not result.stdout and Path(command[-1]).read_bytes() == before


@has_modes
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_nor_is_it_overwritten_through_a_link(link):
    link("panel.csv", "other.csv")
    result = cli(*FIT, "--predictions", "other.csv", "--force", status=2)
    assert "the same file as panel.csv" in result.stderr


def test_two_outputs_cannot_be_one_file(tmp_path):
    result = cli(*FIT, "--predictions", "a.csv", "--unit-effects", tmp_path / "a.csv", status=2)
    assert "different files" in result.stderr and not Path("a.csv").exists()


def test_one_commands_input_can_be_the_next_ones_output():
    cli(*FIT)
    cli("simulate", "study.yaml", "--out", "panel.csv", "--force")
    assert "count" not in Path("panel.csv").read_text()


@has_modes
@pytest.mark.parametrize("wanted", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode(wanted):
    Path("old.csv").touch()
    os.chmod("old.csv", wanted)
    cli(*FIT, "--predictions", "old.csv", "--force")
    assert mode("old.csv") == wanted and Path("old.csv").read_text()


@has_modes
@pytest.mark.parametrize("options", [("--reps", 3), ("--fresh",)])
def test_so_do_a_result_folders_files(options):
    run = ("run", "study.yaml", "--out", "out", "--jobs", 1)
    cli(*run)
    names = ["out/summary.csv", "out/manifest.json", "out/report.html"]
    for name in names:
        os.chmod(name, 0o600)
    cli(*run, *options)
    assert [mode(name) for name in names] == [0o600] * 3


@pytest.fixture
def hold(monkeypatch):
    """Make the next so many renamings fail, as Windows does while another program has the file."""
    refusals, replace = [], Path.replace

    def replace_unless_held(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_held)
    monkeypatch.setattr(writers, "_PAUSES", (0,) * 3)
    return lambda times: refusals.extend([PermissionError(13, "Access is denied")] * times)


def test_a_file_that_is_held_briefly_is_waited_for(hold):
    hold(3)
    writers.write_text(Path("study.yaml"), "new")
    assert Path("study.yaml").read_text() == "new"


def test_a_file_that_stays_open_is_kept_and_the_remedy_is_named(hold):
    before = set(os.listdir())
    hold(4)
    with pytest.raises(McsimError, match="study.yaml.*close any program that has the file open"):
        writers.write_text(Path("study.yaml"), "new")
    assert Path("study.yaml").read_text() == CONFIG and set(os.listdir()) == before

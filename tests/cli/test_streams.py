"""Commands whose standard streams are full, closed or interrupted. These need real processes."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import COMMAND, dynamic_frame

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these use /dev/full and signals")

CONFIG = (
    "design: {n: 20, T: [5, 6]}\nestimators: [MLE]\nreplications: 4\nreport: {figures: false}\n"
)
RUN = ("run", "study.yaml", "--out", "out")


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.yaml").write_text(CONFIG)


def redirected(redirection, *args):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", *COMMAND, *args]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize("args", [("--version",), ("simulate", "study.yaml")])
def test_a_full_disk_behind_standard_output_is_one_line(args):
    result = redirected("> /dev/full", *args)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert result.stderr.splitlines()[-1].startswith("Error: cannot write to standard output")


def test_workers_run_without_standard_input_and_error(tmp_path):
    result = redirected("<&- 2>&-", *RUN, "--jobs", "2")
    assert result.returncode == 0 and "MLE" in result.stdout
    assert (tmp_path / "out" / "summary.csv").exists()


def test_a_full_disk_behind_standard_error_does_not_change_the_status():
    assert redirected("2> /dev/full", "report", "absent").returncode == 2


def test_an_output_file_cannot_also_take_standard_output():
    dynamic_frame(1, n=10).to_csv("panel.csv")
    args = ("fit", "panel.csv", "y ~ x | unit", "--predictions", "both.csv", "--force")
    result = redirected("> both.csv", *args)
    assert result.returncode == 2 and "standard output already goes to" in result.stderr


def is_a_worker_importing(process):
    try:
        is_worker = "LokyProcess" in " ".join(process.cmdline())
        return is_worker and any("numpy" in part.path for part in process.memory_maps())
    except psutil.Error:
        return False


def test_ctrl_c_while_the_workers_start_says_only_stopped():
    command = [*COMMAND, *RUN, "--jobs", "2", "--reps", "20000"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        while not any(map(is_a_worker_importing, psutil.Process(run.pid).children())):
            assert run.poll() is None
            time.sleep(0.005)
        os.killpg(run.pid, signal.SIGINT)
        said = run.communicate(timeout=120)[1]
    lines = [line for line in said.splitlines() if line and not line.startswith("Compiling")]
    assert run.returncode == 130
    assert len(lines) == 1 and lines[0].startswith("Stopped."), said

"""The ways to take a time: here, in a peer's process, or of a whole command."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.families import get_family
from hospido_mc.options import read_options
from hospido_mc.panel import Panel, owners
from hospido_mc.solvers.settings import Solver
from hospido_mc.study.config.study import load_study

HERE = Path(__file__).parent
SECONDS = 1.5  # each measurement repeats for this long, and the quickest round counts
ABSENT = 3  # the exit status of peers.py and peers.R if the package is not installed


def draw(replications: int, **design: Any) -> Panel:
    """A batch of panels from the design with these keys."""
    study = load_study({"design": design, "estimators": "MLE"})
    return draw_panel(study.cases[0].design, Streams(1), range(1, replications + 1))


def quickest(call: Callable[[], Any], seconds: float = SECONDS) -> float:
    """The least processor time of a call, over repeats that last so many seconds."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < seconds:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


class OwnTiming(NamedTuple):
    """Our time per panel, and the estimates that it gave."""

    seconds: float
    estimates: Estimates


def ours(
    name: str, batch: Panel, solver: str = "ENR", seconds: float = SECONDS, **given: Any
) -> OwnTiming:
    """Seconds per panel from scratch, as in a study: drops and standard errors included."""
    estimator = get_estimator(name)
    estimate = partial(estimator.estimate, **read_options(estimator.options, given, name))
    seeds = ((1,),) * batch.n_panels
    latest: list[Estimates] = []

    def call() -> None:
        problem = Problem(batch, get_family("probit"), Solver(solver), seeds=seeds)
        estimates, _ = problem.timed(estimate)
        latest[:] = [estimates]

    seconds_per_panel = quickest(call, seconds) / batch.n_panels
    return OwnTiming(seconds_per_panel, latest[0])


@dataclass(frozen=True)
class Timing:
    """What a package's process reports: its time per fit, its memory and its estimates."""

    version: str
    seconds: float
    memory_before: float
    memory_peak: float
    estimates: Floats  # (data sets, k)


def in_process(peer: str, batch: Panel, sets: int) -> Timing | None:
    """Time a package on the batch's first data sets, in a process of its own. None if absent."""
    rows = batch.unit_start[batch.panel_start[sets]]
    columns = {"set": owners(batch.unit_start[batch.panel_start]), "unit": batch.unit, "y": batch.y}
    columns |= dict(zip(batch.x_names, batch.x, strict=True))
    if batch.z_names:
        columns["z"] = batch.z[0]
    if batch.groups:
        (columns["group"],) = batch.groups.values()
    if peer.startswith(("fixest", "bife", "glmer", "alpaca")):
        command = ["Rscript", str(HERE / "peers.R")]
    else:
        python = (
            sys.executable if "hospido" in peer else os.environ.get("PEER_PYTHON", sys.executable)
        )
        command = [python, str(HERE / "peers.py")]
    if not shutil.which(command[0]):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.array([column[:rows] for column in columns.values()], dtype=float).tofile(
            f"{folder}/data"
        )
        command += [
            peer,
            f"{folder}/data",
            ",".join(columns),
            str(SECONDS * (3 if rows > 10**5 else 1)),
        ]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == ABSENT:
        return None
    if done.returncode:
        raise RuntimeError(f"{peer} failed:\n{done.stderr}")
    version, *words = done.stdout.splitlines()[-1].split()
    seconds, before, peak, *estimates = (float(word.replace("NA", "nan")) for word in words)
    return Timing(version, seconds, before, peak, np.reshape(estimates, (sets, -1)))


class CommandTime(NamedTuple):
    """What a whole command took."""

    seconds: float  # by the clock
    worker_memory: float  # the peak of its largest worker, in bytes


def command_time(*args: Any, **environment: str) -> CommandTime:
    """Run an mcsim command, and measure it."""
    import psutil

    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "hospido_mc", *map(str, args)]
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(command, env=os.environ | environment, **quiet)
    while True:
        try:
            if process.wait(0.25):
                raise RuntimeError(f"{' '.join(command)} failed")
            return CommandTime(time.perf_counter() - start, peak)
        except psutil.TimeoutExpired:
            try:
                peak = max([peak, *(child.memory_info().rss for child in process.children())])
            except psutil.NoSuchProcess:
                continue

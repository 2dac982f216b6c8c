"""Whole studies from the shell, by the clock."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import psutil
from builds import INSTRUCTIONS, SCRATCH, current, pairs
from cells import megabytes
from measure import TRIAL, Timing, clocked, mcsim, scaled, side_by_side

from hospido_mc.report.table import Table, significant

PAPERS = ("hospido-2011", "hospido-2010", "dhaene-jochmans-2011")
ONE_DESIGN = "design: {n: 100, T: 12}\nestimators: [MLE, AH, DJ]\nreport: {figures: false}"
BRIEFLY = ("--reps", 2, "--no-figures", "--jobs", 1)  # enough to compile what a study needs
TURNS = 1 if TRIAL else 2


def study(config: Any, *options: Any) -> list[Any]:
    """The command that runs a study into a new folder."""
    return mcsim("run", config, "--out", tempfile.mkdtemp(dir=SCRATCH), *options)


def tables() -> Iterator[Table]:
    """The three commands of `make tables`."""
    release, now = pairs()[INSTRUCTIONS[0]]
    builds = [release, now] if release else [now]
    # The two Hospido papers need the same kernels.
    side_by_side([(study(name, *BRIEFLY), b.environment) for name in PAPERS[1:] for b in builds])
    options = BRIEFLY if TRIAL else ()
    times = {}
    for name in PAPERS:
        turns = [
            {build: clocked(study(name, *options), build.environment) for build in builds}
            for _ in range(TURNS)
        ]
        times[name] = {build: min(turn[build] for turn in turns) for build in builds}
    times["In all"] = {build: sum(times[name][build] for name in PAPERS) for build in builds}
    rows = [
        [name, *map(significant, (t[release], t[now], t[release] / t[now]))]
        if release
        else [name, "absent", significant(t[now]), ""]
        for name, t in times.items()
    ]
    note = (
        f"{INSTRUCTIONS[0]}, all {os.cpu_count()} cores, each version's own configs, best of two. "
        "Start-up, storage, tables and figures are counted; compiling is not."
    )
    header = ["Config", "1.0.0 seconds", "Now seconds", "Speed-up"]
    yield Table("make tables", header, [rows], stub=1, notes=note)


def watched(command: list[Any]) -> Timing:
    """A command's seconds, and the peak memory of its largest worker."""
    start, peak = time.perf_counter(), 0
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(list(map(str, command)), env=current().environment, cwd=SCRATCH, **quiet)
    while True:
        try:
            if process.wait(0.25):
                raise RuntimeError(f"{command} failed")
            return Timing(time.perf_counter() - start, memory_peak=peak)
        except psutil.TimeoutExpired:
            try:
                peak = max([peak, *(child.memory_info().rss for child in process.children())])
            except psutil.NoSuchProcess:
                continue


def workers() -> Iterator[Table]:
    """How a study's time grows with the replications and falls with the workers."""
    config, many = SCRATCH / "one-design.yaml", scaled(20_000)
    config.write_text(ONE_DESIGN)
    clocked(study(config, *BRIEFLY), current().environment)
    rows = []
    for reps, jobs in ((many // 10, 2), (many, 2), (many, 1)):
        timing = watched(study(config, "--reps", reps, "--jobs", jobs))
        memory = megabytes(timing.memory_peak) if jobs > 1 else ""
        rows.append([f"{reps:,}", str(jobs), significant(timing.seconds), memory])
    note = f"{INSTRUCTIONS[0]}. One design (n = 100, T = 12), MLE, AH and DJ, start-up included."
    header = ["Replications", "Workers", "Seconds", "Worker MB"]
    yield Table("As the replications and workers grow", header, [rows], stub=0, notes=note)

"""The ways to take a time: in a build's process, in a peer's, or of a whole command."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from builds import SCRATCH, Build, every_build

HERE = Path(__file__).resolve().parent
TRIAL = bool(os.environ.get("BENCH_TRIAL"))  # small sizes, to see that the code runs
SECONDS = 0.01 if TRIAL else 0.7  # a measurement repeats for this long; the quickest round counts
ABSENT = 3  # the exit status of an R script whose package is not installed

Job = dict[str, Any]


def scaled(count: int) -> int:
    """The count, or a hundredth of it in a trial."""
    return max(2, count // 100) if TRIAL else count


class Timing(NamedTuple):
    """The time of one fit, replication or command, its estimates, and its memory in bytes."""

    seconds: float
    estimates: Sequence[Sequence[float]] = ()  # for each data set
    version: str = ""
    memory_before: float = math.nan
    memory_peak: float = math.nan


@dataclass(frozen=True)
class Data:
    """Columns in a file that R and Python both read. A column `set` numbers several data sets."""

    file: str
    columns: list[str]

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> "Data":
        """Write the columns one after another, as doubles."""
        with tempfile.NamedTemporaryFile(dir=SCRATCH, delete=False) as file:
            np.array([columns[name] for name in columns], dtype=float).tofile(file)
        return cls(file.name, list(columns))

    @property
    def terms(self) -> list[str]:
        """The regressors."""
        return [name for name in self.columns if name not in ("set", "unit", "y", "z", "group")]


def fit_job(data: Data, formula: str = "", **options: Any) -> Job:
    """A call of fit() with these options. By default, y on every regressor and set of effects."""
    effects = " + ".join(name for name in ("unit", "group") if name in data.columns)
    formula = formula or f"y ~ {' + '.join(data.terms)} | {effects}"
    job = {"kind": "fit", "package": "hospido_mc", "seconds": SECONDS}
    job |= {"file": data.file, "columns": data.columns, "terms": data.terms}
    job["warm_up_rows"] = 20_000 if "group" in data.columns or "equation" in options else 900
    return job | {"formula": formula, "options": {"jobs": 1} | options}


def study_job(estimator: str, reps: int, **design: Any) -> Job:
    """A call of run() on one design, with at least so many replications."""
    job = {"kind": "study", "package": "hospido_mc", "seconds": SECONDS}
    return job | {"config": {"design": design, "estimators": estimator}, "reps": reps}


def output_of(command: Sequence[Any], environment: Mapping[str, str] | None = None) -> str | None:
    """What a command prints, or None if it or its package is absent."""
    words = list(map(str, command))
    if not shutil.which(words[0]):
        return None
    done = subprocess.run(words, env=environment, cwd=SCRATCH, capture_output=True, text=True)
    if done.returncode == ABSENT and words[0] == "Rscript":
        return None
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def _answers(python: str, jobs: Sequence[Job], environment: Mapping[str, str] | None) -> list[Any]:
    output = output_of([python, HERE / "timed.py", json.dumps(jobs)], environment)
    if output is None:
        raise RuntimeError(f"{python} is not a program. Check PEER_PYTHON.")
    return json.loads(output.splitlines()[-1])


def uses_avx512(build: Build) -> bool:
    """Asked of a process that runs as the build does."""
    return _answers(sys.executable, [{"kind": "instructions"}], build.environment)[0]


def ours(build: Build, *jobs: Job) -> list[Timing]:
    """Do the jobs in one process. Memory means something only for the first."""
    return [Timing(**each) for each in _answers(sys.executable, jobs, build.environment)]


def in_every_build(*jobs: Job) -> list[dict[Build, Timing]]:
    """For each job, its timing in each build."""
    builds = every_build()
    by_job = zip(*(ours(build, *jobs) for build in builds), strict=True)
    return [dict(zip(builds, timings, strict=True)) for timings in by_job]


def python_peer(package: str, *jobs: Job) -> list[Timing | None]:
    """The same fits by another package, in one process. None if it is absent."""
    python = os.environ.get("PEER_PYTHON", sys.executable)
    python = os.path.abspath(python) if os.sep in python else python
    answers = _answers(python, [job | {"package": package} for job in jobs], None)
    return [Timing(**each) if each else None for each in answers]


def r_peer(call: str, data: Data, family: str = "probit") -> Timing | None:
    """Time one of the calls in peers.R, in a process of its own. None if it is absent."""
    columns = ",".join(data.columns)
    output = output_of(["Rscript", HERE / "peers.R", call, family, data.file, columns, SECONDS])
    if output is None:
        return None
    version, *words = output.splitlines()[-1].split()
    seconds, before, peak, sets, *estimates = (float(w.replace("NA", "nan")) for w in words)
    return Timing(seconds, np.reshape(estimates, (int(sets), -1)), version, before, peak)


def mcsim(*words: Any) -> list[Any]:
    """The command line, for whichever build the environment names."""
    return [sys.executable, "-m", "hospido_mc", *words]


def clocked(command: Sequence[Any], environment: Mapping[str, str] | None = None) -> float:
    """The seconds that a whole command takes."""
    start = time.perf_counter()
    output_of(command, environment)
    return time.perf_counter() - start


def side_by_side(commands: Sequence[tuple[Sequence[Any], Mapping[str, str]]]) -> list[float]:
    """Run the commands, each in its environment, on all the cores, and give their seconds."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda each: clocked(*each), commands))


def in_turns(
    turns: int, peer: Callable[[], list[Timing | None]], *jobs: Job
) -> tuple[list[Timing | None], list[dict[Build, Timing]]]:
    """The quickest of the peer's timings, and of `in_every_build`.

    They take turns, so that a slow spell of the machine falls on all of them.
    """
    peer_turns, own_turns = [], []
    for _ in range(1 if TRIAL else turns):
        peer_turns.append(peer())
        own_turns.append(in_every_build(*jobs))
    theirs = [_quickest(each) for each in zip(*peer_turns, strict=True)]
    own = [
        {build: _quickest([turn[build] for turn in each]) for build in each[0]}
        for each in zip(*own_turns, strict=True)
    ]
    return theirs, own


def _quickest(turns: Sequence[Timing | None]) -> Timing | None:
    """The best of several measurements of one thing, or None if it is absent."""
    return min(filter(None, turns), key=lambda timing: timing.seconds, default=None)

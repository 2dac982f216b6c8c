"""Whole commands, by the clock."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from measure import CommandTime, command_time

from hospido_mc.report.table import Table, significant
from hospido_mc.study.config.study import bundled_configs

ONE_DESIGN = "design: {n: 100, T: 12}\nestimators: [MLE, AH, DJ]\nreport: {figures: false}"


def run(config: str, *options: Any, **environment: str) -> CommandTime:
    """The seconds and worker memory of a study: a bundled config's name, or a config's text."""
    with tempfile.TemporaryDirectory() as folder:
        if "\n" in config:
            Path(folder, "study.yaml").write_text(config)
            config = f"{folder}/study.yaml"
        return command_time("run", config, "--out", f"{folder}/out", *options, **environment)


def seconds_table(title: str, times: dict[str, float], notes: str = "") -> Table:
    """A table with one time in each row."""
    rows = [[label, significant(seconds)] for label, seconds in times.items()]
    return Table(title, ["", "Seconds"], [rows], stub=1, notes=notes)


def start_up() -> Iterator[Table]:
    """The smoke study with and without compiling, and the help."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (run("smoke", NUMBA_CACHE_DIR=cache).seconds for _ in range(2))
    times = {
        "mcsim run smoke, first time (it compiles)": first,
        "mcsim run smoke, after that": second,
    }
    yield seconds_table(
        "Start-up", times | {"mcsim --help": min(command_time("--help").seconds for _ in range(3))}
    )


def workers() -> Iterator[Table]:
    """How a study's time grows with the replications and falls with the workers."""
    runs = {reps: run(ONE_DESIGN, "--reps", reps, "--jobs", 2) for reps in (1000, 10_000, 100_000)}
    rows = [
        [f"{reps:,}", significant(s), f"{memory / 1e6:.0f}"] for reps, (s, memory) in runs.items()
    ]
    note = "One design (n = 100, T = 12), MLE, AH and DJ, two workers, start-up included."
    yield Table(
        "As the replications grow",
        ["Replications", "Seconds", "Worker MB"],
        [rows],
        stub=0,
        notes=note,
    )

    one, two = run(ONE_DESIGN, "--reps", 100_000, "--jobs", 1).seconds, runs[100_000].seconds
    with ThreadPoolExecutor(2) as pool:
        apart = max(
            pool.map(lambda _: run(ONE_DESIGN, "--reps", 50_000, "--jobs", 1).seconds, range(2))
        )
    times = {
        "One worker": one,
        "Two workers": two,
        "Two separate runs of half each, side by side": apart,
    }
    rows = [
        [label, significant(seconds), significant(one / seconds)]
        for label, seconds in times.items()
    ]
    note = "100,000 replications of that design. The separate runs show what the machine allows."
    yield Table("Two workers against one", ["", "Seconds", "Speed-up"], [rows], stub=1, notes=note)


def papers() -> Iterator[Table]:
    """The bundled replications of papers."""
    texts = [bundled_configs()[name].read_text() for name in ("hospido-2011", "hospido-2010")]
    enr_only = [text.replace("solvers: [NR, ENR]", "solvers: ENR") for text in texts]
    times = {
        "Both Hospido papers, NR and ENR, with figures": sum(run(text).seconds for text in texts),
        "Both Hospido papers, ENR only, no figures": sum(
            run(t, "--no-figures").seconds for t in enr_only
        ),
        "Dhaene and Jochmans, with figures": run("dhaene-jochmans-2011").seconds,
    }
    yield seconds_table(
        "The papers", times, "On all cores, after compilation. The first and last are make tables."
    )

"""The PSID panel of 1,461 women over 9 years: fits from the shell, and PS2."""

import functools
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from builds import SCRATCH, current, every_build, pairs
from cells import AGREEMENT, BESIDE_RELEASE, beside_release, described, gap
from measure import (
    HERE,
    TRIAL,
    Data,
    Timing,
    clocked,
    fit_job,
    in_every_build,
    mcsim,
    output_of,
    study_job,
)
from panels import like_the_psid

from hospido_mc.report.table import Table, significant

TERMS = "KID1 + KID2 + KID3 + log(INCH) + AGE + I(AGE^2)"
ROUNDS = 1 if TRIAL else 3


@functools.cache
def source() -> tuple[Path, str]:
    """The CSV file, and its name in a title."""
    if folder := os.environ.get("PUBLIC_DATA"):
        return Path(folder, "data", "psid.csv").resolve(strict=True), "the PSID"
    pd.DataFrame(like_the_psid()).to_csv(SCRATCH / "psid.csv", index=False)
    return SCRATCH / "psid.csv", "a synthetic panel of the PSID's shape"


def shell() -> Iterator[Table]:
    """The static probit's MLE, with empty caches and after that."""
    (file, name), formula = source(), f"LFP ~ {TERMS} | ID"
    command, script = mcsim("fit", file, formula), ["Rscript", HERE / "shell.R", file, formula]
    first, estimates = {}, {}
    for build in every_build():
        shutil.rmtree(build.cache, ignore_errors=True)
        first[build] = Timing(clocked(command, build.environment))
        (fit,) = json.loads(output_of([*command, "--format", "json"], build.environment))["fits"]
        estimates[build] = [[row["estimate"] for row in fit["coefficients"]]]

    # The commands take turns, so that a slow spell of the machine falls on all of them.
    runs = {build: (command, build.environment) for build in first} | {"R": (script, None)}
    rounds = [{key: clocked(*run) for key, run in runs.items()} for _ in range(ROUNDS)]
    least = {key: min(each[key] for each in rounds) for key in runs}
    warm, peer = {build: Timing(least[build], estimates[build]) for build in first}, None
    if output := output_of(script):
        version, *words = output.splitlines()[-1].split()
        peer = Timing(least["R"], [list(map(float, words))], version)

    def multiple(own: Timing | None) -> str:
        if not (peer and own):
            return ""
        return (
            significant(own.seconds / peer.seconds) if gap(peer, own) < AGREEMENT else "disagrees"
        )

    rows = [
        [*described(peer, warm[current()]), *row, *(multiple(warm.get(build)) for build in pair)]
        for row, pair in zip(beside_release(warm), pairs().values(), strict=True)
    ]
    header = ["fixest", "Rscript ms", "Gap", *BESIDE_RELEASE, "1.0.0 over R", "Now over R"]
    note = (
        f"{formula}, by the clock: starting the interpreter, reading the CSV file, the fit and the "
        "printed table. Here a smaller multiple is better."
    )
    yield Table(f"mcsim fit against Rscript: probit on {name}", header, [rows], stub=1, notes=note)
    note = "The same command, run once with an empty cache of kernels, so compiling is counted."
    yield Table("The first such fit", BESIDE_RELEASE, [beside_release(first)], stub=1, notes=note)


def profile_score() -> Iterator[Table]:
    """PS2 with its default options, on that panel and in a study."""
    (file, name), formula, periods = source(), f"LFP ~ lag(LFP) + {TERMS} | unit", (6, 12, 20)
    frame = pd.read_csv(file, nrows=900 if TRIAL else None).rename(columns={"ID": "unit"})
    fit, *studies = in_every_build(
        fit_job(Data.of(frame), formula, time="TIME", estimator="PS2"),
        *(study_job("PS2", 2 if TRIAL else 4, n=100, T=T, dynamics="dynamic") for T in periods),
    )
    rows = [
        [*row, *(f"{fit[build].estimates[0][0]:.3f}" if build else "" for build in pair)]
        for row, pair in zip(beside_release(fit), pairs().values(), strict=True)
    ]
    header = [*BESIDE_RELEASE, "1.0.0 lag", "Now lag"]
    note = (
        "One whole fit() call with the default options, on one thread. Lag is the coefficient of "
        "the lagged outcome, which may differ by simulation noise."
    )
    yield Table(f"PS2: dynamic probit on {name}", header, [rows], stub=1, notes=note)
    sections = [
        [[str(T), *row] for row in beside_release(timings)]
        for T, timings in zip(periods, studies, strict=True)
    ]
    note = (
        "The clock time of a whole run() with the default options on one worker, over its "
        "replications (4 or more). Start-up is left out."
    )
    title = "PS2 per replication: dynamic probit, n = 100"
    yield Table(title, ["T", *BESIDE_RELEASE], sections, stub=2, notes=note)

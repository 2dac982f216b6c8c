"""Time one Python package as peers.R does: python peers.py PEER FILE COLUMNS SECONDS.

It stands alone, so that the peers can live in an environment of their own.
"""

import sys
import time
import warnings
from collections.abc import Callable
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np

Call = Callable[[], Any]


def memory(field: str) -> float:
    """A figure of this process's memory in bytes, where Linux gives it."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((1024.0 * int(line.split()[1]) for line in lines if field in line), np.nan)


def prepare(peer: str, data: Any, terms: list[str]) -> Call:
    """A call that fits the data with this peer and returns the coefficients."""
    formula = f"y ~ {' + '.join(terms)} | unit{' + group' if 'group' in data else ''}"
    if peer.startswith("hospido_mc"):
        from hospido_mc import fit

        _, jobs, name = [*peer.split("-"), "MLE"][:3]
        return lambda: (
            fit(formula, data, estimator=name, jobs=int(jobs))[name].coefficients.estimate
        )
    # These two need units without variation removed for them, which is not timed.
    data = data[data.groupby("unit").y.transform("std") > 0]
    if peer == "pyfixest":
        from pyfixest import feglm

        return lambda: feglm(formula, data, family="probit", vcov="iid").coef()
    from statsmodels.discrete.discrete_model import Probit

    unit = np.unique(data.unit, return_inverse=True)[1]
    design = np.hstack([data[terms], np.eye(unit.max() + 1)[unit]])
    return lambda: Probit(data.y.to_numpy(), design).fit(disp=0).params[: len(terms)]


def main(peer: str, file: str, names: str, seconds: str) -> None:
    """Print the version, seconds per fit, memory before and at the peak, and the estimates."""
    package = peer.partition("-")[0]
    if not util.find_spec(package):
        sys.exit(3)
    import pandas as pd

    warnings.simplefilter("ignore")
    columns = names.split(",")
    data = pd.DataFrame(np.fromfile(file).reshape(len(columns), -1).T, columns=columns, copy=False)
    data["unit"] = data.unit.astype(np.int32)
    terms = [name for name in columns if name not in ("set", "unit", "y", "z", "group")]
    sets = [part for _, part in data.groupby("set")] if data["set"].max() else [data]
    few = sets[0][:20_000].eval("group = group % 20") if "group" in data else sets[0][:600]
    prepare(peer, few, terms)()  # imports and compiled code load outside the timing
    calls = [prepare(peer, part, terms) for part in sets]
    # Two threads can only show on the clock; everything else is processor time.
    clock = time.perf_counter if peer.endswith("-2") else time.process_time
    before, peak, times = memory("VmRSS"), 0.0, list[float]()
    while len(times) < 2 or sum(times) < float(seconds):
        start = clock()
        estimates = [call() for call in calls]
        times.append(clock() - start)
        peak = peak or memory("VmHWM")
    print(
        metadata.version(package), min(times) / len(calls), before, peak, *np.concatenate(estimates)
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

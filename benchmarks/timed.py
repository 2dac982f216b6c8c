"""Time fits and studies in this process: python timed.py JOBS_AS_JSON. It answers in JSON.

It stands alone and uses only mcsim's released interface, so that it also runs release 1.0.0,
and the peers in an environment of their own. measure.py describes the jobs.
"""

import itertools
import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np

Job = dict[str, Any]
Call = Callable[[], Any]
CHECKED = 20  # a study reports the estimates of so many replications


def memory(field: str) -> float:
    """A figure of this process's memory in bytes, where Linux gives it."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((1024.0 * int(line.split()[1]) for line in lines if field in line), np.nan)


def kernels_cached() -> int:
    """A round during which this grows has compiled something, and does not count."""
    files = Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*")
    return sum(file.suffix in (".bin", ".nbc") for file in files)  # ours, and numba's in 1.0.0


def prepare(job: Job, data: Any) -> Call:
    """A call that fits the data with the job's package and returns the coefficients."""
    formula, options, terms = job["formula"], job["options"], job["terms"]
    if job["package"] == "hospido_mc":
        from hospido_mc import fit

        return lambda: next(iter(fit(formula, data, **options).values())).coefficients.estimate
    family = options["family"]
    if family in ("probit", "logit"):  # these peers need constant units removed, which is not timed
        data = data[data.groupby("unit").y.transform("std") > 0]
    if job["package"] == "pyfixest":
        import pyfixest

        lean = {"vcov": "iid", "lean": True, "store_data": False}
        if function := {"gaussian": pyfixest.feols, "poisson": pyfixest.fepois}.get(family):
            return lambda: function(formula, data, **lean).coef()
        return lambda: pyfixest.feglm(formula, data, family=family, **lean).coef()
    from statsmodels.discrete.discrete_model import Probit

    unit = np.unique(data.unit, return_inverse=True)[1]
    design = np.hstack([data[terms], np.eye(unit.max() + 1)[unit]])
    return lambda: Probit(data.y.to_numpy(), design).fit(disp=0).params[: len(terms)]


def time_fit(job: Job) -> dict[str, Any]:
    """The least time per data set, and the memory of the first round."""
    import pandas as pd

    columns = job["columns"]
    values = np.fromfile(job["file"]).reshape(len(columns), -1)
    data = pd.DataFrame(values.T, columns=columns, copy=False)
    data["unit"] = data.unit.astype(np.int32)
    sets = [part for _, part in data.groupby("set")] if "set" in data else [data]
    few = sets[0][: job["warm_up_rows"]]
    few = few.eval("group = group % 20") if "group" in data else few
    prepare(job, few)()  # imports and compiled code load outside the timing
    calls = [prepare(job, part) for part in sets]
    # Two threads can only show on the clock.
    clock = time.perf_counter if job["options"].get("jobs", 1) > 1 else time.process_time
    before, peak, times = memory("VmRSS"), 0.0, list[float]()
    while len(times) < 2 or sum(times) < job["seconds"]:
        cached, start = kernels_cached(), clock()
        estimates = [call() for call in calls]
        took = clock() - start
        if kernels_cached() == cached:
            times.append(took)
        peak = peak or memory("VmHWM")
    if not np.isfinite(estimates).all():
        raise RuntimeError(f"The fit failed: {job}")
    found = {"seconds": min(times) / len(calls), "estimates": np.array(estimates).tolist()}
    return found | {"memory_before": before, "memory_peak": peak}


def time_study(job: Job) -> dict[str, Any]:
    """The clock time per replication of a whole run, lengthened until it lasts long enough."""
    from hospido_mc import run

    def once(reps: int) -> tuple[float, Any]:
        with tempfile.TemporaryDirectory() as folder:
            cached, start = kernels_cached(), time.perf_counter()
            results = run(job["config"], folder, jobs=1, reps=reps, seed=1, figures=False)
            took = time.perf_counter() - start
        return (took, results) if kernels_cached() == cached else once(reps)

    reps = job["reps"]
    once(1)  # imports and compiled code load outside the timing
    took, results = once(reps)
    if took < job["seconds"] / 2:
        reps = round(reps * job["seconds"] / took)
        took, results = once(reps)
    by_replication = itertools.groupby(results.replications(), lambda row: row["replication"])
    first = itertools.islice(by_replication, CHECKED)
    return {"seconds": took / reps, "estimates": [[r["estimate"] for r in g] for _, g in first]}


def compiles_avx512() -> bool:
    """Whether numba, NumPy or its BLAS would use AVX-512 in this process."""
    import numba
    import threadpoolctl

    @numba.njit
    def choose(x: Any) -> None:
        for i in range(len(x)):
            x[i] = x[i] * x[i] if x[i] > 0 else 1.0

    choose(np.ones(1))
    assembly = choose.inspect_asm(choose.signatures[0])
    numpy = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    blas = [library.get("architecture") for library in threadpoolctl.threadpool_info()]
    signs = ("%zmm", "%k1", "AVX512", "X86_V4", "SkylakeX", "Cooperlake", "SapphireRapids")
    return any(sign in f"{assembly} {numpy} {blas}" for sign in signs)


def answer(job: Job) -> Any:
    """What the job asks for, or None if its package is not installed."""
    if job["kind"] == "instructions":
        return compiles_avx512()
    if not util.find_spec(job["package"]):
        return None
    version = "" if job["package"] == "hospido_mc" else metadata.version(job["package"])
    return {"version": version} | (time_study(job) if job["kind"] == "study" else time_fit(job))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps([answer(job) for job in json.loads(sys.argv[1])]))

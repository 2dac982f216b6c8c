"""The probit MLE's engine, timed in this process and so with the processor's own instructions."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from builds import INSTRUCTIONS, ROOT, SCRATCH
from measure import SECONDS, TRIAL, scaled
from panels import draw

from hospido_mc.core.panel import BATCH_ROWS, Panel
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.families import get_family
from hospido_mc.options import read_options
from hospido_mc.report import canvas
from hospido_mc.report.table import Table, significant
from hospido_mc.solvers.settings import Solver

PLOT = "![Time of each solver against the number of units](figures/scaling.png)\n"
UNITS = [100, 300, 1000, 3000, 10**4, 10**5, 10**6]
SIZES = {"NR": UNITS[:4], "ENR": UNITS, "zigzag": UNITS}


def quickest(call: Callable[[], Any]) -> float:
    """The least processor time of a call, over two or more repeats."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < SECONDS / 2:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def mle(batch: Panel, solver: str = "ENR") -> Estimates:
    """From scratch, as in a study: drops and standard errors included."""
    estimator, seeds = get_estimator("MLE"), ((1,),) * batch.n_panels
    estimate = partial(estimator.estimate, **read_options(estimator.options, {}, "MLE"))
    return Problem(batch, get_family("probit"), Solver(solver), seeds=seeds).timed(estimate)[0]


def distance() -> Table:
    """How far the MLE is from its bare kernel."""
    family, eta = get_family("probit"), np.random.default_rng(0).normal(size=12_000)
    y, out = np.ones(len(eta)), family.allocate(2, len(eta))
    hundred = quickest(lambda: [family.derivatives(y, eta, eta, out) for _ in range(100)])
    bare = hundred / 100 / len(eta)
    rows = [["The bare probit kernel", significant(1e9 * bare), "1.00"]]
    for T in (6, 20):
        batch = draw(BATCH_ROWS // (100 * T), n=100, T=T)
        fit = mle(batch)
        each = quickest(partial(mle, batch)) / np.sum(fit.rows_used * fit.iterations)
        rows.append([f"MLE, n = 100, T = {T}", significant(1e9 * each), significant(each / bare)])
    note = (
        f"{INSTRUCTIONS[-1]}. The time to fit a study's batch, start values included, over the "
        "informative rows times the iterations."
    )
    header = ["", "ns per row and iteration", "Over the kernel"]
    return Table("Distance to the limit", header, [rows], stub=1, notes=note)


def engine() -> Iterator[Table]:
    """That distance, and how each solver's time grows with the units."""
    yield distance()
    times: dict[str, dict[int, float]] = {solver: {} for solver in SIZES}
    for solver, sizes in SIZES.items():
        for n in sizes:
            batch = draw(max(1, 3000 // n), n=max(20, scaled(n)), T=10)
            times[solver][n] = quickest(partial(mle, batch, solver)) / batch.n_panels
    rows = [
        [f"{n:,}", *(significant(1e3 * t[n]) if n in t else "" for t in times.values())]
        for n in UNITS
    ]
    title = "MLE as the number of units grows, T = 10"
    header = ["Units", *(f"{solver} ms" for solver in SIZES)]
    note = f"{INSTRUCTIONS[-1]}. The fit alone, with standard errors."
    yield Table(title, header, [rows], stub=0, notes=note)
    with canvas.house_style():
        styles = canvas.styles(list(times))
        figure, (ax,) = canvas.grid(1, "Units, n", "Seconds per fit", styles)
        for solver, series in times.items():
            ax.plot(list(series), list(series.values()), **styles[solver])
        canvas.log_axes(ax)
        canvas.title(ax, "Probit MLE, T = 10")
        folder = SCRATCH if TRIAL else ROOT / "docs" / "figures"
        canvas.save(figure, folder / "scaling.png")

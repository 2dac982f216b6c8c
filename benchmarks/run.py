"""`make bench`: time mcsim and each installed peer on the same data, and write the docs' page.

Name sections, as in `python benchmarks/run.py peers large`, to measure only those.
Their tables then replace those of the same titles, if the page is from this kind of machine.
"""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_name] = "1"

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import commands
import numpy as np
import several
import two_way
from cells import milliseconds, versus
from measure import draw, in_process, ours, quickest

from hospido_mc.families import get_family
from hospido_mc.io.writers import write_text
from hospido_mc.panel import BATCH_ROWS, Panel
from hospido_mc.report import canvas
from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.table import Table, significant
from hospido_mc.study.storage.manifest import machine

DOCS = Path(__file__).parents[1] / "docs"
PAGE = DOCS / "benchmark-results.md"
PLOT = "![Time of NR and ENR against the number of units](figures/scaling.png)\n"
SETS = 20  # data sets that each peer fits


class Peer(NamedTuple):
    """Another package's fit, and ours that it is set against."""

    label: str
    effects: str  # of the design
    timed: str  # our estimator to time
    matching: str  # ours that must agree with it


PEERS = {
    "fixest": Peer("fixest feglm.fit, only.coef", "scalar", "MLE", "MLE"),
    "fixest-slope": Peer("fixest, unit slope", "multiple", "MLE", "MLE"),
    "fixest-cells": Peer("fixest, slope recoded as cells", "multiple", "MLE", "MLE"),
    "bife": Peer("bife", "scalar", "MLE", "MLE"),
    "bife-corrected": Peer("bife with bias_corr", "scalar", "AH", "FV"),
    "pyfixest": Peer("pyfixest feglm", "scalar", "MLE", "MLE"),
    "statsmodels": Peer("statsmodels with dummies", "scalar", "MLE", "MLE"),
}


def peers() -> Iterator[Table]:
    """Small probits against other packages, inside a study and as one call."""
    sections, calls = [], []
    for T in (6, 20):
        batches = {
            e: draw(BATCH_ROWS // (100 * T), n=100, T=T, effects=e) for e in ("scalar", "multiple")
        }
        call, rows = in_process("hospido_mc", batches["scalar"], SETS), []
        assert call is not None
        for peer, (label, effects, timed, matching) in PEERS.items():
            batch = batches[effects]
            before = ours(timed, batch).seconds
            timing = in_process(peer, batch, SETS)
            after = ours(timed, batch).seconds
            own = min(before, after)
            theta = ours(matching, batch, seconds=0).estimates.theta
            version, theirs, gap, ratio, call_ratio = versus(timing, theta, own, call.seconds)
            rows.append([str(T), label, version, theirs, gap, timed, milliseconds(own), ratio])
            if (effects, timed) == ("scalar", "MLE"):
                calls.append([str(T), label, theirs, milliseconds(call.seconds), call_ratio])
        sections.append(rows)
    header = ["T", "Peer", "Version", "Its ms", "Gap", "Ours", "Our ms", "Ratio"]
    note = (
        "Probit, n = 100. Gap is the largest difference from our estimates; "
        "bife's correction is checked against FV."
    )
    yield Table("One replication inside a study", header, sections, stub=3, notes=note)
    header = ["T", "Peer", "Its ms", "Our ms", "Ratio"]
    note = "Ours is the whole call, from parsing the formula to the table of coefficients."
    yield Table("One fit() call on a data frame", header, [calls], stub=2, notes=note)


def five_regressors(n: int) -> Panel:
    """One probit panel of n units and ten periods."""
    names = [f"x{j}" for j in range(5)]
    variables = {"a": {"unit": "normal(0, 1)"}, **dict.fromkeys(names, "normal(0, 1)")}
    index, model = " + ".join(f"b * {x}" for x in names), f"y ~ {' + '.join(names)} | unit"
    return draw(
        1, n=n, T=10, parameters={"b": 0.5}, variables=variables, index=f"a + {index}", model=model
    )


def large() -> Iterator[Table]:
    """Time and memory on a million rows."""
    panel, tenfold = five_regressors(100_000), five_regressors(1_000_000)
    one = in_process("hospido_mc-1", panel, 1)
    two = in_process("hospido_mc-2", panel, 1)
    longer = in_process("hospido_mc-1", tenfold, 1)
    assert one and two and longer
    timings = {"fit(), one thread": one, "fit(), two threads (clock time)": two}
    timings |= {peer: in_process(peer, panel, 1) for peer in ("fixest", "bife", "pyfixest")}
    rows = []
    for label, timing in (timings | {"fit(), ten times the units": longer}).items():
        theta = timing.estimates if timing is longer else one.estimates
        megabytes = ["", ""]
        if timing is not None:
            added = timing.memory_peak - timing.memory_before
            megabytes = [f"{size / 1e6:,.0f}" for size in (added, timing.memory_peak)]
        rows.append([label, *versus(timing, theta, one.seconds), *megabytes])
    header = ["", "Version", "ms", "Gap", "Over ours", "MB added", "MB in all"]
    note = (
        "MB added is the rise in peak memory during the fit; "
        "MB in all includes the interpreter, libraries and data."
    )
    yield Table(
        "A million rows: 100,000 units, T = 10, 5 regressors", header, [rows], stub=2, notes=note
    )


def limits() -> Iterator[Table]:
    """How far the MLE is from its bare kernel, and how it grows with the units."""
    family, eta = get_family("probit"), np.random.default_rng(0).normal(size=12_000)
    y, out = np.ones(len(eta)), family.allocate(2, len(eta))
    bare = (
        quickest(lambda: [family.derivatives(y, eta, eta, out) for _ in range(100)])
        / len(eta)
        / 100
    )
    rows = [["The bare probit kernel", significant(1e9 * bare), "1.00"]]
    batches = {
        f"MLE in a study, T = {T}": draw(BATCH_ROWS // (100 * T), n=100, T=T) for T in (6, 20)
    }
    for label, batch in (
        batches | {"MLE, a million rows, 5 regressors": five_regressors(100_000)}
    ).items():
        seconds, fit = ours("MLE", batch)
        each = seconds / np.mean(fit.rows_used * fit.iterations)
        rows.append([label, significant(1e9 * each), significant(each / bare)])
    note = "The whole time, start values included, over the informative rows times the iterations."
    yield Table(
        "Distance to the limit",
        ["", "ns per row and iteration", "Over the kernel"],
        [rows],
        stub=1,
        notes=note,
    )

    sizes = {
        "NR": [100, 300, 1000, 3000],
        "ENR": [100, 300, 1000, 3000, 10**4, 10**5, 10**6],
    }
    times = {
        solver: {
            n: ours("MLE", draw(max(1, 3000 // n), n=n, T=10), solver, seconds=0.3).seconds
            for n in each
        }
        for solver, each in sizes.items()
    }
    rows = [
        [f"{n:,}", *(milliseconds(t[n]) if n in t else "" for t in times.values())]
        for n in sizes["ENR"]
    ]
    yield Table(
        "MLE as the number of units grows, T = 10", ["Units", "NR ms", "ENR ms"], [rows], stub=0
    )
    with canvas.house_style():
        styles = canvas.styles(list(times))
        figure, (ax,) = canvas.grid(1, "Units, n", "Seconds per fit", styles)
        for solver, series in times.items():
            ax.plot(list(series), list(series.values()), **styles[solver])
        canvas.log_axes(ax)
        canvas.title(ax, "Probit MLE, T = 10")
        canvas.save(canvas.Plot("scaling", "", figure), DOCS / "figures", ["png"])


def random_effects() -> Iterator[Table]:
    """The random-effects probit against lme4."""
    panel = draw(1, n=1000, T=10)
    seconds, fit = ours("RE", panel, nodes=25)
    slopes = fit.theta[:, 1:3]  # they follow the intercept
    theirs = versus(in_process("glmer", panel, 1), slopes, seconds)
    rows = [["RE, 25 nodes", milliseconds(seconds), *theirs]]
    for label, effects in (
        ("a random intercept", "scalar"),
        ("a random intercept and slope", "multiple"),
    ):
        seconds, fit = ours("RP", draw(1, n=1000, T=10, effects=effects), draws=500)
        assert not fit.failure[0]
        rows.append([f"RP, 500 draws, {label}", milliseconds(seconds), *[""] * 4])
    header = ["", "Our ms", "lme4", "glmer ms", "Gap", "Ratio"]
    yield Table("Random-effects probit, 1,000 units by 10 periods", header, [rows], stub=1)


SECTIONS = {
    "peers": peers,
    "large": large,
    "two-way": two_way.peers,
    "two-way-growth": two_way.growth,
    "several": several.growth,
    "limits": limits,
    "random-effects": random_effects,
    "commands": commands.start_up,
    "workers": commands.workers,
    "papers": commands.papers,
}


def main(names: list[str]) -> None:
    """Measure the named sections, or all, and put their tables on the docs' page."""
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"unknown section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    where = "{processor}, {cores} cores, {system}".format(**machine())
    head = f"# Benchmark results\n\nWritten by `make bench` on: {where}. "
    head += "[benchmarks.md](benchmarks.md) has the method.\n"
    tables = _tables_on_page(head) if names else {}
    for name in names or SECTIONS:
        for table in SECTIONS[name]():
            print(as_text(table), flush=True)
            tables[f"### {table.title}"] = as_markdown(table)
    if tables.keys() >= _tables_on_page("").keys() or not names:
        write_text(PAGE, "\n".join([head, *tables.values(), PLOT]))


def _tables_on_page(head: str) -> dict[str, str]:
    """By heading, if the page begins so. Figures from two machines never share it."""
    text = PAGE.read_text(encoding="utf-8")
    if not text.startswith(head):
        return {}
    _, *tables = text.removesuffix(PLOT).split("### ")
    return {f"### {each.splitlines()[0]}": f"### {each.rstrip()}\n" for each in tables}


if __name__ == "__main__":
    main(sys.argv[1:])

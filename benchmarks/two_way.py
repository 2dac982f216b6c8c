"""Probits with a second set of effects, which release 1.0.0 could not fit."""

from collections.abc import Iterator

import panels
from builds import INSTRUCTIONS, current
from cells import described, growth, milliseconds, ratio
from measure import fit_job, ours, python_peer, r_peer, scaled

from hospido_mc.report.table import Table

SIDE = 10 * scaled(100)


def peers() -> Iterator[Table]:
    """Against fixest and pyfixest, and with the correction against alpaca."""
    data = panels.two_way(SIDE, SIDE)
    jobs = {name: fit_job(data, family="probit", estimator=name) for name in ("MLE", "FV")}
    own = {
        each: dict(zip(jobs, ours(current(each), *jobs.values()), strict=True))
        for each in INSTRUCTIONS
    }
    lines = (
        ("MLE", "fixest feglm.fit", r_peer("fixest", data)),
        ("MLE", "pyfixest feglm", python_peer("pyfixest", jobs["MLE"])[0]),
        ("FV", "alpaca feglm with biasCorr", r_peer("alpaca-corrected", data)),
    )
    sections = [
        [
            [
                name,
                label,
                *described(peer, t[name]),
                each,
                milliseconds(t[name]),
                ratio(peer, t[name]),
            ]
            for each, t in own.items()
        ]
        for name, label, peer in lines
    ]
    header = ["Ours", "Peer", "Version", "Its ms", "Gap", "Instructions", "Our ms", "Ratio"]
    title = f"Two-way probit: {SIDE:,} units by {SIDE:,} periods, 3 regressors"
    note = (
        "Ours is the whole fit() call on a data frame, standard errors included. fixest computes "
        "coefficients only. Release 1.0.0 has no two-way fits."
    )
    yield Table(title, header, sections, stub=3, notes=note)


def sizes() -> Iterator[Table]:
    """Time and memory when the rows grow tenfold."""
    series = (
        [(n, SIDE, None) for n in (SIDE, 10 * SIDE)],
        [(n, 10, n // 10) for n in (scaled(10_000), scaled(100_000))],
    )
    sections = []
    for shapes in series:
        rows, before = [], None
        jobs = [fit_job(panels.two_way(*shape)) for shape in shapes]
        jobs[1]["seconds"] *= 10  # for as many rounds as the smaller fit has
        ours(current(), jobs[0])  # compiling would count as memory
        for (n, periods, groups), job in zip(shapes, jobs, strict=True):
            (timing,) = ours(current(), job)
            size = [f"{count:,}" for count in (n, groups or periods, n * periods)]
            rows.append([*size, *growth(timing, before)])
            before = timing
        sections.append(rows)
    header = ["Units", "Groups", "Rows", "ms", "Growth", "MB added", "Growth"]
    note = (
        f"{INSTRUCTIONS[0]}, the whole fit() call. In the first two lines the groups are periods; "
        "in the rest, rows join them at random."
    )
    yield Table("Two-way probit MLE as the rows grow", header, sections, stub=0, notes=note)

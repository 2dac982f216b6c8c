"""A million rows, in seven families."""

from collections.abc import Iterator

import panels
from builds import INSTRUCTIONS, current, pairs
from cells import (
    BESIDE_RELEASE,
    RATIOS,
    beside_release,
    described,
    gap,
    megabytes,
    milliseconds,
    ratio,
)
from measure import fit_job, in_turns, ours, python_peer, r_peer, scaled

from hospido_mc.report.table import Table, significant

UNITS = scaled(100_000)
TURNS = 3
# fixest's quickest call for each family: its name there, and in peers.R.
FIXEST = {
    "probit": ("feglm.fit", "fixest"),
    "logit": ("feglm.fit", "fixest"),
    "poisson": ("femlm", "fixest-ml"),
    "gaussian": ("feols.fit", "fixest-ols"),
    "negbin": ("fenegbin", "fixest-ml"),
}
PYFIXEST = ("probit", "logit", "poisson", "gaussian")
WITHOUT_PEER = ("tobit", "ordered-probit")


def families() -> Iterator[Table]:
    """Every build against fixest, then the other peers and memory."""
    data = {name: panels.five_regressors(name, UNITS) for name in (*FIXEST, *WITHOUT_PEER)}
    jobs = {name: fit_job(each, family=name) for name, each in data.items()}
    theirs, by_job = in_turns(
        TURNS,
        lambda: [r_peer(call, data[name], name) for name, (_, call) in FIXEST.items()],
        *jobs.values(),
    )
    fixest, own = dict(zip(FIXEST, theirs, strict=True)), dict(zip(jobs, by_job, strict=True))
    now = {name: timings[current()] for name, timings in own.items()}

    sections = [
        [
            [name, FIXEST[name][0], *described(peer, now[name]), *row]
            for row in beside_release(own[name], peer)
        ]
        for name, peer in fixest.items()
    ]
    header = ["Family", "fixest", "Version", "Its ms", "Gap", *BESIDE_RELEASE, *RATIOS]
    title = f"Against fixest: {UNITS:,} units, T = 10, 5 regressors"
    note = (
        "Ours is the whole fit() call on a data frame, standard errors included. "
        "fixest computes coefficients only."
    )
    yield Table(title, header, sections, stub=3, notes=note)

    sections = []
    for name in WITHOUT_PEER:
        timings, rows = own[name], []
        for row, pair in zip(beside_release(timings), pairs().values(), strict=True):
            probits = [
                significant(timings[build].seconds / own["probit"][build].seconds) if build else ""
                for build in pair
            ]
            apart = f"{gap(timings[pair.release], timings[pair.now]):.0e}" if pair.release else ""
            rows.append([name, *row, *probits, apart])
        sections.append(rows)
    header = ["Family", *BESIDE_RELEASE, "1.0.0 probits", "Now probits", "Gap"]
    note = (
        "The same size and call. Probits is the time over that of the same code's probit, and Gap "
        "is from the estimates of 1.0.0. The tobit is half censored; the ordered probit has four "
        "categories."
    )
    yield Table("Families that fixest lacks", header, sections, stub=2, notes=note)

    timings = python_peer("pyfixest", *(jobs[name] for name in PYFIXEST))
    pyfixest = dict(zip(PYFIXEST, timings, strict=True))
    bife = r_peer("bife", data["probit"])
    others = [*(("pyfixest", *each) for each in pyfixest.items()), ("bife", "probit", bife)]
    rows = [
        [label, name, *described(peer, now[name]), milliseconds(now[name]), ratio(peer, now[name])]
        for label, name, peer in others
    ]
    header = ["Peer", "Family", "Version", "Its ms", "Gap", "Our ms", "Ratio"]
    note = f"{INSTRUCTIONS[0]}. The same data, and each package's whole call on a data frame."
    yield Table("Against pyfixest and bife", header, [rows], stub=3, notes=note)

    two_threads = fit_job(data["probit"], jobs=2)
    tenfold = fit_job(panels.five_regressors("probit", 10 * UNITS))
    tenfold["seconds"] *= 10  # for as many rounds as the smaller fit has
    probits = {
        "fit(), one thread": ours(current(), jobs["probit"])[0],  # with nothing left to compile
        "fit(), two threads (clock time)": ours(current(), two_threads)[0],
        "fit(), ten times the units": ours(current(), tenfold)[0],
        "fixest": fixest["probit"],
        "pyfixest": pyfixest["probit"],
        "bife": bife,
    }
    rows = [
        [
            label,
            milliseconds(t),
            megabytes(t.memory_peak - t.memory_before),
            megabytes(t.memory_peak),
        ]
        for label, t in probits.items()
        if t
    ]
    note = (
        f"{INSTRUCTIONS[0]}. MB added is the rise in peak memory during the fit; "
        "MB in all includes the interpreter, libraries and data."
    )
    header = ["", "ms", "MB added", "MB in all"]
    yield Table("The probit's memory and threads", header, [rows], stub=1, notes=note)

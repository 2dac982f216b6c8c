"""Probits with a second set of effects."""

from collections.abc import Iterator

import numpy as np
from cells import milliseconds, versus
from measure import in_process

from hospido_mc.panel import Panel
from hospido_mc.report.table import Table, significant

REGRESSORS = 3


def two_way_panel(n: int, periods: int, groups: int | None = None) -> Panel:
    """The second set is the periods, or else so many groups that rows fall into at random."""
    rng, rows = np.random.default_rng(1), n * periods
    unit, time = np.divmod(np.arange(rows), periods)
    group = time if groups is None else rng.integers(groups, size=rows)
    effects = (rng.normal(size=n)[unit] + rng.normal(size=group.max() + 1)[group]) / 2
    x = rng.normal(size=(REGRESSORS, rows)) + effects / 2
    return Panel(
        y=(effects + x.sum(axis=0) / 2 + rng.normal(size=rows) > 0).astype(float),
        x=x,
        z=np.empty((0, rows)),
        time=time,
        unit_start=np.arange(n + 1) * periods,
        panel_start=np.array([0, n]),
        x_names=tuple(f"x{j}" for j in range(REGRESSORS)),
        groups={"group": group},
    )


def peers() -> Iterator[Table]:
    """Against fixest, and with the correction against alpaca."""
    panel, rows = two_way_panel(1000, 1000), []
    pairs = (
        ("MLE", "fixest-two-way", "fixest feglm.fit, only.coef"),
        ("FV", "alpaca-corrected", "alpaca feglm with biasCorr"),
    )
    for name, peer, label in pairs:
        own = in_process(f"hospido_mc-1-{name}", panel, 1)
        assert own is not None
        *theirs, ratio = versus(in_process(peer, panel, 1), own.estimates, own.seconds)
        rows.append([label, *theirs, name, milliseconds(own.seconds), ratio])
    header = ["Peer", "Version", "Its ms", "Gap", "Ours", "Our ms", "Ratio"]
    title = f"Two-way probit: 1,000 units by 1,000 periods, {REGRESSORS} regressors"
    note = "Ours is the whole fit() call on a data frame, standard errors included."
    yield Table(title, header, [rows], stub=2, notes=note)


def growth() -> Iterator[Table]:
    """Time and memory when the rows grow tenfold."""
    series = (
        [(1000, 1000, None), (10_000, 1000, None)],
        [(10_000, 10, 1000), (100_000, 10, 10_000), (1_000_000, 10, 100_000)],
    )
    sections = []
    for sizes in series:
        rows, before = [], None
        for n, periods, groups in sizes:
            timing = in_process("hospido_mc-1", two_way_panel(n, periods, groups), 1)
            assert timing is not None
            now = np.array([timing.seconds, timing.memory_peak - timing.memory_before])
            ratios = ["", ""] if before is None else list(map(significant, now / before))
            size = [f"{count:,}" for count in (n, groups or periods, n * periods)]
            rows.append([*size, milliseconds(now[0]), ratios[0], f"{now[1] / 1e6:,.0f}", ratios[1]])
            before = now
        sections.append(rows)
    header = ["Units", "Groups", "Rows", "ms", "Growth", "MB added", "Growth"]
    note = "In the first two lines the groups are periods; in the rest, rows join them at random."
    yield Table("Two-way probit MLE as the rows grow", header, sections, stub=0, notes=note)

"""Fixed-effects fits of families with several indices, as the units grow."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from cells import milliseconds
from measure import quickest

from hospido_mc import fit
from hospido_mc.arrays import AnyArray
from hospido_mc.report.table import Table, significant

PERIODS = 10
MODELS = {
    "selection": ("y ~ x + w | unit", "s ~ x + z"),
    "multinomial-logit": ("choice ~ x + w | unit", None),
}


def columns(n: int) -> dict[str, AnyArray]:
    """A selected outcome, and a choice among three categories."""
    rng, unit = np.random.default_rng(1), np.repeat(np.arange(n), PERIODS)
    a, b = rng.normal(size=(2, n))[:, unit] / 2
    x, w, z, shared, own = rng.normal(size=(5, len(unit)))
    s = b + x / 2 + z + shared > 0
    y = np.where(s, a + x - w + 0.5 * shared + 0.87 * own, np.nan)
    utility = np.array([0 * x, a + x, b - x + w]) + rng.gumbel(size=(3, len(unit)))
    return {"unit": unit, "x": x, "w": w, "z": z, "s": s, "y": y, "choice": utility.argmax(axis=0)}


def growth() -> Iterator[Table]:
    """Time and memory at two sizes."""
    sections = []
    for family, (formula, equation) in MODELS.items():
        rows, before = [], None
        for n in (10_000, 100_000):
            call = partial(fit, formula, columns(n), family=family, equation=equation, jobs=1)
            seconds = quickest(call)
            tracemalloc.start()
            call()
            now = np.array([seconds, tracemalloc.get_traced_memory()[1]])
            tracemalloc.stop()
            ratios = ["", ""] if before is None else list(map(significant, now / before))
            figures = [milliseconds(now[0]), ratios[0], f"{now[1] / 1e6:,.0f}", ratios[1]]
            rows.append([family, f"{n:,}", *figures])
            before = now
        sections.append(rows)
    header = ["Family", "Units", "ms", "Growth", "MB added", "Growth"]
    note = "The whole fit() call for the MLE. Memory is the peak of what Python and NumPy allocate."
    yield Table(f"Several indices per row, T = {PERIODS}", header, sections, stub=1, notes=note)

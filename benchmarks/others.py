"""Families with several indices, and random effects."""

from collections.abc import Iterator

import numpy as np
from builds import INSTRUCTIONS, current
from cells import described, growth, milliseconds, ratio
from measure import TRIAL, Data, fit_job, ours, r_peer, scaled
from panels import replications

from hospido_mc.core.arrays import AnyArray
from hospido_mc.report.table import Table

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


def several() -> Iterator[Table]:
    """Time and memory at two sizes."""
    data = {n: Data.of(columns(n)) for n in ((2000, 4000) if TRIAL else (10_000, 100_000))}
    sections = []
    for family, (formula, equation) in MODELS.items():
        rows, before = [], None
        jobs = [fit_job(each, formula, family=family, equation=equation) for each in data.values()]
        jobs[1]["seconds"] *= 10  # for as many rounds as the smaller fit has
        ours(current(), jobs[0])  # compiling would count as memory
        for n, job in zip(data, jobs, strict=True):
            (timing,) = ours(current(), job)
            rows.append([family, f"{n:,}", *growth(timing, before)])
            before = timing
        sections.append(rows)
    header = ["Family", "Units", "ms", "Growth", "MB added", "Growth"]
    note = f"{INSTRUCTIONS[0]}, the whole fit() call for the MLE."
    yield Table(f"Several indices per row, T = {PERIODS}", header, sections, stub=1, notes=note)


def random_effects() -> Iterator[Table]:
    """The random-effects probit against lme4, and random parameters."""
    n = max(100, scaled(1000))
    data, slopes = (replications(1, n=n, T=10, effects=each) for each in ("scalar", "multiple"))
    quadrature, intercept, slope = ours(
        current(),
        fit_job(data, estimator="RE", nodes=25),
        fit_job(data, estimator="RP", draws=500),
        fit_job(slopes, f"y ~ {' + '.join(slopes.terms)} | unit[z]", estimator="RP", draws=500),
    )
    peer = r_peer("glmer", data)
    theirs = [*described(peer, quadrature), ratio(peer, quadrature)]
    rows = [
        ["RE, 25 nodes", milliseconds(quadrature), *theirs],
        ["RP, 500 draws, a random intercept", milliseconds(intercept), "", "", "", ""],
        ["RP, 500 draws, a random intercept and slope", milliseconds(slope), "", "", "", ""],
    ]
    header = ["", "Our ms", "lme4", "glmer ms", "Gap", "Ratio"]
    note = f"{INSTRUCTIONS[0]}. Each package's whole call on a data frame."
    yield Table(
        f"Random-effects probit, {n:,} units by 10 periods", header, [rows], stub=1, notes=note
    )

"""Which rows carry information, given that a unit's effects may run to infinity.

A row's *pull* is 1 or -1 if its likelihood rises for ever as its index rises or falls, and 0
otherwise. A row is uninformative if some direction of the unit's effects moves it with its pull
while moving no other row of the unit against that row's own pull, or at all if it has none.
"""

import math
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import offsets, owners, ranges
from hospido_mc.errors import McsimError
from hospido_mc.kernels.compiled import kernel

UNITS_PER_PROGRAM = 50


class Cells(NamedTuple):
    """Some rows, grouped into cells.

    A *cell* is a set of rows with effects of its own: a unit, or, if `splits_into_cells`, a
    unit's rows with one value of the slope variable.
    """

    rows: Integers
    start: Integers  # the cells' offsets among the rows
    unit: Integers  # of each cell


def informative_rows(pull: Floats, z: Floats, first: Integers, end: Integers) -> Cells:
    """The informative rows of the units that have the rows first[i]:end[i]."""
    rows = np.empty((end - first).sum() + 1, dtype=np.int64)
    start, unit = np.zeros(2 * len(first) + 1, np.int64), np.empty(2 * len(first), np.int64)
    if len(z) == 0:
        cells = _whole_units(pull, first, end, rows, start, unit)
    elif splits_into_cells(z):
        cells = _two_cells(pull, z[0], first, end, rows, start, unit)
    elif len(z) == 1:
        cells = _threshold(pull, z[0], first, end, rows, start, unit)
    else:
        return by_linear_program(pull, z, first, end)
    return Cells(rows[: start[cells]], start[: cells + 1], unit[:cells])


def without_saturated(cells: Cells, z: Floats) -> Cells:
    """The cells, less the units that have no more rows than effects.

    Their effects fit them exactly whatever the coefficients, so all that they could add is a
    spurious smallness in the errors' spread. `z` has the slope variables within a cell.
    """
    rows, start, unit = cells
    sizes, q = np.diff(start), 1 + len(z)
    short = np.flatnonzero(sizes <= q)
    if not len(short):
        return cells
    saturated = np.zeros(len(sizes), dtype=bool)
    for size in np.unique(sizes[short]):
        chosen = short[sizes[short] == size]
        own = z[:, rows[start[chosen, None] + np.arange(size)]]  # (slopes, cells, size)
        changes = own[:, :, 1:] - own[:, :, :1]
        scale = np.abs(changes).max(axis=2, keepdims=True, initial=0)
        scaled = (changes / np.where(scale > 0, scale, 1)).transpose(1, 0, 2)
        saturated[chosen] = size == 1 or np.linalg.matrix_rank(scaled, tol=1e-10) == size - 1
    keep = np.isin(unit, unit[~saturated])
    return Cells(rows[np.repeat(keep, sizes)], offsets(sizes[keep]), unit[keep])


def splits_into_cells(z: Floats) -> bool:
    """An intercept and a slope on a 0/1 variable are the same as one intercept per value."""
    return len(z) == 1 and bool(((z == 0) | (z == 1)).all())


# Each kernel writes a cell's rows after those kept so far, and counts the cell only if it stays.
# That way the loops have no branch for the processor to mispredict.


@kernel
def _whole_units(
    pull: Floats, first: Integers, end: Integers, rows: Integers, start: Integers, unit: Integers
) -> int:
    """With an intercept alone, a unit stays unless all its rows pull one way."""
    cells = 0
    for i in range(len(first)):
        at, total = np.uint64(start[cells]), 0.0
        for t in range(np.uint64(first[i]), np.uint64(end[i])):
            rows[at] = t
            at += np.uint64(1)
            total += pull[t]
        start[cells + 1], unit[cells] = at, i
        cells += abs(total) < end[i] - first[i]
    return cells


@kernel
def _two_cells(
    pull: Floats,
    z: Floats,
    first: Integers,
    end: Integers,
    rows: Integers,
    start: Integers,
    unit: Integers,
) -> int:
    """The same rule for each of a unit's two cells."""
    cells = 0
    for i in range(len(first)):
        for value in range(2):
            at, total = np.uint64(start[cells]), 0.0
            for t in range(np.uint64(first[i]), np.uint64(end[i])):
                rows[at] = t
                at += np.uint64(z[t] == value)
                total += pull[t] * (z[t] == value)
            start[cells + 1], unit[cells] = at, i
            cells += abs(total) < start[cells + 1] - start[cells]
    return cells


@kernel
def _threshold(
    pull: Floats,
    z: Floats,
    first: Integers,
    end: Integers,
    rows: Integers,
    start: Integers,
    unit: Integers,
) -> int:
    """With one slope, a threshold in z may divide the rows; then only rows on it can stay."""
    cells = 0
    for i in range(len(first)):
        low_up = low_down = math.inf
        high_up = high_down = -math.inf
        for t in range(first[i], end[i]):
            if pull[t] >= 0:
                low_up, high_up = min(low_up, z[t]), max(high_up, z[t])
            if pull[t] <= 0:
                low_down, high_down = min(low_down, z[t]), max(high_down, z[t])
        # The ranges of z among rows that pull up and rows that pull down overlap in low..high.
        low, high = max(low_up, low_down), min(high_up, high_down)
        divided = high_down <= low_up or high_up <= low_down
        at = start[cells]
        for t in range(first[i], end[i]):
            rows[at] = t
            at += not divided or low <= z[t] <= high
        start[cells + 1], unit[cells] = at, i
        cells += at > start[cells]
    return cells


def by_linear_program(pull: Floats, z: Floats, first: Integers, end: Integers) -> Cells:
    """`informative_rows` for any z: move as many rows as possible by 1 or more with their pull."""
    from scipy import optimize, sparse

    rows, unit_start = ranges(first, end - first), offsets(end - first)
    unit, keep = owners(unit_start), np.ones(len(rows), dtype=bool)
    design = np.vstack([np.ones(len(rows)), z[:, rows] - z[:, first[unit]]])
    reach = np.zeros((len(first), len(design)))
    np.maximum.at(reach, unit, np.abs(design.T))
    design /= np.where(reach > 0, reach, 1)[unit].T  # the answer must not depend on z's scale

    for i in range(0, len(first), UNITS_PER_PROGRAM):
        part = slice(unit_start[i], unit_start[min(i + UNITS_PER_PROGRAM, len(first))])
        pulls, q = pull[rows[part]], len(design)
        if not pulls.any():
            continue
        n, effects = len(pulls), q * UNITS_PER_PROGRAM
        entries = (design[:, part] * np.where(pulls == 0, 1, pulls)).T.ravel()
        places = ((unit[part] - i)[:, None] * q + np.arange(q)).ravel()
        moves = sparse.csr_array((entries, places, np.arange(n + 1) * q), shape=(n, effects))
        answer = optimize.milp(
            np.r_[np.zeros(effects), -np.ones(n)],
            bounds=(
                np.r_[np.full(effects, -np.inf), np.zeros(n)],
                np.r_[np.full(effects, np.inf), np.abs(pulls)],
            ),
            constraints=(
                sparse.hstack([moves, -sparse.eye_array(n)]),
                0,
                np.where(pulls == 0, 0, np.inf),
            ),
        )
        if not answer.success:
            raise McsimError(f"the check for perfectly predicted rows failed: {answer.message}")
        keep[part] = answer.x[effects:] < 0.5

    sizes = np.bincount(unit[keep], minlength=len(first))
    return Cells(rows[keep], offsets(sizes[sizes > 0]), np.flatnonzero(sizes))

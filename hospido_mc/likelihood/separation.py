"""The rows that carry information, given that a unit's effects may run to infinity.

A row's *separation sign* is 1 or -1 if its likelihood rises for ever as its index rises or falls,
and 0 otherwise. A row is uninformative if some change in the unit's effects moves its index in the
direction of its sign, while moving no other row of the unit against that row's own sign, or at all
if that is 0.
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


def informative_rows(sign: Floats, z: Floats, first: Integers, end: Integers) -> Cells:
    """Return the informative rows of the units that have the rows first[i]:end[i]."""
    rows = np.empty((end - first).sum() + 1, dtype=np.int64)
    start, unit = np.zeros(2 * len(first) + 1, np.int64), np.empty(2 * len(first), np.int64)
    if len(z) == 0:
        cells = _whole_units(sign, first, end, rows, start, unit)
    elif splits_into_cells(z):
        cells = _two_cells(sign, z[0], first, end, rows, start, unit)
    elif len(z) == 1:
        cells = _threshold(sign, z[0], first, end, rows, start, unit)
    else:
        return by_linear_program(sign, z, first, end)
    return Cells(rows[: start[cells]], start[: cells + 1], unit[:cells])


def without_saturated(cells: Cells, z: Floats) -> Cells:
    """Return the cells without the units that have no more rows than effects.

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
    """Say whether the only slope is on a 0/1 variable, and so gives one intercept per value."""
    return len(z) == 1 and bool(((z == 0) | (z == 1)).all())


# Each kernel writes a cell's rows after those kept so far, and counts the cell only if it stays.
# That way the loops have no branch for the processor to mispredict.


@kernel
def _whole_units(
    sign: Floats, first: Integers, end: Integers, rows: Integers, start: Integers, unit: Integers
) -> int:
    """Keep each unit with an intercept alone, unless all its rows have one non-zero sign."""
    cells = 0
    for i in range(len(first)):
        at, total = np.uint64(start[cells]), 0.0
        for t in range(np.uint64(first[i]), np.uint64(end[i])):
            rows[at] = t
            at += np.uint64(1)
            total += sign[t]
        start[cells + 1], unit[cells] = at, i
        cells += abs(total) < end[i] - first[i]
    return cells


@kernel
def _two_cells(
    sign: Floats,
    z: Floats,
    first: Integers,
    end: Integers,
    rows: Integers,
    start: Integers,
    unit: Integers,
) -> int:
    """Keep each of a unit's two cells, unless all the cell's rows have one non-zero sign."""
    cells = 0
    for i in range(len(first)):
        for value in range(2):
            at, total = np.uint64(start[cells]), 0.0
            for t in range(np.uint64(first[i]), np.uint64(end[i])):
                rows[at] = t
                at += np.uint64(z[t] == value)
                total += sign[t] * (z[t] == value)
            start[cells + 1], unit[cells] = at, i
            cells += abs(total) < start[cells + 1] - start[cells]
    return cells


@kernel
def _threshold(
    sign: Floats,
    z: Floats,
    first: Integers,
    end: Integers,
    rows: Integers,
    start: Integers,
    unit: Integers,
) -> int:
    """Keep the rows of units with one slope. If a threshold in z separates, keep those on it."""
    cells = 0
    for i in range(len(first)):
        low_up = low_down = math.inf
        high_up = high_down = -math.inf
        for t in range(first[i], end[i]):
            if sign[t] >= 0:
                low_up, high_up = min(low_up, z[t]), max(high_up, z[t])
            if sign[t] <= 0:
                low_down, high_down = min(low_down, z[t]), max(high_down, z[t])
        # The ranges of z among rows of sign 1 and rows of sign -1 overlap in low..high.
        low, high = max(low_up, low_down), min(high_up, high_down)
        divided = high_down <= low_up or high_up <= low_down
        at = start[cells]
        for t in range(first[i], end[i]):
            rows[at] = t
            at += not divided or low <= z[t] <= high
        start[cells + 1], unit[cells] = at, i
        cells += at > start[cells]
    return cells


def by_linear_program(sign: Floats, z: Floats, first: Integers, end: Integers) -> Cells:
    """Return the informative rows for any slope variables z, by linear programming.

    The program moves as many rows as possible by 1 or more in the direction of their signs.
    """
    from scipy import optimize, sparse

    rows, unit_start = ranges(first, end - first), offsets(end - first)
    unit, keep = owners(unit_start), np.ones(len(rows), dtype=bool)
    design = np.vstack([np.ones(len(rows)), z[:, rows] - z[:, first[unit]]])
    reach = np.zeros((len(first), len(design)))
    np.maximum.at(reach, unit, np.abs(design.T))
    design /= np.where(reach > 0, reach, 1)[unit].T  # the answer must not depend on z's scale

    for i in range(0, len(first), UNITS_PER_PROGRAM):
        part = slice(unit_start[i], unit_start[min(i + UNITS_PER_PROGRAM, len(first))])
        signs, q = sign[rows[part]], len(design)
        if not signs.any():
            continue
        n, effects = len(signs), q * UNITS_PER_PROGRAM
        entries = (design[:, part] * np.where(signs == 0, 1, signs)).T.ravel()
        places = ((unit[part] - i)[:, None] * q + np.arange(q)).ravel()
        moves = sparse.csr_array((entries, places, np.arange(n + 1) * q), shape=(n, effects))
        answer = optimize.milp(
            np.r_[np.zeros(effects), -np.ones(n)],
            bounds=(
                np.r_[np.full(effects, -np.inf), np.zeros(n)],
                np.r_[np.full(effects, np.inf), np.abs(signs)],
            ),
            constraints=(
                sparse.hstack([moves, -sparse.eye_array(n)]),
                0,
                np.where(signs == 0, 0, np.inf),
            ),
        )
        if not answer.success:
            raise McsimError(f"the check for perfectly predicted rows failed: {answer.message}")
        keep[part] = answer.x[effects:] < 0.5

    sizes = np.bincount(unit[keep], minlength=len(first))
    return Cells(rows[keep], offsets(sizes[sizes > 0]), np.flatnonzero(sizes))

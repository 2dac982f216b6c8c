"""The rows that carry information when there are further sets of effects.

Take the cells and one further set, with effects a and -g, as the nodes of a graph. A row whose
separation sign (see `separation`) is 1 loses nothing as long as a - g does not fall, so draw an
arrow from its group to its cell. A row whose sign is -1 gets the opposite arrow, and any other row
both. Then the effects can fit a row perfectly if and only if its arrow lies on no cycle. That
covers units and periods whose outcome never varies, those that do not once others are gone, and
whole blocks.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.kernels.compiled import kernel
from hospido_mc.likelihood.separation import Cells
from hospido_mc.solvers.crossing import Crossing


def cross(cells: Cells, panel_units: Integers, levels: Sequence[Integers]) -> Crossing:
    """Return the layout of the effects in these cells, from the source's offsets and codes."""
    panel_cells = np.searchsorted(cells.unit, panel_units)
    return Crossing.of(cells.start, panel_cells, [codes[cells.rows] for codes in levels])


def drop_repeatedly(
    cells: Cells,
    among: Callable[[Integers], Cells],
    crossing_of: Callable[[Cells], Crossing],
    *,
    sign: Floats,
    keep_saturated: bool,
) -> tuple[Cells, Crossing]:
    """Drop uninformative rows until no unit or group loses another, and return the rest.

    `among` applies the units' own rule to some rows of the source, which are in order.
    """
    while True:
        crossing = crossing_of(cells)
        keep = on_cycles(crossing, sign[cells.rows]) if sign.any() else None
        if not keep_saturated:
            alone = np.bincount(crossing.codes.ravel(), minlength=crossing.n_groups) == 1
            if alone.any():
                shared = ~alone[crossing.codes].any(axis=0)
                keep = shared if keep is None else keep & shared
        if keep is None or keep.all():
            return cells, crossing
        cells = among(np.sort(cells.rows[keep], kind="stable"))


def on_cycles(crossing: Crossing, sign: Floats) -> Mask:
    """Mark the rows to keep. If any row lies on no cycle, at least one such row is unmarked."""
    keep = np.ones(len(sign), dtype=bool)
    for codes in crossing.codes:
        labels = _first_labels(crossing)
        _spread_labels(crossing.cell, codes, sign, crossing.n_cells, labels, keep)
    return keep


def components(cell: Integers, codes: Integers, crossing: Crossing) -> Integers:
    """Return, for each cell and then each group, the lowest cell that these rows connect it to."""
    labels, keep = _first_labels(crossing), np.ones(len(cell), dtype=bool)
    _spread_labels(cell, codes, np.zeros(len(cell)), crossing.n_cells, labels, keep)
    return labels[:, 0]


def _first_labels(crossing: Crossing) -> Integers:
    return np.repeat(np.arange(crossing.n_cells + crossing.n_groups)[:, None], 2, axis=1)


@kernel
def _spread_labels(
    cell: Integers, codes: Integers, sign: Floats, cells: int, labels: Integers, keep: Mask
) -> None:
    """Label each node by the lowest node that reaches it, and by the lowest that it reaches.

    Nodes on one cycle end with the same labels, so `keep` is cleared where a row's ends differ.
    """
    changed, differ, backwards = True, False, False
    while changed:
        changed, differ = False, False
        for step in range(len(cell)):
            t = np.uint64(len(cell) - 1 - step if backwards else step)
            own, group = np.uint64(cell[t]), np.uint64(cells + codes[t])
            if labels[own, 0] == labels[group, 0] and labels[own, 1] == labels[group, 1]:
                continue
            differ = True
            for tail, head, has_arrow in ((group, own, sign[t] >= 0), (own, group, sign[t] <= 0)):
                if has_arrow and labels[tail, 0] < labels[head, 0]:
                    labels[head, 0], changed = labels[tail, 0], True
                if has_arrow and labels[head, 1] < labels[tail, 1]:
                    labels[tail, 1], changed = labels[head, 1], True
        backwards = not backwards
    if differ:
        for row in range(len(cell)):
            for side in range(2):
                keep[row] &= labels[cell[row], side] == labels[cells + codes[row], side]

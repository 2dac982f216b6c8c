"""The regressors, and a working outcome for the start values, regressed on all the effects."""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.likelihood.centring import centre
from hospido_mc.likelihood.orthogonal import ABSORBED, COLLINEAR, orthogonalise
from hospido_mc.likelihood.separation import Cells
from hospido_mc.solvers.conjugate import CrossedSystem
from hospido_mc.solvers.crossing import Crossing
from hospido_mc.solvers.segments import in_threads, segment_rows, thread_count


class Within(NamedTuple):
    """The residuals, effects and cross products that `orthogonalise` fills in."""

    columns: Floats
    alpha: Floats
    gram: Floats  # by segment


def regress_on_effects(
    cells: Cells,
    crossing: Crossing | None,
    segments: Integers,
    *,
    z: Floats,
    x: Floats,
    working: Floats,
    threads: int,
) -> Within:
    """Regress x and `working` on all the effects, and overwrite `working` with its residual.

    z and x have the source's rows, and `working` has the cells' rows.
    """
    first = _on_cells(cells, segments, z, x, working, threads)
    if crossing is None:
        return first
    q, k = len(first.alpha), len(x)
    basis, residuals = first.columns[:q], [*first.columns[q:], working]
    panels = np.arange(len(crossing.panel_cells) - 1)
    system = CrossedSystem(crossing, basis, basis[0], panels)
    _, groups = crossing.split(system.solve([(each, basis[0]) for each in residuals]).effects)
    for residual, effects in zip(residuals, groups, strict=True):
        residual -= crossing.in_rows(effects)

    own = cells._replace(rows=np.arange(len(cells.rows)))
    second = _on_cells(own, segments, basis[1:], first.columns[q:], working, threads)
    # The iteration is less exact than the cells' regressions, so a column that the groups absorb
    # is judged against what the cells had left of it.
    left = np.diagonal(first.gram, axis1=1, axis2=2)
    second.gram[:, k + 1] = first.gram[:, k + 1] + left * COLLINEAR / ABSORBED
    return second._replace(alpha=crossing.join(first.alpha + second.alpha, groups[k]))


def _on_cells(
    cells: Cells, segments: Integers, z: Floats, x: Floats, working: Floats, threads: int
) -> Within:
    q, k, x = 1 + len(z), len(x), np.ascontiguousarray(x)
    result = Within(
        columns=np.empty((q + k, len(cells.rows))),
        alpha=np.empty((q, len(cells.unit))),
        gram=np.empty((len(segments), k + 2, k + 1)),
    )

    def work(some: Integers, scratch: Floats) -> None:
        if q == 1:
            centre(some, cells.rows, cells.start, x, working, *result, scratch)
        else:
            orthogonalise(some, cells.rows, cells.start, z, x, working, *result, scratch)

    longest = segment_rows(segments).max(initial=0)
    scratch = np.empty((thread_count(threads, len(cells.rows)), q + 3, longest))
    in_threads(work, segments, list(scratch))
    return result

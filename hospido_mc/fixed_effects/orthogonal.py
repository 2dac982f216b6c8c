"""Regressors made orthogonal to the unit effects, and the search for redundant ones."""

import numpy as np

from hospido_mc.kernels import lanes
from hospido_mc.kernels.compiled import helper, kernel
from hospido_mc.panel import Array
from hospido_mc.solvers.blocks import (
    add_product,
    dot,
    fill,
    multiply,
    spread,
    unit_dots,
)

# A column is redundant if what it adds has a squared norm below this share of its own.
ABSORBED = 1e-24  # beyond the effects: rounding error in the data
COLLINEAR = 1e-11  # beyond earlier columns: rounding error in their cross products


@helper
def _pick(out: Array, source: Array, rows: Array, start: Array) -> None:
    """out = source[rows]. A block whose rows are adjacent is copied whole."""
    for i in range(len(start) - 1):
        t, end = start[i] - start[0], start[i + 1] - start[0]
        shift = rows[t] - t
        if rows[end - 1] == shift + end - 1:
            while t < end:
                lanes.store(lanes.load(source, t + shift, end + shift), out, t, end)
                t += lanes.WIDTH
        while t < end:
            out[np.uint64(t)] = source[np.uint64(rows[np.uint64(t)])]
            t += 1


@helper
def _project_out(
    column: Array, basis: Array, scale: Array, start: Array, loading: Array, by_row: Array
) -> None:
    """Regress `column` on `basis` within each unit: keep the residual, and the coefficients."""
    unit_dots(loading, column, basis, start)
    for i in range(len(start) - 1):
        loading[i] *= scale[i]
    spread(by_row, loading, start)
    add_product(column, -1.0, by_row, basis)


@kernel
def orthogonalise(
    pieces: Array,
    rows: Array,
    unit_start: Array,
    z: Array,
    x: Array,
    working: Array,
    columns: Array,
    alpha: Array,
    gram: Array,
    scratch: Array,
) -> None:
    """Gram-Schmidt within each block: on 1, then the slope variables.

    `working` is treated like a last regressor, and its coefficients go to `alpha`. gram[piece]
    gets the cross products of the residuals, and in its last row the raw sums of squares.
    """
    q, k = len(alpha), len(x)
    for n in range(len(pieces)):
        first, end, low, high = pieces[n, 1], pieces[n, 2], pieces[n, 3], pieces[n, 4]
        start, chosen, by_row = unit_start[first : end + 1], rows[low:high], scratch[q + 2]
        cross = gram[pieces[n, 5]]
        fill(columns[0, low:high], 1.0)
        for i in range(end - first):
            scratch[0, i] = 1 / (start[i + 1] - start[i])
        for j in range(1, q + k + 1):
            column = columns[j, low:high] if j < q + k else working[low:high]
            if j < q + k:
                source = z[j - 1] if j < q else x[j - q]
                _pick(column, source, chosen, start)
            if j < q:
                unit_dots(scratch[q + 1], column, column, start)
            else:
                cross[k + 1, j - q] = dot(column, column)
            for a in range(min(j, q)):
                loading = scratch[q] if j < q + k else alpha[a, first:end]
                _project_out(column, columns[a, low:high], scratch[a], start, loading, by_row)
            if j < q:
                norm = scratch[j]
                unit_dots(norm, column, column, start)
                for i in range(end - first):
                    norm[i] = 1 / norm[i] if norm[i] > ABSORBED * scratch[q + 1, i] else 0.0
                    scratch[q, i] = norm[i] > 0
                spread(by_row, scratch[q], start)
                multiply(column, column, by_row)
            for m in range(j - q + 1):
                other = columns[q + m, low:high] if q + m < j else column
                cross[m, j - q] = cross[j - q, m] = dot(column, other)


def regress(gram: Array, omit: Array | None) -> tuple[Array, Array, Array, Array]:
    """Sweep the regressors in order, passing over those that add nothing.

    Returns the redundant regressors, the entangled ones, the coefficients, each (panels, k),
    and the residual sum of squares. No decision depends on a regressor's scale.
    """
    swept, raw = gram[:, :-1].copy(), gram[:, -1]
    k = swept.shape[1] - 1
    within = np.diagonal(gram, axis1=1, axis2=2)[:, :k]
    absorbed = within <= ABSORBED * raw[:, :k]
    if omit is not None:
        absorbed |= omit
    redundant = absorbed.copy()
    for j in range(k):
        redundant[:, j] |= swept[:, j, j] <= COLLINEAR * within[:, j]
        row = swept[:, j] / np.where(redundant[:, j], np.inf, swept[:, j, j])[:, None]
        swept -= swept[:, :, j, None] * row[:, None, :]
        swept[:, j] = row
    entangled = redundant.copy()
    if redundant.any():
        # swept[p, i, j] is now the coefficient of regressor i in the redundant regressor j.
        share = swept[:, :k, :k] ** 2 * within[:, :, None] > 1e-9 * within[:, None, :]
        entangled |= (share & (redundant & ~absorbed)[:, None, :]).any(axis=2)
    return redundant, entangled, swept[:, :k, k], np.maximum(swept[:, k, k], 0)

"""Regressors made orthogonal to the unit effects, and the search for redundant ones."""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.kernels import lanes
from hospido_mc.kernels.compiled import helper, kernel
from hospido_mc.solvers.blocks import (
    add_product,
    dot,
    fill,
    multiply,
    overwrite,
    spread,
    unit_dots,
)
from hospido_mc.solvers.segments import END_ROW, END_UNIT, FIRST_ROW, FIRST_UNIT, NUMBER

# A column is redundant if what it adds has a squared norm below this share of its own.
ABSORBED = 1e-24  # beyond the effects: rounding error in the data
COLLINEAR = 1e-11  # beyond earlier columns: rounding error in their cross products


@helper
def pick(out: Floats, source: Floats, rows: Integers, start: Integers) -> None:
    """Set `out` to source[rows]. A cell whose rows are adjacent is copied whole."""
    for i in range(len(start) - 1):
        t, end = start[i] - start[0], start[i + 1] - start[0]
        shift = rows[t] - t
        if rows[end - 1] == shift + end - 1:
            while t < end:
                overwrite(lanes.load(source, t + shift, end + shift), out, t, len(rows))
                t += lanes.WIDTH
        while t < end:
            out[np.uint64(t)] = source[np.uint64(rows[np.uint64(t)])]
            t += 1


@helper
def _project_out(
    column: Floats, basis: Floats, scale: Floats, start: Integers, loading: Floats, by_row: Floats
) -> None:
    """Regress `column` on `basis` within each unit: keep the residual, and the coefficients."""
    unit_dots(loading, column, basis, start)
    for i in range(len(start) - 1):
        loading[i] *= scale[i]
    spread(by_row, loading, start)
    add_product(column, -1.0, by_row, basis)


@kernel
def orthogonalise(
    segments: Integers,
    rows: Integers,
    unit_start: Integers,
    z: Floats,
    x: Floats,
    working: Floats,
    columns: Floats,
    alpha: Floats,
    gram: Floats,
    scratch: Floats,
) -> None:
    """Make the columns orthogonal to 1 and the slope variables in each cell, by Gram-Schmidt.

    `working` is treated like a last regressor, and its coefficients go to `alpha`. gram[segment]
    gets the cross products of the residuals, and in its last row the raw sums of squares.
    """
    q, k = len(alpha), len(x)
    # The first q rows of `scratch` hold each cell's 1 / |z_a|^2.
    by_cell, raw_norm, by_row = scratch[q], scratch[q + 1], scratch[q + 2]
    for n in range(len(segments)):
        first, end = segments[n, FIRST_UNIT], segments[n, END_UNIT]
        low, high = segments[n, FIRST_ROW], segments[n, END_ROW]
        start, chosen = unit_start[first : end + 1], rows[low:high]
        cross = gram[segments[n, NUMBER]]
        fill(columns[0, low:high], 1.0)
        for i in range(end - first):
            scratch[0, i] = 1 / (start[i + 1] - start[i])
        for j in range(1, q + k + 1):
            column = columns[j, low:high] if j < q + k else working[low:high]
            if j < q + k:
                source = z[j - 1] if j < q else x[j - q]
                pick(column, source, chosen, start)
            if j < q:
                unit_dots(raw_norm, column, column, start)
            else:
                cross[k + 1, j - q] = dot(column, column)
            for a in range(min(j, q)):
                loading = by_cell if j < q + k else alpha[a, first:end]
                _project_out(column, columns[a, low:high], scratch[a], start, loading, by_row)
            if j < q:
                norm = scratch[j]
                unit_dots(norm, column, column, start)
                for i in range(end - first):
                    norm[i] = 1 / norm[i] if norm[i] > ABSORBED * raw_norm[i] else 0.0
                    by_cell[i] = norm[i] > 0
                spread(by_row, by_cell, start)
                multiply(column, column, by_row)
            for m in range(j - q + 1):
                other = columns[q + m, low:high] if q + m < j else column
                cross[m, j - q] = cross[j - q, m] = dot(column, other)


class Sweep(NamedTuple):
    """A regression on each panel's regressors. All but the last are (panels, k)."""

    redundant: Mask  # the regressors that add nothing to the effects and the earlier ones
    entangled: Mask  # those, and the ones whose meaning depends on leaving them out
    slopes: Floats
    residual: Floats  # the sum of squares, (panels,)


def regress(gram: Floats, omit: Mask | None) -> Sweep:
    """Sweep the regressors in order, passing over those to `omit` and those that add nothing.

    No decision depends on a regressor's scale.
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
    return Sweep(redundant, entangled, swept[:, :k, k], np.maximum(swept[:, k, k], 0))


def independent(x: Floats, raw: Floats | None = None) -> Mask:
    """Mark the columns of x, (k, rows), that add something to the earlier ones.

    `raw` is as in `sweep_columns`.
    """
    return ~sweep_columns(x, raw).redundant[0]


def sweep_columns(x: Floats, raw: Floats | None = None) -> Sweep:
    """Find the redundant columns among those of one panel, (k, rows).

    `raw` are the columns before a transformation that may have left only rounding error of them.
    """
    k = len(x)
    gram = np.zeros((1, k + 2, k + 1))
    gram[0, :k, :k] = x @ x.T
    gram[0, -1, :k] = ((x if raw is None else raw) ** 2).sum(axis=1)
    return regress(gram, None)


def kept_names(names: tuple[str, ...], keep: Mask) -> tuple[str, ...]:
    """Return the names that `keep` marks."""
    return tuple(name for name, kept in zip(names, keep, strict=True) if kept)

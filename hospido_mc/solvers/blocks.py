"""The block structure of a fixed-effects objective, and the loops that sum it from rows.

Parameters are numbered effects first: 0..q-1 are a unit's effects, the next k are the
coefficients, and the last p are ancillary. K = k + p of them are common to all units.

Rows are summed in *pieces*: runs of whole units from one panel, small enough to stay in cache.
A piece is a row (panel, first unit, end unit, first row, end row, number) of an integer table.
"""

from typing import NamedTuple

import numpy as np

from hospido_mc.kernels import lanes
from hospido_mc.kernels.compiled import helper, kernel, reduction
from hospido_mc.panel import Array

# A unit whose curvature is below this has a likelihood of 1 to working precision.
FLAT = 1e-100


class Blocks(NamedTuple):
    """An objective's value, gradient and Hessian. Effects of different units do not interact."""

    value: Array  # (panels,)
    gradient: Array  # in the common parameters, (panels, K)
    hessian: Array  # common by common, upper triangle, (panels, K, K)
    unit_gradient: Array  # (q, units)
    unit_hessian: Array  # effects by all parameters, upper triangle, (q, q + K, units)


def empty_blocks(panels: int, units: int, q: int, common: int) -> Blocks:
    return Blocks(
        np.zeros(panels),
        np.zeros((panels, common)),
        np.zeros((panels, common, common)),
        np.zeros((q, units)),
        np.zeros((q, q + common, units)),
    )


def symmetric(upper: Array) -> Array:
    """The full matrices, (..., K, K), from their upper triangles."""
    return np.triu(upper) + np.swapaxes(np.triu(upper, 1), -1, -2)


@reduction
def dot(u: Array, v: Array) -> float:
    total = 0.0
    for t in range(len(u)):
        total += u[t] * v[t]
    return total


@helper
def fill(out: Array, value: float) -> None:
    for t in range(len(out)):
        out[t] = value


@helper
def multiply(out: Array, u: Array, v: Array) -> None:
    for t in range(len(u)):
        out[t] = u[t] * v[t]


@helper
def add_product(out: Array, factor: float, u: Array, v: Array) -> None:
    for t in range(len(out)):
        out[t] += factor * u[t] * v[t]


@helper
def spread(out: Array, per_unit: Array, start: Array) -> None:
    """Give every row its unit's value. `out` begins at row start[0]."""
    first = start[0]
    for i in range(len(start) - 1):
        t, end, value = start[i] - first, start[i + 1] - first, lanes.repeat(per_unit[i])
        while t < end:
            lanes.store(value, out, t, end)
            t += lanes.WIDTH


@helper
def unit_dots(out: Array, u: Array, v: Array, start: Array) -> None:
    """out[i] = the sum of u * v over unit i, where u and v begin at row start[0]."""
    first = start[0]
    for i in range(len(start) - 1):
        t, end, sums = start[i] - first, start[i + 1] - first, lanes.repeat(0.0)
        while t < end:
            sums = lanes.multiply_add(lanes.load(u, t, end), lanes.load(v, t, end), sums)
            t += lanes.WIDTH
        out[i] = lanes.total(sums)


@helper
def eliminate(system: Array, first: int, end: int) -> None:
    """Gauss-Jordan elimination of units first:end at once: [A | B] becomes [. | A^-1 B].

    `system` is (q, q + columns, units), and each A is definite, so no pivoting is needed.
    """
    q, width = system.shape[:2]
    for a in range(q):
        pivot = system[a, a, first:end]
        for i in range(len(pivot)):
            pivot[i] = 1 / pivot[i] if abs(pivot[i]) > FLAT else 0.0
        for j in range(a + 1, width):
            row = system[a, j, first:end]
            for i in range(len(row)):
                row[i] *= pivot[i]
            for b in range(q):
                if b != a:
                    add_product(system[b, j, first:end], -1.0, system[b, a, first:end], row)


@kernel
def eliminate_all(system: Array) -> None:
    eliminate(system, 0, system.shape[2])


@kernel
def compute_index(
    pieces: Array,
    columns: Array,
    unit_start: Array,
    theta: Array,
    alpha: Array,
    out: Array,
    slope: Array,
) -> None:
    """Lay the pieces' indices z'alpha + x'theta end to end. `slope` is scratch for one piece."""
    q, at = len(alpha), 0
    for n in range(len(pieces)):
        first, end, low, high = pieces[n, 1], pieces[n, 2], pieces[n, 3], pieces[n, 4]
        eta, start = out[at : at + high - low], unit_start[first : end + 1]
        spread(eta, alpha[0, first:end], start)
        for a in range(1, q):
            spread(slope, alpha[a, first:end], start)
            add_product(eta, 1.0, slope, columns[a, low:high])
        for j in range(len(columns) - q):
            x, coefficient = columns[q + j, low:high], theta[pieces[n, 0], j]
            for t in range(len(eta)):
                eta[t] += coefficient * x[t]
        at += high - low


@kernel
def sum_blocks(
    pieces: Array, d: Array, columns: Array, unit_start: Array, out: Blocks, spare: Array
) -> None:
    """The chain rule: sum the rows' derivatives d in (eta, phi) into blocks in the parameters.

    d holds the pieces' rows end to end. The common blocks of `out` have one entry per piece.
    """
    q, width = len(out.unit_gradient), len(columns)
    p, at = q + out.gradient.shape[1] - width, 0
    for n in range(len(pieces)):
        first, end, low, high = pieces[n, 1], pieces[n, 2], pieces[n, 3], pieces[n, 4]
        start, stop = unit_start[first : end + 1], at + high - low
        ones = columns[0, : high - low]  # the same ones for every piece, so they stay in cache
        gradient, hessian = out.gradient[pieces[n, 5]], out.hessian[pieces[n, 5]]
        out.value[pieces[n, 5]] = dot(d[0, 0, at:stop], ones)
        for i in range(width):
            column, weighted = ones, d[0, 2, at:stop]
            if i > 0:
                column, weighted = columns[i, low:high], spare
                multiply(weighted, d[0, 2, at:stop], column)
            if i < q:
                unit_dots(out.unit_gradient[i, first:end], d[0, 1, at:stop], column, start)
            else:
                gradient[i - q] = dot(d[0, 1, at:stop], column)
            for j in range(i, width + p):
                u = columns[j, low:high] if j < width else d[1 + j - width, 1, at:stop]
                u = column if j == i else u
                v = weighted if j < width else column
                if i < q:
                    unit_dots(out.unit_hessian[i, j, first:end], u, v, start)
                else:
                    hessian[i - q, j - q] = dot(u, v)
        k, variant = width - q, 1 + p
        for g in range(p):
            gradient[k + g] = dot(d[1 + g, 0, at:stop], ones)
            for f in range(g + 1):
                hessian[k + f, k + g] = dot(d[variant, 0, at:stop], ones)
                variant += 1
        at = stop


@kernel
def join_pieces(panels: Array, piece_start: Array, parts: Blocks, out: Blocks) -> None:
    """Add up each panel's pieces, always in the same order."""
    for panel in panels:
        out.value[panel] = 0
        fill(out.gradient[panel], 0.0)
        for j in range(out.gradient.shape[1]):
            fill(out.hessian[panel, j], 0.0)
        for piece in range(piece_start[panel], piece_start[panel + 1]):
            out.value[panel] += parts.value[piece]
            for j in range(out.gradient.shape[1]):
                out.gradient[panel, j] += parts.gradient[piece, j]
                for m in range(j, out.gradient.shape[1]):
                    out.hessian[panel, j, m] += parts.hessian[piece, j, m]

"""The block structure of a fixed-effects objective, and the loops that sum it from rows.

Parameters are numbered effects first: 0..q-1 are a unit's effects, the next k are the
coefficients, and the last p are ancillary. K = k + p of them are common to all units.

Rows are summed in *pieces*: runs of whole units from one panel, small enough to stay in cache.
A piece is a row (panel, first unit, end unit, first row, end row, number) of an integer table.
"""

from typing import NamedTuple

import numpy as np

from hospido_mc.compiled import helper, kernel, reduction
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
def add_spread(out: Array, per_unit: Array, unit: Array, v: Array) -> None:
    """out[t] += per_unit[unit[t]] * v[t]."""
    for t in range(len(unit)):
        out[t] += per_unit[unit[t]] * v[t]


@helper
def unit_dots(out: Array, u: Array, v: Array, start: Array) -> None:
    """out[i] = the sum of u * v over unit i, where u and v begin at row start[0]."""
    for i in range(len(start) - 1):
        total = 0.0
        # Unsigned rows spare numba its check for negative indices.
        for t in range(np.uint64(start[i] - start[0]), np.uint64(start[i + 1] - start[0])):
            total += u[t] * v[t]
        out[i] = total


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
def gather(
    pieces: Array,
    y: Array,
    columns: Array,
    unit: Array,
    theta: Array,
    alpha: Array,
    y_out: Array,
    eta_out: Array,
) -> None:
    """Lay the pieces' outcomes and indices z'alpha + x'theta end to end."""
    q, at = len(alpha), 0
    for n in range(len(pieces)):
        panel, low, high = pieces[n, 0], pieces[n, 3], pieces[n, 4]
        eta, outcome = eta_out[at : at + high - low], y_out[at : at + high - low]
        source, owner, intercept = y[low:high], unit[low:high], alpha[0]
        for t in range(len(eta)):
            outcome[t] = source[t]
        for t in range(len(eta)):
            eta[t] = intercept[owner[t]]
        for a in range(1, q):
            add_spread(eta, alpha[a], owner, columns[a, low:high])
        for j in range(len(columns) - q):
            x, coefficient = columns[q + j, low:high], theta[panel, j]
            for t in range(len(eta)):
                eta[t] += coefficient * x[t]
        at += high - low


@kernel
def sum_blocks(
    pieces: Array, d: Array, columns: Array, unit_start: Array, out: Blocks, weighted: Array
) -> None:
    """The chain rule: sum the rows' derivatives d in (eta, phi) into blocks in the parameters.

    d holds the pieces' rows end to end. The common blocks of `out` have one entry per piece.
    """
    q, width = len(out.unit_gradient), len(columns)
    p, at = q + out.gradient.shape[1] - width, 0
    for n in range(len(pieces)):
        first, end, low, high = pieces[n, 1], pieces[n, 2], pieces[n, 3], pieces[n, 4]
        start, stop, ones = unit_start[first : end + 1], at + high - low, columns[0, low:high]
        gradient, hessian = out.gradient[pieces[n, 5]], out.hessian[pieces[n, 5]]
        out.value[pieces[n, 5]] = dot(d[0, 0, at:stop], ones)
        for i in range(width):
            column = columns[i, low:high]
            multiply(weighted, d[0, 2, at:stop], column)
            if i < q:
                unit_dots(out.unit_gradient[i, first:end], d[0, 1, at:stop], column, start)
            else:
                gradient[i - q] = dot(d[0, 1, at:stop], column)
            for j in range(i, width + p):
                u = columns[j, low:high] if j < width else d[1 + j - width, 1, at:stop]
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

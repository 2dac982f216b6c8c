"""The block structure of a fixed-effects objective, and the loops that sum it from rows.

Parameters are numbered effects first: 0..q-1 are a unit's effects, the next k are the
coefficients, and the last p are ancillary. K = k + p of them are common to all units.

Rows are summed a segment at a time; see `segments`.
"""

from typing import Any, NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE
from hospido_mc.kernels import lanes
from hospido_mc.kernels.compiled import formula, helper, kernel, reduction
from hospido_mc.solvers.segments import END_ROW, END_UNIT, FIRST_ROW, FIRST_UNIT, NUMBER, PANEL

# A unit whose curvature is below this has a likelihood of 1 to working precision.
FLAT = 1e-100


class Blocks(NamedTuple):
    """An objective's value, gradient and Hessian. Effects of different units do not interact."""

    value: Floats  # (panels,)
    gradient: Floats  # in the common parameters, (panels, K)
    hessian: Floats  # common by common, upper triangle, (panels, K, K)
    unit_gradient: Floats  # (q, units)
    unit_hessian: Floats  # effects by all parameters, upper triangle, (q, q + K, units)


def empty_blocks(*, panels: int, units: int, q: int, common: int) -> Blocks:
    """Return blocks of zeros for so many panels, units, effects and common parameters."""
    return Blocks(
        value=np.zeros(panels),
        gradient=np.zeros((panels, common)),
        hessian=np.zeros((panels, common, common)),
        unit_gradient=np.zeros((q, units)),
        unit_hessian=np.zeros((q, q + common, units)),
    )


def symmetric(upper: Floats) -> Floats:
    """Return the full matrices, (..., K, K), from their upper triangles."""
    return np.triu(upper) + np.swapaxes(np.triu(upper, 1), -1, -2)


@reduction
def dot(u: Floats, v: Floats) -> float:
    """Return the sum of u * v over the length of u."""
    total = 0.0
    for t in range(len(u)):
        total += u[t] * v[t]
    return total


@helper
def fill(out: Floats, value: float) -> None:
    """Set every entry of `out` to the value."""
    for t in range(len(out)):
        out[t] = value


@helper
def multiply(out: Floats, u: Floats, v: Floats) -> None:
    """Set `out` to u * v, over the length of u."""
    for t in range(len(u)):
        out[t] = u[t] * v[t]


@helper
def add_product(out: Floats, factor: float, u: Floats, v: Floats) -> None:
    """Add factor * u * v to `out`, over the length of `out`."""
    for t in range(len(out)):
        out[t] += factor * u[t] * v[t]


@formula
def overwrite(values: Any, out: Floats, at: int, end: int) -> None:
    """Store lanes in out[at:end]. Masked stores are slow with AVX2, so only the last has a mask."""
    if at + lanes.WIDTH <= end:
        lanes.store(values, out, at, at + lanes.WIDTH)
    else:
        lanes.store(values, out, at, end)


@helper
def spread(out: Floats, per_unit: Floats, start: Integers) -> None:
    """Give every row its unit's value. `out` begins at row start[0]."""
    first, rows = start[0], start[-1] - start[0]
    for i in range(len(start) - 1):
        t, end, value = start[i] - first, start[i + 1] - first, lanes.repeat(per_unit[i])
        while t < end:
            overwrite(value, out, t, rows)  # what runs into later units, they write over in turn
            t += lanes.WIDTH


@helper
def unit_dots(out: Floats, u: Floats, v: Floats, start: Integers) -> None:
    """Set out[i] to the sum of u * v over unit i, where u and v begin at row start[0]."""
    first = start[0]
    for i in range(len(start) - 1):
        t, end, sums = start[i] - first, start[i + 1] - first, lanes.repeat(0.0)
        while t + lanes.WIDTH < end:  # these need no mask
            stop = t + lanes.WIDTH
            sums = lanes.multiply_add(lanes.load(u, t, stop), lanes.load(v, t, stop), sums)
            t = stop
        sums = lanes.multiply_add(lanes.load(u, t, end), lanes.load(v, t, end), sums)
        out[i] = lanes.total(sums)


@helper
def eliminate(system: Floats, first: int, end: int) -> None:
    """Turn [A

    B] into [.

    A^-1 B] for the units first:end, by Gauss-Jordan elimination.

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
def eliminate_all(system: Floats) -> None:
    """Apply `eliminate` to all the units."""
    eliminate(system, 0, system.shape[2])


@kernel
def compute_index(
    segments: Integers,
    columns: Floats,
    unit_start: Integers,
    theta: Floats,
    alpha: Floats,
    out: Floats,
    slope: Floats,
) -> None:
    """Lay the segments' z'alpha + x'theta end to end. `slope` is scratch for one segment."""
    q, at = len(alpha), 0
    for n in range(len(segments)):
        first, end = segments[n, FIRST_UNIT], segments[n, END_UNIT]
        low, high = segments[n, FIRST_ROW], segments[n, END_ROW]
        eta, start = out[at : at + high - low], unit_start[first : end + 1]
        spread(eta, alpha[0, first:end], start)
        for a in range(1, q):
            spread(slope, alpha[a, first:end], start)
            add_product(eta, 1.0, slope, columns[a, low:high])
        for j in range(len(columns) - q):
            x, coefficient = columns[q + j, low:high], theta[segments[n, PANEL], j]
            for t in range(len(eta)):
                eta[t] += coefficient * x[t]
        at += high - low


@kernel
def sum_blocks(
    segments: Integers, d: Floats, columns: Floats, unit_start: Integers, out: Blocks, spare: Floats
) -> None:
    """Sum the rows' derivatives d in (eta, phi) into blocks, by the chain rule.

    d holds the segments' rows end to end. The common blocks of `out` have one entry per segment.
    """
    q, width = len(out.unit_gradient), len(columns)
    p, at = q + out.gradient.shape[1] - width, 0
    for n in range(len(segments)):
        first, end = segments[n, FIRST_UNIT], segments[n, END_UNIT]
        low, high = segments[n, FIRST_ROW], segments[n, END_ROW]
        start, stop = unit_start[first : end + 1], at + high - low
        ones = columns[0, : high - low]  # the same ones for every segment, so they stay in cache
        gradient, hessian = out.gradient[segments[n, NUMBER]], out.hessian[segments[n, NUMBER]]
        out.value[segments[n, NUMBER]] = dot(d[IN_INDEX, VALUE, at:stop], ones)
        for i in range(width):
            column, weighted = ones, d[IN_INDEX, CURVATURE, at:stop]
            if i > 0:
                column, weighted = columns[i, low:high], spare
                multiply(weighted, d[IN_INDEX, CURVATURE, at:stop], column)
            if i < q:
                unit_dots(
                    out.unit_gradient[i, first:end], d[IN_INDEX, SCORE, at:stop], column, start
                )
            else:
                gradient[i - q] = dot(d[IN_INDEX, SCORE, at:stop], column)
            for j in range(i, width + p):
                if j == i:
                    u, v = column, weighted
                elif j < width:
                    u, v = columns[j, low:high], weighted
                else:  # an ancillary parameter
                    u, v = d[1 + j - width, SCORE, at:stop], column
                if i < q:
                    unit_dots(out.unit_hessian[i, j, first:end], u, v, start)
                else:
                    hessian[i - q, j - q] = dot(u, v)
        k, variant = width - q, 1 + p
        for g in range(p):
            gradient[k + g] = dot(d[1 + g, VALUE, at:stop], ones)
            for f in range(g + 1):
                hessian[k + f, k + g] = dot(d[variant, VALUE, at:stop], ones)
                variant += 1
        at = stop


@kernel
def join_segments(panels: Integers, segment_start: Integers, parts: Blocks, out: Blocks) -> None:
    """Add up each panel's segments, always in the same order."""
    for panel in panels:
        out.value[panel] = 0
        fill(out.gradient[panel], 0.0)
        for j in range(out.gradient.shape[1]):
            fill(out.hessian[panel, j], 0.0)
        for segment in range(segment_start[panel], segment_start[panel + 1]):
            out.value[panel] += parts.value[segment]
            for j in range(out.gradient.shape[1]):
                out.gradient[panel, j] += parts.gradient[segment, j]
                for m in range(j, out.gradient.shape[1]):
                    out.hessian[panel, j, m] += parts.hessian[segment, j, m]

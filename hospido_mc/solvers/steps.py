"""The Newton step from a set of blocks: partitioned (ENR) or from the dense Hessian (NR)."""

import math
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.errors import InputError
from hospido_mc.kernels.compiled import helper, kernel
from hospido_mc.solvers.blocks import FLAT, Blocks, dot, eliminate

MAX_DENSE = 16_000  # parameters; their Hessian takes 2 GB


class Step(NamedTuple):
    """The next change in each panel's parameters."""

    theta: Floats  # (panels, K)
    alpha: Floats  # (q, units)
    decrement: Floats  # gradient'step, twice the gain it promises; NaN if there is no step
    information: Floats  # minus the Hessian with the effects profiled out, (panels, K, K)


@kernel
def make_concave(
    panels: Integers, panel_start: Integers, unit_hessian: Floats, work: Floats
) -> None:
    """Lower the diagonal of each indefinite unit block until its pivots have changed sign.

    An effect without curvature, such as a redundant slope, gets -1 and so stays where it is.
    """
    q = len(unit_hessian)
    for panel in panels:
        for i in range(np.uint64(panel_start[panel]), np.uint64(panel_start[panel + 1])):
            if q == 1 and unit_hessian[0, 0, i] < -FLAT:
                continue
            for a in range(q):
                for b in range(a, q):
                    entry = unit_hessian[a, b, i]
                    for c in range(a):
                        entry -= work[c, a] * work[c, b] / work[c, c]
                    work[a, b] = entry
                floor = 1e-12 * abs(unit_hessian[a, a, i])
                if work[a, a] >= -max(floor, FLAT):
                    pivot = max(abs(work[a, a]), floor)
                    pivot = -pivot if pivot > FLAT else -1.0
                    unit_hessian[a, a, i] = (unit_hessian[a, a, i] - work[a, a]) + pivot
                    work[a, a] = pivot


@helper
def _solve_definite(matrix: Floats, vector: Floats, factor: Floats) -> float:
    """Replace `vector` by matrix^-1 vector; return their product, or NaN if not definite."""
    size, product = len(vector), 0.0
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j] - dot(factor[i, :j], factor[j, :j])
            if i == j and not entry > 0:
                return math.nan
            factor[i, j] = math.sqrt(entry) if i == j else entry / factor[j, j]
        vector[i] = (vector[i] - dot(factor[i, :i], vector[:i])) / factor[i, i]
        product += vector[i] * vector[i]
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        for j in range(i):
            vector[j] -= factor[i, j] * vector[i]
    return product


@kernel
def partitioned_step(
    panels: Integers,
    panel_start: Integers,
    blocks: Blocks,
    step: Step,
    system: Floats,
    factor: Floats,
) -> None:
    """Find the Newton step by partitioned inverse, as in Hospido (2011, section III).

    `system` is scratch space, (q, q + K + 1, most units in a panel).
    """
    q, common = len(blocks.unit_gradient), step.theta.shape[1]
    for panel in panels:
        first, end = panel_start[panel], panel_start[panel + 1]
        units, last = end - first, q + common
        # Each unit's H_aa^-1 [H_at, g_a].
        for a in range(q):
            for j in range(last + 1):
                source, target = blocks.unit_gradient[a, first:end], system[a, j]
                if j < last:
                    source = blocks.unit_hessian[min(a, j), max(a, j), first:end]
                for i in range(units):
                    target[i] = source[i]
        eliminate(system, 0, units)

        information, theta = step.information[panel], step.theta[panel]
        for j in range(common):
            theta[j] = blocks.gradient[panel, j]
            for a in range(q):
                theta[j] -= dot(blocks.unit_hessian[a, q + j, first:end], system[a, last])
            for m in range(j, common):
                entry = -blocks.hessian[panel, j, m]
                for a in range(q):
                    entry += dot(blocks.unit_hessian[a, q + j, first:end], system[a, q + m])
                information[j, m] = information[m, j] = entry
        decrement = _solve_definite(information, theta, factor)

        for a in range(q):
            alpha, own = step.alpha[a, first:end], system[a, last]
            decrement -= dot(blocks.unit_gradient[a, first:end], own)
            for i in range(units):
                alpha[i] = -own[i]
            for j in range(common):
                response = system[a, q + j]
                for i in range(units):
                    alpha[i] -= response[i] * theta[j]
        step.decrement[panel] = decrement


@kernel
def _assemble(
    panel: int, first: int, end: int, blocks: Blocks, matrix: Floats, rhs: Floats
) -> None:
    """Fill in the upper triangle of minus the full Hessian, effects first, and the gradient."""
    q, units = len(blocks.unit_gradient), end - first
    effects = q * units
    for a in range(q):
        for i in range(units):
            row = matrix[a * units + i]
            rhs[a * units + i] = blocks.unit_gradient[a, first + i]
            for b in range(a, q):
                row[b * units + i] = -blocks.unit_hessian[a, b, first + i]
            for j in range(len(rhs) - effects):
                row[effects + j] = -blocks.unit_hessian[a, q + j, first + i]
    for j in range(len(rhs) - effects):
        rhs[effects + j] = blocks.gradient[panel, j]
        for m in range(j, len(rhs) - effects):
            matrix[effects + j, effects + m] = -blocks.hessian[panel, j, m]


def check_dense(parameters: int) -> None:
    """Refuse a dense Hessian that would not fit in memory."""
    if parameters > MAX_DENSE:
        raise InputError(
            f"NR would need a dense Hessian of {parameters:,} parameters "
            f"({8 * parameters**2 / 1e9:,.1f} GB); its limit is {MAX_DENSE:,}. "
            "Use the solver ENR, which gives the same estimates."
        )


def dense_step(panels: Integers, panel_start: Integers, blocks: Blocks, step: Step) -> None:
    """Find the Newton step from LAPACK's Cholesky factorisation of each panel's whole Hessian."""
    from scipy.linalg.lapack import dposv

    q, common = len(blocks.unit_gradient), step.theta.shape[1]
    bounds = panel_start.tolist()
    corners = np.zeros((len(panels), common, common))
    for n, panel in enumerate(panels.tolist()):
        first, end = bounds[panel], bounds[panel + 1]
        effects = q * (end - first)
        check_dense(effects + common)
        size = effects + common
        matrix, gradient = np.zeros((size, size)), np.empty(size)
        _assemble(panel, first, end, blocks, matrix, gradient)
        # The transpose is in Fortran order, so LAPACK works in place.
        factor, solution, status = dposv(matrix.T, gradient, lower=True, overwrite_a=True)
        step.decrement[panel] = solution @ gradient if status == 0 else math.nan
        step.theta[panel] = solution[effects:]
        step.alpha[:, first:end] = solution[:effects].reshape(q, -1)
        corners[n] = factor[effects:, effects:]
    # The factor's last block is the factor of the Schur complement.
    step.information[panels] = corners @ corners.transpose(0, 2, 1)

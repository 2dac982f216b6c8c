"""Weighted least squares on several sets of effects at once, without dummies.

With Z the cells' columns, D the groups' dummies and W the rows' weights, it solves

    Z'WZ a + Z'WD g = Z'r        D'WZ a + D'WD g = D'r

for any row values r. Z is first made W-orthogonal within each cell, so Z'WZ is diagonal and a is
eliminated exactly. What remains is

    S g = D'r - D'WZ (Z'WZ)^-1 Z'r,        S = D'WD - D'WZ (Z'WZ)^-1 Z'WD,

which conjugate gradients solve from products with S, each two passes over the rows. S is singular,
once for each disconnected part of the panel at least. The equations are consistent all the same,
and every solution gives the same index, so no effect needs to be fixed at 0.

A *table* holds eight right-hand sides side by side, (cells or groups, 8), so that one vector
instruction serves them all.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import group_sums, owners
from hospido_mc.kernels import lanes
from hospido_mc.kernels.compiled import kernel
from hospido_mc.solvers.blocks import FLAT
from hospido_mc.solvers.crossing import Crossing

# The squared residual at which to stop, as a share of what the sums would be without any
# cancelling. Rounding error is about 1e-32 of that, and beyond it the iteration would diverge.
PRECISION = 1e-24
ROUGHEST = 1e-8  # the same, for a Newton step far from the maximum
SINGULAR = 1e-12  # a slope with less than this share of curvature of its own stays where it is
STEPS_PER_GROUP = 10  # in exact arithmetic one would do
SPARE_STEPS = 200

Product = tuple[Floats, Floats]  # row values given as u * v, which spares forming them


class Answer(NamedTuple):
    """The solutions for m right-hand sides. Only the panels that were asked for have any."""

    effects: Floats  # the solutions, (q, m, effects); NaN where the iteration failed
    products: Floats  # of each right-hand side and each solution, (panels, m, m)
    indefinite: Mask  # the panels whose negative weights leave no minimum, (panels,)


class _Sums(NamedTuple):
    """The sums of some row values by cell and by group, as tables."""

    cells: Floats  # (q, cells, 8)
    groups: Floats
    sizes: Floats  # by group, of their absolute values


class CrossedSystem:
    """The normal equations of some panels. `z` is (q, rows), with ones in its first row."""

    def __init__(self, crossing: Crossing, z: Floats, weights: Floats, panels: Integers) -> None:
        self.crossing, self.weights, self.panels = crossing, weights, panels
        self.group_panel = owners(crossing.panel_groups)
        self.z, self.loadings, self.inverse = orthogonal_in_cells(z, weights, crossing.cell_start)
        self.weighted_z = [weights, *(weights * column for column in self.z[1:])]
        self.diagonal = self._sums([(weights, z[0])]).groups[:, :1]  # of D'WD
        self.preconditioner = _reciprocal(self.diagonal, FLAT)
        self.indefinite = group_sums(self.diagonal[:, 0] < 0, crossing.panel_groups) > 0

    def solve(self, right: Sequence[Product], rough: bool = False) -> Answer:
        """Return the effects that solve the equations for each of these row values.

        With `rough`, the first are scores, and the solutions need only be as exact as a Newton
        step: its error is about the square of the distance that the scores show.
        """
        crossing, effects, sums = self.crossing, [], []
        precision: Floats = np.array(PRECISION)
        for first in range(0, len(right), lanes.WIDTH):
            some = right[first : first + lanes.WIDTH]
            given, m = self._sums(some), len(some)
            through_cells = self._to_groups(self._solve_cells(given.cells), self.panels)
            residual, scale = given.groups - through_cells, self._norms(given.sizes)
            if rough and first == 0:
                distance = self._norms(residual)[:, :1] / np.maximum(scale[:, :1], FLAT)
                precision = np.clip(distance**2 / 10, PRECISION, ROUGHEST)
            groups = self._iterate(residual, target=precision * scale)
            cells = self._solve_cells(given.cells - self._to_cells(groups, self.panels))
            effects.append(crossing.join(cells[..., :m].mT, groups[:, :m].T))
            sums.append(crossing.join(given.cells[..., :m].mT, given.groups[:, :m].T))
        solutions = np.hstack(effects)
        products = [
            group_sums((each[:, None] * solutions).sum(axis=0), crossing.effect_start).T
            for each in np.hstack(sums).swapaxes(0, 1)
        ]
        return Answer(self._in_own_z(solutions), np.stack(products, axis=1), self.indefinite)

    def _in_own_z(self, effects: Floats) -> Floats:
        """Return the effects as coefficients of the z that was given, not the orthogonal one."""
        if len(effects) == 1:
            return effects
        cells, groups = self.crossing.split(effects)
        for a in reversed(range(len(cells))):
            cells[:a] -= self.loadings[a, :a, None] * cells[a]
        return self.crossing.join(cells, groups)

    def _iterate(self, residual: Floats, target: Floats) -> Floats:
        """Run conjugate gradients, with a step length for each panel and right-hand side."""
        spread = self.group_panel
        solution, direction = np.zeros_like(residual), self.preconditioner * residual
        norm = self._dots(residual, direction)
        most_steps = SPARE_STEPS + STEPS_PER_GROUP * np.diff(self.crossing.panel_groups)[:, None]
        going, failed = norm > target, ~np.isfinite(norm)
        failed |= self.indefinite[:, None]
        for step in itertools.count():
            failed |= going & (step >= most_steps)
            going &= ~failed
            if not going.any():
                break
            product = self._times_s(direction, np.flatnonzero(going.any(axis=1)))
            curvature = self._dots(direction, product)
            self.indefinite |= (going & (curvature < 0)).any(axis=1)
            failed |= going & ~(curvature > 0)
            going &= ~failed
            length = np.divide(norm, curvature, out=np.zeros_like(norm), where=going)[spread]
            solution += length * direction
            residual -= length * product

            scaled = self.preconditioner * residual
            previous, norm = norm, self._dots(residual, scaled)
            going &= norm > target
            carried = np.divide(norm, previous, out=np.zeros_like(norm), where=going)
            direction = scaled + carried[spread] * direction
        return np.where(failed[spread], np.nan, solution)

    def _times_s(self, groups: Floats, panels: Integers) -> Floats:
        result = self.diagonal * groups
        for to, origin in itertools.permutations(self.crossing.codes, 2):
            _add_products(self._runs(panels), result, to, self.weights, groups, origin)
        result -= self._to_groups(self._solve_cells(self._to_cells(groups, panels)), panels)
        return result

    def _to_cells(self, groups: Floats, panels: Integers) -> Floats:
        """Return Z'WD times a table of the groups."""
        crossing, runs = self.crossing, self._runs(panels)
        cells = np.zeros((len(self.z), crossing.n_cells, lanes.WIDTH))
        for table, weights in zip(cells, self.weighted_z, strict=True):
            for codes in crossing.codes:
                _add_products(runs, table, crossing.cell, weights, groups, codes)
        return cells

    def _to_groups(self, cells: Floats, panels: Integers) -> Floats:
        """Return D'WZ times q tables of the cells."""
        crossing, runs = self.crossing, self._runs(panels)
        groups = np.zeros((crossing.n_groups, lanes.WIDTH))
        for table, weights in zip(cells, self.weighted_z, strict=True):
            for codes in crossing.codes:
                _add_products(runs, groups, codes, weights, table, crossing.cell)
        return groups

    def _solve_cells(self, cells: Floats) -> Floats:
        return np.multiply(cells, self.inverse[:, :, None], order="C")

    def _sums(self, right: Sequence[Product]) -> _Sums:
        crossing = self.crossing
        cells = np.zeros((lanes.WIDTH, len(self.z), crossing.n_cells))
        groups = np.zeros((lanes.WIDTH, crossing.n_groups, 2))
        runs = crossing.panel_cells[np.column_stack([self.panels, self.panels + 1])]
        for j, (u, v) in enumerate(right):
            _add_sums(runs, crossing.cell_start, crossing.codes, self.z, u, v, cells[j], groups[j])
        return _Sums(cells.transpose(1, 2, 0), *np.ascontiguousarray(groups.T))

    def _norms(self, groups: Floats) -> Floats:
        return self._dots(groups, self.preconditioner * groups)

    def _dots(self, left: Floats, right: Floats) -> Floats:
        """Return each panel's inner products of two tables of the groups, (panels, 8)."""
        return group_sums((left * right).T, self.crossing.panel_groups).T

    def _runs(self, panels: Integers) -> Integers:
        """Return the first row and the end of each panel, (panels, 2)."""
        crossing = self.crossing
        return crossing.cell_start[crossing.panel_cells[np.column_stack([panels, panels + 1])]]


def orthogonal_in_cells(
    z: Floats, weights: Floats, start: Integers
) -> tuple[Floats, Floats, Floats]:
    """Make the columns of z orthogonal within each cell, by Gram-Schmidt.

    That loses far fewer digits than an inverse of Z'WZ. The results are the new z, each old
    column's loadings on the earlier new ones, (q, q, cells), and 1 over the new columns' weighted
    sums of squares, (q, cells).
    """
    q, sizes = len(z), np.diff(start)
    loadings, inverse = np.zeros((q, q, len(sizes))), np.empty((q, len(sizes)))
    inverse[0] = _reciprocal(group_sums(weights, start), FLAT)
    z = z.copy() if q > 1 else z
    for a in range(1, q):
        before = np.abs(group_sums(weights * z[a] ** 2, start))
        for b in range(a):
            loadings[a, b] = group_sums(weights * z[a] * z[b], start) * inverse[b]
            z[a] -= np.repeat(loadings[a, b], sizes) * z[b]
        after = group_sums(weights * z[a] ** 2, start)
        inverse[a] = _reciprocal(after, FLAT + SINGULAR * before)
    return z, loadings, np.abs(inverse)  # a step then goes uphill even where a cell is convex


def _reciprocal(values: Floats, floor: Floats | float) -> Floats:
    """Return 1 / values, but 0 where they are no larger in size than the floor."""
    return np.divide(1, values, out=np.zeros(values.shape), where=np.abs(values) > floor)


@kernel
def _add_products(
    runs: Integers, target: Floats, to: Integers, weights: Floats, source: Floats, origin: Integers
) -> None:
    """Add weights[t] * source[origin[t]] to target[to[t]], for each row t of these runs."""
    for run in range(len(runs)):
        t, end = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        while t < end:
            place = to[t]
            at = place * lanes.WIDTH
            sums = lanes.load(target, at, at + lanes.WIDTH)
            while t < end and to[t] == place:
                own = origin[t] * lanes.WIDTH
                values = lanes.load(source, own, own + lanes.WIDTH)
                sums = lanes.multiply_add(lanes.repeat(weights[t]), values, sums)
                t += np.uint64(1)
            lanes.store(sums, target, at, at + lanes.WIDTH)


@kernel
def _add_sums(
    runs: Integers,
    cell_start: Integers,
    codes: Integers,
    z: Floats,
    u: Floats,
    v: Floats,
    cells: Floats,
    groups: Floats,
) -> None:
    """Add up Z'(uv) by cell, and uv and its absolute value by group, over these runs of cells."""
    for run in range(len(runs)):
        for i in range(runs[run, 0], runs[run, 1]):
            first, end = np.uint64(cell_start[i]), np.uint64(cell_start[i + 1])
            for each in range(len(codes)):
                total = 0.0
                for t in range(first, end):
                    value, group = u[t] * v[t], np.uint64(codes[each, t])
                    groups[group, 0] += value
                    groups[group, 1] += abs(value)
                    total += value
                cells[0, i] = total
            for a in range(1, len(z)):
                for t in range(first, end):
                    cells[a, i] += u[t] * v[t] * z[a, t]

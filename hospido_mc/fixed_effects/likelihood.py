"""The fixed-effects log likelihood of a sample, as an objective for the solvers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.families.core.base import pair
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.panel import Array, group_sums, offsets, ranges
from hospido_mc.solvers.blocks import (
    Blocks,
    compute_index,
    eliminate_all,
    empty_blocks,
    join_pieces,
    sum_blocks,
)
from hospido_mc.solvers.pieces import in_threads, thread_count

GROUP_ROWS = 32_000  # rows whose derivatives are held at once; they should fit the L2 cache


@dataclass(frozen=True)
class Workspace:
    """What one thread needs for a group of pieces."""

    eta: Array
    d: Array
    spare: Array
    more: Any = None  # for a subclass


class Likelihood:
    order = 2  # of the derivatives that `add_up` needs

    def __init__(self, sample: Sample) -> None:
        self.sample, self.panel_start, self.metric = sample, sample.panel_start, sample.metric
        panels, common = sample.theta.shape
        pieces = sample.pieces
        self.blocks = empty_blocks(panels, len(sample.parent), sample.q, common)
        self.piece_start = np.searchsorted(pieces[:, 0], np.arange(panels + 1))
        self.by_piece = self.blocks
        if (np.diff(self.piece_start) != 1).any():
            self.by_piece = Blocks(*empty_blocks(len(pieces), 0, 0, common)[:3], *self.blocks[3:])
        self.longest = int((pieces[:, 4] - pieces[:, 3]).max(initial=1))
        # Threads queue for the interpreter between groups, so they take larger ones.
        threads = thread_count(sample.threads, len(sample.y))
        self.group_size = max(1, min(GROUP_ROWS * min(threads, 3) // self.longest, len(pieces)))
        self.workspaces = [self.workspace() for _ in range(threads)]

    def workspace(self) -> Workspace:
        rows = self.longest * self.group_size
        return Workspace(
            np.empty(rows), self.sample.family.allocate(self.order, rows), np.empty(self.longest)
        )

    def evaluate(self, theta: Array, alpha: Array, panels: Array, outer: bool = False) -> None:
        pieces = self.sample.pieces
        if len(panels) < len(theta):
            wanted = np.zeros(len(theta), dtype=bool)
            wanted[panels] = True
            pieces = pieces[wanted[pieces[:, 0]]]
        # Every piece has its own sums, so how they are shared out does not affect the result.
        work = partial(self._evaluate, theta=theta, alpha=alpha, outer=outer)
        in_threads(work, pieces, self.workspaces)
        self._join_pieces(panels)

    def _evaluate(
        self, pieces: Array, space: Workspace, theta: Array, alpha: Array, outer: bool
    ) -> None:
        sample, bounds, phi = self.sample, pieces[:, 3:5].tolist(), np.empty((0, 0))
        for at in range(0, len(pieces), self.group_size):
            group, spans = pieces[at : at + self.group_size], bounds[at : at + self.group_size]
            y = sample.y[spans[0][0] : spans[-1][1]]
            if group[-1, 5] - group[0, 5] >= len(group):  # some panels in between have converged
                y = np.concatenate([sample.y[low:high] for low, high in spans])
            compute_index(
                group, sample.columns, sample.unit_start, theta, alpha, space.eta, space.spare
            )
            if sample.family.ancillary:
                phi = np.repeat(theta[group[:, 0], sample.k :].T, group[:, 4] - group[:, 3], axis=1)
            sample.family.derivatives(y, space.eta[: len(y)], phi, space.d)
            self.add_up(group, space, outer)

    def add_up(self, pieces: Array, space: Workspace, outer: bool) -> None:
        """Turn the derivatives of these pieces' rows into their blocks."""
        if outer:
            outer_products(self.sample, pieces, space.d, space.d[:, :3].copy())
        sample = self.sample
        sum_blocks(pieces, space.d, sample.columns, sample.unit_start, self.by_piece, space.spare)

    def from_rows(self, d: Array) -> Blocks:
        """The blocks that any derivatives of all the sample's rows add up to."""
        Likelihood.add_up(self, self.sample.pieces, replace(self.workspaces[0], d=d), outer=False)
        self._join_pieces(np.arange(len(self.sample.theta)))
        return self.blocks

    def _join_pieces(self, panels: Array) -> None:
        if self.by_piece is not self.blocks:
            join_pieces(panels, self.piece_start, self.by_piece, self.blocks)


def outer_products(sample: Sample, pieces: Array, d: Array, original: Array) -> None:
    """BHHH: replace the second derivatives in d by minus the products of `original` scores.

    Over a handful of rows the products can understate a unit's curvature a thousandfold, and
    that one unit would hold back the step of all. So each unit's products are scaled to
    its curvature, and no row's falls below a tenth of its own.
    """
    units = ranges(pieces[:, 1], pieces[:, 2] - pieces[:, 1])
    start = offsets(sample.unit_start[units + 1] - sample.unit_start[units])
    rows, p = start[-1], len(sample.family.ancillary)
    score, phi_scores = original[0, 1, :rows], original[1 : 1 + p, 0, :rows]
    squares, curvature = group_sums(np.stack([score**2, np.abs(original[0, 2, :rows])]), start)
    weight = -np.repeat(curvature / np.maximum(squares, 1e-300), np.diff(start))
    d[0, 2, :rows] = np.minimum(weight * score * score, original[0, 2, :rows] / 10)
    for g in range(p):
        d[1 + g, 1, :rows] = weight * score * phi_scores[g]
        for f in range(g + 1):
            d[pair(p, f, g), 0, :rows] = weight * phi_scores[f] * phi_scores[g]


def responses(blocks: Blocks) -> Array:
    """H_aa^-1 H_at: minus the derivative of each unit's ML effects in theta, (q, K, units)."""
    return solve_units(blocks, blocks.unit_hessian[:, len(blocks.unit_gradient) :])


def solve_units(blocks: Blocks, right: Array) -> Array:
    """H_aa^-1 right for each unit, where `right` is (q, m, units)."""
    q = len(right)
    system = np.concatenate([blocks.unit_hessian[:, :q], right], axis=1)
    for a in range(q):
        system[a, :a] = system[:a, a]
    eliminate_all(system)
    return system[:, q:]


def profile_scores(sample: Sample, d: Array, blocks: Blocks) -> Array:
    """Each row's derivative in theta when the effects follow theta, (K, rows)."""
    q, p = sample.q, len(sample.family.ancillary)
    direct = np.vstack([d[0, 1] * sample.columns[q:], d[1 : 1 + p, 0]])
    through = np.einsum("ajt,at->jt", responses(blocks)[..., sample.unit], sample.columns[:q])
    return direct - d[0, 1] * through

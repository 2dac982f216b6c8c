"""The fixed-effects log likelihood of a sample, as an objective for the solvers."""

import numpy as np

from hospido_mc.estimators.sample import Sample
from hospido_mc.families.base import pair
from hospido_mc.panel import Array, group_sums, offsets, ranges
from hospido_mc.solvers.blocks import Blocks, eliminate_all, empty_blocks, gather, sum_blocks

GROUP_ROWS = 12_000  # rows whose derivatives are held at once; they should fit the L2 cache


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
        self.group_size = max(1, min(GROUP_ROWS // self.longest, len(pieces)))
        capacity = self.longest * self.group_size
        self.y, self.eta, self.weighted = np.empty((3, capacity))
        self.d = sample.family.allocate(self.order, capacity)

    def evaluate(self, theta: Array, alpha: Array, panels: Array, outer: bool = False) -> None:
        sample = self.sample
        wanted = np.zeros(len(theta), dtype=bool)
        wanted[panels] = True
        pieces = sample.pieces[wanted[sample.pieces[:, 0]]]
        sizes = pieces[:, 4] - pieces[:, 3]
        counts, phi = sizes.tolist(), np.empty((0, 0))
        for at in range(0, len(pieces), self.group_size):
            part = slice(at, at + self.group_size)
            group, rows = pieces[part], sum(counts[part])
            gather(group, sample.y, sample.columns, sample.unit, theta, alpha, self.y, self.eta)
            if sample.family.ancillary:
                phi = np.repeat(theta[group[:, 0], sample.k :].T, sizes[part], axis=1)
            sample.family.derivatives(self.y[:rows], self.eta[:rows], phi, self.d)
            self.add_up(group, outer)
        self._join_pieces(panels)

    def add_up(self, pieces: Array, outer: bool) -> None:
        """Turn the derivatives of these pieces' rows, in `self.d`, into their blocks."""
        if outer:
            outer_products(self.sample, pieces, self.d, self.d[:, :3].copy())
        self.sum(pieces, self.d)

    def sum(self, pieces: Array, d: Array) -> None:
        sample = self.sample
        sum_blocks(pieces, d, sample.columns, sample.unit_start, self.by_piece, self.weighted)

    def from_rows(self, d: Array) -> Blocks:
        """The blocks that any derivatives of all the sample's rows add up to."""
        self.sum(self.sample.pieces, d)
        self._join_pieces(np.arange(len(self.sample.theta)))
        return self.blocks

    def _join_pieces(self, panels: Array) -> None:
        if self.by_piece is not self.blocks:
            for total, parts in zip(self.blocks[:3], self.by_piece[:3], strict=True):
                total[panels] = group_sums(parts.T, self.piece_start).T[panels]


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

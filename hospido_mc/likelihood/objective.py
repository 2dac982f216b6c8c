"""The fixed-effects log likelihood of a sample, as an objective for the solvers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE, in_ancillary, pair
from hospido_mc.core.panel import group_sums, offsets, ranges
from hospido_mc.likelihood.elimination import profile_information, responses, solve_units
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.blocks import Blocks, compute_index, empty_blocks, join_segments, sum_blocks
from hospido_mc.solvers.eliminated import Eliminated
from hospido_mc.solvers.segments import (
    END_ROW,
    FIRST_ROW,
    FIRST_UNIT,
    NUMBER,
    PANEL,
    in_threads,
    segment_rows,
    segment_start,
    segment_units,
    thread_count,
)

ROWS_AT_ONCE = 32_000  # whose derivatives are held together; they should fit the L2 cache
NO_PHI = np.empty((0, 0))


@dataclass(frozen=True)
class Workspace:
    """One thread's scratch space for the segments that it takes at once."""

    linear: Floats
    d: Floats
    spare: Floats
    more: Any = None  # for a subclass


class Likelihood:
    """A log likelihood that sums its rows' derivatives into `blocks`, a few segments at a time."""

    order = 2  # of the derivatives that `add_up` needs

    def __init__(self, sample: Sample) -> None:
        self.sample, self.panel_start, self.metric = sample, sample.panel_start, sample.metric
        self.dispersion = sample.dispersion
        panels, common = sample.theta.shape
        segments = sample.segments
        self.blocks = empty_blocks(
            panels=panels, units=len(sample.cell_unit), q=sample.q, common=common
        )
        self.segment_start = segment_start(segments, panels)
        self.by_segment = self.blocks
        if (np.diff(self.segment_start) != 1).any():
            own = empty_blocks(panels=len(segments), units=0, q=0, common=common)
            self.by_segment = own._replace(
                unit_gradient=self.blocks.unit_gradient, unit_hessian=self.blocks.unit_hessian
            )
        self.longest = int(segment_rows(segments).max(initial=1))
        # Threads queue for the interpreter between turns, so they take more at once.
        threads = thread_count(sample.threads, len(sample.rows))
        self.at_once = max(1, min(ROWS_AT_ONCE * min(threads, 3) // self.longest, len(segments)))
        self.workspaces = [self.workspace() for _ in range(threads)]

    def workspace(self) -> Workspace:
        """Return scratch space for one more thread."""
        rows = self.longest * self.at_once
        d = self.sample.family.allocate(self.order, rows)
        return Workspace(linear=np.empty(rows), d=d, spare=np.empty(self.longest))

    def evaluate(self, theta: Floats, alpha: Floats, panels: Integers, outer: bool = False) -> None:
        """Update `blocks` for these panels; with `outer`, by outer products for the Hessian."""
        segments = self.sample.segments
        if len(panels) < len(theta):
            wanted = np.zeros(len(theta), dtype=bool)
            wanted[panels] = True
            segments = segments[wanted[segments[:, PANEL]]]
        # Every segment has its own sums, so how they are shared out does not affect the result.
        work = partial(self._evaluate, theta=theta, alpha=alpha, outer=outer)
        in_threads(work, segments, self.workspaces)
        self._join_segments(panels)

    def _evaluate(
        self, segments: Integers, space: Workspace, theta: Floats, alpha: Floats, outer: bool
    ) -> None:
        sample, phi = self.sample, NO_PHI
        for at in range(0, len(segments), self.at_once):
            some = segments[at : at + self.at_once]
            if some[-1, NUMBER] - some[0, NUMBER] < len(some):
                data = sample.data.take(slice(some[0, FIRST_ROW], some[-1, END_ROW]))
            else:  # some panels in between have converged
                data = sample.data.join(some[:, FIRST_ROW].tolist(), some[:, END_ROW].tolist())
            self.fill_linear(some, theta, alpha, space)
            if sample.family.ancillary:
                phi = np.repeat(theta[some[:, PANEL], sample.k :].T, segment_rows(some), axis=1)
            data.fill(space.linear[: len(data)], phi, space.d)
            self.add_up(some, space, outer)

    def fill_linear(
        self, segments: Integers, theta: Floats, alpha: Floats, space: Workspace
    ) -> None:
        """Lay the parameters' part of these segments' index end to end."""
        columns, start = self.sample.columns, self.sample.cell_start
        compute_index(segments, columns, start, theta, alpha, space.linear, space.spare)

    def add_up(self, segments: Integers, space: Workspace, outer: bool) -> None:
        """Turn the derivatives of these segments' rows into their blocks."""
        sample = self.sample
        if outer:
            outer_products(sample, segments, space.d, space.d[:, : CURVATURE + 1].copy())
        sum_blocks(
            segments, space.d, sample.columns, sample.cell_start, self.by_segment, space.spare
        )

    def from_rows(self, d: Floats) -> Blocks:
        """Return the blocks that these derivatives of all the sample's rows add up to."""
        Likelihood.add_up(self, self.sample.segments, replace(self.workspaces[0], d=d), outer=False)
        self._join_segments(np.arange(len(self.sample.theta)))
        return self.blocks

    def eliminate(self) -> Eliminated | None:
        """Return None: the units' effects do not interact, so the solver eliminates them."""
        return None

    def responses(self) -> Floats:
        """Return minus the derivative of the ML effects in theta, (q, K, effects)."""
        return responses(self.blocks)

    def information(self) -> Floats:
        """Return the information about theta, with the effects profiled out, (panels, K, K)."""
        return profile_information(self.sample, self.blocks)

    def answer(self, gradient: Floats) -> Floats:
        """Return the effects' Newton steps for these gradients in the index, (q, m, effects)."""
        by_cell = group_sums(self.sample.z[:, None] * gradient, self.sample.cell_start)
        return -solve_units(self.blocks, by_cell)

    def profile_gradient(self, blocks: Blocks | None = None) -> Floats:
        """Return the derivative in theta when the effects follow theta, (panels, K).

        The derivative is this likelihood's, or that of another objective with these `blocks`.
        """
        blocks = blocks or self.blocks
        through = np.einsum("aji,ai->ji", self.responses(), blocks.unit_gradient)
        return blocks.gradient - group_sums(through, self.panel_start).T

    def _join_segments(self, panels: Integers) -> None:
        if self.by_segment is not self.blocks:
            join_segments(panels, self.segment_start, self.by_segment, self.blocks)


def outer_products(sample: Sample, segments: Integers, d: Floats, original: Floats) -> None:
    """Replace the second derivatives in d by minus the products of `original` scores, for BHHH.

    Over a handful of rows the products can understate a unit's curvature a thousandfold, and
    that one unit would hold back the step of all. So each unit's products are scaled to
    its curvature, and no row's falls below a tenth of its own.
    """
    cells = ranges(segments[:, FIRST_UNIT], segment_units(segments))
    start = offsets(sample.cell_start[cells + 1] - sample.cell_start[cells])
    d, original, p = d[..., : start[-1]], original[..., : start[-1]], len(sample.family.ancillary)
    score, curvature = original[IN_INDEX, SCORE], original[IN_INDEX, CURVATURE]
    phi_scores = sample.data.in_phi(original, VALUE)
    squares, total = group_sums(np.stack([score**2, np.abs(curvature)]), start)
    weight = -np.repeat(total / np.maximum(squares, 1e-300), np.diff(start))
    d[IN_INDEX, CURVATURE] = np.minimum(weight * score * score, curvature / 10)
    for g in range(p):
        d[in_ancillary(g), SCORE] = weight * score * phi_scores[g]
        for f in range(g + 1):
            d[pair(p, f, g), VALUE] = weight * phi_scores[f] * phi_scores[g]

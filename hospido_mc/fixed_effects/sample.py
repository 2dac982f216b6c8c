"""The estimation sample: informative rows, with regressors made orthogonal to the effects."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hospido_mc.arrays import AnyArray, Floats, Integers, Mask, Objects
from hospido_mc.failures import Failure, Reason, no_failures
from hospido_mc.families import Family
from hospido_mc.families.core.rows import Rows
from hospido_mc.fixed_effects.orthogonal import orthogonalise, regress
from hospido_mc.fixed_effects.separation import (
    Cells,
    informative_rows,
    splits_into_cells,
    without_saturated,
)
from hospido_mc.panel import Panel, group_sums, owners, run_start
from hospido_mc.solvers.blocks import compute_index
from hospido_mc.solvers.segments import (
    cut_segments,
    in_threads,
    segment_rows,
    segment_start,
    thread_count,
)


class Window(NamedTuple):
    """For each unit of a batch, the rows first:end, such as the first half of its periods."""

    first: Integers
    end: Integers


@dataclass(frozen=True)
class Sample:
    """A batch of panels ready for fixed-effects estimation.

    The solvers see each cell (see `Cells`) as a unit, with effects in the coordinates of
    `columns`. The index, the likelihood and the common parameters are those of the source.
    """

    source: Panel
    window: Window | None  # of the source, if not all of it
    data: Rows
    columns: Floats  # 1, the slope variables, then x, (q + k, rows)
    q: int
    rows: Integers  # each row's position in the source, (rows,)
    cell_start: Integers  # offsets in rows, (cells + 1,)
    panel_start: Integers  # offsets in cells, (panels + 1,)
    cell_unit: Integers  # each cell's unit in the source, (cells,)
    periods: Integers  # that unit's number of rows before any drops, (cells,)
    segments: Integers
    pinned: Mask  # parameters left out as redundant, (panels, K)
    entangled: Mask  # those, and the ones whose meaning depends on leaving them out, (panels, K)
    metric: Floats  # see solvers.newton.Objective
    theta: Floats  # start values, (panels, K)
    alpha: Floats  # start values, (q, cells)
    failure: Objects  # (panels,)
    threads: int  # that may share the segments

    @property
    def family(self) -> Family:
        """The outcome model."""
        return self.data.family

    @property
    def k(self) -> int:
        """The number of regressors with common coefficients."""
        return len(self.columns) - self.q

    @property
    def z(self) -> Floats:
        """The variables that have an effect in each cell, orthogonal within it, (q, rows)."""
        return self.columns[: self.q]

    @property
    def x(self) -> Floats:
        """The regressors, orthogonal to z within each cell, (k, rows)."""
        return self.columns[self.q :]

    @property
    def omitted(self) -> Mask:
        """The regressors left out as redundant, (panels, k)."""
        return self.pinned[:, : self.k]

    @cached_property
    def cell(self) -> Integers:
        """Each row's cell, (rows,)."""
        return owners(self.cell_start)

    @cached_property
    def row_start(self) -> Integers:
        """Each panel's offsets in rows, (panels + 1,)."""
        return self.cell_start[self.panel_start]

    @cached_property
    def unit_cells(self) -> Integers:
        """Offsets in cells of the units that have any."""
        return run_start(self.cell_unit)

    @cached_property
    def panel_units(self) -> Integers:
        """Each panel's offsets among those units, (panels + 1,)."""
        return np.searchsorted(self.unit_cells, self.panel_start)

    def linear(self, theta: Floats, alpha: Floats) -> Floats:
        """z'alpha + x'theta, (rows,)."""
        result, scratch = np.empty(len(self.rows)), np.empty(len(self.rows))
        compute_index(self.segments, self.columns, self.cell_start, theta, alpha, result, scratch)
        return result

    def phi(self, theta: Floats) -> Floats:
        """The ancillary parameters of each row's panel, (p, rows)."""
        return self.by_row(theta[:, self.k :])

    def by_row(self, values: AnyArray) -> Floats:
        """Spread (panels, m) to (m, rows)."""
        return np.repeat(values.T, np.diff(self.row_start), axis=1)

    def by_panel(self, values: Floats) -> Floats:
        """Sum (m, rows) to (panels, m)."""
        return group_sums(values, self.row_start).T

    def derivatives(
        self, theta: Floats, alpha: Floats, order: int = 2, expected: bool = False
    ) -> Floats:
        """Every row's derivatives, laid out as in `Family`, or their expectations."""
        if expected:
            return self.data.expected(self.linear(theta, alpha), self.phi(theta))
        return self.data.derivatives(self.linear(theta, alpha), self.phi(theta), order)


def prepare(
    panel: Panel,
    family: Family,
    *,
    window: Window | None = None,
    omit: Mask | None = None,
    screen: bool = True,
    keep_saturated: bool = False,
    threads: int = 1,
) -> Sample:
    """Drop uninformative rows, find redundant regressors, and compute start values.

    Args:
        window: The rows to use, if not all.
        omit: Regressors to leave out in any case, (panels, k).
        screen: Whether to leave out other redundant ones too. A sample whose theta is given, not
            estimated, has no need to.
        keep_saturated: Whether units with no more rows than effects stay. They say nothing about
            theta, but their effects are finite.
    """
    first, end = window or Window(panel.unit_start[:-1], panel.unit_start[1:])
    everything = Rows.of(family, panel)
    cells = informative_rows(family.pull(everything.y), panel.z, first, end)
    z = panel.z[:0] if splits_into_cells(panel.z) else np.ascontiguousarray(panel.z)
    if not keep_saturated:
        cells = without_saturated(cells, z)
    data, q = everything.take(cells.rows), 1 + len(z)
    panel_start = np.searchsorted(cells.unit, panel.panel_start)
    row_start, segments = cells.start[panel_start], cut_segments(cells.start, panel_start)

    within = _regress_on_effects(cells, segments, z, panel.x, family.working(data.y), threads)
    gram = group_sums(within.gram.T, segment_start(segments, panel.n_panels)).T
    sweep = regress(gram, omit)
    if not screen and omit is not None:
        sweep = sweep._replace(redundant=omit, entangled=omit)
    for p, j in zip(*np.nonzero(sweep.redundant), strict=True):
        within.columns[q + j, row_start[p] : row_start[p + 1]] = 0

    size = np.maximum(np.diff(row_start), 1)
    factor, phi = family.start(np.maximum(sweep.residual / size, 1e-300))
    k = len(panel.x)
    metric = size[:, None, None] * np.eye(k + phi.shape[1])
    metric[:, :k, :k] = gram[:, :k, :k]
    if family.has_units:
        metric[:, :k, :k] *= (size / sweep.residual)[:, None, None]
    failure = no_failures(panel.n_panels)
    failure[np.diff(panel_start) == 0] = Failure(Reason.NO_INFORMATION)
    never = np.zeros(phi.shape, dtype=bool)
    return Sample(
        source=panel,
        window=window,
        data=data,
        columns=within.columns,
        q=q,
        rows=cells.rows,
        cell_start=cells.start,
        panel_start=panel_start,
        cell_unit=cells.unit,
        periods=(end - first)[cells.unit],
        segments=segments,
        pinned=np.hstack([sweep.redundant, never]),
        entangled=np.hstack([sweep.entangled, never]),
        metric=metric,
        theta=np.hstack([sweep.slopes * factor[:, None], phi]),
        alpha=within.alpha * np.repeat(factor, np.diff(panel_start)),
        failure=failure,
        threads=threads,
    )


class _Within(NamedTuple):
    """See `orthogonalise`."""

    columns: Floats
    alpha: Floats
    gram: Floats  # by segment


def _regress_on_effects(
    cells: Cells, segments: Integers, z: Floats, x: Floats, working: Floats, threads: int
) -> _Within:
    q, k, x = 1 + len(z), len(x), np.ascontiguousarray(x)
    result = _Within(
        columns=np.empty((q + k, len(cells.rows))),
        alpha=np.empty((q, len(cells.unit))),
        gram=np.empty((len(segments), k + 2, k + 1)),
    )

    def work(some: Integers, scratch: Floats) -> None:
        orthogonalise(some, cells.rows, cells.start, z, x, working, *result, scratch)

    longest = segment_rows(segments).max(initial=0)
    scratch = np.empty((thread_count(threads, len(cells.rows)), q + 3, longest))
    in_threads(work, segments, list(scratch))
    return result

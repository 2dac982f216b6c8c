"""The estimation sample: informative rows, with regressors made orthogonal to the effects."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask, Objects
from hospido_mc.core.panel import Panel, group_sums, owners, run_start
from hospido_mc.failures import Failure, Reason, no_failures, succeeded
from hospido_mc.families import Family
from hospido_mc.families.core.rows import Rows
from hospido_mc.families.core.working import Working
from hospido_mc.likelihood.connection import cross, drop_repeatedly
from hospido_mc.likelihood.degenerate import BY_THE_EFFECTS, exact_fit, may_be_exact
from hospido_mc.likelihood.orthogonal import Sweep, regress
from hospido_mc.likelihood.redundant_effects import count_redundant
from hospido_mc.likelihood.separation import (
    Cells,
    informative_rows,
    splits_into_cells,
    without_saturated,
)
from hospido_mc.likelihood.within import Within, regress_on_effects
from hospido_mc.solvers.blocks import compute_index
from hospido_mc.solvers.crossing import Crossing
from hospido_mc.solvers.segments import (
    cut_segments,
    segment_size,
    segment_start,
)


class Window(NamedTuple):
    """A run of rows first:end for each unit of a batch, such as the first half of its periods."""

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
    crossing: Crossing | None  # if there are further sets of effects
    pinned: Mask  # parameters left out as redundant, (panels, K)
    entangled: Mask  # those, and the ones whose meaning depends on leaving them out, (panels, K)
    metric: Floats  # see solvers.stepper.Objective
    dispersion: Floats  # see the same
    theta: Floats  # start values, (panels, K)
    alpha: Floats  # start values, (q, effects): the cells', and as `Crossing` says any groups'
    failure: Objects  # (panels,)
    threads: int  # that may share the segments

    @property
    def family(self) -> Family:
        """Return the family of the outcome."""
        return self.data.family

    @property
    def k(self) -> int:
        """Return the number of regressors with common coefficients."""
        return len(self.columns) - self.q

    @property
    def z(self) -> Floats:
        """Return the variables with an effect in each cell, orthogonal within it, (q, rows)."""
        return self.columns[: self.q]

    @property
    def x(self) -> Floats:
        """Return the regressors, made orthogonal to all the effects, (k, rows)."""
        return self.columns[self.q :]

    @property
    def omitted(self) -> Mask:
        """Mark the regressors that were left out as redundant, (panels, k)."""
        return self.pinned[:, : self.k]

    @cached_property
    def cell(self) -> Integers:
        """Return each row's cell, (rows,)."""
        return owners(self.cell_start)

    @cached_property
    def row_start(self) -> Integers:
        """Return each panel's offsets in rows, (panels + 1,)."""
        return self.cell_start[self.panel_start]

    @cached_property
    def unit_cells(self) -> Integers:
        """Return the offsets in cells of the units that have any."""
        return run_start(self.cell_unit)

    @cached_property
    def panel_units(self) -> Integers:
        """Return each panel's offsets among the units that have any cell, (panels + 1,)."""
        return np.searchsorted(self.unit_cells, self.panel_start)

    @property
    def effect_start(self) -> Integers:
        """Return each panel's offsets among the effects, (panels + 1,)."""
        return self.panel_start if self.crossing is None else self.crossing.effect_start

    def n_effects(self) -> Integers:
        """Count each panel's free effects, (panels,)."""
        own = group_sums((group_sums(self.z**2, self.cell_start) > 0).sum(axis=0), self.panel_start)
        if self.crossing is not None:
            own += np.diff(self.crossing.panel_groups) - count_redundant(self.crossing, self.z)
        return own.astype(np.int64)

    def linear(self, theta: Floats, alpha: Floats) -> Floats:
        """Return the effects' part of the index plus x'theta, (rows,)."""
        cells, groups = (alpha, None) if self.crossing is None else self.crossing.split(alpha)
        result, scratch = np.empty(len(self.rows)), np.empty(len(self.rows))
        compute_index(self.segments, self.columns, self.cell_start, theta, cells, result, scratch)
        if self.crossing is not None and groups is not None:
            result += self.crossing.in_rows(groups)
        return result

    def in_rows(self, effects: Floats) -> Floats:
        """Return what m values of the effects, (q, m, effects), add to the index, (m, rows)."""
        if self.crossing is not None:
            return self.crossing.index(self.z, effects)
        return np.einsum("ajt,at->jt", effects[..., self.cell], self.z)

    def phi(self, theta: Floats) -> Floats:
        """Return the ancillary parameters of each row's panel, (p, rows)."""
        return self.by_row(theta[:, self.k :])

    def by_row(self, values: AnyArray) -> Floats:
        """Repeat each panel's values for its rows, from (panels, m) to (m, rows)."""
        return np.repeat(values.T, np.diff(self.row_start), axis=1)

    def by_panel(self, values: Floats) -> Floats:
        """Sum the rows' values within each panel, from (m, rows) to (panels, m)."""
        return group_sums(values, self.row_start).T

    def derivatives(
        self, theta: Floats, alpha: Floats, order: int = 2, expected: bool = False
    ) -> Floats:
        """Return every row's derivatives, laid out as in `Family`, or their expectations."""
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
        keep_saturated: Whether units with no more rows than effects stay, and groups with one row.
            They say nothing about theta, but their effects are finite.
    """
    first, end = window or Window(panel.unit_start[:-1], panel.unit_start[1:])
    everything = Rows.of(family, panel)
    z = panel.z[:0] if splits_into_cells(panel.z) else np.ascontiguousarray(panel.z)
    cells, crossing = _informative(
        panel, family.separation_sign(everything.y), z, Window(first, end), keep_saturated
    )
    data, q, k = everything.take(cells.rows), 1 + len(z), len(panel.x)
    panel_start = np.searchsorted(cells.unit, panel.panel_start)
    row_start = cells.start[panel_start]
    segments = cut_segments(cells.start, panel_start, segment_size(columns=q + k))
    size = np.maximum(np.diff(row_start), 1)

    def regression(working: Floats) -> tuple[Within, Sweep]:
        within = regress_on_effects(
            cells, crossing, segments, z=z, x=panel.x, working=working, threads=threads
        )
        within = within._replace(
            gram=group_sums(within.gram.T, segment_start(segments, panel.n_panels)).T
        )
        return within, regress(within.gram, omit)

    outcome = Working.of(family, data.y, row_start)
    left, offset = outcome.values(), None  # the regression takes the effects out of `left`
    within, sweep = regression(left)
    factor, phi = outcome.start(sweep.residual / size)
    if data.offset is not None:
        # The index should come out the same, so the parameters make up for the offset.
        offset = data.offset / np.repeat(factor, np.diff(row_start))
        left = outcome.values() - offset
        within, sweep = regression(left)
        _, phi = outcome.start(sweep.residual / size)
    failure = no_failures(panel.n_panels)
    failure[np.diff(panel_start) == 0] = Failure(Reason.NO_INFORMATION)
    suspects = np.flatnonzero(may_be_exact(within.gram, sweep.residual) & succeeded(failure))
    if screen and len(suspects):
        values = outcome.values() - (0 if offset is None else offset)
        for p in suspects.tolist():
            rows, slopes = slice(*row_start[p : p + 2]), sweep.slopes[p]
            residual = left[rows] - slopes @ within.columns[q:, rows]
            sweep.residual[p] = residual @ residual
            failure[p] = exact_fit(
                family,
                data.y[rows],
                outcome=values[rows],
                of_effects=left[rows],
                residual=residual,
                subtracted=slopes**2 @ (panel.x[:, cells.rows[rows]] ** 2).sum(axis=1),
            )
            varies = np.ptp(panel.y[slice(*panel.row_start[p : p + 2])]) > 0
            if failure[p] == Failure(Reason.CONSTANT_OUTCOME) and varies:
                failure[p] = BY_THE_EFFECTS  # it differs in the units that were dropped
        _, phi = outcome.start(sweep.residual / size)
    if not screen and omit is not None:
        sweep = sweep._replace(redundant=omit, entangled=omit)
    for p, j in zip(*np.nonzero(sweep.redundant), strict=True):
        within.columns[q + j, row_start[p] : row_start[p + 1]] = 0

    metric = size[:, None, None] * np.eye(k + phi.shape[1])
    metric[:, :k, :k] = within.gram[:, :k, :k]
    if family.index_has_units:
        metric[:, :k, :k] *= (size / np.where(sweep.residual, sweep.residual, 1))[:, None, None]
    never = np.zeros(phi.shape, dtype=bool)
    effect_start = panel_start if crossing is None else crossing.effect_start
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
        crossing=crossing,
        pinned=np.hstack([sweep.redundant, never]),
        entangled=np.hstack([sweep.entangled, never]),
        metric=metric,
        dispersion=outcome.dispersion,
        theta=np.hstack([sweep.slopes * factor[:, None], phi]),
        alpha=within.alpha * np.repeat(factor, np.diff(effect_start)),
        failure=failure,
        threads=threads,
    )


def _informative(
    panel: Panel, sign: Floats, z: Floats, window: Window, keep_saturated: bool
) -> tuple[Cells, Crossing | None]:
    """Return the informative rows and their groups. `z` has the slope variables within a cell."""

    def checked(cells: Cells) -> Cells:
        return cells if keep_saturated else without_saturated(cells, z)

    def among(rows: Integers) -> Cells:
        first, end = np.searchsorted(rows, window)
        inner = informative_rows(sign[rows], panel.z.take(rows, axis=1), first, end)
        return checked(inner._replace(rows=rows[inner.rows]))

    cells = checked(informative_rows(sign, panel.z, *window))
    if not panel.groups:
        return cells, None
    crossing_of = partial(cross, panel_units=panel.panel_start, levels=list(panel.groups.values()))
    return drop_repeatedly(cells, among, crossing_of, sign=sign, keep_saturated=keep_saturated)

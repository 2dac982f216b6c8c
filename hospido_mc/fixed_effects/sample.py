"""The estimation sample: informative rows, with regressors made orthogonal to the effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hospido_mc import failures
from hospido_mc.families import Family
from hospido_mc.fixed_effects.orthogonal import orthogonalise, regress
from hospido_mc.fixed_effects.separation import (
    informative_rows,
    splits_into_cells,
    without_saturated,
)
from hospido_mc.panel import Array, Panel, group_sums, owners
from hospido_mc.solvers.blocks import (
    compute_index,
)
from hospido_mc.solvers.pieces import cut_pieces, in_threads, thread_count


@dataclass(frozen=True)
class Sample:
    """A batch of panels ready for fixed-effects estimation.

    Its units are *blocks* (see `informative_rows`), and its effects are in the coordinates of
    `columns`. The index, the likelihood and the common parameters are those of the source.
    """

    source: Panel
    family: Family
    y: Array  # (rows,)
    columns: Array  # 1, the slope variables, then x, (q + k, rows)
    q: int
    rows: Array  # each row's position in the source, (rows,)
    unit_start: Array  # (blocks + 1,)
    panel_start: Array  # (panels + 1,)
    parent: Array  # each block's unit before any drops, (blocks,)
    periods: Array  # that unit's number of rows before any drops, (blocks,)
    pieces: Array  # see solvers.blocks
    pinned: Array  # parameters left out as redundant, (panels, K)
    entangled: Array  # those, and the ones whose meaning depends on leaving them out, (panels, K)
    metric: Array  # see solvers.newton.Objective
    theta: Array  # start values, (panels, K)
    alpha: Array  # start values, (q, blocks)
    failure: Array  # (panels,)
    part: tuple[Array, Array, Array] | None  # of the source, as given to `prepare`
    threads: int  # that may share the pieces

    @property
    def k(self) -> int:
        return len(self.columns) - self.q

    @cached_property
    def unit(self) -> Array:
        """Each row's block, (rows,)."""
        return owners(self.unit_start)

    @cached_property
    def row_start(self) -> Array:
        """Each panel's offsets in rows, (panels + 1,)."""
        return self.unit_start[self.panel_start]

    @cached_property
    def parent_start(self) -> Array:
        """Offsets in blocks of the units that have any."""
        return np.flatnonzero(np.diff(self.parent, prepend=-1, append=-2))

    @cached_property
    def parent_panel_start(self) -> Array:
        """Each panel's offsets among those units, (panels + 1,)."""
        return np.searchsorted(self.parent_start, self.panel_start)

    def index(self, theta: Array, alpha: Array) -> Array:
        """eta, (rows,)."""
        eta, scratch = np.empty(len(self.y)), np.empty(len(self.y))
        compute_index(self.pieces, self.columns, self.unit_start, theta, alpha, eta, scratch)
        return eta

    def by_row(self, values: Array) -> Array:
        """Spread (panels, m) to (m, rows)."""
        return np.repeat(values.T, np.diff(self.row_start), axis=1)

    def derivatives(
        self, theta: Array, alpha: Array, order: int = 2, expected: bool = False
    ) -> Array:
        """Every row's derivatives, laid out as in `Family`, or their expectations."""
        phi = self.by_row(theta[:, self.k :])
        if expected:
            return self.family.expected(self.y, self.index(theta, alpha), phi)
        return self.family.evaluate(self.y, self.index(theta, alpha), phi, order)


def prepare(
    panel: Panel,
    family: Family,
    part: tuple[Array, Array, Array] | None = None,
    omit: Array | None = None,
    screen: bool = True,
    threads: int = 1,
    keep_saturated: bool = False,
) -> Sample:
    """Drop uninformative rows, find redundant regressors, and compute start values.

    `part` = (first, end, panel_start) replaces the panel's units by the row ranges first:end,
    grouped into new panels. `omit`, (panels, k), marks regressors to leave out in any case;
    without `screen`, no others are. That suits a sample whose theta is given, not estimated.
    So does `keep_saturated`, for units with no more rows than effects: they say nothing about
    theta, but their effects are finite.
    """
    first, end, groups = part or (panel.unit_start[:-1], panel.unit_start[1:], panel.panel_start)
    outcome = family.encode(panel)
    rows, unit_start, parent = informative_rows(family.pull(outcome), panel.z, first, end)
    z = panel.z[:0] if splits_into_cells(panel.z) else np.ascontiguousarray(panel.z)
    if not keep_saturated:
        rows, unit_start, parent = without_saturated(z, rows, unit_start, parent)
    panel_start = np.searchsorted(parent, groups)
    q, k, y = 1 + len(z), len(panel.x), outcome.take(rows)

    pieces = cut_pieces(unit_start, panel_start)
    columns = np.empty((q + k, len(rows)))
    alpha, gram = np.empty((q, len(parent))), np.empty((len(pieces), k + 2, k + 1))
    longest = (pieces[:, 4] - pieces[:, 3]).max(initial=0)
    x, working = np.ascontiguousarray(panel.x), family.working(y)

    def work(some: Array, scratch: Array) -> None:
        orthogonalise(some, rows, unit_start, z, x, working, columns, alpha, gram, scratch)

    in_threads(work, pieces, list(np.empty((thread_count(threads, len(y)), q + 3, longest))))
    gram = group_sums(gram.T, np.searchsorted(pieces[:, 0], np.arange(len(groups)))).T
    redundant, entangled, slopes, residual = regress(gram, omit)
    if not screen and omit is not None:
        redundant = entangled = omit
    for p, j in zip(*np.nonzero(redundant), strict=True):
        columns[q + j, unit_start[panel_start[p]] : unit_start[panel_start[p + 1]]] = 0

    blocks = np.diff(panel_start)
    size = np.maximum(np.diff(unit_start[panel_start]), 1)
    factor, phi = family.start(np.maximum(residual / size, 1e-300))
    metric = size[:, None, None] * np.eye(k + phi.shape[1])
    metric[:, :k, :k] = gram[:, :k, :k]
    if family.has_units:
        metric[:, :k, :k] *= (size / residual)[:, None, None]
    alpha *= np.repeat(factor, blocks)
    never = np.zeros(phi.shape, dtype=bool)
    return Sample(
        source=panel,
        family=family,
        y=y,
        columns=columns,
        q=q,
        rows=rows,
        unit_start=unit_start,
        panel_start=panel_start,
        parent=parent,
        periods=(end - first)[parent],
        pieces=pieces,
        pinned=np.hstack([redundant, never]),
        entangled=np.hstack([entangled, never]),
        metric=metric,
        theta=np.hstack([slopes * factor[:, None], phi]),
        alpha=alpha,
        failure=np.where(blocks > 0, "", failures.NO_INFORMATION).astype(object),
        part=part,
        threads=threads,
    )

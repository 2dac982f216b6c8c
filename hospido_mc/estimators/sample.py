"""The estimation sample: informative rows, with regressors made orthogonal to the effects."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hospido_mc import failures
from hospido_mc.compiled import helper, kernel
from hospido_mc.estimators.separation import informative_rows, splits_into_cells
from hospido_mc.families import Family
from hospido_mc.panel import Array, Panel, group_sums, offsets, owners
from hospido_mc.solvers.blocks import (
    add_product,
    compute_index,
    dot,
    fill,
    multiply,
    spread,
    unit_dots,
)

PIECE_ROWS = 700
THREAD_ROWS = 100_000  # a smaller share is not worth a thread
# A column is redundant if what it adds has a squared norm below this share of its own.
ABSORBED = 1e-24  # beyond the effects: rounding error in the data
COLLINEAR = 1e-11  # beyond earlier columns: rounding error in their cross products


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
) -> Sample:
    """Drop uninformative rows, find redundant regressors, and compute start values.

    `part` = (first, end, panel_start) replaces the panel's units by the row ranges first:end,
    grouped into new panels. `omit`, (panels, k), marks regressors to leave out in any case;
    without `screen`, no others are. That suits a sample whose theta is given, not estimated.
    """
    first, end, groups = part or (panel.unit_start[:-1], panel.unit_start[1:], panel.panel_start)
    outcome = family.encode(panel)
    rows, unit_start, parent = informative_rows(family.pull(outcome), panel.z, first, end)
    panel_start = np.searchsorted(parent, groups)
    z = panel.z[:0] if splits_into_cells(panel.z) else panel.z
    q, k, y = 1 + len(z), len(panel.x), outcome.take(rows)

    pieces = cut_pieces(unit_start, panel_start)
    columns = np.empty((q + k, len(rows)))
    alpha, gram = np.empty((q, len(parent))), np.empty((len(pieces), k + 2, k + 1))
    longest = (pieces[:, 4] - pieces[:, 3]).max(initial=0)
    working = family.working(y)

    def orthogonalise(some: Array, scratch: Array) -> None:
        _orthogonalise(some, rows, unit_start, z, panel.x, working, columns, alpha, gram, scratch)

    in_threads(
        orthogonalise, pieces, list(np.empty((thread_count(threads, len(y)), q + 3, longest)))
    )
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
        threads=threads,
    )


def thread_count(threads: int, rows: int) -> int:
    return max(1, min(threads, rows // THREAD_ROWS))


def in_threads(work: Callable[[Array, Any], None], pieces: Array, scratch: Sequence[Any]) -> None:
    """work(some pieces, scratch[j]), in as many threads as there are sets of scratch space."""
    if len(scratch) == 1:
        work(pieces, scratch[0])
        return
    with ThreadPoolExecutor(len(scratch), initializer=np.seterr, initargs=("ignore",)) as pool:
        list(pool.map(work, np.array_split(pieces, len(scratch)), scratch))


def cut_pieces(unit_start: Array, panel_start: Array, size: int = PIECE_ROWS) -> Array:
    """The table of pieces. A panel's cuts do not depend on the rest of the batch."""
    row_start = unit_start[panel_start]
    counts = -(-np.diff(row_start) // size)
    panel = np.repeat(np.arange(len(counts)), counts)
    marks = row_start[panel] + size * (np.arange(len(panel)) - offsets(counts)[panel])
    cuts = np.unique(np.r_[np.searchsorted(unit_start, marks), panel_start[-1]])
    first, end = cuts[:-1], cuts[1:]
    panel = np.searchsorted(panel_start, first, side="right") - 1
    number = np.arange(len(first))
    return np.column_stack([panel, first, end, unit_start[first], unit_start[end], number])


@helper
def _pick(out: Array, source: Array, rows: Array) -> None:
    for t in range(len(out)):
        out[t] = source[np.uint64(rows[t])]


@helper
def _project_out(
    column: Array, basis: Array, scale: Array, start: Array, loading: Array, by_row: Array
) -> None:
    """Regress `column` on `basis` within each unit: keep the residual, and the coefficients."""
    unit_dots(loading, column, basis, start)
    for i in range(len(start) - 1):
        loading[i] *= scale[i]
    spread(by_row, loading, start)
    add_product(column, -1.0, by_row, basis)


@kernel
def _orthogonalise(
    pieces: Array,
    rows: Array,
    unit_start: Array,
    z: Array,
    x: Array,
    working: Array,
    columns: Array,
    alpha: Array,
    gram: Array,
    scratch: Array,
) -> None:
    """Gram-Schmidt within each block: on 1, then the slope variables.

    `working` is treated like a last regressor, and its coefficients go to `alpha`. gram[piece]
    gets the cross products of the residuals, and in its last row the raw sums of squares.
    """
    q, k = len(alpha), len(x)
    for n in range(len(pieces)):
        first, end, low, high = pieces[n, 1], pieces[n, 2], pieces[n, 3], pieces[n, 4]
        start, chosen, by_row = unit_start[first : end + 1], rows[low:high], scratch[q + 2]
        cross = gram[pieces[n, 5]]
        fill(columns[0, low:high], 1.0)
        for i in range(end - first):
            scratch[0, i] = 1 / (start[i + 1] - start[i])
        for j in range(1, q + k + 1):
            column = columns[j, low:high] if j < q + k else working[low:high]
            if j < q + k:
                source = z[j - 1] if j < q else x[j - q]
                _pick(column, source, chosen)
            if j < q:
                unit_dots(scratch[q + 1], column, column, start)
            else:
                cross[k + 1, j - q] = dot(column, column)
            for a in range(min(j, q)):
                loading = scratch[q] if j < q + k else alpha[a, first:end]
                _project_out(column, columns[a, low:high], scratch[a], start, loading, by_row)
            if j < q:
                norm = scratch[j]
                unit_dots(norm, column, column, start)
                for i in range(end - first):
                    norm[i] = 1 / norm[i] if norm[i] > ABSORBED * scratch[q + 1, i] else 0.0
                    scratch[q, i] = norm[i] > 0
                spread(by_row, scratch[q], start)
                multiply(column, column, by_row)
            for m in range(j - q + 1):
                other = columns[q + m, low:high] if q + m < j else column
                cross[m, j - q] = cross[j - q, m] = dot(column, other)


def regress(gram: Array, omit: Array | None) -> tuple[Array, Array, Array, Array]:
    """Sweep the regressors in order, passing over those that add nothing.

    Returns the redundant regressors, the entangled ones, the coefficients, each (panels, k),
    and the residual sum of squares. No decision depends on a regressor's scale.
    """
    swept, raw = gram[:, :-1].copy(), gram[:, -1]
    k = swept.shape[1] - 1
    within = np.diagonal(gram, axis1=1, axis2=2)[:, :k]
    absorbed = within <= ABSORBED * raw[:, :k]
    if omit is not None:
        absorbed |= omit
    redundant = absorbed.copy()
    for j in range(k):
        redundant[:, j] |= swept[:, j, j] <= COLLINEAR * within[:, j]
        row = swept[:, j] / np.where(redundant[:, j], np.inf, swept[:, j, j])[:, None]
        swept -= swept[:, :, j, None] * row[:, None, :]
        swept[:, j] = row
    entangled = redundant.copy()
    if redundant.any():
        # swept[p, i, j] is now the coefficient of regressor i in the redundant regressor j.
        share = swept[:, :k, :k] ** 2 * within[:, :, None] > 1e-9 * within[:, None, :]
        entangled |= (share & (redundant & ~absorbed)[:, None, :]).any(axis=2)
    return redundant, entangled, swept[:, :k, k], np.maximum(swept[:, k, k], 0)

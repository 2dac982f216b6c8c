"""The Arellano-Hahn objective l_i + beta_i, with beta_i = -1/2 tr(H_i^-1 U_i).

Write s_t and h_t for the first and second derivatives of row t in its index, and

    r_t = sum_u w_tu s_u z_u     (w_tt = 1; w_tu is the lag weight of |t - u| periods)
    H = -sum_t h_t z_t z_t'      U = sum_t s_t z_t r_t'      A = H^-1      B = A U A.

With subscripts i and j for derivatives in two parameters,

    beta_i  = -sum_t (s_ti z_t'A r_t + 1/2 h_ti z_t'B z_t)
    beta_ij = -sum_t (s_tij z_t'A r_t + 1/2 h_tij z_t'B z_t)                  (own terms)
              - sum_tu w_tu s_ti s_uj z_t'A z_u                               (score products)
              + tr(V_i H_j) + tr(V_j H_i),   V_i = 1/2 (A U_i A - A H_i B).   (low rank)

The own terms have the form of a likelihood's, so they are folded into the rows' derivatives
and summed by the same loop.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, THIRD, VALUE
from hospido_mc.estimators.fixed.arellano_hahn.lags import lag_weights
from hospido_mc.kernels.compiled import helper, kernel
from hospido_mc.likelihood.objective import Likelihood, Workspace, outer_products
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.blocks import (
    Blocks,
    add_product,
    dot,
    eliminate,
    fill,
    multiply,
    spread,
    unit_dots,
)
from hospido_mc.solvers.segments import (
    END_ROW,
    END_UNIT,
    FIRST_ROW,
    FIRST_UNIT,
    NUMBER,
    segment_units,
)

SINGULAR = 1e12  # a diagonal entry of H over its pivot


def link_rows(sample: Sample, bandwidth: int, kind: str) -> Floats:
    """Return the weights that link rows, (m, rows).

    Entry [b - 1, t] is the weight between row t and the row b places before it.
    """
    reach = min(bandwidth, np.diff(sample.cell_start).max(initial=1) - 1)
    links = np.zeros((reach, len(sample.rows)))
    if reach:
        lags = np.arange(bandwidth + 2)
        sizes, which = np.unique(sample.periods, return_inverse=True)
        table = np.stack([lag_weights(kind, lags, size, bandwidth) for size in sizes])
        table[:, -1] = 0  # for any longer lag
        _link(sample.source.time, sample.rows, sample.cell, which, table, links)
    return links


@kernel
def _link(
    time: Integers, rows: Integers, unit: Integers, which: Integers, table: Floats, links: Floats
) -> None:
    for back in range(1, len(links) + 1):
        for t in range(back, len(rows)):
            lag = min(abs(time[rows[t]] - time[rows[t - back]]), table.shape[1] - 1)
            links[back - 1, t] = table[which[unit[t]], lag] if unit[t] == unit[t - back] else 0.0


class Scratch(NamedTuple):
    """Working space for one segment. D = q + K."""

    r: Floats  # (q, rows)
    az: Floats  # A z, (q, rows)
    row: Floats  # (4, rows)
    ds: Floats  # s_ti, (D, rows)
    zz: Floats  # z z', (q, q, rows)
    zr: Floats  # z r' + r z', (q, q, rows)
    system: Floats  # [-H | -I], (q, 2 q, units)
    diagonal: Floats  # of -H, (q, units)
    u: Floats  # 2 U, then each U_i in turn, (q, q, units)
    a: Floats  # A, (q, q, units)
    b: Floats  # B, (q, q, units)
    square: Floats  # (q, q, units)
    dh: Floats  # -H_i, (D, q, q, units)
    v: Floats  # V_i, (D, q, q, units)


class Penalised(Likelihood):
    """The likelihood plus beta, with its exact gradient and Hessian."""

    order = 4

    def __init__(self, sample: Sample, bandwidth: int, weights: str) -> None:
        super().__init__(sample)
        self.links = link_rows(sample, bandwidth, weights)
        self.extra = Blocks(*(np.zeros_like(part) for part in self.by_segment))

    def workspace(self) -> Workspace:
        q, segments = self.sample.q, self.sample.segments
        units, size = segment_units(segments).max(initial=1), q + self.sample.theta.shape[1]
        rows = self.longest
        scratch = Scratch(
            r=np.empty((q, rows)),
            az=np.empty((q, rows)),
            row=np.empty((4, rows)),
            ds=np.empty((size, rows)),
            zz=np.empty((q, q, rows)),
            zr=np.empty((q, q, rows)),
            system=np.empty((q, 2 * q, units)),
            diagonal=np.empty((q, units)),
            u=np.empty((q, q, units)),
            a=np.empty((q, q, units)),
            b=np.empty((q, q, units)),
            square=np.empty((q, q, units)),
            dh=np.empty((size, q, q, units)),
            v=np.empty((size, q, q, units)),
        )
        return replace(super().workspace(), more=scratch)

    def add_up(self, segments: Integers, space: Workspace, outer: bool) -> None:
        sample = self.sample
        original = space.d[:, : CURVATURE + 1].copy() if outer else space.d
        self._fold(segments, space.d, space.more)
        if outer:
            outer_products(sample, segments, space.d, original)
        super().add_up(segments, space, outer=False)
        if not outer:
            _subtract_hessians(segments, self.extra, self.by_segment)

    def fold_into(self, d: Floats) -> None:
        """Add beta and its gradient to the derivatives of all the sample's rows."""
        self._fold(self.sample.segments, d, self.workspaces[0].more)

    def _fold(self, segments: Integers, d: Floats, scratch: Scratch) -> None:
        columns, start = self.sample.columns, self.sample.cell_start
        _penalise(segments, d, columns, start, self.links, scratch, self.extra)


@helper
def _smooth(out: Floats, u: Floats, v: Floats, links: Floats, low: int, temporary: Floats) -> None:
    """Set out[t] to sum_u w_tu (u v)_u, for rows that begin at `low`."""
    rows = len(u)
    multiply(out, u, v)
    if len(links):
        multiply(temporary, u, v)
    for back in range(1, min(len(links) + 1, rows)):
        weight = links[back - 1, low + back : low + rows]
        add_product(out[back:rows], 1.0, weight, temporary)
        add_product(out[: rows - back], 1.0, weight, temporary[back:])


@helper
def _add_matrix_product(
    out: Floats, factor: float, left: Floats, right: Floats, units: int
) -> None:
    """Add factor * left @ right to `out` for each unit. All three are (q, q, units)."""
    for a in range(len(out)):
        for b in range(len(out)):
            for c in range(len(out)):
                add_product(out[a, b, :units], factor, left[a, c], right[c, b])


@kernel
def _penalise(
    segments: Integers,
    d: Floats,
    columns: Floats,
    unit_start: Integers,
    links: Floats,
    w: Scratch,
    extra: Blocks,
) -> None:
    """Fold beta and its own terms into d, and put minus the rest of its Hessian in `extra`."""
    at = 0
    for n in range(len(segments)):
        segment = segments[n]
        start = unit_start[segment[FIRST_UNIT] : segment[END_UNIT] + 1]
        _moments(d, at, columns, start, links, w)
        _low_rank_factors(d, at, columns, start, w)
        _own_terms(d, at, columns, start, w)
        _cross_terms(segment, columns, start, links, w, extra)
        at += segment[END_ROW] - segment[FIRST_ROW]


@helper
def _moments(
    d: Floats, at: int, columns: Floats, start: Integers, links: Floats, w: Scratch
) -> None:
    """Compute r, the products of z and r, and A and B in the scratch space."""
    q, units, low, high = len(w.r), len(start) - 1, start[0], start[-1]
    s, h = d[IN_INDEX, SCORE, at : at + high - low], d[IN_INDEX, CURVATURE, at : at + high - low]
    for a in range(q):
        _smooth(w.r[a], s, columns[a, low:high], links, low, w.row[0])
    for a in range(q):
        for b in range(q):
            za, zb = columns[a, low:high], columns[b, low:high]
            ra, rb, zr = w.r[a], w.r[b], w.zr[a, b]
            multiply(w.zz[a, b], za, zb)
            for t in range(len(za)):
                zr[t] = za[t] * rb[t] + ra[t] * zb[t]
            unit_dots(w.system[a, b], h, w.zz[a, b], start)
            unit_dots(w.u[a, b], s, zr, start)
            fill(w.system[a, q + b, :units], -1.0 if a == b else 0.0)
        for i in range(units):
            w.diagonal[a, i] = w.system[a, a, i]
    eliminate(w.system, 0, units)
    for a in range(q):
        for b in range(q):
            for i in range(units):
                w.a[a, b, i] = w.system[a, q + b, i]
                w.square[a, b, i] = w.b[a, b, i] = 0
    _add_matrix_product(w.square, 0.5, w.u, w.a, units)
    _add_matrix_product(w.b, 1.0, w.a, w.square, units)
    _mark_rounding_error(w, units)


@helper
def _mark_rounding_error(w: Scratch, units: int) -> None:
    """Make beta NaN where it is large and positive only through rounding.

    A wild trial step can leave one of a unit's rows with all the curvature. H is then singular to
    working precision, and a hugely negative beta may come out hugely positive. The step would be
    taken for a gain; with NaN it is halved.
    """
    q = len(w.r)
    if q == 1:
        return
    for i in range(units):
        beta, singular = 0.0, False
        for a in range(q):
            beta -= w.square[a, a, i] / 2
            singular |= abs(w.diagonal[a, i] * w.system[a, a, i]) > SINGULAR
        if singular and beta > 1:
            w.a[0, 0, i] = math.nan


@helper
def _low_rank_factors(d: Floats, at: int, columns: Floats, start: Integers, w: Scratch) -> None:
    """Compute s_ti, H_i and V_i for every parameter i in the scratch space."""
    q, units, low, high = len(w.r), len(start) - 1, start[0], start[-1]
    stop, ones, dh = at + high - low, columns[0, : high - low], w.row[0]
    for i in range(len(w.ds)):
        # A coefficient moves the index by its column; an ancillary parameter has its own rows.
        if i < len(columns):
            multiply(w.ds[i], d[IN_INDEX, CURVATURE, at:stop], columns[i, low:high])
            multiply(dh, d[IN_INDEX, THIRD, at:stop], columns[i, low:high])
        else:
            multiply(w.ds[i], d[1 + i - len(columns), SCORE, at:stop], ones)
            multiply(dh, d[1 + i - len(columns), CURVATURE, at:stop], ones)
        for a in range(q):
            for b in range(q):
                unit_dots(w.dh[i, a, b], dh, w.zz[a, b], start)
                unit_dots(w.u[a, b], w.ds[i], w.zr[a, b], start)
                fill(w.square[a, b, :units], 0.0)
                fill(w.v[i, a, b, :units], 0.0)
        _add_matrix_product(w.square, 1.0, w.u, w.a, units)
        _add_matrix_product(w.square, 1.0, w.dh[i], w.b, units)
        _add_matrix_product(w.v[i], 0.5, w.a, w.square, units)


@helper
def _own_terms(d: Floats, at: int, columns: Floats, start: Integers, w: Scratch) -> None:
    """Fold beta and its own terms into d, and leave A z in the scratch space."""
    q, low, high = len(w.r), start[0], start[-1]
    stop, by_row = at + high - low, w.row[0]
    zar, zbz = w.row[1, : high - low], w.row[2, : high - low]  # z'A r and z'B z
    fill(zar, 0.0)
    fill(zbz, 0.0)
    for a in range(q):
        fill(w.az[a, : high - low], 0.0)
        for b in range(q):
            spread(by_row, w.a[a, b], start)
            add_product(zar, 0.5, by_row, w.zr[a, b])
            add_product(w.az[a, : high - low], 1.0, by_row, columns[b, low:high])
            spread(by_row, w.b[a, b], start)
            add_product(zbz, 1.0, by_row, w.zz[a, b])
    add_product(
        d[IN_INDEX, VALUE, at:stop], -0.5, d[IN_INDEX, SCORE, at:stop], zar
    )  # these add up to beta
    p = len(w.ds) - len(columns)
    for variant in range(len(d)):
        # The derivatives of total order 1 and 2, of which none, one or two may be in phi.
        if variant == IN_INDEX:
            lowest, highest = SCORE, CURVATURE
        elif variant <= p:
            lowest, highest = VALUE, SCORE
        else:
            lowest, highest = VALUE, VALUE
        for order in range(lowest, highest + 1):
            target = d[variant, order, at:stop]
            once, twice = d[variant, order + 1, at:], d[variant, order + 2, at:]
            for t in range(len(target)):
                target[t] -= once[t] * zar[t] + 0.5 * twice[t] * zbz[t]


@helper
def _cross_terms(
    segment: Integers, columns: Floats, start: Integers, links: Floats, w: Scratch, extra: Blocks
) -> None:
    """Put minus the score products and the low-rank terms in `extra`."""
    q, units, low, high = len(w.r), len(start) - 1, start[0], start[-1]
    smooth, partner = w.row[1, : high - low], w.row[2, : high - low]  # sum_u w_tu s_ui z_u'A z_t
    for i in range(len(w.ds)):
        for a in range(q):
            _smooth(smooth, columns[a, low:high], w.ds[i], links, low, w.row[0])
            if a == 0:
                multiply(partner, smooth, w.az[a])
            else:
                add_product(partner, 1.0, smooth, w.az[a])
        for j in range(i, len(w.ds)):
            total = 0.0 if i < q else dot(partner, w.ds[j])
            if i < q:
                unit_dots(extra.unit_hessian[i, j, segment[FIRST_UNIT] :], partner, w.ds[j], start)
            for a in range(q):
                for b in range(q):
                    for left, right in ((i, j), (j, i)):
                        v, dh = w.v[left, a, b, :units], w.dh[right, a, b]
                        if i < q:
                            add_product(
                                extra.unit_hessian[i, j, segment[FIRST_UNIT] : segment[END_UNIT]],
                                1.0,
                                v,
                                dh,
                            )
                        else:
                            total += dot(v, dh)
            if i >= q:
                extra.hessian[segment[NUMBER], i - q, j - q] = total


@kernel
def _subtract_hessians(segments: Integers, extra: Blocks, out: Blocks) -> None:
    q, size = out.unit_hessian.shape[:2]
    for n in range(len(segments)):
        for i in range(size):
            for j in range(i, size):
                if i < q:
                    for unit in range(
                        np.uint64(segments[n, FIRST_UNIT]), np.uint64(segments[n, END_UNIT])
                    ):
                        out.unit_hessian[i, j, unit] -= extra.unit_hessian[i, j, unit]
                else:
                    number = segments[n, NUMBER]
                    out.hessian[number, i - q, j - q] -= extra.hessian[number, i - q, j - q]

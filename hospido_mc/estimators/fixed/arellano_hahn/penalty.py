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

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.fixed_effects.likelihood import Likelihood, Workspace, outer_products
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.kernels.compiled import helper, kernel
from hospido_mc.panel import Array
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


def lag_weights(kind: str, lag: Array, periods: Array, bandwidth: int) -> Array:
    """The weight of products of scores `lag` periods apart, in units with `periods` rows."""
    if kind == "unbiased":
        # Gaps can leave a unit with no more rows than the lag; it has one such pair at least.
        return periods / np.maximum(periods - lag, 1)
    return 1 - lag / (bandwidth + 1) if kind == "bartlett" else np.ones(len(lag))


def link_rows(sample: Sample, bandwidth: int, kind: str) -> Array:
    """links[b - 1, t] is the weight between row t and the row b places before it, (m, rows)."""
    reach = min(bandwidth, np.diff(sample.unit_start).max(initial=1) - 1)
    links = np.zeros((reach, len(sample.y)))
    if reach:
        lags = np.arange(bandwidth + 2)[None, :]
        sizes, which = np.unique(sample.periods, return_inverse=True)
        table = np.stack([lag_weights(kind, lags[0], size, bandwidth) for size in sizes])
        table[:, -1] = 0
        _link(sample.source.time, sample.rows, sample.unit, which, table, links)
    return links


@kernel
def _link(time: Array, rows: Array, unit: Array, which: Array, table: Array, links: Array) -> None:
    for back in range(1, len(links) + 1):
        for t in range(back, len(rows)):
            lag = min(abs(time[rows[t]] - time[rows[t - back]]), table.shape[1] - 1)
            links[back - 1, t] = table[which[unit[t]], lag] * (unit[t] == unit[t - back])


class Scratch(NamedTuple):
    """Working space for one piece. D = q + K."""

    r: Array  # (q, rows)
    az: Array  # A z, (q, rows)
    row: Array  # (4, rows)
    ds: Array  # s_ti, (D, rows)
    zz: Array  # z z', (q, q, rows)
    zr: Array  # z r' + r z', (q, q, rows)
    system: Array  # [-H | -I], (q, 2 q, units)
    u: Array  # 2 U, then each U_i in turn, (q, q, units)
    a: Array  # A, (q, q, units)
    b: Array  # B, (q, q, units)
    square: Array  # (q, q, units)
    dh: Array  # -H_i, (D, q, q, units)
    v: Array  # V_i, (D, q, q, units)


class Penalised(Likelihood):
    order = 4

    def __init__(self, sample: Sample, bandwidth: int, weights: str) -> None:
        super().__init__(sample)
        self.links = link_rows(sample, bandwidth, weights)
        self.extra = Blocks(*(np.zeros_like(part) for part in self.by_piece))

    def workspace(self) -> Workspace:
        q, pieces = self.sample.q, self.sample.pieces
        units, size = (pieces[:, 2] - pieces[:, 1]).max(initial=1), q + self.sample.theta.shape[1]
        scratch = Scratch(
            *(np.empty((height, self.longest)) for height in (q, q, 4, size)),
            *np.empty((2, q, q, self.longest)),
            *(np.empty((q, width, units)) for width in (2 * q, q, q, q, q)),
            *(np.empty((size, q, q, units)) for _ in range(2)),
        )
        return replace(super().workspace(), more=scratch)

    def add_up(self, pieces: Array, space: Workspace, outer: bool) -> None:
        sample = self.sample
        original = space.d[:, :3].copy() if outer else space.d
        _penalise(
            pieces, space.d, sample.columns, sample.unit_start, self.links, space.more, self.extra
        )
        if outer:
            outer_products(sample, pieces, space.d, original)
        super().add_up(pieces, space, outer=False)
        if not outer:
            _subtract_hessians(pieces, self.extra, self.by_piece)


@helper
def _smooth(out: Array, u: Array, v: Array, links: Array, low: int, temporary: Array) -> None:
    """out[t] = sum_u w_tu (u v)_u, for rows that begin at `low`."""
    rows = len(u)
    multiply(out, u, v)
    if len(links):
        multiply(temporary, u, v)
    for back in range(1, min(len(links) + 1, rows)):
        weight = links[back - 1, low + back : low + rows]
        add_product(out[back:rows], 1.0, weight, temporary)
        add_product(out[: rows - back], 1.0, weight, temporary[back:])


@helper
def _add_matrix_product(out: Array, factor: float, left: Array, right: Array, units: int) -> None:
    """out += factor * left @ right for each unit; all are (q, q, units)."""
    for a in range(len(out)):
        for b in range(len(out)):
            for c in range(len(out)):
                add_product(out[a, b, :units], factor, left[a, c], right[c, b])


@kernel
def _penalise(
    pieces: Array,
    d: Array,
    columns: Array,
    unit_start: Array,
    links: Array,
    w: Scratch,
    extra: Blocks,
) -> None:
    """Fold beta and its own terms into d, and put minus the rest of its Hessian in `extra`."""
    at = 0
    for n in range(len(pieces)):
        piece = pieces[n]
        start = unit_start[piece[1] : piece[2] + 1]
        _moments(d, at, columns, start, links, w)
        _low_rank_factors(d, at, columns, start, w)
        _own_terms(d, at, columns, start, w)
        _cross_terms(piece, columns, start, links, w, extra)
        at += piece[4] - piece[3]


@helper
def _moments(d: Array, at: int, columns: Array, start: Array, links: Array, w: Scratch) -> None:
    """r, the products of z and r, and A and B."""
    q, units, low, high = len(w.r), len(start) - 1, start[0], start[-1]
    s, h = d[0, 1, at : at + high - low], d[0, 2, at : at + high - low]
    for a in range(q):
        _smooth(w.r[a], s, columns[a, low:high], links, low, w.row[0])
    for a in range(q):
        for b in range(q):
            za, zb, ra, rb, zr = (
                columns[a, low:high],
                columns[b, low:high],
                w.r[a],
                w.r[b],
                w.zr[a, b],
            )
            multiply(w.zz[a, b], za, zb)
            for t in range(len(za)):
                zr[t] = za[t] * rb[t] + ra[t] * zb[t]
            unit_dots(w.system[a, b], h, w.zz[a, b], start)
            unit_dots(w.u[a, b], s, zr, start)
            fill(w.system[a, q + b, :units], -1.0 if a == b else 0.0)
    eliminate(w.system, 0, units)
    for a in range(q):
        for b in range(q):
            for i in range(units):
                w.a[a, b, i] = w.system[a, q + b, i]
                w.square[a, b, i] = w.b[a, b, i] = 0
    _add_matrix_product(w.square, 0.5, w.u, w.a, units)
    _add_matrix_product(w.b, 1.0, w.a, w.square, units)


@helper
def _low_rank_factors(d: Array, at: int, columns: Array, start: Array, w: Scratch) -> None:
    """s_ti, H_i and V_i for every parameter i."""
    q, units, low, high = len(w.r), len(start) - 1, start[0], start[-1]
    stop, ones, dh = at + high - low, columns[0, : high - low], w.row[0]
    for i in range(len(w.ds)):
        # A coefficient moves the index by its column; an ancillary parameter has its own rows.
        if i < len(columns):
            multiply(w.ds[i], d[0, 2, at:stop], columns[i, low:high])
            multiply(dh, d[0, 3, at:stop], columns[i, low:high])
        else:
            multiply(w.ds[i], d[1 + i - len(columns), 1, at:stop], ones)
            multiply(dh, d[1 + i - len(columns), 2, at:stop], ones)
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
def _own_terms(d: Array, at: int, columns: Array, start: Array, w: Scratch) -> None:
    """Also leaves A z in the scratch space."""
    q, low, high = len(w.r), start[0], start[-1]
    stop, by_row, zar, zbz = (
        at + high - low,
        w.row[0],
        w.row[1, : high - low],
        w.row[2, : high - low],
    )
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
    add_product(d[0, 0, at:stop], -0.5, d[0, 1, at:stop], zar)  # these add up to beta
    p = len(w.ds) - len(columns)
    for variant in range(len(d)):
        in_phi = int(variant > 0) + int(variant > p)
        for order in range(int(in_phi == 0), 3 - in_phi):
            target, once, twice = (
                d[variant, order, at:stop],
                d[variant, order + 1, at:],
                d[variant, order + 2, at:],
            )
            for t in range(len(target)):
                target[t] -= once[t] * zar[t] + 0.5 * twice[t] * zbz[t]


@helper
def _cross_terms(
    piece: Array, columns: Array, start: Array, links: Array, w: Scratch, extra: Blocks
) -> None:
    """Minus the score products and the low-rank terms."""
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
                unit_dots(extra.unit_hessian[i, j, piece[1] :], partner, w.ds[j], start)
            for a in range(q):
                for b in range(q):
                    for left, right in ((i, j), (j, i)):
                        v, dh = w.v[left, a, b, :units], w.dh[right, a, b]
                        if i < q:
                            add_product(extra.unit_hessian[i, j, piece[1] : piece[2]], 1.0, v, dh)
                        else:
                            total += dot(v, dh)
            if i >= q:
                extra.hessian[piece[5], i - q, j - q] = total


@kernel
def _subtract_hessians(pieces: Array, extra: Blocks, out: Blocks) -> None:
    q, size = out.unit_hessian.shape[:2]
    for n in range(len(pieces)):
        for i in range(size):
            for j in range(i, size):
                if i < q:
                    for unit in range(np.uint64(pieces[n, 1]), np.uint64(pieces[n, 2])):
                        out.unit_hessian[i, j, unit] -= extra.unit_hessian[i, j, unit]
                else:
                    number = pieces[n, 5]
                    out.hessian[number, i - q, j - q] -= extra.hessian[number, i - q, j - q]

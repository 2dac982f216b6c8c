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

from typing import NamedTuple

import numpy as np

from hospido_mc.compiled import helper, kernel
from hospido_mc.estimators.likelihood import Likelihood, outer_products
from hospido_mc.estimators.sample import Sample
from hospido_mc.panel import Array
from hospido_mc.solvers.blocks import (
    Blocks,
    add_product,
    add_spread,
    dot,
    eliminate,
    fill,
    multiply,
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

    unit: Array  # each row's unit within the piece, (rows,)
    r: Array  # (q, rows)
    row: Array  # (4, rows)
    ds: Array  # s_ti, (D, rows)
    system: Array  # [H | I], (q, 2 q, units)
    u: Array  # U, then each U_i in turn, (q, q, units)
    a: Array  # A, (q, q, units)
    b: Array  # B, (q, q, units)
    square: Array  # (q, q, units)
    dh: Array  # H_i, (D, q, q, units)
    v: Array  # V_i, (D, q, q, units)


class Penalised(Likelihood):
    order = 4

    def __init__(self, sample: Sample, bandwidth: int, weights: str) -> None:
        super().__init__(sample)
        self.links = link_rows(sample, bandwidth, weights)
        q, rows = sample.q, self.longest
        units = (sample.pieces[:, 2] - sample.pieces[:, 1]).max(initial=1)
        size = q + sample.theta.shape[1]
        self.scratch = Scratch(
            np.empty(rows, dtype=np.uint32),
            *(np.empty((height, rows)) for height in (q, 4, size)),
            *(np.empty((q, width, units)) for width in (2 * q, q, q, q, q)),
            *(np.empty((size, q, q, units)) for _ in range(2)),
        )
        self.extra = Blocks(*(np.zeros_like(part) for part in self.by_piece))

    def add_up(self, pieces: Array, outer: bool) -> None:
        sample = self.sample
        original = self.d[:, :3].copy() if outer else self.d
        _penalise(
            pieces, self.d, sample.columns, sample.unit, sample.unit_start,
            self.links, self.scratch, self.extra,
        )  # fmt: skip
        if outer:
            outer_products(sample, pieces, self.d, original)
        self.sum(pieces, self.d)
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
                for i in range(units):
                    out[a, b, i] += factor * left[a, c, i] * right[c, b, i]


@kernel
def _penalise(
    pieces: Array,
    d: Array,
    columns: Array,
    unit: Array,
    unit_start: Array,
    links: Array,
    w: Scratch,
    extra: Blocks,
) -> None:
    """Fold beta and its own terms into d, and put minus the rest of its Hessian in `extra`."""
    at = 0
    for n in range(len(pieces)):
        piece = pieces[n]
        first, low, high = piece[1], piece[3], piece[4]
        start, owner = unit_start[first : piece[2] + 1], unit[low:high]
        for t in range(len(owner)):
            w.unit[t] = owner[t] - first
        _moments(d, at, columns, start, links, w)
        _low_rank_factors(d, at, columns, start, w)
        _cross_terms(piece, columns, start, links, w, extra)
        _own_terms(d, at, columns, start, w)
        at += high - low


@helper
def _moments(d: Array, at: int, columns: Array, start: Array, links: Array, w: Scratch) -> None:
    """r, U, A and B."""
    q, units, low, high = len(w.r), len(start) - 1, start[0], start[-1]
    s, h = d[0, 1, at : at + high - low], d[0, 2, at : at + high - low]
    product = w.row[0, : high - low]
    for a in range(q):
        _smooth(w.r[a], s, columns[a, low:high], links, low, w.row[1])
    for a in range(q):
        for b in range(q):
            multiply(product, columns[a, low:high], columns[b, low:high])
            unit_dots(w.system[a, b], h, product, start)
            for i in range(units):
                w.system[a, b, i] = -w.system[a, b, i]
                w.system[a, q + b, i] = a == b
            multiply(product, columns[a, low:high], w.r[b])
            unit_dots(w.u[a, b], s, product, start)
    eliminate(w.system, 0, units)
    for a in range(q):
        for b in range(q):
            for i in range(units):
                w.a[a, b, i] = w.system[a, q + b, i]
                w.square[a, b, i] = w.b[a, b, i] = 0
    _add_matrix_product(w.square, 1.0, w.u, w.a, units)
    _add_matrix_product(w.b, 1.0, w.a, w.square, units)


@helper
def _low_rank_factors(d: Array, at: int, columns: Array, start: Array, w: Scratch) -> None:
    """s_ti, H_i and V_i for every parameter i."""
    q, units, low, high = len(w.r), len(start) - 1, start[0], start[-1]
    stop, ones = at + high - low, columns[0, low:high]
    product, dh = w.row[0, : high - low], w.row[1]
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
                fill(product, 0.0)
                add_product(product, -1.0, columns[a, low:high], columns[b, low:high])
                unit_dots(w.dh[i, a, b], dh, product, start)
                fill(product, 0.0)
                add_product(product, 1.0, columns[a, low:high], w.r[b])
                add_product(product, 1.0, columns[b, low:high], w.r[a])
                unit_dots(w.u[a, b], w.ds[i], product, start)
                fill(w.square[a, b, :units], 0.0)
                fill(w.v[i, a, b, :units], 0.0)
        _add_matrix_product(w.square, 1.0, w.u, w.a, units)
        _add_matrix_product(w.square, -1.0, w.dh[i], w.b, units)
        _add_matrix_product(w.v[i], 0.5, w.a, w.square, units)


@helper
def _cross_terms(
    piece: Array, columns: Array, start: Array, links: Array, w: Scratch, extra: Blocks
) -> None:
    """The score products and the low-rank terms."""
    q, units, low, high = len(w.r), len(start) - 1, start[0], start[-1]
    unit, product, smooth = w.unit[: high - low], w.row[0, : high - low], w.row[2]
    partner = w.row[3, : high - low]  # sum_u w_tu s_ui z_u'A z_t
    for i in range(len(w.ds)):
        fill(partner, 0.0)
        for a in range(q):
            _smooth(smooth, columns[a, low:high], w.ds[i], links, low, w.row[1])
            for b in range(q):
                multiply(product, columns[b, low:high], smooth)
                add_spread(partner, w.a[a, b], unit, product)
        for j in range(i, len(w.ds)):
            if i < q:
                entry = extra.unit_hessian[i, j, piece[1] : piece[2]]
                unit_dots(entry, partner, w.ds[j], start)
            else:
                entry = w.square[0, 0, :units]
                fill(entry, 0.0)
            for a in range(q):
                for b in range(q):
                    add_product(entry, -1.0, w.v[i, a, b], w.dh[j, a, b])
                    add_product(entry, -1.0, w.v[j, a, b], w.dh[i, a, b])
            if i >= q:
                total = dot(partner, w.ds[j]) + dot(entry, columns[0, low:high])
                extra.hessian[piece[5], i - q, j - q] = total


@helper
def _own_terms(d: Array, at: int, columns: Array, start: Array, w: Scratch) -> None:
    q, low, high = len(w.r), start[0], start[-1]
    unit, product, stop = w.unit[: high - low], w.row[0, : high - low], at + high - low
    zar, zbz = w.row[1, : high - low], w.row[2, : high - low]
    fill(zar, 0.0)
    fill(zbz, 0.0)
    for a in range(q):
        for b in range(q):
            multiply(product, columns[a, low:high], w.r[b])
            add_spread(zar, w.a[a, b], unit, product)
            multiply(product, columns[a, low:high], columns[b, low:high])
            add_spread(zbz, w.b[a, b], unit, product)
    add_product(d[0, 0, at:stop], -0.5, d[0, 1, at:stop], zar)  # these add up to beta
    p = len(w.ds) - len(columns)
    for variant in range(len(d)):
        in_phi = int(variant > 0) + int(variant > p)
        for order in range(int(in_phi == 0), 3 - in_phi):
            target = d[variant, order, at:stop]
            add_product(target, -1.0, d[variant, order + 1, at:stop], zar)
            add_product(target, -0.5, d[variant, order + 2, at:stop], zbz)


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

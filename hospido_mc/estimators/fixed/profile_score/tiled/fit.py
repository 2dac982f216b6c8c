"""The ML effects of a tile's sequences, by a Newton iteration for each cell on its own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE
from hospido_mc.estimators.fixed.profile_score.tiled.sequences import (
    Sequences,
    add_effects,
    flat,
    sum_cells,
)
from hospido_mc.estimators.fixed.profile_score.tiled.tile import ancillary_by_row
from hospido_mc.families import Family
from hospido_mc.kernels.compiled import kernel

PRECISE, COARSE = 1e-5, 0.02  # tolerances; see `Fit`
MAX_PASSES = 200
STRAGGLERS = 0.3  # once no more than this share of the sequences moves, they go on alone
FLAT = 1e-100  # a curvature below this is 0
# What the search keeps for each cell: its effect, the bounds that are known on the best one, and
# at the effect the likelihood's slope, its curvature and the Newton step.
EFFECT, LOW, HIGH, SLOPE, BEND, STEP = range(6)


class Ends(NamedTuple):
    """The cells that have no finite effect. Each array is (cells, units, sequences)."""

    sign: Floats  # 1 or -1 where the effect is infinite, and otherwise 0
    empty: Mask  # the cells without rows
    free: Mask  # the cells that are neither

    @classmethod
    def of(cls, sequences: Sequences, encoded: Floats) -> "Ends":
        """Find the infinite effects, whose cells' rows all have one non-zero separation sign."""
        total_sign = sequences.by_cell(
            sequences.tile.family.separation_sign(encoded.ravel()).reshape(encoded.shape)
        )
        rows = _rows(sequences)
        free = np.abs(total_sign) < rows
        return cls(np.sign(total_sign) * ~free, rows == 0, free)


def _rows(sequences: Sequences) -> Floats:
    """Return the number of rows in each cell."""
    shape = sequences.y.shape
    if sequences.tile.cells == 1:
        return np.full((1, *shape[1:]), float(shape[0]))
    return sequences.by_cell(np.ones(shape))


def _first_guess(sequences: Sequences, encoded: Floats) -> Floats:
    """Guess each cell's effect as its mean of what the index leaves of the working outcome."""
    working = sequences.tile.family.working(encoded.ravel()).reshape(encoded.shape)
    return sequences.by_cell(working - sequences.common) / np.maximum(_rows(sequences), 1)


class _Rows(NamedTuple):
    """The arrays that the iteration needs. The last axis of each runs along the sequences."""

    y: Floats
    common: Floats
    in_second: Mask
    free: Mask
    phi: Floats
    scale: Floats

    def take(self, chosen: Integers) -> "_Rows":
        return _Rows._make(values.take(chosen, axis=-1) for values in self)

    def derivatives(self, family: Family, alpha: Floats, d: Floats) -> None:
        eta = np.empty(self.y.shape)
        add_effects(self.common, self.in_second, alpha, eta)
        phi = np.tile(self.phi, len(eta)) if len(self.phi) else np.empty((0, eta.size))
        family.slopes(self.y.ravel(), eta.ravel(), phi, d.reshape(*d.shape[:2], -1))


class Fit:
    """The likelihood of some sequences at the effects `start`, which `maximise` then moves.

    A cell's search ends at a step below `tolerance`, both in the effect's standard errors and in
    the index's scale. That step is taken to first order, so the error is about its square.
    """

    def __init__(self, sequences: Sequences, encoded: Floats, ends: Ends, start: Floats) -> None:
        self.sequences, self.ends, self.family = sequences, ends, sequences.tile.family
        self.rows = _Rows(
            y=flat(encoded),
            common=flat(sequences.common),
            in_second=flat(sequences.in_second),
            free=flat(ends.free),
            phi=ancillary_by_row(sequences.tile, sequences.at, (1, *encoded.shape[1:])),
            scale=np.repeat(sequences.at.scale, encoded.shape[2]),
        )
        self.search = np.empty((STEP + 1, *start.shape))
        self.search[EFFECT], self.search[LOW], self.search[HIGH] = start, -np.inf, np.inf
        self.d = room(self.family, self.rows.y.shape)
        self.rows.derivatives(self.family, flat(self.search[EFFECT]), self.d)

    def maximise(self, tolerance: float) -> "Fit":
        """Move the effects to their maximum. Where that fails, the effect and score are NaN."""
        search = self.search.reshape(*self.search.shape[:2], -1)
        _Iteration(self.family, tolerance).run(self.rows, search, self.d, done=0)
        return self

    @property
    def alpha(self) -> Floats:
        """Return the effects. One that is infinite has stayed at its start value."""
        return self.search[EFFECT] + self.search[STEP]

    def profile_scores(self) -> Floats:
        """Return each sequence's profile score, (K, units, sequences)."""
        return self.sequences.scores(self.d, self.ends.free.astype(float), self.search[STEP])

    def responses(self) -> Floats:
        """Return minus the derivative of each effect in theta, (cells, K, units, sequences)."""
        bend, nothing = self.search[BEND], np.zeros(self.ends.free.shape)
        inverse = np.where(self.ends.free & (bend < -FLAT), 1 / bend, 0)
        each_cell = np.eye(len(bend))[:, :, None, None]
        return np.array([self.sequences.scores(self.d, nothing, inverse * e) for e in each_cell])

    def process(self) -> tuple[Floats, Floats]:
        """Return the effects and their `Ends.sign`, from which new outcomes are drawn.

        A cell that the sequence never visits has those of the other cell.
        """
        alpha, sign, empty = self.alpha, self.ends.sign, self.ends.empty
        if len(alpha) == 1:
            return alpha, sign
        return np.where(empty, alpha[::-1], alpha), np.where(empty, sign[::-1], sign)


class Warm:
    """Fits of the same outcomes at one theta after another, each from the last one's effects."""

    def __init__(self) -> None:
        self.ends: Ends | None = None
        self.alpha = np.array(np.nan)

    def fit(self, sequences: Sequences, tolerance: float) -> Fit:
        """Fit the effects at the sequences' theta. A unit that cannot be fitted keeps its own."""
        encoded = sequences.tile.encode(sequences.y)
        self.ends = self.ends or Ends.of(sequences, encoded)
        unknown = np.isnan(self.alpha)
        if unknown.any():
            self.alpha = np.where(unknown, _first_guess(sequences, encoded), self.alpha)
        fit = Fit(sequences, encoded, self.ends, self.alpha).maximise(tolerance)
        alpha = fit.alpha
        np.copyto(self.alpha, alpha, where=np.isfinite(alpha))
        return fit


def room(family: Family, shape: tuple[int, ...]) -> Floats:
    """Return an empty array for the derivatives of rows in this shape."""
    return np.empty((*family.allocate(2, 0).shape[:2], *shape))


@dataclass(frozen=True)
class _Iteration:
    family: Family
    tolerance: float

    def run(self, rows: _Rows, search: Floats, d: Floats, done: int) -> None:
        """Iterate on from `done` passes. d holds the derivatives at the effects throughout."""
        moved = np.empty(len(rows.scale), dtype=bool)
        for passes in range(done + 1, MAX_PASSES + 1):
            sum_cells(d[IN_INDEX, SCORE], rows.in_second, search[SLOPE])
            sum_cells(d[IN_INDEX, CURVATURE], rows.in_second, search[BEND])
            _step(search, rows.free, rows.scale, self.tolerance, 2.0**passes, moved)
            chosen = np.flatnonzero(moved)
            if not len(chosen):
                return
            if len(chosen) <= STRAGGLERS * len(moved):
                few, own = rows.take(chosen), search.take(chosen, axis=-1)
                own_d = room(self.family, few.y.shape)
                few.derivatives(self.family, own[EFFECT], own_d)
                self.run(few, own, own_d, passes)
                search[..., chosen], d[..., chosen] = own, own_d
                return
            rows.derivatives(self.family, search[EFFECT], d)
        search[STEP][:, moved] = np.nan


@kernel
def _step(
    search: Floats, free: Mask, scale: Floats, tolerance: float, reach: float, moved: Mask
) -> None:
    """Move the effects that have not settled by a Newton step of at most `reach` scales.

    Each slope's sign bounds the maximum on one side. A step that would pass the other bound goes
    to their middle instead. An effect that has settled stays, and keeps its last step apart.
    """
    for s in range(len(moved)):
        moved[s] = False
    for cell in range(len(free)):
        effects, lows, highs = search[EFFECT, cell], search[LOW, cell], search[HIGH, cell]
        slopes, bends, steps = search[SLOPE, cell], search[BEND, cell], search[STEP, cell]
        is_free = free[cell]
        for s in range(len(moved)):
            newton = slopes[s] / max(abs(bends[s]), FLAT)
            steps[s] = newton if is_free[s] else 0.0
        for s in range(len(moved)):
            effect, low, high, step = effects[s], lows[s], highs[s], steps[s]
            is_long, longest = abs(step) > tolerance * scale[s], reach * scale[s]
            # Where the likelihood is flat to working precision, a long step gains nothing.
            moves = slopes[s] * step > (tolerance**4 if is_long else tolerance**2)
            low, high = effect if step > 0 else low, effect if step < 0 else high
            trial = effect + min(max(step, -longest), longest)
            trial = trial if (low < trial) & (trial < high) else (low + high) / 2
            effects[s], lows[s], highs[s] = trial if moves else effect, low, high
            steps[s] = 0.0 if is_long else step
            moved[s] |= moves

"""The adjusted score of a tile's units, by simulation with a control variate.

As in `simulated`, each chain draws outcomes, refits the effects, and draws again from those. Most
of a draw's profile score is its score at the effects that it was drawn from, less what those
effects' own scores explain. That part has a mean of exactly 0, also with lagged outcomes, so it is
taken off. The variance of what is left does not grow with the number of periods.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.core.derivatives import IN_INDEX, SCORE
from hospido_mc.core.panel import Panel, run_start
from hospido_mc.estimators.fixed.profile_score.refit import Adjustment
from hospido_mc.estimators.fixed.profile_score.tiled.fit import COARSE, PRECISE, Ends, Fit, Warm
from hospido_mc.estimators.fixed.profile_score.tiled.sequences import Sequences, add_effects, flat
from hospido_mc.estimators.fixed.profile_score.tiled.tile import (
    Parameters,
    Tile,
    Tiles,
    ancillary_by_row,
)
from hospido_mc.families import Family

KEPT_NUMBERS = 20_000_000  # beyond so many, the random numbers are made anew at each theta


class TilesDrawn:
    """The adjusted score of each unit, (K, units), as a function of theta and the panels to update.

    `draws` gives the number of chains for a number of rows. Unless `controlled`, they are plain.
    """

    def __init__(
        self,
        units: Panel,
        family: Family,
        omit: Mask,
        adjustment: Adjustment,
        *,
        draws: Callable[[int], int],
        controlled: bool,
        seeds: Sequence[tuple[int, ...]],
        threads: int,
    ) -> None:
        self.tiles = Tiles(units, family, omit, draws, threads)
        keep = self.tiles.rows * adjustment.depth <= KEPT_NUMBERS
        self.ways = [
            _Chains(tile, adjustment, seeds, keep=keep, controlled=controlled)
            for tile in self.tiles.tiles
        ]

    def __call__(self, theta: Floats, panels: Integers) -> Floats:
        return self.tiles.scores(self.ways, theta, panels)


class _Chains:
    def __init__(
        self,
        tile: Tile,
        adjustment: Adjustment,
        seeds: Sequence[tuple[int, ...]],
        *,
        keep: bool,
        controlled: bool,
    ) -> None:
        self.tile, self.adjustment, self.seeds, self.warm = tile, adjustment, seeds, Warm()
        self.controlled = controlled
        self.kept = [self._noise(depth) for depth in range(adjustment.depth)] if keep else []

    def _noise(self, depth: int) -> AnyArray:
        """Return the tile's random numbers. Each panel's block of units has its own stream."""
        tile, start, blocks = self.tile, run_start(self.tile.panel), []
        for first, units in zip(start, np.diff(start), strict=False):
            panel = tile.panel[first]
            place = int(tile.units[first] - tile.batch.panel_start[panel])
            rng = np.random.default_rng((*self.seeds[panel], depth + 1, place + 1))
            blocks.append(tile.family.noise(rng, (len(tile.y), int(units), tile.width)))
        return np.concatenate(blocks, axis=1)

    def __call__(self, at: Parameters) -> Floats:
        tile, adjustment = self.tile, self.adjustment
        fit = self.warm.fit(Sequences(tile, at, tile.y).follow(), PRECISE)
        total = adjustment.coefficient(0) * fit.profile_scores()
        for depth in range(adjustment.depth):
            noise = self.kept[depth] if self.kept else self._noise(depth)
            fit, scores = _redraw(fit, noise, self.controlled)
            total += adjustment.coefficient(depth + 1) * scores.mean(axis=2, keepdims=True)
        return total[:, :, 0]


def _redraw(parent: Fit, noise: AnyArray, controlled: bool) -> tuple[Fit, Floats]:
    """Fit new outcomes from the parent's effects, and return their scores less any control."""
    tile, copies = parent.sequences.tile, noise.shape[2] // parent.sequences.y.shape[2]
    alpha, sign = (np.repeat(values, copies, axis=2) for values in parent.process())
    drawn = _draw(parent.sequences, np.where(sign == 0, alpha, np.copysign(np.inf, sign)), noise)
    y = tile.encode(drawn.y)
    fit = Fit(drawn, y, Ends.of(drawn, y), alpha)
    if not controlled:
        return fit, fit.maximise(COARSE).profile_scores()

    is_random = (sign == 0).astype(float)
    in_effects = is_random * drawn.by_cell(fit.d[IN_INDEX, SCORE].reshape(y.shape))
    control = drawn.scores(fit.d, is_random, np.zeros(alpha.shape))
    control -= (parent.responses() * in_effects[:, None]).sum(axis=0)
    return fit, fit.maximise(COARSE).profile_scores() - control


def _draw(parent: Sequences, alpha: Floats, noise: AnyArray) -> Sequences:
    """Draw outcomes at these effects, one period at a time if the model is dynamic.

    An infinite effect gives the lowest or the highest outcome.
    """
    tile, at, periods = parent.tile, parent.at, len(noise)
    family, new, eta = (
        tile.family,
        Sequences(tile, at, np.empty(noise.shape)),
        np.empty(noise.shape),
    )
    at_once = 1 if tile.batch.outcome_lags else periods
    phi = ancillary_by_row(tile, at, (at_once, *noise.shape[1:]))
    common, in_second, effects, index = map(flat, (new.common, new.in_second, alpha, eta))
    for first in range(0, periods, at_once):
        rows = slice(first, first + at_once)
        new.follow(rows.start, rows.stop)
        add_effects(common[rows], in_second[rows], effects, index[rows])
        y = new.y[rows]
        if family.outcomes:
            y.ravel()[:] = family.draw(eta[rows].ravel(), phi, noise[rows].ravel())
        else:  # it may be unable to draw at an infinite index, but the parent's row is at that end
            stuck = ~np.isfinite(eta[rows])
            y.ravel()[:] = family.draw(
                np.where(stuck, 0, eta[rows]).ravel(), phi, noise[rows].ravel()
            )
            np.copyto(y, parent.y[rows], where=stuck)
    return new

"""Cutting a batch into tiles, and going through them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import Panel, owners, run_start
from hospido_mc.estimators.fixed.redraw import lag_rows
from hospido_mc.families import Family
from hospido_mc.kernels.memory import keep_freed_memory
from hospido_mc.likelihood.separation import splits_into_cells
from hospido_mc.solvers.segments import in_threads, thread_count

TILE_ROWS = 64_000  # of all its sequences; a change moves the random numbers of larger panels
IN_SLOPE = -1  # the column of a lagged outcome that has a slope per unit


def can_tile(panel: Panel, family: Family) -> bool:
    """Say whether each cell has one effect, whatever outcomes are redrawn."""
    if panel.outcome_lags.keys() & panel.z_names and family.outcomes != 2:
        return False
    return not len(panel.z) or splits_into_cells(panel.z)


class Regressors(NamedTuple):
    """The regressors that all of a unit's sequences share. A redrawn lag counts as 0 here."""

    x: Floats  # less the unit's means, which its effects absorb, (k, periods, units)
    offset: Floats  # (periods, units)
    in_second: Mask  # whether the row is in the unit's second cell, (periods, units)
    lag_column: Integers  # each lagged outcome's place in x, or IN_SLOPE, (lags,)
    lag_source: Integers  # the unit's row that holds it, or -1, (lags, periods, units)


@dataclass(frozen=True)
class Tile:
    """Some units that have the same number of rows."""

    batch: Panel
    family: Family
    units: Integers  # in the batch
    panel: Integers  # of each unit
    regressors: Regressors
    y: Floats  # as observed, (periods, units, 1)
    width: int  # the number of sequences of each unit

    @property
    def cells(self) -> int:
        """Return the number of cells in each unit."""
        return 1 + len(self.batch.z)

    def encode(self, y: Floats) -> Floats:
        """Return these outcomes in the coding that the family reads."""
        return self.family.encode(replace(self.batch, y=y.ravel())).reshape(y.shape)


class Parameters(NamedTuple):
    """The common parameters of each panel, or of each unit of a tile."""

    theta: Floats  # (units, K)
    scale: Floats  # see `Family.index_scale`, (units,)


def ancillary_by_row(tile: Tile, at: Parameters, shape: tuple[int, ...]) -> Floats:
    """Return phi for rows in this shape, (periods, units, sequences), laid end to end."""
    by_unit = at.theta[:, len(tile.batch.x) :].T
    phi = np.empty((len(by_unit), *shape))
    phi[:] = by_unit[:, None, :, None]
    return phi.reshape(len(phi), math.prod(shape))


class Tiles:
    """A batch's units as tiles. `width` gives the number of sequences for a number of rows."""

    def __init__(
        self, batch: Panel, family: Family, omit: Mask, width: Callable[[int], int], threads: int
    ) -> None:
        self.batch, self.family, self.omit = batch, family, omit
        self.panel, self.earlier = owners(batch.panel_start), lag_rows(batch)
        sizes = np.diff(batch.unit_start)
        self.tiles = [
            self._tile(units, periods, width(periods))
            for periods in np.unique(sizes).tolist()
            for units in self._cut(np.flatnonzero(sizes == periods), periods * width(periods))
        ]
        self.rows = sum(tile.y.size * tile.width for tile in self.tiles)
        self.threads = thread_count(threads, self.rows)
        keep_freed_memory()

    def _cut(self, units: Integers, rows_each: int) -> list[Integers]:
        """Cut the units into tiles, so that a panel's part of a tile does not depend on the batch.

        A tile is made of whole blocks of units, which are counted off from each panel's first.
        """
        size, start = max(1, TILE_ROWS // rows_each), run_start(self.panel[units])
        places = np.arange(len(units)) - start[owners(start)]
        cuts = [0]
        for block in np.flatnonzero(places % size == 0).tolist():
            if block - cuts[-1] >= size or places[block] > 0:
                cuts.append(block)
        return np.split(units, cuts[1:])

    def _tile(self, units: Integers, periods: int, width: int) -> Tile:
        batch, first = self.batch, self.batch.unit_start[units]
        rows = first + np.arange(periods)[:, None]
        x, earlier = batch.x.take(rows, axis=1), self.earlier.take(rows, axis=1)
        means = x.cumsum(axis=1)[:, -1:] / periods  # added in turn, however many the units
        in_second = batch.z[0, rows] == 1 if len(batch.z) else np.zeros(rows.shape, dtype=bool)
        names = batch.x_names
        columns = [names.index(name) if name in names else IN_SLOPE for name in batch.outcome_lags]
        for column, redrawn in zip(columns, earlier >= 0, strict=True):
            (in_second if column == IN_SLOPE else x[column])[redrawn] = 0
        regressors = Regressors(
            x=x - means,
            offset=np.zeros(rows.shape) if batch.offset is None else batch.offset[rows],
            in_second=in_second,
            lag_column=np.array(columns, dtype=np.int64),
            lag_source=np.where(earlier >= 0, earlier - first, -1),
        )
        y = batch.y[rows][:, :, None]
        return Tile(batch, self.family, units, self.panel[units], regressors, y, width)

    def scores(
        self, ways: Sequence[Callable[[Parameters], Floats]], theta: Floats, panels: Integers
    ) -> Floats:
        """Return the scores that each tile's function gives these panels' units, (K, units).

        A tile's other units get NaN for their parameters, which ends their iteration at once.
        """
        k, own, scale = len(self.batch.x), np.full_like(theta, np.nan), np.ones(len(theta))
        own[panels] = theta[panels]
        wanted = np.isin(np.arange(len(theta)), panels)
        own[:, :k][self.omit & wanted[:, None]] = 0
        if self.family.ancillary:
            scale[panels] = [self.family.index_scale(phi) for phi in theta[panels, k:]]
        result = np.zeros((theta.shape[1], self.batch.n_units))

        def work(numbers: Integers, _: None) -> None:
            for number in numbers:
                tile = self.tiles[number]
                if wanted[tile.panel].any():
                    at = Parameters(own[tile.panel], scale[tile.panel])
                    result[:, tile.units] = ways[number](at)

        in_threads(work, np.arange(len(self.tiles)), [None] * self.threads)
        return result

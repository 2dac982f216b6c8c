"""A move of a variable that has a slope per unit.

The index at other values of the slope variables is then one of four things.

- Finite, if the unit's rows in the sample span those values.
- Infinite, if they are the values of a row that the effects predict perfectly. So a unit whose
  outcome is 0 whenever d = 0, and 1 whenever d = 1, has an effect of 1, though it was dropped.
- Beyond the unit's rows whatever their outcomes, as when its d never varies. The average is then
  over the other units. Only the regressors decide this, so it does not select on the outcome.
- Otherwise left open by an infinite slope. The row counts as zero, as other dropped rows do.
"""

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import group_sums
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.effect_parts import NEGLIGIBLE, EffectReader, Parts
from hospido_mc.margins.moved import Gradient, Moved, rows_in_window, shares
from hospido_mc.margins.moves import Change, Move
from hospido_mc.margins.row_effects import RowEffect, contrast_effect, derivative_effect
from hospido_mc.prediction.index import common_part


class MovedSlopes(Moved):
    """Every row of the source may have an effect.

    Attributes:
        left_out: The units that the average leaves out, (units,).
        left_open: Those in it with rows that count as zero although their outcome varies.
    """

    def __init__(self, point: Point, move: Move) -> None:
        super().__init__(point, move)
        self.panel, self.reader = self.sample.source, EffectReader(self.sample)
        self.rows, self._inside = np.arange(self.panel.n_rows), rows_in_window(self.sample)
        reader, family = self.reader, self.sample.family
        self._pull = family.separation_sign(family.encode(self.panel))
        # The slope variables where the move starts, and its step in them, both (q, rows).
        self._from = reader.design + reader.direction(move.start or Change())
        self._step = reader.direction(move.step)
        self._before, self._after = self._indices()

        pinned_down = ~reader.beyond(self._step, reader.used).any(axis=0)
        confounded = pinned_down & self._is_unseen(self._step, 0.0)
        beyond_rows = reader.beyond(self._step, self._inside).any(axis=0)
        beyond_rows |= reader.beyond(self._from, self._inside).any(axis=0)
        self.left_out = self._any_in_unit(beyond_rows | confounded)
        counted = self._inside & ~self.left_out[self.panel.unit]
        self.share = shares(self.sample, counted)
        self._is_known = counted & ~np.isnan(self._before) & ~np.isnan(self._after)
        varies = self._any_in_unit(self._pull <= 0) & self._any_in_unit(self._pull >= 0)
        self.left_open = varies & self._any_in_unit(counted & reader.has_levels & ~self._is_known)
        informs = counted & reader.used & pinned_down & self._step.any(axis=0)
        self._has_slope = group_sums(informs, self.panel.row_start) > 0

    def effect(self, phi: Floats | None = None) -> RowEffect:
        """Its derivatives are in the row's index with the unit's slopes held fixed."""
        before, after = (np.where(self._is_known, end, 0) for end in (self._before, self._after))
        of = derivative_effect if self.move.is_derivative else contrast_effect
        return of(self._response(phi), before, after).only(self._is_known)

    def mean(self, values: Floats) -> Floats:
        """NaN for a panel in which no unit has a finite slope."""
        return np.where(self._has_slope, super().mean(values), np.nan)

    def gradient(self, effect: RowEffect) -> Gradient:
        slope, in_step = effect.slope * self.share, effect.in_step * self.share
        in_index = self.reader.to_rows(Parts(slope * self._from + in_step * self._step, slope))
        # At a fixed index, a larger coefficient takes from the effects what it adds to x'theta.
        taken = self.sample.by_panel(self.panel.x[:, self.sample.rows] * in_index)
        added = group_sums(self.panel.x * slope, self.panel.row_start).T
        return Gradient(self._through_changes(effect) + added - taken, in_index)

    def unseen_shift(self, change: Change, direction: Floats, in_effects: Floats) -> Floats:
        moved = self.reader.direction(change)
        total = super().unseen_shift(change, direction, in_effects)
        total += (moved * self.reader.split(in_effects).own).sum(axis=0)
        is_open = self.reader.beyond(moved, self.reader.used).any(axis=0)
        return np.where(self._is_known & ~is_open, total, 0)[self.sample.rows]

    def _indices(self) -> tuple[Floats, Floats]:
        """The index before the move, and its derivative or the index after; NaN if left open."""
        point, move, common = self.point, self.move, common_part(self.point)
        parts = self.reader.split(point.index - common[self.sample.rows])
        before = common + parts.further + (self._from * parts.own).sum(axis=0)
        before += self.shift(move.start or Change(), point.theta)
        step = self.shift(move.step, point.theta) + (self._step * parts.own).sum(axis=0)
        if move.is_derivative:
            is_open = self.reader.beyond(self._step, self.reader.used).any(axis=0)
            return np.where(self.reader.used, before, np.nan), np.where(is_open, np.nan, step)
        after = self._or_limit(before + step, self._from + self._step)
        return self._or_limit(before, self._from), after

    def _or_limit(self, index: Floats, setting: Floats) -> Floats:
        """The index at this setting of the slope variables: itself, infinite, or NaN."""
        reader, unit = self.reader, self.panel.unit
        rest = reader.beyond(setting, reader.used)
        asked = np.flatnonzero(rest.any(axis=0))
        # A dropped row shows the way in which its unit's effects run off.
        runaway = reader.beyond(reader.design, reader.used)
        shown = np.flatnonzero(self._inside & reader.has_levels & runaway.any(axis=0))
        ways = np.hstack([runaway[:, shown], rest[:, asked]])
        ways = np.round(ways / np.abs(ways).max(axis=0) / NEGLIGIBLE).astype(np.int64)
        keys = np.vstack([unit[np.r_[shown, asked]], ways])
        way = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        limit = np.full(len(way), np.nan)
        limit[way[: len(shown)]] = np.copysign(np.inf, self._pull[shown])
        result = np.where(self._is_unseen(setting, reader.unseen.further), np.nan, index)
        result[asked] = limit[way[len(shown) :]]
        if np.isinf(self.sample.family.extremes[1]):  # as for spells that are all censored
            result[result == np.inf] = np.nan
        return np.where(reader.has_levels, result, np.nan)

    def _is_unseen(self, setting: Floats, further: Floats | float) -> Mask:
        """Where effects that the sample cannot see would change this combination of them."""
        reader = self.reader
        moved = np.abs((setting * reader.unseen.own).sum(axis=0) + further)
        return moved > NEGLIGIBLE * np.abs(setting).max(axis=0)

    def _any_in_unit(self, rows: Mask) -> Mask:
        return group_sums(rows & self._inside, self.panel.unit_start) > 0

"""The average effect of a variable that has a slope per unit.

The index at other values of the slope variables is then one of four things.

- Finite, if the unit's rows in the sample span those values.
- Infinite, if they are the values of a row that the effects predict perfectly. So a unit whose
  outcome is 0 whenever d = 0, and 1 whenever d = 1, has an effect of 1, though it was dropped.
- Beyond the unit's rows whatever their outcomes, as when its d never varies. The average is then
  over the other units. Only the regressors decide this, so it does not select on the outcome.
- Otherwise left open by an infinite slope. The row counts as zero, as other dropped rows do.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import group_sums
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.average_effect import AverageEffect
from hospido_mc.margins.effect_parts import NEGLIGIBLE, EffectReader, Parts
from hospido_mc.margins.identification import Ambiguity
from hospido_mc.margins.index_model import IndexModel
from hospido_mc.margins.moves import Change, Move
from hospido_mc.margins.row_effects import IndexMove, RowEffect
from hospido_mc.prediction.index import common_part


class SlopesEffect(AverageEffect):
    """An average effect to which any row may add, even one that the fit dropped.

    Attributes:
        left_out: The units that the average leaves out, (units,).
        left_open: The units in it with rows that count as zero although their outcome varies.
    """

    def __init__(self, model: IndexModel, move: Move, point: Point) -> None:
        panel, family, reader = model.panel, model.family, EffectReader(point.sample)
        self.panel, self.sample, self.reader = panel, point.sample, reader
        self._inside = np.full(panel.n_rows, model.counted)
        self._sign = family.separation_sign(family.encode(panel))
        # The slope variables where the move starts, and its step in them, both (q, rows).
        self._from = reader.design + reader.direction(move.start or Change())
        self._by = reader.direction(move.step)

        self._is_spanned = ~reader.beyond(self._by, reader.used).any(axis=0)
        confounded = self._is_spanned & self._is_unseen(self._by, 0.0)
        beyond_rows = reader.beyond(self._by, self._inside).any(axis=0)
        beyond_rows |= reader.beyond(self._from, self._inside).any(axis=0)
        self.left_out = self._any_in_unit(beyond_rows | confounded)
        counted = self._inside & ~self.left_out[panel.unit]

        common = common_part(point)
        parts = reader.split(point.index - common[self.sample.rows])
        self._unit_effects = parts.own
        index = common + parts.further + (self._from * parts.own).sum(axis=0)
        every_row = np.arange(panel.n_rows)
        super().__init__(replace(model, rows=every_row, index=index[None], counted=counted), move)

        self._before, self._second = self._ends()
        self._is_known = counted & ~np.isnan(self._before) & ~np.isnan(self._second)
        varies = self._any_in_unit(self._sign <= 0) & self._any_in_unit(self._sign >= 0)
        self.left_open = varies & self._any_in_unit(counted & reader.has_levels & ~self._is_known)
        shows_slope = (self.share > 0) & reader.used & self._is_spanned & self._by.any(axis=0)
        self.is_defined = group_sums(shows_slope, panel.row_start) > 0

    def effect_at(self, theta: Floats) -> RowEffect:
        """Return the rows' effects, whose derivatives hold each unit's slopes fixed."""
        before, second = np.where(self._is_known, [self._before, self._second], 0)[:, None]
        move = IndexMove(before, second, None if self.move.is_derivative else second)
        effect = self.model.response(self.move.outcome, theta[:, self.sample.k :])(move)
        return RowEffect(*(np.where(self._is_known, part, 0) for part in effect[:3]))

    @cached_property
    def in_index(self) -> Floats:
        """Return the gradient in the index of the sample's rows, from which the slopes are read."""
        slope, in_step = self.effect.in_index * self.share, self.effect.in_step * self.share
        return self.reader.to_rows(Parts(slope * self._from + in_step * self._by, slope[0]))[None]

    def in_theta(self) -> Floats:
        """Return the gradient in theta, with the index of the sample's rows held fixed."""
        gradient, panel, sample = super().in_theta(), self.panel, self.sample
        # At a fixed index, a larger coefficient takes from the effects what it adds to x'theta.
        taken = sample.by_panel(panel.x[:, sample.rows] * self.in_index)
        gradient[:, : sample.k] += self.mean(panel.x * self.effect.in_index).T - taken
        return gradient

    def _ambiguous_shift(self, change: Change, ambiguity: Ambiguity) -> tuple[Floats, Floats]:
        """Add the change in the units' slopes that offsets the ambiguity in the sample's rows."""
        shift, rounding = super()._ambiguous_shift(change, ambiguity)
        reader, model, moved = self.reader, self.model, self.reader.direction(change)
        in_effects = -(model.by_row(ambiguity.direction) * self.panel.x).sum(axis=0)
        shift += (moved * reader.split(in_effects[self.sample.rows]).own).sum(axis=0)
        typical = self.mean(np.abs(self.panel.x)).T
        rounding += model.by_row((ambiguity.rounding * typical).sum(axis=1)) * moved.any(axis=0)
        is_open = reader.beyond(moved, reader.used).any(axis=0)
        return np.where(self._is_known & reader.used & ~is_open, shift, 0), rounding

    def _ends(self) -> tuple[Floats, Floats]:
        """Return the index before the move, and its derivative or the index after; NaN if open."""
        (before,), (step,), _ = self.index_move
        step = step + (self._by * self._unit_effects).sum(axis=0)
        if self.move.is_derivative:
            before = np.where(self.reader.used, before, np.nan)
            return before, np.where(self._is_spanned, step, np.nan)
        after = self._or_limit(before + step, self._from + self._by)
        return self._or_limit(before, self._from), after

    def _or_limit(self, index: Floats, setting: Floats) -> Floats:
        """Return the index at this setting of the slope variables: itself, infinite, or NaN."""
        reader, unit = self.reader, self.panel.unit
        rest = reader.beyond(setting, reader.used)
        asked = np.flatnonzero(rest.any(axis=0))
        # A dropped row shows the direction in which its unit's effects run off.
        runaway = reader.beyond(reader.design, reader.used)
        shown = np.flatnonzero(self._inside & reader.has_levels & runaway.any(axis=0))
        ways = np.hstack([runaway[:, shown], rest[:, asked]])
        ways = np.round(ways / np.abs(ways).max(axis=0) / NEGLIGIBLE).astype(np.int64)
        keys = np.vstack([unit[np.r_[shown, asked]], ways])
        way = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        limit = np.full(len(way), np.nan)
        limit[way[: len(shown)]] = np.copysign(np.inf, self._sign[shown])
        result = np.where(self._is_unseen(setting, reader.unseen.further), np.nan, index)
        result[asked] = limit[way[len(shown) :]]
        if np.isinf(self.sample.family.extremes[1]):  # as for spells that are all censored
            result[result == np.inf] = np.nan
        return np.where(reader.has_levels, result, np.nan)

    def _is_unseen(self, setting: Floats, further: Floats | float) -> Mask:
        """Mark the rows in which the sample does not identify this combination of the effects."""
        moved = np.abs((setting * self.reader.unseen.own).sum(axis=0) + further)
        return moved > NEGLIGIBLE * np.abs(setting).max(axis=0)

    def _any_in_unit(self, rows: Mask) -> Mask:
        """Mark the units that have any of these rows inside the window, (units,)."""
        return group_sums(rows & self._inside, self.panel.unit_start) > 0

"""The layout of the effects when there are further sets of them, such as period effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import owners, ranks


@dataclass(frozen=True)
class Crossing:
    """A batch's rows, each in one cell and in one *group* of every further set.

    An array of effects is (q, ..., effects), and lists panel by panel the cells and then the
    groups. A group has an intercept only, so its other q - 1 entries are 0.
    """

    cell_start: Integers  # offsets in rows, (cells + 1,)
    panel_cells: Integers  # offsets in cells, (panels + 1,)
    panel_groups: Integers  # offsets in groups, (panels + 1,)
    codes: Integers  # each row's group in each set, (sets, rows)
    group_set: Integers  # (groups,)
    group_level: Integers  # its code in the source, (groups,)

    @classmethod
    def of(
        cls, cell_start: Integers, panel_cells: Integers, levels: Sequence[Integers]
    ) -> "Crossing":
        """Return the layout for these cells, from each set's codes by row in `levels`.

        No two panels share a group.
        """
        sets, size = len(levels), 1 + max(codes.max(initial=0) for codes in levels)
        panels = len(panel_cells) - 1
        keys = np.stack(levels)
        keys[1:] += size * np.arange(1, sets)[:, None]
        if panels > 1:
            keys += sets * size * owners(cell_start[panel_cells])
        codes, distinct = ranks(keys.ravel())
        return cls(
            cell_start=cell_start,
            panel_cells=panel_cells,
            panel_groups=np.searchsorted(distinct, sets * size * np.arange(panels + 1)),
            codes=codes.reshape(keys.shape),
            group_set=distinct // size % sets,
            group_level=distinct % size,
        )

    @property
    def n_cells(self) -> int:
        """Count the cells of the whole batch."""
        return len(self.cell_start) - 1

    @property
    def n_groups(self) -> int:
        """Count the groups of all sets in the whole batch."""
        return len(self.group_set)

    @cached_property
    def cell(self) -> Integers:
        """Return each row's cell, (rows,)."""
        return owners(self.cell_start)

    @cached_property
    def effect_start(self) -> Integers:
        """Return each panel's offsets among the effects, (panels + 1,)."""
        return self.panel_cells + self.panel_groups

    @cached_property
    def _cell_place(self) -> Integers:
        return np.arange(self.n_cells) + self.panel_groups[owners(self.panel_cells)]

    @cached_property
    def _group_place(self) -> Integers:
        return np.arange(self.n_groups) + self.panel_cells[owners(self.panel_groups) + 1]

    def join(self, cells: Floats, groups: Floats) -> Floats:
        """Return one array of effects from the cells', (q, ..., cells), and the groups'."""
        effects = np.zeros((*cells.shape[:-1], self.n_cells + self.n_groups))
        effects[..., self._cell_place] = cells
        effects[0][..., self._group_place] = groups
        return effects

    def split(self, effects: Floats) -> tuple[Floats, Floats]:
        """Return the cells' effects and the groups' from an array that `join` made."""
        return effects.take(self._cell_place, axis=-1), effects[0].take(self._group_place, axis=-1)

    def in_rows(self, groups: Floats) -> Floats:
        """Sum the effects of each row's groups, from (..., groups) to (..., rows)."""
        first, *others = (groups.take(codes, axis=-1) for codes in self.codes)
        for other in others:
            first += other
        return first

    def index(self, z: Floats, effects: Floats) -> Floats:
        """Return what m values of the effects, (q, m, effects), add to the index, (m, rows)."""
        cells, groups = self.split(effects)
        result, sizes = self.in_rows(groups), np.diff(self.cell_start)
        result += np.repeat(cells[0], sizes, axis=1)
        for slopes, column in zip(cells[1:], z[1:], strict=True):
            result += np.repeat(slopes, sizes, axis=1) * column
        return result

    def levels(self) -> Integers:
        """Count the groups in each set and panel, (sets, panels)."""
        counts = np.zeros((len(self.codes), len(self.panel_cells) - 1), dtype=np.int64)
        np.add.at(counts, (self.group_set, owners(self.panel_groups)), 1)
        return counts

"""Draws that the rows of a group share, such as a period's effect or a state's shock.

Random numbers are drawn for every row, and each takes those of its group's first row. So the groups
may themselves be drawn, and differ from one replication to the next.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers
from hospido_mc.formula.groups import Grouping
from hospido_mc.formula.syntax import Node


@dataclass(frozen=True)
class Groups:
    """The groups of a batch's rows.

    Attributes:
        first_rows: For each row, its group's first row, counted through a replication's periods and
            units. It is (periods, replications, units), with length 1 where no group changes.
    """

    first_rows: Integers

    @classmethod
    def of(cls, grouping: Grouping, values: Mapping[Node, Floats], early_periods: int) -> "Groups":
        """Return the groups that the `values` of the grouping's factors define.

        The first `early_periods` periods are searched last for a group's first row, since nothing
        later may depend on them.
        """
        factors = np.broadcast_arrays(*(values[factor] for factor in grouping.factors))
        periods, replications, units = factors[0].shape
        order = np.roll(np.arange(periods * units), -early_periods * units)
        first_rows = np.empty((periods, replications, units), dtype=np.int64)
        for r in range(replications):
            columns = [factor[:, r].ravel() for factor in factors]
            first_rows[:, r] = _first_rows(grouping, columns, order).reshape(periods, units)
        return cls(first_rows)

    @property
    def vary_by_period(self) -> bool:
        """Return whether a unit's group can change over time."""
        return len(self.first_rows) > 1

    @property
    def units(self) -> int:
        """Return the number of units that need random numbers: 1 if all have the same groups."""
        return self.first_rows.shape[2]

    def share(self, values: AnyArray) -> AnyArray:
        """Return `values` with each row given the value of its group's first row.

        `values` must have as many periods and units as `first_rows`.
        """
        periods, _, units = self.first_rows.shape
        first_rows = _by_replication(self.first_rows)
        taken = np.take_along_axis(_by_replication(values), first_rows, axis=1)
        return taken.reshape(-1, periods, units).transpose(1, 0, 2)

    def have_one_value(self, values: Floats) -> bool:
        """Return whether the values that are not missing are the same throughout each group."""
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, self.first_rows.shape))
        # Where the groups are the same in every period, the last stands for all: it is never one
        # of those before a data file starts.
        shared = self.share(values[-len(self.first_rows) :, :, : self.units])
        return bool(((values == shared) | np.isnan(values) | np.isnan(shared)).all())


def _first_rows(grouping: Grouping, columns: list[Floats], order: Integers) -> Integers:
    """Return the first row, in `order`, of each row's group in one replication.

    A row whose group is missing is a group of its own.
    """
    known = order[np.logical_and.reduce([np.isfinite(column[order]) for column in columns])]
    values = dict(zip(grouping.factors, (column[known] for column in columns), strict=True))
    codes = grouping.codes(values)
    _, first = np.unique(codes, return_index=True)
    first_rows = np.arange(len(order))
    first_rows[known] = known[first[codes]]
    return first_rows


def _by_replication(values: AnyArray) -> AnyArray:
    """Return `values`, (periods, replications, units), as (replications, periods * units)."""
    return values.transpose(1, 0, 2).reshape(values.shape[1], -1)

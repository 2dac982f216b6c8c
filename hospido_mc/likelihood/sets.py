"""A sample's sets of intercepts, each of which adds a term of its own to the bias."""

from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import group_sums, owners
from hospido_mc.likelihood.redundant_effects import contained_sets
from hospido_mc.likelihood.sample import Sample


@dataclass(frozen=True)
class EffectSet:
    """A set of intercepts, with one for all the rows that share a level."""

    level: Integers  # of each row, (rows,)
    start: Integers | None = None  # the levels' offsets, if each one's rows are together
    counts: Mask | None = None  # the rows of panels in which no finer set contains it; None if all

    @classmethod
    def of_runs(cls, start: Integers) -> "EffectSet":
        """Return the set that has one level for each run of rows with these offsets."""
        return cls(owners(start), start)

    def totals(self, values: Floats) -> Floats:
        """Return the sum of the values over each level's rows, (levels,)."""
        if self.start is None:
            return np.bincount(self.level, values).astype(float, copy=False)
        return group_sums(values, self.start)

    def in_rows(self, by_level: Floats) -> Floats:
        """Return the value of each row's level, or 0 where the set does not count, (rows,)."""
        values = by_level[self.level]
        return values if self.counts is None else np.where(self.counts, values, 0)

    def shared(self, later: Integers, earlier: Integers) -> Mask:
        """Mark the pairs of rows that have the same level."""
        return self.level[later] == self.level[earlier]


def effect_sets(sample: Sample) -> list[EffectSet]:
    """Return the sample's sets of intercepts: the cells', and then each further set."""
    if sample.crossing is None:
        return [EffectSet(sample.cell, sample.cell_start)]
    sizes = np.diff(sample.row_start)
    own, *others = (
        np.repeat(~contained, sizes) if contained.any() else None
        for contained in contained_sets(sample.crossing)
    )
    further = zip(sample.crossing.codes, others, strict=True)
    return [
        EffectSet(sample.crossing.cell, sample.cell_start, own),
        *(EffectSet(codes, counts=counts) for codes, counts in further),
    ]

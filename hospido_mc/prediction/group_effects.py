"""One panel's further effects in the user's own variables, for tables and predictions."""

from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.likelihood.connection import components
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.redundant_effects import idle_changes, least_squares_effects
from hospido_mc.likelihood.sample import Sample
from hospido_mc.prediction.index import effects_by_row

PROBES = 2  # one random change reveals almost every sum that is not identified


@dataclass(frozen=True)
class ByLevel:
    """Values by level: for each further set of effects, an array of (m, levels)."""

    sets: tuple[Floats, ...]

    def at(self, levels: Integers) -> Floats:
        """Return the sums for rows with these levels, (sets, rows), or NaN where a level is -1."""
        padded = (np.pad(each, ((0, 0), (0, 1)), constant_values=np.nan) for each in self.sets)
        return np.sum([each[:, own] for each, own in zip(padded, levels, strict=True)], axis=0)


def source_levels(sample: Sample) -> Integers:
    """Return the level of each of the panel's rows in each further set, (sets, rows)."""
    return np.stack(list(sample.source.groups.values()))


def group_effects(point: Point) -> ByLevel:
    """Return the further effects by level, with m = 1.

    In each connected part of the panel, a set's first level has an effect of 0. A level that was
    dropped has an infinite effect if all its rows have the same separation sign, and else NaN.
    """
    sample, crossing, by_row = point.sample, point.sample.crossing, effects_by_row(point)
    assert crossing is not None
    effects = _solve(sample, by_row[None])
    for number, codes in enumerate(crossing.codes):
        own = np.flatnonzero(crossing.group_set == number)
        part = components(crossing.cell, codes, crossing)[crossing.n_cells + own]
        _, first, position = np.unique(part, return_index=True, return_inverse=True)
        effects[:, own] -= effects[:, own[first[position]]]
    result = _by_level(sample, effects)
    direction = np.where(np.isinf(by_row), np.sign(by_row), 0)
    for values, codes in zip(result.sets, source_levels(sample), strict=True):
        sign = np.bincount(codes, direction) / np.maximum(np.bincount(codes), 1)
        values[0, sign == 1], values[0, sign == -1] = np.inf, -np.inf
    return result


def regress_on_groups(sample: Sample, values: Floats) -> ByLevel:
    """Return the further effects in the regression of some columns, (m, rows), on all effects."""
    return _by_level(sample, _solve(sample, values))


def undetermined(sample: Sample) -> ByLevel:
    """Return random changes of the further effects that the units' undo in every fitted row."""
    assert sample.crossing is not None
    return _by_level(sample, idle_changes(sample.crossing, sample.z, PROBES))


def _solve(sample: Sample, values: Floats) -> Floats:
    assert sample.crossing is not None
    effects = least_squares_effects(sample.crossing, sample.z, values[:, sample.rows])
    return sample.crossing.split(effects)[1]


def _by_level(sample: Sample, by_group: Floats) -> ByLevel:
    crossing, sets = sample.crossing, []
    assert crossing is not None
    for number, codes in enumerate(sample.source.groups.values()):
        own = crossing.group_set == number
        values = np.full((len(by_group), codes.max() + 1), np.nan)
        values[:, crossing.group_level[own]] = by_group[:, own]
        sets.append(values)
    return ByLevel(tuple(sets))

"""Whether the data identify a move's effect, in a model that had to drop collinear columns.

Dropping a column picks one of many sets of coefficients that fit alike. A move is identified if
they all give it the same change in the index. That fails for a variable that is constant within
units, and also for age beside period dummies, though it is a dummy that is dropped there.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.moves import Move
from hospido_mc.margins.partial_effects import apply_move
from hospido_mc.margins.row_effects import is_linear

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Ambiguity:
    """A direction in which the coefficients can go without changing the fit. Both are (k,)."""

    direction: Floats
    rounding: Floats  # how far from 0 a coefficient that has no part in it may come out

    @classmethod
    def of(cls, x: Floats, within: Floats, *, dropped: Mask, kept: Mask) -> "Ambiguity":
        """One in which every dropped column has a part. `within` is what the effects leave of x."""
        size = np.linalg.norm(np.where(kept[:, None], within, x), axis=1)
        size[size == 0] = 1
        # Irregular shares, so that two dropped columns do not cancel.
        direction = np.where(dropped, np.random.default_rng(0).uniform(1, 2, len(x)), 0)
        scaled = within / size[:, None]
        direction[kept] = -np.linalg.lstsq(scaled[kept].T, direction @ scaled)[0]
        return cls(direction / size, TOLERANCE / size)


def is_identified(point: Point, moves: Sequence[Move], dropped: Mask | None = None) -> Mask:
    """For each panel and move. `dropped`, (panels, k), limits it to some of the omitted columns."""
    sample = point.sample
    dropped = sample.omitted if dropped is None else dropped
    result = np.ones((len(dropped), len(moves)), dtype=bool)
    if not dropped.any():
        return result
    x = sample.source.x[:, sample.rows]
    direction, rounding = _ambiguities(point, x, dropped)
    in_effects = -(sample.by_row(direction) * x).sum(axis=0)
    for m, move in enumerate(moves):
        moved = apply_move(point, move)
        # In a linear model it does not matter where a move starts.
        for change in [move.step] if is_linear(sample.family, move.outcome) else move.changes:
            shift = moved.unseen_shift(change, direction, in_effects)
            allowed = np.zeros(len(dropped))
            for j, column in change.x.items():
                allowed += rounding[:, j] * _largest(point, column[sample.rows])
            if change.z:
                allowed += TOLERANCE * _largest(point, in_effects)
            result[:, m] &= _largest(point, shift) <= allowed
    return result


def _ambiguities(point: Point, x: Floats, dropped: Mask) -> tuple[Floats, Floats]:
    """Each panel's `Ambiguity`, as two arrays of (panels, k)."""
    sample = point.sample
    first = np.repeat(sample.row_start[:-1], np.diff(sample.row_start))
    x = x - x[:, first]  # the effects absorb a constant, and a large one would hide the rest
    weight = -point.observed[IN_INDEX, CURVATURE]
    within = x - point.curvature(expected=False).project(weight * x)
    # Rows of next to no weight have poorly determined projections.
    scale = np.sqrt(np.abs(weight))
    direction, rounding = np.zeros((2, *dropped.shape))
    for p, run in enumerate(itertools.pairwise(sample.row_start.tolist())):
        rows = slice(*run)
        if dropped[p].any() and np.isfinite(within[:, rows]).all():
            own = Ambiguity.of(
                x[:, rows] * scale[rows],
                within[:, rows] * scale[rows],
                dropped=dropped[p],
                kept=~sample.omitted[p],
            )
            direction[p], rounding[p] = own.direction, own.rounding
    return direction, rounding


def _largest(point: Point, values: Floats) -> Floats:
    """Each panel's largest absolute value among the sample's rows."""
    runs = itertools.pairwise(point.sample.row_start.tolist())
    return np.array([np.abs(values[first:end]).max(initial=0) for first, end in runs])

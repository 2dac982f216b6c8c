"""The freedom that collinear columns leave in the coefficients, which may leave a margin open.

Dropping a column picks one of many sets of coefficients that fit alike. A move is identified if
they all give it the same change in the index. That fails for a variable that is constant within
units, and also for age beside period dummies, though it is a dummy that is dropped there.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX
from hospido_mc.likelihood.point import Point

TOLERANCE = 1e-6


class Ambiguity(NamedTuple):
    """A direction in which the coefficients can go without changing the fit, (panels, k)."""

    direction: Floats
    rounding: Floats  # how far from 0 a coefficient that has no part in it may come out


def irregular(chosen: Mask) -> Floats:
    """Return irregular numbers for the chosen columns, so that they do not cancel, and else 0."""
    return np.where(chosen, np.random.default_rng(0).uniform(1, 2, len(chosen)), 0)


def null_direction(x: Floats, within: Floats, dropped: Mask, kept: Mask) -> tuple[Floats, Floats]:
    """Return one panel's entries of an `Ambiguity` in which every dropped column has a part.

    `within` is what any effects leave of the columns `x`, (k, rows).
    """
    size = np.linalg.norm(np.where(kept[:, None], within, x), axis=1)
    size[size == 0] = 1
    direction, scaled = irregular(dropped), within / size[:, None]
    direction[kept] = -np.linalg.lstsq(scaled[kept].T, direction @ scaled)[0]
    return direction / size, TOLERANCE / size


def ambiguity_at(point: Point, dropped: Mask) -> Ambiguity:
    """Return the ambiguity that these columns, (panels, k), leave in a fixed-effects model."""
    sample = point.sample
    x = sample.source.x[:, sample.rows]
    first = np.repeat(sample.row_start[:-1], np.diff(sample.row_start))
    x = x - x[:, first]  # the effects absorb a constant, and a large one would hide the rest
    weight = -point.observed[IN_INDEX, CURVATURE]
    within = x - point.curvature(expected=False).project(weight * x)
    # Rows of next to no weight have poorly determined projections, and so count for little.
    x, within = np.sqrt(np.abs(weight)) * x, np.sqrt(np.abs(weight)) * within
    direction, rounding = np.zeros((2, *dropped.shape))
    for p, run in enumerate(itertools.pairwise(sample.row_start.tolist())):
        rows, kept = slice(*run), ~sample.omitted[p]
        if dropped[p].any() and np.isfinite(within[:, rows]).all():
            direction[p], rounding[p] = null_direction(
                x[:, rows], within[:, rows], dropped[p], kept
            )
    return Ambiguity(direction, rounding)

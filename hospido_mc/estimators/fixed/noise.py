"""The noise in the estimated effects, and the first-order bias that it gives average effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.likelihood.curvature import Curvature
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.estimated_effects import effects_at
from hospido_mc.margins.moves import Move
from hospido_mc.margins.results import Correction, Margins


class Noise(NamedTuple):
    """The first-order consequences of the error in each row's estimated effects, all (rows,)."""

    variance: Floats  # of that error
    with_past: Floats  # the part of its mean that nearby scores foretell
    score_bias: Floats  # the mean that it gives the row's score


def less_bias(point: Point, moves: Sequence[Move], noise: Noise, curvature: Curvature) -> Margins:
    """Return the average effects at this point, less their bias.

    A move of a variable with unit slopes stays a plug-in: it depends on the effects in other ways
    than through the rows' own index.
    """
    found = Margins.of(np.empty((len(point.theta), len(moves))), Correction.PLUG_IN)
    for j, average in enumerate(effects_at(point, moves)):
        found.estimate[:, j], effect = average.estimate, average.effect
        if not average.move.moves_slopes:
            assert effect.curvature is not None
            own = effect.curvature / 2 * noise.variance + effect.in_index[0] * noise.with_past
            through_scores = curvature.project(average.in_index) * noise.score_bias
            found.estimate[:, j] -= average.mean(own) + point.sample.by_panel(through_scores)[:, 0]
            found.correction[:, j] = Correction.ANALYTICAL
    return found

"""The noise in the estimated effects, and the first-order bias that it gives average effects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.likelihood.curvature import Curvature
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.moved import Moved
from hospido_mc.margins.moves import Move
from hospido_mc.margins.partial_effects import AverageEffects, Correction


class Noise(NamedTuple):
    """What the error in a row's estimated effects does there, to first order. All are (rows,)."""

    variance: Floats  # of that error
    with_past: Floats  # the part of its mean that nearby scores foretell
    score_bias: Floats  # the mean that it gives the row's score


def less_bias(
    point: Point, moves: Sequence[Move], noise: Noise, curvature: Curvature
) -> AverageEffects:
    """The average effects at this point, less their bias.

    A move of a variable with unit slopes stays a plug-in: it depends on the effects in other ways
    than through the rows' own index.
    """
    plain = AverageEffects.at(point, moves, Correction.PLUG_IN)
    bias, correction = np.zeros_like(plain.estimate), plain.correction.copy()
    for j, move in enumerate(moves):
        if move.moves_slopes:
            continue
        moved = Moved(point, move)
        effect = moved.effect()
        own = effect.curve / 2 * noise.variance + effect.slope * noise.with_past
        in_score = curvature.project(moved.gradient(effect).in_index[None])
        bias[:, j] = moved.mean(own) + point.sample.by_panel(in_score * noise.score_bias)[:, 0]
        correction[:, j] = Correction.ANALYTICAL
    return replace(plain, estimate=plain.estimate - bias, correction=correction)

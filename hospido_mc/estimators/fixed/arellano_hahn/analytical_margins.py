"""Average effects less their first-order bias, from observed derivatives, for every family.

In the symbols of `penalty`, the error in a row's effects has the variance z'B z, and the scores
near the row foretell z'A r of it.
"""

import itertools
from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, THIRD
from hospido_mc.estimators.description import MarginRequest
from hospido_mc.estimators.fixed.arellano_hahn.lags import (
    Link,
    choose_bandwidth,
    linked_rows,
    smoothed,
)
from hospido_mc.estimators.fixed.effect_rules import AtEffects
from hospido_mc.estimators.fixed.noise import Noise, less_bias
from hospido_mc.likelihood.point import Point
from hospido_mc.likelihood.sets import EffectSet, effect_sets
from hospido_mc.margins.results import Margins, Target
from hospido_mc.solvers.blocks import FLAT
from hospido_mc.solvers.conjugate import orthogonal_in_cells


def _corrected(request: MarginRequest, point: Point) -> Margins:
    """Return the corrected averages, whose standard errors are to be for the population."""
    sample, options = point.sample, request.options
    bandwidth = choose_bandwidth(request.problem.panel, options["bandwidth"])
    d = sample.derivatives(point.theta, point.alpha, order=4)[IN_INDEX]
    score, weight = d[SCORE], -d[CURVATURE]
    links = linked_rows(sample, bandwidth, options["weights"])
    z, _, inverse = orthogonal_in_cells(sample.z, weight, sample.cell_start)
    cells, *further = effect_sets(sample)
    every_cell = replace(cells, counts=None)  # a finer set may contain the intercepts, not slopes
    parts = [_of_columns(score, z, inverse, [cells, *[every_cell] * (len(z) - 1)], links)]
    for groups in further:
        inverse = 1 / np.maximum(groups.totals(weight), FLAT)
        parts.append(_of_columns(score, z[:1], inverse[None], [groups], links))
    variance, with_past = np.sum(parts, axis=0)
    noise = Noise(variance, with_past, d[CURVATURE] * with_past + d[THIRD] * variance / 2)
    corrected = less_bias(point, request.moves, noise, point.curvature(expected=False))
    return replace(corrected, target=Target.POPULATION)


def _of_columns(
    score: Floats, z: Floats, inverse: Floats, sets: list[EffectSet], links: list[Link]
) -> tuple[Floats, Floats]:
    """Return z'B z and z'A r, where each column of z has one of the sets and A is diagonal."""
    az = [column * own.in_rows(each) for column, each, own in zip(z, inverse, sets, strict=True)]
    r = [smoothed(score * column, sets[-1], links) for column in z]
    variance = np.zeros(len(score))
    for a, b in itertools.product(range(len(z)), repeat=2):
        variance += az[a] * az[b] * sets[-1].in_rows(sets[-1].totals(score * z[a] * r[b]))
    return variance, np.sum(np.multiply(az, r), axis=0)


ANALYTICAL_MARGINS = AtEffects(_corrected)

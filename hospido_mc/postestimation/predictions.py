"""The index and the mean outcome of a batch's rows."""

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.families import Family
from hospido_mc.fixed_effects.point import Point


def common_part(point: Point) -> Floats:
    """x'theta and any offset, for every row of the source."""
    source = point.sample.source
    coefficients = np.repeat(point.theta[:, : point.sample.k].T, source.panel_rows, axis=1)
    linear = (coefficients * source.x).sum(axis=0)
    return linear if source.offset is None else linear + source.offset


def fitted_index(point: Point) -> Floats:
    """eta for every row of the source, infinite where the row was dropped."""
    sample = point.sample
    eta = np.copysign(np.inf, sample.family.pull(sample.family.encode(sample.source)))
    eta[sample.rows] = point.index
    return eta


def effects_by_row(point: Point) -> Floats:
    """The effects' part of the index for every row of the source, infinite where it was dropped."""
    return fitted_index(point) - common_part(point)


def mean_outcome(family: Family, eta: Floats, phi: Floats) -> Floats:
    """At an index that may be infinite."""
    finite = family.response(eta, phi)[0]
    return np.select([eta == -np.inf, eta == np.inf], family.extremes, finite)

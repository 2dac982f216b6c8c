"""The index and the mean outcome of a batch's rows."""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.families import Family
from hospido_mc.likelihood.point import Point

STEP = 1e-5  # of the central differences in the ancillary parameters


class Spread(NamedTuple):
    """The sampling variances and covariances of some rows' index and of phi."""

    of_index: Floats  # its variance, (rows,)
    with_phi: Floats  # its covariance with phi, (p, rows)
    of_phi: Floats  # (p, p)


def common_part(point: Point) -> Floats:
    """Return x'theta plus any offset, for every row of the panel."""
    source = point.sample.source
    coefficients = np.repeat(point.theta[:, : point.sample.k].T, source.panel_rows, axis=1)
    linear = (coefficients * source.x).sum(axis=0)
    return linear if source.offset is None else linear + source.offset


def fitted_index(point: Point) -> Floats:
    """Return the index of every row of the panel, which is infinite if the row was dropped."""
    sample = point.sample
    eta = np.copysign(np.inf, sample.family.separation_sign(sample.family.encode(sample.source)))
    eta[sample.rows] = point.index
    return eta


def effects_by_row(point: Point) -> Floats:
    """Return the effects' part of every row's index, which is infinite if the row was dropped."""
    return fitted_index(point) - common_part(point)


def mean_outcome(family: Family, eta: Floats, phi: Floats) -> Floats:
    """Return the mean outcome at an index that may be infinite."""
    finite = family.response(eta, phi)[0]
    return np.select([eta == -np.inf, eta == np.inf], family.extremes, finite)


def mean_std_error(family: Family, eta: Floats, phi: Floats, spread: Spread) -> Floats:
    """Return the delta method's standard error of `mean_outcome`, or NaN at an infinite index."""
    _, in_index, _, _ = family.response(eta, phi)
    in_phi = np.zeros(phi.shape)
    for f, step in enumerate(STEP * np.eye(len(phi))[:, :, None]):
        up, down = (mean_outcome(family, eta, phi + each) for each in (step, -step))
        in_phi[f] = (up - down) / (2 * STEP)
    through_phi = in_phi * (2 * in_index * spread.with_phi + spread.of_phi @ in_phi)
    variance = in_index**2 * spread.of_index + through_phi.sum(axis=0)
    return np.sqrt(np.where(np.isfinite(eta), variance, np.nan))

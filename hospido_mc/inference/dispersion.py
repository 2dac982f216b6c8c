"""The linear model's error variance, with the degrees of freedom that the effects take.

The likelihood divides the sum of squared residuals by the number of rows. With T periods and an
effect for each unit that is too small by the share 1 / T, and so is every variance built on it.
"""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.likelihood.point import Point


class Dispersion(NamedTuple):
    """The unbiased error variance of each panel. Both arrays are (panels,)."""

    ratio: Floats  # to the variance at the point; NaN if no degree of freedom is left
    freedom: Floats  # the rows, less the effects and the coefficients


def unbiased_dispersion(point: Point, *, frequency_weights: bool) -> Dispersion:
    """Estimate the error variance from the residuals at a point of the linear model.

    The ratio is about 1 for an estimator that has corrected its own variance, so multiplying a
    covariance by it never corrects twice.
    """
    sample = point.sample
    rows = np.diff(sample.row_start).astype(float)
    squares = sample.by_panel(sample.data.weighted((sample.data.y - point.index) ** 2)[None])[:, 0]
    if sample.data.weights is not None and frequency_weights:
        rows = sample.by_panel(sample.data.weights[None])[:, 0] * sample.source.mean_weight
        squares *= sample.source.mean_weight
    freedom = rows - sample.n_effects() - (~sample.omitted).sum(axis=1)
    variance = sample.family.natural(point.theta[:, sample.k :])[0][:, 0]
    return Dispersion(squares / np.where(freedom > 0, freedom, np.nan) / variance, freedom)

"""Small matrices whose rows and columns may be on any scale."""

import numpy as np

from hospido_mc.core.arrays import Floats


def invert(matrices: Floats) -> Floats:
    """Invert matrices, (panels, K, K), whatever their scales. A singular one gives NaN."""
    scale = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    outer = scale[:, :, None] * scale[:, None, :]
    scaled, result = matrices / outer, np.full_like(matrices, np.nan)
    usable = np.isfinite(scaled).all(axis=(1, 2))
    usable[usable] = np.linalg.slogdet(scaled[usable]).sign != 0
    result[usable] = np.linalg.inv(scaled[usable]) / outer[usable]
    return result


def square_root(covariance: Floats) -> Floats:
    """Return R with RR' = covariance, whatever the scales. It is NaN if any entry is not finite."""
    if not np.isfinite(covariance).all():
        return np.full(covariance.shape, np.nan)
    scale = np.sqrt(np.abs(np.diag(covariance)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def inverse(matrix: Floats) -> Floats:
    """Invert one matrix, as `invert` does for many."""
    return invert(matrix[None])[0]

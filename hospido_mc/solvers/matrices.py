"""Small matrices whose rows and columns may be on any scale."""

import numpy as np

from hospido_mc.arrays import Floats


def invert(matrices: Floats) -> Floats:
    """Inverses of (panels, K, K), whatever the parameters' scales; NaN where there is none."""
    scale = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    outer = scale[:, :, None] * scale[:, None, :]
    scaled, result = matrices / outer, np.full_like(matrices, np.nan)
    usable = np.isfinite(scaled).all(axis=(1, 2))
    usable[usable] = np.linalg.slogdet(scaled[usable]).sign != 0
    result[usable] = np.linalg.inv(scaled[usable]) / outer[usable]
    return result


def inverse(matrix: Floats) -> Floats:
    """`invert` for one matrix."""
    return invert(matrix[None])[0]

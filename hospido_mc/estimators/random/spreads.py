"""How the covariance of random coefficients is reported: standard deviations, then correlations."""

from collections.abc import Sequence

import numpy as np

from hospido_mc.core.arrays import Floats


def spread_names(random: Sequence[str], correlated: bool) -> tuple[str, ...]:
    """For the coefficients of these variables."""
    names = [f"sd({name})" for name in random]
    if correlated:
        pairs = ((a, b) for a in range(len(random)) for b in range(a))
        names += [f"corr({random[b]}, {random[a]})" for a, b in pairs]
    return tuple(names)


def spreads(covariance: Floats, correlated: bool) -> Floats:
    """The values under those names, along the last axis, from covariances (..., q, q)."""
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    if not correlated:
        return sd
    a, b = np.tril_indices(sd.shape[-1], -1)
    return np.concatenate([sd, covariance[..., a, b] / (sd[..., a] * sd[..., b])], axis=-1)

"""Probit: a standard normal error."""

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.derivatives import IN_INDEX
from hospido_mc.families.core import binary_kernels
from hospido_mc.families.core.binary import Binary


class Probit(Binary):
    """Binary choice in which P(y = 1) is the normal cdf of the index."""

    name = "probit"
    summary = "binary outcome, normal error"
    glm = ("Binomial", "Probit")
    logit_ratio = 0.6

    def derivatives(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        binary_kernels.probit(y, eta, out[IN_INDEX])

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_normal(shape)

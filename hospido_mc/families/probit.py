"""Probit: a standard normal error."""

import numpy as np

from hospido_mc.families.core import binary_kernels
from hospido_mc.families.core.binary import Binary
from hospido_mc.panel import Array


class Probit(Binary):
    name = "probit"
    summary = "binary outcome, normal error"
    glm = ("Binomial", "Probit")
    logit_ratio = 0.6

    def derivatives(self, y: Array, eta: Array, phi: Array, out: Array) -> None:
        binary_kernels.probit(y, eta, out[0])

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)

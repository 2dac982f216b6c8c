"""Logit: a standard logistic error."""

import numpy as np

from hospido_mc.families.core import binary_kernels
from hospido_mc.families.core.binary import Binary
from hospido_mc.panel import Array


class Logit(Binary):
    name = "logit"
    summary = "binary outcome, logistic error"
    glm = ("Binomial", "Logit")
    sum_is_sufficient = True
    logit_ratio = 1.0

    def derivatives(self, y: Array, eta: Array, phi: Array, out: Array) -> None:
        binary_kernels.logit(y, eta, out[0])

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.logistic(size=shape)

"""Logit: a standard logistic error."""

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.derivatives import IN_INDEX
from hospido_mc.families.core import binary_kernels
from hospido_mc.families.core.binary import Binary


class Logit(Binary):
    """Binary choice with P(y = 1) = 1 / (1 + exp(-eta))."""

    name = "logit"
    summary = "binary outcome, logistic error"
    glm = ("Binomial", "Logit")
    sum_is_sufficient = True
    logit_ratio = 1.0

    def derivatives(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        binary_kernels.logit(y, eta, out[IN_INDEX])

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.logistic(size=shape)

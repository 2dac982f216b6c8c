"""Probit: a standard normal error."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.families.core import jet
from hospido_mc.families.core.binary import Binary
from hospido_mc.families.core.jet import Jet


class Probit(Binary):
    """Binary choice in which P(y = 1) is the normal cdf of the index."""

    name = "probit"
    summary = "binary outcome, normal error"
    glm = ("Binomial", "Probit")
    logit_ratio = 0.6

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.log_normal_cdf((2 * y - 1) * eta)

    def density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.normal_cdf((2 * y - 1) * eta)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_normal(shape)

"""Complementary log-log: P(y = 1) = 1 - exp(-exp(eta))."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.families.core import jet
from hospido_mc.families.core.binary import Binary
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.laws import EXTREME


class Cloglog(Binary):
    """Binary choice with an extreme-value error."""

    name = "cloglog"
    summary = "binary outcome, P = 1 - exp(-exp(index))"
    glm = ("Binomial", "CLogLog")
    logit_ratio = 0.5

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return jet.where(y == 1, EXTREME.log_cdf(eta), EXTREME.log_sf(eta))

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return -EXTREME.draw(rng, shape)

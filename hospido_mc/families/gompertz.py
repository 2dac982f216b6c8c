"""Gompertz binary choice (Greene 2001): P(y = 1) = exp(-exp(-eta)), the cloglog's mirror image."""

import numpy as np

from hospido_mc.families.cloglog import Cloglog
from hospido_mc.families.core.jet import Jet
from hospido_mc.panel import Array


class Gompertz(Cloglog):
    name = "gompertz"
    summary = "binary outcome, P = exp(-exp(-index))"
    glm = ("Binomial", "LogLog")

    def log_density(self, y: Array, eta: Jet, phi: list[Jet]) -> Jet:
        return super().log_density(1 - y, -eta, phi)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return -super().noise(rng, shape)

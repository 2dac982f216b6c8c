"""Gompertz binary choice (Greene 2001): P(y = 1) = exp(-exp(-eta)), the cloglog's mirror image."""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.families.cloglog import Cloglog
from hospido_mc.families.core.jet import Jet


class Gompertz(Cloglog):
    """The cloglog with the outcomes swapped and the index negated."""

    name = "gompertz"
    summary = "binary outcome, P = exp(-exp(-index))"
    glm = ("Binomial", "LogLog")

    def log_density(self, y: Floats, eta: Jet, phi: list[Jet]) -> Jet:
        return super().log_density(1 - y, -eta, phi)

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return -super().noise(rng, shape)
